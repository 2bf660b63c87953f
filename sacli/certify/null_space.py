"""The set of a declared simulator's parameters, cut at its breaks into pieces on which the event does not change.

Points and tiles have one column for each declared parameter. A `Tile` here holds many tiles, a row each.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from numpy import ndarray as Array

from sacli.certify.families import FAMILIES, Family
from sacli.certify.tiles import SLACK, Tile, Tiling
from sacli.core.declaration import Declaration

HAIR = 1e-7  # standard errors: how far a piece stays from a break, or from an end at which η is infinite


class NullSpace:
    def __init__(self, tiling: Tiling, declaration: Declaration) -> None:
        self._tiling, self.places = tiling, np.array([entry.place for entry in declaration])
        self.families = [FAMILIES[entry.family](entry.amount(tiling.whole.low)) for entry in declaration]
        self._low, self._high = tiling.whole.low[self.places], tiling.whole.high[self.places]
        each = zip(self.families, self._low, self._high, declaration, strict=True)
        sides, moves = zip(*(_sides(family, low, high, entry.breaks) for family, low, high, entry in each), strict=True)
        self._hairs = np.array([np.abs(own[1] - own[0]).max() for own in moves])
        divergences = [
            family.divergence(*own).max(initial=0.0) for family, own in zip(self.families, moves, strict=True)
        ]
        # By Pinsker's inequality, no chance differs by more between a point that no piece holds and the nearest that
        # one does. A hair is added for each axis, since so small a divergence has few digits.
        self.sliver = float(np.sum(np.sqrt(np.divide(divergences, 2)) + HAIR))
        ends = np.array(list(product(*sides)))
        self.pieces = Tile(ends[..., 0], ends[..., 1])
        self.pieces = self.pieces.take(self.may_hold(self.pieces))

    @property
    def dimension(self) -> int:
        return len(self.places)

    @property
    def leaders(self) -> Array:
        """False for each parameter that an equality fixes."""
        region = self._tiling.region
        return ~np.isin(self.places, () if region is None else region.followers.places)

    def parameters(self, points: Array) -> Array:
        """With those that are fixed."""
        theta = np.tile(self._tiling.whole.low, (len(points), 1))
        theta[:, self.places] = points
        return theta

    def by_axis(self, function: Callable[..., Array], *points: Array) -> Array:
        """`function(family, ...)` of each column of the (..., q) arrays."""
        each = enumerate(self.families)
        return np.stack([function(family, *(own[..., axis] for own in points)) for axis, family in each], -1)

    def standard(self, points: Array) -> Array:
        return self.by_axis(lambda family, own: family.standard(own), points)

    def between(self, tiles: Tile, shares: Array | float) -> Array:
        """The points that lie these shares of the way along each side, in standard errors."""
        low, high = self.standard(tiles.low), self.standard(tiles.high)
        points = self.by_axis(lambda family, own: family.from_standard(own), low + shares * (high - low))
        return np.select(
            [np.equal(shares, 0), np.equal(shares, 1)], [tiles.low, tiles.high], points.clip(tiles.low, tiles.high)
        )

    def moved(self, points: Array, units: Array, within: Tile) -> Array:
        """By so many standard errors, or as far as the tiles allow."""
        low, high = self.standard(within.low), self.standard(within.high)
        return self.between(
            within, ((self.standard(points) + units - low) / np.where(low < high, high - low, 1)).clip(0, 1)
        )

    def halves(self, tiles: Tile, axes: Array) -> Tile:
        """The lower halves, then the upper."""
        across, middles = axes[:, None] == np.arange(self.dimension), self.between(tiles, 0.5)
        lows, highs = np.where(across, middles, tiles.low), np.where(across, middles, tiles.high)
        return Tile(np.concatenate([tiles.low, lows]), np.concatenate([highs, tiles.high]))

    def piece_of(self, points: Array) -> Array:
        """−1 where there is none."""
        return self.pieces.first_holding(points)

    @cached_property
    def faces(self) -> tuple[Array, Array]:
        """The flat constraints, as normals @ point + offsets ≥ 0. An equality is two of them.

        Each is moved out by the hairs, so that the pieces hold a neighbour of every point of the set.
        """
        if (region := self._tiling.region) is None:
            return np.empty((0, self.dimension)), np.empty(0)
        followers, every = region.followers, np.eye(len(self._tiling.whole.low))
        ties = every[followers.places] - followers.weights.T @ every[region.places]
        normals = np.concatenate([region.faces.normals @ every[region.places], ties, -ties])[:, self.places]
        offsets = np.concatenate([region.faces.offsets, -followers.constants, followers.constants])
        return normals, offsets + np.abs(normals) @ (self._hairs + SLACK * (self._high - self._low))

    def may_hold(self, tiles: Tile) -> Array:
        """False for each that surely lies outside the constraints, even with the slivers beside it."""
        normals, offsets = self.faces
        possible = (tiles.high @ normals.clip(0).T + tiles.low @ normals.clip(None, 0).T + offsets >= 0).all(1)
        if (region := self._tiling.region) is not None and region.may_hold is not None:
            low, high = np.maximum(tiles.low - self._hairs, self._low), np.minimum(tiles.high + self._hairs, self._high)
            possible &= region.may_hold(self.parameters(low), self.parameters(high))
        return np.asarray(possible)

    def holds(self, points: Array) -> Array:
        (normals, offsets), region = self.faces, self._tiling.region
        inside = (points @ normals.T + offsets >= 0).all(1)
        if region is not None and region.faces.curved is not None:
            inside &= (region.faces.curved(self.parameters(points)[:, region.places]) >= 0).all(1)
        return np.asarray(inside)

    def inside(self, points: Array) -> Array:
        """Each moved into the set, and from a hair inside an end of its family onto that end."""
        for end in (self._low, self._high):
            is_extreme = [own in family.ends for own, family in zip(end, self.families, strict=True)]
            points = np.where(is_extreme & (np.abs(points - end) <= self._hairs), end, points)
        return self._tiling.inside(self.parameters(points))[:, self.places]


def _sides(
    family: Family, low: float, high: float, breaks: tuple[float, ...]
) -> tuple[list[tuple[float, float]], Array]:
    """The ranges of the pieces along one axis, and the (2, n) ends that were moved by a hair, before and after.

    A break is a piece of its own, since nothing says to which side it belongs.
    """
    cuts, sides, moves = sorted({low, high, *(at for at in breaks if low <= at <= high)}), [], [(low, low)]

    def off(at: float, towards: float) -> float:
        moves.append((at, _off(family, at, towards) if at in breaks or at in family.ends else at))
        return moves[-1][1]

    sides += [(at, at) for at in cuts if at in breaks or low == high]
    sides += [(off(first, last), off(last, first)) for first, last in pairwise(cuts)]
    return sides, np.transpose(moves)


def _off(family: Family, at: float, towards: float) -> float:
    moved = float(family.from_standard(family.standard(np.array(at)) + np.sign(towards - at) * HAIR))
    return float(np.median([np.nextafter(at, towards), moved, at / 2 + towards / 2]))
