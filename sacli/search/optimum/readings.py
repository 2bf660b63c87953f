"""Local quadratic models, from a stencil of draws or from pathwise gradients.

Every figure is computed for each independent group of draws, so their spread gives its error.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.search.optimum.gauges import Gauge, groups_in

QUIET_CUBIC = 2  # times the error of a parabola's slope; it is 3 under independent noise, and 1 if noise cancels


@dataclass(frozen=True)
class Reading:
    centre: Array
    radii: Array
    weight: Array  # (q,), in proportion to the gradient's precision
    gradient: Array
    gradient_errors: Array
    hessian: Array
    hessian_errors: Array  # infinite where an entry was not measured


class Reader(Protocol):
    @property
    def least(self) -> int:
        """The cost of the smallest reading."""

    def __call__(self, centre: Array, radii: Array, budget: int, coupled: bool) -> Reading:
        """`coupled` asks for the Hessian's off-diagonal too, if the budget allows."""


def _beyond_noise(groups: Array) -> Array:
    """The mean over the last axis, shrunk to 0 unless it is clear of its standard error."""
    mean, error = mean_and_error(groups, -1)
    error = np.maximum(error, np.median(error))  # a few groups can agree by chance
    cut = 3.0 if groups.shape[-1] >= 8 else 3.5
    return np.sign(mean) * np.sqrt(np.maximum(mean**2 - (cut * error) ** 2, 0))


def _fit_axes(offsets: Array, along: Array) -> tuple[Array, Array, Array]:
    """A parabola through each axis's (4, groups) rises: its slope, that slope's error, and each group's curvature.

    A cubic's slope has less bias. It takes the parabola's place if it is hardly noisier, and otherwise corrects
    it where they clearly differ.
    """
    x = np.concatenate([np.zeros((len(offsets), 1)), offsets], 1)
    y = np.concatenate([0 * along[:, :1], along], 1)
    basis = np.stack([x**0, x, x**2 / 2, x**3], 2)
    fit = np.linalg.pinv(basis[..., :3], 1e-9) @ y
    cubic_slope = (np.linalg.pinv(basis, 1e-9) @ y)[:, 1]
    distinct = (np.diff(np.sort(x, 1), axis=1) > 0).sum(1) >= 3
    gaps = fit[:, 1] - cubic_slope
    quiet = np.median(cubic_slope.std(1)) <= QUIET_CUBIC * np.median(fit[:, 1].std(1))
    bias = np.where(distinct, gaps.mean(1) if quiet else _beyond_noise(gaps), 0.0)
    slope, slope_error = mean_and_error(fit[:, 1])
    slope_error = np.where(bias != 0, np.maximum(mean_and_error(cubic_slope)[1], slope_error), slope_error)
    return slope - bias, slope_error, fit[:, 2]


@dataclass(frozen=True)
class Stencil:
    """Four probes on each axis, and one for each pair of axes."""

    oracle: Oracle
    gauge: Gauge
    fewest: int = 4  # draws at a probe

    @property
    def least(self) -> int:
        return self.fewest * (4 * self.oracle.space.dimension + 1)

    def __call__(self, centre: Array, radii: Array, budget: int, coupled: bool) -> Reading:
        q, axes = len(centre), np.arange(len(centre))
        probes = np.tile(centre, (q, 4, 1))
        probes[axes, :, axes] += self._offsets(centre, radii)
        probes = self.oracle.space.snap(probes.reshape(-1, q))
        offsets = probes.reshape(q, 4, q)[axes, :, axes] - centre[:, None]
        first, second = np.triu_indices(q, 1)
        if not coupled or (4 * q + 1 + len(first)) * self.fewest > budget:
            first = second = axes[:0]
        side = np.where((np.abs(offsets[:, 0]) > 0.6 * radii) & (self.oracle.rng.random(q) < 0.5), 0, 3)
        outer = offsets[axes, side]
        shifts = np.diag(outer)
        points = np.concatenate([centre[None], probes, self.oracle.space.snap(centre + shifts[first] + shifts[second])])
        size = max(2, budget // len(points))
        levels = self.gauge(points, size)
        rises = levels - levels[0]
        along = rises[1 : 4 * q + 1].reshape(q, 4, -1)

        slope, slope_error, bows = _fit_axes(offsets / radii[:, None], along)
        hessian, errors = np.zeros((q, q)), np.full((q, q), np.inf)
        hessian[axes, axes], errors[axes, axes] = (a / radii**2 for a in mean_and_error(bows))
        ends, areas = along[axes, side], outer[first] * outer[second]
        cross = (rises[4 * q + 1 :] - ends[first] - ends[second]) / np.where(areas == 0, np.inf, areas)[:, None]
        for rows, columns in ((first, second), (second, first)):
            hessian[rows, columns], errors[rows, columns] = mean_and_error(cross)
        return Reading(centre, radii, size * radii, slope / radii, slope_error / radii, hessian, errors)

    def _offsets(self, centre: Array, radii: Array) -> Array:
        """(q, 4): even about the centre, or all on one side of it near a face. The last is far out."""
        space = self.oracle.space
        below, above = centre - space.low[0], space.high[0] - centre
        back, on = np.minimum(radii, below), np.minimum(radii, above)
        sign = np.where(on >= back, 1.0, -1.0)
        near, far = np.minimum(back, on), np.maximum(back, on)
        both = np.stack([-near, -near / 2, far / 2, far], 1)
        one = np.outer(np.minimum(1.5 * radii, np.maximum(below, above)), [0.25, 0.5, 0.75, 1])
        offsets = np.where((near > 0.3 * radii)[:, None], both, one) * sign[:, None]
        return np.where(space.integer[:, None], np.sign(offsets) * np.ceil(np.abs(offsets)), offsets)


@dataclass(frozen=True)
class Pathwise:
    """Most draws go to the gradient at the centre; the rest compare gradients a radius apart."""

    oracle: Oracle

    @property
    def least(self) -> int:
        return 8 * self.oracle.space.dimension + 16

    def __call__(self, centre: Array, radii: Array, budget: int, coupled: bool) -> Reading:
        q = len(centre)
        each = max(4, budget // (6 * q))
        probes = self.oracle.space.snap(centre + np.concatenate([np.diag(radii), -np.diag(radii)]))
        seed, before = int(self.oracle.rng.integers(2**63)), self.oracle.remaining
        groups = np.array([self._groups(self.oracle.replaying(seed), probe, each) for probe in probes])
        ahead, behind = groups[:q], groups[q:]
        on, back = (probes[:q] - centre).sum(1), (centre - probes[q:]).sum(1)
        hessian, errors = mean_and_error((ahead - behind) / (on + back)[:, None, None])
        size = max(4, budget - (before - self.oracle.remaining))
        gradient, error = mean_and_error(self._groups(self.oracle.stratifying(), centre, size), 0)
        hessian, errors = (hessian + hessian.T) / 2, np.hypot(errors, errors.T) / np.sqrt(2)
        return Reading(centre, radii, np.full(q, size), gradient, error, hessian, errors)

    def _groups(self, oracle: Oracle, point: Array, size: int) -> Array:
        assert oracle.simulator.pathwise is not None
        groups = groups_in(size)
        total, count = np.zeros((groups, len(point))), 0
        for draws in oracle.gradients(oracle.simulator.pathwise, point[None], size // groups * groups):
            rows = draws.shape[1] // groups
            total += draws[0, : rows * groups].reshape(rows, groups, len(point)).sum(0)
            count += rows
        return total / max(count, 1)
