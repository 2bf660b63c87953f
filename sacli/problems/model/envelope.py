"""Variables of no assumed family. Each draw of their noise gives an interval, from the family's lowest quantile to
its highest, and a bound takes the worst values in those intervals, draw by draw."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Request
from sacli.core.gates import spreads
from sacli.expressions.evaluate import value_of
from sacli.problems.model.extremes import Effort, Objective, Score, best_places
from sacli.problems.model.family import Family
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.sampler import Sampler, quiet

Values = dict[str, Array]
TRIAL_DRAWS, TRIAL_SCALES = 360, (1.0, 1.8, 3.0)  # for judging an effort: so many at each scale, among the points
# The first serves a quantity that is monotone in each variable, and the second one that is so within each draw.
EFFORTS = (Effort(), Effort(1, 2), Effort(1, 2, 5, 9), Effort(2, 3, 9, 9), Effort(4, 5, 17, 9))
THOROUGH = Effort(6, 6, 23, 11)
EXACT, CLOSE = 1e-9, 5e-4  # of the spread: the worst shortfall that ends alone may leave, and the mean of a search's
UNSEEN = 2.0  # times a shortfall: the trial draws are few, and the thorough search is not exact either


@dataclass(frozen=True)
class Shortfall:
    """How much worse a far longer search found the quantity, on ordinary trial draws."""

    mean: float
    most: float  # for any one draw
    slight: bool


@dataclass
class Worst:
    """Sets the envelope variables to where the model's own quantity is highest (`side` 1) or lowest (−1)."""

    model: NoiseModel
    families: list[Family]
    side: float
    trial_points: Array

    def __post_init__(self) -> None:
        sizes = [prod(family.variable.shape) for family in self.families]
        self._columns = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        self._corner, self._scales, self._polarity = np.ones(sum(sizes)), np.ones(1), 1.0

    @property
    def shortfall(self) -> Shortfall:
        return self._plan[1]

    def values(self, values: Values, scores: Values, batch: tuple[int, ...]) -> Values:
        effort = self._plan[0]
        ends = [family.ends(values, scores[family.variable.name]) for family in self.families]
        places = best_places(self._objective(values, scores, ends, batch), self._corner, batch, effort)
        return self._at(values, ends, places)

    def _at(self, values: Values, ends: list[tuple[Array, Array]], places: Array) -> Values:
        values = dict(values)
        for family, columns, (low, high) in zip(self.families, self._columns, ends, strict=True):
            share = places[..., columns].reshape(places.shape[:-1] + family.variable.shape)
            found = (1 - share) * low + share * high
            values[family.variable.name] = found.round() if family.variable.distribution.discrete else found
        return values

    def _objective(
        self, values: Values, scores: Values, ends: list[tuple[Array, Array]], batch: tuple[int, ...]
    ) -> Objective:
        """Where the quantity is level, as an event is, its margin shows the way. An undefined value is kept."""
        sampler, values = self.model.sampler, self.model.with_latents(values, scores)

        def score(places: Array) -> Score:
            at = self._at(values, ends, places)
            quantity = self.side * sampler.full(value_of(sampler.formula, at), batch)
            if self.model.gate is None or self.model.certain:
                return quantity, np.zeros(())
            return quantity, self.side * self._polarity * self.model.gate.margin(
                sampler.margins(at, batch) / self._scales
            )

        return score

    @cached_property
    @quiet
    def _plan(self) -> tuple[Effort, Shortfall]:
        """The least effort that does as well as a thorough one, on ordinary and on far-out draws."""
        objective, quantity, margins = self._trial(self.trial_points)
        batch = quantity.shape
        self._polarity = float(np.sign(np.nansum(quantity))) or 1.0
        self._scales = spreads(margins.reshape(quantity.size, -1))[0]
        places = best_places(objective, self._corner, batch, THOROUGH)
        self._corner = self._best_corner(objective, places.reshape(quantity.size, -1).mean(0).round(), batch)
        for effort in EFFORTS:
            if (shortfall := self._judged(effort, objective, places, quantity)).slight:
                return effort, shortfall
        return THOROUGH, shortfall

    @quiet
    def shortfall_at(self, points: Array) -> Shortfall:
        """A search may end where the quantity turns in a way that it did at no trial point."""
        effort, planned = self._plan
        if not planned.slight or len(self.trial_points) == 1:
            return planned
        objective, quantity, _ = self._trial(points)
        return self._judged(effort, objective, best_places(objective, self._corner, quantity.shape, THOROUGH), quantity)

    def _trial(self, points: Array) -> tuple[Objective, Array, Array]:
        """For draws at these points, the ordinary ones first. Also the plain model's quantity and margins."""
        scales = np.repeat(TRIAL_SCALES, ceil(TRIAL_DRAWS / len(points)))
        shape = (len(points), len(scales), self.model.dimension)
        noise = scales[:, None] * np.random.default_rng(0).standard_normal(shape)
        values, scores = self.model.realise(points[:, None], noise)
        ends = [family.ends(values, scores[family.variable.name]) for family in self.families]
        for at, (family, (low, high)) in enumerate(zip(self.families, ends, strict=True)):
            if family.variable.distribution.discrete and (low == high).all():  # a narrow one would show no way to go
                ends[at] = low, high + 1
        return self._objective(values, scores, ends, shape[:2]), *self.model.outcomes(points, noise)

    def _judged(self, effort: Effort, objective: Objective, best_found: Array, quantity: Array) -> Shortfall:
        best, found = objective(best_found), objective(best_places(objective, self._corner, quantity.shape, effort))
        gap, in_margin = (np.nan_to_num(np.maximum(a - b, 0), posinf=0) for a, b in zip(best, found, strict=True))
        spread = spreads(np.column_stack([best[0].ravel(), quantity.ravel()])).max()  # the worst may be constant
        shares = np.nan_to_num(gap / np.maximum(np.abs(best[0]), spread) + in_margin)
        ordinary = UNSEEN * gap[:, : gap.shape[1] // len(TRIAL_SCALES)]
        slight = shares.mean() < CLOSE if effort.halvings else shares.max() < EXACT
        return Shortfall(float(ordinary.mean()), float(ordinary.max()), bool(slight))

    @staticmethod
    def _best_corner(objective: Objective, corner: Array, batch: tuple[int, ...]) -> Array:
        """The one that is best on average. Where several variables are needed together, single draws do not show it."""

        def overall(places: Array) -> Score:
            value, tiebreak = objective(np.broadcast_to(places, (*batch, len(corner))))
            return np.asarray(np.nanmean(value)), np.asarray(np.nanmean(tiebreak))

        return best_places(overall, corner, (), Effort(1, 3))


@dataclass
class EnvelopeModel(NoiseModel):
    """Its parameters are those at `places` among the sampler's. The others are the envelopes' intervals."""

    worst: Worst
    places: Array

    def realise(self, theta: Array, noise: Array) -> tuple[Values, Values]:
        values, scores = super().realise(with_intervals(self.sampler, self.places, theta), noise)
        return self.worst.values(values, scores, np.broadcast_shapes(theta.shape[:-1], noise.shape[:-1])), scores

    def draw(self, request: Request) -> Array:
        rows, points, count = request.theta.shape
        noise = request.rng.standard_normal((rows, 1 if request.common else points, request.size, self.dimension))
        noise = np.broadcast_to(noise, (rows, points, *noise.shape[2:])).reshape(rows * points, *noise.shape[2:])
        return self.values(request.theta.reshape(rows * points, count), noise).reshape(rows, points, -1)


def with_intervals(sampler: Sampler, places: Array, theta: Array) -> Array:
    whole = np.tile(sampler.parameters.start, (*theta.shape[:-1], 1))
    whole[..., places] = theta
    return whole
