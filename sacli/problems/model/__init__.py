"""A problem written as random variables and an expression."""
