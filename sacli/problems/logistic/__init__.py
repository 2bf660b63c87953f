"""Exact inference for logistic regression (Syring and Martin, 2021, section 4.2)."""
