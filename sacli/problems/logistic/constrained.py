"""The likelihood's supremum over a region."""

from itertools import combinations

import numpy as np
from numpy import ndarray as Array

from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.likelihood import Likelihood, Plane


def plane_of(likelihood: Likelihood, rows: Array, values: Array) -> Plane | None:
    """Where rows @ θ = values, if anywhere."""
    if not len(rows):
        return likelihood.everything
    normals = rows @ likelihood.to_theta
    sizes = np.linalg.norm(normals, axis=1)
    normals, values = normals / sizes[:, None], values / sizes
    left, singular, right = np.linalg.svd(normals)
    rank = int((singular > 1e-11).sum())
    origin = right[:rank].T @ (left[:, :rank].T @ values / singular[:rank])
    if not np.allclose(normals @ origin, values, rtol=1e-7, atol=1e-7):
        return None
    return Plane(origin, right[rank:].T)


def hull_of(likelihood: Likelihood, region: Region) -> Plane:
    """The plane of the region's equalities."""
    return plane_of(likelihood, region.rows[region.equal], region.low[region.equal]) or likelihood.everything


def faces_of(likelihood: Likelihood, region: Region) -> list[Plane]:
    """The plane of every set of inequalities that can hold as equalities, the hull first."""
    sides, equal = region.half_spaces(), region.equal
    chosen = (subset for count in range(len(sides) + 1) for subset in combinations(sides, count))
    planes = (
        plane_of(
            likelihood,
            np.array([*region.rows[equal], *(row for row, _ in subset)]),
            np.array([*region.low[equal], *(bound for _, bound in subset)]),
        )
        for subset in chosen
    )
    return [plane for plane in planes if plane is not None]


def slack_of(likelihood: Likelihood, region: Region) -> Array:
    """Rounding allowed for in each condition, in the units of its coefficients."""
    return 1e-8 * np.linalg.norm(region.rows @ likelihood.to_theta, axis=1)


def supremum(
    likelihood: Likelihood, region: Region, faces: list[Plane], stats: Array, start: Array | None
) -> tuple[Array, Array]:
    """For (B, q) statistics. A concave function peaks where it peaks on the plane of some face."""
    best, where = np.full(len(stats), -np.inf), np.zeros_like(stats)
    slack, open_ = slack_of(likelihood, region), np.arange(len(stats))
    for face in faces:
        heights, betas = likelihood.maximise(stats[open_], face, start)
        better = region.contains(betas @ likelihood.to_theta.T, slack) | (len(faces) == 1)
        better &= heights > best[open_]
        best[open_[better]], where[open_[better]] = heights[better], betas[better]
        if face is faces[0]:  # a feasible peak on the hull cannot be beaten
            open_ = open_[~better]
    return best, where


def constrained_mle(likelihood: Likelihood, region: Region, stats: Array) -> tuple[float, Array]:
    """The supremum for one data set, and a β in the region that all but attains it."""
    hull = hull_of(likelihood, region)
    heights, betas = likelihood.maximise(stats[None], hull)
    if region.contains(likelihood.to_theta @ betas[0], slack_of(likelihood, region)):
        return float(heights[0]), betas[0]
    if len(region.half_spaces()) <= 4:
        heights, betas = supremum(likelihood, region, faces_of(likelihood, region), stats[None], None)
        if np.isfinite(heights[0]):
            return float(heights[0]), betas[0]
    from scipy import optimize

    def loss(x: Array) -> tuple[float, Array]:
        beta = hull.origin + hull.basis @ x
        chances, partition = likelihood.chances(beta)
        slope = likelihood.expected(chances) - stats
        return float(partition - beta @ stats), hull.basis.T @ slope

    normals = region.rows[~region.equal] @ likelihood.to_theta
    sizes = np.linalg.norm(normals, axis=1)
    low, high = ((end[~region.equal] - normals @ hull.origin) / sizes for end in (region.low, region.high))
    walls = optimize.LinearConstraint(normals @ hull.basis / sizes[:, None], low, high)
    options = {"ftol": 1e-12, "maxiter": 500}
    start = (likelihood.neutral - hull.origin) @ hull.basis
    found = optimize.minimize(loss, start, jac=True, method="SLSQP", constraints=walls, options=options)
    return -float(found.fun), hull.origin + hull.basis @ found.x
