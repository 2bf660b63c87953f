"""Solving M(θ) = target."""
