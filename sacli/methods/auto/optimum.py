"""A bound with nothing tuned: survey the box, race the best basins, refine the winner."""

from contextlib import suppress

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import BudgetExceeded, Oracle
from sacli.methods.auto import survey, tails
from sacli.methods.auto.descent import Descent
from sacli.methods.auto.gauges import Gauge, Margin, Plain, is_plateau, outcomes
from sacli.methods.auto.race import STAGES, Finish, judge_by, race
from sacli.methods.auto.readings import Pathwise, Reader, Stencil
from sacli.methods.climb import Climb
from sacli.methods.neighbours import best_neighbour
from sacli.methods.pool import Pool

MOST_RUNNERS = 12
WIDEST_POOLED = 30  # standard deviations across the box, past which draws overlap too little to pool
STILL_MOVING = "the search was still improving when the budget ran out, so the bound may lie further: raise budget.simulations"


def minimum(oracle: Oracle) -> int:
    return max(40 * oracle.space.dimension + 110, 8 * oracle.simulator.chains)


def search(oracle: Oracle) -> Answer:
    integer = oracle.space.integer.any()
    reserve = integer * oracle.remaining // 4
    oracle.cap -= reserve
    answer = _pooled(oracle) if _poolable(oracle) else _modelled(oracle)
    oracle.cap += reserve
    if integer:
        answer.point = best_neighbour(oracle, answer.point, oracle.remaining)
    space = oracle.space
    if not space.informed and (np.abs(answer.point - space.start[0]) > 1e8 * space.width[0]).any():
        answer.warnings.append(
            "the search ran off towards infinity, so there may be no bound: give the box finite ends"
        )
    return answer


def _poolable(oracle: Oracle) -> bool:
    simulator = oracle.simulator
    model = simulator.reweighable
    if model is None or not model.smooth or oracle.space.integer.any():
        return False
    return simulator.pathwise is None or bool(simulator.chains)


def _pooled(oracle: Oracle) -> Answer:
    space, q, pool = oracle.space, oracle.space.dimension, Pool(oracle.stratifying())
    total = min(oracle.remaining, pool.capacity)
    size = int(np.clip(total // 40, 20, 100 + 40 * q))
    size = max(size, 8 * pool.unit * (total > 200 * pool.unit))
    pool.add(space.start, size)
    lengths = Climb(pool, space.start[0], size).lengths(pool.weights(space.start[0]))
    if (
        (space.width[0] / lengths).max() > WIDEST_POOLED
        or (not np.isfinite(space.high - space.low).all()
        and not space.informed)
    ):
        finish, _ = _explore(oracle, oracle.remaining // 6, oracle.remaining // 3, onward=True)
        climb, note = (
            Climb(pool, finish.winner.centre, size),
            "local models to travel, then pooled importance weights",
        )
    else:
        found = survey.by_pool(pool, total // (5 if q <= 5 else 10))
        count = int(np.clip(total // (3 * STAGES * 2 * size), 1, MOST_RUNNERS // 2))
        climbs = [Climb(pool, seed, size) for seed in found.seeds[:count]]
        budget = min(total // 3, STAGES * len(climbs) * size * 12)
        finish = race(climbs, lambda points, _: survey.judge_pooled(pool, points), space.width[0], budget)
        climb, note = finish.winner, "a cover of the box, then all draws pooled by importance weights"
    climb.advance(min(pool.room // 3, 40 * size))
    pool.keep_near(climb.centre[None])
    events = pool.weights(climb.centre) @ (pool.values(climb.centre) != 0)
    if oracle.simulator.tiltable is not None and tails.worthwhile(oracle, events):
        return tails.refine(oracle, [climb.centre, *finish.rivals])
    climb.advance(pool.room)
    answer = Answer(
        climb.centre, "budget" if oracle.remaining < oracle.cap // 10 else "sample limit", note=note
    )
    answer.search_error = climb.search_error + finish.doubt
    if climb.travelling and not (climb.blind and events > 0.5 and oracle.sign < 0):
        answer.warnings.append(STILL_MOVING)
    return answer


def _modelled(oracle: Oracle) -> Answer:
    total = oracle.remaining
    finish, typical = _explore(oracle, total // (6 if oracle.space.dimension <= 8 else 12), total // 3)
    descent, tiltable = finish.winner, oracle.simulator.tiltable is not None
    if tiltable:
        for _ in range(2):
            values = _glance(oracle, descent.centre, total // 50)
            if tails.worthwhile(oracle, np.count_nonzero(values) / len(values)):
                return tails.refine(oracle, [descent.centre, *finish.rivals])
            if typical is None and not is_plateau(values):  # the margin has led off the plateau
                typical, finish = 0.0, Finish(descent, finish.rivals, 0.0, 0)
                descent = _descent(oracle, Plain(oracle), descent.centre, None)
            descent.advance(oracle.remaining // 4)
    descent.advance(oracle.remaining)
    source = (
        "pathwise gradients"
        if isinstance(_reader(oracle, Plain(oracle)), Pathwise)
        else "common random numbers"
    )
    answer = Answer(descent.centre, note=f"a cover of the box, then local quadratic models from {source}")
    answer.stop = "budget" if oracle.remaining < 2 * descent.least else "converged"
    if typical is not None:
        answer.search_error = descent.search_error + finish.doubt
    elif descent.travelling and descent.search_error > 0.1:
        answer.warnings.append(STILL_MOVING)
    return answer


def _explore(
    oracle: Oracle, covering: int, racing: int, onward: bool = False
) -> tuple[Finish[Descent], float | None]:
    """The race's finish, and the box's typical level; None for that if the margin had to lead."""
    gauge: Gauge = Plain(oracle)
    tiltable = oracle.simulator.tiltable is not None
    ranking: Gauge = Margin(oracle, only_on_plateaus=True) if tiltable else gauge
    found, floor = survey.by_gauge(oracle, ranking, covering), oracle.remaining - racing
    typical: float | None = found.typical
    if tiltable and is_plateau(_glance(oracle, found.seeds[0], racing // 20)):
        gauge, typical = Margin(oracle), None
    elif tiltable:  # the survey may have ranked by the margin, whose levels are not the quantity's
        typical = 0.0 if oracle.sign < 0 else None
    descents = [_descent(oracle, gauge, seed, typical) for seed in found.seeds[:MOST_RUNNERS]]
    count = int(
        np.clip(racing // (STAGES * 3 * descents[0].least), 1, 3 if oracle.space.informed else MOST_RUNNERS)
    )
    finish = race(descents[:count], judge_by(ranking), oracle.space.width[0], oracle.remaining - floor)
    if onward:
        with suppress(BudgetExceeded):
            finish.winner.advance(max(oracle.remaining - floor, racing // 3))
    return finish, None if isinstance(gauge, Margin) else typical or 0.0


def _reader(oracle: Oracle, gauge: Gauge) -> Reader:
    if isinstance(gauge, Plain) and oracle.simulator.pathwise is not None and not oracle.space.integer.any():
        return Pathwise(oracle)
    return Stencil(oracle, gauge, 8 if isinstance(gauge, Margin) else 4)


def _descent(oracle: Oracle, gauge: Gauge, centre: Array, typical: float | None) -> Descent:
    return Descent(oracle, gauge, _reader(oracle, gauge), centre, typical)


def _glance(oracle: Oracle, point: Array, size: int) -> Array:
    assert oracle.simulator.tiltable is not None
    noise = oracle.rng.standard_normal((int(np.clip(size, 4, 4000)), oracle.simulator.tiltable.dimension))
    return outcomes(oracle, point[None], noise)[0][0]
