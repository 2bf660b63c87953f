"""Covering the box, to find where refining should start.

Many points get a few draws, and the better ones more. Those that beat all their neighbours become seeds,
one for each basin. Scouting then moves each seed a few random steps downhill, and ranks them again.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.gaussian_process import squared_distances
from sacli.numerics.moments import effective_size
from sacli.numerics.points import cover_points
from sacli.search.optimum.gauges import Gauge
from sacli.search.optimum.pool import Pool

DRAWS_A_POINT = 16  # over both passes of a cover
THIN_DRAWS = 4  # the same in three axes or more, where a narrow basin is missed for want of points
MANY_AXES = 10  # in more, every point of a cover is far out, and the mean of the better ones beats them all
GENERATIONS = 5  # of scouting
TRIALS = 5  # in a generation: the seed, and two steps each taken both ways
STRIDE = 0.08  # of the box
MOST_SCOUTED = 40  # seeds


@dataclass(frozen=True)
class Survey:
    seeds: Array  # promising points in different basins, the best first
    typical: float  # the median level over the box


def spread_points(oracle: Oracle, count: int, corner_share: float = 0.25) -> Array:
    """The start, the corners if they are few, points near the start at many scales, and an even cover."""
    space, rng, q = oracle.space, oracle.rng, oracle.space.dimension
    low, high = (end[0] for end in space.window)
    known = [space.start, *([] if space.guesses is None else [space.guesses[0]])]
    if 2**q <= corner_share * count and not space.informed:
        known.append(low + np.array(list(product((0, 1), repeat=q))) * (high - low))
    unbounded = ~np.isfinite(space.high[0] - space.low[0])
    near = count // 2 if space.informed else count // 4 if unbounded.any() else count // 10
    decades = rng.uniform(-1.7, -0.6, (near, 1)) if space.informed else rng.uniform(-2.5, -0.5, (near, 1))
    if not space.informed:
        decades = np.where(unbounded, 2 * decades + 3, decades)
    known.append(space.start + 10**decades * space.width * rng.standard_normal((near, q)))
    rest = max(1, count - sum(map(len, known)))
    # Stretched a little, so that some points land on the faces.
    even = np.clip(0.5 + 1.1 * (cover_points(rest, q, rng) - 0.5), 0, 1)
    points = oracle.space.snap(np.concatenate([*known, low + even * (high - low)]))
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])][:count]


def by_gauge(oracle: Oracle, gauge: Gauge, budget: int) -> Survey:
    """Many points on few draws, then the better part of them on more."""
    q = oracle.space.dimension
    count = int(np.clip(budget // (DRAWS_A_POINT if q < 3 else THIN_DRAWS), 4, min(100 * q, 1000)))
    points = spread_points(oracle, count)
    size = max(2, budget // (2 * len(points)))
    levels = gauge(points, size).mean(1)
    budget -= size * len(points)
    # On a plateau, look in many more places, unless the start is known to be the place.
    if not np.ptp(levels) and budget >= 8 * len(points) and not oracle.space.informed:
        points = np.concatenate([points, spread_points(oracle, min(budget // 3, 20_000))[1:]])[-(budget // 3) :]
        levels = gauge(points, 2).mean(1)
        budget -= 2 * len(points)
    typical = float(np.median(levels))
    order = _ranked(oracle, levels)
    better = order[: int(np.clip(budget // 8, 1, min(max(4, len(order) // 4), 300)))]
    if q > MANY_AXES:
        blend = points[better[: max(2, len(better) // 2)]].mean(0)
        points, better = np.vstack([points, oracle.space.snap(blend[None])]), np.append(better, len(points))
    again = np.union1d(better, [0]) if oracle.space.informed else better
    if budget >= 2 * len(again):
        order = np.append(
            again[_ranked(oracle, gauge(points[again], budget // len(again)).mean(1))], order[~np.isin(order, again)]
        )
    return _seeds(oracle, points[order], len(again), typical)


def scout(oracle: Oracle, gauge: Gauge, found: Survey, budget: int) -> Survey:
    """A few blind steps from every seed. A point's own level says little about its basin's depth."""
    space, q = oracle.space, oracle.space.dimension
    seeds = found.seeds[: int(np.clip(budget // (GENERATIONS * TRIALS * 4), 1, MOST_SCOUTED))]
    if len(seeds) == 1:
        return found
    for generation in range(GENERATIONS):
        steps = oracle.rng.standard_normal((len(seeds), 2, q)) * space.width * 0.85**generation * STRIDE / q**0.1
        trials = np.concatenate([seeds[:, None], seeds[:, None] + steps, seeds[:, None] - steps], 1)
        trials = oracle.space.snap(trials.reshape(-1, q)).reshape(trials.shape)
        levels = gauge(trials.reshape(-1, q), budget // (GENERATIONS * TRIALS * len(seeds))).mean(1).reshape(-1, TRIALS)
        order = _ranked(oracle, np.sort(levels, 1)[:, :2].mean(1))
        seeds = trials[order, levels.argmin(1)[order]]
    gaps = np.sqrt((((seeds[:, None] - seeds) / space.width) ** 2).mean(2))
    crowded = np.tril(gaps < 2 * STRIDE * (q / 6) ** 0.5, -1).any(1)
    return Survey(seeds[~crowded], found.typical)


def pooled_count(pool: Pool, budget: int) -> int:
    most = min(60 * pool.oracle.space.dimension, 120) if pool.model.normalised else 24
    return int(np.clip(budget // max(10, pool.unit), 2, most))


def by_pool(pool: Pool, budget: int) -> Survey:
    """Every point is judged on the draws of all."""
    oracle = pool.oracle
    points = spread_points(oracle, pooled_count(pool, budget))
    if pool.model.fixed:
        pool.add(points[:1], min(budget, 4000))
    else:
        pool.add(points, min(budget // len(points), 200))
    levels, _ = judge_pooled(pool, points)
    return _seeds(oracle, points[_ranked(oracle, levels)], len(points) // 2, float(np.median(levels)))


def judge_pooled(pool: Pool, points: Array) -> tuple[Array, Array]:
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


def _ranked(oracle: Oracle, levels: Array) -> Array:
    return np.lexsort((oracle.rng.random(len(levels)), levels))


def _seeds(oracle: Oracle, ranked: Array, good: int, typical: float) -> Survey:
    """Among the `good` best points, those that beat all their neighbours, and then the others."""
    units = ranked / oracle.space.width[0]
    good = max(1, min(good, 200, len(ranked)))
    gaps = squared_distances(units[:good], units)
    nearest = np.argsort(gaps, 1)[:, : min(2 * oracle.space.dimension + 3, 8)]
    minima = nearest.min(1) >= np.arange(good)
    minima[0] = True
    order = np.argsort(~minima, kind="stable")
    spare = 20 if oracle.space.dimension > 2 else 0  # in many dimensions a cover says little about basins
    return Survey(ranked[order[: minima.sum() + spare]], typical)
