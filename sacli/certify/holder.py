"""Hölder's bound on a chance M over a tile, from its values at the tile's corners.

Where the parameters enter only through an exponential family with log-partition function A, log M + A is convex in
the natural parameter η. So at η = Σ λ η_corner, log M ≤ Σ λ log M_corner + bulge, where the bulge is Σ λ A(η_corner) −
A(η). It is a sum over the sides, and a side of w standard errors adds at most about w² / 8.

Each side's bulge is concave, so it lies under its tangents. With those in its place the bound is linear along each
axis between the points where they cross. Its greatest value is therefore at one of those nodes, and no point between
them is missed.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from sacli.certify.families import Family
from sacli.certify.null_space import NullSpace
from sacli.certify.tiles import Tile
from sacli.core.chunks import parts

MOST_NODES = 500_000  # of all the tiles that are worked on at once
LEAST_PRICE, MOST_PRICE, HALVINGS = 1e-4, 1e4, 16  # of a Lagrange multiplier, per tile's worth of slack


class Peaks(NamedTuple):
    logs: Array  # (T,): no less than log M anywhere in the tile's part of the set
    weights: Array  # (T, 2^q): each corner's λ where that is reached


@cache
def corner_pattern(dimension: int) -> Array:
    """(2^q, q): True where a corner is at the top of a side."""
    return np.array(list(product([False, True], repeat=dimension)))


def corners_of(tiles: Tile) -> Array:
    """(T, 2^q, q)."""
    return np.where(corner_pattern(tiles.low.shape[1]), tiles.high[:, None], tiles.low[:, None])


def weights_at(shares: Array) -> Array:
    """The corners' λ, from (T, q) shares of the way along each side in η."""
    return np.asarray(np.where(corner_pattern(shares.shape[1]), shares[:, None], 1 - shares[:, None]).prod(2))


def share_and_bulge(family: Family, low: Array, theta: Array, high: Array) -> Array:
    """At a point of a side, as (2, ...)."""
    with np.errstate(invalid="ignore"):
        first, at, last = map(family.natural, (low, theta, high))
        share = np.divide(at - first, last - first, out=np.zeros(np.shape(at)), where=low < high)
    return np.array([share, (1 - share) * family.divergence(theta, low) + share * family.divergence(theta, high)])


def peaks(space: NullSpace, tiles: Tile, logs: Array, tangents: int) -> Peaks:
    """From (T, 2^q) upper limits on log M at the corners."""
    found = Peaks(np.empty(len(logs)), np.empty(logs.shape))
    for run, nodes in Nodes.in_parts(space, tiles, tangents):
        heights = nodes.heights(logs[run])
        found.logs[run], found.weights[run] = heights.max(1), weights_at(nodes.at(nodes.shares, heights.argmax(1)))
    return found


class Nodes:
    """The grid on which the bound over some tiles is greatest. `shares` and `bulges` are (T, k, q), with k a side."""

    def __init__(self, space: NullSpace, tiles: Tile, tangents: int) -> None:
        self._space, self._tiles, low, high = space, tiles, tiles.low[:, None], tiles.high[:, None]
        touching = space.between(Tile(low, high), np.linspace(0, 1, tangents)[:, None])
        # The tangent at θ runs from θ's divergence from the low end to its divergence from the high end.
        first, last = (space.by_axis(lambda f, a, b: f.divergence(a, b), touching, end) for end in (low, high))
        rise, fall = np.diff(first, axis=1).clip(0), -np.diff(last, axis=1).clip(None, 0)
        crossings = np.divide(rise, rise + fall, out=np.zeros(rise.shape), where=rise + fall > 0)
        self.shares = np.pad(crossings, ((0, 0), (1, 1), (0, 0)), constant_values=((0, 0), (0, 1), (0, 0)))
        before = np.append(0, np.arange(tangents))
        self.bulges = (1 - self.shares) * first[:, before] + self.shares * last[:, before]

    @classmethod
    def in_parts(cls, space: NullSpace, tiles: Tile, tangents: int) -> Iterator[tuple[slice, "Nodes"]]:
        for run in parts(len(tiles.low), (tangents + 1) ** space.dimension, MOST_NODES):
            yield run, cls(space, tiles.take(run), tangents)

    def interpolated(self, values: Array) -> Array:
        """(T, k^q) from (T, 2^q) values at the corners."""
        for axis in reversed(range(self._space.dimension)):
            values, shares = values.reshape(len(values), 2**axis, 2, -1), self.shares[:, None, :, axis, None]
            values = values[:, :, :1] + shares * np.diff(values, axis=2)
        return values.reshape(len(values), -1)

    def heights(self, logs: Array) -> Array:
        """The bound at each node. Across a flat constraint it is tilted by a Lagrange multiplier, since any μ ≥ 0 times
        a slack that is not negative in the set can be added to it."""
        heights = self.interpolated(logs) + _summed(self.bulges)
        normals, offsets = self._space.faces
        least = self._tiles.low @ normals.clip(0).T + self._tiles.high @ normals.clip(None, 0).T + offsets
        for face in np.flatnonzero((least < 0).any(0)):
            across = np.flatnonzero(least[:, face] < 0)
            heights[across] = _tilted(heights[across], self._slacks(across, normals[face]) + offsets[face])
        return heights

    def at(self, of_sides: Array, nodes: Array) -> Array:
        """(T, q): the shares or the bulges at one node of each tile."""
        steps = np.stack(np.unravel_index(nodes, (of_sides.shape[1],) * of_sides.shape[2]), 1)
        return np.take_along_axis(of_sides, steps[:, None], 1)[:, 0]

    def at_corners(self, heights: Array) -> Array:
        count, dimension = self.shares.shape[1:]
        return heights[:, np.ravel_multi_index(corner_pattern(dimension).T * (count - 1), (count,) * dimension)]

    def _slacks(self, rows: Array, normal: Array) -> Array:
        """At the nodes, and no less than the true slack when they are joined linearly.

        A chance or a rate has |θ″| ≤ θ′ in η, so over a step it strays from its chord by at most Δθ Δη / 8.
        """
        terms = []
        for axis, family in enumerate(self._space.families):
            low, high = self._tiles.low[rows, axis, None], self._tiles.high[rows, axis, None]
            with np.errstate(invalid="ignore"):
                etas = family.natural(low) + self.shares[rows, :, axis] * (family.natural(high) - family.natural(low))
                thetas = np.where(low < high, family.from_natural(etas), low)
                strays = np.nan_to_num(np.diff(thetas) * np.minimum(np.diff(etas) / 8, 1)) * (not family.is_natural)
            beside = np.maximum(np.pad(strays, ((0, 0), (1, 0))), np.pad(strays, ((0, 0), (0, 1))))
            terms.append(normal[axis] * thetas + abs(normal[axis]) * beside)
        return _summed(np.stack(terms, -1))


def _summed(of_sides: Array) -> Array:
    """(T, k^q) sums over the axes, from (T, k, q) terms."""
    total = of_sides[..., 0]
    for axis in range(1, of_sides.shape[2]):
        total = (total[:, :, None] + of_sides[:, None, :, axis]).reshape(len(total), -1)
    return total


def _tilted(heights: Array, slacks: Array) -> Array:
    """By the multiplier that makes the greatest height least. That is convex in it, so bisection finds it."""
    slacks = slacks / np.maximum(np.ptp(slacks, axis=1, keepdims=True), np.finfo(float).tiny)
    low, high = np.log([LEAST_PRICE, MOST_PRICE])[:, None, None] + np.zeros((len(heights), 1))
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        outside = np.take_along_axis(slacks, (heights + np.exp(middle) * slacks).argmax(1)[:, None], 1) < 0
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    return np.asarray(heights + np.exp(low) * slacks)
