"""Maximises a sampled likelihood ratio (Geyer and Thompson, 1992)."""

from sacli.methods.method import Method, one_by_one
from sacli.search.fit.likelihood_ratio import minimum, search

METHOD = Method(
    "monte-carlo-mle",
    "Maximum likelihood from Markov chain samples, for `goal: fit` on a lattice.",
    one_by_one(search),
    ("fit",),
    ("sampler",),
    minimum=minimum,
)
