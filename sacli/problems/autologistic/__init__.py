"""The autologistic model for binary data on a lattice (Besag, 1974)."""
