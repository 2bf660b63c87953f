"""The distributions of a model. Each can be drawn as a function of standard normal noise, which gives
common random numbers, pathwise gradients and rare-event sampling for all of them alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array
from scipy import special as sp

from sacli.problems.model.log_densities import (
    above_zero,
    below_one,
    beta_log,
    binomial_log,
    gamma_log,
    poisson_log,
    positive,
)
from sacli.problems.quantiles import beta_quantile, binomial_quantile, gamma_quantile, poisson_quantile

Function = Callable[..., Array]
NUMPY_COUNTS = 1e9  # past this numpy's samplers lose digits; at 1e15 a Poisson's variance is 4% too high


@dataclass(frozen=True)
class Domain:
    """Values that a parameter may take; at an `edge` value the score is not valid."""

    words: str
    allows: Callable[[Array], Array]
    edge: Callable[[Array], Array | bool] = lambda value: False


REAL = Domain("a finite number", np.isfinite)
POSITIVE = Domain("above 0", lambda v: (v > 0) & (v < np.inf))
SPREAD = Domain("0 or more", lambda v: (v >= 0) & (v < np.inf), lambda v: v == 0)
CHANCE = Domain("from 0 to 1", lambda v: (v >= 0) & (v <= 1), lambda v: (v == 0) | (v == 1))
COUNT = Domain("a whole number from 0 to 9e15", lambda v: (v >= 0) & (v == np.floor(v)) & (v < 2**53))


@dataclass(frozen=True)
class Distribution:
    """Functions take the parameters in order, after the noise, the value or the generator.

    `scores[i]` is the log density's derivative in parameter i; None where that moves the support.
    """

    name: str
    parameters: Mapping[str, Domain]
    from_noise: Function
    log_density: Function
    scores: tuple[Function | None, ...]
    native: Function | None = None  # quicker than from_noise; takes the shape last
    discrete: bool = False
    defaults: Mapping[str, str] = field(default_factory=dict)
    condition: tuple[str, Function] | None = None  # on several parameters at once

    def __reduce__(self) -> tuple[Callable[[str], "Distribution"], tuple[str]]:
        return _by_name, (self.name,)


def _by_name(name: str) -> Distribution:
    return DISTRIBUTIONS[name]


def _exponential(z: Array) -> Array:
    """Exp(1), precise in both tails."""
    return -sp.log_ndtr(-z)


def _normal_log(x: Array, mean: Array, sd: Array) -> Array:
    z = (x - mean) / sd
    return -0.5 * z * z - (np.log(sd) + 0.5 * np.log(2 * np.pi))


def _t_log(x: Array, df: Array, location: Array, scale: Array) -> Array:
    tail = np.log1p(((x - location) / scale) ** 2 / df)
    return -(df + 1) / 2 * tail - sp.betaln(df / 2, 0.5) - np.log(scale) - np.log(df) / 2


def _t_pull(x: Array, df: Array, location: Array, scale: Array) -> Array:
    return (df + 1) * (x - location) / (df * scale**2 + (x - location) ** 2)


def _t_df(x: Array, df: Array, location: Array, scale: Array) -> Array:
    square, pull = ((x - location) / scale) ** 2, _t_pull(x, df, location, scale) * (x - location)
    return (sp.digamma((df + 1) / 2) - sp.digamma(df / 2) - np.log1p(square / df) + (pull - 1) / df) / 2


def _binomial_score(x: Array, n: Array, p: Array) -> Array:
    return x / positive(p) - (n - x) / positive(1 - p)


def _draw_binomial(rng: np.random.Generator, n: Array, p: Array, shape: tuple[int, ...]) -> Array:
    if np.any(n > NUMPY_COUNTS):
        return binomial_quantile(rng.standard_normal(shape), n, p)
    return rng.binomial(n.astype(np.int64), p, shape).astype(float)


def _draw_poisson(rng: np.random.Generator, rate: Array, shape: tuple[int, ...]) -> Array:
    if np.any(rate > NUMPY_COUNTS):
        return poisson_quantile(rng.standard_normal(shape), rate)
    return rng.poisson(rate, shape).astype(float)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)


def _times(matrix: Array, vector: Array) -> Array:
    return vector @ matrix if matrix.ndim == 2 else np.einsum("...ij,...j->...i", matrix, vector)


def _precise(x: Array, mean: Array, covariance: Array) -> Array:
    return _times(np.linalg.inv(covariance), x - mean)


def _multivariate_log(x: Array, mean: Array, covariance: Array) -> Array:
    """Split over the elements, like the others, so that the terms add up to the log density."""
    constant = np.linalg.slogdet(2 * np.pi * covariance)[1][..., None] / x.shape[-1]
    return -0.5 * ((x - mean) * _precise(x, mean, covariance) + constant)


def _covariance_score(x: Array, mean: Array, covariance: Array) -> Array:
    pull = _precise(x, mean, covariance)
    return (pull[..., None] * pull[..., None, :] - np.linalg.inv(covariance)) / 2


def _correlations(covariance: Array) -> Array:
    scale = np.sqrt(np.abs(np.diagonal(covariance, 0, -2, -1))) + 1e-150
    return np.nan_to_num(covariance / scale[..., None] / scale[..., None, :], nan=-1.0)


def _is_covariance(covariance: Array) -> Array:
    unit = _correlations(covariance)
    symmetric = np.abs(unit - unit.swapaxes(-1, -2)) < 1e-9
    return symmetric & (np.linalg.eigvalsh(unit)[..., :1, None] > -1e-9)


COVARIANCE = Domain(
    "symmetric and positive semi-definite", _is_covariance, lambda v: np.linalg.eigvalsh(_correlations(v)) < 1e-9
)

_ALL = (
    Distribution(
        "normal",
        {"mean": REAL, "sd": SPREAD},
        lambda z, mean, sd: mean + sd * z,
        _normal_log,
        (lambda x, mean, sd: (x - mean) / sd**2, lambda x, mean, sd: (((x - mean) / sd) ** 2 - 1) / sd),
        defaults={"mean": "0", "sd": "1"},
    ),
    Distribution(
        "lognormal",
        {"meanlog": REAL, "sdlog": SPREAD},
        lambda z, m, s: np.exp(m + s * z),
        lambda x, m, s: _normal_log(np.log(x), m, s) - np.log(x),
        (lambda x, m, s: (np.log(x) - m) / s**2, lambda x, m, s: (((np.log(x) - m) / s) ** 2 - 1) / s),
        defaults={"meanlog": "0", "sdlog": "1"},
    ),
    Distribution(
        "uniform",
        {"low": REAL, "high": REAL},
        lambda z, low, high: low + (high - low) * sp.ndtr(z),
        lambda x, low, high: np.where((x >= low) & (x <= high), -np.log(high - low), -np.inf),
        (None, None),
        lambda rng, low, high, shape: low + (high - low) * rng.random(shape),
        defaults={"low": "0", "high": "1"},
        condition=("low must not be above high", np.less_equal),
    ),
    Distribution(
        "exponential",
        {"rate": POSITIVE},
        lambda z, rate: _exponential(z) / rate,
        lambda x, rate: np.log(rate) - rate * x,
        (lambda x, rate: 1 / rate - x,),
        lambda rng, rate, shape: rng.standard_exponential(shape) / rate,
        defaults={"rate": "1"},
    ),
    Distribution(
        "gamma",
        {"shape": Domain("above 0 and at most 1e20", lambda v: (v > 0) & (v <= 1e20)), "scale": POSITIVE},
        lambda z, k, s: s * gamma_quantile(z, k),
        gamma_log,
        (lambda x, k, s: np.log(above_zero(x) / s) - sp.digamma(k), lambda x, k, s: (x / s - k) / s),
        lambda rng, k, s, shape: rng.gamma(k, s, shape),
        defaults={"scale": "1"},
    ),
    Distribution(
        "beta",
        {"a": POSITIVE, "b": POSITIVE},
        beta_quantile,
        beta_log,
        (
            lambda x, a, b: np.log(above_zero(x)) + (sp.digamma(a + b) - sp.digamma(a)),
            lambda x, a, b: np.log(below_one(x)) + (sp.digamma(a + b) - sp.digamma(b)),
        ),
        lambda rng, a, b, shape: rng.beta(a, b, shape),
        condition=("and b must not both be above 1e12", lambda a, b: np.minimum(a, b) <= 1e12),
    ),
    Distribution(
        "weibull",
        {"shape": POSITIVE, "scale": POSITIVE},
        lambda z, k, s: s * _exponential(z) ** (1 / k),
        lambda x, k, s: np.log(k / s) + (k - 1) * np.log(above_zero(x) / s) - (x / s) ** k,
        (
            lambda x, k, s: 1 / k + np.log(above_zero(x) / s) * (1 - (x / s) ** k),
            lambda x, k, s: k / s * ((x / s) ** k - 1),
        ),
        lambda rng, k, s, shape: s * rng.standard_exponential(shape) ** (1 / k),
        defaults={"scale": "1"},
    ),
    Distribution(
        "gumbel",
        {"location": REAL, "scale": SPREAD},
        lambda z, m, s: m - s * np.log(_exponential(-z)),
        lambda x, m, s: (m - x) / s - np.exp((m - x) / s) - np.log(s),
        (lambda x, m, s: -np.expm1((m - x) / s) / s, lambda x, m, s: (np.expm1((m - x) / s) * (m - x) / s - 1) / s),
        lambda rng, m, s, shape: m + s * rng.gumbel(size=shape),
        defaults={"location": "0", "scale": "1"},
    ),
    Distribution(
        "student-t",
        {"df": POSITIVE, "location": REAL, "scale": SPREAD},
        lambda z, df, m, s: m - s * np.sign(z) * sp.stdtrit(df, sp.ndtr(-np.abs(z))),
        _t_log,
        (_t_df, _t_pull, lambda x, df, m, s: (_t_pull(x, df, m, s) * (x - m) - 1) / s),
        lambda rng, df, m, s, shape: m + s * rng.standard_t(df, shape),
        defaults={"location": "0", "scale": "1"},
    ),
    Distribution(
        "burr",
        {"c": POSITIVE, "k": POSITIVE},
        lambda z, c, k: np.expm1(_exponential(z) / k) ** (1 / c),
        lambda x, c, k: np.log(c * k) + (c - 1) * np.log(above_zero(x)) - (k + 1) * np.log1p(x**c),
        (
            lambda x, c, k: 1 / c + np.log(above_zero(x)) * (1 - (k + 1) * sp.expit(c * np.log(above_zero(x)))),
            lambda x, c, k: 1 / k - np.log1p(x**c),
        ),
        lambda rng, c, k, shape: np.expm1(rng.standard_exponential(shape) / k) ** (1 / c),
    ),
    Distribution(
        "bernoulli",
        {"p": CHANCE},
        lambda z, p: (z > -sp.ndtri(p)).astype(float),
        lambda x, p: np.log(positive(np.where(x > 0, p, 1 - p))),
        (lambda x, p: _binomial_score(x, np.ones(()), p),),
        discrete=True,
    ),
    Distribution(
        "binomial",
        {"n": COUNT, "p": CHANCE},
        binomial_quantile,
        binomial_log,
        (None, _binomial_score),
        _draw_binomial,
        discrete=True,
    ),
    Distribution(
        "poisson",
        {"rate": Domain("from 0 to 1e15", lambda v: (v >= 0) & (v <= 1e15), SPREAD.edge)},
        poisson_quantile,
        poisson_log,
        (lambda x, rate: x / positive(rate) - 1,),
        _draw_poisson,
        discrete=True,
    ),
    Distribution(
        "multivariate-normal",
        {"mean": REAL, "covariance": COVARIANCE},
        lambda z, mean, covariance: mean + _times(_root(covariance), z),
        _multivariate_log,
        (_precise, _covariance_score),
        defaults={"mean": "0"},
    ),
)
DISTRIBUTIONS = {distribution.name: distribution for distribution in _ALL}

SIGNATURES = {
    **{name: tuple(distribution.parameters) for name, distribution in DISTRIBUTIONS.items()},
    "empirical": ("data", "column"),
    "density": ("log_density", "low", "high", "start", "burn_in", "thin"),
}
"""The config keys of every distribution, including the two that have no formula."""
