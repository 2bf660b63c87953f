"""Where a search may go, and how its coordinates map to the problem's parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.hints import Hints
from sacli.core.region import Region

CHART_STEP = 1e-5  # of the box, for the slopes of a chart


@dataclass(frozen=True)
class Space:
    """One box for each of R replications, in q search coordinates. Fixed parameters have no coordinate.

    The p parameters are `origin + point @ basis`, or, with no basis, `origin` with the point written
    into the positions `free`. `confine` then enforces constraints that a box cannot express, and so does
    `region`, which is a user's own. A `chart` first turns the coordinates into those that the region is stated in.
    """

    names: tuple[str, ...]
    low: Array  # (R, q), like high, start and width
    high: Array
    start: Array
    width: Array  # the box's width, or the length worth exploring where it has none
    integer: Array  # (q,) booleans
    origin: Array  # (R, p)
    free: Array  # (q,) positions among the parameters
    basis: Array | None = None  # (R, q, p)
    confine: Callable[[Array], Array] | None = None
    hints: Hints = field(default_factory=Hints)
    guesses: Array | None = None  # (R, k, q): other points worth trying
    region: Region | None = None
    chart: Callable[[Array], Array] | None = None

    @classmethod
    def from_box(
        cls, names: tuple[str, ...], low: Array, high: Array, start: Array, integer: Array, rows: int
    ) -> "Space":
        free = np.flatnonzero(low < high)
        ends = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        extent = np.abs(start - ends)
        width = np.where(np.isfinite(high - low), high - low, 4 * np.where(extent > 0, extent, 1.0))
        low_, high_, start_, width_ = (np.tile(a[free], (rows, 1)) for a in (low, high, start, width))
        return cls(names, low_, high_, start_, width_, integer[free], np.tile(start, (rows, 1)), free)

    @classmethod
    def open(cls, start: Array, names: tuple[str, ...] = ()) -> "Space":
        """For one replication whose points are whole parameter vectors, which the caller keeps inside their set."""
        names, everywhere = names or ("",) * len(start), np.full(len(start), np.inf)
        return cls.from_box(names, -everywhere, everywhere, start, np.zeros(len(start), bool), 1)

    @property
    def dimension(self) -> int:
        return self.low.shape[1]

    @property
    def reach(self) -> Array:
        """How far a first stride should go: a third of the box, or a short way from a good start."""
        return self.width / (20 if self.hints.good_start else 3)

    @property
    def window(self) -> tuple[Array, Array]:
        """The finite part of the box to explore first."""
        low = np.maximum(self.low, np.minimum(self.start - self.width / 2, self.high - self.width))
        return low, np.minimum(self.high, low + self.width)

    @property
    def unscaled(self) -> Array:
        """(R, q): True along an open end with no good start, where the width is only a guess."""
        return np.asarray(~np.isfinite(self.high - self.low) & (not self.hints.good_start))

    @property
    def is_open(self) -> bool:
        """Whether the answer may lie far outside the window."""
        return bool(self.unscaled.any())

    @property
    def constrained(self) -> bool:
        """Whether the search moves the parameters that its region holds."""
        region = self.region
        return region is not None and len(region.places) > 0 and bool(np.isin(region.places, self.free).all())

    @property
    def leading_axes(self) -> Array:
        assert self.region is not None
        return np.searchsorted(self.free, self.region.places)

    def as_stated(self) -> "Space":
        """With each constrained parameter's own range, in place of the narrower one that its search was given."""
        if self.region is None or not self.constrained or self.chart is not None:
            return self
        low, high = self.low.copy(), self.high.copy()
        low[:, self.leading_axes], high[:, self.leading_axes] = self.region.ends[:, None, : len(self.region.places)]
        return replace(self, low=low, high=high)

    def take(self, rows: Array) -> "Space":
        per_row = ("low", "high", "start", "width", "origin", "basis", "guesses")
        return replace(self, **{n: a[rows] for n in per_row if (a := getattr(self, n)) is not None})

    def along(self, axes: Array, point: Array) -> "Space":
        """The part of a single replication's box in which only `axes` move, starting at `point`."""
        assert self.basis is None
        origin, start = self.parameters(point[None, None])[:, 0], point[None, axes]
        low, high, width = self.low[:, axes], self.high[:, axes], self.width[:, axes]
        moving = {"integer": self.integer[axes], "free": self.free[axes], "guesses": None}
        return replace(self, low=low, high=high, start=start, width=width, origin=origin, **moving)

    def only_at(self, theta: Array) -> "Space":
        """For one replication, with every parameter fixed."""
        return Space.from_box(self.names, theta, theta, theta, np.zeros(len(theta), bool), 1)

    def without(self, name: str | None, theta: Array | None = None) -> "Space":
        """For one replication, with that parameter fixed, or else the first that is free. All start from `theta`."""
        others = np.delete(np.arange(self.dimension), self.axis_of(name) if name else slice(1))
        return self.take(np.zeros(1, int)).along(others, self.start[0] if theta is None else theta[self.free])

    def project(self, points: Array) -> Array:
        """The nearest points in the box, for points of shape (R, q) or (R, P, q)."""
        if points.ndim == 2:
            return np.minimum(np.maximum(points, self.low), self.high)
        return np.minimum(np.maximum(points, self.low[:, None]), self.high[:, None])

    def snap(self, points: Array) -> Array:
        """(P, q) points of a single replication, moved into the box and onto whole numbers where they must be."""
        return self.project(np.where(self.integer, points.round(), points)[None])[0]

    def inside(self, point: Array) -> Array:
        """The point of a single replication that `point` stands for: in the region, and on whole numbers."""
        point = self.snap(point[None])
        return point[0] if self.region is None else self.snap(self.parameters(point[None])[0][:, self.free])[0]

    def parameters(self, points: Array) -> Array:
        """(R, P, q) points as (R, P, p) parameters."""
        if self.chart is not None:
            points = self.chart(points)
        if self.basis is not None:
            theta = self.origin[:, None] + points @ self.basis
        elif len(self.free) == len(self.names):
            theta = points
        else:
            theta = np.repeat(self.origin[:, None], points.shape[1], 1)
            theta[..., self.free] = points
        if self.region is not None:
            theta = self.region.confine(theta)
        return theta if self.confine is None else self.confine(theta)

    def pull_back(self, gradients: Array, points: Array | None = None) -> Array:
        """(R, n, p) gradients in the parameters as (R, n, q) gradients in the coordinates, at (R, q) points.

        Only a chart needs the points.
        """
        if self.chart is not None:
            assert points is not None
            steps = CHART_STEP * self.width * np.where(self.high - points > points - self.low, 1, -1)
            rises = self.parameters(points[:, None] + steps[:, None] * np.eye(self.dimension))
            return gradients @ (rises - self.parameters(points[:, None])).swapaxes(1, 2) / steps[:, None]
        if self.region is not None:
            gradients = self.region.pull_back(gradients)
        if self.basis is not None:
            return gradients @ self.basis.swapaxes(1, 2)
        return gradients if len(self.free) == len(self.names) else gradients[..., self.free]

    def axis_name(self, axis: int) -> str:
        return self.names[self.free[axis]]

    def axis_of(self, name: str) -> int:
        return [self.names[position] for position in self.free].index(name)
