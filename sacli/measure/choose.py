"""Which estimator measures each answer, by what the simulator can do and what the first draws show."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import parts
from sacli.core.cuts import OPPOSITE
from sacli.core.oracle import Oracle
from sacli.measure import importance, plain, sobol
from sacli.measure.measurement import Measurement
from sacli.measure.rare import outliers

LEAST_FOR_NOISE = 4000  # draws; fewer can neither fill the scramblings nor aim a proposal
PILOT = 0.02  # of the draws
LEAST_PILOT, MOST_PILOT = 400, 4000
RARE, UNCOMMON = 0.005, 0.2  # shares of draws that are not 0
LEAST_FOR_UNCOMMON = 30_000  # draws; with fewer, aiming at an event that is not rare costs more than it gains
UNMEASURED_OUTLIERS = "the mean rests on rare, large values that so few draws cannot measure: raise budget.evaluation"


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    """`size` draws at each replication's point; with a tolerance, more until the half-width meets it
    or the oracle's cap is reached."""
    if oracle.simulator.driven is None:
        return plain.measure(oracle, points, size, tolerance)
    if size < LEAST_FOR_NOISE:
        return _on_few_draws(oracle, points, size, tolerance)
    pilot = int(np.clip(PILOT * size, LEAST_PILOT, MOST_PILOT))
    rows, seen = np.arange(len(points)), _share_of_events(oracle, points, pilot)
    guided = oracle.simulator.tiltable is not None and size >= LEAST_FOR_UNCOMMON
    scarce = seen < (UNCOMMON if guided else RARE)
    suspect = rows[scarce | (np.isfinite(seen) & (not oracle.simulator.driven.indicator))]
    found: dict[int, Measurement] = {}
    for row, single in zip(suspect, oracle.take(suspect).each(), strict=True):
        if scarce[row] or outliers.matter(single, points[row], max(pilot, outliers.LEAST_TO_LOOK), oracle.cap):
            own = None if tolerance is None else tolerance[row]
            if (weighted := importance.measure(single, points[row], size, own, seen[row])) is not None:
                found[row] = replace(weighted, outlying=not scarce[row])
    for row in rows[(seen > 1 - RARE) & oracle.simulator.driven.indicator]:
        own, single = None if tolerance is None else tolerance[row], oracle.take(rows[row, None]).cutting(OPPOSITE)
        if (opposite := importance.measure(single, points[row], size, own, 1 - seen[row])) is not None:
            found[row] = _complement(opposite)
    rest = np.setdiff1d(rows, list(found))
    if len(rest):
        spent = int(oracle.spent[rest].max())
        left = min(oracle.cap - spent, max(size - spent, size // 4))
        own = None if tolerance is None else tolerance[rest]
        found.update(zip(rest, sobol.measure(oracle.take(rest), points[rest], left, own), strict=True))
    return [found[row] for row in range(len(points))]


def _on_few_draws(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    """Too few to aim at rare, large values, but perhaps enough to notice them."""
    model = oracle.simulator.driven
    assert model is not None
    if model.indicator or model.gate is None or size < 2 * outliers.LEAST_TO_LOOK:
        return plain.measure(oracle, points, size, tolerance)
    each = zip(oracle.each(), points, strict=True)
    outlying = [outliers.matter(single, point, outliers.LEAST_TO_LOOK, size) for single, point in each]
    found = plain.measure(oracle, points, min(size, oracle.remaining), tolerance)
    for own in compress(found, outlying):
        own.warnings.append(UNMEASURED_OUTLIERS)
    return found


def _complement(found: Measurement) -> Measurement:
    if isinstance(check := found.columns.get("check_value"), float):
        found.columns["check_value"] = 1 - check
    return replace(found, value=1 - found.value, low=1 - found.high, high=1 - found.low)


def _share_of_events(oracle: Oracle, points: Array, size: int) -> Array:
    """For each replication. A vector quantity has no one event, and gets NaN."""
    assert oracle.simulator.driven is not None
    events = np.zeros(len(points))
    for run in parts(size, len(points) * oracle.simulator.width):
        noise = oracle.rng.standard_normal((len(points), run.stop - run.start, oracle.simulator.driven.dimension))
        values = oracle.from_noise(points, noise)
        events += np.count_nonzero(values, 1) if values.ndim == 2 else np.nan
    return events / size
