"""Means that do not exist. No number of draws can show that, so it is read from the quantity's tails.

A mean is infinite where |g| grows at least as fast as 1 / p, as one variable moves out to the tail of chance p.
The rate log|g| / log(1 / p) is the extreme value index, which is the shape of a GEV and 1 / df of Student's t.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.abilities import SimulationError
from sacli.core.answers import Outcome
from sacli.core.chunks import parts
from sacli.core.oracle import show
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.sampler import quiet
from sacli.problems.model.variables import Parametric
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Question

# Normal scores, out to a chance of 1e-30. The furthest three at which g has a value are used.
SCORES = np.array([2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.5, 6.5, 7.5, 9.5, 11.5])
FURTHER = np.array([20.0, 28.0, 36.0])  # out to 1e-284: a count's steps and its slow thinning mislead nearer in
INFINITE = 1 - 1e-4  # an index of 1, less the rounding in a far quantile
CLEARLY_FINITE = 0.997  # an index that far out, which the steps of a count cannot take for 1
BEYOND_REACH = 0.985  # from this index, tails rarer than 1e-300 hold more of the mean than its interval allows for
EXPLOSIVE = 1e14  # times the usual size, at the last score. An index of 1 gives 1e30, so the rest need no closer look
OTHERS_AT = (0.7, -0.7, 3.0, -3.0)  # the other variables' noise, since one of them may switch a tail on
MIXED_SIGNS, MOST_ELEMENTS = 2, 16  # further pairs of patterns of that noise; elements of a vector to follow
MOST_DRAWS, FEWEST_POINTS = 200_000, 4  # for the look across the set, which then costs no more than a search
SIDES = {"upper": 0, "lower": 1}
WAYS_OUT = "Ask for a quantile, or cut the tail off with `low`, `high`, min() or max()"


@dataclass
class Tails:
    model: NoiseModel
    parameters: Parameters  # those that the model takes

    def solve(self, question: Question, variants: int, search: Callable[[], list[Outcome]]) -> list[Outcome]:
        """The outcomes of `search`, unless the bound is infinite, which no search would find."""
        if question.goal in SIDES and question.covers_set and (at := self._settling_point(question)) is not None:
            rows = range(len(question.replications))
            stop = "infinite" if self.parameters.free else "no search"
            outcomes = [Outcome(row, at, variant, stop=stop) for variant in range(variants) for row in rows]
        else:
            outcomes = search()
        answers, places = np.unique([outcome.theta for outcome in outcomes], axis=0, return_inverse=True)
        for outcome, indices in zip(outcomes, self._indices(answers)[places.ravel()], strict=True):
            self._correct(outcome, _relevant(indices, question), question)
        return outcomes

    @cached_property
    def _across_set(self) -> tuple[Array, Array]:
        points = np.unique(self.parameters.spanning(self.parameters.shapes), axis=0)
        growth = self._growth(points)
        points = points[np.argsort(growth)[: np.count_nonzero(~np.isnan(growth))]]
        if (growth > EXPLOSIVE).any():  # evenly from the lightest tails to the heaviest
            each = len(self._axes) * len(self._others) * 2 * len(SCORES)
            points = points[_spread(len(points), max(MOST_DRAWS // each, FEWEST_POINTS))]
        return points, self._indices(points)

    def _settling_point(self, question: Question) -> Array | None:
        """One where the mean is infinite on the goal's side, or any if it is so on the other side everywhere."""
        points, indices = self._across_set
        indices = _relevant(indices, question)
        own, other = indices[:, SIDES[question.goal]], indices[:, 1 - SIDES[question.goal]]
        if (own >= INFINITE).any():
            return points[np.lexsort((own.round(3), other < INFINITE, own >= INFINITE))[-1]]
        return points[other.round(3).argmin()] if len(other) and (other >= INFINITE).all() else None

    def _correct(self, outcome: Outcome, indices: Array, question: Question) -> None:
        names, (above, below) = self.parameters.names, indices >= INFINITE
        at = f" at {show(names, outcome.theta)}" if names else ""
        if not (above or below):
            if (indices >= BEYOND_REACH).any():
                outcome.high = np.inf if indices[0] >= BEYOND_REACH else outcome.high
                outcome.low = -np.inf if indices[1] >= BEYOND_REACH else outcome.low
                outcome.warnings.append(f"the mean{at} is nearly infinite, and lies partly beyond any draw. {WAYS_OUT}")
            return
        what = "undefined, since both tails are" if above and below else "infinite, since a tail is"
        warning = f"the mean{at} is {what} too heavy. {WAYS_OUT}"
        if question.goal == "root":
            outcome.warnings.append(warning)
            return
        outcome.warnings, outcome.columns = [warning], {}
        if above and below:
            has_bounds = bool(self.parameters.free) and question.covers_set
            outcome.value = {"lower": -np.inf, "upper": np.inf}[question.goal] if has_bounds else np.nan
            outcome.low, outcome.high = -np.inf, np.inf
            return
        outcome.value = outcome.low = outcome.high = np.inf if above else -np.inf
        if outcome.simulations and question.covers_set and above != (question.goal == "upper"):
            outcome.low, outcome.high = -np.inf, np.inf
            outcome.warnings.append("the bound is finite, but the search ended where the mean is not: narrow the box")

    @quiet
    def _indices(self, points: Array) -> Array:
        """(points, 2): that of the upper and of the lower tail, or 0 for one that is plainly light."""
        found = np.zeros((len(points), 2))
        for row in np.flatnonzero(self._growth(points) > EXPLOSIVE):
            for axis, direction in zip(self._axes, self._directions(points[row]), strict=True):
                others = self._others - np.outer(self._others @ direction, direction)
                with suppress(SimulationError):
                    paths = self._paths(points[row], others, direction, SCORES)
                    indices = np.array([list(map(_index_along, side * paths)) for side in (1, -1)])
                    far = self._further(points[row], others, direction) if self._is_count(axis) else np.array(np.nan)
                    indices = np.where(
                        far < CLEARLY_FINITE, far, np.maximum(indices, BEYOND_REACH * (far >= CLEARLY_FINITE))
                    )
                    found[row] = np.maximum(found[row], indices.max(1))
        return found

    def _is_count(self, axis: int) -> bool:
        variable = self.model.sampler.variables[self.model.groups[axis]]
        return isinstance(variable, Parametric) and variable.distribution.discrete

    def _paths(self, point: Array, others: Array, direction: Array, scores: Array) -> Array:
        noise = others[:, None, None] + np.multiply.outer([scores, -scores], direction)
        return self.model.values(point[None], noise.reshape(1, -1, len(direction))).reshape(-1, len(scores))

    def _further(self, point: Array, others: Array, direction: Array) -> Array:
        """(2, paths): the indices far out. NaN where a path overflows or stalls, which says nothing."""
        try:
            logs = np.log(np.multiply.outer([1, -1], self._paths(point, others, direction, FURTHER)))
        except SimulationError:
            return np.array(np.nan)
        indices = (logs[..., -1] - logs[..., 0]) / np.ptp(special.log_ndtr(-FURTHER))
        return np.where((np.diff(logs) > 0).all(-1) & np.isfinite(indices), indices, np.nan)

    @cached_property
    def _axes(self) -> list[int]:
        groups = [np.flatnonzero(self.model.groups == group) for group in np.unique(self.model.groups)]
        return [int(axis) for axes in groups for axis in axes[_spread(len(axes), MOST_ELEMENTS)]]

    @cached_property
    def _others(self) -> Array:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (MIXED_SIGNS, self.model.dimension))
        signs[0] = np.resize([1.0, -1.0], self.model.dimension)
        return np.vstack([np.outer(OTHERS_AT, np.ones(self.model.dimension)), signs, -signs])

    @cached_property
    def _outward(self) -> Array:
        """Patterns of signs. Correlated noise may cancel in those, so then each variable's own direction is added."""
        own = list(self._directions(self.parameters.start)) if self.model.sampler.copula else []
        return np.vstack([np.unique(np.sign(self._others), axis=0), *own, *(-direction for direction in own)])

    @quiet
    def _growth(self, points: Array) -> Array:
        """The most that the quantity or a variable grows with all the noise far out at once, which is quick to try.
        NaN where the model does not hold, as it may not between a grid's points."""
        noise = np.vstack([self._others, SCORES[-1] * self._outward])
        if len(runs := list(parts(len(points), noise.size))) > 1:
            return np.concatenate([self._growth(points[run]) for run in runs])
        noise = np.broadcast_to(noise, (len(points), *noise.shape))
        try:
            values, quantity = self.model.realise(points[:, None], noise)[0], self.model.values(points, noise)
        except SimulationError:
            return (
                np.concatenate([self._growth(one[None]) for one in points]) if len(points) > 1 else np.full(1, np.nan)
            )
        each = [quantity, *(values[variable.name] for variable in self.model.sampler.variables)]
        sizes = np.abs(np.concatenate([part.reshape(*noise.shape[:2], -1) for part in each], -1))
        usual, far = (half.max(1) for half in np.split(sizes, [len(self._others)], 1))
        return np.where(far == 0, 0, np.nan_to_num(far / usual, nan=np.inf)).max(1)

    def _directions(self, theta: Array) -> Iterator[Array]:
        """For each variable, the likeliest way for the noise to take it far out."""
        model, copula = self.model, self.model.sampler.copula
        names = [variable.name for variable in model.sampler.variables]
        joined = {member.name for member in copula.members} if copula else set()
        units = (np.arange(model.dimension) == np.array(self._axes)[:, None]).astype(float)
        scores = model.realise(theta[None, None], units[None])[1] if joined else {}
        for axis, unit in zip(self._axes, units, strict=True):
            name = names[model.groups[axis]]
            yield scores[name][0] @ units if name in joined else unit


def _spread(count: int, most: int) -> Array:
    """Evenly spaced positions, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _relevant(indices: Array, question: Question) -> Array:
    """A tail mean leaves out the lower tail."""
    return indices if question.of_mean else indices * [1, 0]


def _index_along(values: Array) -> float:
    """Of g at `SCORES`. A lognormal's rate falls as 1 / score, however high it starts, so such a tail counts as 0."""
    last = int(np.cumprod(np.isfinite(values)).sum())
    if last < 3 or (values[last - 3 : last] <= 0).any():
        return 0.0
    scores = SCORES[last - 3 : last]
    near, far = np.diff(np.log(values[last - 3 : last])) / -np.diff(special.log_ndtr(-scores))
    is_power = far > near * np.sqrt(scores[:2].sum() / scores[1:].sum())
    return float(far) if is_power else 0.0
