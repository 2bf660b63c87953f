"""Newton's method in one parameter, safeguarded by bisection, where the function is known only with noise."""

from dataclasses import dataclass, field

import numpy as np

WIDE = 10  # the ratio of two ends, past which the way between them is halved in logs


@dataclass
class Bracket:
    """The places at which the value was surely below the target, and surely above it."""

    above: dict[float, bool] = field(default_factory=dict)

    def note(self, x: float, miss: float, margin: float) -> None:
        """`miss` is the value less the target. It counts if it exceeds the margin of error."""
        if abs(miss) > margin:
            self.above[float(x)] = bool(miss > 0)

    @property
    def ends(self) -> tuple[float, float] | None:
        """The nearest two places on opposite sides of the target."""
        pairs = [(a, b) for a in self.above for b in self.above if a < b and self.above[a] != self.above[b]]
        return min(pairs, key=lambda pair: pair[1] - pair[0], default=None)

    def around(self, x: float, miss: float) -> tuple[float, float] | None:
        """From x to the nearest place on the other side of the target, in order."""
        others = [other for other, above in self.above.items() if above != (miss > 0) and other != x]
        other = min(others, key=lambda other: abs(other - x), default=None)
        return None if other is None else (min(x, other), max(x, other))


def safeguarded(newton: float | None, low: float, high: float) -> float:
    """Newton's point, if there is one between the ends, and otherwise their middle."""
    if newton is not None and low < newton < high:
        return newton
    return float(np.sqrt(low * high) if 0 < WIDE * low < high else (low + high) / 2)
