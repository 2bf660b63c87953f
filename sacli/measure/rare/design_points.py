"""Design points, as in FORM: the likeliest noise that leads to the event, by each minimal cut set (a `way`).

A start is some noise and a way. It moves to the nearest point at which the way's margins, made linear, are all
passed (Hasofer and Lind, 1974; Rackwitz and Fiessler, 1978), with Barzilai and Borwein's damping. Only directions
and distances in the noise are used, so no margin's units matter.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.measure.rare.site import Site, Widened
from sacli.numerics.cones import Cones
from sacli.numerics.points import far_apart
from sacli.numerics.polytopes import nearest_points

FEWEST_STEPS, USUAL_STEPS, MOST_STEPS = 3, 8, 25
MOST_FACES = 12  # of a cone; the marginals serve a way with more
LONGEST_STEP = 3.0  # where a margin is nearly flat, its linear form points absurdly far
ARRIVED = 0.05  # a step this short is lost in a proposal whose scale is about 1
ON_EDGE = 0.5  # a point further than this from passing its margins is no design point
FURTHEST = 37.0  # beyond this, a normal tail is below the smallest float
SAME = 0.8  # points closer than this share one normal
MOST_PAIRS = 4  # of starts for one way; each pair lies on opposite sides, and so finds both of a square or a product
MOST_WIDENED = 300  # starts; a region that draws in 1% of them is then missed one time in 20
HITS_FOR_MISS = 2  # among those starts
MOST_LISTED = 1000  # ways through a quantity's switches; of more, so many are drawn at random
FEW_PLAIN, OFTEN = 100, 3  # a way that is passed so often in so few plain draws needs no search


@dataclass(frozen=True)
class Starts:
    noise: Array  # (B, d)
    ways: Array  # (B, L): which margins each must pass

    def __len__(self) -> int:
        return len(self.noise)

    def __add__(self, other: "Starts") -> "Starts":
        return Starts(np.concatenate([self.noise, other.noise]), np.concatenate([self.ways, other.ways]))

    def take(self, chosen: Array | slice) -> "Starts":
        return Starts(self.noise[chosen], self.ways[chosen])

    def within(self, budget: int) -> "Starts":
        """The first ones, as many as `budget` will usually carry to their design points."""
        return self.take(np.cumsum(self.ways.sum(1)) * USUAL_STEPS <= budget)

    def distinct(self) -> "Starts":
        """Nearest the origin first."""
        order = np.argsort(np.linalg.norm(self.noise, axis=1))
        return self.take(order[far_apart(self.noise[order], SAME)])


def listed_starts(site: Site, budget: int, most_pairs: int = MOST_PAIRS) -> Starts | None:
    """Starts near the origin for every way, or None if the ways are too many for the budget."""
    assert site.gate is not None
    ways = site.gate.all_ways(site.plain.margins.shape[1], budget // 4)
    if ways is None or FEWEST_STEPS * ways.sum() > budget:
        return None
    pairs = int(np.clip(budget // (2 * USUAL_STEPS * ways.sum()), 1, most_pairs))
    starts = _around_origin(site, ways, pairs)
    steps = USUAL_STEPS if ways.sum(1).max() > 1 else FEWEST_STEPS  # the faces of a cone must be placed well
    return starts if 2 * steps * ways.sum() <= budget else starts.take(slice(len(ways)))


def switch_starts(site: Site) -> Starts:
    """Starts for the ways that plain draws seldom take, in random order, so that the first are a fair sample."""
    assert site.gate is not None
    margins = site.plain.margins[:FEW_PLAIN]
    ways = site.gate.all_ways(margins.shape[1], MOST_LISTED)
    if ways is None:
        ways = site.gate.nearest_ways(site.rng.standard_normal((MOST_LISTED, margins.shape[1])))
    failed_margins = (margins < 0).astype(np.float32) @ ways.T.astype(np.float32)
    return _around_origin(site, site.rng.permutation(ways[(failed_margins == 0).sum(0) < OFTEN]), pairs=1)


def _around_origin(site: Site, ways: Array, pairs: int) -> Starts:
    """A start for each way, then the opposite of each, and so on."""
    nudges = site.rng.standard_normal((pairs, 1, len(ways), site.dimension)) / np.sqrt(site.dimension)
    noise = nudges * np.array([1, -1])[:, None, None]
    return Starts(noise.reshape(-1, site.dimension), np.tile(ways, (2 * pairs, 1)))


def widened_starts(site: Site, widened: list[Widened]) -> Starts:
    """Draws of widened noise, which show regions that no structure reveals.

    The scales take turns. Most are hits, but a miss can lead to a region too small to be hit.
    """
    assert site.gate is not None
    noise, margins = np.concatenate([w.noise for w in widened]), np.concatenate([w.margins for w in widened])
    turns = [np.where(w.hits, np.cumsum(w.hits), HITS_FOR_MISS * np.cumsum(~w.hits)) for w in widened]
    chosen = np.argsort(np.concatenate(turns), kind="stable")[:MOST_WIDENED]
    return Starts(noise[chosen], site.gate.nearest_ways(margins[chosen]))


def descend(oracle: Oracle, points: Array, starts: Starts, budget: int) -> tuple[Starts, Array]:
    """Where the starts end, each at its own row of the (B, q) points, and which of them reached their event."""
    noise, count = starts.noise.copy(), len(starts)
    floor = max(0, oracle.remaining - budget)
    damping, last_aim, last_move = np.ones(count), np.zeros_like(noise), np.zeros_like(noise)
    gaps, moving = np.full(count, np.inf), np.arange(count)
    for _ in range(MOST_STEPS):
        moving = moving[np.cumsum(starts.ways[moving].sum(1)) <= oracle.remaining - floor]
        if not len(moving):
            break
        aim, gaps[moving] = _aim(oracle, points[moving], Starts(noise[moving], starts.ways[moving]))
        undefined = np.isnan(gaps[moving])
        damping[moving] = _damped(damping[moving], last_move[moving], last_aim[moving] - aim)
        move = damping[moving, None] * aim
        move /= np.maximum(_length(move) / np.maximum(LONGEST_STEP, _length(noise[moving]) / 2), 1.0)[:, None]
        last_move[moving[undefined]] /= 2  # a step out of the quantity's domain is taken half back
        noise[moving] += np.where(undefined[:, None], -last_move[moving], move)
        last_aim[moving[~undefined]], last_move[moving[~undefined]] = aim[~undefined], move[~undefined]
        going = np.where(undefined, _length(last_move[moving]), _length(aim)) > ARRIVED
        moving = moving[going & (_length(noise[moving]) < FURTHEST)]
    return Starts(noise, starts.ways), (gaps < ON_EDGE) & (_length(noise) < FURTHEST)


def _aim(oracle: Oracle, points: Array, starts: Starts) -> tuple[Array, Array]:
    """The steps to the linear margins' nearest points, and how far each start is from passing its margins."""
    aims, gaps = [], []
    for run in parts(len(starts), starts.ways.sum(1).max() * oracle.simulator.width):
        normals, offsets, short = _linear_margins(oracle, points[run], starts.take(run))
        aims.append(nearest_points(normals, offsets) - starts.noise[run])
        gaps.append(short.max(1))
    return np.concatenate(aims), np.concatenate(gaps)


def _linear_margins(oracle: Oracle, points: Array, starts: Starts) -> tuple[Array, Array, Array]:
    """Each start's margins as faces `normals @ noise >= offsets`, and how far it is short of each."""
    noise, (rows, leaves) = starts.noise, np.nonzero(starts.ways)
    margins, gradients = oracle.margin_slopes(points[rows], noise[rows], leaves)
    steepness = _length(gradients)
    sloped = np.isfinite(steepness) & (steepness > 0) & np.isfinite(margins)
    steepness = np.where(sloped, steepness, 1.0)
    units = np.where(sloped[:, None], gradients / steepness[:, None], 0.0)
    shortfalls = np.where(sloped, -margins / steepness, np.where(margins >= 0, 0.0, np.nan))
    faces, most = np.arange(len(rows)) - np.searchsorted(rows, rows), starts.ways.sum(1).max()
    normals, short = np.zeros((len(noise), most, noise.shape[1])), np.zeros((len(noise), most))
    normals[rows, faces], short[rows, faces] = units, shortfalls
    return normals, np.nan_to_num(short).clip(-1e6, 1e6) + np.einsum("bfd,bd->bf", normals, noise), short


def cones_at(site: Site, ends: Starts) -> Cones | None:
    """The event near its design points, if some of those are corners, where several margins meet."""
    sizes = ends.ways.sum(1)
    if not (len(ends) and 1 < sizes.max() <= MOST_FACES and sizes.sum() < site.oracle.remaining // 4):
        return None
    normals, offsets, short = _linear_margins(site.oracle, np.tile(site.point, (len(ends), 1)), ends)
    meeting = (normals.any(2) & (np.abs(short) < ON_EDGE)).sum(1)
    return Cones.of(normals, offsets) if meeting.max() > 1 else None


def _damped(damping: Array, move: Array, change: Array) -> Array:
    """The share of a full step that would have cancelled the last one's change of aim. Edges that curve sharply make
    full steps overshoot."""
    along, square = np.einsum("bd,bd->b", move, change), np.einsum("bd,bd->b", change, change)
    secant = np.divide(along, square, out=np.minimum(2 * damping, 1.0), where=along > 0)
    return secant.clip(0.05, 1.0)


def _length(rows: Array) -> Array:
    return np.sqrt(np.einsum("bd,bd->b", rows, rows))


def design_points(site: Site, starts: Starts, budget: int) -> Starts:
    ends, reached = descend(site.oracle, np.tile(site.point, (len(starts), 1)), starts, budget)
    return ends.take(reached).distinct()
