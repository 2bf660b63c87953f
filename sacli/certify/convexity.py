"""A test of the user's declaration, on the draws that were made anyway.

Hölder's inequality holds for the event and for its opposite. It is broken if a point's lower confidence limit passes
the bound that the upper limits of the points around it give. Passing proves nothing, but a missing break or far too
little declared data usually fail.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from sacli.certify.counts import Counts
from sacli.certify.holder import share_and_bulge, weights_at
from sacli.certify.null_space import NullSpace
from sacli.certify.tiles import Tile

FALSE_ALARM = 0.02  # by Bonferroni's inequality. The true chance is far smaller, since several limits must fail at once


class _Claims(NamedTuple):
    """That log M at each middle is at most the weighted mean of its logs at the ends, plus the bulge."""

    middles: Array  # (n,) rows of the counts, like the ends
    ends: Array  # (n, c)
    weights: Array
    bulges: Array


def contradiction(space: NullSpace, corners: Counts, tiles: Tile, rows: Array, others: Counts) -> Array | None:
    """The point that breaks the inequality most, if any does. `rows` are those of each tile's corners."""
    drawn = corners + others
    pooled, first = drawn.pooled(), len(drawn.points)
    counts, worst, point = drawn + pooled, 0.0, None
    claims = [*_along_lines(space, pooled, first), _within_tiles(space, tiles, rows, corners, others)]
    for side in (counts, counts.opposite()):
        with np.errstate(divide="ignore"):
            least, most = (np.log(side.limits(FALSE_ALARM / 2 / len(side.hits), sign)) for sign in (-1, 1))
        for middles, ends, weights, bulges in claims:
            excess = least[middles] - (weights * most[ends]).sum(1) - bulges
            if excess.max(initial=0.0) > worst:
                worst, point = excess.max(), counts.points[middles[excess.argmax()]]
    return point


def _along_lines(space: NullSpace, corners: Counts, offset: int) -> Iterator[_Claims]:
    """Each point between two others on a line, at several distances: a near pair shows a jump, a far one a bend."""
    for axis, family in enumerate(space.families):
        rest = np.column_stack([np.delete(corners.points, axis, 1), corners.pieces])
        order, step = np.lexsort([corners.points[:, axis], *rest.T]), 1
        while len(first := np.flatnonzero((rest[order[: -2 * step]] == rest[order[2 * step :]]).all(1))):
            three = order[first + step * np.arange(3)[:, None]]
            shares, bulges = share_and_bulge(family, *corners.points[three, axis])
            yield _Claims(offset + three[1], offset + three[::2].T, weights_at(shares[:, None]), bulges)
            step *= 2


def _within_tiles(space: NullSpace, tiles: Tile, rows: Array, corners: Counts, others: Counts) -> _Claims:
    points, holding, first = others.points, np.full(len(others.points), -1), len(corners.points)
    for piece in np.unique(others.pieces):
        own, inside = np.flatnonzero(corners.pieces[rows[:, 0]] == piece), others.pieces == piece
        holding[inside] = np.append(own, -1)[tiles.take(own).first_holding(points[inside])]
    held = np.flatnonzero(holding >= 0)
    around = tiles.take(holding[held])
    shares, bulges = space.by_axis(share_and_bulge, around.low, points[held], around.high)
    return _Claims(first + held, rows[holding[held]], weights_at(shares), bulges.sum(1))
