"""The value along each parameter, through an answer."""

import numpy as np

from sacli.explain.domain import Domain
from sacli.explain.gauge import Gauge
from sacli.planning.groups import Profile

SAME = 1e-9  # of the range: a point this near the answer is the answer
HALVINGS = 9  # of the range, for the narrowest window
CHANCE_MOVE = 0.8  # of the way from a probability to 0 or 1: a window is wide enough once the value moves this far
SPREAD_MOVE = 0.5  # likewise for any other value, in standard deviations of one draw's term


def profile(
    gauge: Gauge, domain: Domain, goal: str, place: int, shape: tuple[int, int], local: bool, aimed: bool
) -> Profile:
    """`shape` is the points, and the draws at each. A `local` one keeps to where the value changes."""
    (count, size), theta = shape, gauge.anchor.theta
    low, high = _window(gauge, domain, place, size // 4) if local else (domain.low[place], domain.high[place])
    points = domain.line(theta, place, low, high, count)
    points = np.concatenate([points[np.abs(points[:, place] - theta[place]) > SAME * domain.width[place]], theta[None]])
    order = np.argsort(points[:, place], kind="stable")
    points, answer = points[order], int(order.argmax())
    readings = gauge.read(points, size, points[[0, -1]] if aimed else ())
    found = readings.tied_to(answer, gauge.anchor)
    found = found.clip(0, 1) if gauge.is_chance else found
    reach = float((np.abs(readings.values - readings.values[answer]) + readings.half_widths(answer)).max())
    if (readings.terms == readings.terms[answer]).all() and readings.terms.any() and not np.ptp(readings.values):
        reach = 0.0  # not one draw changed
    spans = np.ptp(points[:, place]) >= domain.width[place] / 2 and not local
    name, (value, lows, highs) = domain.space.names[place], found
    return Profile(goal, name, points[:, place], value, lows, highs, points, answer, reach, bool(spans))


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
