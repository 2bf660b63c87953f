"""The value along the parameter that a root is sought in, with the others held at known worst cases."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Outcome
from sacli.core.confidence import Confidence
from sacli.solving.examiner import Examiner

CLEAR = Confidence(0.999)  # of a reading's interval, so that one which excludes a level leaves no doubt
FULL, GLANCE = 1 / 3.5, 1 / 40  # of a search's draws: for a reading near the level, and for any other
CHORD_READINGS = 7  # that share the draws for a chord
FEWEST = 30  # draws in a reading
FIRST_STRIDE, GROWTH, MOST_STRIDES = 1 / 100, 3, 14  # of the range, and then of each stride over the last
ROUNDING = 0.04  # of a step: the coarsest last digit of the place that it leads to
CLOSE = 0.1  # of the level: a reading that is clearly under it by no more than this will do
INNER = 0.1  # of a bracket: the next reading stays so far from its ends
FINEST, MOST_READINGS = 1e-4, 60  # of the range; these end the search at a jump where readings are free


@dataclass(frozen=True)
class Reading:
    """`excess` is the value less the target, turned so that the safe side is below 0."""

    x: float
    excess: float
    error: float  # one standard error
    least: float  # the ends of its interval
    most: float
    theta: Array


class Line:
    def __init__(self, examiner: Examiner, root: Outcome) -> None:
        space, settings = examiner.space, examiner.settings
        self.examiner, self.axis = examiner, space.axis_of(settings.solve_for) if settings.solve_for else 0
        self.name, self.place = space.axis_name(self.axis), int(space.free[self.axis])
        self.ends, self.width = (space.low[0, self.axis], space.high[0, self.axis]), space.width[0, self.axis]
        self.whole, self.target = bool(space.integer[self.axis]), settings.target[0]
        self.sign = -1.0 if settings.bound == "lower" else 1.0
        self.is_chance = root.is_chance and 0 < self.target < 1
        self.cases, self.readings = [root.theta], list[Reading]()
        self.spent = 0

    def seen(self, outcome: Outcome, confidence: Confidence) -> Reading:
        low, high = sorted(self.sign * (end - self.target) for end in (outcome.low, outcome.high))
        excess = self.sign * (outcome.value - self.target)
        error = (excess - low) / confidence.z  # the other end may allow for a search
        return Reading(float(outcome.theta[self.place]), excess, error, low, high, outcome.theta)

    def moved(self, theta: Array, x: float) -> Array:
        return np.where(np.arange(len(theta)) == self.place, x, theta)

    def at(self, x: float, size: int) -> Reading:
        """The worst of the cases."""
        outcomes = [
            self.examiner.read(
                self.moved(case, x), max(size // len(self.cases), min(size, self.examiner.fewest)), CLEAR
            )
            for case in self.cases
        ]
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
        glance, end = max(int(GLANCE * budget), self.examiner.fewest), self.spent + budget
        if (other := self._across(start, level, FIRST_STRIDE * self.width, glance, end)) is None:
            return start if start.excess <= level else None
        over, under = (other, start) if start.excess <= level else (start, other)
        sides: list[bool] = []  # of the readings since the bracket was last halved
        for _ in range(MOST_READINGS):
            if (
                abs(over.x - under.x) <= max(FINEST * self.width, self.whole)
                or self.spent + glance * len(self.cases) > end
            ):
                break
            # After two readings on one side the value is no straight line, so the bracket is halved.
            is_stuck = len(sides) > 1 and sides[-1] == sides[-2]
            share = 0.5 if is_stuck else self._share(over, under, level)
            reading = self.at(self._between(over.x, under.x, share), glance)
            if reading.least <= level <= reading.most:
                if (size := min(int(FULL * budget), end - self.spent)) > glance * len(self.cases):
                    reading = self.at(reading.x, size)
                if abs(reading.excess - level) <= reading.error / 2:
                    return reading
            elif level - CLOSE * abs(level) <= reading.excess <= level:
                return reading
            sides = [] if is_stuck else [*sides, reading.excess <= level]
            over, under = (over, reading) if reading.excess <= level else (reading, under)
        return under

    def beside_root(self, root: Reading, doubt: float, level: float, budget: int) -> Array | None:
        """Where the chord from the root to a reading far on the safe side meets the level.

        On a smooth curve this is surer than readings near the level, since the search has placed the root well: its
        interval is `doubt` wide.
        """
        start, size = replace(root, excess=0.0), max(budget // CHORD_READINGS, self.examiner.fewest)
        if (far := self._across(start, level, GROWTH * doubt, size, self.spent + budget)) is None:
            return None
        return self.moved(root.theta, self._between(root.x, far.x, self._share(start, far, level)))

    def _across(self, start: Reading, level: float, first: float, size: int, end: int) -> Reading | None:
        """A reading on the other side of the level: the first that is clearly so, or else the one most so."""
        side, ways, best = (1.0 if start.excess > level else -1.0), [-1, 1], start
        if known := [own for own in self.readings if max(side * own.least, side * own.most) < side * level]:
            return min(known, key=lambda own: abs(own.x - start.x))
        for stride in first * GROWTH ** np.arange(MOST_STRIDES, dtype=float):
            for way in list(ways):
                if self.spent + size * len(self.cases) > end:
                    break
                x = self.snapped(start.x + way * max(stride, self.whole), stride)
                reading = start if x == start.x else self.at(x, size)
                nearest, furthest = sorted([side * reading.least, side * reading.most])
                if furthest < side * level:
                    return reading
                best = min(best, reading, key=lambda own: side * own.excess)
                leads_away = len(ways) > 1 and nearest > side * start.excess + CLEAR.z * start.error
                if leads_away or x == self.ends[way > 0]:
                    ways.remove(way)
        return best if side * best.excess < side * level else None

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
        step = np.sign(last - first)  # a whole number is never the first again
        return float(np.clip(x, *sorted([first + step, last - step]))) if self.whole else x
