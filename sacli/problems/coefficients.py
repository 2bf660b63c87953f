"""What the regression problems share: coefficients by name, and facts about the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from sacli.data.design import Design
from sacli.data.spellings import grouped
from sacli.errors import Faults, InputError, quoted, suggest
from sacli.expressions.syntax import Vocabulary
from sacli.problems.parameters import Numbers, Range
from sacli.problems.problem import Facts


class _Unambiguous(Vocabulary):
    """Any letter case will do, unless case alone tells two coefficients apart, as with g_Bb and g_bb."""

    def __init__(self, meanings: Mapping[str, object]) -> None:
        super().__init__({spelling: spelling for spelling in meanings})
        alike = grouped(meanings, str.casefold)
        self._cased = {group[0].casefold() for group in alike if any(meanings[s] != meanings[group[0]] for s in group)}

    def match(self, text: str, at: int) -> tuple[str, int] | None:
        found = super().match(text, at)
        return (text[at : found[1]], found[1]) if found and found[0].casefold() in self._cased else found


@dataclass(frozen=True)
class Coefficients:
    """The names that an assertion may use. One spelling may stand for all of a factor's coefficients."""

    names: Sequence[str]
    spellings: Mapping[str, list[str]]
    dropped: Mapping[str, str]
    baselines: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        own = {name: [name] for name in [*self.names, *self.dropped]}
        return _Unambiguous({**self.baselines, **own, **self.spellings})

    def positions(self, typed: str) -> list[int]:
        spelling = self.vocabulary.resolve(typed)
        meant = self.spellings.get(spelling, [spelling])
        if found := [self.names.index(name) for name in meant if name in self.names]:
            return found
        if meant[0] in self.dropped:
            raise InputError(f"{meant[0]} {self.dropped[meant[0]]}, so it has no coefficient.")
        if spelling in self.baselines:
            raise InputError(self.baselines[spelling])
        raise InputError(f"{quoted(typed)} is not a coefficient. {suggest(typed, self.names)}")

    def position(self, typed: str) -> int:
        found = self.positions(typed)
        if len(found) > 1:
            raise InputError(f"{typed} has several coefficients. {suggest('', [self.names[i] for i in found])}")
        return found[0]


def bounds_by_name(
    coefficients: Coefficients, box: Mapping[str, Range], start: Mapping[str, Numbers]
) -> tuple[Array, Array, Array]:
    """Lower ends, upper ends and starts (NaN if not given), where a config may name only some coefficients."""
    low, high, first = np.array([[-np.inf], [np.inf], [np.nan]]).repeat(len(coefficients.names), 1)
    faults = Faults()
    for name, ends in box.items():
        with faults.at("box", name):
            if ends.shape or ends.integer:
                raise InputError("a coefficient is one real number: give it [low, high].")
            places = coefficients.positions(name)
            low[places], high[places] = ends.low, ends.high
    for name, value in start.items():
        with faults.at("start", name):
            place = coefficients.position(name)
            if np.ndim(value) or not low[place] <= value <= high[place]:
                raise InputError(f"give one number within the box [{low[place]:g}, {high[place]:g}].")
            first[place] = value
    faults.settle()
    return low, high, first


def design_facts(design: Design) -> Facts:
    warnings = [f"{name} {why}, so it was left out of the model" for name, why in design.dropped.items()]
    checksums = {design.table.file: design.table.checksum}
    return Facts(list(design.notes), [*design.warnings, *warnings], checksums=checksums, terms=design.terms)
