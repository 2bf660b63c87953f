"""A model's bound when one parameter is known, by the branch and bound that certifies the answer itself."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy import ndarray as Array

from sacli.certify import on_sample
from sacli.certify.branch_and_bound import Effort, Relaxation, maximise
from sacli.certify.exact import Summed
from sacli.certify.tiles import Tile, Tiling
from sacli.core.confidence import Z95
from sacli.explain.domain import Slice
from sacli.explain.gauge import Gauge

DRAWS, MOST_NUMBERS = 8192, 400_000  # in the sample that is searched
WORK = 2e9  # multiplications for all the slices of one bound: about a second, if none of them closes
USUAL = 0.02  # of a slice's share of that: the work that is spent on a gap that is already tolerable
TOLERANCE, TOLERABLE = 0.002, 0.005  # gaps, over the width between the bounds
STANDS_OUT = 0.03  # likewise, of a peak


class Pinned:
    """All the slices of one bound share a sample, or the sum over every outcome."""

    def __init__(
        self, gauge: Gauge, tiling: Tiling, sign: float, guides: list[Array], width: float, count: int
    ) -> None:
        """Draws are aimed at the `guides`. There are `count` slices."""
        self._tiling, whole, most = tiling, tiling.whole, WORK / count
        self._effort = Effort(lambda _: TOLERANCE * width, lambda _: TOLERABLE * width, USUAL * most, most)
        self._width = width
        self._relaxation: Relaxation
        if outcomes := gauge.outcomes(whole.low, whole.high):
            self._relaxation, self._trends = Summed(outcomes, sign), sign * outcomes.trends
            return
        model, sign = gauge.oracle.simulator.enclosure, -sign if gauge.opposite else sign
        assert model is not None
        noise, weights = gauge.sample(min(DRAWS, MOST_NUMBERS // gauge.simulator.width + 256), guides)
        gauge.oracle.request(gauge.anchor.theta[None], len(noise))
        enclosed = model.on(noise, whole.low, whole.high)
        self._relaxation = on_sample.estimate(enclosed, weights, sign, gauge.figure, model.is_event, gauge.anchor.theta)
        self._trends = sign * enclosed.trends

    def landmarks(self, theta: Array, place: int, stretches: int) -> Array:
        """(n, p): along one parameter, the top of any peak that stands out in each of so many stretches."""
        whole, relaxation, found = self._tiling.whole, self._relaxation, [theta]
        ends = np.linspace(whole.low[place], whole.high[place], stretches + 1)
        for low, high in pairwise(np.unique(ends.round()) if self._tiling.integer[place] else ends):
            line = Tiling(Tile(theta, theta).with_side(place, low, high), self._tiling.integer)
            rim = np.array([line.whole.low, line.whole.high])
            heights = relaxation.values(rim, relaxation.everywhere)
            work = self._effort.most / stretches
            top = maximise(relaxation, line, rim[heights.argmax()], Effort(self._standing, self._standing, work, work))
            found += [top.point] * bool(top.value > heights.max() + self._standing(0.0))
        return np.array(found[1:]).reshape(-1, len(theta))

    def _standing(self, value: float) -> float:
        return STANDS_OUT * self._width

    def turns(self, place: int) -> bool:
        """Whether the value may both rise and fall with the parameter."""
        return bool(np.isnan(self._trends[place]))

    def bound(self, own: Slice, start: Array) -> tuple[Array, float]:
        """Where it lies, and by how much the slice's true bound may beat the value there."""
        tiling = self._tiling.narrowed(own.place, own.at)
        tiling = replace(tiling, nearest=own.nearest if tiling.region else None).settled(self._trends, start)
        start, relaxation = tiling.inside(start[None])[0], self._relaxation
        if tiling.whole.is_point:
            return start, 0.0
        found = maximise(relaxation, tiling, start, self._effort)
        gap = found.limit - found.value
        if not isinstance(relaxation, on_sample.OnSample) or np.array_equal(found.point, start):
            return found.point, gap
        held = relaxation.read(start)
        moved = relaxation.read(found.point, about=held)
        gain, error = moved.gain_over(held)
        # The best of many points on a sample is lucky, by about the error of its gain.
        return (found.point, gap + error) if gain > Z95 * error else (start, gap + max(gain, 0.0))
