"""The level of every interval, and of the one-sided limits that are its ends."""

from dataclasses import dataclass
from statistics import NormalDist

Z95 = 1.959963984540054


@dataclass(frozen=True)
class Confidence:
    level: float = 0.95

    @classmethod
    def with_tail(cls, tail: float) -> "Confidence":
        return cls(1 - 2 * tail)

    @property
    def alpha(self) -> float:
        """The level of the matching two-sided test."""
        return round(1 - self.level, 15)

    @property
    def tail(self) -> float:
        """The chance that one end fails."""
        return self.alpha / 2

    @property
    def z(self) -> float:
        return -NormalDist().inv_cdf(self.tail)

    @property
    def widening(self) -> float:
        """For an allowance that was calibrated at 95%."""
        return self.z / Z95

    @property
    def one_sided(self) -> str:
        return percent(1 - self.tail)

    def __str__(self) -> str:
        return percent(self.level)


USUAL = Confidence()


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"
