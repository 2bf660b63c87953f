"""Placing points: spread over the unit cube, or snapped to where a simulator may run."""

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.core.oracle import Oracle


def snap(oracle: Oracle, points: Array) -> Array:
    """(P, q) points moved into the box, and onto whole numbers where they must be."""
    return oracle.space.project(np.where(oracle.space.integer, points.round(), points)[None])[0]


def cover_points(count: int, dimension: int, rng: Generator) -> Array:
    """A randomly shifted golden-ratio lattice in a few dimensions, a Latin hypercube in more."""
    if dimension > 4:
        strata = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
        return (strata + rng.random((count, dimension))) / count
    ratio = 2.0
    for _ in range(40):  # the root of x^(d + 1) = x + 1
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return (rng.random(dimension) + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1
