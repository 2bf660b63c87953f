"""A model as its config states it, before any name is looked up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sacli.expressions.node import Shape
from sacli.expressions.typed import Written
from sacli.problems.solvers.section import SolverStep


@dataclass(frozen=True)
class VariableSpec:
    distribution: str
    arguments: Mapping[str, Written]
    size: int | None = None

    @property
    def shape(self) -> Shape:
        return (self.size,) if self.size else ()


@dataclass(frozen=True)
class Description:
    constants: Mapping[str, Written]
    variables: Mapping[str, VariableSpec]
    correlation: Sequence[tuple[str, str, Written]]
    correlation_of: str
    define: Mapping[str, Written | SolverStep]
    quantity: Written
