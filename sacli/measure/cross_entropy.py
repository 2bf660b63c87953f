"""Importance sampling for rare events, adapted by the cross-entropy method (Rubinstein, 1999).

A model's draws are a function of standard normal noise. The proposal for that noise is a mixture
of normals, moved level by level towards the draws with the highest margin.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.mixtures import Tilt, fit_tilt

ELITE = 0.07
MOST_LEVELS = 25


def level_size(oracle: Oracle, budget: int) -> int:
    assert oracle.simulator.tiltable is not None
    return int(np.clip(budget // 14, 300, max(4000, 200 * oracle.simulator.tiltable.dimension)))


def adapt(oracle: Oracle, point: Array, budget: int) -> Tilt | None:
    """A proposal under which the event is common at `point`; None if the event was never reached."""
    assert oracle.simulator.tiltable is not None
    tilt, size = Tilt.none(oracle.simulator.tiltable.dimension), level_size(oracle, budget)
    count, arrived, highest, stalls = int(ELITE * size), False, -np.inf, 0
    for _ in range(min(MOST_LEVELS, budget // size)):
        noise, log_weights = tilt.draw(size, oracle.rng)
        values, margins = (a[0] for a in oracle.tilted(point[None], noise))
        elite = np.flatnonzero(values)
        common = len(elite) >= count
        if not common:
            elite = np.argsort(np.where(values != 0, np.inf, np.nan_to_num(margins, nan=-np.inf)))[-count:]
            level = margins[elite].mean()
            stalls, highest = (stalls + 1 if level <= highest else 0), max(highest, level)
        tilt = fit_tilt(noise[elite], log_weights[elite])
        if (common and arrived) or stalls == 3:
            return tilt if values.any() else None
        arrived = bool(values.any()) and (common or len(np.flatnonzero(values)) >= count // 4)
    return tilt if arrived else None
