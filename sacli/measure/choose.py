"""Which estimator measures each answer, by what the simulator can do and what the first draws show."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.measure import importance
from sacli.measure.measurement import Measurement
from sacli.measure.plain import Tally

RARE = 0.002  # below this share of non-zero draws, importance sampling takes over
LEAST_FOR_TILT = 4000  # draws; fewer cannot adapt a proposal


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    """`size` draws at each replication's point; with a tolerance, more until the half-width meets it
    or the oracle's cap is reached."""
    simulator, rows = oracle.simulator, np.arange(len(points))
    tally = Tally(oracle, points)
    tiltable = simulator.tiltable is not None and oracle.cap >= LEAST_FOR_TILT
    tally.draw(rows, size // 5 if tiltable else size)
    moments = tally.moments
    tilted: dict[int, Measurement] = {}
    if tiltable:
        scarce = rows[moments.nonzero[:, 0] < np.maximum(RARE * moments.count[:, 0], 10)]
        for row, single in zip(scarce, oracle.take(scarce).each(), strict=True):
            found = importance.measure(single, points[row], size, None if tolerance is None else tolerance[row])
            if found is not None:
                tilted[int(row)] = found
            elif size > single.spent[0]:
                tally.draw(rows[row, None], size - int(single.spent[0]))
        tally.draw(np.setdiff1d(rows, scarce), size - size // 5)
    if tolerance is not None:
        for row in np.setdiff1d(rows, list(tilted)):
            tally.draw_to(row, tolerance[row])
    return [tilted.get(row, found) for row, found in enumerate(tally.measurements())]
