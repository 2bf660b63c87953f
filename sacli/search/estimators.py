"""Estimators of the objective at several points at once, as independent groups whose spread gives any error."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.gaussian_process import squared_distances

POOLED_DRAWS, POOLED_POINTS = 200, 24  # enough draws to know a variance to a tenth, from no more points than this
OUTLYING = 10  # times the variance usual among the neighbours: a noisier one lends no more than this
SHARES = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9])  # of the noise, that very near points share. None is trusted with more
LENGTHS = 2.0 ** np.arange(-5, 3)  # of the box, over which that share decays
HANDICAP = 3.0  # in log likelihood, on any correlation at all
LUCK = 3  # standard errors that are added to a mean before it competes to be the best seen


class Estimator(Protocol):
    fewest: int  # draws at a point, for an estimate and its error
    span: float  # the largest change from the first point of a call that is estimated well

    def __call__(self, points: Array, size: int) -> Array:
        """(P, groups), from `size` draws at each point or just under."""

    def reach(self, point: Array) -> Array | float:
        """How far along each axis other points may lie, in a call that begins with this one."""


def groups_in(size: int) -> int:
    """A power of two, so that no group shares a Markov chain with another."""
    return 16 if size >= 64 else 8 if size >= 16 else 4 if size >= 4 else 2


class SampleMean:
    """The mean of the quantity, on common random numbers. It remembers the best point that it has surely seen."""

    fewest, span = 4, np.inf

    def __init__(self, oracle: Oracle, smooth: bool = False) -> None:
        """`smooth` says that each draw is a continuous function of the parameters."""
        self.oracle, self.smooth = oracle, smooth
        self.best_seen, self._best_limit = oracle.space.start[0], np.inf

    def __call__(self, points: Array, size: int) -> Array:
        levels = self._levels(points, size)
        variances = levels.var(1, ddof=1) / levels.shape[1]
        limits = levels.mean(1) + LUCK * np.sqrt(np.maximum(variances, variances.mean()))  # a few may agree by chance
        if size >= self.fewest and limits.min() < self._best_limit:
            self.best_seen, self._best_limit = points[limits.argmin()], limits.min()
        return levels

    def reach(self, point: Array) -> float:
        return np.inf

    def _levels(self, points: Array, size: int) -> Array:
        return self.oracle.group_means(points, size, groups_in(size))


class _Batch(NamedTuple):
    points: Array
    size: int


class Record(SampleMean):
    """The same on independent draws, with every point's count, mean and variance kept for a Gaussian process.

    Batches that are drawn `together` may share their random numbers. Their correlation is then learned from them.
    """

    def __init__(self, oracle: Oracle, can_share: bool = False) -> None:
        """With `can_share`, it tries common random numbers, and keeps to them if they cancel part of the noise."""
        super().__init__(oracle)
        self.can_share = can_share
        self._points: dict[bytes, tuple[Array, int, float, float]] = {}
        self._batches: list[_Batch] = []  # that were drawn on common random numbers
        self._fits = -HANDICAP * np.outer(
            SHARES > 0, LENGTHS > 0
        )  # the log likelihood of each model of their correlation

    def together(self, points: Array, budget: int) -> Array:
        """The means at some points, on common random numbers if those help. The points must then be distinct."""
        return self._levels(points, budget // len(points), self.can_share).mean(1)

    @property
    def shared(self) -> float:
        """The share of their noise that very near points have in common."""
        return float(SHARES[self._fits.max(1).argmax()])

    def correlation(self, points: Array) -> Array:
        """Of the noise at points that are drawn together. It decays exponentially with their distance."""
        share, length = np.unravel_index(self._fits.argmax(), self._fits.shape)
        return _correlations(points / self.oracle.space.width, SHARES[share], LENGTHS[length])

    def covariance(self, points: Array, sizes: Array, variances: Array) -> Array:
        """Of the errors in the means of some of the recorded points."""
        rows, shared = {point.tobytes(): row for row, point in enumerate(points)}, np.zeros((len(points),) * 2)
        for batch in self._batches:
            own = [rows[key] for point in batch.points if (key := point.tobytes()) in rows]
            shared[np.ix_(own, own)] += batch.size * self.correlation(points[own])
        np.fill_diagonal(shared, sizes)
        return shared * np.outer(np.sqrt(variances) / sizes, np.sqrt(variances) / sizes)

    def _learn_correlation(self, points: Array, means: Array) -> None:
        varied = np.ptp(means, axis=1) > 0
        if varied.sum() < 2:
            return
        models = _correlations(
            points[varied] / self.oracle.space.width, SHARES[:, None, None, None], LENGTHS[:, None, None]
        )
        misfits = np.linalg.slogdet(models)[1] + (np.linalg.inv(models) * np.corrcoef(means[varied])).sum((2, 3))
        self._fits -= (means.shape[1] - 1) * misfits / 2
        self.can_share = self.shared > 0

    def _levels(self, points: Array, size: int, common: bool = False) -> Array:
        groups = groups_in(size) if size < 8 else 8
        fine = groups * int(np.clip(size // groups, 1, 8))  # more groups, for a better variance
        means = self.oracle.group_means(points, size, fine, common)
        count = max(size // fine, 1) * fine
        if common:
            self._batches.append(_Batch(points, count))
            self._learn_correlation(points, means)
        variances = (means - means[:, :1]).var(1, ddof=1) * count / fine  # exactly 0 where the draws are all equal
        for point, mean, variance in zip(points, means.mean(1), variances, strict=True):
            _, before, old_mean, old_variance = self._points.get(point.tobytes(), (point, 0, 0.0, 0.0))
            share = count / (before + count)
            pooled = old_variance + share * (variance - old_variance)
            self._points[point.tobytes()] = (point, before + count, old_mean + share * (mean - old_mean), pooled)
        return means.reshape(len(points), -1, groups).mean(1)

    @property
    def lowest(self) -> float:
        return float(self.table()[2].min())

    def spread_near(self, point: Array) -> float:
        return float(np.sqrt(self.variance_near(point)))

    def variance_near(self, point: Array) -> float:
        """Of one draw, pooled over the nearest points. Points chosen for their low means would understate it."""
        points, sizes, _, variances = self.table()
        width = self.oracle.space.width[0]
        return float(pooled_variances(point[None] / width, points / width, sizes, variances)[0])

    def table(self) -> tuple[Array, ...]:
        """Points, counts, means and variances."""
        return tuple(map(np.array, zip(*self._points.values(), strict=True)))


def _correlations(units: Array, share: Array, length: Array) -> Array:
    return share * np.exp(-np.sqrt(squared_distances(units, units)) / length) + (1 - share) * np.eye(len(units))


def pooled_variances(at: Array, points: Array, sizes: Array, variances: Array) -> Array:
    """A few draws say little about their own variance, so the points nearest each of `at` pool theirs."""
    order = np.argsort(squared_distances(at, points), 1)[:, :POOLED_POINTS]
    draws = sizes[order] - 1
    draws = np.where(np.cumsum(draws, 1) - draws < np.maximum(POOLED_DRAWS, 3 * draws[:, :1]), draws, 0)
    pooled = variances[order]
    usual = np.quantile(pooled, 0.75, axis=1, keepdims=True)
    pooled[:, 1:] = np.minimum(pooled[:, 1:], np.where(usual > 0, OUTLYING * usual, np.inf))
    return (draws * pooled).sum(1) / np.maximum(draws.sum(1), 1)
