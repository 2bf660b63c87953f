"""The lower and upper distribution functions of one replication, from their edges' points to its result row."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Outcome
from sacli.core.cuts import Cut
from sacli.core.oracle import Oracle
from sacli.measure.figures import GROWTH
from sacli.measure.keep import MOST_KEPT, keep
from sacli.measure.sample import Sample
from sacli.search.band import Edge, edge, fixed_edge
from sacli.search.levels import Search
from sacli.solving.measuring import missed_tolerance

COLUMNS = ("x", "lower", "lower_low", "lower_high", "upper", "upper_low", "upper_high")
BAND = "band"  # the goal of its row, and the name of its exhibit
LEVELS = 101  # evenly spaced, and as many again at equal chances
ENDS = 0.001  # the chance beyond each end of the band
POINTS, DRAWS_FOR_POINT = (4, 16), 5000  # the fewest and the most on an edge, and the draws that pay for one
FEWEST_POINTS = 2 * POINTS[0]  # that any budget must be able to measure
SAG = 1 / 3  # of a point's lead over its neighbours; one half-way between them would gain a quarter, on a parabola
ROUGH = 0.02  # a search's shortfall, in probability, that is worth a warning
STALLED = 0.9  # of the last half-width: with a wider one after more draws, the search is what limits it
MOST_WHOLE = 400  # distinct values of a quantity that gets a row for each


def band(searching: Oracle, measuring: Oracle, search: Search | None, tolerance: float | None, row: int) -> Outcome:
    """Its value is the band's greatest height. With no `search`, the start is the only point."""
    edges, most = [], int(np.clip(measuring.remaining // (2 * DRAWS_FOR_POINT), *POINTS))
    for number, goal in enumerate(("upper", "lower")):
        own = searching.for_goal(goal).allowing(searching.remaining // (2 - number))
        edges.append(fixed_edge(own) if search is None else edge(own, search, goal == "upper", most))
    x = _levels(edges)
    lower, upper = _measured(measuring, edges, x, tolerance)
    outcome = Outcome(row, np.full(len(searching.space.names), np.nan), stop="budget" if search else "no search")
    outcome.value, outcome.low, outcome.high = (
        max(float((upper[top] - lower[bottom]).max()), 0.0) for top, bottom in ((0, 0), (1, 2), (2, 1))
    )
    outcome.simulations, outcome.evaluations = int(searching.spent[0]), int(measuring.spent[0])
    outcome.warnings = list(dict.fromkeys(text for one in edges for text in one.warnings))
    if (shortfall := max(float(one.shortfalls.max()) for one in edges)) > ROUGH:
        outcome.warnings.append(
            f"the band may be up to {min(shortfall, 1):.2g} wider than shown: raise budget.simulations"
        )
    if tolerance is not None and (half := _half_width(lower, upper)) > tolerance:
        outcome.warnings.append(missed_tolerance(half, tolerance))
    elif tolerance is not None and search:
        outcome.stop = "tolerance"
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


def _measured(oracle: Oracle, edges: list[Edge], x: Array, tolerance: float | None) -> tuple[Array, Array]:
    """Both curves. With a tolerance, on ever more draws while they help, since a search's error stays."""
    points, before = sum(len(one.points) for one in edges), np.inf
    size = MOST_KEPT if tolerance is None else DRAWS_FOR_POINT
    while True:
        size, seed = min(size, oracle.remaining // points), int(oracle.rng.integers(2**63))
        lower = _curve(oracle.for_goal("upper"), edges[0], x, size, seed, lowest=True)
        upper = _curve(oracle.for_goal("lower"), edges[1], x, size, seed, lowest=False)
        half, can_grow = _half_width(lower, upper), size < min(oracle.remaining // points, MOST_KEPT)
        if tolerance is None or half <= tolerance or half > STALLED * before or not can_grow:
            return np.minimum(lower, upper), np.maximum(lower, upper)
        size, before = size * GROWTH, half


def _half_width(*curves: Array) -> float:
    return max(float((high - low).max()) for _, low, high in curves) / 2


def _curve(oracle: Oracle, own: Edge, x: Array, size: int, seed: int, lowest: bool) -> Array:
    """(3, levels): the edge and its limits, all rising. Every point has the same random numbers."""
    samples = (keep(oracle.replaying(seed), point, size, Cut(0.0), 0.5) for point in own.points)
    curves = np.array([_below(sample, x, oracle.simulator.blur(), lowest) for sample in samples])
    value, low, high = curves.min(0) if lowest else curves.max(0)
    shortfall = np.interp(x, own.levels, own.shortfalls) + _sag(-curves[:, 0] if lowest else curves[:, 0], own.sliding)
    low, high = (low - shortfall, high) if lowest else (low, high + shortfall)
    return np.clip([value, np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)], 0, 1)


def _below(sample: Sample, x: Array, blur: float, lowest: bool) -> tuple[Array, Array, Array]:
    """Where draws may fall short of their worst values, the outer limit is read that much further along."""
    value, low, high = sample.below(x)
    if not blur:
        return value, low, high
    return (value, sample.below(x - blur)[1], high) if lowest else (value, low, sample.below(x + blur)[2])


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
