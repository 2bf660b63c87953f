"""The bound as a function of the parameter that is solved for, and how to read it at one place.

Its slope there is M's own, with the worst case held still (Danskin's theorem).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.search.log_estimator import LogEstimator
from sacli.search.optimum import automatic as optimum
from sacli.search.roots import tails

GROUPS, FEW_GROUPS = 64, 8  # behind each level, and where it has under four draws for each of the former
CONTEST, READING = 0.1, 0.25  # shares of a visit: to try the earlier worst cases, and to read the winner
MOST_RIVALS = 3
NEAR_FACE = 0.1  # of the box: a worst case this near a face may really lie on it
# Standard errors.
CLEAR = 2.0  # of a slope, or of a rival's lead
SLIGHT = 0.15  # of a large visit's reading: a lead that moves the root by under half its own error
RISE = 20.0  # from the middle to a probe, which gives the slope to about 5%
LINEAR = 0.4  # standard deviations of one draw: most functions are straight over a rise this small
# The bend over the rise.
BENT = 0.2  # the probes close in to this, at which a chord is within 3% of an exponential's slope
MOST_BENT = 0.5  # that a chord is corrected for


@dataclass(frozen=True)
class Reading:
    """M − target at a point, and how it changes along the axis. For a rare event, in logs."""

    point: Array
    x: float
    miss: float
    noise: float
    slope: float
    slope_error: float
    curvature: float  # half the second derivative
    radius: float  # where the next probes belong

    @property
    def sloped(self) -> bool:
        return abs(self.slope) > CLEAR * self.slope_error

    @property
    def root(self) -> float:
        """Newton's step, taken again with the slope halfway along it."""
        return self.x - self.miss / self.slope_at(self.x - self.miss / self.slope / 2)

    def slope_at(self, x: float) -> float:
        """Within a factor of two of the slope that was read, since the curvature holds only nearby."""
        growth = 2 * self.curvature * (x - self.x) / self.slope if self.slope else 0.0
        return self.slope * float(np.exp(np.clip(growth, -np.log(2), np.log(2))))


@dataclass(frozen=True)
class Visit:
    reading: Reading
    shortfall: float  # how much worse than the reading the bound may be, in the reading's units
    search: Answer  # of the worst case


class Bound:
    """For one replication. `sign` is 1 for the lower bound and −1 for the upper."""

    def __init__(self, oracle: Oracle, axis: int, sign: float) -> None:
        self._oracle, self.axis, self.sign = oracle, axis, sign
        self._others = np.arange(oracle.space.dimension) != axis
        self._found: list[Array] = []  # the worst cases so far, the latest first
        self.line = self.through(oracle.space.start[0])
        self.rare = tails.suits(self.line)

    def through(self, point: Array) -> Oracle:
        """The plain root's oracle, along the axis."""
        oracle = self._oracle
        return oracle.asking(oracle.space.along(~self._others, point), 1.0, oracle.target)

    def across(self, point: Array) -> Oracle:
        """The plain bound's oracle, over the other parameters."""
        return self._oracle.asking(self._oracle.space.along(self._others, point), self.sign, 0.0)

    def moved(self, point: Array, x: float) -> Array:
        return self._oracle.space.snap(np.where(self._others, point, x)[None])[0]

    def visit(self, x: float, radius: float, budget: int) -> Visit:
        """Finds the worst case at x, and reads M there on fresh draws."""
        point, search = self.worst_case(x, int((1 - READING) * budget))
        reading, error = self.read(point, radius, int(READING * budget)), search.search_error or 0.0
        if self.rare:
            level = max(float(self._oracle.target * np.exp(reading.miss)), np.finfo(float).tiny)
            error = float(np.log1p(error / level))
        return Visit(reading, error, search)

    def worst_case(self, x: float, budget: int) -> tuple[Array, Answer]:
        """Each search covers the whole box, and its answer must then hold its own against the earlier ones."""
        point = self.moved(self._found[0] if self._found else self._oracle.space.start[0], x)
        search = optimum.search(self.across(point).allowing(int((1 - CONTEST) * budget)))
        point[self._others] = search.point
        point = self._oracle.space.snap(point[None])[0]
        rivals = [self._on_faces(point), *(self.moved(earlier, x) for earlier in self._found[:MOST_RIVALS])]
        runners = np.array(list({each.tobytes(): each for each in (point, *rivals)}.values()))
        if len(runners) > 1 and CONTEST * budget >= 4 * FEW_GROUPS * len(runners):
            levels = self.sign * self.levels(runners, int(CONTEST * budget))
            gap, error = mean_and_error(levels - levels[0])
            point = runners[np.argmin(gap + CLEAR * error)]
        self._found.insert(0, point)
        return point, search

    def is_overturned(self, reading: Reading, x: float, budget: int) -> bool:
        """Whether there is a clearly worse case at x than the reading's. It may jump, as from one end to the other."""
        challenger, _ = self.worst_case(x, int((1 - READING) * budget))
        levels = self.sign * self.levels(np.array([self.moved(reading.point, x), challenger]), int(READING * budget))
        gap, error = map(float, mean_and_error(levels[0] - levels[1], 0))
        return gap > max(CLEAR * error, SLIGHT * reading.noise)

    def _on_faces(self, point: Array) -> Array:
        space = self._oracle.space
        near = NEAR_FACE * space.width[0] * self._others
        low, high = space.low[0], space.high[0]
        return np.select([point - low < near, high - point < near], [low, high], point)

    def levels(self, points: Array, budget: int, thorough: bool = False) -> Array:
        """(P, groups) independent estimates of the miss, on common random numbers."""
        oracle = self._oracle.allowing(budget)
        if not self.rare:
            size = budget // len(points)
            return oracle.group_means(points, size, GROUPS if size >= 4 * GROUPS else FEW_GROUPS)
        estimate = LogEstimator(oracle)
        estimate.aim(points[0], checked=thorough and budget >= tails.AMPLE_BUDGET)
        return estimate(points, oracle.remaining // len(points)) - np.log(oracle.target)

    def read(self, point: Array, radius: float, budget: int) -> Reading:
        space, x = self.line.space, float(point[self.axis])
        least = max(float(space.integer[0]), 1e-6 * space.width[0, 0])
        radius = float(np.clip(radius, least, max(least, space.width[0, 0] / 2)))
        points = np.array([self.moved(point, x + step) for step in (0, radius, -radius)])
        ahead, behind = np.abs(points[1:, self.axis] - x)
        levels = self.levels(points, budget)
        means, errors = mean_and_error(levels)
        slope, slope_error = map(float, mean_and_error((levels[1] - levels[2]) / (ahead + behind), 0))
        chord = (levels[1] * behind + levels[2] * ahead) / (ahead + behind)
        bend, bend_error = map(float, mean_and_error(chord - levels[0], 0))
        rise, wanted = abs(slope) * radius, errors.max() * min(RISE, LINEAR * np.sqrt(budget / 3))
        factor = np.clip(wanted / rise, 0.25, 3) if rise else 3
        if abs(slope) > 2 * CLEAR * slope_error and abs(bend) > CLEAR * bend_error:
            factor = min(factor, max(BENT * rise / abs(bend), 0.25))
            steepening = _steepening(abs(bend) / rise)
            slope, slope_error = slope / steepening, slope_error / steepening
        curvature = bend / (ahead * behind) if ahead and behind else 0.0
        return Reading(point, x, float(means[0]), float(errors[0]), slope, slope_error, curvature, radius * factor)

    def read_again(self, reading: Reading, x: float, budget: int) -> Reading:
        """All the draws go to the level at x. The worst case and the shape stay those of `reading`."""
        point = self.moved(reading.point, x)
        miss, noise = map(float, mean_and_error(self.levels(point[None], budget, thorough=True)[0], 0))
        noise *= tails.STUDENT if self.rare else 1.0
        x = float(point[self.axis])
        return replace(reading, point=point, x=x, miss=miss, noise=noise, slope=reading.slope_at(x))


def _steepening(bend_over_rise: float) -> float:
    """A chord's slope over the slope at its middle, if M is exponential, as a probability is in its tail.

    A slope that is too steep would make the root's interval too narrow. For other shapes this errs the safe way.
    """
    reach = 2 * np.arctanh(min(bend_over_rise, MOST_BENT))
    return float(np.sinh(reach) / reach)
