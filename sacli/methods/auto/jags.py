"""A last, fine look around the answer, for an M with small jumps that a smooth model averages away."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.moments import mean_and_error
from sacli.core.oracle import Oracle
from sacli.methods.cover import cover_points, snap

REACH = 0.12  # of the window
ROUNDS = 4
GROUPS = 32


def scan(oracle: Oracle, centre: Array, budget: int) -> tuple[Array, float]:
    """Nearby points race the centre on common random numbers. Returns the winner, and how much better
    one of the others may still be."""
    count = min(36 * len(centre), budget // (ROUNDS * 8 * GROUPS))
    if count < 4:
        return centre, 0.0
    offsets = 2 * cover_points(count, len(centre), oracle.rng) - 1
    points = snap(oracle, centre + REACH * oracle.space.width * np.vstack([0 * centre, offsets]))
    sums, total = np.zeros((len(points), GROUPS)), 0
    for number in range(ROUNDS):
        if number:
            order = 1 + np.argsort(sums[1:].mean(1))
            kept = np.append(0, order[: max(2, len(order) * 2 // 5)])
            points, sums = points[kept], sums[kept]
        size = budget // (ROUNDS * len(points))
        sums, total = sums + size * oracle.group_means(points, size, GROUPS), total + size
    rises, errors = mean_and_error((sums - sums[0]) / total)
    best = int(np.argmin(rises + 2 * errors))
    edge = -0.3 * rises[best]  # a tooth peaks at its very edge, which lies between the points tried
    rises, errors = mean_and_error((sums - sums[best]) / total)
    return points[best], float(edge + (2 * errors - rises).max())
