"""The built-in distributions."""

from dataclasses import replace

import numpy as np
from numpy import ndarray as Array
from scipy import special as sp

from sacli.problems.model.distribution import (
    CHANCE,
    COUNT,
    POSITIVE,
    REAL,
    SPREAD,
    Condition,
    Distribution,
    Domain,
    Function,
)
from sacli.problems.model.log_densities import (
    above_zero,
    below_one,
    beta_log,
    binomial_log,
    gamma_log,
    poisson_log,
    positive,
)
from sacli.problems.quantiles import (
    beta_quantile,
    beta_score,
    binomial_quantile,
    gamma_quantile,
    gamma_score,
    poisson_quantile,
    score_of_tails,
)

NUMPY_COUNTS = 1e9  # past this numpy's samplers lose digits; at 1e15 a Poisson's variance is 4% too high


def _by_name(name: str) -> Distribution:
    return DISTRIBUTIONS[name]


def _exponential(z: Array) -> Array:
    """Exp(1), precise in both tails."""
    return -sp.log_ndtr(-z)


def _from_exponential(hazard: Array) -> Array:
    """The inverse of `_exponential`."""
    return -sp.ndtri_exp(-np.maximum(hazard, 0))


def _gumbel(z: Array) -> Array:
    return -np.log(_exponential(-z))


def _from_gumbel(y: Array) -> Array:
    return -_from_exponential(np.exp(-y))


def _gev(z: Array, location: Array, scale: Array, shape: Array) -> Array:
    y = _gumbel(z)
    return location + scale * y * sp.exprel(shape * y)


def _gev_as_gumbel(x: Array, location: Array, scale: Array, shape: Array) -> Array:
    standard = (x - location) / scale
    return np.where(shape == 0, standard, np.log1p(np.maximum(shape * standard, -1)) / shape)


def _gev_log(x: Array, location: Array, scale: Array, shape: Array) -> Array:
    y = _gev_as_gumbel(x, location, scale, shape)
    return np.where(np.isinf(y), -np.inf, -(1 + shape) * y - np.exp(-y) - np.log(scale))


def _gev_support(location: Array, scale: Array, shape: Array) -> tuple[Array, Array]:
    end = location - scale / shape
    return np.where(shape > 0, end, -np.inf), np.where(shape < 0, end, np.inf)


def _differenced(name: str, position: int) -> Function:
    return lambda x, *given: DISTRIBUTIONS[name].differenced_score(position, x, *given)


def _triangular(z: Array, low: Array, mode: Array, high: Array) -> Array:
    """Measured from the nearer end, which keeps the digits of a draw close to it."""
    width, tail = high - low, sp.ndtr(-np.abs(z))
    near, far = np.where(z < 0, mode - low, high - mode), np.where(z < 0, high - mode, mode - low)
    past_mode = width * (near + far * tail) / (width + np.sqrt(width * far * (1 - tail)))
    distance = np.where(tail * width <= near, np.sqrt(width * near * tail), past_mode)
    return np.where(z < 0, low + distance, high - distance)


def _triangular_score(x: Array, low: Array, mode: Array, high: Array) -> Array:
    x, rising = np.clip(x, low, high), (x < mode) | (mode == high)
    side, distance = np.where(rising, mode - low, high - mode), np.where(rising, x - low, high - x)
    outer = distance**2 / (side * (high - low))
    inner = (np.abs(x - mode) * (1 + distance / side) + (high - low - side)) / (high - low)
    return np.where(x <= low, -np.inf, np.where(rising, 1, -1) * score_of_tails(outer, inner))


def _triangular_log(x: Array, low: Array, mode: Array, high: Array) -> Array:
    height = np.select([x < mode, x > mode], [(x - low) / (mode - low), (high - x) / (high - mode)], 1.0)
    return np.log(2 * np.maximum(height, 0) / (high - low))


def _triangular_mode(x: Array, low: Array, mode: Array, high: Array) -> Array:
    return np.where(x < mode, -1 / (mode - low), 1 / (high - mode))


def _uniform_score(x: Array, low: Array, high: Array) -> Array:
    x = np.clip(x, low, high)
    return score_of_tails((x - low) / (high - low), (high - x) / (high - low))


def _t_score(x: Array, df: Array, location: Array, scale: Array) -> Array:
    return np.copysign(sp.ndtri(sp.stdtr(df, -np.abs(x - location) / scale)), x - location)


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
        to_noise=lambda x, mean, sd: (x - mean) / sd,
        defaults={"mean": "0", "sd": "1"},
        linear=("mean", "sd"),
        reach=np.inf,
    ),
    Distribution(
        "lognormal",
        {"meanlog": REAL, "sdlog": SPREAD},
        lambda z, m, s: np.exp(m + s * z),
        lambda x, m, s: _normal_log(np.log(x), m, s) - np.log(x),
        (lambda x, m, s: (np.log(x) - m) / s**2, lambda x, m, s: (((np.log(x) - m) / s) ** 2 - 1) / s),
        to_noise=lambda x, m, s: (np.log(np.maximum(x, 0)) - m) / s,
        defaults={"meanlog": "0", "sdlog": "1"},
        stretching=("meanlog",),
        reach=np.inf,
    ),
    Distribution(
        "uniform",
        {"low": REAL, "high": REAL},
        lambda z, low, high: low + (high - low) * sp.ndtr(z),
        lambda x, low, high: np.where((x >= low) & (x <= high), -np.log(high - low), -np.inf),
        (None, None),
        lambda rng, low, high, shape: low + (high - low) * rng.random(shape),
        defaults={"low": "0", "high": "1"},
        conditions=(Condition("low", "must not be above high", np.less_equal),),
        to_noise=_uniform_score,
        linear=("low", "high"),
    ),
    Distribution(
        "triangular",
        {"low": REAL, "mode": REAL, "high": REAL},
        _triangular,
        _triangular_log,
        (None, _triangular_mode, None),
        to_noise=_triangular_score,
        conditions=(
            Condition("low", "must be below high", lambda low, mode, high: low < high),
            Condition("mode", "must be from low to high", lambda low, mode, high: (low <= mode) & (mode <= high)),
        ),
    ),
    Distribution(
        "exponential",
        {"rate": POSITIVE},
        lambda z, rate: _exponential(z) / rate,
        lambda x, rate: np.log(rate) - rate * x,
        (lambda x, rate: 1 / rate - x,),
        lambda rng, rate, shape: rng.standard_exponential(shape) / rate,
        to_noise=lambda x, rate: _from_exponential(rate * x),
        defaults={"rate": "1"},
        stretching=("rate",),
        reach=np.inf,
    ),
    Distribution(
        "gamma",
        {"shape": Domain("above 0 and at most 1e20", lambda v: (v > 0) & (v <= 1e20)), "scale": POSITIVE},
        lambda z, k, s: s * gamma_quantile(z, k),
        gamma_log,
        (lambda x, k, s: np.log(above_zero(x) / s) - sp.digamma(k), lambda x, k, s: (x / s - k) / s),
        lambda rng, k, s, shape: rng.gamma(k, s, shape),
        to_noise=lambda x, k, s: gamma_score(x / s, k),
        linear=("scale",),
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
        to_noise=beta_score,
        conditions=(Condition("a", "and b must not both be above 1e12", lambda a, b: np.minimum(a, b) <= 1e12),),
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
        to_noise=lambda x, k, s: _from_exponential((np.maximum(x, 0) / s) ** k),
        linear=("scale",),
        defaults={"scale": "1"},
    ),
    Distribution(
        "gumbel",
        {"location": REAL, "scale": SPREAD},
        lambda z, m, s: m + s * _gumbel(z),
        lambda x, m, s: (m - x) / s - np.exp((m - x) / s) - np.log(s),
        (lambda x, m, s: -np.expm1((m - x) / s) / s, lambda x, m, s: (np.expm1((m - x) / s) * (m - x) / s - 1) / s),
        lambda rng, m, s, shape: m + s * rng.gumbel(size=shape),
        to_noise=lambda x, m, s: _from_gumbel((x - m) / s),
        defaults={"location": "0", "scale": "1"},
        linear=("location", "scale"),
    ),
    Distribution(
        "gev",
        {"location": REAL, "scale": POSITIVE, "shape": REAL},
        _gev,
        _gev_log,
        tuple(_differenced("gev", position) for position in range(3)),
        to_noise=lambda x, *given: _from_gumbel(_gev_as_gumbel(x, *given)),
        defaults={"location": "0", "scale": "1"},
        linear=("location", "scale"),
        support=_gev_support,
    ),
    Distribution(
        "student-t",
        {"df": POSITIVE, "location": REAL, "scale": SPREAD},
        lambda z, df, m, s: m - s * np.sign(z) * sp.stdtrit(df, sp.ndtr(-np.abs(z))),
        _t_log,
        (_t_df, _t_pull, lambda x, df, m, s: (_t_pull(x, df, m, s) * (x - m) - 1) / s),
        lambda rng, df, m, s, shape: m + s * rng.standard_t(df, shape),
        to_noise=_t_score,
        linear=("location", "scale"),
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
        to_noise=lambda x, c, k: _from_exponential(k * np.log1p(np.maximum(x, 0) ** c)),
    ),
    Distribution(
        "bernoulli",
        {"p": CHANCE},
        lambda z, p: (z > -sp.ndtri(p)).astype(float),
        lambda x, p: np.log(positive(np.where(x > 0, p, 1 - p))),
        (lambda x, p: _binomial_score(x, np.ones(()), p),),
        moments=lambda p: (p, p * (1 - p)),
        discrete=True,
    ),
    Distribution(
        "binomial",
        {"n": COUNT, "p": CHANCE},
        binomial_quantile,
        binomial_log,
        (None, _binomial_score),
        _draw_binomial,
        moments=lambda n, p: (n * p, n * p * (1 - p)),
        discrete=True,
    ),
    Distribution(
        "poisson",
        {"rate": Domain("from 0 to 1e15", lambda v: (v >= 0) & (v <= 1e15), SPREAD.edge)},
        poisson_quantile,
        poisson_log,
        (lambda x, rate: x / positive(rate) - 1,),
        _draw_poisson,
        moments=lambda rate: (rate, rate),
        discrete=True,
    ),
    Distribution(
        "multivariate-normal",
        {"mean": REAL, "covariance": COVARIANCE},
        lambda z, mean, covariance: mean + _times(_root(covariance), z),
        _multivariate_log,
        (_precise, _covariance_score),
        defaults={"mean": "0"},
        linear=("mean",),
    ),
)
DISTRIBUTIONS = {known.name: replace(known, recipe=(_by_name, (known.name,))) for known in _ALL}

SIGNATURES = {
    **{name: tuple(distribution.parameters) for name, distribution in DISTRIBUTIONS.items()},
    "empirical": ("data", "column"),
    "density": ("log_density", "low", "high", "start", "burn_in", "thin"),
}
"""The own parameters of every distribution, including the two that have no formula."""
