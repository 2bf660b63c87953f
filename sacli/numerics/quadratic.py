"""Quadratic models within a box."""

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

SWEEPS = 2  # of coordinate descent. It only mends Newton's step at the faces, and a gain is flat about its best
RIDGE = 1e-12


def newton_step(hessian: Array, gradient: Array, low: Array, high: Array, floor: float = 1e-10) -> Array:
    """The step in [low, high] that minimises the model, once its eigenvalues are made positive.

    `floor` bounds the eigenvalues of the Hessian scaled to a unit diagonal.
    """
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale = np.where(scale > 0, scale, np.abs(gradient) ** 0.5 * 1e-6 + 1e-150)
    unit = hessian / scale / scale[:, None]
    np.fill_diagonal(unit, 1.0)
    values, vectors = np.linalg.eigh(unit)
    roots = np.sqrt(np.maximum(np.abs(values), floor))
    target = -(vectors.T @ (gradient / scale)) / roots
    step = vectors @ (target / roots) / scale
    if ((step < low) | (step > high)).any() and len(step) > 1:
        corner = np.where(gradient > 0, low, high)
        if np.isfinite(corner).all():  # the usual answer for a monotone model, which spares loading the solver
            slopes = vectors @ (roots * (roots * (vectors.T @ (corner * scale)) - target))
            if (slopes * gradient > 0).all():
                return corner
        size = max(float(np.linalg.norm(target)), 1e-300)
        bounds = low * scale / size, np.maximum(high * scale / size, np.nextafter(low * scale / size, np.inf))
        found = scipy.optimize.lsq_linear(roots[:, None] * vectors.T, target / size, bounds, "bvls", 1e-13)
        step = found.x * size / scale
    return np.clip(step, low, high)


def greatest_gains(gradients: Array, hessian: Array, low: Array, high: Array, whole: Array | None = None) -> Array:
    """For each of (S, q) gradients, what the best step in [low, high] gains under a convex model.

    Projected coordinate descent starts from Newton's step. Along the axes `whole`, steps are whole numbers.
    """
    whole = np.zeros(len(low), bool) if whole is None else whole
    low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
    curvatures = np.maximum(np.diag(hessian), 1e-300)

    def gains(steps: Array) -> Array:
        return np.asarray(-((gradients + steps @ hessian / 2) * steps).sum(1))

    free = np.flatnonzero(~whole & (low < 0) & (high > 0) & (np.diag(hessian) > 0))
    scale, steps = np.sqrt(curvatures[free]), np.zeros_like(gradients)
    unit = hessian[np.ix_(free, free)] / scale / scale[:, None] + RIDGE * np.eye(len(free))
    steps[:, free] = -np.linalg.solve(unit, (gradients[:, free] / scale).T).T / scale
    overshoot = np.maximum(steps[:, free] / low[free], steps[:, free] / high[free]).max(1, initial=1.0)
    steps /= overshoot[:, None]
    for axis in list(range(len(low))) * SWEEPS:
        pull = curvatures[axis] * steps[:, axis] - gradients[:, axis] - steps @ hessian[axis]
        best = pull.clip(curvatures[axis] * low[axis], curvatures[axis] * high[axis]) / curvatures[axis]
        steps[:, axis] = best.round() if whole[axis] else best
    return np.maximum(gains(steps), 0.0)


def sandwich(hessian: Array, noise: Array, inside: Array) -> Array:
    """The covariance of a minimiser, given that of the gradient. Axes held at a face have none."""
    covariance, block = np.zeros_like(hessian), np.ix_(inside, inside)
    scale = np.sqrt(np.abs(np.diag(hessian[block])))
    scale = np.where(scale > 0, scale, 1.0)
    solve = np.linalg.pinv(hessian[block] / scale / scale[:, None]) / scale / scale[:, None]
    covariance[block] = solve @ noise[block] @ solve
    return covariance
