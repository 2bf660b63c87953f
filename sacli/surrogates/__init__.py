"""Learning a surrogate of each costly solver, before any block runs, and carrying its doubt into the intervals."""
