"""One edge of the band of distribution functions: the points that, between them, are the worst at every level.

A few levels get a search each. Points between their answers, and a cover of the box, stand in for the levels between.
All are judged on the same random numbers.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np
from numpy import ndarray as Array

from sacli.core.cuts import Cut
from sacli.core.oracle import Oracle
from sacli.numerics.points import far_apart
from sacli.search.levels import Search, find_past
from sacli.search.optimum.rare_events import OUT_OF_REACH
from sacli.search.optimum.survey import spread_points

CHANCES = (0.5, 0.15, 0.85, 0.01, 0.99)  # of the edge, at the levels that are searched, in order
SEARCH, PLACING = 0.15, 0.002  # shares of the budget: for each level, and for each point's first draws
SMALLEST_BUDGETS = 7  # of the method's own, so that a level's share is one
COVER, BETWEEN = 12, np.array([-0.4, -0.2, 0.2, 0.4, 0.6, 0.8, 1.2, 1.4])
SLIGHT = 5e-4  # a point that moves the edge by less than this anywhere is not worth its draws
CONTENDER = 0.01  # one that comes this close may yet be on the edge, since so few draws cannot tell
SAME = 0.01  # of the box
FEWEST_DRAWS, MOST_DRAWS = 8, 200_000  # at a point, to see where its edge lies


@dataclass(frozen=True)
class Edge:
    points: Array
    sliding: Array  # which of them are no corners, so that their neighbours may be worse
    draws: Array  # (points, n), in order, which show where the edge lies
    levels: Array
    shortfalls: Array  # how far beyond those points' the true edge may lie, at each of the levels
    warnings: list[str]


def least_budget(oracle: Oracle) -> int:
    """For an edge's own draws, whatever the method needs: at the cover and the answers twice, and between them."""
    points = 2 * (COVER + len(CHANCES)) + len(BETWEEN) * (len(CHANCES) - 1)
    return ceil(points * max(FEWEST_DRAWS, oracle.simulator.chains) / (1 - SEARCH * len(CHANCES)))


def fixed_edge(oracle: Oracle) -> Edge:
    """Where there is nothing to search."""
    point = oracle.space.start
    draws = _draws(oracle, point, max(2, int(SEARCH * oracle.remaining)), int(oracle.rng.integers(2**63)))
    return Edge(point, np.zeros(1, bool), draws, np.zeros(1), np.zeros(1), [])


def edge(oracle: Oracle, search: Search, highest: bool, most: int) -> Edge:
    """With `highest`, that of the highest values, which is the lower distribution function. It has `most` points."""
    budget, seed, side = oracle.remaining, int(oracle.rng.integers(2**63)), 1.0 if highest else -1.0
    size = max(int(PLACING * budget), FEWEST_DRAWS)
    points = np.array([oracle.space.inside(point) for point in spread_points(oracle, COVER, corner_share=0.7)])
    draws, searched = _draws(oracle, points, size, seed), []
    for chance in CHANCES:
        levels = np.quantile(draws, chance, 1, method="inverted_cdf")
        best = int(np.argmax(side * levels))
        cut = Cut(float(levels[best]), inclusive=not highest)
        answer = find_past(oracle, search, cut, -side, points[best], int(SEARCH * budget))
        searched.append((cut.level, answer))
        points = np.vstack([points, answer.point])
        draws = np.vstack([draws, _draws(oracle, answer.point[None], size, seed)])
    searched.sort(key=lambda pair: pair[0])
    found = np.array([answer.point for _, answer in searched])
    leaders = points[np.unique(np.argmax(side * draws, 0))]
    between = [first + share * (second - first) for first, second in pairwise(found) for share in BETWEEN]
    tried = _distinct(oracle, np.concatenate([found, leaders]))
    points = _distinct(oracle, np.concatenate([tried, [oracle.space.inside(point) for point in between]]))
    draws = _draws(oracle, points, oracle.remaining // len(points), seed + 1)
    levels = np.unique(np.quantile(draws, np.linspace(0, 1, 201), method="inverted_cdf"))
    heights = -side * np.array([np.searchsorted(own, levels, "right") for own in draws]) / draws.shape[1]
    chosen = _chosen(heights, most)
    errors = np.interp(levels, [level for level, _ in searched], [a.search_error or 0.0 for _, a in searched])
    left_out = heights.max(0) - heights[chosen].max(0)
    # Draws were seen at every level, so nothing is out of reach but what lies past the quantity's range.
    warnings = list(dict.fromkeys(text for _, answer in searched for text in answer.warnings if text != OUT_OF_REACH))
    points = points[chosen]
    return Edge(points, ~_are_corners(oracle, points), draws[chosen], levels, errors + left_out, warnings)


def _draws(oracle: Oracle, points: Array, size: int, seed: int) -> Array:
    plain = oracle.asking(oracle.space, 1.0, 0.0)
    size = max(min(size, MOST_DRAWS) // (oracle.simulator.chains or 1), 1) * (oracle.simulator.chains or 1)
    return np.sort([plain.replaying(seed).draw(point[None, None], size, common=True)[0, 0] for point in points])


def _distinct(oracle: Oracle, points: Array) -> Array:
    return points[far_apart(points / oracle.space.width, SAME)]


def _are_corners(oracle: Oracle, points: Array) -> Array:
    space = oracle.space
    return ((points == space.low) | (points == space.high) | space.integer).all(1)


def _chosen(heights: Array, most: int) -> list[int]:
    """Rows that between them are about the highest in every column, the most useful first."""
    chosen = [int(heights.sum(1).argmax())]
    while len(chosen) < most:
        gains = np.maximum(heights - heights[chosen].max(0), 0)
        if gains.max() < SLIGHT:
            break
        chosen.append(int(gains.sum(1).argmax()))
    middle = np.ptp(heights, 0) > CONTENDER  # where all agree, all would seem to contend
    behind = (heights.max(0) - heights)[:, middle].min(1, initial=1.0)
    contenders = [int(row) for row in np.argsort(behind, kind="stable") if behind[row] < CONTENDER]
    return list(dict.fromkeys([*chosen, *contenders]))[:most]
