"""A bound on a quantile or a tail mean, by any method that can bound a mean.

The point with the highest quantile is the one likeliest to exceed that quantile. So each round places the level at
the best point so far, and searches for the point with most past it. The level soon settles.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.cuts import Cut
from sacli.core.oracle import Oracle
from sacli.measure.figures import RiskMeasure
from sacli.measure.sample import Sample
from sacli.search.optimum.rare_events import OUT_OF_REACH

Search = Callable[[Oracle], Answer]
ROUNDS = 3  # before the last
PLACING, ROUND, WARMING = 0.06, 0.14, 0.06  # shares of the budget
SMALLEST_BUDGETS = 17  # of the method's own, so that the smallest share is one
BROAD_TAIL = 0.3
SETTLED = 1.3  # a ratio between the tail and the chance past the last level, within which the best point is the same


def least_budget(oracle: Oracle) -> int:
    """To place a level, whatever the method needs."""
    return ceil(max(oracle.simulator.chains, 2) / PLACING)


def find_past(oracle: Oracle, search: Search, cut: Cut | None, sign: float, start: Array, budget: int) -> Answer:
    """A method plans by the cap and the ledger of its oracle, so each search gets its own."""
    own = (oracle if cut is None else oracle.cutting(cut)).asking(replace(oracle.space, start=start[None]), sign, 0.0)
    with own.apart(min(budget, oracle.remaining)) as fresh:
        answer = search(fresh)
    answer.point = oracle.space.inside(answer.point)
    return answer


def bound(oracle: Oracle, search: Search, figure: RiskMeasure) -> Answer:
    budget, sign, point = oracle.remaining, oracle.sign * figure.sign, oracle.space.start[0]
    more = sign < 0

    def place(at: Array) -> Sample:
        return figure.sample(oracle, at, int(PLACING * budget), checked=False)

    if oracle.simulator.driven is None:  # plain draws see nothing of a tail that is far better than the start's
        point = find_past(oracle, search, None, oracle.sign, point, int(WARMING * budget)).point
        broad = Cut(place(point).level_with(max(BROAD_TAIL, figure.tail)), figure.sign, excess=True)
        point = find_past(oracle, search, broad, sign, point, int(WARMING * budget)).point
    sample = place(point)
    for _ in range(ROUNDS):
        cut = figure.cut(sample.level_with(figure.tail), more)
        found = find_past(oracle, search, cut, sign, point, int(ROUND * budget)).point
        there = place(found)
        gain = sign * (figure.read(sample)[0] - figure.read(there)[0])
        near = there.level_with(figure.tail * SETTLED) <= cut.level <= there.level_with(figure.tail / SETTLED)
        if gain > 0:
            point, sample = found, there
        if gain <= 0 or near or oracle.remaining < 2 * (ROUND + PLACING) * budget:
            break
    cut = figure.cut(sample.level_with(figure.tail), more)
    answer = find_past(oracle, search, cut, sign, point, oracle.remaining - int(PLACING * budget))
    if _is_surely_better(figure, sample, place(answer.point), more):
        answer.point = point
    if sample.has_atom_at(cut.level):  # it may be the very end of the quantity's range
        answer.warnings = [text for text in answer.warnings if text != OUT_OF_REACH]
    return replace(answer, cut=cut, columns={k: v for k, v in answer.columns.items() if k != "in_sample_value"})


def _is_surely_better(figure: RiskMeasure, held: Sample, challenger: Sample, more: bool) -> bool:
    """At the end of the quantity's range nothing lies past the level, so a search there may end anywhere."""
    limits = np.array([figure.read(held)[1:], figure.read(challenger)[1:]])
    (at_least, _), (worst, best) = np.sort(limits if more else -limits)
    return bool(at_least >= best and at_least > worst)


def root(oracle: Oracle, search: Search, figure: RiskMeasure) -> Answer:
    """A quantile is at its target where the chance past the target is the tail's."""
    cut = figure.cut(figure.sign * float(oracle.target), more=True)
    with oracle.cutting(cut).asking(oracle.space, 1.0, figure.tail).apart(oracle.remaining) as fresh:
        return replace(search(fresh), cut=cut, miss_error=None)
