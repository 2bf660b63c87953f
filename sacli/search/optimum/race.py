"""Several local searches share a budget until one is left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy import ndarray as Array

from sacli.numerics.moments import mean_and_error
from sacli.search.optimum.gauges import Gauge

SAME = 0.04  # of the box: searches this close are in one basin
WARM_UP = 2  # stages before a runner's level says much about its basin
BEHIND = 2.5  # standard errors, past which a runner has clearly lost
DOUBT = 1.5  # standard errors by which one that left may yet have been better
STOPS = np.linspace(0, 1, 5)  # along the way from the leader to another runner
SAGS = 2  # standard errors by which M must sag between two runners


class Runner(Protocol):
    centre: Array

    def advance(self, budget: int) -> None: ...


R = TypeVar("R", bound=Runner)
Judge = Callable[[Array, int], tuple[Array, Array]]
"""Levels at some points, and the errors of their differences from the best, given a budget."""


@dataclass(frozen=True)
class Finish(Generic[R]):
    winner: R
    rivals: list[Array]  # where the others ended, the last to drop out first
    doubt: float  # how much better one of them might have been


def judge_by(gauge: Gauge) -> Judge:
    def judge(points: Array, budget: int) -> tuple[Array, Array]:
        levels = gauge(points, max(2, budget // len(points)))
        return mean_and_error(levels - levels[levels.mean(1).argmin()])

    return judge


def share_a_bowl(gauge: Gauge, points: Array, budget: int) -> Array:
    """For each point after the first, whether M is clearly convex all the way from the first to it."""
    ways = points[0] + (points[1:, None] - points[0]) * STOPS[:, None]
    ways = np.clip(ways, points.min(0), points.max(0))  # rounding must not carry an end out of the box
    size = budget // (len(ways) * len(STOPS))
    if size < 4:
        return np.zeros(len(ways), bool)
    levels = gauge(ways.reshape(-1, points.shape[1]), size).reshape(len(ways), len(STOPS), -1)
    bends = np.diff(levels, 2, axis=1)
    (bend, error), (sag, sag_error) = mean_and_error(bends, -1), mean_and_error(bends.sum(1), -1)
    return (sag > SAGS * sag_error) & (bend > -error).all(1)


def race(
    runners: list[R], judge: Judge, width: Array, stages: Sequence[int], judging: float, ways: Gauge | None = None
) -> Finish[R]:
    """`stages` holds the budgets, of which the share `judging` goes to the comparison.

    A runner leaves when it meets a better one or is clearly behind; while there are many, so does the
    worse half. Two that stay level keep the race going, up to a limit. `ways` reads M between the runners,
    so that those in the leader's bowl leave before they meet it.
    """
    rivals: list[Array] = []
    doubt = 0.0
    gaps, variances = np.zeros((2, len(runners)))
    for number, stage in enumerate(stages):
        if len(runners) == 1:
            break
        share = judging * (1 if number < WARM_UP else 2.5)
        for runner in runners:
            runner.advance(int(stage * (1 - share)) // len(runners))
        centres = np.array([runner.centre for runner in runners])
        levels, errors = judge(centres, int(stage * share))
        # Fresh comparisons of settled runners add up; a pooled judge already holds all the evidence.
        kept = 1 - 1 / (number - 1) if judging and number > WARM_UP else 0.0
        gaps = kept * gaps + (1 - kept) * (levels - levels.min())
        variances = kept**2 * variances + (1 - kept) ** 2 * np.where(errors > 0, errors, np.sort(errors)[1]) ** 2
        order = np.argsort(gaps, kind="stable")
        behind, errors = gaps - gaps.min(), np.sqrt(variances)
        distinct = _distinct(centres, order, width)
        if ways is not None and len(distinct) > 1:
            joined = share_a_bowl(ways, centres[distinct], int(stage * judging))
            distinct = [distinct[0], *np.array(distinct[1:])[~joined]]
        most = 1 if number == len(stages) - 1 else max(2, (len(runners) + 1) // 2)
        alive = [i for i in distinct if number < WARM_UP or i == order[0] or behind[i] < BEHIND * errors[i]][:most]
        for index in set(distinct) - set(alive) if number >= WARM_UP else ():
            doubt = max(doubt, DOUBT * errors[index] - behind[index])
        rivals = [centres[index] for index in distinct if index not in alive] + rivals
        runners, gaps, variances = [runners[index] for index in alive], gaps[alive], variances[alive]
    return Finish(runners[0], rivals, float(doubt))


def _distinct(centres: Array, order: Array, width: Array) -> list[int]:
    """The best runner of each basin, best first."""
    kept: list[int] = []
    for index in order:
        if all(np.sqrt(np.mean(((centres[index] - centres[other]) / width) ** 2)) > SAME for other in kept):
            kept.append(int(index))
    return kept
