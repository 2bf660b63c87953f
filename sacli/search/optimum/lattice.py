"""Settling on whole numbers under constraints, where the way along a boundary moves two of them at once."""

from itertools import combinations, product

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error

GROUPS, ROUNDS, MOST_NEIGHBOURS = 16, 6, 80
STEPS = (-2, -1, 0, 1, 2)
CLEAR, DOUBT = 3.0, 1.5  # standard errors: a clear loss, and by how much a loser may yet have been better


def best_on_lattice(oracle: Oracle, found: list[Array]) -> tuple[Array, float]:
    """The best of these points and the neighbours of the leader, and by how much another may have been better.

    The first point leads until another beats it. Clear losers drop out, so later rounds are ever sharper.
    """
    best, beaten, runners, doubt = found[0], set[bytes](), found, 0.0
    for rounds_left in range(ROUNDS, 0, -1):
        entrants = {(point + 0.0).tobytes(): point + 0.0 for point in [best, *runners, *_neighbours(oracle, best)]}
        points = np.array([point for key, point in entrants.items() if key not in beaten][:MOST_NEIGHBOURS])
        size = oracle.remaining // (rounds_left * len(points)) // GROUPS * GROUPS
        if len(points) == 1:
            return best, 0.0
        if not size:
            continue
        means = oracle.group_means(points, size, GROUPS)
        rise, error = mean_and_error(means - means[0])
        leader = int(np.argmin(rise + error))
        rise, error = mean_and_error(means - means[leader])
        lost = rise > CLEAR * error
        beaten.update(point.tobytes() for point in points[lost])
        best, runners, doubt = points[leader], list(points[~lost]), float(np.max(DOUBT * error - rise))
    return best, doubt


def _neighbours(oracle: Oracle, point: Array) -> list[Array]:
    space = oracle.space
    assert space.region is not None
    axes, moved = space.leading_axes[space.region.whole], []
    for pair in combinations(axes, min(len(axes), 2)):
        for steps in product(STEPS, repeat=len(pair)):
            moved.append(point.copy())
            moved[-1][list(pair)] += steps
    inside = space.snap(space.parameters(space.snap(np.array(moved))[None])[0][:, space.free])
    return list(inside[np.argsort(np.abs(inside - point).sum(1), kind="stable")])
