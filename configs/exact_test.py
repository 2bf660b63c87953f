"""A simulated one-arm trial, analysed by a one-sided exact binomial test."""

import numpy as np
from scipy import stats


def rejects(
    theta: dict[str, int], size: int, rng: np.random.Generator, null_rate: float, true_rate: float, alpha: float
) -> np.ndarray:
    """Whether each of `size` trials, with theta["n"] patients, is significant."""
    n = theta["n"]
    return rng.binomial(n, true_rate, size) > stats.binom.isf(alpha, n, null_rate)
