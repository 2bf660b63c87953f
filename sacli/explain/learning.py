"""How a surrogate's answer settled as the calls came in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray as Array

from sacli.explain.gauge import Gauge
from sacli.planning.arms import Arm

if TYPE_CHECKING:
    from sacli.surrogates.study import Study

DRAWS = 2048  # for each earlier model; its doubt is far larger than their error


@dataclass(frozen=True)
class Learning:
    left_out: Mapping[str, Array]  # for each output, (2, calls): as computed, and as the other calls predict it
    calls: list[int]
    values: Mapping[str, Array]  # by goal, (3, len(calls)): the value at the final answer, and the ends of its doubt


def learning(study: "Study", arm: Arm, gauges: Mapping[str, Gauge]) -> Learning:
    problem = next(problem for own, problem in zip(study.arms, study.problems, strict=True) if own is arm)
    *earlier, (last_calls, last) = study.milestones()
    values = {}
    for goal, gauge in gauges.items():
        anchor, question, found = gauge.anchor, arm.question(goal, "", range(1)), []
        for _, knowledge in earlier:
            models = (problem.with_quantity(quantity).pose(question)[0] for quantity in knowledge.span(problem, goal))
            low, middle, high = (gauge.of(model).read(anchor.theta[None], DRAWS).values[0] for model in models)
            found.append((middle, min(low, middle), max(high, middle)))
        values[goal] = np.array([*found, (anchor.value, anchor.low, anchor.high)]).T
    return Learning(last.left_out, [*(calls for calls, _ in earlier), last_calls], values)
