"""Each variable as an expression of its normal score and its parameters, for interval arithmetic.

An enclosure is tight where each parameter occurs once, so a location and a scale are written outside the quantile
function. Of the other parameters, only what is proved of a family is assumed: see `TRENDS`.
"""

from collections.abc import Collection, Mapping
from functools import partial
from itertools import accumulate

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.expressions.maps import Map, Trend, mapped
from sacli.expressions.node import Expression
from sacli.expressions.typed import apply, constant, spread
from sacli.problems.model import ends, moments
from sacli.problems.model.distribution import Distribution, Function
from sacli.problems.model.variables import ACROSS_STEPS, SMALL_STEP, Parametric, Variable
from sacli.problems.quantiles import gamma_quantile

Arguments = Mapping[str, Expression]
RISES, FALLS, EITHER, UNKNOWN = Trend
LOCATIONS, SCALES = ("mean", "location", "loc"), ("sd", "scale")

TRENDS: dict[str, dict[str, Trend]] = {
    "lognormal": {"meanlog": RISES, "sdlog": EITHER},
    "uniform": {"low": RISES, "high": RISES},
    "triangular": {"low": RISES, "mode": RISES, "high": RISES},
    "exponential": {"rate": FALLS},
    "gamma": {"shape": RISES},
    "beta": {"a": RISES, "b": FALLS},
    "weibull": {"shape": EITHER},
    "gev": {"shape": RISES},
    "student-t": {"df": EITHER},
    "burr": {"c": EITHER, "k": FALLS},
    "bernoulli": {"p": RISES},
    "binomial": {"n": RISES, "p": RISES},
    "poisson": {"rate": RISES},
    "scipy.beta": {"a": RISES, "b": FALLS},
    "scipy.betabinom": {"n": RISES, "a": RISES, "b": FALLS},
    "scipy.binom": {"n": RISES, "p": RISES},
    "scipy.chi2": {"df": RISES},
    "scipy.gamma": {"a": RISES},
    "scipy.genextreme": {"c": FALLS},
    "scipy.genpareto": {"c": RISES},
    "scipy.geom": {"p": FALLS},
    "scipy.lognorm": {"s": EITHER},
    "scipy.nbinom": {"n": RISES, "p": FALLS},
    "scipy.pareto": {"b": FALLS},
    "scipy.poisson": {"mu": RISES},
    "scipy.t": {"df": EITHER},
    "scipy.weibull_min": {"c": EITHER},
}
"""How a quantile moves with each parameter that is no location or scale."""

LIKELIHOOD_RATIO_ORDERS: dict[str, dict[str, Trend]] = {
    "normal": {"mean": RISES},
    "lognormal": {"meanlog": RISES},
    "exponential": {"rate": FALLS},
    "gamma": {"shape": RISES, "scale": RISES},
    "weibull": {"scale": RISES},
    "gumbel": {"location": RISES},
    "burr": {"k": FALLS},
}
"""Parameters in which a family has a monotone likelihood ratio. That order survives truncation."""

COSTS = {"normal": 2, "lognormal": 6, "bernoulli": 2, "gamma": 800, "beta": 1500, "student-t": 600, "binomial": 300}
COSTS |= {"poisson": 200, "exponential": 25, "uniform": 15, "triangular": 40, "weibull": 40, "gumbel": 30, "gev": 40}
USUAL_COST, TRUNCATION_COST = 200, 120  # of one quantile, in multiplications, like those above


def trend_of(distribution: Distribution, key: str) -> Trend:
    """Before any truncation."""
    if key in distribution.linear:
        return EITHER if key in SCALES else RISES
    return TRENDS.get(distribution.name, {}).get(key, UNKNOWN)


def untruncated(distribution: Distribution) -> Distribution:
    assert distribution.recipe is not None
    make, given = distribution.recipe
    return given[0] if make is ends.truncated else distribution


def expression_of(variable: Variable, score: Expression, moving: Collection[str]) -> Expression:
    """`moving` names all that the free parameters reach."""
    if not isinstance(variable, Parametric):
        return mapped(Map(partial(variable.from_noise, {}), (RISES,), step=ACROSS_STEPS), [score], score.shape)
    distribution, given = variable.distribution, variable.arguments
    if "covariance" in given:
        return _multivariate(distribution, score, given)
    if untruncated(distribution) is not distribution:
        return _truncated(distribution, score, given, moving)
    if "cov" in variable.moments and distribution.name != "beta":
        return apply("*", variable.moments["mean"], _with_unit_mean(distribution, score, variable.moments["cov"]))
    return _placed(distribution, score, given)


def _placed(distribution: Distribution, score: Expression, given: Arguments) -> Expression:
    """A standard member of the family, then moved and stretched."""
    outer = {key: given[key] for key in (*distribution.linear, *distribution.stretching)}
    usual = {key: constant(distribution.defaults[key]) for key in outer}
    value = score if distribution.name == "normal" else _quantile(distribution, score, {**given, **usual})
    if "high" in outer:
        return apply("+", apply("*", outer["low"], apply("-", constant(1), value)), apply("*", outer["high"], value))
    for key, argument in reversed(outer.items()):
        if key == "meanlog":
            argument = apply("exp", argument)
        value = apply("+" if key in LOCATIONS else "/" if key == "rate" else "*", value, argument)
    return value


def _with_unit_mean(distribution: Distribution, score: Expression, cov: Expression) -> Expression:
    """The member with a mean of 1 and this coefficient of variation."""
    if distribution.name in ("normal", "gumbel", "uniform"):
        standard, _ = moments.convert(distribution.name, {"mean": constant(0), "sd": constant(1)})
        return apply("+", constant(1), apply("*", cov, _placed(distribution, score, standard)))
    own, _ = moments.convert(distribution.name, {"mean": constant(1), "cov": cov})
    if distribution.name != "gamma":
        return _placed(distribution, score, own)
    # The median over the mean rises with the shape (Chen and Rubin's conjecture, since proved), and the ratio of two
    # quantiles is monotone in it (van Zwet's convex order).
    ratio = Map(_over_gamma_median, (RISES, EITHER), COSTS["gamma"])
    median = mapped(Map(_gamma_median_over_mean, (RISES,)), [own["shape"]], cov.shape)
    return apply("*", median, _elementwise(ratio, score, own["shape"]))


def _gamma_median_over_mean(shape: Array) -> Array:
    return gamma_quantile(np.zeros(()), shape) / shape


def _over_gamma_median(z: Array, shape: Array) -> Array:
    return gamma_quantile(z, shape) / gamma_quantile(np.zeros(()), shape)


def _quantile(distribution: Distribution, score: Expression, given: Arguments) -> Expression:
    function = Map(
        partial(within_domains, distribution, distribution.from_noise),
        (RISES, *(trend_of(distribution, key) for key in distribution.parameters)),
        COSTS.get(distribution.name, USUAL_COST),
        ACROSS_STEPS if distribution.discrete else SMALL_STEP,
    )
    own = [given[key] for key in distribution.parameters]
    return _elementwise(function, score, *own, logical=distribution.name == "bernoulli")


def coin_margin(variable: Parametric, score: Expression) -> Expression:
    """As `Parametric.coin_margin`."""
    return apply("+", score, _elementwise(Map(_score_of_chance, (RISES,)), variable.arguments["p"]))


def _score_of_chance(chance: Array) -> Array:
    return np.asarray(special.ndtri(np.clip(chance, 0, 1)))


def _truncated(distribution: Distribution, score: Expression, given: Arguments, moving: Collection[str]) -> Expression:
    base = untruncated(distribution)
    ordered = {**LIKELIHOOD_RATIO_ORDERS.get(base.name, {}), "low": RISES, "high": RISES}
    cost, own = COSTS.get(base.name, USUAL_COST), [given[key] for key in base.parameters]
    if all(key in ordered or argument.names.isdisjoint(moving) for key, argument in given.items()):
        trends = (RISES, *(ordered.get(key, UNKNOWN) for key in distribution.parameters))
        whole = Map(partial(within_domains, distribution, distribution.from_noise), trends, cost + TRUNCATION_COST)
        return _elementwise(whole, score, *own, given["low"], given["high"])
    # An end's score moves against the quantiles.
    against = [{RISES: FALLS, FALLS: RISES}.get(trend := trend_of(base, key), trend) for key in base.parameters]
    to_score = Map(partial(within_domains, base, partial(_end_score, base)), (RISES, *against), cost)
    first, last = (_elementwise(to_score, given[end], *own) for end in ("low", "high"))
    squeezed = _elementwise(Map(ends.squeeze, (RISES,) * 3, TRUNCATION_COST), score, first, last)
    return apply("min", apply("max", _placed(base, squeezed, given), given["low"]), given["high"])


def _end_score(base: Distribution, end: Array, *own: Array) -> Array:
    assert base.to_noise is not None
    return np.where(np.isinf(end), end, base.to_noise(end, *own))


def _multivariate(distribution: Distribution, score: Expression, given: Arguments) -> Expression:
    def between(z: Array, _: Array, least: Array, greatest: Array) -> tuple[Array, Array]:
        """Two symmetric roots differ by at most the root of their squares' difference, and by less where one is far
        from singular."""
        middle, radius = (least + greatest) / 2, np.linalg.norm((greatest - least) / 2, axis=(-2, -1))
        middle = np.nan_to_num(middle + middle.swapaxes(-1, -2)) / 2
        smallest = np.maximum(np.linalg.eigvalsh(middle)[..., 0], np.finfo(float).tiny)
        reach = np.minimum(np.sqrt(radius), radius / np.sqrt(smallest)) * np.linalg.norm(z, axis=-1)
        centre = mix(z, middle)
        return centre - reach[..., None], centre + reach[..., None]

    def mix(z: Array, covariance: Array) -> Array:
        return distribution.from_noise(z, np.zeros(()), covariance)

    function = Map(mix, (UNKNOWN, UNKNOWN), score.shape[0], between=between, linear=True)
    return apply("+", given["mean"], mapped(function, [score, given["covariance"]], score.shape))


def _elementwise(function: Map, *args: Expression, logical: bool = False) -> Expression:
    shape = max(arg.shape for arg in args)
    return mapped(function, [spread(arg, shape) for arg in args], shape, logical)


def within_domains(distribution: Distribution, function: Function, first: Array, *given: Array) -> Array:
    """An enclosure may be wider than a parameter's domain, where no true value lies. NaN where it has no end."""
    inside, known = [], np.ones((), bool)
    for domain, value in zip(distribution.parameters.values(), given, strict=True):
        if not domain.allows(value).all():
            below, at_zero, above = domain.allows(np.array([-1.0, 0.0, 2.0]))
            value = np.clip(value, -np.inf if below else 0.0 if at_zero else 1e-300, np.inf if above else 1.0)
            value = np.floor(value) if domain.whole else value
            known = known & (allowed := domain.allows(value))
            value = np.where(allowed, value, 1.0)
        inside.append(value)
    if distribution.name == "triangular":  # each of its three is at least the one before
        inside = list(accumulate(inside, np.maximum))
    for condition in distribution.conditions:
        known = known & condition.holds(*inside)
    found = function(first, *inside)
    return found if known.all() else np.where(known, found, np.nan)
