"""A simulator written in R. It runs under Rscript, and needs no package."""
