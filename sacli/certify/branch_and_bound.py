"""The greatest value of a function over the set, with a proof: best-first branch and bound (Land and Doig, 1960).

1. A compass search improves the starting point, so that weak tiles can be dismissed early.
2. The tile with the highest bound is halved, across the side that most loosens that bound, and its centre is tried.
3. This stops when no tile can beat the best point by more than the tolerance, or when the work is spent. The highest
   bound left is a limit for the whole set at any time.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy import ndarray as Array

from sacli.certify.tiles import Tile, Tiling

State = TypeVar("State")
"""What a tile hands down to the tiles inside it, such as the draws that it leaves undecided."""

POLISHING = 0.25  # of the usual work: the most for each compass search
FINE = 0.02  # of the tolerance: a compass search stops where nothing nearby can gain more
SHRINK, SHORTEST = 3.0, 1e-9  # of its step after a round with no gain, and the last step, as a share of the ranges
SIDE_MATTERS = 0.05  # of the bound's looseness, for a side's length: so that no side stays long for ever
TRIMMING = 6e5  # the work of holding a tile's centre and its halves against the constraints
MOST_HELD = 50_000_000  # numbers in the states of the open tiles, which take 200 MB


class Relaxation(Protocol[State]):
    """A function, with a bound on it over any tile. Each call counts its `work`, in multiplications."""

    work: float

    @property
    def everywhere(self) -> State: ...

    def values(self, points: Array, within: State) -> Array: ...

    def bounds(self, tiles: Sequence[Tile], within: State) -> list[tuple[float, State]]: ...

    def tightening(self, tile: Tile, axes: Array, within: State) -> Array:
        """For each axis, the share of the bound's looseness that is due to it, roughly."""

    def cost(self, points: int, within: State) -> float:
        """The work of `values` at so many points."""

    def size(self, state: State) -> int:
        """The numbers that it holds."""


@dataclass(frozen=True)
class Effort:
    """Each tolerance is a function of the best value so far."""

    tolerance: Callable[[float], float]  # the gap that is sought with the `usual` work
    tolerable: Callable[[float], float]  # the gap past which the `most` work is spent
    usual: float
    most: float


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    limit: float  # nothing in the set is greater
    closed: bool  # whether the gap between them is tolerable


def maximise(relaxation: Relaxation[State], tiling: Tiling, start: Array, effort: Effort) -> Optimum:
    return _Search(relaxation, tiling, start, effort).run()


class _Search(Generic[State]):
    def __init__(self, relaxation: Relaxation[State], tiling: Tiling, start: Array, effort: Effort) -> None:
        self._relaxation, self._tiling, self._effort, self._begun = relaxation, tiling, effort, relaxation.work
        self._point, self._order, self._held = tiling.inside(start[None])[0], count(), 0
        self._open: list[tuple[float, int, Tile, State]] = []  # a heap, with the highest bound first
        self._unsplit = -np.inf  # the highest bound of a tile that could not be halved
        self._value = float(relaxation.values(self._point[None], relaxation.everywhere)[0])

    def run(self) -> Optimum:
        whole = self._tiling.whole
        if whole.is_point:
            return Optimum(self._point, self._value, self._value, True)
        ((bound, root),) = self._relaxation.bounds([whole], self._relaxation.everywhere)
        self._polish(root)
        polished = self._point
        self._keep(whole, bound, root)
        while self._open and self._goes_on(-self._open[0][0] - self._value):
            self._split()
        if self._point is not polished:
            self._polish(root)
        limit = max(self._value, self._unsplit, -self._open[0][0] if self._open else -np.inf)
        return Optimum(self._point, self._value, limit, limit - self._value <= self._effort.tolerable(self._value))

    def _goes_on(self, gap: float) -> bool:
        effort, spent = self._effort, self._relaxation.work - self._begun
        if gap <= effort.tolerance(self._value) or self._held > MOST_HELD:
            return False
        return spent < (effort.usual if gap <= effort.tolerable(self._value) else effort.most)

    def _keep(self, tile: Tile, bound: float, state: State) -> None:
        if bound > self._value:  # among equal bounds the newest goes first, which dives towards a hidden peak
            heapq.heappush(self._open, (-bound, -next(self._order), tile, state))
            self._held += self._relaxation.size(state)

    def _split(self) -> None:
        relaxation, tiling = self._relaxation, self._tiling
        key, _, tile, state = heapq.heappop(self._open)
        self._held -= relaxation.size(state)
        relaxation.work += 0.0 if tiling.region is None else TRIMMING
        if (centre := tiling.centre(tile)) is not None:
            self._try(centre[None], state)
        sides = tiling.sides(tile)
        if not len(axes := np.flatnonzero(sides)):
            if not tile.is_point:
                self._unsplit = max(self._unsplit, -key)
            return
        scores = SIDE_MATTERS * sides[axes] / sides.max()
        if len(axes) > 1:
            scores += relaxation.tightening(tile, axes, state)
        if halves := tiling.halves(tile, int(axes[scores.argmax()])):
            for half, (bound, own) in zip(halves, relaxation.bounds(halves, state), strict=True):
                self._keep(half, min(bound, -key), own)

    def _try(self, points: Array, within: State) -> Array:
        """Keeps the best of the points if it is better. Returns how much better each was."""
        gains = (values := self._relaxation.values(points, within)) - self._value
        if values.max() > self._value:
            self._point, self._value = points[values.argmax()], float(values.max())
        return gains

    def _polish(self, root: State) -> None:
        """Steps along each axis, from whole ranges down. All that gain are then tried together."""
        relaxation, tiling, whole = self._relaxation, self._tiling, self._tiling.whole
        axes, widths = np.flatnonzero(tiling.sides(whole)), whole.high - whole.low
        end, step, around, state = relaxation.work + POLISHING * self._effort.usual, 1.0, whole, root
        while step > SHORTEST and len(axes) and relaxation.work + relaxation.cost(2 * len(axes), state) < end:
            reach, point = np.maximum(step * widths, tiling.integer), self._point
            moves = np.diag(reach)[axes]
            trials = tiling.inside(point + np.concatenate([moves, -moves]))
            near = Tile(np.minimum(trials.min(0), point), np.maximum(trials.max(0), point))
            ((bound, state),) = relaxation.bounds([near], state if near.within(around) else root)
            around = near
            if bound - self._value <= FINE * self._effort.tolerance(self._value):
                return
            gains = self._try(trials, state).reshape(2, -1)
            if np.count_nonzero(gained := gains.max(0) > 0) > 1:
                best = trials.reshape(2, len(axes), -1)[gains.argmax(0), np.arange(len(axes))][gained]
                together = tiling.inside((point + (best - point).sum(0))[None])
                self._try(together, state if near.holds(together[0]) else root)
            if not gained.any():
                if tiling.integer[axes].all() and (step * widths <= 1).all():
                    return
                step /= SHRINK
