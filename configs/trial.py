"""A simulated two-arm trial, analysed by a two-sided t-test."""

import numpy as np
from scipy import special


def rejects(theta: dict[str, int], size: int, rng: np.random.Generator, effect: float, alpha: float) -> np.ndarray:
    """Whether each of `size` trials, with theta["n"] patients in each arm, is significant.

    The test needs only the difference of the means and the pooled variance, so those are drawn, and not each patient.
    """
    n = theta["n"]
    freedom = 2 * n - 2
    difference = rng.normal(effect, np.sqrt(2 / n), size)
    variance = rng.chisquare(freedom, size) / freedom
    return np.abs(difference) / np.sqrt(2 * variance / n) > special.stdtrit(freedom, 1 - alpha / 2)
