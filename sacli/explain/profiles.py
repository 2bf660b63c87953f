"""The value along each parameter, through an answer."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from sacli.certify.tiles import Tiling
from sacli.explain.domain import Domain
from sacli.explain.gauge import Gauge, Readings
from sacli.explain.pinned import Pinned
from sacli.planning.groups import Profile

POINTS = {(True, True): 33, (True, False): 13, (False, True): 9, (False, False): 5}  # by cheap draws, few parameters
EXACT_POINTS = 201  # where each is a sum, whose jumps are real
REFINEMENTS = {True: 6, False: 2}  # by cheap draws
LEAST_DRAWS, MOST_DRAWS = 256, 16_384  # at a point
BEND, CLEAR = 0.08, 4.0  # a bend is this share of the curve's height, and so many standard errors
STRETCHES = 12  # of all the ranges together, in each of which a peak and a trough are sought
WORK_SHARE = 8  # times less work than the bounds with a parameter known may take
MOST_BENDS = 4  # that one round refines
HARDLY, TOGETHER = 0.03, 0.06  # of the scale: the most that a parameter which hardly matters does, and all such at once
SAME = 1e-9  # of the range: a point this near the answer is the answer
HALVINGS = 9  # of the range, for the narrowest window
CHANCE_MOVE = 0.8  # of the way from a probability to 0 or 1: a window is wide enough once the value moves this far
SPREAD_MOVE = 0.5  # likewise for any other value, in standard deviations of one draw's term


@dataclass(frozen=True)
class Resolution:
    points: int  # evenly spaced
    refinements: int  # rounds in which more are added where the curve bends
    draws: int  # at each point
    aimed: bool  # whether draws are aimed at the curve's ends before they prove thin

    @classmethod
    def of(cls, draws: int, few: bool, cheap: bool) -> "Resolution":
        """For a curve on about so many draws, with `few` parameters or many, of a `cheap` model or of other code."""
        points = POINTS[cheap, few]
        return cls(points, REFINEMENTS[cheap], int(np.clip(draws / points, LEAST_DRAWS, MOST_DRAWS)), few)


def profile(
    gauge: Gauge, domain: Domain, goal: str, place: int, resolution: Resolution, local: bool, marks: Array
) -> Profile:
    """A `local` one keeps to where the value changes. It also passes through the points `marks`."""
    size, theta = resolution.draws, gauge.anchor.theta
    low, high = _window(gauge, domain, place, size // 4) if local else (domain.low[place], domain.high[place])
    points = domain.line(theta, place, low, high, resolution.points)
    if gauge.outcomes(points.min(0), points.max(0)):
        points = domain.line(theta, place, low, high, EXACT_POINTS)
    points = np.unique(np.concatenate([points, marks]), axis=0) if len(marks) else points
    more = points[np.abs(points[:, place] - theta[place]) > SAME * domain.width[place]]
    points = theta[None]
    for _ in range(1 + resolution.refinements):
        points = np.concatenate([points, more])
        points = points[np.argsort(points[:, place], kind="stable")]
        answer = int((points == theta).all(1).argmax())
        readings = gauge.read(points, size, points[[0, -1]] if resolution.aimed or gauge.is_outgrown(goal) else ())
        if not len(more := _beside_bends(domain, points, place, readings)):
            break
    found = readings.tied_to(answer, gauge.anchor)
    found = found.clip(0, 1) if gauge.is_chance else found
    reach = float((np.abs(readings.values - readings.values[answer]) + readings.half_widths(answer)).max())
    if (readings.terms == readings.terms[answer]).all() and readings.terms.any() and not np.ptp(readings.values):
        reach = 0.0  # not one draw changed
    spans = np.ptp(points[:, place]) >= domain.width[place] / 2 and not local
    name, (value, lows, highs) = domain.space.names[place], found
    return Profile(goal, name, points[:, place], value, lows, highs, points, answer, reach, bool(spans))


def landmarks(gauge: Gauge, domain: Domain, scale: float) -> dict[int, Array]:
    """For a model's parameters that no constraint holds: the peaks and troughs that evenly spaced points would miss."""
    places = [place for place in domain.places if place not in domain.held]
    if not places or not scale:
        return {}
    tiling, theta = Tiling.of(domain.space), gauge.anchor.theta
    up = Pinned(gauge, tiling, 1.0, [], scale, WORK_SHARE * len(places))
    if not (turning := [place for place in places if up.turns(place)]):
        return {}
    both = up, Pinned(gauge, tiling, -1.0, [], scale, WORK_SHARE * len(places))
    stretches = max(STRETCHES // len(turning), 1)
    return {place: np.concatenate([own.landmarks(theta, place, stretches) for own in both]) for place in turning}


def _beside_bends(domain: Domain, points: Array, place: int, readings: Readings) -> Array:
    """New points on both sides of those that lie clearly off the chord between their neighbours."""
    at, values, terms = points[:, place], readings.values, readings.terms
    share = (at[1:-1] - at[:-2]) / (at[2:] - at[:-2])
    off = np.abs(values[1:-1] - (1 - share) * values[:-2] - share * values[2:])
    noise = (terms[1:-1] - (1 - share[:, None]) * terms[:-2] - share[:, None] * terms[2:]).std(1)
    off = np.where(off > np.maximum(BEND * np.ptp(values), CLEAR * noise / np.sqrt(terms.shape[1])), off, 0.0)
    bends = np.argsort(-off)[: min(np.count_nonzero(off), MOST_BENDS)]
    lefts = np.unique([bends, bends + 1])
    middles = (points[lefts] + points[lefts + 1]) / 2
    middles = np.where(domain.whole, middles.round(), middles)
    return middles[(at[lefts] < middles[:, place]) & (middles[:, place] < at[lefts + 1]) & domain.holds(middles)]


def with_flat_marked(
    curves: list[Profile], gauge: Gauge, domain: Domain, resolution: Resolution, is_event: bool
) -> list[Profile]:
    """Marks the parameters that hardly matter beside the strongest one and, for a probability, beside the value.

    Many small effects add up, and two parameters may each hide the other's. So they are also moved all at once.
    """
    theta, value = gauge.anchor.theta, gauge.anchor.value
    scale = max((float(np.ptp(curve.value)) for curve in curves), default=0.0)
    scale = min(scale, value, 1 - value) if is_event else scale
    for share in (HARDLY, HARDLY / 10, 0.0):
        flat = [curve for curve in curves if curve.whole_range and curve.reach <= share * scale]
        if len(flat) < 2 or _joint_reach(flat, gauge, domain, resolution.draws, theta) <= TOGETHER * scale:
            return [replace(curve, flat=any(curve is own for own in flat)) for curve in curves]
    return curves


def _joint_reach(curves: list[Profile], gauge: Gauge, domain: Domain, size: int, theta: Array) -> float:
    """The most that the value moves with each parameter at its curve's lowest point, its highest, or an end."""
    picks = (lambda own: own.value.argmin(), lambda own: own.value.argmax(), lambda own: 0, lambda own: -1)
    points = np.array([theta + sum(curve.points[pick(curve)] - theta for curve in curves) for pick in picks])
    points = np.concatenate([theta[None], points[domain.holds(points)]])
    readings = gauge.read(points, size, points if gauge.is_outgrown(curves[0].goal) else ())
    return float(np.abs(readings.values - readings.values[0]).max())


def _window(gauge: Gauge, domain: Domain, place: int, size: int) -> tuple[float, float]:
    """Grown from the answer outwards, since a simulator may be slow or undefined far from it."""
    theta, value = gauge.anchor.theta, gauge.anchor.value
    least = 4.0 if domain.whole[place] else 0.0
    for half in np.unique(np.maximum(domain.width[place] * 2.0 ** -np.arange(HALVINGS + 1), least)):
        low, high = max(theta[place] - half, domain.low[place]), min(theta[place] + half, domain.high[place])
        readings = gauge.read(np.concatenate([theta[None], domain.line(theta, place, low, high, 2)]), size)
        moves = np.abs(readings.values - readings.values[0])
        chance = readings.grains[0] > 0 and 0 < value < 1
        enough = CHANCE_MOVE * min(value, 1 - value) if chance else SPREAD_MOVE * readings.terms[0].std()
        if (moves - readings.half_widths(0)).max() > enough > 0:
            break
    return low, high
