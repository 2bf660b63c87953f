"""Quadratic models within a box."""

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator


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
        from scipy.optimize import lsq_linear

        size = max(float(np.linalg.norm(target)), 1e-300)
        bounds = low * scale / size, np.maximum(high * scale / size, np.nextafter(low * scale / size, np.inf))
        step = lsq_linear(roots[:, None] * vectors.T, target / size, bounds, "bvls", 1e-13).x * size / scale
    return np.clip(step, low, high)


def expected_regret(
    gradient: Array, errors: Array, curvatures: Array, low: Array, high: Array, rng: Generator
) -> float:
    """What a step in [low, high] could still gain, axis by axis, averaged over the gradient's error."""
    possible = gradient + errors * rng.standard_normal((64, len(gradient)))
    curvatures = np.maximum(curvatures, 0)
    steps = np.clip(-possible / np.maximum(curvatures, np.abs(possible) / (high - low) / 2 + 1e-300), low, high)
    return float(-(possible * steps + curvatures * steps**2 / 2).sum(1).mean())


def sandwich(hessian: Array, noise: Array, inside: Array) -> Array:
    """The covariance of a minimiser, given that of the gradient. Axes held at a face have none."""
    covariance, block = np.zeros_like(hessian), np.ix_(inside, inside)
    scale = np.sqrt(np.abs(np.diag(hessian[block])))
    scale = np.where(scale > 0, scale, 1.0)
    solve = np.linalg.pinv(hessian[block] / scale / scale[:, None]) / scale / scale[:, None]
    covariance[block] = solve @ noise[block] @ solve
    return covariance
