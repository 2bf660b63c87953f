"""For every draw at once, the best of a function over that draw's own box, by a search along each axis in turn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

Score = tuple[Array, Array]  # what to raise, and what to raise where that is level
Objective = Callable[[Array], Score]
"""Of (..., k) places in the unit cube."""


@dataclass(frozen=True)
class Effort:
    starts: int = 1
    sweeps: int = 0
    ticks: int = 2  # on an axis, its ends included
    halvings: int = 0  # of the ticks' spacing, around the best


def climb(objective: Objective, start: Array, effort: Effort) -> Array:
    """From each draw's own start."""
    return _Climb(objective, start).run(effort).places


def best_places(objective: Objective, corner: Array, batch: tuple[int, ...], effort: Effort) -> Array:
    """(*batch, k). The first start is `corner`, the second the opposite one, and the others lie anywhere."""
    first = np.broadcast_to(corner, (*batch, len(corner)))
    if not effort.sweeps:
        return first
    others = np.random.default_rng(0).random((max(effort.starts - 2, 0), len(corner)))
    best = _Climb(objective, first).run(effort)
    for start in [1 - corner, *others][: effort.starts - 1]:
        rival = _Climb(objective, np.broadcast_to(start, first.shape)).run(effort)
        best.keep_better(rival.places, rival.score)
    return best.places


class _Climb:
    def __init__(self, objective: Objective, places: Array) -> None:
        self._objective, self.places, self.score = objective, places.copy(), objective(places)

    def run(self, effort: Effort) -> "_Climb":
        axes = self.places.shape[-1]
        for _ in range(effort.sweeps if axes > 1 else 1):
            before = self.places.copy()
            for axis in range(axes):
                self._along(axis, effort)
            if effort.halvings and axes > 1:  # on along a valley that follows no axis
                for stride in (4.0, 1.0):
                    self._try((self.places + stride * (self.places - before)).clip(0, 1))
            if np.array_equal(before, self.places):
                break
        return self

    def _along(self, axis: int, effort: Effort) -> None:
        for tick in np.linspace(0, 1, effort.ticks):
            self._try_on(axis, tick)
        for step in 0.5 ** np.arange(1, effort.halvings + 1) / (effort.ticks - 1):
            middle = self.places[..., axis].copy()
            self._try_on(axis, np.minimum(middle + step, 1))
            self._try_on(axis, np.maximum(middle - step, 0))

    def _try_on(self, axis: int, place: Array | float) -> None:
        trial = self.places.copy()
        trial[..., axis] = place
        self._try(trial)

    def _try(self, places: Array) -> None:
        self.keep_better(places, self._objective(places))

    def keep_better(self, places: Array, score: Score) -> None:
        (value, tiebreak), (held, held_tiebreak) = score, self.score
        better = (value > held) | ((value == held) & (tiebreak > held_tiebreak))
        np.copyto(self.places, places, where=better[..., None])
        self.score = np.where(better, value, held), np.where(better, tiebreak, held_tiebreak)
