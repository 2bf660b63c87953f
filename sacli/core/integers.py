"""Simulating between whole numbers (Dupač and Herkenrath, 1984). Both ways have the same mean."""

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator


def round_at_random(points: Array, integer: Array, rng: Generator) -> Array:
    """⌊θ⌋ + 1 with probability θ − ⌊θ⌋, else ⌊θ⌋. One uniform serves a replication's axes and points."""
    floor = np.floor(points)
    return np.where(integer, floor + (rng.random((len(points), 1, 1)) < points - floor), points)


def corners(points: Array, integer: Array) -> tuple[Array, Array]:
    """The k + 1 outcomes of `round_at_random` for k integer axes, (R, P, k + 1, q), and their chances."""
    floor = np.where(integer, np.floor(points), points)
    fraction = points - floor
    cuts = np.sort(fraction[..., integer], -1)
    starts = np.concatenate([np.zeros((*cuts.shape[:-1], 1)), cuts], -1)
    weights = np.diff(starts, append=1.0, axis=-1)
    return floor[..., None, :] + (starts[..., None] < fraction[..., None, :]), weights
