"""Where to read the bound next: Newton's step, kept inside a bracket once there is one."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from sacli.core.space import Space
from sacli.search.roots.bracket import Bracket, safeguarded
from sacli.search.worst_case.bound import Reading

SURE, NEAR = 3.0, 2.0  # standard errors of a miss: its sign is beyond doubt, and it is lost in noise
STRIDE = 4  # along an open end, each move may be this many times all the way so far
MOST_LOOKS = 4  # at places that no slope led to
SETTLED = 1e-9  # of the box: a step this short ends the travel where there is no noise


@dataclass
class Route:
    line: Space  # the one parameter that is solved for
    readings: list[Reading] = field(default_factory=list)
    looks: int = 0
    _bracket: Bracket = field(default_factory=Bracket)

    @property
    def bracket(self) -> tuple[float, float] | None:
        """The nearest two places at which the bound was surely on opposite sides of the target."""
        return self._bracket.ends

    def after(self, reading: Reading) -> tuple[float, bool]:
        """The next place, and whether the travel ends there."""
        self.readings.append(reading)
        self._bracket.note(reading.x, reading.miss, SURE * reading.noise)
        lost = abs(reading.miss) <= NEAR * reading.noise
        newton = self.snap(reading.root) if reading.sloped else reading.x
        rests = reading.sloped and abs(newton - reading.x) <= SETTLED * self.line.width[0, 0]
        if lost or (rests and self._reach[0] <= reading.root <= self._reach[1]):
            return newton, reading.sloped or len(self.readings) > MOST_LOOKS
        if bracket := self.bracket:
            low, high = bracket
            if self.line.integer[0] and high - low <= 1:
                return high, True
            step = float(self.line.integer[0])  # a whole number must not round back onto an end
            x = self.snap(safeguarded(reading.root if reading.sloped else None, low, high))
            return float(np.clip(x, low + step, high - step)), False
        if newton not in self._seen:
            return newton, False
        return self._look_elsewhere()

    def snap(self, x: float) -> float:
        return float(self.line.snap(np.array([[np.clip(x, *self._reach)]]))[0, 0])

    @property
    def _seen(self) -> list[float]:
        return sorted({reading.x for reading in self.readings})

    @property
    def _reach(self) -> tuple[float, float]:
        """The box, or along an open end a stride beyond all that has been seen."""
        line, seen = self.line, self._seen or [self.line.start[0, 0]]
        stride = max(STRIDE * (seen[-1] - seen[0]), line.width[0, 0])
        return max(line.low[0, 0], seen[0] - stride), min(line.high[0, 0], seen[-1] + stride)

    def _look_elsewhere(self) -> tuple[float, bool]:
        """With no slope to follow: the ends, then the widest gap, and at last the place that came closest."""
        seen, self.looks = self._seen, self.looks + 1
        closest = min(self.readings, key=lambda reading: abs(reading.miss)).x
        ends = sorted(map(self.snap, self._reach), key=lambda end: abs(end - closest))
        gaps = sorted(pairwise(seen), key=lambda gap: gap[0] - gap[1])
        unseen = [x for x in (*ends, *(self.snap(safeguarded(None, *gap)) for gap in gaps)) if x not in seen]
        return (unseen[0], False) if unseen and self.looks <= MOST_LOOKS else (closest, True)
