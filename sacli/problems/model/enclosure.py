"""A model as one expression of its noise and its parameters, and that expression's range over tiles of the box."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Simulator
from sacli.core.chunks import parts
from sacli.expressions.counts import Counter
from sacli.expressions.evaluate import values_of
from sacli.expressions.event import Event, latent
from sacli.expressions.monotone import RangeOf, plain_range, trends
from sacli.expressions.node import Expression, in_order, named, substituted
from sacli.expressions.spans import Span, enclosures, spans_of_names, with_ends
from sacli.expressions.typed import constant
from sacli.problems.model import clock, quantile_forms
from sacli.problems.model.density import Density
from sacli.problems.model.distributions import DISTRIBUTIONS
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.sampler import Sampler, quiet
from sacli.problems.model.score_forms import scores_of
from sacli.problems.model.variables import Parametric, coins_of
from sacli.problems.parameters import Parameters, Range

# Work is counted in multiplications, so that it is the same on every machine.
CALL_COST = 1500  # of one numpy call, whatever its size
SLOW_OPERATIONS = {"**", "exp", "log", "log1p", "sin", "cos", "tan", "tanh", "hypot", "erf", "normal_cdf", "expit"}
SLOW_COST, USUAL_COST = 8, 1.5  # of one element
MOST_CORRELATED = 30  # variables whose correlations move: the factor is written out entry by entry


def obstacle(sampler: Sampler) -> str | None:
    """Why the model cannot be enclosed, for the user."""
    if any(node.kind == "call" for node in in_order(sampler.expressions)):
        return "a solver's formulas are hidden from sacli"
    if any(not expression.names.isdisjoint(clock.NAMES) for expression in sampler.expressions):
        return "the problem moves with the iteration number"
    if sampler.copula and sampler.copula.parents & sampler.free and len(sampler.copula.members) > MOST_CORRELATED:
        return f"the parameters move the correlations of more than {MOST_CORRELATED} variables"
    for variable in sampler.variables:
        if isinstance(variable, Density):
            return f"{variable.name} is given by a `density`, which has no quantile function"
        if isinstance(variable, Parametric):
            family = quantile_forms.untruncated(variable.distribution)
            for key, domain in family.parameters.items():
                unknown = quantile_forms.trend_of(family, key) is quantile_forms.UNKNOWN and key != "covariance"
                if unknown and not domain.whole and variable.arguments[key].names & sampler.moving:
                    return f"sacli has no proof of how the quantiles of {family.name} move with `{key}`"
    return None


def noise_name(variable: str) -> str:
    """No user's name holds a space."""
    return f"{variable} noise"


class Enclosure:
    """Its noise is that of the model's `NoiseModel`."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.parameters = sampler, sampler.parameters
        self.is_event = Counter(coins_of(sampler.variables)).is_flag(sampler.formula)

    @cached_property
    def _forms(self) -> dict[str, Expression]:
        """Of each variable, and of each 0/1 variable's margin."""
        sampler, forms = self.sampler, dict[str, Expression]()
        scores = {variable.name: named(noise_name(variable.name), variable.shape) for variable in sampler.variables}
        if sampler.copula:
            scores |= scores_of(sampler.copula, scores)
        for variable in sampler.variables:
            own = {variable.name: quantile_forms.expression_of(variable, scores[variable.name], sampler.moving)}
            if isinstance(variable, Parametric) and variable.is_coin:
                own[latent(variable.name)] = quantile_forms.coin_margin(variable, scores[variable.name])
            forms.update(zip(own, _in_terms_of(forms, list(own.values())), strict=True))
        return forms

    @cached_property
    def quantity(self) -> Expression:
        return self.of_noise([self.sampler.formula])[0]

    def of_noise(self, expressions: Sequence[Expression]) -> list[Expression]:
        return _in_terms_of(self._forms, expressions)

    def on(self, noise: Array, low: Array, high: Array) -> "Enclosed":
        variables = self.sampler.variables
        columns = np.split(noise, np.cumsum([prod(variable.shape) for variable in variables])[:-1], 1)
        pairs = zip(variables, columns[: len(variables)], strict=True)
        each = {noise_name(variable.name): own.reshape(len(noise), *variable.shape) for variable, own in pairs}
        return Enclosed(self, each, len(noise), low, high)

    def relaxed(self, side: int) -> Simulator:
        names, parameters = self.parameters.shapes, self.parameters
        event = self.sampler.event
        roots = [self.quantity, *self.of_noise(event.margins if event else ())]
        spans = enclosures(roots, spans_of_names({name: names[name] for name in parameters.free}))
        formula = replace(spans[roots[0]].high if side > 0 else spans[roots[0]].low, logical=self.is_event)
        event = event and Event(tuple(spans[margin].high for margin in roots[1:]), event.gate, event.certain)
        ranges = {name: Range(size=shape[0] if shape else None) for name, shape in names.items()}
        box = {f"{name}{end}": own for end in (" low", " high") for name, own in ranges.items()} | ranges
        standard = {"mean": constant(0), "sd": constant(1)}
        noises = [
            Parametric(noise_name(v.name), v.shape, standard, DISTRIBUTIONS["normal"]) for v in self.sampler.variables
        ]
        sampler = Sampler(Parameters(box, {}, limited=False), [*noises], formula, event)
        return Simulator(sampler.draw, driven=NoiseModel(sampler), width=2 * sampler.dimension)


def _in_terms_of(forms: Mapping[str, Expression], roots: Sequence[Expression]) -> list[Expression]:
    return substituted(roots, lambda node: forms.get(node.detail) if node.kind == "name" else None)


def moving_names(parameters: Parameters, low: Array, high: Array) -> dict[str, tuple[int, ...]]:
    """With their shapes."""
    return {name: parameters.shapes[name] for name, at in parameters.places.items() if np.any(low[at] < high[at])}


def ranges_within(root: Expression, ends: Mapping[str, tuple[Array, Array]], values: Mapping[str, Array]) -> RangeOf:
    """Of the root's nodes, when some names lie between `ends` and the others have `values`."""

    @cache
    @quiet
    def every() -> dict[Expression, tuple[float, float]]:
        spans = enclosures([root], spans_of_names({name: np.shape(low) for name, (low, _) in ends.items()}))
        found = values_of([end for span in spans.values() for end in (span.low, span.high)], with_ends(values, ends))
        return {node: (float(np.min(found[2 * at])), float(np.max(found[2 * at + 1]))) for at, node in enumerate(spans)}

    return lambda node: plain_range(node) if node.kind == "constant" or node.logical else every()[node]


def trends_by_position(parameters: Parameters, root: Expression, moving: Collection[str], of: RangeOf) -> Array:
    """As `Enclosed.trends`."""
    found = np.zeros(len(parameters.names))
    for name, way in trends(root, moving, of).items():
        found[parameters.places[name]] = way or np.nan
    return found


class Enclosed:
    """The quantity on one sample of noise, within one box. What no parameter moves there is computed once."""

    @quiet
    def __init__(self, model: Enclosure, noise: Mapping[str, Array], size: int, low: Array, high: Array) -> None:
        self._parameters, self._size = model.parameters, size
        self._moving = moving_names(model.parameters, low, high)
        lows, highs = model.parameters.unpack(low), model.parameters.unpack(high)
        still = _still_parts(model.quantity, self._moving.keys())
        names = {node: named(f"part {number}", node.shape) for number, node in enumerate(still)}
        names = {node: replace(name, logical=node.logical) for node, name in names.items()}
        self._columns, self._numbers = dict[str, Array](), dict[str, Array]()
        for node, value in zip(still, values_of(still, {**lows, **noise}), strict=True):
            kept = self._numbers if node.names.isdisjoint(noise) else self._columns
            kept[names[node].detail] = np.array(value, order="C", copy=None)
        (self._quantity,) = substituted([model.quantity], names.get)
        ends = {name: (lows[name], highs[name]) for name in self._moving}
        ends |= {name: (np.fmin.reduce(own), np.fmax.reduce(own)) for name, own in self._columns.items()}
        self._range_of = ranges_within(self._quantity, ends, self._numbers)
        self._width = max((prod(node.shape) for node in in_order([self._quantity])), default=1)

    @cached_property
    def trends(self) -> Array:
        return trends_by_position(self._parameters, self._quantity, self._moving, self._range_of)

    @cached_property
    def _span(self) -> Span:
        return enclosures([self._quantity], spans_of_names(self._moving), self._range_of)[self._quantity]

    @cached_property
    def _prices(self) -> list[tuple[float, float]]:
        roots = [self._quantity], [self._span.low, self._span.high]
        return [price_of(own, self._columns.keys()) for own in roots]

    def cost(self, tiles: int, draws: int, wide: bool) -> float:
        fixed, each = self._prices[wide]
        return fixed + each * tiles * draws

    def values(self, points: Array, draws: Array | None) -> Array:
        return self._evaluate([self._quantity], self._parameters.unpack(points[:, None]), len(points), draws)[0]

    def ends(self, lows: Array, highs: Array, draws: Array | None) -> tuple[Array, Array]:
        least, greatest = self._parameters.unpack(lows[:, None]), self._parameters.unpack(highs[:, None])
        given = with_ends(least, {name: (least[name], greatest[name]) for name in self._moving})
        low, high = self._evaluate([self._span.low, self._span.high], given, len(lows), draws)
        return low, high

    @quiet
    def _evaluate(self, roots: list[Expression], given: dict[str, Array], count: int, draws: Array | None) -> Array:
        found = np.empty((len(roots), count, self._size if draws is None else len(draws)))
        for run in parts(found.shape[2], 8 * count * self._width):
            own = {name: c[run] if draws is None else c.take(draws[run], 0) for name, c in self._columns.items()}
            for row, value in zip(found, values_of(roots, {**given, **self._numbers, **own}), strict=True):
                row[:, run] = value
        return found


def _still_parts(root: Expression, moving: Collection[str]) -> list[Expression]:
    """The largest parts of the root that hold none of the moving names."""
    nodes = [root, *(arg for node in in_order([root]) if not node.names.isdisjoint(moving) for arg in node.args)]
    still = (node for node in nodes if node.names.isdisjoint(moving) and node.kind != "constant")
    return list(dict.fromkeys(node.args[0] if node.kind == "spread" else node for node in still))


def price_of(roots: Sequence[Expression], drawn: Collection[str]) -> tuple[float, float]:
    """The work of one evaluation whatever its size, and for each draw. `drawn` names what differs between draws."""
    fixed, each = 20.0 * CALL_COST, 2.0
    for node in in_order(roots):
        cost = node.detail.cost if node.kind == "map" else USUAL_COST
        cost = SLOW_COST if node.kind == "elementwise" and node.detail in SLOW_OPERATIONS else cost
        fixed += CALL_COST * (10 if node.kind == "map" else 1)
        if node.names.isdisjoint(drawn):
            fixed += cost
        else:
            each += cost * max(prod(own.shape) for own in (node, *node.args))
    return fixed, each
