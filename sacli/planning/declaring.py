"""A simulator's `certify` section, checked against its box."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.certify.families import FAMILIES
from sacli.config.certify import AMOUNTS, Enters
from sacli.core.declaration import Declaration, Entry
from sacli.errors import Faults, InputError, listed, quoted, suggest_slip
from sacli.expressions.evaluate import value_of
from sacli.expressions.node import Expression
from sacli.expressions.syntax import parse
from sacli.expressions.typed import Scope, check
from sacli.problems.parameters import Parameters

LARGEST = 1e15  # of an amount
EXAMPLE = "{family: binomial, n: 90}"


@dataclass(frozen=True)
class _Amount:
    """Of one element's data, as `Entry.amount`."""

    parameters: Parameters
    formulas: tuple[Expression, ...]  # the family's keys, in order
    element: int

    def figures(self, theta: Array) -> list[float]:
        with np.errstate(all="ignore"):
            found = [np.ravel(value_of(formula, self.parameters.unpack(theta))) for formula in self.formulas]
        return [float(own[min(self.element, len(own) - 1)]) for own in found]

    def __call__(self, theta: Array) -> float:
        first, *sd = self.figures(theta)
        return first / prod(sd) ** 2


def declaration_of(section: dict[str, Enters], parameters: Parameters, solve_for: str | None) -> Declaration:
    """With an entry for each free parameter but the one that is solved for."""
    faults, entries = Faults(), list[Entry]()
    free = (parameters.low < parameters.high) & (np.array(parameters.names) != solve_for)
    for name in (name for name in section if name not in parameters.places):
        faults.add(f"{quoted(name)} is not a parameter in `box`. {suggest_slip(name, parameters.places)}", name)
    uncertain = [name for name, place in parameters.places.items() if free[place].any()]
    for name in uncertain:
        if name not in section:
            faults.add(
                f"{name} is free, so say how it enters the simulator, as in {name}: {EXAMPLE}, or fix it in `box`."
            )
            continue
        with faults.at(name):
            entries += [own for own in _entries(name, section[name], parameters, uncertain) if free[own.place]]
    if free.sum() > limits.DECLARED:
        faults.add(
            f"{free.sum():,} parameters are free, but the limit is {limits.DECLARED}, and more than 4 take very many "
            "simulations. Fix some in `box`."
        )
    elif (pieces := prod(2 * len(entry.breaks) + 1 for entry in entries)) > limits.PIECES:
        faults.add(
            f"the breaks cut the box into {pieces:,} pieces, but the limit is {limits.PIECES:,}. Narrow the box."
        )
    faults.settle()
    return tuple(entries)


def _entries(name: str, enters: Enters, parameters: Parameters, uncertain: list[str]) -> list[Entry]:
    faults, places, family = Faults(), parameters.axes_of([name]), FAMILIES[enters.family]
    low, high = parameters.low[places], parameters.high[places]
    if parameters.integer[places].any():
        faults.add(f"{name} takes whole numbers, but a family's parameter is continuous. Put it in `sweep`.")
    elif not np.isfinite(high - low).all():
        faults.add(f"{name} needs a range with finite ends in `box`.")
    elif not family.allows(low.min(), high.max()):
        given = f"{name} ranges from {low.min():g} to {high.max():g}"
        faults.add(f"{given}, but this family's parameter is {family.meaning}. Narrow it in `box`.")
    for at in (at for at in enters.breaks if not family.allows(at, at)):
        faults.add(f"found {at:g}, but this family's parameter is {family.meaning}.", "breaks")
    formulas = []
    for key in AMOUNTS[enters.family]:
        with faults.at(key):
            formulas.append(_formula(getattr(enters, key), name, parameters, uncertain))
    faults.settle()
    entries = []
    for element, place in enumerate(places):
        amount = _Amount(parameters, tuple(formulas), element)
        for key, *ends in zip(AMOUNTS[enters.family], *map(amount.figures, parameters.finite_ends), strict=True):
            least = 1 if key == "n" else 1 / LARGEST
            if not least <= min(ends) <= max(ends) <= LARGEST:
                odd = min(ends) if min(ends) < least else max(ends)
                faults.add(f"found {odd:g}; give a number from {least:g} to {LARGEST:g}.", key)
        breaks = tuple(sorted({at for at in enters.breaks if low[element] <= at <= high[element]}))
        entries.append(Entry(int(place), enters.family, breaks, amount))
    faults.settle()
    return entries


def _formula(given: Any, name: str, parameters: Parameters, uncertain: list[str]) -> Expression:
    formula = check(parse(_text(given)), Scope(parameters.shapes))
    if used := sorted(formula.names & set(uncertain)):
        raise InputError(f"this cannot depend on {listed(used)}, which is uncertain. Give the most that it can be.")
    if formula.logical or formula.shape not in ((), parameters.shapes[name]):
        raise InputError(f"give one number, or one for each element of {name}.")
    return formula


def _text(given: Any) -> str:
    return f"[{', '.join(map(_text, given))}]" if isinstance(given, list) else str(given)


def assumption(section: dict[str, Enters], parameters: Parameters, declaration: Declaration) -> str:
    """In words, to stand beside the answer."""
    parts, changes, places = [], [], {entry.place for entry in declaration}
    for name, enters in section.items():
        if places.isdisjoint(parameters.axes_of([name]).tolist()):
            continue
        who = f"each element of {name}" if prod(parameters.shapes[name]) > 1 else name
        n, sd, exposure = (_text(own) for own in (enters.n, enters.sd, enters.exposure))
        data = {
            "binomial": f"the chance of at most {n} Bernoulli trials",
            "normal": f"the mean of at most {n} normal observations with sd {sd}",
            "poisson": f"the rate of Poisson counts over an exposure of at most {exposure}",
            "exponential": f"the rate of at most {n} exponential times",
        }
        parts.append(f"{who} enters the simulator only as {data[enters.family]}")
        if enters.breaks:
            changes.append(
                f"{'an element of ' * (who != name)}{name} passes {' or '.join(f'{at:g}' for at in enters.breaks)}"
            )
    event = f"changes only where {', or '.join(changes)}" if changes else "is the same throughout"
    parts += [f"the event's definition {event}"]
    return f"The certified limit assumes that {'; that '.join(parts)}; and that the draws are independent."
