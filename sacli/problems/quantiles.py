"""Counts as rising functions of standard normal noise, for common random numbers.

A normal approximation is corrected by unit steps, which is far quicker than a general quantile search.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array
from scipy import special


def poisson_quantile(z: Array, rate: Array) -> Array:
    guess = rate + np.sqrt(rate) * z + (z * z - 1) / 6
    return _correct(guess, np.inf, z, special.pdtr, special.pdtrc, rate)


def binomial_quantile(z: Array, n: Array, p: Array) -> Array:
    guess = n * p + np.sqrt(n * p * (1 - p)) * z + (1 - 2 * p) * (z * z - 1) / 6

    def above(k: Array, n: Array, p: Array) -> Array:
        return np.where(k < n, special.betainc(k + 1, np.maximum(n - k, 1), p), 0.0)

    def up_to(k: Array, n: Array, p: Array) -> Array:
        return np.where(k < n, special.betainc(np.maximum(n - k, 1), k + 1, 1 - p), 1.0)

    return _correct(guess, n, z, up_to, above, n, p)


def _correct(
    guess: Array, most: Array | float, z: Array, up_to: Callable, above: Callable, *parameters: Array
) -> Array:
    """The smallest k with P(X ≤ k) ≥ Φ(z), judged by the nearer tail."""
    counts = np.clip(np.round(guess), 0, most).ravel()
    z, *arrays = (np.broadcast_to(a, guess.shape).ravel() for a in (z, *parameters))
    tail = special.ndtr(-np.abs(z))
    for side, enough in (
        (z <= 0, lambda k, i: up_to(k, *(a[i] for a in arrays)) >= tail[i]),
        (z > 0, lambda k, i: above(k, *(a[i] for a in arrays)) <= tail[i]),
    ):
        rows = np.flatnonzero(side)
        fine = enough(counts[rows], rows)
        rising, falling = rows[~fine], rows[fine]
        while len(rising):
            counts[rising] += 1
            rising = rising[~enough(counts[rising], rising)]
        while len(falling := falling[counts[falling] > 0]):
            falling = falling[enough(counts[falling] - 1, falling)]
            counts[falling] -= 1
    return counts.reshape(guess.shape)
