"""Refining a bound on a rare event, on the log of an importance-sampling estimate."""

from contextlib import suppress

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import BudgetExceeded, Oracle
from sacli.search.optimum.descent import Descent
from sacli.search.optimum.margins import LogTilted, Margin
from sacli.search.optimum.readings import Stencil

NOTE = "the margin to reach the tail, then cross-entropy importance sampling"
FEWEST = 100  # draws at a probe


def worthwhile(oracle: Oracle, events: float) -> bool:
    """Whether events are too rare for plain draws, and enough budget is left to do better."""
    return oracle.remaining >= 3000 and events < (0.002 if oracle.remaining >= 30_000 else 3 / oracle.remaining)


def refine(oracle: Oracle, starts: list[Array]) -> Answer:
    guide = Margin(oracle)
    scout = Descent(oracle, guide, Stencil(oracle, guide, 16), starts[0], None)
    scout.advance(min(oracle.remaining // 8, 200 * scout.least))
    effort = int(np.clip(oracle.remaining // 12, 4000, 30_000))
    candidates = [scout.centre]
    for start in starts[: 3 if oracle.remaining > 10 * effort else 0]:
        if all(np.abs((start - other) / oracle.space.width[0]).max() > 0.05 for other in candidates):
            candidates.append(start)
    gauges, levels = [LogTilted(oracle, effort) for _ in candidates], []
    for gauge, point in zip(gauges, candidates, strict=True):
        reached = gauge.aim(point)
        levels.append(gauge(point[None], effort // 4).mean() if reached else -oracle.sign * guide.polarity * np.inf)
    best = int(np.argmin(levels))
    answer = Answer(candidates[best], note=NOTE)
    if not np.isfinite(levels[best]):
        answer.warnings.append("the event could not be reached at the answer, even by importance sampling")
        return answer
    gauge = gauges[best]
    descent = Descent(oracle, gauge, Stencil(oracle, gauge, FEWEST), candidates[best], None)
    if oracle.remaining < 2 * descent.least:
        answer.warnings.append("the budget was too small to search among events this rare: raise budget.simulations")
        return answer
    with suppress(BudgetExceeded):  # adapting a proposal spends outside the descent's own plan
        descent.advance(oracle.remaining)
    answer.point = descent.centre
    answer.search_error = gauge.level * float(np.expm1(min(descent.search_error, 20)))
    return answer
