"""What a search returns, before and after it is measured."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Simulator
from sacli.core.cuts import Cut
from sacli.core.space import Space

NO_ROOT = ("not bracketed", "missed")  # the stops of a search that found none
Cell = float | int | str | None


@dataclass(frozen=True)
class Path:
    """A thinned history: the iterate, and the answer had the search ended there."""

    iterations: Array
    simulations: Array
    iterates: Array
    averages: Array


@dataclass(frozen=True)
class Certificate:
    """A one-sided confidence limit on the bound over the whole set. Gaps and gains are in the measure's units."""

    limit: float | None
    basis: str  # the argument that it rests on or, with no limit, why there is none
    closed: bool = False  # whether it is as tight as its draws allow
    conclusive: bool = False  # whether it is so near the answer that the search's own doubts no longer matter
    gap: float = np.inf  # the most by which the bound beats the answer, at the same confidence
    gain: float = 0.0  # of the answer over the search's own point
    margin: float = 0.0  # the part of the limit that is sampling error

    @classmethod
    def none(cls, reason: str) -> "Certificate":
        return cls(None, reason)


@dataclass(frozen=True)
class Forecast:
    """What a search's model expects of M at its answer."""

    mean: float
    margin: float  # a true mean that is worse by this much refutes the model


@dataclass
class Answer:
    """One replication's answer, in search coordinates."""

    point: Array
    stop: str = "budget"
    warnings: list[str] = field(default_factory=list)
    note: str = ""
    covariance: Array | None = None
    miss_error: Array | None = None  # for a root, the standard error of M there, as the search saw it
    interval: tuple[Array, Array] | None = None  # by default, from the covariance
    search_error: float | None = None  # how much better than M(point) the true bound may be
    typical: float | None = None  # M's median over the box, as a scale for the search error
    forecast: Forecast | None = None  # for fresh draws to check
    weighted: bool = False  # whether the search saw its events by importance sampling, however rare they are
    columns: dict[str, Cell] = field(default_factory=dict)
    per_parameter: dict[str, Array] = field(default_factory=dict)  # more covariances, by column prefix
    neighbour: Array | None = None  # a second point to measure
    path: Path | None = None
    exhibits: dict[str, Array] = field(default_factory=dict)  # material for plots
    cut: Cut | None = None  # if the search was on what lies past one, which its errors are then about
    certificate: Certificate | None = None
    t: int = 1
    share: float = 1.0  # of a large budget for fresh draws, the part worth spending on this answer
    others: list["Answer"] = field(default_factory=list)  # the same search, averaged in other ways


@dataclass
class Outcome:
    """One result row. `variant` counts the averages that shared its search."""

    row: int
    theta: Array
    variant: int = 0
    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    simulations: int = 0
    evaluations: int = 0
    is_chance: bool = False  # whether every draw was 0 or 1
    stop: str = ""
    warnings: list[str] = field(default_factory=list)
    note: str = ""
    columns: dict[str, Cell] = field(default_factory=dict)
    path: Path | None = None
    exhibits: dict[str, Array] = field(default_factory=dict)  # material for plots


class Solver(Protocol):
    """Runs the configured method on a simulator, and measures what it finds."""

    @property
    def variants(self) -> int: ...

    def __call__(self, simulator: Simulator, space: Space, goal: str, share: float = 1.0) -> list[Outcome]:
        """`share` is the part of the budget that this search may use."""
