"""A simulated two-arm trial, analysed by a two-sided t-test."""

import numpy as np
from scipy import special


def rejects(theta: dict[str, int], size: int, rng: np.random.Generator, effect: float, alpha: float) -> np.ndarray:
    """Whether each of `size` trials, with theta["n"] patients in each arm, is significant."""
    n = theta["n"]
    control, treated = rng.normal(0, 1, (size, n)), rng.normal(effect, 1, (size, n))
    error = np.sqrt((control.var(1, ddof=1) + treated.var(1, ddof=1)) / n)
    return np.abs(treated.mean(1) - control.mean(1)) / error > special.stdtrit(2 * n - 2, 1 - alpha / 2)
