"""Checking a descent's answer on fresh draws, for the kink that its parabolas cannot see.

A descent that probes along the axes stalls on a kink that follows none of them, and believes it is done.
Around a smooth point M rises with the square of the distance, and around a kink with the distance itself.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.search.optimum.spokes import STOPS, read_spokes

RADIUS = 0.02  # of the box
LINES = 30
LEAST = LINES * len(STOPS)
SURE = 3.5  # standard errors
SHARE = 0.1  # of the rise: a smooth M's fourth derivative fakes less than this, so near


def is_creased(oracle: Oracle, centre: Array, budget: int) -> bool:
    """Axes that a face holds are left out."""
    space = oracle.space
    radii = RADIUS * space.width[0]
    inside = np.minimum(centre - space.low[0], space.high[0] - centre) > radii / 2
    if not inside.any():
        return False
    spokes = read_spokes(oracle, centre, np.diag(radii)[inside], LINES, max(budget // LEAST, 1))
    crease, error = spokes.crease
    return crease > max(SURE * error, SHARE * abs(float(spokes.rises[:, 0].mean())))
