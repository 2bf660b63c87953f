"""The geometry of the other coefficients' confidence set, measured in the information at each of its points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.core.space import Space
from sacli.problems.logistic.frame import ConfidenceSet, confidence_quantile, coordinates
from sacli.problems.logistic.tilting import Tilted

SPACING = 0.9  # standard errors between the points of a line; nearer points count as one spot
MOST_ON_A_LINE = 24
SCATTERED_ON_EDGE = 2 / 3  # where a steady slope peaks
AT_EDGE = 0.1  # in log likelihood
SMALLEST = 1e-100  # a value below this has no usable gradient
_ALONG = np.linspace(0, 1, 33) ** 2  # shares of a line at which to measure it; its far end may be a long plateau


@dataclass(frozen=True)
class Look:
    """What some draws say of the tail at one point."""

    value: float
    variance: float  # of one draw
    ascent: Array  # the natural gradient of the log of the value, shrunk by its noise
    length: float  # the ascent's, in standard errors


class Ground:
    def __init__(self, tilted: Tilted, space: Space) -> None:
        self._likelihood, self._normals, self._space = tilted.likelihood, tilted.normals, space
        axes = np.eye(len(space.names))[space.free] if space.basis is None else space.basis[0]
        self._axes = axes @ self._likelihood.to_beta.T  # (q, p): each coordinate's move of β
        self._centre = coordinates(self._likelihood, space, space.origin[:, None])[0, 0]
        self._set = cast(ConfidenceSet, space.confine)
        self.radius = float(np.sqrt(confidence_quantile(space.dimension)))

    def along_guides(self, most: int) -> Array:
        """The centre, and points on the lines along which the information changes fastest."""
        guides = [sign * guide for guide in self._guides() for sign in (1, -1)]
        points = np.concatenate([self._centre[None], *map(self._line, guides)])
        return points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)]

    def scattered(self, count: int, rng: Generator) -> Array:
        whitening = np.linalg.inv(np.linalg.cholesky(self.information(self._centre)))
        directions = rng.normal(size=(count, len(whitening))) @ whitening
        longest = np.abs(directions / self._space.width[0]).max(1, keepdims=True)
        edges = self.inside(self._centre + directions / longest)
        volumes = np.minimum(rng.uniform(size=(count, 1)) / (1 - SCATTERED_ON_EDGE), 1)
        return self._centre + volumes ** (1 / len(whitening)) * (edges - self._centre)

    def filling(self, taken: Array, sites: Array, most: int) -> Array:
        """The site furthest from every point taken, again and again, until no gap is left."""
        squares = self._squares_from(np.vstack([sites, taken]))
        gaps = np.min([squares(len(sites) + k) for k in range(len(taken))], axis=0)
        chosen: list[int] = []
        while len(chosen) < most and gaps.max() > SPACING**2:
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, squares(chosen[-1]))
        return sites[chosen]

    def apart(self, points: Array, most: int) -> list[int]:
        """The places of the first points that stand on no earlier one's spot."""
        squares, open_ = self._squares_from(points), np.ones(len(points), bool)
        chosen: list[int] = []
        while len(chosen) < most and open_.any():
            chosen.append(int(open_.argmax()))
            open_ &= squares(chosen[-1]) > SPACING**2
        return chosen

    def _squares_from(self, points: Array) -> Callable[[int], Array]:
        """For one of the points, its squared distance to each."""
        betas = self.betas(points)
        means = self._likelihood.expected(self._likelihood.chances(betas)[0])
        return lambda k: ((betas - betas[k]) * (means - means[k])).sum(1)

    def nearest(self, thetas: Array) -> Array:
        """Points of the set near (k, p) coefficients."""
        points = coordinates(self._likelihood, self._space, thetas[None])[0]
        return self.inside(points) if len(points) else points

    def judge(self, point: Array, value: float, variance: float, size: int, gradient: Array) -> Look:
        """Turns the tail's gradient in β, from `size` draws, into a way uphill that stays in the set."""
        ascent = np.zeros(len(point))
        if value < SMALLEST:
            return Look(value, variance, ascent, 0.0)
        slope = self._axes @ gradient / value
        free = ~np.where(slope > 0, point >= self._space.high[0] - 1e-9, point <= self._space.low[0] + 1e-9)
        inverse = np.linalg.inv(self.information(point)[np.ix_(free, free)])
        ascent[free] = inverse @ slope[free]
        room, score = self._set.room(self.betas(point[None])[0])
        inward = (self._axes @ score)[free]
        if room < AT_EDGE and (push := inward @ ascent[free]) < 0:  # slide along the edge
            ascent[free] -= push / (inward @ inverse @ inward) * inverse @ inward
        square, noise = float(ascent @ slope), free.sum() * variance / (size * value**2)
        shrink = max(0.0, 1 - noise / square) if square > 0 else 0.0  # James and Stein's
        return Look(value, variance, shrink * ascent, float(shrink * np.sqrt(max(square, 0))))

    def _guides(self) -> list[Array]:
        """Where the information on the tested coefficients, and that on all of them, grows fastest."""
        likelihood, normals, space = self._likelihood, self._normals, self._space
        if space.dimension == 1:
            return [np.ones(1)]
        beta = self.betas(self._centre[None])[0]
        covariance = np.linalg.inv(likelihood.ridged_information(beta))
        tested = covariance @ normals.T @ np.linalg.solve(normals @ covariance @ normals.T, normals @ covariance)
        at_wall = (self._centre <= space.low[0] + 1e-9) | (self._centre >= space.high[0] - 1e-9)
        slopes = (self._axes @ likelihood.information_slope(beta, matrix) for matrix in (tested, covariance))
        return [np.linalg.solve(self.information(self._centre), slope) * ~at_wall for slope in slopes]

    def _line(self, direction: Array) -> Array:
        """Points from the centre to the edge of the set, evenly spaced in standard errors."""
        longest = np.abs(direction / self._space.width[0]).max()
        if longest < 1e-12:
            return self._centre[None]
        edge = self.inside((self._centre + direction / longest)[None])[0]
        fine = self._centre + _ALONG[:, None] * (edge - self._centre)
        arcs = self.arcs(fine)
        count = int(np.clip(np.ceil(arcs[-1] / SPACING), 2, MOST_ON_A_LINE))
        shares = np.interp(np.linspace(0, arcs[-1], count + 1)[1:], arcs, _ALONG)
        return self._space.project((self._centre + shares[:, None] * (edge - self._centre))[None])[0]

    def arcs(self, path: Array) -> Array:
        """The distance along a path of points in the set."""
        betas = self.betas(path)
        means = self._likelihood.expected(self._likelihood.chances(betas)[0])
        squares = (np.diff(betas, axis=0) * np.diff(means, axis=0)).sum(1)
        return np.append(0.0, np.cumsum(np.sqrt(np.maximum(squares, 0))))

    def inside(self, points: Array) -> Array:
        space = self._space
        return coordinates(self._likelihood, space, space.parameters(space.project(points[None])))[0]

    def betas(self, points: Array) -> Array:
        return self._likelihood.to_beta @ self._space.origin[0] + (points - self._centre) @ self._axes

    def information(self, point: Array) -> Array:
        return self._axes @ self._likelihood.ridged_information(self.betas(point[None])[0]) @ self._axes.T
