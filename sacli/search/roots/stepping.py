"""Roots by Robbins–Monro steps. M may rise or fall: a pilot finds out which.

The interval rests on the residuals, not on the iterates: near the root their mean is
J (mean iterate − root) plus the mean of the noise, whatever the step sizes were.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.gradients import Residual
from sacli.core.loop import Rule, iterate
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.search.roots import automatic, whole
from sacli.search.roots.locate import Place
from sacli.search.roots.report import Evidence, conclude
from sacli.search.roots.slope import USELESS, inverse, measure_slope
from sacli.search.stepping.approximation import Design, read_answers, recipe_for


class Gain:
    """A fixed matrix for each replication, which turns residuals into moves."""

    def __init__(self, matrices: Array) -> None:
        self.matrices = matrices

    def cost(self, oracle: Oracle) -> float:
        return 0

    def direction(self, oracle: Oracle, live: Array | slice, points: Array, estimate: Array, t: int) -> Array:
        if points.shape[1] == 1:
            return self.matrices[live, 0] * estimate
        return np.einsum("...ij,...j->...i", self.matrices[live], estimate)


class AdaptiveSlope(Gain):
    """Divides by the least-squares slope of residuals on iterates (Lai and Robbins, 1979).

    The slope is kept within a factor of the pilot's, and weights ∝ t forget the early, distant iterates.
    """

    def direction(self, oracle: Oracle, live: Array | slice, points: Array, estimate: Array, t: int) -> Array:
        if t == 1:
            self._means, self._products = np.zeros((2, 2, *points.shape))
        pair = np.stack([points, estimate])
        gaps = pair - self._means[:, live]
        self._means[:, live] += gaps * 2 / (t + 1)
        self._products[:, live] += t * gaps[0] * (pair - self._means[:, live])
        squares, cross = self._products[:, live]
        pilot = self.matrices[live, 0]
        ratio = np.divide(cross * pilot, squares, out=np.ones_like(cross), where=squares > 0)
        return pilot * estimate / np.clip(ratio, 1 / 1.5, 100)


class _Watched(Residual):
    """Residuals, with the sums of their products over the iterations that the interval uses."""

    def __init__(self, oracle: Oracle) -> None:
        q = oracle.space.dimension
        self.first, self._rows = 0, oracle.rows
        self.products = np.zeros((len(oracle.rows), q, q))

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        total = np.zeros_like(points)
        for values in super().draws(oracle, points, t, size):
            total += values.sum(1) / size
            yield values
        if t > self.first:
            self.products[np.searchsorted(self._rows, oracle.rows)] += total[:, None] * total[..., None]


def minimum(oracle: Oracle, settings: Settings) -> int:
    iteration = (settings.budget.batch or 1) * oracle.cost
    return max(4 * iteration, 30 * (2 * oracle.space.dimension + 1) * (1 if settings.step.scale else 3))


def search(oracle: Oracle, settings: Settings) -> list[Answer]:
    space, q, drifts = oracle.space, oracle.space.dimension, oracle.simulator.drifts
    adaptive = settings.slope == "adaptive"
    if settings.step.scale is None or adaptive:
        gains, places = _approach(oracle)
    else:
        gains, places = _directions(oracle, max(2, oracle.cap // (50 * q)))
    start = np.array([place.point for place in places])
    rule: Rule = AdaptiveSlope(gains) if adaptive else Gain(gains)
    watched = _Watched(oracle)
    design = Design(watched, lambda batch: rule, power=1.0 if adaptive else 0.7, burn_in=0.1)
    usual = 0.1 if drifts or settings.step.power == 0 else 1.0
    recipe = recipe_for(oracle, settings, design, settings.step.scale or usual)
    if settings.step.scale is None and settings.max_move is None:  # with no root, an open box has no brake
        recipe = replace(recipe, max_move=space.width)

    for_slope = 0 if drifts else max(oracle.cap // 8, 8 * (2 * q + 1))
    for_integer = oracle.cap // 4 if q == 1 and space.integer[0] and not drifts else 0
    iterations = max(1, int((oracle.remaining - for_slope - for_integer) // recipe.cost(oracle)))
    average = recipe.averages[0]
    watched.first = iterations // 10 if average.last == 1 or recipe.stop else average.skipped(iterations)
    watched.first = min(watched.first, iterations * 9 // 10) if recipe.stop is None else 0
    run = iterate(oracle, recipe, start, iterations, watched.first)
    answers, late = read_answers(run), run.monitor.late
    for row, (answer, single) in enumerate(zip(answers, oracle.each(), strict=True)):
        if drifts:
            answer.point = single.space.snap(answer.point[None])[0]
            continue
        count = late.count[row, 0]
        residual = late.estimates[row] / count
        noise = (watched.products[row] / count - np.outer(residual, residual)) / max(count - 1, 1)
        noise[np.diag_indices(q)] = np.abs(np.diag(noise))
        slope = None
        reach = places[row].radii
        for share in (0.1, 0.1, 0.1, 0.15, 0.55) if for_slope >= 40 * (2 * q + 1) else (0.5, 0.5):
            slope = measure_slope(single, answer.point, reach, int(share * for_slope), places[row].headroom)
            reach = slope.next_radii
        assert slope is not None
        evidence = Evidence(late.centre[row], residual, noise, slope.jacobian, slope.relative_error, slope.radii)
        if settings.projection is None or not evidence.misses:
            conclude(single, evidence, answer, places[row])
        else:
            answer.warnings.append("the projection or a small step keeps the iterates from the root")
        if space.integer.any():
            settling = single if whole.worth_settling(answer) else single.allowing(0)
            whole.settle(settling, answer, float(np.sign(slope.jacobian[0, 0])))
    return answers


def plain_design(oracle: Oracle, settings: Settings) -> Design:
    """Steps of the user's own size, in the direction that the first replication shows."""
    gains = _directions(oracle.take(np.zeros(1, int)), 200)[0]
    return Design(Residual(), lambda batch: Gain(gains), power=0.7)


def _approach(oracle: Oracle) -> tuple[Array, list[Place]]:
    """Inverse slopes, and places near the roots, on a sixth of the budget."""
    found = [automatic.approach(single, oracle.cap // 6) for single in oracle.each()]
    gains = [
        inverse(slope.jacobian, slope.radii)
        if slope.relative_error < USELESS
        else _cautious(place.trend, slope.radii, slope.residual)
        for place, slope in found
    ]
    return np.array(gains), [place for place, _ in found]


def _cautious(trend: float, radii: Array, residual: Array) -> Array:
    """With no usable slope: a typical residual moves the iterate by the probes' distance."""
    typical = np.sqrt((residual**2).mean(0))
    return np.diag((trend or 1.0) * radii / np.where(typical > 0, typical, 1.0))


def _directions(oracle: Oracle, size: int) -> tuple[Array, list[Place]]:
    """The rotation that makes M increase, from slopes across the box: in one dimension, a sign."""
    space, q = oracle.space, oracle.space.dimension
    low, high = space.window
    axes = np.eye(q, dtype=bool)
    ends = np.concatenate([np.where(axes, end[:, None], space.start[:, None]) for end in (high, low)], 1)
    ends = space.project(np.where(space.integer, ends.round(), ends))
    means = oracle.mean(ends, size, common=True).reshape(len(ends), 2, q, -1)
    slopes = ((means[:, 0] - means[:, 1]) / (high - low)[..., None]).swapaxes(1, 2)
    left, _, right = np.linalg.svd(slopes)
    places = [
        Place(start, width / 20, *((float(np.sign(a - b)), bool(a * b < 0)) if q == 1 else (0.0, False)))
        for start, width, (a, b) in zip(space.start, space.width, means[:, :, 0, 0], strict=True)
    ]
    return (left @ right).swapaxes(1, 2), places
