"""A model's mean from scrambled Sobol points, which cover its noise far more evenly than independent draws."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.measure.measurement import Measurement, read
from sacli.measure.tally import Tally

NAME = "scrambled Sobol points"
FEWEST_OF_EACH = 100  # outcomes of a 0/1 quantity; with fewer, Clopper and Pearson's limits are the safer
ROWS_AT_ONCE = 64  # replications that share scramblings, since making one costs more than drawing from it


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    found = []
    for run in parts(len(points), 1, ROWS_AT_ONCE):
        rows = np.arange(len(points))[run]
        tally = Tally(oracle.take(rows), points[rows], scrambled=True)
        tally.fill(size, None if tolerance is None else tolerance[rows])
        found += _measurements(oracle, tally)
    return found


def _measurements(oracle: Oracle, tally: Tally) -> list[Measurement]:
    moments = tally.moments
    all_found, rarer = read(moments, oracle.confidence), np.minimum(moments.nonzero, moments.count - moments.nonzero)
    for row, (found, scramblings) in enumerate(zip(all_found, tally.scramblings, strict=True)):
        half, (below, above) = scramblings.half_width, scramblings.allowance()
        few = moments.binary[row] & (rarer[row] < FEWEST_OF_EACH)
        found.slight = float((found.high - found.low).max() / 2)  # what independent draws would leave
        found.low = np.where(few, found.low, found.value - half) - below
        found.high = np.where(few, found.high, found.value + half) + above
        found.columns["estimator"] = NAME
        if scramblings.undefined:
            found.columns["undefined"] = scramblings.undefined
    return all_found
