"""What every kind of problem gives the experiment."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy import ndarray as Array

from sacli.core.abilities import Simulator
from sacli.core.answers import Cell, Outcome, Solver
from sacli.core.space import Space

Dispatch = Callable[[Callable[[Any], Array], Sequence[Any]], list[Array]]
"""Maps a slow, pure function over jobs. The experiment may spread the calls, and remember them."""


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


@dataclass
class Facts:
    """What reading the problem turned up, for the report."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    coefficients: list[dict[str, Cell]] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)


class Problem(ABC):
    """Holds all that it needs in memory, so that it can be sent to a worker with no shared disk."""

    names: tuple[str, ...]
    facts: Facts
    goals: tuple[str, ...] = ("bounds", "lower", "upper", "root")  # the first is the default
    assertions: tuple[str, ...] = ("",)
    user_code: bool = False

    @abstractmethod
    def default_budget(self, goal: str) -> int:
        """Simulations for one search."""

    @abstractmethod
    def pose(self, question: Question) -> tuple[Simulator, Space]:
        """What to search, and where. Raises InputError if the question makes no sense here."""

    def default_evaluation(self, simulations: int) -> int:
        return min(max(simulations, 10_000), 1_000_000)

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        return solver(*self.pose(question), question.goal)
