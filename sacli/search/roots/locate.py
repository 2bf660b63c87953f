"""A first, rough place for a root: scan the box, then bisect if there is one parameter."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error, z_score
from sacli.numerics.points import cover_points

GROUPS = 4
SURE = 3  # standard errors that put a sign beyond doubt
LOST = 1.5  # standard errors, within which a point may be the root


@dataclass(frozen=True)
class Place:
    point: Array
    radii: Array
    trend: float = 0.0  # in one dimension: whether M rises (1) or falls (−1) across the box
    bracketed: bool = False  # M was clearly seen on both sides of the target
    headroom: float = np.inf  # how far from the target M levels off, if it does
    crossed: bool = False  # in one dimension: the scan saw both signs, clearly or not


def residuals(oracle: Oracle, points: Array, size: int, groups: int = GROUPS, common: bool = True) -> Array:
    """(P, groups, m) means of g − target."""
    means = oracle.group_means(points, size, groups, common)
    return means.reshape(len(points), groups, -1)


def locate(oracle: Oracle, budget: int) -> Place:
    space = oracle.space
    if space.dimension == 1:
        return _scan(oracle, budget)
    count = int(np.clip(budget // (8 * GROUPS), 2, 20 * space.dimension))
    low, high = space.window
    points = oracle.space.snap(low + cover_points(count, space.dimension, oracle.rng) * (high - low))
    points[0] = space.start[0]
    means = residuals(oracle, points, budget // (2 * count)).mean(1)
    typical = np.median(np.abs(means), 0)
    merit = ((means / np.where(typical > 0, typical, 1.0)) ** 2).sum(1)
    return Place(points[merit.argmin()], space.width[0] / 8)


def _draws(oracle: Oracle, xs: Array, size: int) -> Array:
    return oracle.draw(xs[None, :, None], size, common=True)[0]


def _scan(oracle: Oracle, budget: int) -> Place:
    space, floor = oracle.space, oracle.remaining - budget
    size = int(np.clip(budget // 60, GROUPS, 20_000))
    low, high = (end[0, 0] for end in space.window)
    count = 9 if budget >= 40 * GROUPS else 3
    xs = np.unique(oracle.space.snap(np.append(np.linspace(low, high, count), space.start[0])[:, None]))
    xs, means, errors = _widen_until_crossed(oracle, xs, high - low, size, floor)
    trend = float(np.sign(means[-1] - means[0]))
    crossings = np.flatnonzero(np.sign(means[:-1]) != np.sign(means[1:]))
    if not len(crossings):
        end = -1 if abs(means[-1]) <= abs(means[0]) else 0
        nearest = np.abs(means).argmin()
        at = end if abs(means[end]) <= abs(means[nearest]) + SURE * errors[end] else nearest
        return Place(xs[at, None], np.array([(high - low) / 16]), trend)
    # Of several crossings, take the one that the signs on its two sides support best.
    signs = np.clip(z_score(means, errors), -SURE, SURE)
    support = np.abs(signs.sum() - 2 * np.cumsum(signs)[crossings])
    left = crossings[support.argmax()]
    trend = float(np.sign(means[left + 1] - means[left]))
    level = np.abs(means[(errors <= 1e-12 * np.abs(means)) & (means != 0)])
    headroom = float(level.min(initial=np.inf)) if len(set(level.round(12))) <= 2 else np.inf
    # The stages that follow cannot make up for a bracket left too wide, so this may run over.
    point, radius = _bisect(oracle, xs, signs * trend, left, trend, size, floor - budget * 2 // 3)
    return Place(np.array([point]), np.array([radius]), trend, bool(np.ptp(signs) == 2 * SURE), headroom, True)


def _widen_until_crossed(oracle: Oracle, xs: Array, stride: float, size: int, floor: int) -> tuple[Array, Array, Array]:
    """Residuals at `xs`, and ever further along open ends while all have one sign: points, means and errors."""
    means, errors = mean_and_error(_draws(oracle, xs, 2 * size))
    while len(set(np.sign(means))) == 1 and oracle.remaining - floor > 10 * size and stride < 1e30:
        further = np.setdiff1d(oracle.space.snap(np.array([[xs[0] - stride], [xs[-1] + stride]])), xs)
        if not len(further):
            break
        more = mean_and_error(_draws(oracle, further, max(GROUPS, size // 2)))
        order = np.argsort(np.append(xs, further))
        xs, means, errors = (np.append(*pair)[order] for pair in ((xs, further), (means, more[0]), (errors, more[1])))
        stride *= 6
    return xs, means, errors


def _bisect(
    oracle: Oracle, xs: Array, signs: Array, left: int, trend: float, size: int, floor: int
) -> tuple[float, float]:
    """Narrow the bracket at `left` until its middle is lost in noise. Returns that point, and half the
    distance between the nearest points whose signs are beyond doubt."""
    whole, (below, above), run = int(oracle.space.integer[0]), xs[left : left + 2], 0
    under = xs[: left + 1][signs[: left + 1] == -SURE].max(initial=xs[0])
    over = xs[left + 1 :][signs[left + 1 :] == SURE].min(initial=xs[-1])
    while oracle.remaining - floor >= 4 * size and above - below > whole:
        if (run <= -3 and below != under) or (run >= 3 and above != over):  # that end's sign was wrong
            below, above, run = under, over, 0
        # A run of moves one way suggests a root very near that end, so the cuts get bolder.
        cut = 2.0 ** -int(np.clip(abs(run) - 1, 1, 5))
        middle = np.clip(below + (above - below) * (cut if run <= 0 else 1 - cut), below + whole, above - whole)
        middle = oracle.space.snap(np.array([[middle]]))[0]
        draws = _draws(oracle, middle, size)
        if abs(z_score(*mean_and_error(draws))[0]) < 2 * SURE or not np.ptp(draws):
            draws = np.append(draws, _draws(oracle, middle, 3 * size), 1)
        z = trend * z_score(*mean_and_error(draws))[0]
        if abs(z) < LOST or not below < middle[0] < above:
            return middle[0], min(middle[0] - under, over - middle[0]) or over - under
        if z > 0:
            above, over, run = middle[0], middle[0] if z > SURE else over, min(run, 0) - 1
        else:
            below, under, run = middle[0], middle[0] if z < -SURE else under, max(run, 0) + 1
    return (below + above) / 2, (over - under) / 2
