"""A model's mean from scrambled Sobol points, which cover its noise far more evenly than independent draws."""

from functools import partial

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.chunks import CHUNK, parts
from sacli.core.oracle import Oracle
from sacli.measure.measurement import Measurement, read
from sacli.measure.scramblings import Scramblings, draw_to, sizes_of
from sacli.numerics import sobol
from sacli.numerics.moments import Moments

NAME = "scrambled Sobol points"
FEWEST_OF_EACH = 100  # outcomes of a 0/1 quantity; with fewer, Clopper and Pearson's limits are the safer
ROWS_AT_ONCE = 64  # replications that share scramblings, since making one costs more than drawing from it


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    found = []
    for run in parts(len(points), 1, ROWS_AT_ONCE):
        rows = np.arange(len(points))[run]
        tally = _Tally(oracle.take(rows), points[rows])
        tally.draw(np.arange(len(rows)), size)
        for at, row in enumerate(rows if tolerance is not None else ()):
            assert tolerance is not None
            draw_to(tolerance[row], tally.each[at], oracle.take(rows[at, None]), partial(tally.draw, np.array([at])))
        found += tally.measurements()
    return found


class _Tally:
    _moments: Moments

    def __init__(self, oracle: Oracle, points: Array) -> None:
        self._oracle, self._points = oracle, points
        self.each = [Scramblings(oracle.take(np.array([row])), point) for row, point in enumerate(points)]

    def draw(self, rows: Array, size: int) -> None:
        oracle = self._oracle.take(rows)
        assert oracle.simulator.driven is not None
        most = max(1, CHUNK // (len(rows) * oracle.simulator.width))
        for count in sizes_of(size):
            for row in rows:
                self.each[row].begin()
            for cube in sobol.scrambled(count, oracle.simulator.driven.dimension, oracle.rng, most, len(rows)):
                noise = special.ndtri(cube)
                values = oracle.from_noise(self._points[rows], noise).reshape(*noise.shape[:2], -1)
                if not hasattr(self, "_moments"):
                    self._moments = Moments(len(self._points), values.shape[2])
                counted = [self.each[row].add(*draws) for row, *draws in zip(rows, noise, values, strict=True)]
                self._moments.add(rows, np.array(counted))

    def measurements(self) -> list[Measurement]:
        moments = self._moments
        all_found = read(moments, self._oracle.confidence)
        rarer = np.minimum(moments.nonzero, moments.count - moments.nonzero)
        for row, (found, scramblings) in enumerate(zip(all_found, self.each, strict=True)):
            half, (below, above) = scramblings.half_width, scramblings.allowance()
            few = moments.binary[row] & (rarer[row] < FEWEST_OF_EACH)
            found.slight = float((found.high - found.low).max() / 2)  # what independent draws would leave
            found.low = np.where(few, found.low, found.value - half) - below
            found.high = np.where(few, found.high, found.value + half) + above
            found.columns["estimator"] = NAME
            if scramblings.undefined:
                found.columns["undefined"] = scramblings.undefined
        return all_found
