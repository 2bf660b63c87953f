"""Step sizes and finite-difference radii, by iteration."""

from dataclasses import dataclass
from math import log

from numpy import ndarray as Array


@dataclass(frozen=True)
class PowerSchedule:
    """scale · (t + offset)^−power. The scale may differ by replication and axis."""

    scale: float | Array
    power: float
    offset: float = 0.0

    def __call__(self, t: int) -> float | Array:
        return self.scale * (t + self.offset) ** -self.power


@dataclass(frozen=True)
class LogSchedule:
    """scale / (n ln n), with n = t + offset + 1 so that the first step is finite."""

    scale: float | Array
    offset: float = 0.0

    def __call__(self, t: int) -> float | Array:
        n = t + self.offset + 1
        return self.scale / (n * log(n))


Schedule = PowerSchedule | LogSchedule
