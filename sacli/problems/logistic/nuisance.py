"""The highest tail probability of the profile statistic, over a confidence set for the other coefficients.

In a large sample the tail hardly depends on them. It moves where the data become sparse, and there it has
ridges about a standard error wide. So the search scans the lines along which the information changes fastest,
and some random ones. Then the best points race uphill on the score gradient.
"""

from dataclasses import dataclass
from itertools import product
from typing import cast

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.problems.logistic.frame import ConfidenceSet, confidence_quantile, coordinates
from sacli.problems.logistic.tilting import Tilted

PILOT, SURVEY = 0.03, 0.35  # shares of the draws; the race has the rest
SPACING = 0.9  # standard errors between the points of a line
SURVEY_BATCH = 300  # draws that rank a point to about a tenth of its value
MOST_ON_A_LINE = 24
POINTS_A_DIMENSION = 60  # at most, in the survey
POINTS_A_RUNNER = 6
WELL_COVERED = 2  # dimensions in which the survey leaves no peak unseen
STEPS_A_ROUND = 2
FIRST_GAIN, LONGEST_STEP = 3.0, 1.5  # a gain of 1 is an EM step, which is safe but slow
AT_EDGE = 0.1  # in log likelihood
LONGEST_BATCH = 50_000
SMALLEST = 1e-100  # a value below this has no usable gradient
_ALONG = np.linspace(0, 1, 33) ** 2  # shares of a line at which to measure it; its far end may be a long plateau

# How much of the budget is worth using. Precision matters most near the usual levels of a test.
USUAL_BUDGET = 200_000  # a need is a share of this at least, so a small budget is not cut down again
ALWAYS_SPENT = 20_000
FULL_NEED, LEAST_NEED, DECIDING_VALUE = 0.22, 0.08, 0.06
MEASURING = 0.6  # beside the search, whose error is the larger
CHEAP_DESIGN = 1000  # cells of the model matrix; a smaller one is quick to simulate, and its tail is rougher

NOTE = "a scan of the other coefficients' confidence set, then a race uphill, by importance sampling"


@dataclass(frozen=True)
class _Look:
    """One batch of draws at one point."""

    value: float
    variance: float  # of one draw
    size: int
    ascent: Array  # the natural gradient of the log of the value, shrunk by its noise
    length: float  # the ascent's, in standard errors


@dataclass(eq=False)
class _Runner:
    point: Array
    last: _Look
    value: float
    weight: float  # the draws behind the value; those from before a move count for less
    gain: float = FIRST_GAIN

    @property
    def error(self) -> float:
        return float(np.sqrt(self.last.variance / self.weight))


def search(tilted: Tilted, oracle: Oracle, thrifty: bool) -> Answer:
    """`thrifty` leaves part of a large budget unspent where more precision would decide nothing."""
    ground, budget, q = _Ground(tilted, oracle), oracle.remaining, oracle.space.dimension
    pilot = ground.runner(oracle.space.start[0], max(2, int(PILOT * min(budget, 5 * ALWAYS_SPENT))))
    share = _need(pilot.value, tilted.likelihood.design.size) if thrifty else 1.0
    total = min(budget, int(max(share * budget, share * USUAL_BUDGET, ALWAYS_SPENT)))
    points = ground.survey_points(int(np.clip(SURVEY * total // SURVEY_BATCH, 4, POINTS_A_DIMENSION * q)))
    size = int(SURVEY * total) // len(points)
    runners = ground.distinct(
        [pilot, *(ground.runner(point, size) for point in points)], max(len(points) // POINTS_A_RUNNER, 2)
    )
    racing = total - pilot.last.size - size * len(points)
    winner, rivals = ground.race(runners, racing)
    # Unseen: a rival that lost by luck, or a slope too slight for these draws that runs to the edge of the set.
    luck = max((rival.value + rival.error - winner.value for rival in rivals), default=0.0)
    # Or a peak that no runner climbed, which may be as far above the winner as the runner-up is below it.
    gaps = [winner.value - rival.value - np.hypot(winner.error, rival.error) for rival in rivals]
    peak = max(gaps, default=0.0) if q > WELL_COVERED else 0.0
    slope = np.sqrt(winner.last.variance / total) * ground.radius
    measuring = share if share == 1 else MEASURING * share
    return Answer(ground.stepped(winner), note=NOTE, search_error=float(max(luck, slope, peak)), share=measuring)


def _need(value: float, cells: int) -> float:
    need = max(FULL_NEED * np.sqrt(DECIDING_VALUE / max(value, DECIDING_VALUE)), LEAST_NEED)
    return float(min(1.0, need * max(1.0, CHEAP_DESIGN / cells)))


class _Ground:
    """The confidence set, measured in the information at each of its points."""

    def __init__(self, tilted: Tilted, oracle: Oracle) -> None:
        self._tilted, self._oracle, self._space = tilted, oracle, oracle.space
        self._likelihood, space = tilted.likelihood, oracle.space
        axes = np.eye(len(space.names))[space.free] if space.basis is None else space.basis[0]
        self._axes = axes @ self._likelihood.to_beta.T  # (q, p): each coordinate's move of β
        self._centre = coordinates(self._likelihood, space, space.origin[:, None])[0, 0]
        self._set = cast(ConfidenceSet, space.confine)
        self.radius = float(np.sqrt(confidence_quantile(space.dimension)))

    def runner(self, point: Array, size: int) -> _Runner:
        look = self._look(point, size)
        return _Runner(point, look, look.value, size)

    def survey_points(self, count: int) -> Array:
        guides = [sign * guide for guide in self._guides() for sign in (1, -1)]
        points = np.concatenate([self._centre[None], *map(self._line, guides)])
        if self._space.dimension == 1:
            room = count
        else:
            room, rng = max(count * 2 // 3, 1), self._oracle.rng
            whitening = np.linalg.inv(np.linalg.cholesky(self._information(self._centre)))
            directions = rng.normal(size=(count - min(room, len(points)), len(whitening))) @ whitening
            lines = map(self._line, directions)
            # Half at the edge, where a steady slope peaks, and half anywhere.
            scattered = [line[-1 if k % 2 else rng.integers(len(line))] for k, line in enumerate(lines)]
        if len(points) > room:
            points = points[np.linspace(0, len(points) - 1, room).round().astype(int)]
        return points if self._space.dimension == 1 else np.vstack([points, *scattered])

    def distinct(self, runners: list[_Runner], most: int) -> list[_Runner]:
        """The best, less any that stands on the same spot as a better one."""
        chosen: list[_Runner] = []
        for runner in sorted(runners, key=lambda runner: -runner.value):
            if all(self._arcs(np.array([runner.point, other.point]))[-1] > SPACING for other in chosen):
                chosen.append(runner)
            if len(chosen) >= most:
                break
        return chosen

    def race(self, runners: list[_Runner], draws: int) -> tuple[_Runner, list[_Runner]]:
        """Halves the field each round. Returns the winner, and the last round's losers.

        Runners that meet on one peak keep one place, or a broad peak would crowd out a narrow, higher one.
        """
        rounds = (len(runners) - 1).bit_length() + 1
        losers: list[_Runner] = []
        for runner in runners:
            runner.weight = 0  # it was chosen for its luck, so its first value is forgotten
        for _ in range(rounds):
            size = draws // (rounds * len(runners) * STEPS_A_ROUND)
            for _, runner in product(range(STEPS_A_ROUND), runners):
                self._advance(runner, size)
            kept = self.distinct(runners, (len(runners) + 1) // 2)
            runners, losers = kept, [runner for runner in runners if runner not in kept] or losers
        runners[0].gain = min(runners[0].gain, FIRST_GAIN)  # no draw will check its last step
        return runners[0], losers

    def stepped(self, runner: _Runner) -> Array:
        gain = min(runner.gain, LONGEST_STEP / max(runner.last.length, 1e-9))
        return self._inside((runner.point + gain * runner.last.ascent)[None])[0]

    def _advance(self, runner: _Runner, size: int) -> None:
        point = self.stepped(runner)
        look, moved = self._look(point, size), self._arcs(np.array([runner.point, point]))[-1]
        if agreement := look.ascent @ self._information(point) @ runner.last.ascent:
            runner.gain = 2 * runner.gain if agreement > 0 else max(runner.gain / 3, 1.0)
        kept = runner.weight * np.exp(-((2 * moved) ** 2))
        runner.value = (kept * runner.value + size * look.value) / (kept + size)
        runner.point, runner.last, runner.weight = point, look, kept + size

    def _look(self, point: Array, size: int) -> _Look:
        total, squares, slope = 0.0, 0.0, np.zeros(len(point))
        for part in parts(size, 1, LONGEST_BATCH):
            request = self._oracle.request(point[None], part.stop - part.start)
            values, slopes = self._tilted.gradients(request)
            self._oracle.inspect(values, request.theta)
            total, squares = total + values.sum(), squares + (values**2).sum()
            slope += self._space.pull_back(slopes[0].sum(1, keepdims=True))[0, 0]
        value = total / size
        variance, ascent = max(squares / size - value**2, 0.0), np.zeros(len(point))
        if value < SMALLEST:
            return _Look(value, variance, size, ascent, 0.0)
        slope /= total
        free = ~np.where(slope > 0, point >= self._space.high[0] - 1e-9, point <= self._space.low[0] + 1e-9)
        inverse = np.linalg.inv(self._information(point)[np.ix_(free, free)])
        ascent[free] = inverse @ slope[free]
        room, score = self._set.room(self._betas(point[None])[0])
        inward = (self._axes @ score)[free]
        if room < AT_EDGE and (push := inward @ ascent[free]) < 0:  # slide along the edge
            ascent[free] -= push / (inward @ inverse @ inward) * inverse @ inward
        square, noise = float(ascent @ slope), free.sum() * variance / (size * value**2)
        shrink = max(0.0, 1 - noise / square) if square > 0 else 0.0  # James and Stein's
        return _Look(value, variance, size, shrink * ascent, float(shrink * np.sqrt(max(square, 0))))

    def _guides(self) -> list[Array]:
        """Where the information on the tested coefficients, and that on all of them, grows fastest."""
        likelihood, normals, space = self._likelihood, self._tilted.normals, self._space
        if space.dimension == 1:
            return [np.ones(1)]
        beta = self._betas(self._centre[None])[0]
        covariance = np.linalg.inv(likelihood.ridged_information(beta))
        tested = covariance @ normals.T @ np.linalg.solve(normals @ covariance @ normals.T, normals @ covariance)
        at_wall = (self._centre <= space.low[0] + 1e-9) | (self._centre >= space.high[0] - 1e-9)
        slopes = (self._axes @ likelihood.information_slope(beta, matrix) for matrix in (tested, covariance))
        return [np.linalg.solve(self._information(self._centre), slope) * ~at_wall for slope in slopes]

    def _line(self, direction: Array) -> Array:
        """Points from the centre to the edge of the set, evenly spaced in standard errors."""
        longest = np.abs(direction / self._space.width[0]).max()
        if longest < 1e-12:
            return self._centre[None]
        edge = self._inside((self._centre + direction / longest)[None])[0]
        fine = self._centre + _ALONG[:, None] * (edge - self._centre)
        arcs = self._arcs(fine)
        count = int(np.clip(np.ceil(arcs[-1] / SPACING), 2, MOST_ON_A_LINE))
        shares = np.interp(np.linspace(0, arcs[-1], count + 1)[1:], arcs, _ALONG)
        return self._space.project((self._centre + shares[:, None] * (edge - self._centre))[None])[0]

    def _arcs(self, path: Array) -> Array:
        """The distance along a path of points in the set."""
        betas = self._betas(path)
        means = self._likelihood.expected(self._likelihood.chances(betas)[0])
        squares = (np.diff(betas, axis=0) * np.diff(means, axis=0)).sum(1)
        return np.append(0.0, np.cumsum(np.sqrt(np.maximum(squares, 0))))

    def _inside(self, points: Array) -> Array:
        space = self._space
        return coordinates(self._likelihood, space, space.parameters(space.project(points[None])))[0]

    def _betas(self, points: Array) -> Array:
        return self._likelihood.to_beta @ self._space.origin[0] + (points - self._centre) @ self._axes

    def _information(self, point: Array) -> Array:
        return self._axes @ self._likelihood.ridged_information(self._betas(point[None])[0]) @ self._axes.T
