"""Multistart: local searches from several basins share a budget until one is left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.numerics.points import far_apart
from sacli.search.estimators import Estimator
from sacli.search.optimum.survey import Survey
from sacli.search.optimum.trust_region import TrustRegion
from sacli.search.selection import Estimate, Selection, compare

STAGES = 5
MOST_SEARCHES, MOST_NEAR_GOOD_START = 12, 3  # more would leave each too few rounds to show its basin's depth
ROUNDS_A_STAGE = 2.5  # that each trust region must be able to afford
SAME = 0.04  # of the box: searches this close are in one basin
SAME_AFTER_MOVING = 0.1  # likewise after two stages of a trust region, which noise keeps this far from the bottom
WARM_UP = 2  # stages before a search's level says much about its basin
COMPARING = 0.25  # of a stage during the warm-up
LATER = 2.5  # times that share afterwards, when the comparison matters more than the steps
STOPS = np.linspace(0, 1, 5)  # along the way from the leader to another search
SAGS = 2  # standard errors by which the objective must sag between two searches
STILL_MOVING = (
    "the search was still improving when the budget ran out, so the bound may lie further: raise budget.simulations"
)


class LocalSearch(Protocol):
    @property
    def method(self) -> str:
        """Its name, for the user."""

    @property
    def centre(self) -> Array: ...

    @property
    def gap(self) -> float:
        """An upper limit for the centre's optimality gap within its basin."""

    def advance(self, budget: int) -> None: ...


S = TypeVar("S", bound=LocalSearch)


@dataclass(frozen=True)
class Finish(Generic[S]):
    winner: S
    rivals: list[Array]  # where the others ended, the last to leave first
    gap: float = 0.0  # an upper limit for how much lower one of them was


def race(
    searches: list[S],
    judge: Callable[[Array, int], Selection],
    width: Array,
    stages: Sequence[int],
    comparing: float = COMPARING,
    between: Estimate | None = None,
    spared: int = 2,
) -> Finish[S]:
    """`stages` holds the budgets, and `judge` selects among the searches' centres on a part of each.

    A search leaves when it meets a better one or is clearly behind. So does the worse half, down to `spared`.
    Given an estimator for the ground `between` them, those in the leader's bowl leave before they meet it.
    """
    rivals: list[Array] = []
    gap = 0.0
    for number, stage in enumerate(stages):
        if len(searches) == 1:
            break
        warm = number >= WARM_UP
        share = comparing * (LATER if warm else 1)
        for search in searches:
            search.advance(int(stage * (1 - share)) // len(searches))
        centres = np.array([search.centre for search in searches])
        found = judge(centres, int(stage * share))
        same = (SAME_AFTER_MOVING if number and between else SAME) * np.sqrt(len(width))
        basins = found.ranking[far_apart(centres[found.ranking] / width, same)]
        if between is not None and len(basins) > 1:
            basins = basins[np.append(True, ~_share_a_bowl(between, centres[basins], int(stage * comparing)))]
        most = 1 if number == len(stages) - 1 else max(spared, (len(searches) + 1) // 2)
        alive = (basins[~found.beaten[basins]] if warm else basins)[:most]
        leaving = basins[~np.isin(basins, alive)]
        gap = max(gap, float(found.gaps[leaving].max(initial=0.0))) if warm else gap
        rivals, searches = [*centres[leaving], *rivals], [searches[index] for index in alive]
    return Finish(searches[0], rivals, gap)


def race_trust_regions(
    oracle: Oracle, estimate: Estimator, found: Survey, stage: int, judged_by: Estimate | None = None
) -> Finish[TrustRegion]:
    """From as many of the survey's seeds as stages of this budget allow."""
    space = oracle.space
    stage = min(stage, oracle.remaining // (STAGES + 2))  # the tests for a bowl, and the winner, need some too
    most = MOST_NEAR_GOOD_START if space.hints.good_start else MOST_SEARCHES
    searches = [TrustRegion(oracle, estimate, seed, found.typical) for seed in found.seeds[:most]]
    searches = searches[: max(1, int(stage / (ROUNDS_A_STAGE * searches[0].least)))]
    between = None if judged_by or space.integer.any() else estimate
    return race(searches, partial(compare, judged_by or estimate), space.width[0], [stage] * STAGES, between=between)


def _share_a_bowl(estimate: Estimate, points: Array, budget: int) -> Array:
    """For each point after the first, whether the objective is clearly convex all the way from the first to it."""
    ways = points[0] + (points[1:, None] - points[0]) * STOPS[:, None]
    ways = np.clip(ways, points.min(0), points.max(0))  # rounding must not carry an end out of the box
    size = budget // (len(ways) * len(STOPS))
    if size < 4:
        return np.zeros(len(ways), bool)
    levels = estimate(ways.reshape(-1, points.shape[1]), size).reshape(len(ways), len(STOPS), -1)
    bends = np.diff(levels, 2, axis=1)
    (bend, error), (sag, sag_error) = mean_and_error(bends, -1), mean_and_error(bends.sum(1), -1)
    return np.asarray((sag > SAGS * sag_error) & (bend > -error).all(1))
