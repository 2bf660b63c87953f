"""The lower and upper distribution functions of one replication, from their edges' points to its result row."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Outcome
from sacli.core.cuts import Cut
from sacli.core.oracle import Oracle
from sacli.measure.keep import keep
from sacli.search.band import Edge, edge, fixed_edge
from sacli.search.levels import Search

COLUMNS = ("x", "lower", "lower_low", "lower_high", "upper", "upper_low", "upper_high")
BAND = "band"  # the goal of its row, and the name of its exhibit
LEVELS = 101  # evenly spaced, and as many again at equal chances
ENDS = 0.001  # the chance beyond each end of the band
POINTS, DRAWS_FOR_POINT = (4, 16), 5000  # the fewest and the most on an edge, and the draws that pay for one
SAG = 1 / 3  # of a point's lead over its neighbours; one half-way between them would gain a quarter, on a parabola
ROUGH = 0.02  # a search's shortfall, in probability, that is worth a warning
MOST_WHOLE = 400  # distinct values of a quantity that gets a row for each


def band(searching: Oracle, measuring: Oracle, search: Search | None, row: int) -> Outcome:
    """Its value is the band's greatest height. With no `search`, the start is the only point."""
    edges, most = [], int(np.clip(measuring.remaining // (2 * DRAWS_FOR_POINT), *POINTS))
    for number, goal in enumerate(("upper", "lower")):
        own = searching.for_goal(goal).allowing(searching.remaining // (2 - number))
        edges.append(fixed_edge(own) if search is None else edge(own, search, goal == "upper", most))
    x, each = _levels(edges), measuring.remaining // sum(len(one.points) for one in edges)
    seed = int(measuring.rng.integers(2**63))
    lower = _curve(measuring.for_goal("upper"), edges[0], x, each, seed, lowest=True)
    upper = _curve(measuring.for_goal("lower"), edges[1], x, each, seed, lowest=False)
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    outcome = Outcome(row, np.full(len(searching.space.names), np.nan), stop="budget" if search else "no search")
    outcome.value, outcome.low, outcome.high = (
        max(float((upper[top] - lower[bottom]).max()), 0.0) for top, bottom in ((0, 0), (1, 2), (2, 1))
    )
    outcome.simulations, outcome.evaluations = int(searching.spent[0]), int(measuring.spent[0])
    outcome.warnings = list(dict.fromkeys(text for one in edges for text in one.warnings))
    if (shortfall := max(float(one.shortfalls.max()) for one in edges)) > ROUGH:
        outcome.warnings.append(f"the band may be up to {shortfall:.2g} wider than shown: raise budget.simulations")
    outcome.exhibits[BAND] = np.column_stack([x, *lower, *upper])
    return outcome


def _levels(edges: list[Edge]) -> Array:
    draws = np.concatenate([one.draws.ravel() for one in edges])
    if len(values := np.unique(draws)) <= min(MOST_WHOLE, len(draws) / 10):
        return values
    by_chance = np.quantile(draws, np.linspace(ENDS, 1 - ENDS, LEVELS), method="inverted_cdf")
    low = min(np.quantile(one.draws, ENDS, 1).min() for one in edges)
    high = max(np.quantile(one.draws, 1 - ENDS, 1).max() for one in edges)
    return np.unique(np.append(by_chance, np.linspace(low, high, LEVELS)))


def _curve(oracle: Oracle, own: Edge, x: Array, size: int, seed: int, lowest: bool) -> Array:
    """(3, levels): the edge and its limits, all rising. Every point has the same random numbers."""
    curves = np.array([keep(oracle.replaying(seed), point, size, Cut(0.0), 0.5).below(x) for point in own.points])
    value, low, high = curves.min(0) if lowest else curves.max(0)
    shortfall = np.interp(x, own.levels, own.shortfalls) + _sag(-curves[:, 0] if lowest else curves[:, 0], own.sliding)
    low, high = (low - shortfall, high) if lowest else (low, high + shortfall)
    return np.clip([value, np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)], 0, 1)


def _sag(heights: Array, sliding: Array) -> Array:
    """At each level, what an edge may lose by resting on a few points where its worst case slides."""
    if len(heights) == 1:
        return np.zeros(heights.shape[1])
    order, columns = np.argsort(-heights, 0), np.arange(heights.shape[1])
    leads = np.zeros(len(heights))
    np.maximum.at(leads, order[0], heights[order[0], columns] - heights[order[1], columns])
    # The lead of the last point on a path only grows, and says nothing of the spacing.
    leads = np.where(sliding, np.minimum(leads, np.sort(leads)[-2]), 0.0)
    return SAG * leads[order[:3]].max(0)
