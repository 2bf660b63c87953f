"""Named parameters, scalar or vector, laid out as one flat array."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.core.region import Region
from sacli.core.space import Space
from sacli.errors import Faults, InputError, quoted, suggest_slip
from sacli.expressions.node import Expression
from sacli.expressions.typed import Scope
from sacli.problems.constraints.reading import Feasibility, clauses_of
from sacli.problems.constraints.system import Frame

Numbers = float | Sequence[float]

CORNER_AXES = 8  # with more, only as many corners as these have are tried
MOST_FACES, INNER_POINTS = 50, 32


@dataclass(frozen=True)
class Range:
    low: Numbers = -np.inf
    high: Numbers = np.inf
    size: int | None = None
    integer: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) if self.size else np.shape(self.low) or np.shape(self.high)


class Parameters:
    def __init__(
        self,
        box: Mapping[str, Range],
        start: Mapping[str, Numbers],
        constraints: Sequence[str] = (),
        constants: Mapping[str, Expression] | None = None,
        limited: bool = True,
    ) -> None:
        self.shapes = {name: bounds.shape for name, bounds in box.items()}
        sizes = [shape[0] if shape else 1 for shape in self.shapes.values()]
        if limited and sum(sizes) > limits.PARAMETERS:
            faults = Faults()
            faults.add(f"there are {sum(sizes):,} parameters; the limit is {limits.PARAMETERS:,}.", "box")
            faults.settle()
        ends = np.cumsum([0, *sizes]).tolist()
        self.places: dict[str, int | slice] = {
            name: slice(first, last) if shape else first
            for (name, shape), first, last in zip(self.shapes.items(), ends, ends[1:], strict=False)
        }
        self.low, self.high = np.zeros((2, ends[-1]))
        self.integer = np.zeros(ends[-1], bool)
        for name, bounds in box.items():
            place = self.places[name]
            self.low[place], self.high[place], self.integer[place] = bounds.low, bounds.high, bounds.integer
        self.low = np.where(self.integer, np.ceil(self.low), self.low)
        self.high = np.where(self.integer, np.floor(self.high), self.high)
        self.start = self._start(start)
        self.region: Region | None = None
        self.constrained: set[str] = set()
        self._searched = np.array([self.low, self.high])  # the box around the region, with followers fixed
        if constraints:
            self._constrain(constraints, Scope(self.shapes, constants or {}), start)

    def _constrain(self, texts: Sequence[str], scope: Scope, start: Mapping[str, Numbers]) -> None:
        from sacli.problems.constraints.build import region_of

        faults, clauses = Faults(), []
        for number, text in enumerate(texts):
            with faults.at("constraints", number):
                clauses += clauses_of(number, text, scope)
        faults.settle()
        self.constrained = {name for clause in clauses for name in clause.slack.names}
        axes = self.axes_of(self.constrained)
        axes = axes[self.low[axes] < self.high[axes]]
        plain = Space.from_box((), self.low[axes], self.high[axes], self.start[axes], self.integer[axes], 1)
        window = plain.window[0][0], plain.window[1][0]
        frame = Frame(axes, self.low[axes], self.high[axes], self.integer[axes], window, self.start, self.unpack)
        region, ends = region_of(texts, clauses, frame)
        region = replace(region, may_hold=Feasibility(clauses, self.shapes, self.unpack))
        given = np.array([at for name, value in start.items() for at in locate(name, value, self.names)], int)
        wanted = self.start.copy()
        wanted[region.places] = np.where(np.isin(region.places, given), wanted[region.places], region.centre)
        self.region, self.start = region, region.confine(wanted)
        if np.isin(region.places, given).all() and not np.allclose(self.start[given], wanted[given], 1e-6, 1e-9):
            faults.add("this point breaks the constraints. Move it inside them, or leave `start` out.", "start")
            faults.settle()
        self._searched[:, region.places] = ends
        self._searched[:, region.followers.places] = self.start[region.followers.places]

    def confine(self, theta: Array) -> Array:
        return theta if self.region is None else self.region.confine(theta)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(
            label
            for name, shape in self.shapes.items()
            for label in ([f"{name}[{i}]" for i in range(shape[0])] if shape else [name])
        )

    @property
    def free(self) -> set[str]:
        return {name for name, place in self.places.items() if np.any(self.low[place] < self.high[place])}

    @property
    def finite_ends(self) -> tuple[Array, Array]:
        """The start stands in for an open end."""
        low, high = (np.where(np.isfinite(end), end, self.start) for end in (self.low, self.high))
        return low, high

    def within(self, name: str, share: Array) -> Array:
        """The value that lies this share of the way along a parameter's range."""
        place = self.places[name]
        value = np.clip((1 - share) * self.low[place] + share * self.high[place], self.low[place], self.high[place])
        return np.where(self.integer[place], np.round(value), value)

    def axes_of(self, names: Collection[str]) -> Array:
        every = np.arange(len(self.low))
        return np.array([a for name, at in self.places.items() if name in names for a in np.ravel(every[at])], int)

    def spanning(self, names: Collection[str]) -> Array:
        """Points that vary the named parameters: the start, the corners, the faces' middles and some inside."""
        low, high = self.finite_ends
        axes = np.array([axis for axis in self.axes_of(names) if low[axis] < high[axis]], int)
        count, rng = len(axes), np.random.default_rng(0)
        if not count:
            return self.start[None]
        if count <= CORNER_AXES:
            corners = (np.arange(2**count)[:, None] >> np.arange(count)) % 2
        else:
            corners = np.vstack([np.zeros(count), np.ones(count), rng.integers(2, size=(2**CORNER_AXES, count))])
        low, high, start, alone = low[axes], high[axes], self.start[axes], np.eye(count, dtype=bool)[:MOST_FACES]
        inside = low + (high - low) * rng.random((INNER_POINTS, count))
        own = np.vstack(
            [start, np.where(corners, high, low), np.where(alone, low, start), np.where(alone, high, start), inside]
        )
        points = np.tile(self.start, (len(own), 1))
        points[:, axes] = own
        return self.confine(np.where(self.integer, points.round(), points))

    def unpack(self, theta: Array) -> dict[str, Array]:
        return {name: theta[..., place] for name, place in self.places.items()}

    def pack(self, parts: Mapping[str, Array], batch: tuple[int, ...]) -> Array:
        """The reverse of `unpack`; a missing name is 0."""
        flat = np.zeros((*batch, len(self.low)))
        for name, part in parts.items():
            if name in self.places:
                flat[..., self.places[name]] = part
        return flat

    def space(self, rows: int) -> Space:
        low, high = self._searched
        return replace(Space.from_box(self.names, low, high, self.start, self.integer, rows), region=self.region)

    def _start(self, given: Mapping[str, Numbers]) -> Array:
        low, high = (np.where(np.isfinite(end), end, 0.0) for end in (self.low, self.high))
        above, below = low + np.maximum(np.abs(low), 1), high - np.maximum(np.abs(high), 1)
        finite_low, finite_high = np.isfinite(self.low), np.isfinite(self.high)
        start = np.select([finite_low & finite_high, finite_low, finite_high], [low / 2 + high / 2, above, below])
        faults = Faults()
        for name, value in given.items():
            with faults.at("start", name):
                place = locate(name, value, self.names)
                start[place] = value
                if np.any((start[place] < self.low[place]) | (start[place] > self.high[place])):
                    ends = f"[{self.low[place].min():g}, {self.high[place].max():g}]"
                    raise InputError(f"{value} is outside the box {ends}. Move it inside, or widen the box.")
        faults.settle()
        return np.where(self.integer, np.round(start), start)


def locate(name: str, value: Numbers, names: Sequence[str]) -> Array:
    """The positions that `name` stands for: one parameter, or all the elements of a vector."""
    places = [i for i, label in enumerate(names) if label == name]
    places = places or [i for i, label in enumerate(names) if label.startswith(f"{name}[")]
    if not places:
        raise InputError(f"{quoted(name)} is not a parameter in `box`. {suggest_slip(name, names)}")
    if np.ndim(value) and np.size(value) != len(places):
        raise InputError(f"found {np.size(value)} numbers, but {name} has {len(places)}.")
    return np.array(places)


def require_square(free: int, components: int) -> None:
    """A root needs one equation for each parameter that may move."""
    if free != components:
        faults = Faults()
        faults.add(
            f"a root needs one equation for each free parameter, but the quantity has {components} and the "
            f"box frees {free}. Fix a parameter by giving it equal ends, list more equations, or name "
            "one in `solve_for` to solve against the worst case of the others.",
            "goal",
        )
        faults.settle()
