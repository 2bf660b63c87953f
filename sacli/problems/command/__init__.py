"""A simulator in any language: a program that answers JSON requests, a line at a time."""
