"""A root with nothing tuned: locate it, walk to it by Newton steps, then average there."""

from dataclasses import replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error, z_score
from sacli.search.roots import whole
from sacli.search.roots.locate import Place, locate, residuals
from sacli.search.roots.report import Evidence, conclude
from sacli.search.roots.sawtooth import Scan
from sacli.search.roots.slope import USELESS, Slope, inverse, measure_slope, worst_relative_error

MULTIPLES = np.array([0, 1 / 16, 1 / 4, 1 / 2, 1, 2])
NEAR = 2.5  # standard errors: a smaller residual is lost in noise
STEADY = 0.3  # a slope with a smaller relative error is good enough to start averaging
STAGES = (0.1, 0.15, 0.25, 0.5)  # shares of the averaging budget: the last is drawn nearest the root
LONGEST_STEP = 4  # radii: the slope says nothing further out
SPREAD = 3  # standard errors of a whole root, over which draws are spread to show any small teeth
NOTE = "bracketing, then averaged Newton steps on measured slopes"


def minimum(oracle: Oracle) -> int:
    return 60 * (2 * oracle.space.dimension + 1)


def search(oracle: Oracle) -> Answer:
    if oracle.space.dimension == 1 and oracle.space.integer[0]:
        return _whole_root(oracle)
    stages = _Stages(oracle, *approach(oracle, oracle.remaining // 3))
    answer = stages.answer(oracle.remaining)
    return whole.settle(oracle, answer, stages.trend) if oracle.space.integer.any() else answer


def _whole_root(oracle: Oracle) -> Answer:
    """Unless M dips, the root lies on a line, or between two neighbours that draws can tell apart."""
    place = locate(oracle, oracle.remaining // 8)
    scan = Scan(oracle, place.point[0])
    if place.crossed:
        scan.look_around()
    if scan.dips:
        return scan.settle()
    stages = _Stages(oracle, *_walk(oracle, place, oracle.remaining // 5, oracle.remaining // 30))
    answer = stages.answer(oracle.remaining // 4)
    if not whole.worth_settling(answer):
        if answer.covariance is not None:
            stages.spread(scan, SPREAD * np.sqrt(answer.covariance[0, 0]), oracle.remaining * 3 // 5)
        if scan.dips:
            return scan.settle()
        answer = stages.answer(oracle.remaining)
        oracle = oracle.allowing(0)
    answer = whole.settle(oracle, answer, stages.trend)
    if answer.neighbour is not None:
        answer.columns["holds_from"] = int(answer.point[0])
    return answer


def approach(oracle: Oracle, budget: int) -> tuple[Place, Slope]:
    """Get to where the residual is lost in noise, and learn the slope there."""
    floor, q = oracle.remaining - budget, oracle.space.dimension
    place = locate(oracle, budget * 2 // 5 if q == 1 else budget // 5)
    return _walk(oracle, place, oracle.remaining - floor, budget // (12 if q == 1 else 30))


def _walk(oracle: Oracle, place: Place, budget: int, cost: int) -> tuple[Place, Slope]:
    """Newton steps from a first place, each on a slope that takes `cost` to measure."""
    floor, cost = oracle.remaining - budget, max(4 * (2 * oracle.space.dimension + 1), cost)
    point, radii = oracle.space.snap(place.point[None])[0], place.radii
    while True:
        slope = measure_slope(oracle, point, radii, cost, place.headroom)
        radii = slope.next_radii
        mean, error = mean_and_error(slope.residual, 0)
        near = (np.abs(z_score(mean, error)) < NEAR).all()
        steady = slope.relative_error < STEADY and (np.abs(np.log(radii / slope.radii)) < 1).all()
        size = max(4, min(slope.size, cost // len(MULTIPLES)))
        if (near and steady) or oracle.remaining - floor < cost + size * len(MULTIPLES):
            return replace(place, point=point, radii=radii), slope
        if not near and slope.relative_error < USELESS:
            solve = inverse(slope.jacobian, slope.radii)
            trials = oracle.space.snap(point - np.outer(MULTIPLES, solve @ mean))
            misses = residuals(oracle, trials, size).mean(1) @ solve.T
            point = trials[np.linalg.norm(misses / slope.radii, axis=1).argmin()]


def _summary(groups: Array) -> tuple[Array, Array]:
    return groups.mean(0), np.atleast_2d(np.cov(groups.T)) / len(groups)


class _Stages:
    """Ever larger samples, each at the best root so far. Those near the last are pooled."""

    def __init__(self, oracle: Oracle, place: Place, slope: Slope) -> None:
        self._oracle, self._place, self._point, self._radii = oracle, place, place.point, place.radii
        self._headroom, self._relative_error = place.headroom, slope.relative_error
        self._done: list[tuple[Array, int, Array, Slope]] = []
        self._evidence = Evidence(
            place.point, *_summary(slope.residual), slope.jacobian, slope.relative_error, slope.radii
        )

    @property
    def trend(self) -> float:
        """In one dimension: whether M rises (1) or falls (−1) at the root."""
        return float(np.sign(self._evidence.jacobian[0, 0]))

    def answer(self, budget: int) -> Answer:
        """The root, once `budget` more is spent."""
        evidence = self._evidence = self._spend(budget) or self._evidence
        answer = Answer(self._oracle.space.project(evidence.root[None])[0], note=NOTE)
        if evidence.relative_error > USELESS:
            answer.point = evidence.centre
        return conclude(self._oracle, evidence, answer, self._place)

    def spread(self, scan: Scan, reach: float, budget: int) -> None:
        """A stage whose draws are spread over whole numbers around the root, no further than M is linear."""
        before = self._oracle.remaining
        found = scan.look_closely(self._point[0], min(reach, self._radii[0] / 2), budget) if self._done else None
        if found is not None:
            numbers, means = found
            size, no_probes = before - self._oracle.remaining, replace(self._done[-1][3], size=0)
            self._done.append((numbers.mean()[None], size, means.mean(0)[:, None], no_probes))

    def _spend(self, budget: int) -> Evidence | None:
        oracle, evidence, owed = self._oracle, None, 0.0
        least = 4 * (2 * len(self._point) + 1)
        for share in STAGES:
            owed += share * budget
            if owed < 3 * least:
                continue
            before = oracle.remaining
            probing = max(least, int(owed * (0.6 if self._relative_error > 0.2 else 0.33)))
            slope = measure_slope(oracle, self._point, self._radii, probing, self._headroom)
            size = int(owed) - (before - oracle.remaining)
            groups = 32 if size >= 128 else 8
            means = residuals(oracle, self._point[None], size, groups)[0]
            self._done.append((self._point, size // groups * groups, means, slope))
            owed -= before - oracle.remaining
            evidence, self._radii = self._pool(), slope.next_radii
            self._relative_error = evidence.relative_error
            if evidence.relative_error < USELESS:
                limit = LONGEST_STEP * slope.radii
                nearer = np.clip(evidence.root, self._point - limit, self._point + limit)
                self._point = oracle.space.snap(nearer[None])[0]
        return evidence

    def _pool(self) -> Evidence:
        last, _, _, newest = self._done[-1]
        near = [stage for stage in self._done if (np.abs(stage[0] - last) <= 0.7 * newest.radii).all()]
        total = sum(size + slope.size for _, size, _, slope in near)
        centre = sum((size + slope.size) * point for point, size, _, slope in near) / total
        residual = sum(size * means.mean(0) + slope.size * slope.residual.mean(0) for _, size, means, slope in near)
        variance = np.mean([_summary(means)[1] * size for _, size, means, _ in near[-3:]], 0)
        slopes = [slope for *_, slope in near if (slope.radii <= 1.6 * newest.radii).all()]
        weights = np.array([slope.size * slope.radii for slope in slopes])[:, None]
        weights = weights / weights.sum(0)
        jacobian = (weights * [slope.jacobian for slope in slopes]).sum(0)
        errors = np.sqrt(((weights * [slope.errors for slope in slopes]) ** 2).sum(0))
        error = worst_relative_error(jacobian, errors, newest.radii)
        centre = self._oracle.space.project(np.atleast_2d(centre))[0]
        return Evidence(centre, np.asarray(residual / total), variance / total, jacobian, error, newest.radii)
