"""A problem that calls the user's own function."""
