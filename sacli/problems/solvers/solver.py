"""What a function and a program have in common: named inputs, one call at a time, and an identity."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.core.oracle import show
from sacli.errors import Fault, InputError, listed
from sacli.expressions.node import Shape
from sacli.problems.solvers.section import SolverStep

LARGEST_WHOLE = 2.0**53
TIMED_OUT = "timed out"
MOST_SHOWN = 30  # inputs, in a message


@dataclass(frozen=True)
class Inputs:
    """What a solver is given. A row holds the elements of those that vary, in order."""

    shapes: Mapping[str, Shape]
    constants: Mapping[str, Array]
    whole: frozenset[str]  # those that vary among whole numbers

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for name, shape in self.shapes.items() for label in labels_of(name, shape))

    @cached_property
    def fixed(self) -> dict[str, Any]:
        """The constants as Python's numbers, so that a count can be used as one."""
        return {name: value if value.ndim else plain(float(value)) for name, value in self.constants.items()}

    def columns(self, rows: Array) -> dict[str, Array]:
        """Copies, which a function may change."""
        found, first = {}, 0
        for name, shape in self.shapes.items():
            column = rows[:, first : first + prod(shape)].reshape(len(rows), *shape)
            whole = name in self.whole and not (column % 1).any()
            found[name], first = column.astype(int if whole else float), first + prod(shape)
        return found

    def show(self, row: Array) -> str:
        return show(self.labels, row, MOST_SHOWN)


def labels_of(name: str, shape: Shape) -> list[str]:
    return [name + "".join(f"[{at}]" for at in index) for index in np.ndindex(*shape)]


def stem(name: str) -> str:
    """The step, of a named output such as fe.sag."""
    return name.partition(".")[0]


def plain(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < LARGEST_WHOLE else number


@dataclass(frozen=True)
class Reply:
    """The end of one call. `output` is a number or a vector, or None if the call failed."""

    output: Array | None
    seconds: float
    failure: str = ""  # one line
    details: str = ""  # the lines that follow it
    source: str = ""  # the text from which the output was read
    stderr: str = ""  # its last lines
    misread: bool = False  # the solver did its work, and only reading its result failed
    named: Mapping[str, float] = field(default_factory=dict)  # all of a dict's numbers, of which `output` may be a part
    changed: tuple[str, ...] = ()  # files that it may have read, and that are no longer as they were


class UserSolver(ABC):
    """Loaded from a step's keys. `inputs` is set once the model knows the names that it `takes`."""

    inputs: Inputs
    checksums: dict[str, str]
    takes: list[str]
    title: str  # the function or the program, for messages
    outputs: tuple[str, ...] = ()  # the names of the output's elements, if they have any
    unused: frozenset[str] = frozenset()  # the labels of those that the model has no use for

    def __init__(self, name: str, step: SolverStep, folder: Path) -> None:
        self.name, self.timeout, self.lenient = name, step.timeout, step.on_failure == "bound"
        self.folder = (folder / Path(step.folder or "").expanduser()).resolve()
        if not self.folder.is_dir():
            raise InputError(
                Fault(f"there is no folder {self.folder}. Paths start at the config's folder.", ("folder",))
            )
        self._extra_files = [self.file(path, "files") for path in step.files]

    @abstractmethod
    def call(self, row: Array, workplace: Path | None = None) -> Reply:
        """A working folder is made inside `workplace`, or else among the temporary files."""

    @abstractmethod
    def _recipe(self) -> list[Any]:
        """All that decides the output, beside the files and the inputs."""

    @abstractmethod
    def _former_recipe(self) -> list[Any] | None:
        """The recipe and the files' checksums as release 0.2.0 had them. None for a step that it could not run."""

    @property
    def key(self) -> str:
        """Calls can be reused for as long as this stays the same."""
        return self._digest([self._recipe(), sorted(self.checksums.items())])

    @property
    def former_key(self) -> str:
        """That under which release 0.2.0 logged its calls, if it could."""
        return self._digest(recipe) if (recipe := self._former_recipe()) else self.key

    def _digest(self, recipe: list[Any]) -> str:
        constants = {name: value.tolist() for name, value in self.inputs.constants.items()}
        return hashlib.sha256(json.dumps([*recipe, sorted(self.inputs.labels), constants]).encode()).hexdigest()[:16]

    @property
    def rests_on(self) -> list[str]:
        """The files and programs in which a change is noticed."""
        return list(self.checksums)

    def labels(self, step: str, shape: Shape) -> list[str]:
        """Of the output's elements."""
        return [f"{step}.{name}" for name in self.outputs] or labels_of(step, shape)

    def _require_unchanged(self, changed: Collection[Path]) -> None:
        if changed:
            raise SimulationError(
                f"{listed(sorted(changed))} changed during the run, so the step {self.name} is no longer the solver "
                "that made the earlier calls. Run again: those are reused only if the change is undone."
            )

    def explain(self, row: Array, reply: Reply) -> str:
        return f"the step {self.name} failed at {self.inputs.show(row)}: {reply.failure}{reply.details}"

    def file(self, path: str, key: str) -> Path:
        found = self.folder / Path(path).expanduser()
        if not found.is_file():
            raise InputError(Fault(f"there is no file {found}. Paths start at the config's folder.", (key,)))
        return found

    def too_slow(self) -> str:
        return f"{self.title} {TIMED_OUT}: it took more than the {self.timeout:g} s of `timeout`."
