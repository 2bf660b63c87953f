"""Things that can be simulated."""
