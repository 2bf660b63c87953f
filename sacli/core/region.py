"""The part of a box that constraints leave: a set that can project and sample.

Equalities are removed by making some parameters follow the others. The k that still lead are the set's coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.numerics.polytopes import nearest_points

SECTIONS, ROUNDS = 32, 6  # of a segment, in the search for the boundary: together a billionth of its length
ROUNDING = 1e-13  # of the set's width: a flat face may be overstepped by this, which the ends then undo
ON_END = 1e-11  # likewise: a parameter this near an end of its range is put on it
SLOPE_STEP = 1e-6  # likewise, for a curved face's gradient
MOST_LINEARISATIONS = 8
LONGEST_AT_CURVE = 1.0  # standard deviations of the set: a longer step out of it would bounce along a curved face
OVERSHOOT = 1e-3  # of a violation, so that a projection lands inside though it is solved only roughly


@dataclass(frozen=True)
class Followers:
    """Parameters that equalities fix, as `constants + leaders @ weights`."""

    places: Array  # (e,) positions among the parameters
    weights: Array  # (k, e)
    constants: Array


@dataclass(frozen=True)
class Faces:
    """Inequalities in the k leaders. Each holds where its slack is 0 or more."""

    normals: Array  # (m, k), of the flat ones
    offsets: Array
    curved: Callable[[Array], Array] | None = None  # (n, c) slacks

    def slacks(self, points: Array) -> Array:
        flat = points @ self.normals.T + self.offsets
        return flat if self.curved is None else np.concatenate([flat, self.curved(points)], 1)

    def gradients(self, points: Array, width: Array) -> Array:
        """(n, m + c, k)."""
        count, k = points.shape
        flat = np.broadcast_to(self.normals, (count, *self.normals.shape))
        if self.curved is None:
            return flat
        steps = SLOPE_STEP * np.diag(width)
        probes = np.array([points[:, None] + steps, points[:, None] - steps])
        ahead, behind = self.curved(probes.reshape(-1, k)).reshape(2, count, k, -1)
        return np.concatenate([flat, (ahead - behind).swapaxes(1, 2) / (2 * SLOPE_STEP * width)], 1)


@dataclass(frozen=True)
class Region:
    places: Array  # (k,) positions of the leaders among the parameters
    faces: Faces  # the ends of every constrained parameter are among them
    followers: Followers
    ends: Array  # (2, k + e): the ranges of the leaders, then of the followers
    whole: Array  # (k,) booleans
    centre: Array  # (k,), well inside
    spread: Array  # (k, k): centre + z @ spread makes the set about as round as a unit normal z
    convex: bool = True
    may_hold: Callable[[Array, Array], Array] | None = None
    """From the (T, p) ends of tiles in all the parameters, False for each that surely lies outside."""

    @property
    def width(self) -> Array:
        """(k,): about the set's extent, since a uniform variable spans 3.5 standard deviations."""
        return 3.5 * np.linalg.norm(self.spread, axis=0)

    def holds(self, points: Array) -> Array:
        """For (n, k) points."""
        slacks, flat = self.faces.slacks(points), len(self.faces.offsets)
        slacks[:, :flat] += ROUNDING * (np.abs(self.faces.normals) @ self.width)
        return np.asarray((slacks >= 0).all(1))

    def confine(self, theta: Array) -> Array:
        """(..., p) parameters, retracted into the set and with their followers filled in."""
        flat, followers = theta.reshape(-1, theta.shape[-1]).copy(), self.followers
        leaders = self.retract(flat[:, self.places])
        values = np.concatenate([leaders, followers.constants + leaders @ followers.weights], 1)
        near = ON_END * np.append(self.width, self.width @ np.abs(followers.weights))
        for end in self.ends:
            values = np.where(np.abs(values - end) < near, end, values)
        flat[:, np.append(self.places, followers.places)] = np.clip(values, *self.ends)
        return flat.reshape(theta.shape)

    def pull_back(self, gradients: Array) -> Array:
        """(..., p) gradients, with each follower's part passed on to its leaders."""
        gradients = gradients.copy()
        gradients[..., self.places] += gradients[..., self.followers.places] @ self.followers.weights.T
        return gradients

    def retract(self, points: Array) -> Array:
        """Each of (n, k) points that is outside goes towards the centre until it is inside. This works for any set."""
        outside = ~self.holds(points)
        if not outside.any():
            return points
        points, rays = points.copy(), points[outside] - self.centre
        points[outside] = self._along(rays, self._last_inside(rays)[:, None])[:, 0]
        return points

    def _along(self, rays: Array, shares: Array) -> Array:
        points = self.centre + shares[..., None] * rays[:, None]
        return np.where(self.whole, points.round(), points)

    def _last_inside(self, rays: Array) -> Array:
        """The share of each ray at which it leaves the set."""
        if self.faces.curved is None and not self.whole.any():
            approach = -(rays @ self.faces.normals.T) / self.faces.slacks(self.centre[None])
            return 1 / np.maximum(approach.max(1), 1.0)
        shares, ticks = np.zeros(len(rays)), np.arange(SECTIONS)
        for step in SECTIONS ** -np.arange(1.0, ROUNDS + 1):
            trials = self._along(rays, shares[:, None] + step * ticks)
            inside = self.holds(trials.reshape(-1, rays.shape[1])).reshape(len(rays), -1)
            shares = shares + step * (ticks * inside).max(1)
        return shares

    def project(self, points: Array, moved: Array, axes: Array, roots: Array) -> Array:
        """Where steps from (n, q) points to `moved` end in the set. `axes` are the leaders' columns.

        A move by `roots @ z` counts as the length of z. A method that scales its steps must project on the same
        scales, or it would come to rest short of the bound. Curved faces are first made flat where the step began,
        so that a step straight at the boundary goes nowhere.
        """
        rows, moved = np.flatnonzero(~self.holds(moved[:, axes])), moved.copy()
        if not len(rows):
            return moved
        if self.faces.curved is not None:
            steps = moved[rows] - points[rows]
            lengths = np.linalg.norm(steps[:, axes] @ np.linalg.inv(self.spread), axis=1, keepdims=True)
            moved[rows] = points[rows] + steps / np.maximum(lengths / LONGEST_AT_CURVE, 1.0)
        about = points[rows]
        for _ in range(MOST_LINEARISATIONS):
            moved[rows] += self._correction(moved[rows][:, axes], about[:, axes], roots[rows], axes)
            rows = rows[~self.holds(moved[rows][:, axes])]
            if not len(rows):
                return moved
            about = moved[rows]
        moved[:, axes] = self.retract(moved[:, axes])
        return moved

    def _correction(self, leaders: Array, about: Array, roots: Array, axes: Array) -> Array:
        """The shortest move that takes `leaders` inside the faces, as they are when made flat at `about`."""
        gradients = np.nan_to_num(self.faces.gradients(about, self.width))
        slacks = self.faces.slacks(about) + np.einsum("nfk,nk->nf", gradients, leaders - about)
        normals = gradients @ roots[:, axes]
        lengths = np.maximum(np.linalg.norm(normals, axis=2), 1e-300)
        shortfalls = -slacks / lengths
        worst = np.maximum(shortfalls.max(1, keepdims=True), 0.0)
        near = (shortfalls >= -2 * worst).any(0)
        wanted = shortfalls[:, near] / np.where(worst > 0, worst, np.inf) + OVERSHOOT
        return np.einsum("nij,nj->ni", roots, worst * nearest_points((normals / lengths[..., None])[:, near], wanted))

    def sample(self, count: int, rng: Generator) -> Array:
        """(count, k) points, on rays from the centre. Those that would lie outside end on the boundary."""
        return self.retract(self._along(rng.standard_normal((count, len(self.centre))) @ self.spread, np.ones(1))[:, 0])
