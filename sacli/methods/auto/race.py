"""Several local searches share a budget, and the worse half drops out at each stage."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy import ndarray as Array

from sacli.core.moments import mean_and_error
from sacli.methods.auto.gauges import Gauge

STAGES = 3
SAME = 0.04  # of the box: searches this close are in one basin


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
    merged: int  # how many searches met another


def judge_by(gauge: Gauge) -> Judge:
    def judge(points: Array, budget: int) -> tuple[Array, Array]:
        levels = gauge(points, max(2, budget // len(points)))
        return mean_and_error(levels - levels[levels.mean(1).argmin()])

    return judge


def race(runners: list[R], judge: Judge, width: Array, budget: int) -> Finish[R]:
    rivals: list[Array] = []
    doubt, merged = 0.0, 0
    for stage in range(STAGES):
        if len(runners) == 1:
            break
        last = stage == STAGES - 1
        judging = budget // (STAGES * (2 if last else 6))
        for runner in runners:
            runner.advance((budget // STAGES - judging) // len(runners))
        levels, errors = judge(np.array([runner.centre for runner in runners]), judging)
        distinct: list[int] = []
        for index in np.argsort(levels, kind="stable"):
            gaps = [(runners[index].centre - runners[other].centre) / width for other in distinct]
            if all(np.sqrt(np.mean(gap**2)) > SAME for gap in gaps):
                distinct.append(int(index))
        merged += len(runners) - len(distinct)
        kept = 1 if last else max(2, (len(runners) + 1) // 2)
        for index in distinct[kept:] if last else []:
            doubt = max(doubt, 1.3 * errors[index] - (levels[index] - levels.min()))
        rivals = [runners[index].centre for index in distinct[kept:]] + rivals
        runners = [runners[index] for index in distinct[:kept]]
    return Finish(runners[0], rivals, doubt, merged)
