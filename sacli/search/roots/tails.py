"""The parameter at which a rare event has a given probability, or a mean that is 0 outside it has a given value.

1. Glances at log M across the box bracket the target, and more glances narrow the bracket.
2. Small rounds of Newton's method on log M travel to the root, with a proposal that particles have checked.
   Where another way to the event puts a floor under M, the slope dies away, so the steps are kept in the bracket.
3. Two large rounds place the root. A whole number is then read off the line through its neighbours.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.search.log_estimator import LogEstimator
from sacli.search.roots import whole
from sacli.search.roots.bracket import Bracket, safeguarded
from sacli.search.roots.locate import Place
from sacli.search.roots.report import Evidence, conclude

NOTE = "bracketing, then Newton steps on the value's logarithm by importance sampling"
LEAST_BUDGET, AMPLE_BUDGET = 6000, 30_000  # to aim a proposal, and to have particles check it
RARE = 0.002  # a chance above this is met by plain draws
UNCOMMON = 0.1  # a quantity that is more often not 0, all over the box, meets a small target by cancelling
FIRST_LOOK, MOST_FOR_LOOK = 0.02, 500  # a share of the budget, and draws at each point
GRID, NARROWINGS, GLANCES = 9, 3, 0.05  # points in a row of glances, further rows, and each row's share of the budget
MOST_WIDENINGS = 6  # of the grid along an open end
SMALL_ROUND, TRAVEL = 0.025, 0.5  # shares of the budget, and of what aiming leaves
FEWEST = 100  # draws at a probe
LAST_ROUNDS = (0.25, 1.0)  # shares of what is left
LONGEST_STEP = 4.0  # radii
BENT = 0.15  # the slopes on the two sides may differ from their mean by this share, and a line still serves
# Changes in log M.
RISE = 0.3  # from the point to a probe
BEYOND_GLANCE = 1.0  # a miss that no glance's error explains
MOVED_ON = 1.0  # since the proposal was aimed
# Standard errors.
NEAR, SURE = 2.0, 5.0  # of a miss: lost in noise, and beyond doubt even on eight groups
STUDENT = 1.35  # scales the errors of eight skewed groups, so that the normal quantile covers


def suits(oracle: Oracle) -> bool:
    """Whether the event is rare at the root. For a quantity that has units, it pays for a first look to tell."""
    model, target = oracle.simulator.tiltable, oracle.target
    if model is None or oracle.remaining < LEAST_BUDGET or oracle.space.dimension != 1 or np.ndim(target) or not target:
        return False
    if model.indicator:
        return bool(0 < target <= RARE)
    low, high = (end[0, 0] for end in oracle.space.window)
    size = min(int(FIRST_LOOK * oracle.remaining) // GRID, MOST_FOR_LOOK)
    noise = oracle.rng.standard_normal((size, model.dimension))
    values = oracle.from_shared_noise(_grid(oracle, low, high)[:, None], noise)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return True
    return bool(abs(target) <= RARE * np.median(sizes) and (values != 0).mean(1).min() <= UNCOMMON)


def is_nearly_certain(oracle: Oracle) -> bool:
    """Whether it is the event's opposite that is rare at the root."""
    model = oracle.simulator.tiltable
    return model is not None and model.indicator and not np.ndim(oracle.target) and bool(1 - RARE <= oracle.target < 1)


def search(oracle: Oracle) -> Answer | None:
    """None if the event cannot be reached, or does not move with the parameter."""
    estimate, budget = LogEstimator(oracle, float(np.sign(oracle.target))), oracle.remaining
    estimate.aim(oracle.space.start[0])
    bracket = Bracket()
    place = _locate(oracle, estimate, bracket, int(GLANCES * budget))
    newton = _Newton(oracle, estimate, bracket, place)
    if estimate.aim(newton.point, checked=budget >= AMPLE_BUDGET) is None:
        return None
    floor = int((1 - TRAVEL) * oracle.remaining)
    while not newton.arrived and oracle.remaining > floor:
        newton.round(max(int(SMALL_ROUND * budget), 3 * FEWEST))
    for share in LAST_ROUNDS:
        evidence = newton.round(int(share * oracle.remaining))
    if not evidence.jacobian.any():
        return None
    answer = Answer(oracle.space.project(evidence.root[None])[0], note=NOTE, weighted=True)
    answer = conclude(oracle, evidence, answer, place)
    if oracle.space.integer[0]:
        return whole.settle(oracle.allowing(0), answer, float(np.sign(evidence.jacobian[0, 0])))
    return answer


class _Newton:
    def __init__(self, oracle: Oracle, estimate: LogEstimator, bracket: Bracket, place: Place) -> None:
        self._oracle, self._estimate, self._bracket = oracle, estimate, bracket
        self._least_radius = float(oracle.space.integer[0])
        self._radius = max(float(place.radii[0]), self._least_radius)
        self._unaimed = 0.0
        self.point, self.arrived = oracle.space.snap(place.point[None])[0], False

    def round(self, cost: int) -> Evidence:
        """Measures log M at the point and on both sides, then steps."""
        xs = self._oracle.space.snap(self.point + self._radius * np.array([[0], [1], [-1]]))[:, 0]
        levels = self._estimate(xs[:, None], cost // 3) - self._estimate.polarity * np.log(np.abs(self._oracle.target))
        misses, errors = mean_and_error(levels)
        self._bracket.note(xs[0], misses[0], SURE * errors[0])
        slope, slope_error, bent = self._slope(xs, levels)
        miss, noise = float(misses[0]), float(errors[0])
        relative_error = slope_error / abs(slope) if slope else np.inf
        variance, radius = np.array([[(STUDENT * noise) ** 2]]), np.array([self._radius])
        evidence = Evidence(self.point, np.array([miss]), variance, np.array([[slope]]), relative_error + bent, radius)

        point = self._oracle.space.snap(self.point[None] + self._step(miss, noise, slope, slope_error))[0]
        resolved = abs(miss) < NEAR * noise or (point == self.point).all()
        self.arrived = bool(resolved and (bent <= BENT or self._radius <= self._least_radius))
        self._unaimed += abs(slope * float(point[0] - self.point[0]))
        self.point = point
        self._resize(slope, bent)
        if self._unaimed > MOVED_ON:
            self._estimate.aim(point)
            self._unaimed = 0.0
        return evidence

    def _slope(self, xs: Array, levels: Array) -> tuple[float, float, float]:
        """The slope, its error, and the share of it by which the two sides' slopes clearly differ from it."""
        slope, error = mean_and_error((levels[1] - levels[2]) / (xs[1] - xs[2]), 0)
        if xs[0] in xs[1:] or not slope:  # on a face, there is one side
            return float(slope), float(error), 0.0
        sides = (levels[1:] - levels[0]) / (xs[1:] - xs[0])[:, None]
        bend, bend_error = mean_and_error((sides[0] - sides[1]) / 2, 0)
        bent = float(max(abs(bend) - NEAR * bend_error, 0.0) / abs(slope))
        if self._radius <= self._least_radius:  # a whole root lies on the line to one neighbour
            towards_root = 0 if levels[0].mean() * slope < 0 else 1
            slope, error = mean_and_error(sides[towards_root], 0)
            bent = 0.0
        return float(slope), float(error), bent

    def _step(self, miss: float, noise: float, slope: float, slope_error: float) -> float:
        """Newton's step if the slope is known and the step stays in the bracket, and otherwise half way across."""
        longest = LONGEST_STEP * self._radius
        step = float(np.clip(-miss / slope, -longest, longest)) if slope else 0.0
        x = float(self.point[0])
        if abs(miss) < NEAR * noise or (ends := self._bracket.around(x, miss)) is None:
            return step
        return safeguarded(x + step if abs(slope) > NEAR * slope_error else None, *ends) - x

    def _resize(self, slope: float, bent: float) -> None:
        by_slope = RISE / abs(slope) if slope else np.inf
        by_bend = self._radius * BENT / bent if bent else np.inf
        radius = np.clip(min(by_slope, by_bend), self._radius / 8, self._radius * 1.5)
        self._radius = max(float(radius), self._least_radius)


def _locate(oracle: Oracle, estimate: LogEstimator, bracket: Bracket, budget: int) -> Place:
    def glance(xs: Array) -> Array:
        gaps = estimate.polarity * (
            estimate.glance(xs[:, None], budget * len(xs) // GRID) - np.log(np.abs(oracle.target))
        )
        for x, gap in zip(xs, gaps, strict=True):
            bracket.note(x, gap, BEYOND_GLANCE)
        return gaps

    low, high = (end[0, 0] for end in oracle.space.window)
    xs = _grid(oracle, low, high)
    gaps = glance(xs)
    for _ in range(MOST_WIDENINGS):
        further = np.setdiff1d(oracle.space.snap(np.array([[xs[0] - 3 * np.ptp(xs)], [xs[-1] + 3 * np.ptp(xs)]])), xs)
        if len(_crossings(gaps)) or not len(further):
            break
        order = np.argsort(np.append(xs, further))
        xs, gaps = np.append(xs, further)[order], np.append(gaps, glance(further))[order]
    if not len(_crossings(gaps)):
        return Place(xs[np.abs(gaps).argmin(), None], np.array([(high - low) / 16]), float(np.sign(gaps[-1] - gaps[0])))
    for narrowing in range(NARROWINGS + 1):
        left = max(_crossings(gaps), key=lambda at: abs(gaps[at + 1] - gaps[at]))
        (start, end), (first, last) = xs[left : left + 2], gaps[left : left + 2]
        xs = _grid(oracle, start, end)
        if abs(last - first) < 2 * BEYOND_GLANCE or narrowing == NARROWINGS or len(xs) == 2:
            break
        gaps = np.concatenate([[first], glance(xs[1:-1]), [last]])
    point, bracketed = start + (end - start) * first / (first - last), bracket.ends is not None
    return Place(np.array([point]), np.array([(end - start) / 4]), float(np.sign(last - first)), bracketed)


def _grid(oracle: Oracle, first: float, last: float) -> Array:
    return np.unique(oracle.space.snap(np.linspace(first, last, GRID)[:, None]))


def _crossings(gaps: Array) -> Array:
    return np.flatnonzero((gaps[:-1] > 0) != (gaps[1:] > 0))
