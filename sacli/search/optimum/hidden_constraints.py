"""A hidden constraint: a jump in M far above the noise, as when a simulator penalises a rule that is broken.

A model of the low ground knows nothing of the jump, and would lead over it. But one draw tells the two sides
apart, so bisection finds the edge for next to nothing. A fan of bisections gives its tangent plane, which fences
the model's next try in. This is the method of supporting hyperplanes, with the planes found by simulation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.gaussian_process import squared_distances

HALVINGS = 15  # of a line across the edge: they place it to 1/30,000 of the line
COARSE = 8  # of those halvings, after which a fine that grows with the breach adds little to the jump
CONFIRMING = 3  # draws that must all be high, since one may be an outlier
PROVING = 6  # draws on each side of a jump: an event's 0s and 1s fake one at most once in 4000 tries
LINE_COST = HALVINGS + 2 * (CONFIRMING + PROVING)
SHEER = 0.5  # of the rise that COARSE halvings leave: a jump keeps this much to the last, and a steep slope does not
FAN = 0.01  # of the box, between the lines of a fan: narrow enough to see a curved edge as flat
OVERSHOOT = 1.5  # of the first line of a fan, for the others to be sure of crossing the edge
MOST_PLANES = 6  # that fence one move in, before it settles for the best point found on the edge
NEARNESS = 0.7  # what a step away from the best point counts against a step away from high ground
PASSES = 20  # of alternating projections into a corner of the fence
LOWEST = 8  # standard deviations of a draw: single draws can tell the two sides of such a jump apart
BESIDE = 0.05  # of the box: a search that a jump has stopped is this near it
FOR_SPREAD = 16  # draws


class Ground(NamedTuple):
    """The points sampled so far, parted by whether their means lie under the ceiling."""

    low: Array
    high: Array
    ceiling: float
    depth: float  # of the lowest mean, under the ceiling


class Bracket(NamedTuple):
    """Points on either side of a level."""

    inside: Array
    outside: Array
    top: float = np.inf  # a draw at `outside`, if one was made


class HiddenConstraint:
    """Works in the unit cube, between `ends`. `points` turns its rows into those of the oracle's space."""

    def __init__(self, oracle: Oracle, points: Callable[[Array], Array], ends: tuple[Array, Array]) -> None:
        self._oracle, self._points, self._ends = oracle, points, ends
        self.level: float | None = None  # halfway up the jump, once one has been met
        self._lowest_top = np.inf  # of the jumps met: the level stays under it, so as to tell them all
        self.baffled = False  # whether the last move met high ground, and found no edge on the way
        nothing = np.zeros((0, len(ends[0])))
        self._brink = nothing  # points found on the edge
        self.normals, self.offsets = nothing, np.zeros(0)  # the fence

    @property
    def move_cost(self) -> int:
        """What one move should be allowed to spend."""
        return CONFIRMING + (0 if self.level is None else MOST_PLANES * self._plane_cost)

    @property
    def _plane_cost(self) -> int:
        return (len(self._ends[0]) + 1) * LINE_COST

    def move(self, ground: Ground, lowest: Callable[[], Array], model: Callable[[Array], Array], budget: int) -> Array:
        """To the model's lowest point on low ground. `lowest` finds that point within the fence as it stands."""
        self.baffled = False
        if not len(ground.high) and self.level is None:
            return lowest()
        # A plane that touches a hollow edge cuts off low ground further along, so each serves one move only.
        self.normals, self.offsets = self.normals[:0], self.offsets[:0]
        safe, floor = ground.low[model(ground.low).argmin()], self._oracle.remaining - budget
        while len(self.normals) < MOST_PLANES and self._oracle.remaining - floor >= CONFIRMING:
            if not self._is_above(found := lowest(), ground.ceiling):
                return found
            self.baffled = not len(self.normals)
            if self._oracle.remaining - floor < self._plane_cost:
                break
            # The first plane touches beside the best point, so that the search goes on along the edge from there.
            inside = self._well_inside(ground, safe)
            if (edge := self.find(inside if len(self.normals) else safe, found, ground.depth)) is None:
                break
            self.baffled = False
            safe = min(safe, edge, key=lambda point: model(point[None])[0])
            if self._oracle.space.integer.any() or not self._fence(inside, edge):
                break
        return safe

    def find(self, inside: Array, outside: Array, depth: float = np.inf) -> Array | None:
        """The last point of low ground on the way out, or None if M climbs there without a jump.

        Low ground rises by `depth` at most. Halfway to a huge penalty would take a lesser one for low ground.
        """
        foot, top = (float(np.median(self._draw(end, CONFIRMING))) for end in (inside, outside))
        if top <= foot:
            return None
        rise = min((top - foot) / 2, depth)
        coarse = self._bisect(Bracket(inside, outside, top), foot + rise, COARSE)
        fine = self._bisect(coarse, foot + rise, HALVINGS - COARSE)
        above, below = self._draw(fine.outside, PROVING), self._draw(fine.inside, PROVING)
        if above.min() - below.max() <= max(rise, SHEER * (min(coarse.top, top, self._lowest_top) - foot)):
            return None
        self._lowest_top = min(self._lowest_top, float(np.median(above)))
        if (level := float(np.median(above) + np.median(below)) / 2) < self._lowest_top:
            self.level = level
        self._brink = np.vstack([self._brink, fine.inside])
        return fine.inside

    def bring_back(self, ground: Ground, units: Array, budget: int) -> Array:
        """Points past the jump go to its edge. Those that the budget cannot check go to the first, which is safe."""
        if self.level is None:
            return units
        inside, floor = self._well_inside(ground, units[0]), self._oracle.remaining - budget + LINE_COST
        return np.array([self._retract(inside, u) if self._oracle.remaining > floor else units[0] for u in units])

    def project(self, units: Array) -> Array:
        """The points, moved to within the fence."""
        for _ in range(PASSES):
            for normal, offset in zip(self.normals, self.offsets, strict=True):
                units = np.clip(units - np.outer(np.maximum(units @ normal - offset, 0), normal), *self._ends)
        return units

    def _well_inside(self, ground: Ground, near: Array) -> Array:
        """A sampled point from which lines meet the edge squarely."""
        clearance = np.sqrt(squared_distances(ground.low, np.vstack([ground.high, self._brink])).min(1))
        return ground.low[(clearance - NEARNESS * np.linalg.norm(ground.low - near, axis=1)).argmax()]

    def _fence(self, inside: Array, edge: Array) -> bool:
        """Add the tangent plane at `edge`, if lines beside it cross the edge in every direction."""
        tangents = []
        for aside in FAN * scipy.linalg.null_space((edge - inside)[None]).T:
            for side in (aside, -aside):
                far = np.clip(inside + OVERSHOOT * (edge + side - inside), *self._ends)
                if (met := self._retract(inside, far)) is not far:
                    tangents.append(met - edge)
                    break
        normals = scipy.linalg.null_space(np.vstack([0 * edge, *tangents])).T
        if len(normals) != 1:
            return False
        normal = normals[0] * np.sign(normals[0] @ (edge - inside))
        self.normals, self.offsets = np.vstack([self.normals, normal]), np.append(self.offsets, normal @ edge)
        return True

    def _retract(self, inside: Array, point: Array) -> Array:
        """The point itself if it is on low ground, and otherwise the edge on the way to it."""
        assert self.level is not None
        if not self._is_above(point, self.level):
            return point
        return self._bisect(Bracket(inside, point), self.level, HALVINGS).inside

    def _bisect(self, bracket: Bracket, level: float, halvings: int) -> Bracket:
        inside, outside, top = bracket
        for _ in range(halvings):
            middle = (inside + outside) / 2
            if (height := float(self._draw(middle, 1)[0])) > level:
                outside, top = middle, height
            else:
                inside = middle
        return Bracket(inside, outside, top)

    def _is_above(self, point: Array, level: float) -> bool:
        return all(self._draw(point, 1)[0] > level for _ in range(CONFIRMING))

    def _draw(self, unit: Array, size: int) -> Array:
        return self._oracle.draw(self._points(unit[None])[None], size)[0, 0]


def is_beside(oracle: Oracle, centre: Array) -> bool:
    """Whether a short step from the point, along some axis, crosses such a jump."""
    space = oracle.space
    steps = BESIDE * np.diag(space.width[0])
    around = space.snap(centre + np.vstack([steps, -steps]))
    here, heights = oracle.draw(centre[None, None], FOR_SPREAD)[0, 0], oracle.draw(around[None], 1)[0, :, 0]
    if heights.max() <= here.mean() + LOWEST * here.std():
        return False
    return (
        HiddenConstraint(oracle, space.snap, (space.low[0], space.high[0])).find(centre, around[heights.argmax()])
        is not None
    )
