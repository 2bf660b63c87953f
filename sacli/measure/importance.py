"""A rare event's mean, by importance sampling from a proposal adapted to it."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import CHUNK
from sacli.core.oracle import Oracle
from sacli.measure import cross_entropy
from sacli.measure.measurement import Measurement, read, still_needed
from sacli.numerics.moments import Moments


def measure(oracle: Oracle, point: Array, size: int, tolerance: float | None) -> Measurement | None:
    tilt = cross_entropy.adapt(oracle, point, min(oracle.remaining * 2 // 3, max(size // 2, 20_000)))
    if tilt is None:
        return None
    moments, row = Moments(1, 1), np.zeros(1, int)
    most = max(1, CHUNK // oracle.simulator.width)
    owed = min(oracle.remaining, max(size - int(oracle.spent[0]), size // 4))
    while owed:
        noise, log_weights = tilt.draw(min(owed, most), oracle.rng)
        moments.add(row, (oracle.tilted(point[None], noise)[0] * np.exp(log_weights))[..., None])
        owed -= len(noise)
        if not owed and tolerance is not None:
            owed = still_needed(oracle, moments, 0, tolerance)
    if not moments.nonzero.any():
        return None
    found = read(moments)[0]
    if found.value[0] > 0:
        found.low, found.probability = np.maximum(found.low, 0), bool(found.high[0] < 1)
    found.columns["estimator"] = "importance sampling"
    return found
