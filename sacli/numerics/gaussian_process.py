"""A Gaussian process for noisy means, with a rational quadratic kernel and one length for each axis.

Besides the measured noise it fits a nugget, for roughness, and noise in proportion to how bad a point
is, so that far-off cliffs need not be fitted exactly.
"""

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

ALPHA = 3.0


def squared_distances(a: Array, b: Array) -> Array:
    return np.maximum((a * a).sum(1)[:, None] - 2 * a @ b.T + (b * b).sum(1), 0)


def _base(a: Array, b: Array) -> Array:
    """The kernel is this to the power ALPHA."""
    return 1 / (1 + squared_distances(a, b) / (2 * ALPHA))


class GaussianProcess:
    """`logs` holds the logs of the lengths, the amplitude, the nugget and the share of badness."""

    def __init__(self, x: Array, y: Array, noise: Array, logs: Array | None, effort: int) -> None:
        self._origin = x[y.argmin()]
        self.x, self._shift, self.unit = x - self._origin, float(np.median(y)), float(y.std()) or 1.0
        self._y, self._noise = (y - self._shift) / self.unit, noise / self.unit**2
        self._best = (self._y + 2 * np.sqrt(self._noise)).min()
        self._badness = np.maximum(self._y - 2 * np.sqrt(self._noise) - self._best, 0) ** 2
        self._extent = np.log(np.maximum(np.ptp(x, axis=0), 1e-9))
        usual = np.append(self._extent - 1.2, [0.0, np.log(np.sqrt(self._noise.min()) + 1e-6) - 1.5, -4.0])
        self._usual = usual
        bounds = [*((e - 7, e + 4) for e in self._extent), (-4, 7), (-14, 0), (-9, -0.5)]
        self.logs = np.clip(usual if logs is None else logs, *np.transpose(bounds))
        if effort:
            found = scipy.optimize.minimize(
                self._loss,
                self.logs,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"maxfun": effort, "ftol": 1e-4},
            )
            self.logs = found.x
        self.lengths, self._variance = np.exp(self.logs[:-3]), np.exp(2 * self.logs[-3])
        self._scaled = self.x / self.lengths
        self._factor = self._cholesky(self._variance * _base(self._scaled, self._scaled) ** ALPHA, self.logs)
        self._weights = scipy.linalg.cho_solve((self._factor, True), self._y, check_finite=False)

    def mean(self, points: Array) -> Array:
        return self._shift + self.unit * ((self._kernel(points, self._scaled) + 1) @ self._weights)

    def mean_and_slope(self, point: Array) -> tuple[float, Array]:
        gaps = (point - self._origin) / self.lengths - self._scaled
        base = 1 / (1 + (gaps * gaps).sum(1) / (2 * ALPHA))
        terms = self.unit * self._variance * base**ALPHA * self._weights
        return float(terms.sum()), -(terms * base) @ gaps / self.lengths

    def covariance(self, points: Array) -> Array:
        solved = scipy.linalg.solve_triangular(
            self._factor, self._kernel(points, self._scaled).T + 1, lower=True, check_finite=False
        )
        prior = self._kernel(points, (points - self._origin) / self.lengths) + 1
        return self.unit**2 * (prior - solved.T @ solved)

    def misfit(self, means: Array) -> Array:
        """The variance that the model itself would add to new observations with these means."""
        badness = np.maximum((means - self._shift) / self.unit - self._best, 0) ** 2
        return self.unit**2 * (np.exp(2 * self.logs[-2]) + np.exp(2 * self.logs[-1]) * badness)

    def _kernel(self, points: Array, scaled: Array) -> Array:
        return self._variance * _base((points - self._origin) / self.lengths, scaled) ** ALPHA

    def _cholesky(self, kernel: Array, logs: Array) -> Array:
        """The constant 1 is the prior variance of the overall level."""
        variance, nugget, share = np.exp(2 * logs[-3:])
        matrix = kernel + 1
        matrix[np.diag_indices_from(matrix)] += self._noise + nugget + share * self._badness + 1e-13 * (1 + variance)
        return scipy.linalg.cholesky(matrix, lower=True, check_finite=False)

    def _loss(self, logs: Array) -> tuple[float, Array]:
        """The negative log posterior of the hyperparameters, and its gradient."""
        scaled, (variance, nugget, share) = self.x / np.exp(logs[:-3]), np.exp(2 * logs[-3:])
        base = _base(scaled, scaled)
        kernel = variance * base * base * base
        try:
            factor = self._cholesky(kernel, logs)
        except scipy.linalg.LinAlgError:
            return 1e12, np.zeros_like(logs)
        weights = scipy.linalg.cho_solve((factor, True), self._y, check_finite=False)
        lower = scipy.linalg.lapack.dpotri(factor, lower=1)[0]
        excess = lower + np.tril(lower, -1).T - np.outer(weights, weights)
        loss = self._y @ weights / 2 + np.log(np.diag(factor)).sum()
        pull, own = excess * kernel, np.diag(excess)
        spread = pull * base
        by_length = spread.sum(1) @ scaled**2 - ((spread @ scaled) * scaled).sum(0)
        gradient = np.append(by_length, [pull.sum(), nugget * own.sum(), share * own @ self._badness])
        # Weak priors: the lengths resemble each other and the data's extent, and the extra noise is small.
        gaps = logs - self._usual
        common = gaps[:-3].mean()
        penalty = np.append((gaps[:-3] - common) / 0.6**2 + common / 1.5**2 / len(gaps[:-3]), gaps[-3:] / [9, 4, 6])
        return float(loss + penalty @ gaps / 2), gradient + penalty
