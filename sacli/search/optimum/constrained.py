"""A bound over a set, by searches that know only boxes.

The first covers the box around the set, with each point outside standing for its retraction. That finds the basin,
but M then has a crease along the boundary. So the others work in a chart around the best point, whose faces are
the nearest constraints: there, a bound on the boundary is an ordinary face or corner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from scipy import linalg

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.region import Region
from sacli.core.space import Space

SEARCHES = 5  # the most, and so the number of smallest budgets that a set needs
COVER, TRAVEL = 0.3, 0.25  # shares of what is left: for the first search, and for each that may not be the last
GUESSES = 16  # points drawn from the set, of which an even cover of its box may have none
FLAT_REACH, CURVED_REACH = 2.0, 1.0  # of a chart, in the set's standard deviations
INDEPENDENT = 0.05  # the least part of a face's unit normal that must be new, for it to be a coordinate
MOST_CORRECTIONS, EXACT = 30, 1e-10  # in following curved faces
EDGE = 0.02  # of a chart's width: an answer this near one of its made-up edges may belong beyond it
UNSETTLED = "the search was still moving along the constraints when the budget ran out: raise budget.simulations"


def search(oracle: Oracle, in_box: Callable[[Oracle], Answer], least: int) -> Answer:
    """`in_box` needs a budget of `least`."""

    def run(space: Space, share: float) -> tuple[Answer, Array]:
        view = oracle.asking(space, oracle.sign, oracle.target)
        answer = in_box(view.allowing(min(max(int(share * oracle.remaining), least), oracle.remaining)))
        return answer, space.parameters(answer.point[None, None])[0, 0, space.free]

    answer, point = run(_covering(oracle.space, oracle.rng), COVER)
    settled = False
    for number in range(1, SEARCHES):
        last = settled or number == SEARCHES - 1 or oracle.remaining < 2 * least
        if oracle.remaining < least:
            break
        chart = _Chart.around(oracle.space, point)
        answer, point = run(chart.space(oracle.space, point), 1.0 if last else TRAVEL)
        settled = chart.is_faithful_at(answer.point)
        if last and settled:
            break
    return replace(answer, point=point, warnings=answer.warnings if settled else [*answer.warnings, UNSETTLED])


def _covering(space: Space, rng: np.random.Generator) -> Space:
    assert space.region is not None
    guesses = np.tile(space.start, (GUESSES, 1))
    guesses[:, space.leading_axes] = space.region.sample(GUESSES, rng)
    return replace(space, chart=np.asarray, guesses=space.snap(guesses)[None])


@dataclass(frozen=True)
class _Chart:
    """Its coordinates are the depths inside the chosen faces, then directions along them all. They take the places
    of the continuous leaders. Lengths are in the set's own standard deviations."""

    region: Region
    axes: Array  # of all the leaders, among the search's
    anchor: Array  # (k,)
    chosen: Array  # faces
    steepness: Array  # of each chosen face
    moves: Array  # the change of the continuous leaders for a unit of each coordinate
    start: Array  # the anchor's coordinates
    reach: float

    @classmethod
    def around(cls, space: Space, point: Array) -> "_Chart":
        region = space.region
        assert region is not None
        anchor, smooth = point[space.leading_axes], ~region.whole
        spread = np.linalg.cholesky((region.spread.T @ region.spread)[np.ix_(smooth, smooth)]).T
        normals = region.faces.gradients(anchor[None], region.width)[0][:, smooth] @ spread.T
        steepness = np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
        depths = np.maximum(region.faces.slacks(anchor[None])[0], 0) / steepness
        curved = np.arange(len(depths)) >= len(region.faces.offsets)
        normals = normals / steepness[:, None]
        chosen = _nearest_independent(normals, depths, np.where(curved, CURVED_REACH, FLAT_REACH))
        along = linalg.null_space(normals[chosen]).T if len(chosen) else np.eye(len(spread))
        reach = CURVED_REACH if curved[chosen].any() else FLAT_REACH
        moves = np.linalg.inv(np.concatenate([normals[chosen], along])).T @ spread
        start = np.append(depths[chosen], np.zeros(len(along)))
        return cls(region, space.leading_axes, anchor, chosen, steepness[chosen], moves, start, reach)

    @property
    def _own_axes(self) -> Array:
        return self.axes[~self.region.whole]

    @property
    def _ends(self) -> tuple[Array, Array]:
        low = self.start - self.reach
        low[: len(self.chosen)] = 0.0
        return low, self.start + self.reach

    def space(self, plain: Space, point: Array) -> Space:
        low, high, start, width = plain.low.copy(), plain.high.copy(), point[None].copy(), plain.width.copy()
        start, axes = plain.project(start), self._own_axes
        (low[0, axes], high[0, axes]), start[0, axes] = self._ends, self.start
        width[0, axes] = (high - low)[0, axes]
        return replace(plain, low=low, high=high, start=start, width=width, chart=self, guesses=None)

    def __call__(self, coordinates: Array) -> Array:
        """Points in the plain coordinates, which may lie outside faces that were not chosen."""
        points = coordinates.reshape(-1, coordinates.shape[-1]).copy()
        wanted, leaders, smooth = points[:, self._own_axes], points[:, self.axes], ~self.region.whole
        leaders[:, smooth] = self.anchor[smooth] + (wanted - self.start) @ self.moves
        depths = wanted[:, : len(self.chosen)] + EXACT * (self.chosen >= len(self.region.faces.offsets))
        for _ in range(MOST_CORRECTIONS):
            misses = depths - self.region.faces.slacks(leaders)[:, self.chosen] / self.steepness
            leaders[:, smooth] += misses.clip(-self.reach, self.reach) @ self.moves[: len(self.chosen)]
            if np.abs(misses).max(initial=0.0) < EXACT / 2:
                break
        points[:, self.axes] = leaders
        return points.reshape(coordinates.shape)

    def is_faithful_at(self, coordinates: Array) -> bool:
        """Whether only true faces hem the point in, and it needs no retraction."""
        own, (low, high) = coordinates[self._own_axes], self._ends
        along = np.arange(len(own)) >= len(self.chosen)
        at_edge = (high - own < EDGE * (high - low)) | (along & (own - low < EDGE * (high - low)))
        leaders = self(coordinates)[self.axes][None]
        moved = np.abs(self.region.retract(leaders) - leaders)[0] / self.region.width
        return not at_edge.any() and bool((moved[~self.region.whole] < 1e-6).all())


def _nearest_independent(normals: Array, depths: Array, reaches: Array) -> Array:
    chosen, basis = [], np.empty((0, normals.shape[1]))
    for face in np.argsort(depths, kind="stable"):
        new = normals[face] - (basis @ normals[face]) @ basis
        if depths[face] < reaches[face] and np.linalg.norm(new) > INDEPENDENT:
            chosen.append(face)
            basis = np.vstack([basis, new / np.linalg.norm(new)])
    return np.array(chosen, int)
