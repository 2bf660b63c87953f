"""The binomial likelihood of a fixed design, in coordinates where its columns are orthonormal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special

from sacli.problems.logistic import kernel
from sacli.problems.quantiles import binomial_quantile

FULL_FIT = -1e300


@dataclass(frozen=True)
class Plane:
    """The coordinates `origin + basis @ anything`; the basis is orthonormal."""

    origin: Array
    basis: Array

    def nearest(self, beta: Array) -> Array:
        return self.origin + (beta - self.origin) @ self.basis @ self.basis.T


class Likelihood:
    """Equal rows are merged. With X = ZR and β = Rθ, the data enter only through s = Z′y."""

    def __init__(self, matrix: Array, trials: Array) -> None:
        self._used = trials > 0
        self.matrix, self._group = np.unique(matrix[self._used], axis=0, return_inverse=True)
        self.trials = self.merge(trials)
        self.scales = np.linalg.norm(self.matrix, axis=0)
        self.design, factor = np.linalg.qr(self.matrix / self.scales)
        self.to_beta = factor * self.scales
        self.to_theta = np.linalg.inv(factor) / self.scales[:, None]
        self.columns = np.ascontiguousarray(self.design.T)
        self.everything = Plane(np.zeros(matrix.shape[1]), np.eye(matrix.shape[1]))
        self._one_by_one = self.trials.sum() <= min(1000 * len(self.trials), max(2e6, 4 * len(matrix)))

    def merge(self, counts: Array) -> Array:
        return np.bincount(self._group.ravel(), counts[self._used], len(self.matrix))

    @property
    def width(self) -> int:
        return int(self.trials.sum()) if self._one_by_one else len(self.trials)

    def chances(self, beta: Array) -> tuple[Array, Array]:
        """(..., 2, n) holding p and 1 − p, and the log partition function A(β)."""
        eta = beta @ self.columns
        small = np.exp(-np.minimum(np.abs(eta), 600))
        large = 1 / (1 + small)
        partition = (np.maximum(eta, 0) - np.log(large)) @ self.trials
        small *= large
        chances = np.empty((*eta.shape[:-1], 2, eta.shape[-1]))
        rising = eta > 0
        chances[..., 0, :], chances[..., 1, :] = np.where(rising, large, small), np.where(rising, small, large)
        return chances, partition

    def log_likelihood(self, beta: Array, stats: Array) -> Array:
        return (beta * stats).sum(-1) - self.chances(beta)[1]

    def information(self, beta: Array) -> Array:
        p, c = self.chances(beta)[0]
        return (self.columns * (self.trials * p * c)) @ self.design

    def simulate(self, chances: Array, size: int, rng: Generator, common: bool) -> Array:
        """(R, P, size, q) statistics of whole response vectors, for (R, P, n) chances."""
        rows, points, n = chances.shape
        shape = (rows, 1 if common else points, size)
        if not self._one_by_one:
            return binomial_quantile(rng.standard_normal((*shape, n)), self.trials, chances[:, :, None]) @ self.design
        owners, columns = self._each_trial
        out = np.empty((rows, points, size, len(columns)))
        each = chances if len(owners) == n else chances[..., owners]
        kernel.statistics(rng.random((*shape, len(owners))), np.ascontiguousarray(each), columns, out)
        return out

    def gains(
        self,
        chances: Array,
        stats: Array,
        thresholds: Array | float,
        plane: Plane | None = None,
        steps: int = kernel.MOST_STEPS,
        at_most: Array | float = 1e300,
    ) -> Array:
        """`kernel.bracket` for (K, B, q) statistics, moving within `plane` if one is given."""
        columns = self.columns if plane is None else np.ascontiguousarray(plane.basis.T @ self.columns)
        stats = np.ascontiguousarray(stats if plane is None else stats @ plane.basis)
        out = np.zeros((*stats.shape[:2], 2 + len(columns)))
        if len(columns):
            out[..., 1] = at_most
            limits = np.array(np.broadcast_to(thresholds, stats.shape[:2]), order="C")
            kernel.bracket(columns, self.trials, chances, stats, limits, steps, out)
        return out

    def maximise(self, stats: Array, plane: Plane | None = None, start: Array | None = None) -> tuple[Array, Array]:
        """For (B, q) statistics: the supremum of ℓ on the plane, and a point that all but attains it."""
        plane = plane or self.everything
        start = plane.nearest(0 * plane.origin if start is None else start)
        chances, partition = self.chances(start[None])
        found = self.gains(chances, stats[None], FULL_FIT, plane)[0]
        return stats @ start - partition + found[:, 0], start + found[:, 2:] @ plane.basis.T

    def observe(self, theta: Array, rng: Generator) -> Array:
        """The successes in each merged row of one simulated data set."""
        return rng.binomial(self.trials.astype(np.int64), special.expit(self.matrix @ theta)).astype(float)

    @cached_property
    def _each_trial(self) -> tuple[Array, Array]:
        owners = np.repeat(np.arange(len(self.trials)), self.trials.astype(int))
        return owners, np.ascontiguousarray(self.columns[:, owners])
