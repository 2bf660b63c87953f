"""A model whose variables are all counts: its mean as a sum over every outcome, and limits on that sum over a tile.

The outcomes are a grid with one axis for each count. Sums run from the last axis to the first, so a count may depend
on those before it. Two limits hold, and the lesser is taken.

- Summation by parts. E h(X) = h(0) + Σ P(X > k) (h(k + 1) − h(k)), and each tail lies between those of the least and
  the greatest member of the family on the tile. This is exact where h is monotone, and of first order otherwise.
- The tangent plane. A binomial or Poisson log probability is concave in its chance or rate, so it lies below its
  tangent at the tile's centre. A sum of such exponentials is convex, and so is greatest at a corner. This is of second
  order, where the chances and rates are affine in the parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.expressions.evaluate import value_of, values_of
from sacli.expressions.monotone import is_affine
from sacli.expressions.node import Expression, in_order, named
from sacli.expressions.spans import Span, enclosures, spans_of_names, with_ends
from sacli.limits import OUTCOMES
from sacli.problems.model import enclosure
from sacli.problems.model.enclosure import CALL_COST, Enclosure, noise_name
from sacli.problems.model.quantile_forms import FALLS, UNKNOWN, trend_of, within_domains
from sacli.problems.model.sampler import Sampler, quiet
from sacli.problems.model.variables import Parametric, element_of

REACHES = (20.0, 8.5)  # normal scores, past which outcomes are left out: chances of 3e-89 or, to save room, 1e-17
FURTHEST = 36.0  # a count whose end is the same at this score has no more outcomes that floating point can weigh
EDGE = 1e-12  # of a mean's size: if the last outcomes hold more, those left out may matter
MOST_AXES = 24  # counts; even of 0 or 1, more could not fit
MOST_NUMBERS = 25_000_000  # in the widest step of the quantity, over all the outcomes
LOG_CONCAVE = {"bernoulli": "p", "binomial": "p", "poisson": "rate"}
MOST_TANGENT_SIDES = 4  # of a tile, each of which doubles its corners
LOST_MASS = 1e-9  # more than rounding can lose from a distribution
CHANCE_COST = 60  # of one probability, in multiplications

Ranges = dict[str, tuple[Array, Array]]


def is_of_counts(sampler: Sampler) -> bool:
    def is_count(variable: object) -> bool:
        if not isinstance(variable, Parametric) or not variable.distribution.discrete:
            return False
        return "loc" not in variable.arguments or not variable.arguments["loc"].names

    axes_fit = 0 < sampler.dimension <= MOST_AXES
    return axes_fit and sampler.copula is None and all(map(is_count, sampler.variables))


@quiet
def outcomes_within(model: Enclosure, low: Array, high: Array) -> "Outcomes | None":
    sampler = model.sampler
    values, moving = model.parameters.unpack(low), enclosure.moving_names(model.parameters, low, high)
    highs = model.parameters.unpack(high)
    ends = {name: (values[name], highs[name]) for name in moving}
    forms = model.of_noise([named(variable.name, variable.shape) for variable in sampler.variables])
    widest = max(prod(node.shape) for node in in_order([sampler.formula]) if node.names or node is sampler.formula)
    for reach in REACHES:
        (firsts, lasts), within = _ends(forms, values, ends, sampler, reach)
        if (count := np.prod(lasts - firsts + 1)) <= OUTCOMES and count * widest <= MOST_NUMBERS:
            range_of = enclosure.ranges_within(model.quantity, within, values)
            trends = enclosure.trends_by_position(model.parameters, model.quantity, moving, range_of)
            counts = [np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)]
            cut = np.array([firsts, lasts]) != _ends(forms, values, ends, sampler, FURTHEST)[0]
            return Outcomes(model, counts, low, high, trends, cut, float(special.ndtr(-reach)))
    return None


def _ends(
    forms: list[Expression], values: dict[str, Array], ends: Ranges, sampler: Sampler, reach: float
) -> tuple[Array, Ranges]:
    """(2, axes): each count's least and greatest, with its noise within the reach. And the ranges of all the names."""
    noise = {noise_name(v.name): (np.full(v.shape, -reach), np.full(v.shape, reach)) for v in sampler.variables}
    within = {**ends, **noise}
    spans = enclosures(forms, spans_of_names({name: np.shape(own[0]) for name, own in within.items()}))
    found = values_of([end for form in forms for end in spans[form][::2]], with_ends(values, within))
    return np.array([np.concatenate([np.ravel(end) for end in found[side::2]]) for side in (0, 1)]), within


@dataclass(frozen=True)
class _Axis:
    """One count: a variable, or one element of it."""

    variable: Parametric
    element: int
    counts: Array  # shaped to lie along its own axis of the grid

    def own(self, arguments: Sequence[Array]) -> list[Array]:
        """Its element of each of the variable's arguments."""
        return element_of(arguments, self.element) if self.variable.shape else list(arguments)

    def chances(self, arguments: Sequence[Array]) -> Array:
        distribution = self.variable.distribution
        logs = within_domains(distribution, distribution.log_density, self.counts, *arguments)
        return np.where(np.isnan(logs), 0.0, np.exp(logs))


class Outcomes:
    def __init__(
        self, model: Enclosure, counts: list[Array], low: Array, high: Array, trends: Array, cut: Array, tail: float
    ) -> None:
        """`cut` is (2, axes): True where outcomes below or above the counts, of chance at most `tail`, are left out."""
        sampler, self.trends, self._cut, self.omitted = model.sampler, trends, cut, tail * int(cut.sum())
        self._parameters, self._formula, self._is_event = model.parameters, sampler.formula, model.is_event
        self._shape, self._low = tuple(map(len, counts)), low
        self._moving = enclosure.moving_names(model.parameters, low, high)
        self._variables = [variable for variable in sampler.variables if isinstance(variable, Parametric)]
        grid = iter(np.meshgrid(*counts, indexing="ij", sparse=True))
        self._axes = [_Axis(v, at, next(grid)) for v in self._variables for at in range(prod(v.shape))]
        self._grid: dict[str, Array] = {}
        for variable in self._variables:
            own = [axis.counts for axis in self._axes if axis.variable is variable]
            self._grid[variable.name] = np.stack(np.broadcast_arrays(*own), -1) if variable.shape else own[0]

    def cost(self, wide: bool) -> float:
        fixed, each = self._quantity_price if self._quantity_moves else (0.0, 0.0)
        chances = sum(60 * CALL_COST + CHANCE_COST * length for length in self._shape)
        one = fixed + chances + (each + 1) * prod(self._shape)
        return 4 * one + 4 * prod(self._shape) if wide else one

    @quiet
    def means(self, points: Array) -> tuple[Array, Array]:
        found = np.zeros((2, len(points)))
        for column, point in zip(found.T, points, strict=True):
            values = {**self._parameters.unpack(point), **self._grid}
            chances = [axis.chances(given) for axis, given in self._by_axis(self._arguments(values))]
            quantity, undefined = self._quantity_at(values) if self._quantity_moves else self._fixed_quantity
            column[:] = _expectation(quantity, chances), 0.0 if undefined is None else _expectation(undefined, chances)
            if not self._is_event and self._grows_past_grid(quantity, chances):
                column[1] = 1.0
        return found[0], found[1] + self.omitted * self._is_event

    def _grows_past_grid(self, quantity: Array, chances: list[Array]) -> bool:
        edges = 0.0
        for side, axis in np.argwhere(self._cut):
            last = (slice(None),) * axis + (slice(-1, None) if side else slice(1),)
            edges += _expectation(
                np.abs(quantity[last]), [own[last] if own.shape[axis] > 1 else own for own in chances]
            )
        return bool(edges and edges > EDGE * _expectation(np.abs(quantity), chances))

    @quiet
    def greatest(self, low: Array, high: Array, sign: float) -> float:
        lows, highs = self._parameters.unpack(low), self._parameters.unpack(high)
        values = with_ends({**lows, **self._grid}, {name: (lows[name], highs[name]) for name in self._moving})
        best = self._best_case(values, sign)
        limit = np.fmin(self._by_parts(best, values), self._by_tangent(best, low, high))
        return float(np.nan_to_num(limit, nan=np.inf, posinf=np.inf)) + self.omitted * (self._is_event and sign > 0)

    @cached_property
    def _quantity_moves(self) -> bool:
        return not self._formula.names.isdisjoint(self._moving)

    @cached_property
    def _quantity_price(self) -> tuple[float, float]:
        return enclosure.price_of([self._formula], self._grid.keys())

    @cached_property
    def _fixed_quantity(self) -> tuple[Array, Array | None]:
        return self._quantity_at({**self._parameters.unpack(self._low), **self._grid})

    def _quantity_at(self, values: Mapping[str, Array]) -> tuple[Array, Array | None]:
        """On the whole grid, and where it has no value if it lacks any."""
        quantity = np.broadcast_to(value_of(self._formula, values), self._shape)
        undefined = ~np.isfinite(quantity)
        return (np.where(undefined, 0.0, quantity), undefined.astype(float)) if undefined.any() else (quantity, None)

    @cached_property
    def _spans(self) -> dict[Expression, Span]:
        roots = [self._formula, *(argument for v in self._variables for argument in v.arguments.values())]
        return enclosures(roots, spans_of_names(self._moving))

    def _best_case(self, values: Mapping[str, Array], sign: float) -> Array:
        """The most that sign · g can be on the tile, for each outcome."""
        if not self._quantity_moves:
            return sign * self._fixed_quantity[0]
        span = self._spans[self._formula]
        best = np.broadcast_to(sign * value_of(span.high if sign > 0 else span.low, values), self._shape)
        return np.where(np.isnan(best), max(sign, 0.0) if self._is_event else np.inf, best)

    def _arguments(self, values: Mapping[str, Array]) -> dict[str, list[Array]]:
        return {v.name: values_of(list(v.arguments.values()), values) for v in self._variables}

    def _by_axis(self, arguments: Mapping[str, list[Array]]) -> list[tuple[_Axis, list[Array]]]:
        return [(axis, axis.own(arguments[axis.variable.name])) for axis in self._axes]

    def _by_parts(self, best: Array, values: Mapping[str, Array]) -> float:
        least, greatest = {}, {}
        for variable in self._variables:
            pairs = [values_of(self._spans[argument][::2], values) for argument in variable.arguments.values()]
            trends = [trend_of(variable.distribution, key) for key in variable.arguments]
            if any(trend is UNKNOWN and np.any(a != b) for trend, (a, b) in zip(trends, pairs, strict=True)):
                return np.inf
            pairs = [pair[::-1] if trend is FALLS else pair for trend, pair in zip(trends, pairs, strict=True)]
            least[variable.name], greatest[variable.name] = ([pair[end] for pair in pairs] for end in (0, 1))
        for (axis, small), (_, large) in reversed(
            list(zip(self._by_axis(least), self._by_axis(greatest), strict=True))
        ):
            below, above = (_up_to_axis(axis.chances(given), best.ndim) for given in (small, large))
            if min(below.sum(-1).min(), above.sum(-1).min()) < 1 - LOST_MASS:  # the family's ends lie off the grid
                return np.inf
            rises = np.maximum(np.diff(best), 0.0)
            best = _summed(best, below) + _summed(rises, _tail_gaps(below, above))
        return float(best)

    @cached_property
    def _is_log_concave(self) -> bool:
        """Wherever the numbers of trials are fixed."""
        return all(
            v.parents.isdisjoint(self._moving)
            or (
                v.distribution.name in LOG_CONCAVE
                and is_affine(v.arguments[LOG_CONCAVE[v.distribution.name]], self._moving)
            )
            for v in self._variables
        )

    def _by_tangent(self, best: Array, low: Array, high: Array) -> float:
        parents = frozenset[str]().union(*(variable.parents for variable in self._variables))
        wide = enclosure.moving_names(self._parameters, low, high).keys() & parents
        sides = [axis for axis in self._parameters.axes_of(wide) if low[axis] < high[axis]]
        trials_move = any(not v.arguments["n"].names.isdisjoint(wide) for v in self._variables if "n" in v.arguments)
        if not (self._is_log_concave and 0 < len(sides) <= MOST_TANGENT_SIDES) or trials_move:
            return np.inf

        def arguments_at(point: Array) -> list[tuple[_Axis, list[Array]]]:
            return self._by_axis(self._arguments({**self._parameters.unpack(point), **self._grid}))

        planes = []
        for axis, given in arguments_at((low + high) / 2):
            distribution, slope = axis.variable.distribution, np.zeros(())
            if not axis.variable.parents.isdisjoint(wide):  # its chance or rate is its last argument
                assert distribution.scores[-1] is not None
                slope = distribution.scores[-1](axis.counts, *given)
                if not distribution.parameters[LOG_CONCAVE[distribution.name]].allows(given[-1]).all():
                    return np.inf
            planes.append((distribution.log_density(axis.counts, *given), slope, given[-1]))
        floor, corner, limits = best.min(), low.copy(), []
        excess = best - floor
        for ends in product(*((low[axis], high[axis]) for axis in sides)):
            corner[sides] = ends
            pairs = zip(planes, arguments_at(corner), strict=True)
            logs = [log + slope * (given[-1] - middle) for (log, slope, middle), (_, given) in pairs]
            limits.append(_expectation(excess, [np.where(np.isnan(log), 0.0, np.exp(log)) for log in logs]))
        return float(floor + np.max(limits))


def _expectation(values: Array, chances: Sequence[Array]) -> float:
    for own in reversed(chances):
        values = _summed(values, _up_to_axis(own, values.ndim))
    return float(values)


def _up_to_axis(chances: Array, axes: int) -> Array:
    """Without the later axes, on which they cannot depend."""
    return chances.reshape(chances.shape[:axes])


def _summed(values: Array, weights: Array) -> Array:
    """Over the last axis."""
    return values @ weights.ravel() if weights.size == weights.shape[-1] else (values * weights).sum(-1)


def _tail_gaps(below: Array, above: Array) -> Array:
    """How much likelier one distribution is than another to exceed each count but the last, from the nearer tail."""
    change = above - below
    from_top = np.cumsum(change[..., :0:-1], -1)[..., ::-1]
    return np.maximum(
        np.where(np.cumsum(above + below, -1)[..., :-1] < 1, -np.cumsum(change, -1)[..., :-1], from_top), 0
    )
