"""Watching a run: when it may stop, and whether it had settled when it did."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.space import Space


@dataclass(frozen=True)
class StopRule:
    """Stop once the mean iterate has moved less than `tolerance` in `patience` windows running.

    A window counts only if it saw a non-zero estimate and no steady pull: a run of zero gradients is
    a plateau, and a short step on a slope is a crawl. With no tolerance it is 1/1000 of the box.
    """

    tolerance: float | None = None
    window: int = 50
    patience: int = 3


class Sums:
    """Running sums of the points visited and the estimates made there."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = np.zeros((shape[0], 1))
        self.points, self.estimates, self.squares = np.zeros((3, *shape))

    def add(self, live: Array | slice, points: Array, estimate: Array) -> None:
        self.count[live] += 1
        self.points[live] += points[live]
        self.estimates[live] += estimate
        self.squares[live] += estimate * estimate

    @property
    def centre(self) -> Array:
        return self.points / np.maximum(self.count, 1)

    def pull(self, space: Space) -> Array:
        """How many standard errors the mean estimate is from 0, on axes where no face blocks it."""
        z = self.estimates / np.sqrt(np.maximum(self.squares, np.finfo(float).tiny))
        room = np.where(z > 0, self.centre - space.low, space.high - self.centre)
        return np.where(room > 0.05 * space.width, np.abs(z), 0.0).max(1)


class Monitor:
    """Applies a stop rule, and keeps `late`: sums over the iterations after `watch_from`."""

    def __init__(self, space: Space, rule: StopRule | None, watch_from: int) -> None:
        self._space, self._rule, self._watch_from = space, rule, watch_from
        shape = space.start.shape
        self.late, self._window = Sums(shape), Sums(shape)
        self.stopped = np.zeros(shape[0], bool)
        self._previous = np.full(shape, np.inf)
        self._calm = np.zeros(shape[0], int)

    def observe(self, t: int, live: Array | slice, points: Array, estimate: Array, moved: Array) -> bool:
        """Returns whether any replication stops now."""
        if t > self._watch_from:
            self.late.add(live, points, estimate)
        rule, window = self._rule, self._window
        if rule is None:
            return False
        window.add(live, moved, estimate)
        if t % rule.window:
            return False
        tolerance = self._space.width / 1000 if rule.tolerance is None else rule.tolerance
        still = (np.abs(window.centre - self._previous) < tolerance).all(1)
        calm = still & window.squares.any(1) & (window.pull(self._space) < 2.5)
        self._calm = np.where(calm, self._calm + 1, 0)
        self._previous, self._window = window.centre, Sums(points.shape)
        ending = (self._calm >= rule.patience) & ~self.stopped
        self.stopped |= ending
        return bool(ending.any())
