"""A bound over a set, by searches that know only boxes.

The first covers the box around the set, with each point outside standing for its retraction. That finds the basin,
but M then has a kink along the boundary. So the others work in a chart around the best point, whose faces are
the nearest constraints: there, a bound on the boundary is an ordinary face or corner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.region import Region
from sacli.core.space import Space
from sacli.measure.choose import measure
from sacli.numerics.points import far_apart
from sacli.search import lattice
from sacli.search.estimators import SampleMean
from sacli.search.selection import CLEAR, select

SEARCHES = 5  # the most, and so the number of smallest budgets that a set needs
COVER, TRAVEL = 0.3, 0.25  # shares of what is left: for the first search, and for each that may not be the last
ON_LATTICE = 0.4  # of the budget, where constraints hold whole numbers
LAST_MOVE, FEWEST_TO_COMPARE = 0.06, 50  # of the budget, to judge the last move; and draws at each end
GUESSES = 16  # points drawn from the set, of which an even cover of its box may have none
FLAT_REACH, CURVED_REACH = 2.0, 1.0  # of a chart, in the set's standard deviations
INDEPENDENT = 0.05  # the least part of a face's unit normal that must be new, for it to be a coordinate
MOST_HALVINGS, CORNERS = 4, 16  # of a chart's reach, and the corners at which it is tried
MOST_CORRECTIONS, EXACT = 30, 1e-10  # in following curved faces
EDGE = 0.02  # of a chart's width: an answer this near one of its made-up edges may belong beyond it
NEAR_FACE = 0.25  # of a chart's reach: an answer this near a true face may belong on it
SAME = 1e-3  # of the box: points this close need no comparing
UNSETTLED = "the search was still moving along the constraints when the budget ran out: raise budget.simulations"


def search(oracle: Oracle, in_box: Callable[[Oracle], Answer], least: int) -> Answer:
    """`in_box` needs a budget of `least`."""

    def plain(space: Space, point: Array) -> Array:
        return oracle.space.snap(space.parameters(point[None, None])[0][:, space.free])[0]

    def run(space: Space, share: float) -> tuple[Answer, Array]:
        view = oracle.asking(space, oracle.sign, oracle.target)
        with view.apart(min(max(int(share * oracle.remaining), least), oracle.remaining)) as own:
            answer = in_box(own)
        return answer, plain(space, answer.point)

    assert oracle.space.region is not None
    whole, everything = oracle.space.region.whole, oracle
    oracle = oracle.allowing(int((1 - (ON_LATTICE if whole.any() else LAST_MOVE)) * oracle.remaining))
    answer, point = run(_covering(oracle.space, oracle.rng), COVER)
    settled, found, rivals = False, [point], []
    for number in range(1, SEARCHES):
        last = settled or number == SEARCHES - 1 or oracle.remaining < 2 * least
        if oracle.remaining < least:
            break
        chart = _Chart.around(oracle.space, point)
        answer, point = run(chart.space(oracle.space, point), 1.0 if last else TRAVEL)
        settled = chart.is_faithful_at(answer.point)
        rivals = [*found, plain(chart.space(oracle.space, found[-1]), chart.on_near_faces(answer.point))]
        found.append(point)
        if last and settled:
            break
    if not settled and len(found) > 1 and (gain := _hidden_gain(everything, found[-2], point)) is not None:
        settled, answer.search_error = True, (answer.search_error or 0.0) + gain
    elif settled and not (whole.any() or answer.weighted):
        point = _unless_beaten(everything, point, rivals)
    if whole.any():
        point, gap = lattice.descend(everything, np.array(found[::-1]))
        answer.search_error = (answer.search_error or 0.0) + gap
    return replace(answer, point=point, warnings=answer.warnings if settled else [*answer.warnings, UNSETTLED])


def _hidden_gain(oracle: Oracle, before: Array, after: Array) -> float | None:
    """The most that a move may have gained, or None if it clearly did. On a level ridge a search never rests."""
    size, ends = min(oracle.remaining, int(LAST_MOVE * oracle.allowance)) // 2, []
    if size < max(FEWEST_TO_COMPARE, oracle.simulator.chains):
        return None
    for point in (before, after):
        with oracle.asking(oracle.space, 1.0, 0.0).apart(size) as fresh:
            (found,) = measure(fresh, point[None], size, None)
        ends.append(np.sort(oracle.sign * np.append(found.low, found.high)))
    return float(max(ends[0][1] - ends[1][0], 0.0)) / 2 if ends[1][1] >= ends[0][0] else None


def _unless_beaten(oracle: Oracle, point: Array, rivals: list[Array]) -> Array:
    """Each search starts afresh, so the last may end on a point that is worse than an earlier one's."""
    points = np.array([point, *rivals])
    points = points[far_apart(points / oracle.space.width, SAME)]
    budget = min(oracle.remaining, int(LAST_MOVE * oracle.allowance) * len(points))
    return select(SampleMean(oracle), points, budget, caution=CLEAR).winner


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
        reach = CURVED_REACH if (depths[curved] < CURVED_REACH).any() else FLAT_REACH
        for _ in range(MOST_HALVINGS):
            chart = cls._of(space, anchor, spread, normals, steepness, depths, reach)
            if chart._reaches_its_corners():
                break
            reach /= 2
        return chart

    @classmethod
    def _of(
        cls, space: Space, anchor: Array, spread: Array, normals: Array, steepness: Array, depths: Array, reach: float
    ) -> "_Chart":
        assert space.region is not None
        chosen = _nearest_independent(normals, depths, reach)
        along = scipy.linalg.null_space(normals[chosen]).T if len(chosen) else np.eye(len(spread))
        moves = np.linalg.inv(np.concatenate([normals[chosen], along])).T @ spread
        start = np.append(depths[chosen], np.zeros(len(along)))
        return cls(space.region, space.leading_axes, anchor, chosen, steepness[chosen], moves, start, reach)

    def _reaches_its_corners(self) -> bool:
        """A face that curves sharply cannot be followed far."""
        low, high = self._ends
        corners = np.where(np.random.default_rng(0).random((CORNERS, len(low))) < 0.5, low, high)
        return self._solved(corners, np.tile(self.anchor, (CORNERS, 1)))[1]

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
        points[:, self.axes] = self._solved(points[:, self._own_axes], points[:, self.axes])[0]
        return points.reshape(coordinates.shape)

    def _solved(self, wanted: Array, leaders: Array) -> tuple[Array, bool]:
        """The leaders at these coordinates, and whether all were found. Whole numbers stay as they are given."""
        smooth, faces = ~self.region.whole, self.region.faces
        leaders[:, smooth] = self.anchor[smooth] + (wanted - self.start) @ self.moves
        depths = wanted[:, : len(self.chosen)] + np.where(self.chosen >= len(faces.offsets), EXACT, 0.0)
        for _ in range(MOST_CORRECTIONS):
            misses = depths - faces.slacks(leaders)[:, self.chosen] / self.steepness
            leaders[:, smooth] += misses.clip(-self.reach, self.reach) @ self.moves[: len(self.chosen)]
            if np.abs(misses).max(initial=0.0) < EXACT / 2:
                return leaders, True
        return leaders, False

    def on_near_faces(self, coordinates: Array) -> Array:
        moved, depths = coordinates.copy(), self._own_axes[: len(self.chosen)]
        moved[depths] = np.where(moved[depths] < NEAR_FACE * self.reach, 0.0, moved[depths])
        return moved

    def is_faithful_at(self, coordinates: Array) -> bool:
        """Whether only true faces hem the point in, and it needs no retraction."""
        own, (low, high) = coordinates[self._own_axes], self._ends
        along = np.arange(len(own)) >= len(self.chosen)
        at_edge = (high - own < EDGE * (high - low)) | (along & (own - low < EDGE * (high - low)))
        leaders = self(coordinates)[self.axes][None]
        moved = np.abs(self.region.retract(leaders) - leaders)[0] / self.region.width
        return not at_edge.any() and bool((moved[~self.region.whole] < 1e-6).all())


def _nearest_independent(normals: Array, depths: Array, reach: float) -> Array:
    chosen, basis = [], np.empty((0, normals.shape[1]))
    for face in np.argsort(depths, kind="stable"):
        new = normals[face] - (basis @ normals[face]) @ basis
        if depths[face] < reach and np.linalg.norm(new) > INDEPENDENT:
            chosen.append(face)
            basis = np.vstack([basis, new / np.linalg.norm(new)])
    return np.array(chosen, int)
