"""M's slope and bend along random lines through one point, each line read at two distances.

Every draw speaks about every parameter, so the cost of a slope does not grow with their number. Reading
each line near and far shows how much the distance biases the slope, and whether M bends like a parabola
or like a kink. Everything here is in the coordinates of a frame, in which the lines fill a cube.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special

from sacli.core.oracle import Oracle
from sacli.numerics.points import normal_draws

STOPS = np.array([0, 1, -1, 0.5, -0.5])  # along each line; its five points share their random numbers
UNBIASED = 4 / 3  # the weight of the near slope that cancels a bias in the square of the distance
SHARED = 0.8  # of a line's noise: with this much in its hub too, the noise counts as cancelled


@dataclass(frozen=True)
class Gradients:
    """The blend of near and far gradients that has the least noise, and what would remove its bias."""

    quiet: Array
    noise: Array  # its covariance
    correction: Array
    correction_noise: Array
    chi_square: float  # of the correction

    @property
    def disagreement(self) -> float:
        """About 1 if the near and far gradients differ by noise alone."""
        return self.chi_square / len(self.quiet)

    @property
    def best(self) -> Array:
        """Corrected as far as the correction stands clear of its noise (James and Stein's rule)."""
        return self.quiet + max(1 - 1 / self.disagreement, 0) * self.correction

    def possible(self, count: int, rng: Generator) -> Array:
        """Draws of the true gradient. Each first draws how much of the correction is real, given its χ²."""
        half = len(self.quiet) / 2
        by_noise = special.gammaincinv(half, rng.random((count, 1)) * special.gammainc(half, self.chi_square / 2))
        real = np.clip(1 - 2 * by_noise / self.chi_square, 0, 1)
        bias = real * self.correction + np.sqrt(real) * normal_draws(self.correction_noise, count, rng)
        return self.quiet + bias + normal_draws(self.noise, count, rng)


@dataclass(frozen=True)
class Lines:
    directions: Array  # (n, k), in the k axes that move
    slopes: Array  # (n, 2): M's slope along each line, between the far points and between the near ones
    rises: Array  # (n, 2): how far those two pairs lie above the hub
    hub_variance: float  # of the hub's level, as far as every rise shares its error

    @property
    def cancels(self) -> bool:
        """Whether the points of a line share nearly all their noise."""
        return self.hub_variance == 0

    def gradients(self) -> Gradients:
        """Least squares on the slopes, with errors from their misses."""
        count, k = self.directions.shape
        inverse = np.linalg.pinv(self.directions.T @ self.directions, hermitian=True)
        fitted = inverse @ self.directions.T @ self.slopes
        misses = self.slopes - self.directions @ fitted
        gap, gap_misses = fitted @ [-1, 1], misses @ [-1, 1]
        rounding = 1e-24 * np.sum(self.slopes**2) + 1e-300
        gap_squares = gap_misses @ gap_misses + rounding
        near = float(np.clip(-misses[:, 0] @ gap_misses / gap_squares, 0, 1))  # 0.2 if no noise cancels
        quiet_misses = misses[:, 0] + near * gap_misses
        return Gradients(
            quiet=fitted[:, 0] + near * gap,
            noise=inverse * (quiet_misses @ quiet_misses + rounding) / (count - k),
            correction=(UNBIASED - near) * gap,
            correction_noise=(UNBIASED - near) ** 2 * inverse * gap_squares / (count - k),
            chi_square=max(float(np.sum((self.directions @ gap) ** 2) / gap_squares * (count - k)), 1e-3),
        )

    @property
    def linear_rises(self) -> Array:
        """The part of each far rise that grows with the distance rather than its square."""
        return self.rises @ [-1, 4]

    @property
    def kink(self) -> tuple[float, float]:
        """The mean of the linear rises, and its error."""
        linear = self.linear_rises
        return float(linear.mean()), float(np.sqrt(linear.var(ddof=1) / len(linear) + 9 * self.hub_variance))

    def hessian(self, earlier: Array) -> tuple[Array, float]:
        """`earlier`, corrected by these rises, and the size of the eigenvalues that its errors could fake.

        A ridge regression with four parts: rescaling `earlier`, adding to every curvature alike, and
        changing single curvatures and single couplings. The misses tell how much each part may move.
        """
        v = self.directions
        count, k = v.shape
        expected, lengths = ((v @ earlier) * v).sum(1) / 2, (v * v).sum(1)
        misses = self.rises[:, 0] - expected
        squares = v * v - lengths[:, None] / k
        by_curvature, by_coupling = squares @ squares.T, ((v @ v.T) ** 2 - (v * v) @ (v * v).T) / 2
        shapes = np.stack([expected, lengths], 1)
        rest = misses - shapes @ np.linalg.lstsq(shapes, misses)[0]
        curvature, coupling = _variance_along(by_curvature, rest), _variance_along(by_coupling, rest)
        kernel = curvature * by_curvature + coupling * by_coupling
        not_parabolic = self.linear_rises.var() / 17  # 17 = 1² + 4², so white noise counts in full
        noise = max(rest.var() - np.trace(kernel) / count, not_parabolic, 1e-9 * np.mean(misses**2), 1e-300)
        rescaling, alike = 0.5**2, (misses.mean() / lengths.mean()) ** 2
        kernel += rescaling * np.outer(expected, expected) + alike * np.outer(lengths, lengths)
        noise = max(noise, 1e-12 * np.trace(kernel))  # an exact parabola must leave something to invert
        inverse = np.linalg.inv(kernel / noise + np.eye(count)) / noise
        weights = inverse @ misses
        hessian = coupling * (v.T * weights) @ v
        np.fill_diagonal(hessian, 2 * (curvature * weights @ squares + alike * weights @ lengths))
        learned = coupling * np.sum(inverse * by_coupling) / max(k * (k - 1) / 2, 1)
        blur = np.sqrt(coupling * max(1 - learned, 0) * k + noise / count / k)
        return hessian + earlier * (1 + rescaling * weights @ expected), float(blur)


def _variance_along(kernel: Array, misses: Array) -> float:
    """How much of `kernel` the misses' products show, and at least the error of that figure."""
    apart = kernel - np.diag(np.diag(kernel))
    size = np.sum(apart * apart)
    if size < 1e-9:
        return 0.0
    return float(max(misses @ apart @ misses / size, misses.var() / np.sqrt(size)))


def random_directions(count: int, dimension: int, rng: Generator) -> Array:
    """Mostly far out in the cube, yet without gaps."""
    return np.cos(np.pi * rng.random((count, dimension)))


def read_lines(oracle: Oracle, hub: Array, frame: Array, directions: Array, size: int) -> Lines:
    """`size` draws at each point of each line. The (k, q) `frame` turns a direction into an offset."""
    space, count = oracle.space, len(directions)
    room = np.maximum(np.minimum(hub - space.low[0], space.high[0] - hub), 1e-300)
    overshoot = (np.abs(directions @ frame) / room).max(1, keepdims=True)
    directions = directions / np.maximum(overshoot, 1)
    lines = oracle.take(np.zeros(count, int))
    points = lines.space.project(hub + (directions @ frame)[:, None] * STOPS[:, None])
    levels = lines.mean(points, size, common=True)
    levels -= levels[:, 0].mean()
    hubs, ahead, behind = levels[:, 0], levels[:, 1::2], levels[:, 2::2]
    rises = (ahead + behind) / 2
    # A line's own hub is taken off as far as it shares that line's noise. The mean of all hubs does the rest.
    shared = float(np.clip(hubs @ rises[:, 1] / max(hubs @ hubs, 1e-300), 0, 1))
    shared = 1.0 if shared > SHARED else shared
    slopes = (ahead - behind) / (2 * STOPS[1::2])
    return Lines(directions, slopes, rises - shared * hubs[:, None], (1 - shared) ** 2 * hubs.var() / count)
