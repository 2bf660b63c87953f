"""Log densities whose textbook forms lose their digits when a parameter is large.

Those forms subtract terms of size n log n. Past `LARGE`, each is built from a Poisson's, written as a
deviance and a Stirling remainder so that nothing large cancels.
"""

import numpy as np
from numpy import ndarray as Array
from scipy import special as sp

from sacli.problems.quantiles import by_cases

LARGE = 1e7  # where the textbook forms err by 1e-8
TINY = 1e-100  # stands for a chance or a rate of 0, so that logs and squared scores stay finite


def positive(value: Array) -> Array:
    return np.maximum(value, TINY)


def above_zero(x: Array) -> Array:
    """Small shapes give draws that round to an end of the support, where the log density is infinite."""
    return np.maximum(x, 1e-300)


def below_one(x: Array) -> Array:
    """The same, for the distance from 1."""
    return np.maximum(1 - x, 1e-17)


def poisson_log(x: Array, rate: Array) -> Array:
    if np.any(rate > LARGE):
        return _poisson(x, rate)
    return x * np.log(positive(rate)) - rate - sp.gammaln(x + 1)


def binomial_log(x: Array, n: Array, p: Array) -> Array:
    if np.any(n > LARGE):
        return _binomial(x, n - x, p)
    return x * np.log(positive(p)) + (n - x) * np.log(positive(1 - p)) - sp.betaln(x + 1, n - x + 1) - np.log1p(n)


def gamma_log(x: Array, shape: Array, scale: Array) -> Array:
    if np.any(shape > LARGE):
        return _poisson(shape, x / scale) + np.log(shape) - np.log(above_zero(x))
    return (shape - 1) * np.log(above_zero(x)) - x / scale - (shape * np.log(scale) + sp.gammaln(shape))


def beta_log(x: Array, a: Array, b: Array) -> Array:
    if np.any(a + b > LARGE):
        return _binomial(a, b, x) + np.log(a * b / (a + b)) - np.log(above_zero(x)) - np.log(below_one(x))
    return (a - 1) * np.log(above_zero(x)) + (b - 1) * np.log(below_one(x)) - sp.betaln(a, b)


def _binomial(successes: Array, failures: Array, p: Array) -> Array:
    """Two Poisson counts, given their sum."""
    n = successes + failures
    return _poisson(successes, n * p) + _poisson(failures, n * (1 - p)) + _remainder(n)


def _poisson(x: Array, rate: Array) -> Array:
    def near(x: Array, rate: Array) -> Array:
        return x * np.log1p((x - rate) / rate)

    def far(x: Array, rate: Array) -> Array:
        return sp.xlogy(x, x) - x * np.log(rate)

    rate = above_zero(rate)
    return (x - rate) - by_cases(np.abs(x - rate) < rate / 2, near, far, x, rate) - _remainder(x)


def _remainder(x: Array) -> Array:
    """log x! - x log x + x."""

    def stirling(x: Array) -> Array:
        return np.log(2 * np.pi * x) / 2 + 1 / (12 * x)

    return by_cases(x > 1000, stirling, lambda x: sp.gammaln(x + 1) - sp.xlogy(x, x) + x, x)
