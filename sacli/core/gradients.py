"""Estimators of the direction to step against: a gradient, or for a root the residual itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import GradientSampler
from sacli.core.oracle import Oracle
from sacli.core.schedules import PowerSchedule


class Estimator(Protocol):
    def cost(self, oracle: Oracle) -> int:
        """Simulations behind one draw of the estimate."""

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        """`size` draws for (R, q) points, in chunks of shape (R, n, q)."""


@dataclass(frozen=True)
class Batch:
    """The mean of `size` draws of an estimator, each first clipped to ±`max_sample`."""

    estimator: Estimator
    size: int
    max_sample: float | None = None

    def cost(self, oracle: Oracle) -> int:
        return self.size * self.estimator.cost(oracle)

    def __call__(self, oracle: Oracle, points: Array, t: int) -> Array:
        total = np.zeros(())
        for draws in self.estimator.draws(oracle, points, t, self.size):
            if self.max_sample is not None:
                draws = np.clip(draws, -self.max_sample, self.max_sample)
            total = draws[:, 0] if self.size == 1 else total + draws.sum(1) / self.size
        return total


@dataclass(frozen=True)
class Unbiased:
    """The problem's own score or pathwise gradient."""

    sampler: GradientSampler

    def cost(self, oracle: Oracle) -> int:
        return 1

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        return oracle.gradients(self.sampler, points, size)


class Residual:
    """g − target, whose mean is 0 at a root (Robbins and Monro, 1951)."""

    def cost(self, oracle: Oracle) -> int:
        return oracle.cost

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        for values in oracle.chunks(points[:, None], size):
            yield values.reshape(len(points), values.shape[2], -1)


@dataclass(frozen=True)
class Differences:
    """Base of the estimators that compare g at probes a radius apart, clipped to the box.

    With `relative`, the radius is a share of the space's reach.
    """

    radius: PowerSchedule
    relative: bool = False
    common: bool = True

    def radii(self, oracle: Oracle, t: int) -> Array:
        space = oracle.space
        radii = self.radius(t) * (space.reach if self.relative else np.ones_like(space.start))
        return np.maximum(radii, 0.5 * space.integer)


class FiniteDifference(Differences):
    """(g(θ + c eᵢ) − g(θ − c eᵢ)) / 2c on each axis (Kiefer and Wolfowitz, 1952)."""

    def cost(self, oracle: Oracle) -> int:
        return 2 * oracle.space.dimension * oracle.cost

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        q = points.shape[1]
        offsets = self.radii(oracle, t)[:, None] * np.eye(q)
        probes = oracle.space.project(points[:, None] + np.concatenate([offsets, -offsets], 1))
        spans = (probes[:, :q] - probes[:, q:]).sum(2)
        for values in oracle.chunks(probes, size, self.common):
            yield _ratio((values[:, :q] - values[:, q:]).swapaxes(1, 2), spans)


class Simultaneous(Differences):
    """(g(θ + cΔ) − g(θ − cΔ)) / 2cΔᵢ for random signs Δ: two probes whatever q is (Spall, 1992)."""

    def cost(self, oracle: Oracle) -> int:
        return 2 * oracle.cost

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        offset = np.copysign(self.radii(oracle, t), oracle.rng.random(points.shape) - 0.5)
        probes = oracle.space.project(np.stack([points + offset, points - offset], 1))
        for values in oracle.chunks(probes, size, self.common):
            yield _ratio((values[:, 0] - values[:, 1])[..., None], probes[:, 0] - probes[:, 1])


def _ratio(rises: Array, spans: Array) -> Array:
    """Far from 0 a small radius is lost to rounding; such a probe says nothing."""
    return rises / np.where(spans == 0, np.inf, spans)[:, None]
