"""A last, fine look around the answer, for an M with small jumps that a smooth model averages away."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.numerics.points import cover_points
from sacli.search.optimum.race import DOUBT

UNSEEN = 0.15  # of what the scan gained: a finer one would gain about this much more
ROUNDS = 4
GROUPS = 32
FEWEST, DRAWS_A_POINT = 4, ROUNDS * 12 * GROUPS  # points in a scan, and what each adds to its cost
REACH = 0.12  # of the window
AT_FACE = 0.02  # of the window: an answer this near a face is held by it
CAUTION = 2  # standard errors by which a point must beat the centre


def scan(oracle: Oracle, centre: Array, budget: int) -> tuple[Array, float]:
    """The best point nearby, and how much better another may still be.

    A tooth peaks at its very edge, so a second race looks between the points of the first.
    """
    space = oracle.space
    # The contour falls away from a face that holds the answer, so its teeth are sought along that face.
    inside = np.minimum(centre - space.low[0], space.high[0] - centre) > AT_FACE * space.width[0]
    reach, q = REACH * np.where(inside, space.width[0], 0.0), int(inside.sum())
    count = min(36 * q, budget // DRAWS_A_POINT)
    if count < FEWEST:
        return centre, 0.0
    faces = np.where(centre - space.low[0] < space.high[0] - centre, space.low[0], space.high[0])
    centre = np.where(inside, centre, faces)
    point, gain, doubt = _race(oracle, centre, reach, count, budget * 2 // 3)
    point, more, _ = _race(oracle, point, 3 * reach / count ** (1 / q), count // 3, budget // 3)
    return point, doubt + UNSEEN * (gain + more)


def _race(oracle: Oracle, centre: Array, reach: Array, count: int, budget: int) -> tuple[Array, float, float]:
    """Points race the centre on common random numbers. Returns the winner, its gain, and the doubt left."""
    offsets = np.zeros((count + 1, len(centre)))
    offsets[1:, reach > 0] = 2 * cover_points(count, int(np.count_nonzero(reach)), oracle.rng) - 1
    points = oracle.space.snap(centre + reach * offsets)
    sums, total, dropped_doubt = np.zeros((len(points), GROUPS)), 0, 0.0
    for number in range(ROUNDS):
        if number:
            order = 1 + np.argsort(sums[1:].mean(1))
            kept = np.append(0, order[: max(2, len(order) * 2 // 5)])
            behind, errors = mean_and_error((np.delete(sums, kept, 0) - sums[order[0]]) / total)
            dropped_doubt = max(dropped_doubt, float(np.max(DOUBT * errors - behind, initial=0.0)))
            points, sums = points[kept], sums[kept]
        size = budget // (ROUNDS * len(points))
        sums, total = sums + size * oracle.group_means(points, size, GROUPS), total + size
    rises, errors = mean_and_error((sums - sums[0]) / total)
    best = int(np.argmin(rises + CAUTION * errors))
    gain = -float(rises[best])
    rises, errors = mean_and_error((sums - sums[best]) / total)
    return points[best], gain, max(float((2 * errors - rises).max()), dropped_doubt)
