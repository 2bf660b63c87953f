"""A value with many small jumps, such as the coverage of a confidence interval for a count.

A smooth model averages the jumps away, and the lowest value lies at the very edge of one. So this search uses no
model: it selects among points spread finely, and then among finer ones around the best of those.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.points import cover_points
from sacli.search.estimators import SampleMean
from sacli.search.optimum.pilot import Noise
from sacli.search.selection import select

NOTE = "a fine scan of the range, since the value jumps"
MOST_DIMENSIONS = 3  # in more, no scan is fine enough

# The test for jumps.
TEST, LOOKS, CELLS = 0.1, 40, 16  # the most of the budget and of points that it takes, and its first cells
FEWEST_DRAWS, MOST_DRAWS = 50, 400  # at each point
KEPT = 0.95  # of a cell's changes, by the half that holds its jump
SURE = 9  # bits of evidence, at which fresh draws are asked to confirm a jump
ONE_WAY, MOST_REFUTED = 0.7, 2  # of the fresh changes; and the cells that may fail to show that

# The scans.
DRAWS_A_POINT, FEWEST_POINTS, MOST_POINTS = 170, 8, 1000  # over the whole range of one parameter
DRAWS_A_POINT_NEARBY, POINTS_AN_AXIS, FEWEST_NEARBY = 1500, 36, 4  # around a model's answer
REACH, AT_FACE = 0.12, 0.02  # of the window: that scan's reach, and how near a face must be to hold the answer
CAUTION = 2  # standard errors by which a point must beat a model's answer
COARSE = 0.8  # of the budget, for the first of a scan's two selections
FINALISTS = 8  # of that selection. The others had too few draws to bound their gaps usefully
UNSEEN, BETWEEN = 0.15, 0.5  # what a finer scan would gain: of this one's gain, and of its lead on the runner-up


def are_present(oracle: Oracle, noise: Noise) -> bool:
    space = oracle.space
    if space.dimension > MOST_DIMENSIONS:
        return False
    untestable = space.integer.any() or space.is_open or space.hints.good_start or oracle.simulator.chains
    return space.hints.discontinuous or (noise.discrete and not untestable and _has_jumps(oracle))


class _Cell(NamedTuple):
    left: float
    right: float
    changes: float  # the net change of the draws across it, in units of one draw's usual step
    evidence: float = 0.0  # for a jump in it, in bits

    def within(self, parent: "_Cell") -> "_Cell":
        kept = min(self.changes, parent.changes)
        odds = kept * np.log2(2 * KEPT) + (parent.changes - kept) * np.log2(2 - 2 * KEPT) - 1
        return self._replace(evidence=max(parent.evidence + odds, 0.0))


def _has_jumps(oracle: Oracle) -> bool:
    """Whether the value itself jumps along a diagonal of the box, and not only each draw.

    Where the value is continuous, each draw changes at a place of its own, so halving a cell parts its changes.
    At a jump they stay together. The most promising cell is halved first. Changes count by their size, so a smooth
    term that moves every draw a little is halved with the cell too.
    """
    size = min(int(TEST * oracle.remaining) // LOOKS, MOST_DRAWS)
    if size < FEWEST_DRAWS:
        return False
    seed, (low, high) = int(oracle.rng.integers(2**63)), (end[0] for end in oracle.space.window)
    start = np.where(oracle.rng.random(len(low)) < 0.5, low, high)

    def points(*places: float) -> Array:
        return oracle.space.snap(start + np.outer(places, low + high - 2 * start))[None]

    @cache
    def draws(place: float) -> Array:
        return np.asarray(oracle.replaying(seed).draw(points(place), size)[0, 0])

    edges = np.linspace(0, 1, CELLS + 1)
    steps = np.abs(np.diff([draws(place) for place in edges], axis=0))
    if not steps.any():
        return False
    unit = np.average(steps, weights=steps)  # 1 for draws of 0 or 1

    def cell(left: float, right: float) -> _Cell:
        return _Cell(left, right, float(abs((draws(right) - draws(left)).sum()) / unit))

    cells, refuted = [cell(*ends) for ends in pairwise(edges)], 0
    for _ in range(LOOKS - CELLS - 1):
        cells.remove(best := max(cells, key=lambda each: each.changes + each.evidence / 2))
        if best.changes < 2 or refuted == MOST_REFUTED:
            break
        if best.evidence > SURE:  # a generator that falls out of step changes many draws too, but not fresh ones
            fresh = np.diff(oracle.draw(points(best.left, best.right), 2 * size, common=True)[0], axis=0) / unit
            if abs(fresh.sum()) >= max(2, best.changes / 3, ONE_WAY * np.abs(fresh).sum()):
                return True
            refuted += 1
        else:
            middle = (best.left + best.right) / 2
            cells += [cell(best.left, middle).within(best), cell(middle, best.right).within(best)]
    return False


def scan_window(oracle: Oracle) -> Answer:
    """For one parameter."""
    low, high = (end[0] for end in oracle.space.window)
    count = int(np.clip(oracle.remaining // DRAWS_A_POINT, FEWEST_POINTS, MOST_POINTS))
    points = oracle.space.snap(np.linspace(low, high, count))
    point, gap = _scan(oracle, points, (high - low) / count, hubs=2, finer=4)
    return Answer(point, note=NOTE, search_error=gap)


def scan_around(oracle: Oracle, answer: Answer) -> Answer:
    """Near a smooth model's answer."""
    space = oracle.space
    below, above = answer.point - space.low[0], space.high[0] - answer.point
    inside = np.minimum(below, above) > AT_FACE * space.width[0]  # the value worsens away from a face that holds it
    count = min(POINTS_AN_AXIS * int(inside.sum()), oracle.remaining // DRAWS_A_POINT_NEARBY)
    if count < FEWEST_NEARBY:
        return answer
    centre = np.where(inside, answer.point, np.where(below < above, space.low[0], space.high[0]))
    reach = REACH * space.width[0] * inside
    points = np.vstack([centre, _around(oracle, centre, reach, count)])
    point, gap = _scan(oracle, points, 3 * reach / count ** (1 / inside.sum()), 1, count // 3, CAUTION)
    return replace(answer, point=point, stop="budget", search_error=max(answer.search_error or 0.0, gap))


def _scan(
    oracle: Oracle, points: Array, spacing: Array, hubs: int, finer: int, caution: float = 0.0
) -> tuple[Array, float]:
    """The winner and its gap. Each of the best few points, the `hubs`, gets `finer` more within `spacing`."""
    estimate = SampleMean(oracle)
    coarse = select(estimate, points, int(COARSE * oracle.remaining), caution)
    best = points[coarse.ranking[:hubs]]
    fine_points = np.vstack([best, *(_around(oracle, hub, spacing, finer) for hub in best)])
    fine = select(estimate, fine_points, oracle.remaining, caution)
    elsewhere = coarse.gaps[coarse.ranking[hubs:FINALISTS]].max(initial=0) - fine.rises[0]
    gain = fine.rises[0] + (coarse.rises[0] if caution else 0)
    lead = fine.rises[fine.rises > 0].min(initial=fine.rises.max())
    return fine.winner, float(max(fine.gap, elsewhere) + UNSEEN * max(gain, 0) + BETWEEN * lead)


def _around(oracle: Oracle, centre: Array, reach: Array, count: int) -> Array:
    offsets = np.zeros((count, len(centre)))
    offsets[:, reach > 0] = 2 * cover_points(count, int(np.count_nonzero(reach)), oracle.rng) - 1
    return oracle.space.snap(centre + reach * offsets)
