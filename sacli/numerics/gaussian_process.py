"""Gaussian process regression: kernels, and the marginal likelihood that tunes them.

The covariance of the observations is a stationary kernel with a length for each axis, plus parts of known shape and
unknown size (trends, a nugget), plus a part that is known outright (Rasmussen and Williams, 2006, chapter 5).
`emulator` builds on it for a costly function, and `response_surface` for the means of a noisy one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

Kernel = Callable[[Array], tuple[Array, Array]]
"""From squared distances to correlations, and −2 times their derivatives."""

Prior = Callable[[Array], tuple[float, Array]]
"""From the logs of the hyperparameters to their negative log density, and its gradient."""

JITTER = 1e-13  # of the largest prior variance


def gaussian(squares: Array) -> tuple[Array, Array]:
    decay = np.exp(-squares / 2)
    return decay, decay


def rational_quadratic(squares: Array) -> tuple[Array, Array]:
    """Of order 3."""
    base = 6 / (6 + squares)
    cube = base * base * base
    return cube, cube * base


def matern_52(squares: Array) -> tuple[Array, Array]:
    distances = np.sqrt(5 * squares)
    decay = np.exp(-distances)
    near = (1 + distances) * decay
    return near + 5 / 3 * squares * decay, 5 / 3 * near


def matern_32(squares: Array) -> tuple[Array, Array]:
    distances = np.sqrt(3 * squares)
    decay = np.exp(-distances)
    return (1 + distances) * decay, 3 * decay


def matern_12(squares: Array) -> tuple[Array, Array]:
    distances = np.sqrt(squares + 1e-12)
    decay = np.exp(-distances)
    return decay, decay / distances


def squared_distances(a: Array, b: Array) -> Array:
    return np.maximum((a * a).sum(1)[:, None] - 2 * a @ b.T + (b * b).sum(1), 0)


@dataclass(frozen=True)
class GaussianProcess:
    """A prior for observations at (n, d) points.

    Its hyperparameters, `logs`, are the logs of the d lengths, of the kernel's standard deviation, and of that of
    each part. A part is an (n, n) covariance, or (n,) variances.
    """

    x: Array
    kernel: Kernel
    parts: Sequence[Array]
    known: Array | float

    def factor(self, logs: Array) -> Array:
        """The lower Cholesky factor of the observations' covariance."""
        scaled = self._scaled(logs)
        return self._factor(self.kernel(squared_distances(scaled, scaled))[0], logs)

    def loss(self, logs: Array, y: Array) -> tuple[float, Array]:
        """The negative log marginal likelihood of `y`, up to a constant, and its gradient."""
        scaled, variances = self._scaled(logs), np.exp(2 * logs[self.x.shape[1] :])
        correlations, falls = self.kernel(squared_distances(scaled, scaled))
        factor = self._factor(correlations, logs)
        weights = scipy.linalg.lapack.dpotrs(factor, y, lower=1)[0]
        lower = scipy.linalg.lapack.dpotri(factor, lower=1)[0]
        excess = lower + lower.T - np.outer(weights, weights)
        np.fill_diagonal(excess, lower.diagonal() - weights**2)
        spread = excess * falls
        np.fill_diagonal(spread, 0.0)
        by_length = variances[0] * (spread.sum(1) @ scaled**2 - ((spread @ scaled) * scaled).sum(0))
        parts = (correlations, *self.parts)
        by_size = [np.vdot(excess, part) if part.ndim == 2 else (excess.diagonal() * part).sum() for part in parts]
        return float(y @ weights / 2 + np.log(factor.diagonal()).sum()), np.append(by_length, variances * by_size)

    def tuned(self, y: Array, logs: Array, prior: Prior, bounds: list, effort: int) -> tuple[Array, float]:
        """The most probable hyperparameters that `effort` trials find from `logs`, and their log evidence."""

        def objective(trial: Array) -> tuple[float, Array]:
            (loss, slope), (penalty, pull) = self.loss(trial, y), prior(trial)
            return loss + penalty, slope + pull

        options = {"maxfun": effort, "ftol": 1e-4}
        best = scipy.optimize.minimize(objective, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return best.x, -float(best.fun)

    def _scaled(self, logs: Array) -> Array:
        return self.x / np.exp(logs[: self.x.shape[1]])

    def _factor(self, correlations: Array, logs: Array) -> Array:
        process, *sizes = np.exp(2 * logs[self.x.shape[1] :])
        matrix, own = process * correlations, 0.0
        for size, part in zip(sizes, self.parts, strict=True):
            if part.ndim == 2:
                matrix += size * part
            else:
                own += size * part
        matrix += self.known
        jitter = JITTER * matrix.diagonal().max()
        matrix.flat[:: len(matrix) + 1] += own
        while True:
            matrix.flat[:: len(matrix) + 1] += jitter
            factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=1)
            if not failed:
                return factor
            jitter *= 10
