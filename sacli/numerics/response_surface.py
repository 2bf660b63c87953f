"""Stochastic kriging: a Gaussian process through noisy means (Ankenman, Nelson and Staum, 2010).

Its trend is a quadratic, and optionally a cone or a function with kinks. Besides the measured noise, which common
random numbers may correlate, it fits a nugget, and noise in proportion to how bad a point is, so that far-off walls
need not be fitted exactly. Surfaces through the same observations can be compared by their `evidence`.
"""

from collections.abc import Callable

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.numerics.gaussian_process import GaussianProcess, rational_quadratic, squared_distances
from sacli.numerics.kinks import Cone, Kinks

STEEPNESS = 4  # of the prior's quadratic: across the data, it rises a few times the spread of the means
OTHERS = 4  # hyperparameters besides the lengths


class Observations:
    """Means, and the covariance of their errors. `y` and `noise` are in units of the means' spread."""

    def __init__(self, x: Array, means: Array, covariance: Array) -> None:
        self.x, self.origin, self.extent = x, x[means.argmin()], np.maximum(np.ptp(x, axis=0), 1e-9)
        self.shift, self.unit = float(np.median(means)), float(means.std()) or 1.0
        self.y, self.noise = (means - self.shift) / self.unit, covariance / self.unit**2
        errors = np.sqrt(self.noise.diagonal())
        self.best = (self.y + 2 * errors).min()
        self.badness = np.maximum(self.y - 2 * errors - self.best, 0) ** 2
        # Of each mean, given the errors of the others.
        self.precisions = np.linalg.inv(self.noise / errors / errors[:, None]).diagonal() / errors**2
        self._run = self.extent * np.sqrt(len(self.extent)) / STEEPNESS
        self._stretched = self._stretch(x)
        self.quadratic = self.quadratic_covariance(x, x)

    def quadratic_covariance(self, a: Array, b: Array) -> Array:
        """The prior covariance of a quadratic in any rotation, which lengths along the axes would fit badly."""
        return (1 + self._stretch(a) @ self._stretch(b).T) ** 2

    def quadratic_at(self, point: Array, weights: Array) -> tuple[float, Array]:
        """The value and slope of the quadratic that has these weights on the observations."""
        products = 1 + self._stretched @ self._stretch(point)
        return float(weights @ products**2), 2 * (weights * products) @ self._stretched / self._run

    def _stretch(self, points: Array) -> Array:
        return (points - self.origin) / self._run


class ResponseSurface:
    """`logs` holds the logs of the lengths, the amplitude, the quadratic's size, the nugget and the share of badness.

    `effort` caps the trials spent on improving them. The coefficients of `kinks` are refitted, and their
    uncertainty counts in the covariance and the evidence.
    """

    def __init__(self, seen: Observations, logs: Array | None, effort: int, kinks: Kinks | None = None) -> None:
        self.seen, self.kinks = seen, kinks
        extent = np.log(seen.extent)
        self._usual = np.append(extent - 1.2, [0.0, 0.0, np.log(seen.precisions.max() ** -0.5 + 1e-6) - 1.5, -4.0])
        bounds = [*((e - 7, e + 4) for e in extent), (-9, 7), (-9, 4), (-14, 0), (-9, -0.5)]
        self.logs = np.clip(self._usual if logs is None else logs, *np.transpose(bounds))
        self._refit_kinks()
        if effort:
            self.logs = self._process(self._shared).tuned(self._target, self.logs, self._prior, bounds, effort)[0]
            self._refit_kinks()
        self.lengths, self._scaled = np.exp(self.logs[:-OTHERS]), (seen.x - seen.origin) / np.exp(self.logs[:-OTHERS])
        self._variance, self._bowl = np.exp(2 * self.logs[-OTHERS:-2])
        self._factor = self._process(self._shared).factor(self.logs)
        self._weights = scipy.linalg.cho_solve((self._factor, True), self._target, check_finite=False)
        fit = self._target @ self._weights / 2 + np.log(np.diag(self._factor)).sum()
        self.evidence = -float(fit + self._prior(self.logs)[0])

    def refitted(self, seen: Observations, effort: int) -> "ResponseSurface":
        """The same kind of process on other observations."""
        kinks = self.kinks and self.kinks.rescaled(self.seen.unit / seen.unit, _resolution(seen))
        return ResponseSurface(seen, self.logs, effort, kinks)

    def with_another_kink(self, near: Array, effort: int, rng: Generator) -> "ResponseSurface":
        seen, logs, kinks = self.seen, self.logs, self.kinks
        if kinks is None:
            logs, kinks = self._relaxed(), Kinks.flat(near, seen.extent, _resolution(seen))
        return ResponseSurface(seen, logs, effort, kinks.grown(seen.x, seen.y, self._whitener(logs), rng))

    def with_a_tip(self, shape: type[Cone], near: Array, effort: int) -> "ResponseSurface":
        seen = self.seen
        return ResponseSurface(seen, self._relaxed(), effort, shape.round(near, seen.extent, _resolution(seen)))

    def _relaxed(self) -> Array:
        """Short lengths may have stood in for kinks, so a process with kinks starts again from long ones."""
        return np.append(np.log(self.seen.extent), [0.0, -1.0, self.logs[-2], max(self.logs[-1], -3)])

    def mean(self, points: Array) -> Array:
        level = self._kernel(points, self.seen.x) @ self._weights + self._weights.sum()
        return self.seen.shift + self.seen.unit * (level + self._trend(points)[0])

    def mean_and_slope(self, point: Array) -> tuple[float, Array]:
        """The mean is given up to a constant."""
        gaps = self._scale(point) - self._scaled
        correlations, falls = rational_quadratic((gaps * gaps).sum(1))
        value = self._variance * correlations @ self._weights
        slope = -self._variance * (falls * self._weights) @ gaps / self.lengths
        more, steeper = self.seen.quadratic_at(point, self._bowl * self._weights)
        value, slope = value + more, slope + steeper
        if self.kinks is not None:
            more, steeper = self.kinks.value_and_slope(point)
            value, slope = value + more, slope + steeper
        return float(self.seen.unit * value), self.seen.unit * slope

    def covariance(self, points: Array) -> Array:
        seen, basis = self.seen, self._trend(points)[1]
        across = self._kernel(points, seen.x) + basis @ self._basis.T + 1
        solved = scipy.linalg.solve_triangular(self._factor, across.T, lower=True, check_finite=False)
        prior = self._kernel(points, points) + basis @ basis.T + 1
        return self.seen.unit**2 * (prior - solved.T @ solved)

    def misfit(self, means: Array) -> Array:
        """The variance that the model itself would add to new observations with these means."""
        seen = self.seen
        badness = np.maximum((means - seen.shift) / seen.unit - seen.best, 0) ** 2
        return seen.unit**2 * (np.exp(2 * self.logs[-2]) + np.exp(2 * self.logs[-1]) * badness)

    def _scale(self, points: Array) -> Array:
        return (points - self.seen.origin) / self.lengths

    def _kernel(self, a: Array, b: Array) -> Array:
        correlations = rational_quadratic(squared_distances(self._scale(a), self._scale(b)))[0]
        return self._variance * correlations + self._bowl * self.seen.quadratic_covariance(a, b)

    def _trend(self, points: Array) -> tuple[Array, Array]:
        if self.kinks is None:
            return np.zeros(len(points)), np.zeros((len(points), 0))
        return self.kinks.value_and_basis(points)

    def _refit_kinks(self) -> None:
        """Near their best fit the kinks are linear in their coefficients, which so join the process."""
        seen = self.seen
        if self.kinks is not None:
            self.kinks = self.kinks.fitted(seen.x, seen.y, self._whitener(self.logs))[0]
        value, self._basis = self._trend(seen.x)
        self._target = seen.y if self.kinks is None else seen.y - value + self._basis @ self.kinks.planes.ravel()
        self._shared = self._basis @ self._basis.T + 1  # the 1 is the prior variance of the overall level

    def _process(self, trend: Array | float) -> GaussianProcess:
        seen = self.seen
        parts = [seen.quadratic, np.ones(len(seen.x)), seen.badness]
        return GaussianProcess(seen.x - seen.origin, rational_quadratic, parts, seen.noise + trend)

    def _whitener(self, logs: Array) -> Callable[[Array], Array]:
        factor = self._process(1.0).factor(logs)
        return lambda misses: scipy.linalg.lapack.dtrtrs(factor, misses, lower=1)[0]

    def _prior(self, logs: Array) -> tuple[float, Array]:
        """Weak: the lengths resemble each other and the data's extent, and the extra noise is small."""
        gaps = logs - self._usual
        lengths, others = gaps[:-OTHERS], gaps[-OTHERS:]
        common = lengths.mean()
        pull = np.append((lengths - common) / 0.6**2 + common / 1.5**2 / len(lengths), others / [9, 9, 4, 6])
        return float(pull @ gaps / 2), pull


def _resolution(seen: Observations) -> float:
    """The error of the mean of all the observations: no finer feature can be seen."""
    return max(float(seen.precisions.sum() ** -0.5), 1e-4)
