"""Which estimator measures each answer, by what the simulator can do and what the first draws show."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.measure import importance, plain, sobol
from sacli.measure.measurement import Measurement

LEAST_FOR_NOISE = 4000  # draws; fewer can neither fill the scramblings nor aim a proposal
PILOT = 0.02  # of the draws
MOST_PILOT = 4000
RARE, UNCOMMON = 0.005, 0.2  # shares of draws that are not 0
LEAST_FOR_UNCOMMON = 30_000  # draws; with fewer, aiming at an event that is not rare costs more than it gains


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    """`size` draws at each replication's point; with a tolerance, more until the half-width meets it
    or the oracle's cap is reached."""
    if oracle.simulator.driven is None or size < LEAST_FOR_NOISE:
        return plain.measure(oracle, points, size, tolerance)
    rows, seen = np.arange(len(points)), _share_of_events(oracle, points, int(np.clip(PILOT * size, 400, MOST_PILOT)))
    guided = oracle.simulator.tiltable is not None and size >= LEAST_FOR_UNCOMMON
    scarce = rows[seen < (UNCOMMON if guided else RARE)]
    found: dict[int, Measurement] = {}
    for row, single in zip(scarce, oracle.take(scarce).each(), strict=True):
        own = None if tolerance is None else tolerance[row]
        if (weighted := importance.measure(single, points[row], size, own, seen[row])) is not None:
            found[row] = weighted
    rest = np.setdiff1d(rows, list(found))
    for spent in np.unique(oracle.spent[rest]):  # those that never reached their event have fewer draws left
        alike = rest[oracle.spent[rest] == spent]
        left, own = (
            min(oracle.cap - spent, max(size - spent, size // 4)),
            None if tolerance is None else tolerance[alike],
        )
        found.update(zip(alike, sobol.measure(oracle.take(alike), points[alike], int(left), own), strict=True))
    return [found[row] for row in range(len(points))]


def _share_of_events(oracle: Oracle, points: Array, size: int) -> Array:
    """For each replication. A vector quantity has no one event, and counts as never 0."""
    assert oracle.simulator.driven is not None
    events = np.zeros(len(points))
    for run in parts(size, len(points) * oracle.simulator.width):
        noise = oracle.rng.standard_normal((len(points), run.stop - run.start, oracle.simulator.driven.dimension))
        values = oracle.from_noise(points, noise)
        events += np.count_nonzero(values, 1) if values.ndim == 2 else values.shape[1]
    return events / size
