"""A root of the lower or upper bound: one parameter is solved for, against the worst case of the others."""
