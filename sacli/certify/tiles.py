"""Tiles of the set of parameters: boxes that can be halved, and trimmed to the constraints.

Points and ends are whole parameter vectors, with the fixed parameters and those that follow from equalities.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import parts
from sacli.core.region import Region
from sacli.core.space import Space

FINEST = 1e-12  # of a range: a narrower side has too few digits left to halve
SLACK = 1e-9  # of a range: a tile that misses a flat constraint by less is kept, for rounding's sake


@dataclass(frozen=True)
class Tile:
    """One tile, or with a first axis more, many."""

    low: Array
    high: Array

    @property
    def is_point(self) -> bool:
        return not (self.low < self.high).any()

    def holds(self, points: Array) -> Array:
        return np.asarray(((self.low <= points) & (points <= self.high)).all(-1))

    def take(self, rows: Array | slice) -> "Tile":
        return Tile(self.low[rows], self.high[rows])

    def first_holding(self, points: Array) -> Array:
        """Of many tiles: the row of the first that holds each point, or −1."""
        found = np.full(len(points), -1)
        for run in parts(len(points), self.low.size) if len(self.low) else ():
            held = self.holds(points[run, None])
            found[run] = np.where(held.any(1), held.argmax(1), -1)
        return found

    def within(self, other: "Tile") -> bool:
        return bool(other.holds(self.low) and other.holds(self.high))

    def with_side(self, axis: int | Array, low: float | Array, high: float | Array) -> "Tile":
        tile = Tile(self.low.copy(), self.high.copy())
        tile.low[axis], tile.high[axis] = low, high
        return tile


@dataclass(frozen=True)
class Tiling:
    """The set, as the tile around it and the constraints that cut that tile."""

    whole: Tile
    integer: Array  # (p,) booleans
    region: Region | None = None
    nearest: Callable[[Array], Array] | None = None  # (n, p) points moved into the set, if not by the region

    @classmethod
    def of(cls, space: Space) -> "Tiling":
        """For one replication."""
        space = space.as_stated()
        whole = Tile(space.origin[0], space.origin[0]).with_side(space.free, space.low[0], space.high[0])
        integer = np.zeros(len(space.names), bool)
        integer[space.free] = space.integer
        if space.region is None or not space.constrained:
            return cls(whole, integer)
        ends = space.region.ends[:, len(space.region.places) :]
        stated = cls(whole.with_side(space.region.followers.places, *ends), integer, space.region)
        return replace(stated, whole=stated._within_flats(stated.whole) or stated.whole)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.whole.high - self.whole.low).all())

    @cached_property
    def _followers(self) -> Array:
        return np.empty(0, int) if self.region is None else self.region.followers.places

    @cached_property
    def _widths(self) -> Array:
        """0 for a parameter that is never halved."""
        widths = self.whole.high - self.whole.low
        widths[self._followers] = 0.0
        return widths

    def sides(self, tile: Tile) -> Array:
        """(p,) each side's share of its range, or 0 where it cannot be halved."""
        shares = np.divide(tile.high - tile.low, self._widths, out=np.zeros(len(tile.low)), where=self._widths > 0)
        middle = tile.low / 2 + tile.high / 2
        return np.where((shares > FINEST) & (tile.low < middle) & (middle < tile.high), shares, 0.0)

    def narrowed(self, axes: int | Array, values: float | Array) -> "Tiling":
        """The part of the set where those parameters have those values."""
        return replace(self, whole=self.whole.with_side(axes, values, values))

    def settled(self, trends: Array, point: Array) -> "Tiling":
        """With each parameter that only helps put at its top, each that only hinders at its bottom, and each that
        does neither left at `point`. One that a constraint ties to others stays free."""
        loose = np.isfinite(trends)
        if self.region is not None:
            loose[np.append(self.region.places, self._followers)] = False
        ends = np.select([trends > 0, trends < 0], [self.whole.high, self.whole.low], point)
        return self.narrowed(np.flatnonzero(loose), np.clip(ends, self.whole.low, self.whole.high)[loose])

    def halves(self, tile: Tile, axis: int) -> list[Tile]:
        """Those that may hold a point of the set."""
        low, high = tile.low[axis], tile.high[axis]
        middle = np.floor((low + high) / 2) if self.integer[axis] else low / 2 + high / 2
        both = tile.with_side(axis, low, middle), tile.with_side(axis, middle + self.integer[axis], high)
        return self._possible([own for half in both if (own := self._within_flats(half))])

    def centre(self, tile: Tile) -> Array | None:
        """None if it breaks a constraint."""
        middle = tile.low / 2 + tile.high / 2
        middle = np.where(self.integer, middle.round(), middle)
        if self.region is None:
            return middle
        if not self.region.holds(middle[None, self.region.places])[0]:
            return None
        middle = self.region.confine(middle) if len(self._followers) else middle
        return middle if tile.holds(middle) else None

    def inside(self, points: Array) -> Array:
        """(n, p) points, each moved to one of the set."""
        points = np.clip(np.where(self.integer, points.round(), points), self.whole.low, self.whole.high)
        if self.nearest is not None:
            return self.nearest(points)
        return points if self.region is None else self.region.confine(points)

    def _possible(self, tiles: list[Tile]) -> list[Tile]:
        """Less those that interval arithmetic shows to break a constraint."""
        if not tiles or self.region is None or self.region.may_hold is None:
            return tiles
        ends = np.array([tile.low for tile in tiles]), np.array([tile.high for tile in tiles])
        return list(compress(tiles, self.region.may_hold(*ends)))

    def _within_flats(self, tile: Tile) -> Tile | None:
        """A part of the tile that holds all of its points that meet the constraints. None if it surely has none."""
        if (region := self.region) is None:
            return tile
        leaders, followers = region.places, region.followers
        low, high = _within_flat_faces(region, tile.low[leaders], tile.high[leaders])
        low, high = np.where(region.whole, np.ceil(low), low), np.where(region.whole, np.floor(high), high)
        least, greatest = (followers.constants + end.sum(0) for end in _products(followers.weights.T, low, high, 0))
        slack = SLACK * (region.width @ np.abs(followers.weights))
        first, last = tile.low[followers.places], tile.high[followers.places]
        if (low > high).any() or (least > last + slack).any() or (greatest < first - slack).any():
            return None
        ends = np.clip(least - slack, first, last), np.clip(greatest + slack, first, last)
        return tile.with_side(leaders, low, high).with_side(followers.places, *ends)


@np.errstate(invalid="ignore")
def _products(weights: Array, low: Array, high: Array, axis: int) -> tuple[Array, Array]:
    """The least and greatest of each of (m, k) weights times its side, with the sides along `axis`."""
    ends = np.where(weights != 0, np.array([weights * low, weights * high]), 0.0)
    return np.moveaxis(ends.min(0), 1, axis), np.moveaxis(ends.max(0), 1, axis)


@np.errstate(divide="ignore", invalid="ignore")
def _within_flat_faces(region: Region, low: Array, high: Array) -> tuple[Array, Array]:
    """Bound propagation: how far each leader can go if all the others make way."""
    normals = region.faces.normals
    most = _products(normals, low, high, 1)[1]
    finite = np.where(np.isfinite(most), most, 0.0)
    others = np.where(
        np.isinf(most).sum(1, keepdims=True) > np.isinf(most), np.inf, finite.sum(1, keepdims=True) - finite
    )
    edges = -(others + (region.faces.offsets + SLACK * np.abs(normals) @ region.width)[:, None]) / normals
    return (
        np.maximum(low, np.where(normals > 0, edges, -np.inf).max(0, initial=-np.inf)),
        np.minimum(high, np.where(normals < 0, edges, np.inf).min(0, initial=np.inf)),
    )
