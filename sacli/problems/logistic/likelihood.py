"""The likelihood of a fixed design, in coordinates where its columns are orthonormal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.problems.logistic import kernel
from sacli.problems.logistic.families import FAMILIES, Family

FULL_FIT = -1e300
LARGE_PARTITION = 1e5  # from a start past this, a height summed over the steps has lost digits
NEAR = 30.0  # in the linear predictor: a row moved further than this from neutral has no curvature left


@dataclass(frozen=True)
class Plane:
    """The coordinates `origin + basis @ anything`; the basis is orthonormal."""

    origin: Array
    basis: Array

    def nearest(self, beta: Array) -> Array:
        return self.origin + (beta - self.origin) @ self.basis @ self.basis.T


class Likelihood:
    """Equal rows are merged. With X = ZR and β = Rθ, the data enter only through s = Z′y.

    `totals`, a response for each row, only helps fits to start near their answer.
    """

    def __init__(
        self,
        matrix: Array,
        trials: Array,
        family: Family = FAMILIES["binomial"],
        offset: Array | float = 0.0,
        totals: Array | None = None,
    ) -> None:
        self.family, self._used = family, trials > 0
        rows = np.column_stack([matrix, np.broadcast_to(offset, len(matrix))])
        rows, self._group = np.unique(rows[self._used], axis=0, return_inverse=True)
        self.matrix, self.offset = rows[:, :-1], rows[:, -1]
        self.trials = self.merge(trials)
        self.scales = np.linalg.norm(self.matrix, axis=0)
        self.design, factor = np.linalg.qr(self.matrix / self.scales)
        self.to_beta = factor * self.scales
        self.to_theta = np.linalg.inv(factor) / self.scales[:, None]
        self.columns = np.ascontiguousarray(self.design.T)
        self.everything = Plane(np.zeros(matrix.shape[1]), np.eye(matrix.shape[1]))
        rough = 0.0 if totals is None else family.rough_predictor(self.merge(totals), self.trials)
        self.neutral = self.columns @ (rough - self.offset)  # a β at which no row is extreme
        few = self.trials.sum() <= min(1000 * len(self.trials), max(2e6, 4 * len(matrix)))
        self._one_by_one = family.bounded and few

    def merge(self, counts: Array) -> Array:
        return np.bincount(self._group.ravel(), counts[self._used], len(self.matrix))

    @property
    def width(self) -> int:
        return int(self.trials.sum()) if self._one_by_one else len(self.trials)

    def predictor(self, beta: Array) -> Array:
        return beta @ self.columns + self.offset

    def chances(self, beta: Array) -> tuple[Array, Array]:
        """(..., 2, n) holding the family's p and c, and the log partition function A(β)."""
        p, c, partition = self.family.moments(self.predictor(beta))
        return np.stack([p, c], -2), partition @ self.trials

    def expected(self, chances: Array) -> Array:
        """The mean of the statistics."""
        return (self.trials * chances[..., 0, :]) @ self.design

    def log_likelihood(self, beta: Array, stats: Array) -> Array:
        return (beta * stats).sum(-1) - self.chances(beta)[1]

    def information(self, beta: Array) -> Array:
        p, c = self.chances(beta)[0]
        return (self.columns * (self.trials * p * c)) @ self.design

    def ridged_information(self, beta: Array) -> Array:
        """A weak ridge, worth 5 units of the predictor in a typical row, keeps scales finite under separation."""
        return self.information(beta) + np.eye(len(beta)) / (25 * len(self.trials))

    def information_slope(self, beta: Array, matrix: Array) -> Array:
        """The gradient of trace(matrix @ information). With the information's inverse, that of its log determinant."""
        p, c = self.chances(beta)[0]
        skew = c - p if self.family.bounded else c
        return self.columns @ (self.trials * p * c * skew * ((self.design @ matrix) * self.design).sum(1))

    def simulate(self, chances: Array, size: int, rng: Generator, common: bool) -> Array:
        """(R, P, size, q) statistics of whole response vectors, for (R, P, n) chances."""
        rows, points, n = chances.shape
        shape = (rows, 1 if common else points, size)
        if not self._one_by_one:
            if shape[1] < points:
                return (
                    self.family.quantile(rng.standard_normal((*shape, n)), self.trials, chances[:, :, None])
                    @ self.design
                )
            return self.family.draw(rng, self.trials, np.broadcast_to(chances[:, :, None], (*shape, n))) @ self.design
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
        width: float = 0.0,
    ) -> Array:
        """`kernel.bracket` for (K, B, q) statistics, moving within `plane` if one is given."""
        columns = self.columns if plane is None else np.ascontiguousarray(plane.basis.T @ self.columns)
        stats = np.ascontiguousarray(stats if plane is None else stats @ plane.basis)
        out = np.zeros((*stats.shape[:2], 2 + len(columns)))
        if len(columns):
            out[..., 1] = at_most
            limits = np.array(np.broadcast_to(thresholds, stats.shape[:2]), order="C")
            kernel.bracket(columns, self.trials, self.family.bounded, chances, stats, limits, width, steps, out)
        return out

    def maximise(self, stats: Array, plane: Plane | None = None, start: Array | None = None) -> tuple[Array, Array]:
        """For (B, q) statistics: the supremum of ℓ on the plane, and a point that all but attains it."""
        plane = plane or self.everything
        if start is None and (halvings := self._halvings_to(plane)):
            return self._maximise_in_stages(stats, plane, halvings)
        start = plane.nearest(self.neutral if start is None else start)
        chances, partition = self.chances(start[None])
        found = self.gains(chances, stats[None], FULL_FIT, plane)[0]
        heights, betas = stats @ start - partition + found[:, 0], start + found[:, 2:] @ plane.basis.T
        if partition[0] > LARGE_PARTITION:
            heights = self.log_likelihood(betas, stats)
        return heights, betas

    def _halvings_to(self, plane: Plane) -> int:
        """How often the plane's distance from the neutral point must be halved to bring it near."""
        distance = np.abs((plane.nearest(self.neutral) - self.neutral) @ self.columns).max()
        return int(np.ceil(np.log2(distance / NEAR))) if NEAR < distance < np.inf else 0

    def _maximise_in_stages(self, stats: Array, plane: Plane, halvings: int) -> tuple[Array, Array]:
        """On a far plane ℓ is all but piecewise linear, and Newton's method stalls unless it starts near the peak.

        So it fits on a parallel plane that is near, then doubles the distance again and again. Each peak, doubled
        too, lies close to the next.
        """
        shift = (plane.nearest(self.neutral) - self.neutral) / 2.0**halvings
        starts = np.tile(self.neutral + shift, (len(stats), 1))
        for _ in range(halvings + 1):
            moves = self.gains(self.chances(starts)[0], stats[:, None], FULL_FIT, plane)[:, 0, 2:]
            betas = starts + moves @ plane.basis.T
            starts = 2 * betas - self.neutral
        return self.log_likelihood(betas, stats), betas

    def observe(self, theta: Array, rng: Generator) -> Array:
        """The successes in each merged row of one simulated data set."""
        return self.family.draw(rng, self.trials, self.family.moments(self.matrix @ theta + self.offset)[0])

    @cached_property
    def _each_trial(self) -> tuple[Array, Array]:
        owners = np.repeat(np.arange(len(self.trials)), self.trials.astype(int))
        return owners, np.ascontiguousarray(self.columns[:, owners])
