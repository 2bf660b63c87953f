"""Which iterates make up the answer (Polyak and Juditsky, 1992)."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array


@dataclass(frozen=True)
class Average:
    """The `last` k iterates, or else all after `burn_in`: a fraction below 1, a count from 1 up."""

    burn_in: float = 0.0
    last: int | None = None

    def skipped(self, iterations: int) -> int:
        """How many iterates of a full run stay out of the answer."""
        if self.last is not None:
            return max(0, iterations - self.last)
        count = self.burn_in * iterations if self.burn_in < 1 else self.burn_in
        return min(int(count), iterations - 1)


LAST_ITERATE = Average(last=1)


class Averager:
    """A running `Average`. During burn-in it gives the latest iterate."""

    def __init__(self, average: Average, iterations: int, start: Array) -> None:
        moving = average.last is not None and average.last < iterations
        self._window: deque[Array] | None = deque(maxlen=average.last) if moving else None
        self._skip = 0 if moving else average.skipped(iterations)
        self._total, self._count, self._latest = np.zeros_like(start), 0, start

    def add(self, point: Array) -> None:
        self._latest = point
        if self._skip:
            self._skip -= 1
        elif self._window is None:
            self._total += point
            self._count += 1
        elif self._window.maxlen != 1:
            if len(self._window) == self._window.maxlen:
                self._total -= self._window[0]
            self._window.append(point)
            self._total += point
            self._count = len(self._window)

    @property
    def value(self) -> Array:
        return self._total / self._count if self._count else self._latest
