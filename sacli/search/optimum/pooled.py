"""A bound where the density is known, from all the draws pooled by importance weights.

Cover the box with small batches, race climbs from the best of them, and spend the rest on the winner.
A box too wide for its draws to overlap is crossed by local models first.
"""

import numpy as np

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.search.optimum import survey, tails
from sacli.search.optimum.climb import Climb
from sacli.search.optimum.modelled import STILL_MOVING, Exploration
from sacli.search.optimum.pool import Pool
from sacli.search.optimum.race import Finish, race

MOST_RUNNERS = 6
WIDEST_POOLED = 30  # standard deviations across the box, past which draws overlap too little to pool


def suits(oracle: Oracle) -> bool:
    simulator = oracle.simulator
    model = simulator.reweighable
    if model is None or not model.smooth or oracle.space.integer.any():
        return False
    return simulator.pathwise is None or bool(simulator.chains)


def search(oracle: Oracle) -> Answer:
    space, q, pool = oracle.space, oracle.space.dimension, Pool(oracle.stratifying())
    total = min(oracle.remaining, pool.capacity)
    size = int(np.clip(total // 50, 20, 100 + 40 * q))  # of one batch
    if total > 200 * pool.unit:
        size = max(size, 8 * pool.unit)  # several steps of each Markov chain
    pool.add(space.start, size)
    if _too_wide(pool, total, size):
        rough = Exploration(oracle, oracle.remaining * 2 // 3)
        rough.refine(rough.left)
        finish = Finish(Climb(pool, rough.centre, size), rough.rivals, rough.doubt)
        note = "local models to travel, then pooled importance weights"
    else:
        finish = _race(pool, total, size)
        note = "points spread over the ranges, then all draws pooled by importance weights"
    climb = finish.winner
    climb.alone = True
    climb.advance(min(pool.room // 3, 40 * size))
    pool.keep_near(climb.centre[None])
    events = pool.weights(climb.centre) @ (pool.values(climb.centre) != 0)
    if oracle.simulator.tiltable is not None and tails.worthwhile(oracle, events):
        return tails.refine(oracle, [climb.centre, *finish.rivals])
    climb.advance(pool.room)
    stop = "budget" if oracle.remaining < oracle.allowance // 10 else "sample limit"
    answer = Answer(climb.centre, stop, note=note, search_error=climb.search_error + finish.doubt)
    if climb.travelling and not (climb.blind and events > 0.5 and oracle.sign < 0):
        answer.warnings.append(STILL_MOVING)
    return answer


def _too_wide(pool: Pool, total: int, size: int) -> bool:
    space = pool.oracle.space
    if not np.isfinite(space.high - space.low).all():
        return True
    lengths = Climb(pool, space.start[0], size).lengths(pool.weights(space.start[0]))
    batches_across = survey.pooled_count(pool, total // 5) ** (1 / space.dimension)
    return bool((space.width[0] / lengths).max() > max(WIDEST_POOLED, 1.5 * batches_across))


def _race(pool: Pool, total: int, size: int) -> Finish:
    """A cover says little in many dimensions, so there it is smaller and has fewer runners."""
    space, q = pool.oracle.space, pool.oracle.space.dimension
    found = survey.by_pool(pool, total // (5 if q <= 5 else 12))
    count = int(np.clip(total // (3 * size * (3 + q)), 1, MOST_RUNNERS))
    climbs = [Climb(pool, seed, size) for seed in found.seeds[: count if q <= 10 else 2]]
    stages = [min(total // 8, len(climbs) * size * rounds) for rounds in (12, 12, 40, 150, 600)]
    return race(climbs, lambda points, _: survey.judge_pooled(pool, points), space.width[0], stages, 0.0)
