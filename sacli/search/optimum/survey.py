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
from sacli.numerics.points import cover_points
from sacli.search.selection import CLEAR, Estimate, select

COVER, SCOUTING, SCOUTING_FEW_AXES = 1 / 6, 1 / 5, 1 / 7  # shares of the budget
DRAWS_A_POINT = 16  # over both passes of a cover
THIN_DRAWS = 4  # the same in three axes or more, where a narrow basin is missed for want of points
MANY_AXES = 10  # in more, every point of a cover is far out, and the mean of the better ones beats them all
GENERATIONS = 5  # of scouting
TRIALS = 5  # in a generation: the seed, and two steps each taken both ways
STRIDE = 0.08  # of the box
MOST_SCOUTED = 40  # seeds
DOUBLINGS, FIRST_REACH = 7, 128  # strides along an open end, and the longest in widths: as far as a cover goes
GROWTH, PASSES, A_PASS = 8, 5, 1 / 14  # times the way come so far, that a pass may go; and its share of the budget


@dataclass(frozen=True)
class Survey:
    seeds: Array  # promising points in different basins, the best first
    typical: float  # the median level over the box


def spread_points(oracle: Oracle, count: int, corner_share: float = 0.25) -> Array:
    """The start, the corners if they are few, points near the start at many scales, and an even cover."""
    space, rng, q = oracle.space, oracle.rng, oracle.space.dimension
    low, high = (end[0] for end in space.window)
    known = [space.start, *([] if space.guesses is None else [space.guesses[0]])]
    if 2**q <= corner_share * count and not space.hints.good_start:
        known.append(low + np.array(list(product((0, 1), repeat=q))) * (high - low))
    unbounded = ~np.isfinite(space.high[0] - space.low[0])
    near = count // 2 if space.hints.good_start else count // 4 if unbounded.any() else count // 10
    decades = rng.uniform(-1.7, -0.6, (near, 1)) if space.hints.good_start else rng.uniform(-2.5, -0.5, (near, 1))
    if not space.hints.good_start:
        decades = np.where(unbounded, 2 * decades + 3, decades)
    known.append(space.start + 10**decades * space.width * rng.standard_normal((near, q)))
    rest = max(1, count - sum(map(len, known)))
    # Stretched a little, so that some points land on the faces.
    even = np.clip(0.5 + 1.1 * (cover_points(rest, q, rng) - 0.5), 0, 1)
    points = oracle.space.snap(np.concatenate([*known, low + even * (high - low)]))
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])][:count]


def cover(oracle: Oracle, estimate: Estimate) -> Survey:
    """Many points on few draws, then the better part of them on more."""
    q = oracle.space.dimension
    budget = int(oracle.allowance * (COVER if q <= MANY_AXES else COVER / 2))
    budget //= 1 if oracle.simulator.tiltable is None else 2  # on a plateau, the margin needs a cover too
    count = int(np.clip(budget // (DRAWS_A_POINT if q < 3 else THIN_DRAWS), 4, min(100 * q, 1000)))
    points = spread_points(oracle, count)
    size = max(2, budget // (2 * len(points)))
    levels = estimate(points, size).mean(1)
    budget -= size * len(points)
    # On a plateau, look in many more places, unless the start is known to be the place.
    if not np.ptp(levels) and budget >= 8 * len(points) and not oracle.space.hints.good_start:
        points = np.concatenate([points, spread_points(oracle, min(budget // 3, 20_000))[1:]])[-(budget // 3) :]
        levels = estimate(points, 2).mean(1)
        budget -= 2 * len(points)
    typical = float(np.median(levels))
    order = ranked(oracle, levels)
    better = order[: int(np.clip(budget // 8, 1, min(max(4, len(order) // 4), 300)))]
    if q > MANY_AXES:
        blend = points[better[: max(2, len(better) // 2)]].mean(0)
        points, better = np.vstack([points, oracle.space.snap(blend[None])]), np.append(better, len(points))
    again = np.union1d(better, [0]) if oracle.space.hints.good_start else better
    if budget >= 2 * len(again):
        order = np.append(
            again[ranked(oracle, estimate(points[again], budget // len(again)).mean(1))], order[~np.isin(order, again)]
        )
    return seeds_among(oracle, points[order], len(again), typical)


def scout(oracle: Oracle, estimate: Estimate, found: Survey) -> Survey:
    """A few blind steps from every seed. A point's own level says little about its basin's depth."""
    space, q = oracle.space, oracle.space.dimension
    if q > MANY_AXES or space.hints.good_start:
        return found
    budget = int(oracle.allowance * (SCOUTING if q > 2 else SCOUTING_FEW_AXES))
    seeds = found.seeds[: int(np.clip(budget // (GENERATIONS * TRIALS * 4), 1, MOST_SCOUTED))]
    if len(seeds) == 1:
        return found
    for generation in range(GENERATIONS):
        steps = oracle.rng.standard_normal((len(seeds), 2, q)) * space.width * 0.85**generation * STRIDE / q**0.1
        trials = np.concatenate([seeds[:, None], seeds[:, None] + steps, seeds[:, None] - steps], 1)
        trials = oracle.space.snap(trials.reshape(-1, q)).reshape(trials.shape)
        levels = (
            estimate(trials.reshape(-1, q), budget // (GENERATIONS * TRIALS * len(seeds))).mean(1).reshape(-1, TRIALS)
        )
        order = ranked(oracle, np.sort(levels, 1)[:, :2].mean(1))
        seeds = trials[order, levels.argmin(1)[order]]
    gaps = np.sqrt((((seeds[:, None] - seeds) / space.width) ** 2).mean(2))
    crowded = np.tril(gaps < 2 * STRIDE * (q / 6) ** 0.5, -1).any(1)
    return Survey(seeds[~crowded], found.typical)


def follow_open_ends(oracle: Oracle, estimate: Estimate, centre: Array) -> tuple[Array, bool]:
    """Strides that double, along each unscaled axis, since noise hides a slope that is slight over one width.

    Returns the best point, and whether the last pass still found a better one as far out as it looked.
    """
    space, axes = oracle.space, np.eye(len(centre))[oracle.space.unscaled[0]]
    budget, at_furthest = int(A_PASS * oracle.remaining), False
    for _ in range(PASSES if len(axes) else 0):
        reach = np.maximum(FIRST_REACH * space.width[0], GROWTH * np.abs(centre - space.start[0]))
        strides = np.concatenate([axes * reach / 2**k for k in range(DOUBLINGS)])
        trials = np.unique(space.snap(centre + np.concatenate([strides, -strides])), axis=0)
        found = select(estimate, np.vstack([centre, trials[(trials != centre).any(1)]]), budget, caution=CLEAR)
        at_furthest, centre = bool((np.abs(found.winner - centre) > reach / 3).any()), found.winner
        if found.best == 0:
            break
    return centre, at_furthest


def ranked(oracle: Oracle, levels: Array) -> Array:
    return np.lexsort((oracle.rng.random(len(levels)), levels))


def seeds_among(oracle: Oracle, points: Array, good: int, typical: float) -> Survey:
    """Among the `good` best points, those that beat all their neighbours, and then the others."""
    units = points / oracle.space.width[0]
    good = max(1, min(good, 200, len(points)))
    gaps = squared_distances(units[:good], units)
    nearest = np.argsort(gaps, 1)[:, : min(2 * oracle.space.dimension + 3, 8)]
    minima = nearest.min(1) >= np.arange(good)
    minima[0] = True
    order = np.argsort(~minima, kind="stable")
    spare = 20 if oracle.space.dimension > 2 else 0  # in many dimensions a cover says little about basins
    return Survey(points[order[: minima.sum() + spare]], typical)
