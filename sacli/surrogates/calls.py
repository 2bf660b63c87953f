"""A call of a costly solver, and what a study needs of whoever makes and stores the calls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from numpy import ndarray as Array

from sacli.problems.solvers.solver import UserSolver


@dataclass(frozen=True, eq=False)
class Call:
    step: str
    round: int
    row: Array
    output: Array | None
    seconds: float
    failure: str = ""
    named: Mapping[str, float] = field(default_factory=dict)  # outputs by name, those that the model has no use for too
    changed: tuple[
        str, ...
    ] = ()  # files that were not as the solver's key has them, so that no run may reuse this call

    @property
    def key(self) -> tuple[float, ...]:
        return tuple(self.row.tolist())


class EarlierCalls(Protocol):
    frozen: bool  # the run has finished, so its studies make no more calls
    disputed: set[str]  # the keys of solvers whose earlier calls contradict each other

    def recall(self, question: str, seed: int, solvers: Mapping[str, UserSolver]) -> tuple[int, list[Call]]:
        """The study's seed, and its calls so far."""


class CallMaker(Protocol):
    def make(self, solver: UserSolver, rows: Sequence[Array], study: str, round_: int, hint: str) -> Iterator[Call]:
        """Calls the solver at each row of inputs, and yields the calls as they end."""

    def show(self, spent: int, cap: int) -> None:
        """Reports progress."""
