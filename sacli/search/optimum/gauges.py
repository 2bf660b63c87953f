"""Signals to minimise. Each gives independent group means at several points, on common random numbers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.gaussian_process import squared_distances
from sacli.numerics.points import cover_points

POOLED_DRAWS, POOLED_POINTS = 200, 24  # enough draws to know a variance to a tenth, from no more points than this
ALIEN = 10  # times the variance usual among the neighbours: a noisier one lends no more than this
FEW_VALUES = 4  # among the draws at one point
QUIET = 0.1  # of the draws' own variance: a difference this quiet has lost most of its noise
SHRINKS = 20  # a smooth difference has 64 times the variance at 8 times the distance, and a jumping one 8 times


class Gauge(Protocol):
    @property
    def span(self) -> float:
        """The largest change from the first point that the gauge measures well."""

    def __call__(self, points: Array, size: int) -> Array:
        """(P, groups), from `size` draws at each point or just under."""


def groups_in(size: int) -> int:
    return 8 if size >= 16 else 4 if size >= 4 else 2


@dataclass(frozen=True)
class Plain:
    """The quantity itself."""

    oracle: Oracle
    span: float = np.inf

    def __call__(self, points: Array, size: int) -> Array:
        return self.oracle.group_means(points, size, groups_in(size))


class Recorded:
    """The quantity on independent draws, with every point's count, mean and variance kept."""

    span = np.inf

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self._points: dict[bytes, tuple[Array, int, float, float]] = {}

    def __call__(self, points: Array, size: int) -> Array:
        groups = groups_in(size) if size < 8 else 8
        fine = groups * int(np.clip(size // groups, 1, 8))  # more groups, for a better variance
        means = self.oracle.group_means(points, size, fine, common=False)
        count = max(size // fine, 1) * fine
        for point, mean, variance in zip(points, means.mean(1), means.var(1, ddof=1) * count / fine, strict=True):
            _, before, old_mean, old_variance = self._points.get(point.tobytes(), (point, 0, 0.0, 0.0))
            share = count / (before + count)
            pooled = old_variance + share * (variance - old_variance)
            self._points[point.tobytes()] = (point, before + count, old_mean + share * (mean - old_mean), pooled)
        return means.reshape(len(points), -1, groups).mean(1)

    def variance_near(self, point: Array) -> float:
        """Of one draw, pooled over the nearest points. Points chosen for their low means would understate it."""
        points, sizes, _, variances = self.table()
        width = self.oracle.space.width[0]
        return float(pooled_variances(point[None] / width, points / width, sizes, variances)[0])

    def table(self) -> tuple[Array, ...]:
        """Points, counts, means and variances."""
        return tuple(map(np.array, zip(*self._points.values(), strict=True)))


def pooled_variances(at: Array, points: Array, sizes: Array, variances: Array) -> Array:
    """A few draws say little about their own variance, so the points nearest each of `at` pool theirs."""
    order = np.argsort(squared_distances(at, points), 1)[:, :POOLED_POINTS]
    draws = sizes[order] - 1
    draws = np.where(np.cumsum(draws, 1) - draws < np.maximum(POOLED_DRAWS, 3 * draws[:, :1]), draws, 0)
    pooled = variances[order]
    usual = np.quantile(pooled, 0.75, axis=1, keepdims=True)
    pooled[:, 1:] = np.minimum(pooled[:, 1:], np.where(usual > 0, ALIEN * usual, np.inf))
    return (draws * pooled).sum(1) / np.maximum(draws.sum(1), 1)


def noise_cancels(oracle: Oracle, budget: int) -> bool:
    """Whether common random numbers remove most of the noise from a comparison of nearby points.

    They do if the difference is quiet, or if it shrinks with distance as a smooth function's does.
    """
    space, q = oracle.space, oracle.space.dimension
    count = int(np.clip(budget // 18, 2, 16))
    low, high = (end[0] for end in space.window)
    points = low + cover_points(count, q, oracle.rng) * (high - low)
    if space.informed:
        points = space.start + (points - space.start) / 5
    steps = 0.15 * space.width * oracle.rng.choice([-1, 1], (count, q)) / np.sqrt(q)
    steps = np.where((points + steps < low) | (points + steps > high), -steps, steps)
    triples = oracle.space.snap((points[:, None] + steps[:, None] * np.array([0, 1 / 8, 1])[:, None]).reshape(-1, q))
    size = int(np.clip(budget // (3 * count), 2, 50))
    draws = oracle.take(np.zeros(count, int)).draw(triples.reshape(count, 3, q), size, common=True)
    near, far = ((draws[:, k] - draws[:, 0]).var(1) for k in (1, 2))
    level = draws[:, 0].var(1) + draws[:, 2].var(1)
    if not level.any():  # no noise at all, or a plateau
        return len(np.unique(draws)) > 2
    # Draws that take few values move by jumps, which so short a test may not meet.
    values = np.median([len(np.unique(at_point)) for at_point in draws[:, 0]])
    continuous = np.mean(draws[:, 1] != draws[:, 0]) > 0.3 and values > min(size / 2, FEW_VALUES)
    return bool(continuous and (far.sum() < QUIET * level.sum() or far.sum() > SHRINKS * near.sum()))
