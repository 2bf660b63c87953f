"""The edge of a cliff: a jump in M far above the noise, as when a simulator penalises a broken constraint.

A model of the low ground knows nothing of the jump, and would lead over it. But one draw tells the two sides
apart, so bisection finds the edge for next to nothing. A fan of bisections gives its tangent plane, which then
fences the search in, as in Veinott's (1967) method of supporting hyperplanes.
"""

from collections.abc import Callable

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

HALVINGS = 15  # of a line across the edge: they place it to 1/30,000 of the line
CONFIRMING = 3  # draws that must all agree, since one may be an outlier
SHEER = 0.5  # of the rise along a line: a jump keeps this much within the last halving, and a steep slope does not
FAN = 0.01  # of the box, between the lines of a fan: narrow enough to see a curved edge as flat
OVERSHOOT = 1.5  # of the first line of a fan, for the others to be sure of crossing the edge
PASSES = 20  # of alternating projections into a corner of the fence
LINE_COST = HALVINGS + 4 * CONFIRMING


class Cliff:
    """Works in the unit cube, or between `low` and `high`. `draw(point, size)` gives fresh draws of M."""

    def __init__(self, draw: Callable[[Array, int], Array], low: Array, high: Array) -> None:
        self._draw, self._low, self._high = draw, low, high
        self.level: float | None = None  # halfway up the jump, once one has been met
        self.brink = np.zeros((0, len(low)))  # points found on the edge
        self.forget_fence()

    def forget_fence(self) -> None:
        """A plane that touches a hollow edge cuts off low ground further along, so it serves one step only."""
        self.normals, self.offsets = np.zeros((0, len(self._low))), np.zeros(0)

    def is_above(self, point: Array, level: float) -> bool:
        return all(self._draw(point, 1)[0] > level for _ in range(CONFIRMING))

    def find(self, inside: Array, outside: Array) -> Array | None:
        """The last point of low ground on the way out, or None if M climbs there without a jump."""
        foot, top = (float(np.median(self._draw(end, CONFIRMING))) for end in (inside, outside))
        level = (foot + top) / 2
        last, first = self._bisect(inside, outside, level)
        jump = self._draw(first, CONFIRMING).min() - self._draw(last, CONFIRMING).max()
        if top <= foot or jump <= SHEER * (top - foot):
            return None
        self.level, self.brink = level, np.vstack([self.brink, last])
        return last

    def retract(self, inside: Array, point: Array) -> Array:
        """The point itself if it is on low ground, and otherwise the edge on the way to it."""
        assert self.level is not None
        return self._bisect(inside, point, self.level)[0] if self.is_above(point, self.level) else point

    def fence(self, inside: Array, edge: Array) -> bool:
        """Add the tangent plane at `edge`, if a line beside it crosses the edge in every direction."""
        tangents = []
        for aside in FAN * scipy.linalg.null_space((edge - inside)[None]).T:
            for side in (aside, -aside):
                far = np.clip(inside + OVERSHOOT * (edge + side - inside), self._low, self._high)
                if (met := self.retract(inside, far)) is not far:
                    tangents.append(met - edge)
                    break
        normals = scipy.linalg.null_space(np.vstack([0 * edge, *tangents])).T
        if len(normals) > 1:
            return False
        normal = normals[0] * np.sign(normals[0] @ (edge - inside))
        self.normals, self.offsets = np.vstack([self.normals, normal]), np.append(self.offsets, normal @ edge)
        return True

    def project(self, points: Array) -> Array:
        """The points, moved to within the fence."""
        for _ in range(PASSES):
            for normal, offset in zip(self.normals, self.offsets, strict=True):
                points = points - np.outer(np.maximum(points @ normal - offset, 0), normal)
                points = np.clip(points, self._low, self._high)
        return points

    def _bisect(self, inside: Array, outside: Array, level: float) -> tuple[Array, Array]:
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            if self._draw(middle, 1)[0] > level:
                outside = middle
            else:
                inside = middle
        return inside, outside


def fence_cost(dimension: int) -> int:
    """The most draws that finding an edge and fencing it can take."""
    return (dimension + 1) * LINE_COST
