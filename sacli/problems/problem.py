"""What every kind of problem gives the experiment."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy import ndarray as Array

from sacli.core.abilities import Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.confidence import USUAL, Confidence
from sacli.core.space import Space
from sacli.errors import listed
from sacli.problems.parameters import Parameters

Dispatch = Callable[[Callable[[Any], Array], Sequence[Any]], list[Array]]
"""Maps a slow, pure function over jobs. The experiment may spread the calls, and remember them."""


Stepping = Literal["chosen", "automatic", "none"]
"""Whether a search takes steps: because the user chose such a method, if `auto` sees a need, or not at all."""


def run_here(function: Callable[[Any], Array], jobs: Sequence[Any]) -> list[Array]:
    return [function(job) for job in jobs]


@dataclass(frozen=True)
class Question:
    """A block of replications of one goal and assertion. `seed` is for simulating data sets."""

    goal: str
    assertion: str
    replications: range
    seed: int
    dispatch: Dispatch = run_here
    alone: bool = True  # False when the goal is one half of `bounds`
    solve_for: str | None = None  # a root then has one equation, however many parameters are free
    of_mean: bool = True  # False when the value is another measure of the quantity
    of_tail_mean: bool = False
    covers_set: bool = True  # False when the method stays at the start, or where a projection keeps it
    confidence: Confidence = USUAL


@dataclass(frozen=True)
class Table:
    """Figures that need no search: for each named row, a number in each column."""

    title: str
    subject: str  # the heading over the rows' names
    rows: Mapping[str, Sequence[float]]
    figures: Mapping[str, int]  # the columns' headings, and the significant figures of each


@dataclass(frozen=True)
class Input:
    """A random input's figures, each with its lowest and highest value across the box."""

    name: str
    spans: Mapping[str, tuple[float, float]]
    estimated: bool  # from draws, for want of a formula


@dataclass(frozen=True)
class Trial:
    """One call of a step's solver."""

    step: str
    inputs: Mapping[str, float]
    output: float | list[float]
    source: str  # the line from which the output was read, if it came from a program
    seconds: float
    names: Sequence[str] = ()  # of the outputs, if they have any
    stderr: str = ""  # a program's last lines there


@dataclass(frozen=True)
class Wording:
    """How the table of a kind's values is headed, and what it shows beside each."""

    title: str = ""  # by default, what the value is of
    subject: str = "goal"
    value: str = "value"  # {side} stands for the goal, where all rows share one
    beside: tuple[tuple[str, str], ...] = (
        ("reliability index", "reliability_index"),
        ("simulations", "simulations"),
        ("calls", "calls"),
        ("failed", "failed_calls"),
        ("ESS", "ess"),
        ("R-hat", "r_hat"),
        ("chance undefined", "undefined"),
    )
    """Headings, each with its column of summary.csv."""
    shows_point: bool = True  # whether users care where the answer lies
    ratio: str = ""  # for a regression: what exp(coefficient) is called
    scope: str = ""  # and whether its intervals hold one at a time or all at once


@dataclass
class Facts:
    """What reading the problem turned up, for the report."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # sentences on how to read the conclusions
    terms: Mapping[str, Sequence[str]] = field(default_factory=dict)  # parameters that are tested together
    quantity: str = ""  # what is drawn, as the user wrote it
    is_event: bool = False  # whether that is known to be 0 or 1


class Problem(ABC):
    """Holds all that it needs in memory, so that it can be sent to a worker with no shared disk."""

    names: tuple[str, ...]
    facts: Facts
    goals: tuple[str, ...] = ("bounds", "lower", "upper", "root")  # the first is the default
    assertions: tuple[str, ...] = ("",)
    sized_by: str | None = None  # the assertion whose search sets the size of blocks, if not the last
    user_code: bool = False
    audited: bool = False  # it draws from seeds that it may not obey, so a run ends with `audit`
    costly: tuple[str, ...] = ()  # the steps whose solvers need a surrogate before anything can be drawn
    on_failure: str | float = "stop"  # what becomes of a draw that fails
    as_written: Mapping[str, str] = {}  # for each assertion that holds a swept number, its text with the name
    projectable: bool = False  # its parameters are those of `box`, so a user's function can project them
    uncertifiable: str | None = "sacli sees only the draws, and not how they depend on the parameters"  # why
    declarable: Parameters | None = None  # those of a simulator, whose user may say how they enter it
    two_sided: bool = False  # its lower and upper bound differ even where no parameter is free
    headroom: int = 1  # the default budget grows by this factor when `auto` seeks a bound to a tolerance
    most_evaluations: int | None = 20_000_000  # the default cap on measuring to a tolerance; None if it has no use
    wording: Wording = Wording()

    @property
    def runs_user_code(self) -> bool:
        """Whether any draw does, so that none is made unasked."""
        return self.user_code

    def overview(self, assertions: Sequence[str]) -> list[str]:
        """What `sacli check` says of the problem."""
        return [f"Parameters: {listed(self.names) or 'none'}."]

    def inputs(self) -> list[Input]:
        """For `sacli check`, where the kind knows its random inputs."""
        return []

    def trials(self) -> list[Trial]:
        """For `sacli check --try`: calls each of the user's solvers once. Raises SimulationError if one fails."""
        return []

    def warnings(self, stepping: Stepping) -> list[str]:
        """What to doubt in every result."""
        return self.facts.warnings

    @abstractmethod
    def default_budget(self, goal: str) -> int:
        """Simulations for one search."""

    @abstractmethod
    def pose(self, question: Question) -> tuple[Simulator, Space]:
        """What to search, and where. Raises InputError if the question makes no sense here."""

    def default_evaluation(self, simulations: int) -> int:
        return min(max(simulations, 10_000), 1_000_000)

    def recognises(self, assertion: str, record: Mapping[str, Any]) -> bool:
        """Whether a stored result row can be this problem's. A later version may read the same file otherwise."""
        return True

    def audit(self, question: Question, evidence: Mapping[str, Mapping[str, Any]], dispatch: Dispatch) -> list[str]:
        """The warnings earned by doing some jobs again. `evidence` holds each as it was stored, by its role."""
        return []

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        return solver(*self.pose(question), question.goal)
