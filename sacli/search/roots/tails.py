"""The parameter at which a rare event has a given probability.

Glances at log M across the box bracket the target, and more glances narrow the bracket. Newton steps on log M, kept
inside it, then place the root, with a proposal that particles have checked.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.search.roots.locate import Place
from sacli.search.roots.report import Evidence, conclude
from sacli.search.tail_gauge import LogTilted

NOTE = "bracketing, then Newton steps on log M by importance sampling"
LEAST_BUDGET = 30_000
RARE = 0.002  # a target above this is met by plain draws
GRID, NARROWINGS, GLANCES = 9, 3, 0.05  # points in a row of glances, further rows, and each row's share of the budget
MOST_WIDENINGS = 6  # of the grid along an open end
RISE = 0.3  # of log M, from the point to a probe
ARRIVED = 0.1  # a miss in log M from which one more step is as good as exact
STUDENT = 1.18  # the errors rest on eight groups, so they are scaled up to Student's quantile


def suits(oracle: Oracle) -> bool:
    space, small = oracle.space, np.ndim(oracle.target) == 0 and 0 < oracle.target <= RARE
    single = space.dimension == 1 and not space.integer[0]
    return bool(oracle.simulator.tiltable is not None and small and single and oracle.remaining >= LEAST_BUDGET)


def search(oracle: Oracle) -> Answer | None:
    """None if the event cannot be reached, or does not move with the parameter."""
    gauge, budget = LogTilted(oracle), oracle.remaining
    gauge.aim(oracle.space.start[0])
    place = _locate(oracle, gauge, int(GLANCES * budget))
    point, radius = place.point, place.radii
    if gauge.aim(point, checked=True) is None:
        return None
    evidence, last = None, False
    while not last:
        arrived = evidence is not None and abs(evidence.residual[0]) < ARRIVED
        last = arrived or oracle.remaining < budget // 4
        probes = oracle.space.snap(point + np.outer([0, 1, -1], radius))
        levels = gauge(probes, (oracle.remaining if last else budget // 40) // 3)
        (miss,), (noise,) = mean_and_error(levels[:1] - np.log(oracle.target))
        (slope,), (error,) = mean_and_error((levels[1:2] - levels[2:]) / (probes[1] - probes[2]))
        if not slope:
            return None
        matrices = np.array([[(STUDENT * noise) ** 2]]), np.array([[slope]])
        evidence = Evidence(point, np.array([miss]), *matrices, abs(error / slope), radius)
        point = oracle.space.snap(point[None] - np.clip(miss / slope, -4 * radius, 4 * radius))[0]
        if abs(miss) > 1 and not last:
            gauge.aim(point)
        radius = np.clip(RISE / abs(slope), radius / 8, radius * 2)
    assert evidence is not None
    return conclude(oracle, evidence, Answer(point, note=NOTE), place)


def _locate(oracle: Oracle, gauge: LogTilted, budget: int) -> Place:
    def misses(xs: Array) -> Array:
        return gauge.glance(xs[:, None], budget * len(xs) // GRID) - np.log(oracle.target)

    low, high = (end[0, 0] for end in oracle.space.window)
    xs = np.linspace(low, high, GRID)
    gaps = misses(xs)
    for _ in range(MOST_WIDENINGS):
        further = np.setdiff1d(oracle.space.snap(np.array([[xs[0] - 3 * np.ptp(xs)], [xs[-1] + 3 * np.ptp(xs)]])), xs)
        if len(_crossings(gaps)) or not len(further):
            break
        order = np.argsort(np.append(xs, further))
        xs, gaps = np.append(xs, further)[order], np.append(gaps, misses(further))[order]
    if not len(_crossings(gaps)):
        return Place(xs[np.abs(gaps).argmin(), None], np.array([(high - low) / 16]), float(np.sign(gaps[-1] - gaps[0])))
    bracketed = bool(gaps.min() < -1 and gaps.max() > 1)  # far beyond a glance's error
    for narrowing in range(NARROWINGS + 1):
        left = max(_crossings(gaps), key=lambda at: abs(gaps[at + 1] - gaps[at]))
        (below, above), (first, last) = xs[left : left + 2], gaps[left : left + 2]
        if abs(last - first) < 2 or narrowing == NARROWINGS:
            break
        xs = np.linspace(below, above, GRID)
        gaps = np.concatenate([[first], misses(xs[1:-1]), [last]])
    point = below + (above - below) * first / (first - last)
    return Place(np.array([point]), np.array([(above - below) / 4]), float(np.sign(last - first)), bracketed)


def _crossings(gaps: Array) -> Array:
    return np.flatnonzero((gaps[:-1] > 0) != (gaps[1:] > 0))
