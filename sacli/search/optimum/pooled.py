"""A bound where the density is known, from all the draws pooled by importance weights.

Cover the box with small batches, race climbs from the best of them, and spend the rest on the winner.
A box too wide for its draws to overlap is crossed by local models first.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import effective_size
from sacli.search.optimum import rare_events, survey
from sacli.search.optimum.pool import Pool
from sacli.search.optimum.race import STILL_MOVING, Finish, race
from sacli.search.optimum.reweighting import Reweighting
from sacli.search.selection import Selection

MOST_RUNNERS = 6
WIDEST_POOLED = 30  # standard deviations across the box, past which draws overlap too little to pool


def suits(oracle: Oracle) -> bool:
    simulator = oracle.simulator
    model = simulator.reweighable
    if model is None or not model.smooth or oracle.space.integer.any():
        return False
    return simulator.pathwise is None or bool(simulator.chains)


def search(oracle: Oracle, travel: Callable[[Oracle], Finish]) -> Answer:
    """`travel` crosses a box that is too wide."""
    space, q, pool = oracle.space, oracle.space.dimension, Pool(oracle.stratifying())
    total = min(oracle.remaining, pool.capacity)
    size = int(np.clip(total // 50, 20, 100 + 40 * q))  # of one batch
    if total > 200 * pool.unit:
        size = max(size, 8 * pool.unit)  # several steps of each Markov chain
    pool.add(space.start, size)
    if _too_wide(pool, total, size):
        rough = travel(oracle.sharing(2 / 3))
        finish = Finish(Reweighting(pool, rough.winner.centre, size), rough.rivals, rough.gap)
        note = "local models to travel, then pooled importance weights"
    else:
        finish = _race(pool, total, size)
        note = "points spread over the ranges, then all draws pooled by importance weights"
    climb = finish.winner
    climb.alone = True
    climb.advance(min(pool.room // 3, 40 * size))
    pool.keep_near(climb.centre[None])
    events = pool.weights(climb.centre) @ (pool.values(climb.centre) != 0)
    if oracle.simulator.tiltable is not None and rare_events.worthwhile(oracle, events):
        return rare_events.refine(oracle, [climb.centre, *finish.rivals])
    climb.advance(pool.room)
    stop = "budget" if oracle.remaining < oracle.allowance // 10 else "sample limit"
    answer = Answer(climb.centre, stop, note=note, search_error=climb.gap + finish.gap)
    if climb.travelling and not (climb.blind and events > 0.5 and oracle.sign < 0):
        answer.warnings.append(STILL_MOVING)
    return answer


def _too_wide(pool: Pool, total: int, size: int) -> bool:
    space = pool.oracle.space
    if not np.isfinite(space.high - space.low).all():
        return True
    lengths = Reweighting(pool, space.start[0], size).lengths(pool.weights(space.start[0]))
    batches_across = _survey_size(pool, total // 5) ** (1 / space.dimension)
    return bool((space.width[0] / lengths).max() > max(WIDEST_POOLED, 1.5 * batches_across))


def _race(pool: Pool, total: int, size: int) -> Finish:
    """A cover says little in many dimensions, so there it is smaller and has fewer runners."""
    space, q = pool.oracle.space, pool.oracle.space.dimension
    found = _survey(pool, total // (5 if q <= 5 else 12))
    count = int(np.clip(total // (3 * size * (3 + q)), 1, MOST_RUNNERS))
    climbs = [Reweighting(pool, seed, size) for seed in found.seeds[: count if q <= 10 else 2]]
    stages = [min(total // 8, len(climbs) * size * rounds) for rounds in (12, 12, 40, 150, 600)]
    return race(climbs, lambda points, _: _compare(pool, points), space.width[0], stages, 0.0)


def _survey_size(pool: Pool, budget: int) -> int:
    most = min(60 * pool.oracle.space.dimension, 120) if pool.model.normalised else 24
    return int(np.clip(budget // max(10, pool.unit), 2, most))


def _survey(pool: Pool, budget: int) -> survey.Survey:
    """Every point is judged on the draws of all."""
    oracle = pool.oracle
    points = survey.spread_points(oracle, _survey_size(pool, budget))
    if pool.model.fixed:
        pool.add(points[:1], min(budget, 4000))
    else:
        pool.add(points, min(budget // len(points), 200))
    levels, _ = _levels(pool, points)
    return survey.seeds_among(oracle, points[survey.ranked(oracle, levels)], len(points) // 2, float(np.median(levels)))


def _levels(pool: Pool, points: Array) -> tuple[Array, Array]:
    """Pooled estimates and their errors; on a plateau, the margin's standardised mean instead."""
    found = np.empty((len(points), 4))
    margins = pool.margins(points[0])
    for row, point in zip(found, points, strict=True):
        weights, values = pool.weights(point), pool.values(point)
        events, row[0] = weights @ (values != 0), weights @ values
        row[1] = np.sqrt(weights**2 @ (values - row[0]) ** 2)
        row[2] = min(events, 1 - events) * effective_size(weights)
        if margins is not None:
            centre = weights @ margins
            row[3] = centre / (np.sqrt(weights @ (margins - centre) ** 2) + 1e-3 * margins.std() + 1e-300)
    events = values[values != 0]
    best = found[found[:, 0].argmin()]
    if margins is None or best[2] >= 2 or not np.isfinite(margins).all():
        return found[:, 0], np.hypot(found[:, 1], best[1])
    if len(events) and np.ptp(events) and abs(best[0]) > 0.1 * np.abs(events).mean():
        return found[:, 0], np.hypot(found[:, 1], best[1])
    return (np.sign(events.sum()) or pool.oracle.sign) * found[:, 3], np.zeros(len(points))


def _compare(pool: Pool, points: Array) -> Selection:
    levels, errors = _levels(pool, points)
    best = int(levels.argmin())
    return Selection(points, best, levels - levels[best], np.where(np.arange(len(points)) == best, 0.0, errors))
