"""Intervals written where they apply, as in `mean: 1 to 2`. Each becomes a parameter of the box."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sacli.errors import Faults, InputError, Key, quoted
from sacli.expressions.node import Expression
from sacli.expressions.syntax import interval_ends
from sacli.expressions.typed import Faulty, Scope, Written, compile_text, describe
from sacli.problems.model.description import Description
from sacli.problems.model.spellings import is_whole
from sacli.problems.parameters import Range
from sacli.problems.solvers.section import SolverStep

LARGEST_END = 1e150  # as in `box`
FAULTY = "a faulty interval"  # stands in for one, so that the model's other faults can still be found
FIXED_TEXT = ("data", "column", "log_density")


@dataclass
class Lifted:
    """A description whose intervals have been replaced by the names of their parameters."""

    description: Description
    box: dict[str, Range]
    constants: dict[str, Expression]
    faults: Faults
    faulty: list[str]  # the names that those faults leave with no value
    warnings: list[str]


def lift(description: Description, box: Mapping[str, Range]) -> Lifted:
    """The box gains its parameters in the order constants, steps, variables, correlations."""
    lifter = _Lifter(box, description)
    for name, text in description.constants.items():
        lifter.add_constant(name, text)
    steps = {}
    for name, step in description.define.items():
        lifted = step if isinstance(step, SolverStep) else lifter.lift(step, name, ("define", name))
        if name in box or name not in lifter.box:  # otherwise the step has become a parameter
            steps[name] = lifted
    variables = {}
    for name, spec in description.variables.items():
        arguments = {
            key: lifter.lift(text, f"{name}.{key}", ("variables", name, key), is_whole(spec.distribution, key))
            for key, text in spec.arguments.items()
            if key not in FIXED_TEXT
        }
        variables[name] = replace(spec, arguments={**spec.arguments, **arguments})
    correlation = [
        (first, second, lifter.lift(figure, f"correlation.{first}.{second}", ("correlation", row)))
        for row, (first, second, figure) in enumerate(description.correlation)
    ]
    faulty = [FAULTY, *(name for name in description.constants if name not in lifter.constants)]
    description = replace(description, define=steps, variables=variables, correlation=correlation)
    return Lifted(description, lifter.box, lifter.constants, lifter.faults, faulty, lifter.warnings)


class _Lifter:
    def __init__(self, box: Mapping[str, Range], description: Description) -> None:
        self.box, self.faults = dict(box), Faults()
        self.constants: dict[str, Expression] = {}
        self.warnings: list[str] = []
        self._barred: dict[str, str | None] = {
            FAULTY: None,
            **dict.fromkeys(description.constants, "is not defined yet: a constant can use only those above it."),
            **dict.fromkeys(box, "is a parameter, and only numbers and constants can stand here."),
            **dict.fromkeys(description.variables, "is a variable, and only numbers and constants can stand here."),
            **dict.fromkeys(description.define, "is a step, and only numbers and constants can stand here."),
        }

    def add_constant(self, name: str, text: Written) -> None:
        before = set(self.box)
        with self.faults.at("constants", name), Faulty.ignored():
            lifted = self.lift(text, name, ("constants", name))
            added = dict.fromkeys(self.box.keys() - before, ())
            self.constants[name] = compile_text(lifted, Scope(added, self.constants, barred=self._barred))
        self._barred[name] = None

    def lift(self, text: Written, name: str, key: Key, whole: bool = False) -> Written:
        if isinstance(text, list):
            return [self.lift(item, f"{name}[{at}]", (*key, at), whole) for at, item in enumerate(text)]
        if (ends := interval_ends(text)) is None:
            return text
        with self.faults.at(*key), Faulty.ignored():
            if name in self.box or "`" in name:
                raise InputError(f"this interval cannot take the name {quoted(name)}. Rename it, or move it to `box`.")
            self.box[name] = found = self._range(*ends, whole)
            low, high = np.ceil(found.low), np.floor(found.high)
            if whole and (low, high) != (found.low, found.high):
                self.warnings.append(f"{name} takes only whole numbers, so its interval is cut to {low:g} to {high:g}")
            return f"`{name}`"
        return f"`{FAULTY}`"

    def _range(self, first: str, second: str, whole: bool) -> Range:
        low, high = self._end(first), self._end(second)
        if low > high:
            raise InputError(f"the lower end ({low:g}) is above the upper end ({high:g}). Swap them.")
        if low == np.inf or high == -np.inf or any(LARGEST_END < abs(end) < np.inf for end in (low, high)):
            raise InputError("the ends must be below 1e150 in size, or -inf and inf for none.")
        if whole and np.ceil(low) > np.floor(high):
            raise InputError(f"no whole number lies between {low:g} and {high:g}.")
        return Range(low, high, integer=whole)

    def _end(self, text: str) -> float:
        end = compile_text(text, Scope({}, self.constants, barred=self._barred))
        if end.names or end.shape:
            what = "uncertain itself" if end.names else describe(end.shape)
            raise InputError(f"{quoted(text)} is {what}, but each end of an interval is one fixed number.")
        return float(end.detail)
