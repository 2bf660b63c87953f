"""Draws as rising functions of standard normal noise, for common random numbers.

For a count, a normal approximation is corrected by unit steps, which is far quicker than a general quantile
search. Where the variance is large, scipy's tails fail and a series in the noise takes their place.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array
from scipy import special

Function = Callable[..., Array]

LARGE_VARIANCE = 1e5  # from here the series err by under 1e-6 sd out to 8 sd; by 1e6 scipy's gamma tail drifts
MANY_TRIALS = 1e7  # from here, rounding 1 - p moves a binomial tail by more than 1e-9


def by_cases(chosen: Array, then: Function, otherwise: Function, *arrays: Array) -> Array:
    """Like `np.where`, but each function is given only its own elements."""
    if not np.any(chosen):
        return otherwise(*arrays)
    chosen, *whole = np.broadcast_arrays(chosen, *arrays)
    found = np.empty(chosen.shape)
    for case, function in ((chosen, then), (~chosen, otherwise)):
        found[case] = function(*(array[case] for array in whole))
    return found


def by_tail(z: Array, lower: Function, upper: Function, *parameters: Array) -> Array:
    """A quantile, from the nearer tail's probability."""
    return by_cases(z > 0, upper, lower, *parameters, special.ndtr(-np.abs(z)))


def score_of_tails(lower: Array, upper: Array) -> Array:
    """The normal score with these two tails, from the smaller."""
    return np.copysign(special.ndtri(np.minimum(lower, upper)), lower - upper)


def gamma_score(x: Array, shape: Array) -> Array:
    def cube_root(x: Array, k: Array) -> Array:
        """Wilson and Hilferty's normal approximation."""
        return np.where(x > 0, 3 * np.sqrt(k) * (np.expm1(np.log1p((x - k) / k) / 3) + 1 / (9 * k)), -np.inf)

    def tails(x: Array, k: Array) -> Array:
        return score_of_tails(special.gammainc(k, x), special.gammaincc(k, x))

    return by_cases(shape > LARGE_VARIANCE, cube_root, tails, np.maximum(x, 0), shape)


def beta_score(x: Array, a: Array, b: Array) -> Array:
    x = np.clip(x, 0, 1)
    return score_of_tails(special.betainc(a, b, x), special.betainc(b, a, 1 - x))


def gamma_quantile(z: Array, shape: Array) -> Array:
    def series(z: Array, k: Array) -> Array:
        sd = np.sqrt(k)
        return k + (sd * z + (z * z - 1) / 3 + (z**3 - 7 * z) / (36 * sd))

    def inverse(z: Array, k: Array) -> Array:
        return by_tail(z, special.gammaincinv, special.gammainccinv, k)

    return by_cases(shape > LARGE_VARIANCE, series, inverse, z, shape)


def beta_quantile(z: Array, a: Array, b: Array) -> Array:
    # scipy 1.17 goes far wrong where one shape is exactly 1000 and the other is large, but not next to it.
    a, b = (np.where(shape == 1000, np.nextafter(1000, np.inf), shape) for shape in (a, b))
    return by_tail(z, special.betaincinv, special.betainccinv, a, b)


def poisson_quantile(z: Array, rate: Array) -> Array:
    def stepped(z: Array, rate: Array) -> Array:
        guess = rate + np.sqrt(rate) * z + (z * z - 1) / 6
        return _correct(guess, np.inf, z, special.pdtr, special.pdtrc, rate)

    return by_cases(rate > LARGE_VARIANCE, lambda z, rate: _count_series(z, rate, 0.0), stepped, z, rate)


def binomial_quantile(z: Array, n: Array, p: Array) -> Array:
    def failures(z: Array, n: Array, p: Array) -> Array:
        return n - _binomial(-z, n, 1 - p)

    # Near n, a guess has no digits left for its fraction.
    return by_cases((p > 0.5) & (n > MANY_TRIALS), failures, _binomial, z, n, p)


def _binomial(z: Array, n: Array, p: Array) -> Array:
    def above(k: Array, n: Array, p: Array) -> Array:
        return np.where(k < n, special.betainc(k + 1, np.maximum(n - k, 1), p), 0.0)

    def mirrored(a: Array, b: Array, p: Array) -> Array:
        return special.betainc(b, a, 1 - p)

    def up_to(k: Array, n: Array, p: Array) -> Array:
        # The complement function is exact for a tiny p, but twenty times slower.
        return np.where(k < n, by_cases(n > MANY_TRIALS, special.betaincc, mirrored, k + 1, np.maximum(n - k, 1), p), 1)

    def stepped(z: Array, n: Array, p: Array) -> Array:
        guess = n * p + np.sqrt(n * p * (1 - p)) * z + (1 - 2 * p) * (z * z - 1) / 6
        return _correct(guess, n, z, up_to, above, n, p)

    return by_cases(n * p * (1 - p) > LARGE_VARIANCE, lambda z, n, p: _count_series(z, n * p, p), stepped, z, n, p)


def _count_series(z: Array, mean: Array, p: Array | float) -> Array:
    """A binomial's Cornish–Fisher series, corrected for continuity. With p = 0 it is a Poisson's."""
    sd, pq, whole = np.sqrt(mean * (1 - p)), p * (1 - p), np.floor(mean)
    second = (2 + 2 * p + (1 - 2 * p) * z * z) / 6
    third = ((14 * pq - 2) * z - (1 + 2 * pq) * z**3) / (72 * sd)
    return whole + np.floor(mean - whole + sd * z + second + third)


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
