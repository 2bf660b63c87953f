"""Search coordinates for a region of coefficients.

Real coefficients have wild scales and correlations, so the coordinates are whitened by the information
at the constrained MLE. The region's inequalities come first among them, which makes the region a box.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.hints import Hints
from sacli.core.space import Space
from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.constrained import hull_of
from sacli.problems.logistic.likelihood import Likelihood, Plane

WINDOW = 6.0  # standard errors across the part of the region that is covered first
MISS = 0.001  # the chance that the nuisance's confidence set misses
RAYS = 64  # beside the axes, along which that set's extent is measured
MOST_PULLS = 300  # Newton steps; far outside, a Poisson likelihood yields only one unit of the predictor to each


@dataclass(frozen=True)
class Confinement:
    """Holds θ to the conditions that the box of coordinates does not, and mends rounding in the others."""

    low: Array
    high: Array
    normals: Array  # unit rows on β, for the region's inequalities; empty if the box serves
    bounds: Array
    likelihood: Likelihood

    def __call__(self, theta: Array) -> Array:
        if len(self.normals):
            beta = theta @ self.likelihood.to_beta.T
            pushes = np.zeros((len(self.normals), *beta.shape[:-1]))
            for _ in range(500):  # Hildreth's projection onto an intersection of half-spaces
                before = pushes.copy()
                for push, normal, bound in zip(pushes, self.normals, self.bounds, strict=True):
                    change = np.maximum(bound - beta @ normal, -push)
                    push += change
                    beta = beta + change[..., None] * normal
                if np.abs(pushes - before).max() < 1e-12:
                    break
            theta = beta @ self.likelihood.to_theta.T
        return np.minimum(np.maximum(theta, self.low), self.high)


def search_space(likelihood: Likelihood, names: tuple[str, ...], region: Region, betas: Array, raw: bool) -> Space:
    """For (R, p) constrained MLEs. `raw` keeps the coefficients themselves, if the region is a box in them."""
    p, single = len(names), np.count_nonzero(region.rows, 1) == 1
    low, high = np.full(p, -np.inf), np.full(p, np.inf)
    axes = region.rows[single].argmax(1)
    low[axes], high[axes] = region.low[single], region.high[single]
    hull = hull_of(likelihood, region)
    origin = np.clip(betas @ likelihood.to_theta.T, low, high)
    roots = np.array([_covariance_root(likelihood, beta, hull.basis) for beta in betas])  # (R, p, q) on β
    q = roots.shape[2]
    # Under separation the start is far out, and the contour may peak where the fit is less extreme.
    shrunk = np.array([1, 0.5, 0.25, 0.1])[:, None] * (betas - likelihood.neutral)[:, None] + likelihood.neutral

    if raw and single.all():
        space = Space.from_box(names, low, high, origin[0], np.zeros(p, bool), len(betas))
        width = np.minimum(WINDOW * np.linalg.norm(likelihood.to_theta @ roots, axis=2), high - low)
        space = replace(space, start=origin[:, space.free], width=width[:, space.free], origin=origin)
    else:
        basis, ends, boxed = _whiten(likelihood, region, hull, roots, origin)
        walls = _walls(likelihood, [] if boxed else region.half_spaces(), hull)
        width, confine = np.minimum(WINDOW, ends[:, 1] - ends[:, 0]), Confinement(low, high, *walls, likelihood)
        start = np.zeros((len(betas), q))
        space = Space(
            names, ends[:, 0], ends[:, 1], start, width, np.zeros(q, bool), origin, np.arange(q), basis, confine
        )
    return replace(
        space, hints=Hints(good_start=True), guesses=coordinates(likelihood, space, shrunk @ likelihood.to_theta.T)
    )


def _whiten(
    likelihood: Likelihood, region: Region, hull: Plane, roots: Array, origin: Array
) -> tuple[Array, Array, bool]:
    """(R, q, p) bases, (R, 2, q) ends, and whether those ends express all the region's inequalities."""
    (count, p, q), normals = roots.shape, region.rows @ likelihood.to_theta
    within = normals / np.linalg.norm(normals, axis=1, keepdims=True) @ hull.basis
    walls = np.flatnonzero(~region.equal & (np.linalg.norm(within, axis=1) > 1e-9)).tolist()
    chosen: list[int] = []
    for wall in walls:
        if np.linalg.matrix_rank(within[[*chosen, wall]], 1e-9) > len(chosen):
            chosen.append(wall)
    basis, ends = np.empty((count, q, p)), np.tile([[-np.inf], [np.inf]], (count, 1, q))
    for row, root in enumerate(roots):
        errors = np.linalg.norm(normals[chosen] @ root, axis=1)
        leading = normals[chosen] @ root / errors[:, None]
        rest = np.linalg.svd(leading)[2][len(chosen) :] if chosen else np.eye(q)
        basis[row] = (likelihood.to_theta @ root @ np.linalg.inv(np.concatenate([leading, rest]))).T
        room = np.array([region.low, region.high])[:, chosen] - region.rows[chosen] @ origin[row]
        ends[row, :, : len(chosen)] = np.minimum(room[0], 0) / errors, np.maximum(room[1], 0) / errors
    return basis, ends, len(chosen) == len(walls)


def _walls(likelihood: Likelihood, sides: list[tuple[Array, float]], hull: Plane) -> tuple[Array, Array]:
    """Half-spaces as unit normals on β that lie within the hull, and their bounds."""
    inward = np.array([row @ likelihood.to_theta for row, _ in sides]).reshape(-1, len(hull.origin))
    bounds = np.array([bound for _, bound in sides]) - inward @ hull.origin
    sizes, inward = np.linalg.norm(inward, axis=1), inward @ hull.basis @ hull.basis.T
    lengths = np.linalg.norm(inward, axis=1)
    real = lengths > 1e-9 * sizes
    return inward[real] / lengths[real, None], bounds[real] / lengths[real]


def coordinates(likelihood: Likelihood, space: Space, theta: Array) -> Array:
    """The (R, k, q) points of the space nearest to (R, k, p) coefficients."""
    if space.basis is None:
        return space.project(theta[..., space.free])
    gaps = (theta - space.origin[:, None]) @ likelihood.to_beta.T
    return space.project(gaps @ np.linalg.pinv(space.basis @ likelihood.to_beta.T))


def _covariance_root(likelihood: Likelihood, beta: Array, basis: Array) -> Array:
    information = likelihood.ridged_information(beta)
    return basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ information @ basis)).T


@dataclass(frozen=True)
class ConfidenceSet:
    """Pulls θ straight towards the constrained MLE, until its log likelihood is above `floor`."""

    likelihood: Likelihood
    stats: Array
    centre: Array
    floor: float
    space: Space

    def __call__(self, theta: Array) -> Array:
        theta = theta if self.space.confine is None else self.space.confine(theta)
        return self.centre + self.shares(theta)[..., None] * (theta - self.centre)

    def room(self, beta: Array) -> tuple[Array, Array]:
        """How far the log likelihood is above the floor, and its gradient."""
        chances, partition = self.likelihood.chances(beta)
        return beta @ self.stats - partition - self.floor, self.stats - self.likelihood.expected(chances)

    def shares(self, theta: Array) -> Array:
        """Newton's method from outside: ℓ is concave along the ray, so it never overshoots."""
        likelihood = self.likelihood
        start, way = likelihood.to_beta @ self.centre, (theta - self.centre) @ likelihood.to_beta.T
        shares = np.ones(theta.shape[:-1])
        for _ in range(MOST_PULLS):
            room, score = self.room(start + shares[..., None] * way)
            if room.min() > -1e-6:
                break
            shares = np.maximum(shares - np.minimum(room, 0) / np.minimum((score * way).sum(-1), -1e-12), 0)
        return shares


def confidence_quantile(dimension: int) -> float:
    """Twice the fall in log likelihood at the edge of the nuisance's confidence set."""
    return float(special.chdtri(dimension, MISS))


def nuisance_space(likelihood: Likelihood, space: Space, stats: Array) -> tuple[Space, float]:
    """For one data set: where the profile statistic's tail is maximised, and what must be added to it.

    A finite box is searched whole. Otherwise the search keeps to a likelihood confidence set, and its
    chance of missing is added (Berger and Boos, 1994).
    """
    if np.isfinite(space.high - space.low).all():
        return replace(space, width=space.high - space.low, hints=Hints()), 0.0
    q, centre = space.dimension, space.origin[0]
    drop = confidence_quantile(q) / 2
    floor = float(likelihood.log_likelihood(likelihood.to_beta @ centre, stats)) - drop
    within = ConfidenceSet(likelihood, stats, centre, floor, space)
    far = 4 * np.sqrt(2 * drop) * space.width[0] / WINDOW
    slanting = np.random.default_rng(0).normal(size=(RAYS if q > 1 else 0, q))
    rays = far * np.vstack([-np.eye(q), np.eye(q), slanting / np.linalg.norm(slanting, axis=1, keepdims=True)])
    ends = space.project(space.start[:, None] + rays)
    shares = within.shares(space.parameters(ends))[0] * (1.0 if q == 1 else 1.3)  # the set may bulge between rays
    reach = np.minimum(shares, 1)[:, None] * (ends[0] - space.start)
    low, high = (space.project(space.start + end) for end in (reach.min(0), reach.max(0)))
    return replace(space, low=low, high=high, width=high - low, confine=within, hints=Hints(), guesses=None), MISS
