"""A first, rough place for a root: scan the box, then bisect if there is one parameter."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.moments import mean_and_error, z_score
from sacli.core.oracle import Oracle
from sacli.methods.cover import cover_points, snap

GROUPS = 4


@dataclass(frozen=True)
class Place:
    point: Array
    radii: Array
    trend: float = 0.0  # in one dimension: whether M rises (1) or falls (−1) across the box


def residuals(oracle: Oracle, points: Array, size: int, groups: int = GROUPS, common: bool = True) -> Array:
    """(P, groups, m) means of g − target."""
    means = oracle.group_means(points, size, groups, common)
    return means.reshape(len(points), groups, -1)


def locate(oracle: Oracle, budget: int) -> Place:
    space = oracle.space
    if space.dimension == 1:
        return _bisect(oracle, budget)
    count = int(np.clip(budget // (8 * GROUPS), 2, 20 * space.dimension))
    low, high = space.window
    points = snap(oracle, low + cover_points(count, space.dimension, oracle.rng) * (high - low))
    points[0] = space.start[0]
    means = residuals(oracle, points, budget // (2 * count)).mean(1)
    typical = np.median(np.abs(means), 0)
    merit = ((means / np.where(typical > 0, typical, 1.0)) ** 2).sum(1)
    return Place(points[merit.argmin()], space.width[0] / 8)


def _bisect(oracle: Oracle, budget: int) -> Place:
    space, floor = oracle.space, oracle.remaining - budget
    size = max(GROUPS, budget // 60)
    low, high = (end[0, 0] for end in space.window)
    count = 9 if budget >= 40 * GROUPS else 3
    xs = np.unique(snap(oracle, np.append(np.linspace(low, high, count), space.start[0])[:, None]))
    means, errors = mean_and_error(residuals(oracle, xs[:, None], 2 * size)[..., 0])
    stride = high - low
    while len(set(np.sign(means))) == 1 and oracle.remaining - floor > 10 * size and stride < 1e30:
        further = np.setdiff1d(snap(oracle, np.array([[xs[0] - stride], [xs[-1] + stride]])), xs)
        if not len(further):
            break
        more = mean_and_error(residuals(oracle, further[:, None], max(GROUPS, size // 2))[..., 0])
        order = np.argsort(np.append(xs, further))
        xs, means, errors = (
            np.append(*pair)[order] for pair in ((xs, further), (means, more[0]), (errors, more[1]))
        )
        stride *= 6
    trend = float(np.sign(means[-1] - means[0]))
    crossings = np.flatnonzero(np.sign(means[:-1]) != np.sign(means[1:]))
    if not len(crossings):
        end = -1 if abs(means[-1]) <= abs(means[0]) else 0
        nearest = np.abs(means).argmin()
        at = end if abs(means[end]) <= abs(means[nearest]) + 3 * errors[end] else nearest
        return Place(xs[at, None], np.array([(high - low) / 16]), trend)
    # Of several crossings, take the one that the signs on its two sides support best.
    signs = np.clip(z_score(means, errors), -3, 3)
    support = np.abs(signs.sum() - 2 * np.cumsum(signs)[crossings])
    left = crossings[support.argmax()]
    (below, above), trend = xs[left : left + 2], float(np.sign(means[left + 1] - means[left]))
    while oracle.remaining - floor >= 4 * size and above - below > (1 if space.integer[0] else 0):
        middle = snap(oracle, np.array([[(below + above) / 2]]))
        groups = residuals(oracle, middle, size)[..., 0]
        if abs(z_score(*mean_and_error(groups))[0]) < 10 or not np.ptp(groups):
            groups = (groups + 3 * residuals(oracle, middle, 3 * size)[..., 0]) / 4
        z = z_score(*mean_and_error(groups))[0]
        if abs(z) < 1.5 or not below < middle[0, 0] < above:
            break
        below, above = (below, middle[0, 0]) if z * trend > 0 else (middle[0, 0], above)
    return Place(np.array([(below + above) / 2]), np.array([(above - below) / 2]), trend)
