"""The bounds that would be left if one parameter were known: the search goes on from each answer, on that slice."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.explain.domain import Domain, Slice
from sacli.explain.gauge import Anchor, Gauge

SEARCHING = 0.55  # of the draws; the rest measure what was found
SCATTERED = 6  # points across a slice, in case its bound lies in another basin
STRIDES = (1 / 4, 1 / 8, 1 / 16)  # of the set's width; the first comes with moves to the boundary
MOST_ROUNDS = 6
POINTS_EACH = 5  # that a search reads for each parameter that it moves, roughly
LEAST_DRAWS, MOST_DRAWS = 256, 16_384  # at a point
ALWAYS_SEARCHED = 8  # parameters; with more, the draws may reach to a search only for the most telling
SIGNS = {"lower": -1.0, "upper": 1.0}


@dataclass(frozen=True)
class Influence:
    parameter: str
    at: float
    bounds: Mapping[str, Anchor]  # by goal
    narrowing: float | None  # None unless the run has two bounds that differ
    error: float  # the half-width of its 95% interval, from sampling alone
    searched: bool  # if not, the other parameters stayed at the answers, so `narrowing` is at most this


def influences(gauges: Mapping[str, Gauge], domain: Domain, draws: int, few: bool) -> list[Influence]:
    """The most telling first. If the parameters are `few`, draws are aimed at each one's ends."""
    slices = [own for place in domain.places if (own := domain.slice(place)) is not None]
    if not slices:
        return []
    each = draws / len(slices) / len(gauges)
    measuring = int(np.clip((1 - SEARCHING) * each / 2, LEAST_DRAWS, MOST_DRAWS))
    searching = int(
        np.clip(SEARCHING * each / (SCATTERED + POINTS_EACH * slices[0].dimension), LEAST_DRAWS, MOST_DRAWS)
    )
    held = [(own, {goal: _held(gauge, own, measuring, few) for goal, gauge in gauges.items()}) for own in slices]
    limit, found = _spent(gauges) + SEARCHING * draws, []
    for own, bounds in sorted(held, key=lambda pair: _extent(pair[1])):
        searched = len(domain.places) <= ALWAYS_SEARCHED or not own.dimension or _spent(gauges) < limit
        for goal, gauge in gauges.items() if searched and own.dimension else ():
            rivals, start = [other.theta for other in bounds.values()], bounds[goal].theta
            point = _search(_Climber(gauge, SIGNS[goal], searching, _guides(gauge, own, few)), own, start, rivals)
            if not np.array_equal(point, start):
                moved = _measure(gauge, point, measuring, [point] if few else [])
                if SIGNS[goal] * (moved.value - bounds[goal].value) > 0:
                    bounds[goal] = moved
        found.append(_influence(own, bounds, gauges, searched))
    return sorted(found, key=lambda one: _extent(one.bounds))


def _spent(gauges: Mapping[str, Gauge]) -> int:
    return sum(gauge.spent for gauge in gauges.values())


def _extent(bounds: Mapping[str, Anchor]) -> float:
    """The width between two bounds; for a single one, how far out it lies."""
    return sum(SIGNS[goal] * anchor.value for goal, anchor in bounds.items())


def _guides(gauge: Gauge, own: Slice, few: bool) -> list[Array]:
    """The ends of the parameter's profile. The slice crosses it, and draws have been aimed at those already."""
    domain, place = own.domain, own.place
    return list(domain.line(gauge.anchor.theta, place, domain.low[place], domain.high[place], 2)) if few else []


def _held(gauge: Gauge, own: Slice, size: int, few: bool) -> Anchor:
    """At the point of the slice that is nearest to the answer."""
    return _measure(gauge, own.nearest(gauge.anchor.theta[None])[0], size, _guides(gauge, own, few))


def _measure(gauge: Gauge, point: Array, size: int, aimed_at: list[Array]) -> Anchor:
    found = gauge.read(np.array([gauge.anchor.theta, point]), size, aimed_at).tied_to(0, gauge.anchor)[:, 1]
    return Anchor(point, *(found.clip(0, 1) if gauge.is_chance else found).tolist())


@dataclass(frozen=True)
class _Climber:
    gauge: Gauge
    sign: float
    size: int
    guides: list[Array]

    def gains(self, point: Array, trials: Array) -> tuple[Array, Array]:
        """Of each trial over the point, and whether it is clear of the noise."""
        readings = self.gauge.read(np.concatenate([point[None], trials]), self.size, self.guides, mend=False)
        gains = self.sign * (readings.values - readings.values[0])
        return gains[1:], (gains > readings.half_widths(0))[1:]


def _search(climber: _Climber, own: Slice, point: Array, rivals: list[Array]) -> Array:
    """A pattern search that moves only for a gain that is clear of the noise."""
    level = 0
    for number in range(MOST_ROUNDS):
        near = own.neighbours(point, [STRIDES[level], 1.0] if level == 0 else [STRIDES[level]])
        near = _distinct(near, point)
        far = (
            np.concatenate([rivals, own.scattered(point, SCATTERED, climber.gauge.oracle.rng)]) if number == 0 else near
        )
        trials = np.concatenate([near, _distinct(far, point, *near)])
        if not len(trials):
            break
        gains, clear = climber.gains(point, trials)
        if not clear.any():
            level += 1
            if level == len(STRIDES) or _is_corner(own, point):
                break
            continue
        best = trials[np.where(clear, gains, -np.inf).argmax()]
        leap = own.leap(point, near, gains[: len(near)], clear[: len(near)])
        worth_trying = len(_distinct(leap[None], point, best))
        point = leap if worth_trying and climber.gains(best, leap[None])[0][0] > 0 else best
    return point


def _distinct(points: Array, *known: Array) -> Array:
    points = np.unique(points, axis=0)
    return points[~(points[:, None] == np.array(known)).all(2).any(1)]


def _is_corner(own: Slice, point: Array) -> bool:
    at_ends = (point == own.domain.low) | (point == own.domain.high)
    return not len(own.directions) and bool(at_ends[own.loose].all())


def _influence(own: Slice, bounds: dict[str, Anchor], gauges: Mapping[str, Gauge], searched: bool) -> Influence:
    answers = {goal: gauge.anchor for goal, gauge in gauges.items()}
    name, width = own.domain.space.names[own.place], _extent(answers)
    if len(answers) < 2 or answers["upper"].low <= answers["lower"].high:
        return Influence(name, own.at, bounds, None, 0.0, searched)
    if not own.dimension and not gauges["upper"].two_sided:  # one point is left, so there is one value
        surest = min(bounds.values(), key=lambda anchor: anchor.high - anchor.low)
        return Influence(name, own.at, dict.fromkeys(bounds, surest), 1.0, 0.0, searched)
    error = float(np.linalg.norm([(anchor.high - anchor.low) / 2 for anchor in bounds.values()])) / width
    return Influence(name, own.at, bounds, float(np.clip(1 - _extent(bounds) / width, 0, 1)), error, searched)
