"""Limits that hold over the whole set of parameters, whatever the search saw."""
