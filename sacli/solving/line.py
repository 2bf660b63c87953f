"""The value along the parameter that a root is sought in, with the others held at known worst cases."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Outcome
from sacli.core.confidence import Confidence

Read = Callable[[Array, int, Confidence], Outcome]
"""Measures the value at a parameter vector on so many draws. Every call has the same random numbers."""

CLEAR = Confidence(0.999)  # of a reading's interval, so that one which excludes a level leaves no doubt
FULL, GLANCE = 1 / 3.5, 1 / 40  # of a search's draws: for a reading near the level, and for any other
FEWEST = 30  # draws in a reading
FIRST_STRIDE, GROWTH, MOST_STRIDES = 1 / 100, 3, 14  # of the range, and then of each stride over the last
ROUNDING = 0.04  # of a step: the coarsest last digit of the place that it leads to
INNER = 0.1  # of a bracket: the next reading stays so far from its ends
FINEST, MOST_READINGS = 1e-9, 80  # of the range; these end the search at a jump where readings are free


@dataclass(frozen=True)
class Reading:
    """`excess` is the value less the target, turned so that the safe side is below 0."""

    x: float
    excess: float
    error: float  # one standard error
    least: float  # the ends of its interval
    most: float
    theta: Array


@dataclass
class Line:
    read: Read
    place: int
    ends: tuple[float, float]
    width: float
    whole: bool
    sign: float  # 1 if the value must not exceed the target, and −1 if it must not fall short
    target: float
    is_chance: bool
    fewest: int = FEWEST
    cases: list[Array] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    spent: int = 0

    def seen(self, outcome: Outcome, confidence: Confidence) -> Reading:
        low, high = sorted(self.sign * (end - self.target) for end in (outcome.low, outcome.high))
        excess = self.sign * (outcome.value - self.target)
        error = (excess - low) / confidence.z  # the other end may allow for a search
        return Reading(float(outcome.theta[self.place]), excess, error, low, high, outcome.theta)

    def moved(self, theta: Array, x: float) -> Array:
        return np.where(np.arange(len(theta)) == self.place, x, theta)

    def at(self, x: float, size: int) -> Reading:
        """The worst of the cases."""
        outcomes = [self.read(self.moved(case, x), max(size // len(self.cases), min(size, self.fewest)), CLEAR) for case in self.cases]
        self.spent += sum(outcome.evaluations for outcome in outcomes)
        self.readings.append(max((self.seen(own, CLEAR) for own in outcomes), key=lambda reading: reading.excess))
        return self.readings[-1]

    def snapped(self, x: float, step: float) -> float:
        """To few digits, but well within the step that led there. A value is then examined just as it is printed."""
        digits = 0 if self.whole else -int(np.floor(np.log10(step * ROUNDING)))
        return float(np.clip(round(float(x), digits), *self.ends))

    def nearest_under(self, start: Reading, level: float, budget: int) -> Reading | None:
        """The place nearest the start at which the excess seems to be at the level, or just past a jump across it.

        Glances stride outwards until one is clearly on the other side, and false position then closes in.
        """
        glance, end = max(int(GLANCE * budget), self.fewest), self.spent + budget
        if (other := self._across(start, level, glance, end)) is None:
            return start if start.excess <= level else None
        over, under = (other, start) if start.excess <= level else (start, other)
        shares = [0.5, 0.5]
        for _ in range(MOST_READINGS):
            if abs(over.x - under.x) <= max(FINEST * self.width, self.whole) or self.spent + glance * len(self.cases) > end:
                break
            # After two readings on one side the value is no straight line, so the bracket is halved.
            share = 0.5 if shares[-1] == shares[-2] != 0.5 else self._share(over, under, level)
            reading = self.at(self._between(over.x, under.x, share), glance)
            if reading.least <= level <= reading.most:
                if (size := min(int(FULL * budget), end - self.spent)) > glance * len(self.cases):
                    reading = self.at(reading.x, size)
                if abs(reading.excess - level) <= reading.error / 2:
                    return reading
            elif level - abs(level) / 10 <= reading.excess <= level:
                return reading
            shares.append(float(reading.excess <= level) if share != 0.5 else 0.5)
            over, under = (over, reading) if reading.excess <= level else (reading, under)
        return under

    def _across(self, start: Reading, level: float, size: int, end: int) -> Reading | None:
        """A reading on the other side of the level: the first that is clearly so, or else the one that seems most so."""
        towards, ways, best = (1.0 if start.excess > level else -1.0), [-1.0, 1.0], start
        for stride in FIRST_STRIDE * self.width * GROWTH ** np.arange(MOST_STRIDES, dtype=float):
            for way in list(ways):
                x = self.snapped(start.x + way * max(stride, self.whole), stride)
                if self.spent + size * len(self.cases) > end:
                    break
                reading = start if x == start.x else self.at(x, size)
                if max(towards * (end - level) for end in (reading.least, reading.most)) < 0:
                    return reading
                best = min(best, reading, key=lambda own: towards * own.excess)
                away = min(towards * (end - start.excess) for end in (reading.least, reading.most)) > 3 * start.error
                if (x in self.ends and (x - start.x) * way >= 0 and x == self.ends[way > 0]) or (
                    away and len(ways) > 1
                ):
                    ways.remove(way)
        return best if towards * (best.excess - level) < 0 else None

    def _share(self, over: Reading, under: Reading, level: float) -> float:
        """Of the way from one to the other. A chance is straighter on the scale of its log odds."""
        values = self.target + self.sign * np.array([over.excess, level, under.excess])
        if self.is_chance and ((values > 0) & (values < 1)).all():
            values = special.logit(values)
        return float(
            np.clip(np.nan_to_num((values[1] - values[0]) / (values[2] - values[0]), nan=0.5), INNER, 1 - INNER)
        )

    def _between(self, first: float, last: float, share: float) -> float:
        x = self.snapped(first + share * (last - first), abs(last - first))
        return float(np.clip(x, min(first, last) + 1, max(first, last) - 1)) if self.whole else x
