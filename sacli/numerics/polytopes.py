"""The point of a polytope that is nearest the origin."""

import numpy as np
from numpy import ndarray as Array

MOST_SWEEPS = 40
SETTLED = 1e-3  # a sweep that moves no point further than this is the last


def nearest_points(normals: Array, offsets: Array) -> Array:
    """For each of B polytopes, the shortest z with normals @ z ≥ offsets, by Hildreth's (1957) method.

    `normals` is (B, faces, d), with rows of length 1, or of 0 where a polytope has fewer faces. All are solved at
    once, which a general solver cannot do.
    """
    points, pushes = np.zeros((len(normals), normals.shape[2])), np.zeros(offsets.shape)
    for _ in range(MOST_SWEEPS if normals.shape[1] > 1 else 1):
        before = points.copy()
        for face in range(normals.shape[1]):
            short = offsets[:, face] - np.einsum("bd,bd->b", normals[:, face], points)
            change = np.maximum(short, -pushes[:, face])
            pushes[:, face] += change
            points += change[:, None] * normals[:, face]
        if np.abs(points - before).max(initial=0.0) < SETTLED:
            break
    return points
