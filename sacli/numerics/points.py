"""Points spread evenly over the unit cube, or normally about the origin."""

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator


def cover_points(count: int, dimension: int, rng: Generator) -> Array:
    """A randomly shifted golden-ratio lattice in a few dimensions, a Latin hypercube in more."""
    if dimension > 4:
        strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
        return (strata + rng.random((count, dimension))) / count
    ratio = 2.0
    for _ in range(40):  # the root of x^(d + 1) = x + 1
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (rng.random(dimension) + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1


def normal_draws(covariance: Array, count: int, rng: Generator) -> Array:
    """(count, k) draws of mean 0. Rounding may have left `covariance` with small negative eigenvalues."""
    values, vectors = np.linalg.eigh(covariance)
    return (rng.standard_normal((count, len(values))) * np.sqrt(values.clip(0))) @ vectors.T


def far_apart(points: Array, distance: float) -> Array:
    """Which points to keep, so that none lies within `distance` of an earlier one that is kept."""
    squares, kept = (points**2).sum(1), np.ones(len(points), bool)
    for at, point in enumerate(points):
        if kept[at]:
            kept[at + 1 :] &= squares[at + 1 :] + squares[at] - 2 * points[at + 1 :] @ point > distance**2
    return kept
