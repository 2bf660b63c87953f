"""The bounds that would be left if one parameter were known.

A model's are found by branch and bound on that slice of the set, and any other problem's by a short pattern search
from each answer. Fresh draws then measure them, and each interval reaches outwards by the error of its search.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from sacli.certify.tiles import Tiling
from sacli.explain.domain import Domain, Slice
from sacli.explain.gauge import Anchor, Gauge
from sacli.explain.pinned import Pinned

SEARCHING = 0.55  # of the draws; the rest measure what was found
SCATTERED = 6  # points across a slice, in case its bound lies in another basin
STRIDES = (1 / 4, 1 / 8, 1 / 16)  # of the set's width; the first comes with moves to the boundary
MOST_ROUNDS = 6
POINTS_EACH = 5  # that a search reads for each parameter that it moves, roughly
LEAST_DRAWS, MOST_DRAWS = 256, 16_384  # at a point
SHARED_NUMBERS = 10_000_000  # that a model may work through to measure many slices at once: a tenth of a second
ALWAYS_SEARCHED = 8  # parameters; with more, the draws may reach to a search only for the most telling
NOTICEABLE = 0.03  # of the width between the bounds
SIGNS = {"lower": -1.0, "upper": 1.0}


@dataclass(frozen=True)
class Influence:
    parameter: str
    at: float
    bounds: Mapping[str, Anchor]  # by goal
    narrowing: float | None  # None unless the run has two bounds that differ
    error: float  # the half-width of its interval, from sampling and the searches
    searched: bool  # if not, the other parameters stayed at the answers
    at_most: bool = False  # the searches' errors are the greater part, so `narrowing` may be far too high


class _Found(NamedTuple):
    point: Array
    gap: float  # by how much the slice's bound may beat the value there; infinite if it was not searched


def influences(gauges: Mapping[str, Gauge], domain: Domain, draws: int, few: bool, enclosed: bool) -> list[Influence]:
    """The most telling first. If the parameters are `few`, draws are aimed at each one's ends."""
    slices = [own for place in domain.places if (own := domain.slice(place)) is not None]
    if not slices:
        return []
    each = draws / len(slices) / len(gauges)
    if enclosed:
        size, found = _draws(each), {goal: _branched(gauges, goal, slices, few) for goal in gauges}
    else:
        size, found = _draws((1 - SEARCHING) * each / 2), _climbed(gauges, slices, SEARCHING * draws, few)
    measured = {goal: _measured(gauge, goal, slices, found[goal], size, few) for goal, gauge in gauges.items()}
    ranked = [
        _influence(
            own, {goal: measured[goal][at] for goal in gauges}, {goal: found[goal][at].gap for goal in gauges}, gauges
        )
        for at, own in enumerate(slices)
    ]
    return sorted(ranked, key=lambda one: _extent(one.bounds))


def _draws(wanted: float) -> int:
    return int(np.clip(wanted, LEAST_DRAWS, MOST_DRAWS))


def _branched(gauges: Mapping[str, Gauge], goal: str, slices: list[Slice], few: bool) -> list[_Found]:
    gauge, anchors = gauges[goal], {goal: gauge.anchor for goal, gauge in gauges.items()}
    width = _extent(anchors) if len(anchors) > 1 else abs(gauge.anchor.value)
    width = max(width, gauge.anchor.high - gauge.anchor.low)
    guides = [guide for own in slices for guide in _guides(gauge, own, few)]
    pinned = Pinned(gauge, Tiling.of(slices[0].domain.space), SIGNS[goal], guides, width, len(slices))
    return [_Found(*pinned.bound(own, gauge.anchor.theta)) for own in slices]


def _climbed(gauges: Mapping[str, Gauge], slices: list[Slice], draws: float, few: bool) -> dict[str, list[_Found]]:
    """The slices that seem the most telling are searched first, in case the draws run out."""
    held = {
        goal: [_Found(own.nearest(gauge.anchor.theta[None])[0], np.inf) for own in slices]
        for goal, gauge in gauges.items()
    }
    size = _draws(draws / len(slices) / len(gauges) / (SCATTERED + POINTS_EACH * slices[0].dimension))
    always, limit, extents = len(slices) <= ALWAYS_SEARCHED, _spent(gauges) + draws, np.zeros(len(slices))
    for goal, gauge in () if always else gauges.items():
        extents += SIGNS[goal] * gauge.read(np.array([one.point for one in held[goal]]), size).values
    for at in np.argsort(extents, kind="stable"):
        own, rivals = slices[at], [found[at].point for found in held.values()]
        for goal, gauge in gauges.items() if always or _spent(gauges) < limit else ():
            climber, start = _Climber(gauge, SIGNS[goal], size, _guides(gauge, own, few)), held[goal][at].point
            held[goal][at] = _search(climber, own, start, rivals) if own.dimension else _Found(start, 0.0)
    return held


def _measured(gauge: Gauge, goal: str, slices: list[Slice], found: list[_Found], size: int, few: bool) -> list[Anchor]:
    """Many slices share their draws if the answer's aim serves them all. Otherwise each has draws of its own."""
    if not (few or gauge.is_outgrown(goal)):
        shared = (
            min(MOST_DRAWS, SHARED_NUMBERS // (len(slices) * gauge.simulator.width)) if gauge.simulator.driven else 0
        )
        return _anchors(gauge, [one.point for one in found], max(size, shared), [])
    measured = []
    for own, (point, _) in zip(slices, found, strict=True):
        moved = few and not np.array_equal(point, own.nearest(gauge.anchor.theta[None])[0])
        measured += _anchors(gauge, [point], size, [point] if moved else _guides(gauge, own, True))
    return measured


def _anchors(gauge: Gauge, points: list[Array], size: int, aimed_at: list[Array]) -> list[Anchor]:
    found = gauge.read(np.array([gauge.anchor.theta, *points]), size, aimed_at).tied_to(0, gauge.anchor)[:, 1:]
    found = found.clip(0, 1) if gauge.is_chance else found
    return [Anchor(point, *own) for point, own in zip(points, found.T.tolist(), strict=True)]


def _spent(gauges: Mapping[str, Gauge]) -> int:
    return sum(gauge.spent for gauge in gauges.values())


def _extent(bounds: Mapping[str, Anchor]) -> float:
    """The width between two bounds; for a single one, how far out it lies."""
    return sum(SIGNS[goal] * anchor.value for goal, anchor in bounds.items())


def _guides(gauge: Gauge, own: Slice, few: bool) -> list[Array]:
    """The ends of the parameter's profile. The slice crosses it, and draws have been aimed at those already."""
    domain, place = own.domain, own.place
    return list(domain.line(gauge.anchor.theta, place, domain.low[place], domain.high[place], 2)) if few else []


@dataclass(frozen=True)
class _Climber:
    gauge: Gauge
    sign: float
    size: int
    guides: list[Array]

    def gains(self, point: Array, trials: Array) -> tuple[Array, Array]:
        """Of each trial over the point, and the half-widths of their intervals."""
        readings = self.gauge.read(np.concatenate([point[None], trials]), self.size, self.guides, mend=False)
        gains = self.sign * (readings.values - readings.values[0])
        return gains[1:], readings.half_widths(0)[1:]


def _search(climber: _Climber, own: Slice, point: Array, rivals: list[Array]) -> _Found:
    """A pattern search that moves only for a gain that is clear of the noise. Its gap is the most that any of its
    last trials might gain."""
    level, gap = 0, 0.0
    for number in range(MOST_ROUNDS):
        near = own.neighbours(point, [STRIDES[level], 1.0] if level == 0 else [STRIDES[level]])
        near = _distinct(near, point)
        far = (
            np.concatenate([rivals, own.scattered(point, SCATTERED, climber.gauge.oracle.rng)]) if number == 0 else near
        )
        trials = np.concatenate([near, _distinct(far, point, *near)])
        if not len(trials):
            break
        gains, errors = climber.gains(point, trials)
        clear, gap = gains > errors, max(float((gains + errors).max()), 0.0)
        if not clear.any():
            level += 1
            if level == len(STRIDES) or _is_corner(own, point):
                break
            continue
        best = trials[np.where(clear, gains, -np.inf).argmax()]
        leap = own.leap(point, near, gains[: len(near)], clear[: len(near)])
        worth_trying = len(_distinct(leap[None], point, best))
        point = leap if worth_trying and climber.gains(best, leap[None])[0][0] > 0 else best
    return _Found(point, gap)


def _distinct(points: Array, *known: Array) -> Array:
    points = np.unique(points, axis=0)
    return points[~(points[:, None] == np.array(known)).all(2).any(1)]


def _is_corner(own: Slice, point: Array) -> bool:
    at_ends = (point == own.domain.low) | (point == own.domain.high)
    return not len(own.directions) and bool(at_ends[own.loose].all())


def _influence(own: Slice, bounds: dict[str, Anchor], gaps: dict[str, float], gauges: Mapping[str, Gauge]) -> Influence:
    answers = {goal: gauge.anchor for goal, gauge in gauges.items()}
    name, width, searched = own.domain.space.names[own.place], _extent(answers), np.inf not in gaps.values()
    sampling = float(np.linalg.norm([(anchor.high - anchor.low) / 2 for anchor in bounds.values()]))
    # A slice's bound is no further out than the whole set's.
    gaps = {
        goal: float(np.clip(SIGNS[goal] * (answers[goal].value - bounds[goal].value), 0, gaps[goal])) for goal in gaps
    }
    if "lower" in bounds:
        bounds["lower"] = replace(bounds["lower"], low=bounds["lower"].low - gaps["lower"])
    if "upper" in bounds:
        bounds["upper"] = replace(bounds["upper"], high=bounds["upper"].high + gaps["upper"])
    if len(answers) < 2 or answers["upper"].low <= answers["lower"].high:
        return Influence(name, own.at, bounds, None, 0.0, searched)
    if not own.dimension and not gauges["upper"].two_sided:  # one point is left, so there is one value
        surest = min(bounds.values(), key=lambda anchor: anchor.high - anchor.low)
        return Influence(name, own.at, dict.fromkeys(bounds, surest), 1.0, 0.0, searched)
    narrowing, gap = float(np.clip(1 - _extent(bounds) / width, 0, 1)), sum(gaps.values())
    at_most = gap > max(sampling, NOTICEABLE * width)
    return Influence(name, own.at, bounds, narrowing, min((sampling + gap) / width, 1.0), searched, at_most)
