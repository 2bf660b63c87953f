"""The tiles, and the draws at their corners, that would show a chance to be under a given limit most cheaply.

A plan rests on a pilot's estimates. A poor one gives a looser limit, and never a false one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.certify.families import bernoulli_divergence
from sacli.certify.holder import Nodes, corner_pattern, corners_of
from sacli.certify.null_space import NullSpace
from sacli.certify.tiles import Tile

Chances = Callable[[Array, Array], Array]
"""M at (n, q) points, given the piece of each."""

MOST_TILES = 60_000
ROOM = 0.6  # standard errors, beyond the confidence limit's own. More is not needed, since unlucky corners draw again
FLOOR = 0.02  # of the limit: a smaller chance takes many draws to show, and hardly lowers the bound
GAINED, WORTH_TRYING = 0.95, 1.25  # times a tile's cost. Between them, a gain may yet come from halving the other sides
CRAMPED = 0.7  # of a tile's room under the limit: with a larger bulge it is halved, whatever the halves cost
FEWEST_DRAWS = 16  # at a corner


class Needs(NamedTuple):
    """Of T tiles."""

    draws: Array  # (T, c): at each of the points where a tile is simulated; infinite if no number would do
    costs: Array  # (T,): with a point's draws shared among the tiles that meet there
    axes: Array  # (T,): the side that is best halved
    cramped: Array  # (T,)


@dataclass(frozen=True)
class Plan:
    limit: float
    tiles: Tile
    pieces: Array  # (T,)
    draws: Array  # (T, c)
    cost: float  # as if each tile's neighbours were like it

    def real_cost(self) -> float:
        """With each corner counted once, at the most draws that any of its tiles wants."""
        corners = corners_of(self.tiles)
        keys, rows = np.unique(hashes(corners.reshape(-1, corners.shape[2])), return_inverse=True)
        np.maximum.at(draws := np.zeros(len(keys)), rows, self.draws.ravel())
        return float(draws.sum())


def hashes(points: Array) -> Array:
    """Of their bits, which is far quicker to sort by. A clash could only worsen a plan."""
    keys = np.zeros(len(points), np.uint64)
    for bits in np.ascontiguousarray(points.T).view(np.uint64):
        keys = (keys ^ keys >> np.uint64(31) ^ bits ^ bits >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
    return keys


@dataclass
class _Level:
    """The tiles that so many halvings leave."""

    tiles: Tile
    pieces: Array
    needs: Needs
    parents: Array  # rows of the level above
    halved: Array  # booleans


def subdivide(
    space: NullSpace, limit: float, needs_of: Callable[[Tile, Array], Needs], most: int = MOST_TILES
) -> Plan | None:
    """Halves the pieces while that may pay, then joins again the halves that did not. None if they are too many."""
    levels: list[_Level] = []
    tiles, pieces = space.pieces, np.arange(len(space.pieces.low))
    parents, before, idle = pieces, np.full(len(pieces), np.inf), np.zeros(len(pieces), int)
    while len(pieces):
        if sum(len(level.pieces) for level in levels) + len(pieces) > most:
            return None
        needs = needs_of(tiles, pieces)
        with np.errstate(invalid="ignore"):
            growth = np.nan_to_num(np.bincount(parents, needs.costs, len(before)) / before)[parents]
        idle = np.where(growth < GAINED, 0, idle[parents] + 1)  # halvings since the last that gained
        hopeful = (growth < WORTH_TRYING) & (idle <= space.dimension)
        halved = ((hopeful & (needs.draws.max(1) > FEWEST_DRAWS)) | needs.cramped) & (tiles.low < tiles.high).any(1)
        levels.append(_Level(tiles, pieces, needs, parents, halved))
        halves = space.halves(tiles.take(halved), needs.axes[halved])
        kept = space.may_hold(halves)
        tiles, parents, before = halves.take(kept), np.tile(np.flatnonzero(halved), 2)[kept], needs.costs
        pieces = pieces[parents]
    return _pruned(limit, levels)


def _pruned(limit: float, levels: list[_Level]) -> Plan:
    costs, parents = np.empty(0), np.empty(0, int)
    for level in reversed(levels):
        of_halves = np.bincount(parents, costs, len(level.pieces))
        level.halved = level.halved & (of_halves < level.needs.costs)
        costs, parents = np.where(level.halved, of_halves, level.needs.costs), level.parents
    leaves, open_ = [], np.ones(len(costs), bool)
    for level in levels:
        reached = open_[level.parents]
        rows, open_ = reached & ~level.halved, reached & level.halved
        leaves.append((level.tiles.low[rows], level.tiles.high[rows], level.pieces[rows], level.needs.draws[rows]))
    low, high, pieces, draws = map(np.concatenate, zip(*leaves, strict=True))
    return Plan(limit, Tile(low, high), pieces, draws, float(costs.sum()))


def fewest_corners(space: NullSpace) -> float:
    """About so many, even where the event never happens, since a bulge may take only a part of the floor's room."""
    sides = (space.standard(space.pieces.high) - space.standard(space.pieces.low))[:, space.leaders]
    widest = np.sqrt(8 * CRAMPED * -np.log(FLOOR) / np.maximum((sides > 0).sum(1, keepdims=True), 1))
    return float((1 + np.ceil(sides / widest)).prod(1).sum())


@np.errstate(divide="ignore")
def draws_to_show(chances: Array, allowed: Array, risks: Array) -> Array:
    """That chances of about this size are under those allowed, by the normal approximation to the likelihood ratio."""
    draws = (ROOM - special.ndtri(risks)) ** 2 / 2 / bernoulli_divergence(chances, np.minimum(allowed, 1 - 1e-12))
    return np.where(allowed > chances, np.maximum(draws, FEWEST_DRAWS), np.inf)


def corner_risks(tiles: Tile, risk: float) -> Array:
    """Bonferroni's share for each corner of a tile. A side of no length adds none."""
    return np.asarray(risk / 2.0 ** (tiles.low < tiles.high).sum(1))


def holder_needs(space: NullSpace, chances: Chances, limit: float, risk: float, tiles: Tile, pieces: Array) -> Needs:
    """A tile's bulge takes a share of the room between its corners and the limit, on the log scale. Each corner's
    sampling error may take the rest of its own room."""
    corners, tangents = corners_of(tiles), 3 if space.dimension > 3 else 5
    estimates = chances(corners.reshape(-1, space.dimension), pieces.repeat(corners.shape[1]))
    logs = np.log(np.maximum(estimates, FLOOR * limit)).reshape(corners.shape[:2])
    rooms, shares, axes = np.empty(logs.shape), np.empty(len(logs)), np.empty(len(logs), int)
    is_inside = space.holds(corners.reshape(-1, space.dimension)).reshape(logs.shape)
    for run, nodes in Nodes.in_parts(space, tiles, tangents):
        heights = nodes.heights(logs[run]) - np.log(limit)
        rooms[run] = -nodes.at_corners(heights)
        taken = 1 + heights / np.maximum(nodes.interpolated(rooms[run]), 1e-12)
        is_over = rooms[run].min(1) <= 0
        shares[run] = np.where(is_over, 1.0, taken.max(1).clip(0, 1))
        bulges, widest = nodes.at(nodes.bulges, taken.argmax(1)), nodes.bulges.max(1)
        is_plain = np.all(is_inside[run], axis=1, keepdims=True) & ~is_over[:, None]
        axes[run] = np.where(~is_plain, widest, bulges + 1e-3 * widest).argmax(1)
    allowed = np.exp(logs + (1 - shares[:, None]) * rooms.clip(None, -np.log(FLOOR)))
    draws = draws_to_show(np.exp(logs), np.where(shares[:, None] < 1, allowed, 0), corner_risks(tiles, risk)[:, None])
    return Needs(draws, (draws / _meetings(space, tiles, pieces)).sum(1), axes, shares > CRAMPED)


def _meetings(space: NullSpace, tiles: Tile, pieces: Array) -> Array:
    """(T, 2^q): how many tiles meet at each corner, if their neighbours are like them."""
    own, flat = space.pieces.take(pieces), tiles.low == tiles.high
    inner = np.where(corner_pattern(space.dimension), (tiles.high < own.high)[:, None], (tiles.low > own.low)[:, None])
    return np.asarray(2.0 ** (inner | flat[:, None]).sum(2))
