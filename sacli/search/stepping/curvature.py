"""What the second-order methods share. They measure lengths in units of the space's reach."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.gradients import Batch
from sacli.core.oracle import Oracle

PROBE = 0.1  # of the reach: how far apart gradients are compared


class PositiveSolver:
    """Solves with a curvature matrix whose eigenvalues are made positive, and large enough for a
    gradient of the recent size to move no more than the reach."""

    def __init__(self, rows: int) -> None:
        self._square = np.zeros(rows)
        self.roots: Array | None = None

    def __call__(self, oracle: Oracle, live: Array | slice, matrix: Array, gradient: Array, t: int) -> Array:
        reach = oracle.space.reach
        gradient = gradient * reach
        self._square[live] += ((gradient**2).max(1) - self._square[live]) / min(t, 10)
        values, vectors = np.linalg.eigh(matrix)
        values = np.maximum(np.abs(values), np.sqrt(self._square[live])[:, None])
        self.roots = reach[..., None] * vectors / np.sqrt(np.where(values > 0, values, 1.0))[:, None]
        along = np.einsum("rij,ri->rj", vectors, gradient) / np.where(values > 0, values, np.inf)
        return np.einsum("rij,rj->ri", vectors, along) * reach


def gradient_change(oracle: Oracle, batch: Batch, points: Array, shift: Array, t: int) -> tuple[Array, Array]:
    """The step between two points either side, and the gradient's change on the same random numbers."""
    space, seed = oracle.space, int(oracle.rng.integers(2**63))
    ends = [space.project(points + side * shift * space.reach) for side in (-1, 1)]
    before, after = (batch(oracle.replaying(seed), end, t) for end in ends)
    return (ends[1] - ends[0]) / space.reach, (after - before) * space.reach
