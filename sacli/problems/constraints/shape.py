"""Where a set of faces has room: a point well inside, how far it reaches on each axis, and whether it is convex."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from scipy import optimize

from sacli.core.region import Faces, Region

TRIALS, STARTS = 2000, 6  # random points, and how many of the best begin a search for the inside
THIN = 1e-9  # of the box: a set with no ball this wide in it has no inside
PADDING = 0.02  # of a curved set's extent, which is found only roughly
ROUNDINGS, DIRECTIONS = 4, 200  # in learning the spread: rounds, and rays in each beside ten for each axis
FAR = 30  # spreads: a ray this long leaves any set that is not open on that side
UNBOUNDED = 1e6  # widths


@dataclass(frozen=True)
class Deepest:
    point: Array
    depth: float  # in widths; negative if even this point is outside


def deepest(faces: Faces, low: Array, high: Array) -> Deepest:
    """The point furthest inside every face, sought from the window between `low` and `high`."""
    width, trials = high - low, np.random.default_rng(0).uniform(low, high, (TRIALS, len(low)))
    scales = _steepness(faces, (low + high)[None] / 2 + width / 7, width)
    trials = trials[np.argsort(-(faces.slacks(trials) / scales).min(1))]
    best = Deepest(trials[0], -np.inf)
    for start in trials[: 1 if faces.curved is None else STARTS]:
        point = _deepened(faces, start, width, scales) if len(low) else start
        for found in (start, point):
            depth = float((faces.slacks(found[None]) / _steepness(faces, found[None], width)).min(initial=1.0))
            best = max(best, Deepest(found, depth), key=lambda each: each.depth)
        if best.depth > THIN:
            break
    return best


def _steepness(faces: Faces, point: Array, width: Array) -> Array:
    if not len(width):
        return np.ones(faces.slacks(point).shape[1])
    steepness = np.linalg.norm(faces.gradients(point, width)[0] * width, axis=1)
    return np.where((steepness > 0) & (steepness < 1e50), steepness, 1.0)


def _deepened(faces: Faces, start: Array, width: Array, scales: Array) -> Array:
    """Raises the least slack, as far as half a width."""
    least = min(float((faces.slacks(start[None]) / scales).min()), 0.5)

    def slacks(z: Array) -> Array:
        return np.append(faces.slacks((start + z[:-1] * width)[None])[0] / scales - z[-1], 0.5 - z[-1])

    def gradients(z: Array) -> Array:
        slopes = faces.gradients((start + z[:-1] * width)[None], width)[0] * width / scales[:, None]
        return np.column_stack([np.vstack([slopes, 0 * width]), -np.ones(len(slopes) + 1)])

    first = np.append(0 * start, max(least, -UNBOUNDED))
    return start + _furthest(np.eye(len(first))[-1], first, slacks, gradients).x[:-1] * width


def _furthest(
    direction: Array, start: Array, slacks: Callable[[Array], Array], gradients: Callable[[Array], Array]
) -> optimize.OptimizeResult:
    return optimize.minimize(
        lambda z: -direction @ z,
        start,
        jac=lambda z: -direction,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slacks, "jac": gradients},
        options={"ftol": 1e-14, "maxiter": 200},
    )


def rounded(region: Region) -> Region:
    """With the centre and the spread of its own boundary. Each round of rays sees further along a thin set."""
    rng, k, widest = np.random.default_rng(0), len(region.centre), region.width
    for _ in range(ROUNDINGS):
        rays = rng.standard_normal((DIRECTIONS + 10 * k, k)) @ region.spread
        rays = np.concatenate([rays, -rays]) * FAR
        rays /= np.maximum(np.abs(rays / widest).max(1, keepdims=True), 1.0)
        boundary = region.retract(region.centre + rays)
        middle = boundary.mean(0)
        covariance = np.atleast_2d(np.cov(boundary.T)) * k / (k + 2) + np.diag((THIN * widest) ** 2 + region.whole / 12)
        region = replace(region, spread=np.linalg.cholesky(covariance).T)
        if (region.faces.slacks(middle[None]) >= region.faces.slacks(region.centre[None]) / 4).all():
            region = replace(region, centre=middle)
    return region


def is_convex(region: Region, low: Array, high: Array) -> bool:
    """Whether the midpoints of many pairs of its points are in it."""
    if region.faces.curved is None:
        return True
    rng = np.random.default_rng(0)
    points = region.retract(rng.uniform(low, high, (TRIALS, len(low))))
    middles = (points + rng.permutation(points)) / 2
    return bool(region.holds(middles + 1e-6 * (region.centre - middles)).all())


def extent(region: Region) -> Array:
    """(2, k): the least and the greatest value of each leader."""
    ends = region.ends[:, : len(region.centre)].copy()
    if not region.convex:
        return ends
    for side, sign in enumerate((-1, 1)):
        for axis, direction in enumerate(np.eye(len(region.centre))):
            if (reach := _reach(region, sign * direction)) is not None:
                ends[side, axis] = np.clip(region.centre[axis] + sign * reach, *region.ends[:, axis])
    return ends


def _reach(region: Region, direction: Array) -> float | None:
    """How far the set goes from its centre, or None if that could not be found."""
    faces, centre, spread = region.faces, region.centre, region.spread
    scales = _steepness(faces, (centre + region.width / 7)[None], region.width)[:, None]
    along = spread @ direction
    if faces.curved is None:
        room = faces.slacks(centre[None])[0] / scales[:, 0]
        found = optimize.linprog(
            -along / np.abs(along).max(), -faces.normals @ spread.T / scales, room, bounds=(None, None)
        )
        return float(along @ found.x) if found.success else None
    found = _furthest(
        along / np.linalg.norm(along),
        0 * centre,
        lambda z: faces.slacks((centre + z @ spread)[None])[0] / scales[:, 0],
        lambda z: faces.gradients((centre + z @ spread)[None], region.width)[0] @ spread.T / scales,
    )
    stalled_on_boundary = found.status == 8 and not region.holds((centre + 1.001 * found.x @ spread)[None])[0]
    reached = (found.success or stalled_on_boundary) and np.abs(found.x).max() < UNBOUNDED
    return float(along @ found.x) * (1 + 2 * PADDING) if reached else None
