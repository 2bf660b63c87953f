"""A Gaussian process for noisy means: smooth, or smooth on top of a cone or a function with kinks.

It is a quadratic plus a part with one length for each axis. Besides the measured noise it fits a nugget, and
noise in proportion to how bad a point is, so that far-off cliffs need not be fitted exactly. Processes on the
same observations can be compared by their `evidence`.
"""

from collections.abc import Callable

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.numerics.kinks import Cone, Kinks

STEEPNESS = 4  # of the prior's quadratic: across the data, it rises a few times the spread of the means
OTHERS = 4  # hyperparameters besides the lengths


def _correlations(squares: Array) -> tuple[Array, Array]:
    """The rational quadratic kernel of order 3 at these squared distances, and −2 times its derivative."""
    base = 6 / (6 + squares)
    cube = base * base * base
    return cube, cube * base


def squared_distances(a: Array, b: Array) -> Array:
    return np.maximum((a * a).sum(1)[:, None] - 2 * a @ b.T + (b * b).sum(1), 0)


class Observations:
    """Means with their variances. `y` and `noise` are in units of the means' spread."""

    def __init__(self, x: Array, means: Array, variances: Array) -> None:
        self.x, self.origin, self.extent = x, x[means.argmin()], np.maximum(np.ptp(x, axis=0), 1e-9)
        self.shift, self.unit = float(np.median(means)), float(means.std()) or 1.0
        self.y, self.noise = (means - self.shift) / self.unit, variances / self.unit**2
        self.best = (self.y + 2 * np.sqrt(self.noise)).min()
        self.badness = np.maximum(self.y - 2 * np.sqrt(self.noise) - self.best, 0) ** 2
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


class GaussianProcess:
    """`logs` holds the logs of the lengths, the quadratic's size, the amplitude, the nugget and the share of badness.

    `effort` caps the trials spent on improving them. The coefficients of `kinks` are refitted, and their
    uncertainty counts in the covariance and the evidence.
    """

    def __init__(self, seen: Observations, logs: Array | None, effort: int, kinks: Kinks | None = None) -> None:
        self.seen, self.kinks = seen, kinks
        extent = np.log(seen.extent)
        self._usual = np.append(extent - 1.2, [0.0, 0.0, np.log(np.sqrt(seen.noise.min()) + 1e-6) - 1.5, -4.0])
        bounds = [*((e - 7, e + 4) for e in extent), (-9, 4), (-9, 7), (-14, 0), (-9, -0.5)]
        self.logs = np.clip(self._usual if logs is None else logs, *np.transpose(bounds))
        self._refit_kinks()
        if effort:
            options = {"maxfun": effort, "ftol": 1e-4}
            self.logs = scipy.optimize.minimize(
                self._loss, self.logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            ).x
            self._refit_kinks()
        self.lengths, self._variance = np.exp(self.logs[:-OTHERS]), np.exp(2 * self.logs[-3])
        self._bowl, self._scaled = np.exp(2 * self.logs[-4]), self._scale(seen.x)
        self._factor = self._cholesky(self._kernel(seen.x, seen.x) + self._shared, self.logs)
        self._weights = scipy.linalg.cho_solve((self._factor, True), self._target, check_finite=False)
        fit = self._target @ self._weights / 2 + np.log(np.diag(self._factor)).sum()
        self.evidence = -float(fit + self._prior(self.logs)[0])

    def refitted(self, seen: Observations, effort: int) -> "GaussianProcess":
        """The same kind of process on other observations."""
        kinks = self.kinks and self.kinks.rescaled(self.seen.unit / seen.unit, _resolution(seen))
        return GaussianProcess(seen, self.logs, effort, kinks)

    def with_another_kink(self, near: Array, effort: int, rng: Generator) -> "GaussianProcess":
        seen, logs, kinks = self.seen, self.logs, self.kinks
        if kinks is None:
            logs, kinks = self._relaxed(), Kinks.flat(near, seen.extent, _resolution(seen))
        return GaussianProcess(seen, logs, effort, kinks.grown(seen.x, seen.y, self._whitener(logs), rng))

    def with_a_tip(self, shape: type[Cone], near: Array, effort: int) -> "GaussianProcess":
        seen = self.seen
        return GaussianProcess(seen, self._relaxed(), effort, shape.round(near, seen.extent, _resolution(seen)))

    def _relaxed(self) -> Array:
        """Short lengths may have stood in for kinks, so a process with kinks starts again from long ones."""
        return np.append(np.log(self.seen.extent), [-1.0, 0.0, self.logs[-2], max(self.logs[-1], -3)])

    def mean(self, points: Array) -> Array:
        level = self._kernel(points, self.seen.x) @ self._weights + self._weights.sum()
        return self.seen.shift + self.seen.unit * (level + self._trend(points)[0])

    def mean_and_slope(self, point: Array) -> tuple[float, Array]:
        """The mean is given up to a constant."""
        gaps = self._scale(point) - self._scaled
        correlations, falls = _correlations((gaps * gaps).sum(1))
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
        correlations = _correlations(squared_distances(self._scale(a), self._scale(b)))[0]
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

    def _whitener(self, logs: Array) -> Callable[[Array], Array]:
        scaled = (self.seen.x - self.seen.origin) / np.exp(logs[:-OTHERS])
        correlations = _correlations(squared_distances(scaled, scaled))[0]
        bowl, variance = np.exp(2 * logs[-4:-2])
        factor = self._cholesky(variance * correlations + bowl * self.seen.quadratic + 1, logs)
        return lambda misses: scipy.linalg.lapack.dtrtrs(factor, misses, lower=1)[0]

    def _cholesky(self, matrix: Array, logs: Array) -> Array:
        """Of `matrix` plus the noise. It overwrites `matrix`."""
        nugget, share = np.exp(2 * logs[-2:])
        noise = self.seen.noise + nugget + share * self.seen.badness
        matrix[np.diag_indices_from(matrix)] += noise + 1e-12 * matrix.diagonal().max()
        return scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def _loss(self, logs: Array) -> tuple[float, Array]:
        """The negative log posterior of the hyperparameters, and its gradient."""
        scaled = (self.seen.x - self.seen.origin) / np.exp(logs[:-OTHERS])
        bowl, variance, nugget, share = np.exp(2 * logs[-OTHERS:])
        correlations, falls = _correlations(squared_distances(scaled, scaled))
        try:
            factor = self._cholesky(variance * correlations + bowl * self.seen.quadratic + self._shared, logs)
        except scipy.linalg.LinAlgError:
            return 1e12, np.zeros_like(logs)
        weights = scipy.linalg.cho_solve((factor, True), self._target, check_finite=False)
        loss = self._target @ weights / 2 + np.log(np.diag(factor)).sum()
        lower = scipy.linalg.lapack.dpotri(factor, lower=1)[0]
        excess = lower + lower.T - np.outer(weights, weights)
        np.fill_diagonal(excess, own := lower.diagonal() - weights**2)
        spread = excess * falls
        by_length = variance * (spread.sum(1) @ scaled**2 - ((spread @ scaled) * scaled).sum(0))
        by_size = [bowl * np.vdot(excess, self.seen.quadratic), variance * np.vdot(excess, correlations)]
        others = [*by_size, nugget * own.sum(), share * own @ self.seen.badness]
        penalty, pull = self._prior(logs)
        return float(loss + penalty), np.append(by_length, others) + pull

    def _prior(self, logs: Array) -> tuple[float, Array]:
        """Weak: the lengths resemble each other and the data's extent, and the extra noise is small."""
        gaps = logs - self._usual
        lengths, others = gaps[:-OTHERS], gaps[-OTHERS:]
        common = lengths.mean()
        pull = np.append((lengths - common) / 0.6**2 + common / 1.5**2 / len(lengths), others / [9, 9, 4, 6])
        return float(pull @ gaps / 2), pull


def _resolution(seen: Observations) -> float:
    """The error of the mean of all the observations: no finer feature can be seen."""
    return max(float(np.sum(1 / seen.noise) ** -0.5), 1e-4)
