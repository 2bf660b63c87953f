"""Settling an optimum on whole numbers."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error

GROUPS = 8


def best_neighbour(oracle: Oracle, point: Array, budget: int) -> Array:
    """Round the integer axes, then step to a neighbour for as long as one is better."""
    integer = oracle.space.integer
    point = np.where(integer, np.round(point), point)
    steps = np.eye(len(point))[integer]
    for share in (4, 4, 4, 3, 2, 1):
        around = oracle.space.project((point + np.concatenate([0 * steps[:1], steps, -steps]))[None])[0]
        size = budget // (share * len(around)) // GROUPS * GROUPS
        if not size:
            continue
        means = oracle.group_means(around, size, GROUPS)
        budget -= size * len(around)
        rise, error = mean_and_error(means - means[0])
        point = around[np.argmin(rise + error)]
    return point
