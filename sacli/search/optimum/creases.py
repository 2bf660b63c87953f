"""Checking a descent's answer on fresh draws, for the kink that its parabolas cannot see.

A descent that probes along the axes stalls on a kink that follows none of them, and believes it is done.
Around a smooth point M rises with the square of the distance, and around a kink with the distance itself.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.search.optimum.spokes import STOPS, random_directions, read_spokes

RADIUS = 0.02  # of the box
LINES = 15
LEAST = 2 * LINES * len(STOPS)
SURE = 6  # a variance ratio that noise alone exceeds once in 1500 checks
SHARE = 0.1  # of the rise: a smooth M's fourth derivative fakes less than this, so near


def is_creased(oracle: Oracle, centre: Array, budget: int) -> bool:
    """Whether two readings of the same lines agree that M is no parabola. Axes that a face holds are left out."""
    space = oracle.space
    radii = RADIUS * space.width[0]
    inside = np.minimum(centre - space.low[0], space.high[0] - centre) > radii / 2
    if not inside.any():
        return False
    directions, size = random_directions(LINES, int(inside.sum()), oracle.rng), max(budget // LEAST, 1)
    first, second = (read_spokes(oracle, centre, np.diag(radii)[inside], directions, size) for _ in range(2))
    misfit = np.linalg.norm(first.linear_rises + second.linear_rises)
    noise = np.linalg.norm(first.linear_rises - second.linear_rises)
    rise = np.linalg.norm(first.rises[:, 0] + second.rises[:, 0])
    rounding = 1e-9 * np.linalg.norm(first.slopes)
    return bool(misfit > max(np.sqrt(SURE) * noise, SHARE * rise, rounding))
