"""From a table and a formula to a response and a model matrix of full rank."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.data.columns import Column, as_factor, is_missing, note_missing_codes, read_column, read_numbers
from sacli.data.computed import columns_in, compute, load
from sacli.data.formula import Formula, parse_formula
from sacli.data.names import Names, name_coefficients
from sacli.data.notes import Decisive
from sacli.data.numbers import marks_of
from sacli.data.response import (
    are_totals,
    is_exposure,
    is_frequency_table,
    is_proportion,
    read_counts,
    read_proportions,
    read_response,
    unused_frequencies,
)
from sacli.data.table import Source, Table
from sacli.data.terms import Factor, Power
from sacli.errors import Faults, InputError, listed, quoted, under
from sacli.expressions.syntax import COMPARISONS

LARGEST_OFFSET = 60  # exp(60) is 1e26, so a larger one is an exposure without its log


@dataclass
class Design:
    table: Table  # the rows used
    names: list[str]
    matrix: Array
    successes: Array  # or counts; like the trials, they include the weights
    trials: Array
    copies: Array  # the weights
    offset: Array
    spellings: dict[str, list[str]]  # other ways to type a coefficient, or a factor's name for all of its own
    baselines: dict[str, str]  # ways to type a level that has no coefficient, each with the reason
    terms: dict[str, list[str]]  # the effects that take several coefficients
    extras: dict[str, Array]
    notes: list[str]
    warnings: list[str]
    dropped: dict[str, str] = field(default_factory=dict)  # coefficients that cannot be estimated, and why


def read_design(source: Source, text: str, success: str | None, extras: dict[str, str], counts: bool = False) -> Design:
    """`extras` maps config keys, such as trials, to the numeric columns that they name. `counts` is for Poisson."""
    table = load(source, " ".join([text, *extras.values()]))
    faults, reserved, same_trials = Faults(), {}, None
    for config_key, name in extras.items():
        with faults.at(config_key):
            if config_key == "trials" and name not in table.names and marks_of(name):
                same_trials = _trials_in_every_row(name)
            else:
                reserved[config_key] = table.names[table.find(name)]
    with faults.at("formula"):
        formula = parse_formula(text, table, list(reserved.values()))
        used = [
            name
            for f in formula.everything
            for name in columns_in(table, f.tree)
            if f.tree.op == "name" or name in table.names
        ]
        if formula.failures and (counts or "trials" in extras):
            other = "family: poisson takes one count" if counts else "problem.trials gives the totals too"
            raise InputError(f"the left of ~ gives successes and failures, but {other}. Remove one of the two.")
    faults.settle()
    with under("data"):
        table = _complete_rows(table, list(dict.fromkeys([*used, *reserved.values()])))
        numbers = {config_key: read_numbers(table, name) for config_key, name in reserved.items()}
        predictors = {name for factor in formula.factors.values() for name in factor.tree.names}
        for name in sorted(predictors.intersection(table.names)):
            note_missing_codes(table, name)
        trials = numbers.get("trials") if same_trials is None else np.full(len(table.lines), same_trials)
        column = _column(table, formula.response, any_text=not (counts or formula.failures or trials is not None))
        failures = _numbers(table, formula.failures) if formula.failures else None
        columns = {name: _predictor(table, factor) for name, factor in formula.factors.items()}
        offset = sum((_numbers(table, factor) for factor in formula.offsets), np.zeros(len(table.lines)))
        _check_offset(table, offset)
    ungrouped = not counts and trials is None and failures is None
    if ungrouped and success is None and is_proportion(column):
        response = read_proportions(table, column, numbers.get("weights"))
    else:
        response = read_counts(table, column) if counts else read_response(table, column, success, trials, failures)
        if "weights" in numbers:
            response = response.weighted(table, reserved["weights"], numbers["weights"])
    with under("formula"):
        named, matrix = _encode(formula, columns, len(table.lines))
    design = Design(
        table=table,
        names=named.names,
        matrix=matrix,
        successes=response.successes,
        trials=response.trials,
        copies=np.broadcast_to(response.copies, len(matrix)),
        offset=offset,
        spellings=named.spellings,
        baselines=named.baselines,
        terms=named.terms,
        extras=numbers,
        notes=[*table.notes, response.meaning],
        warnings=list(formula.warnings),
    )
    if reserved.keys() == {"trials"} and is_frequency_table(column, reserved["trials"], response.trials, matrix):
        design.warnings.append(
            f"{column.name} is only ever 0 or 1, so this looks like a frequency table. If {reserved['trials']} says "
            f"how often each row occurs, write weights: {reserved['trials']} in place of trials"
        )
    if ungrouped and not extras and (unused := unused_frequencies(table, used, response.successes, matrix)):
        design.warnings.append(
            f"this looks like a frequency table, but each row was counted once. If {unused} says how often each row "
            f"occurs, set problem.weights to {unused}"
        )
    if counts and not formula.offsets and is_exposure(name := reserved.get("weights", "")):
        design.warnings.append(
            f"{name} was read as how often each row occurs. If it is the time or people at risk, remove "
            f"problem.weights and add offset(log({name})) to the formula"
        )
    if formula.failures and failures is not None and are_totals(formula.failures.label, failures, column.values):
        total = formula.failures.label
        design.warnings.append(
            f"{total} was read as the number of failures. If it is the total, write "
            f"cbind({column.name}, {total} - {column.name})"
        )
    for column in columns.values():
        if column.levels is not None and len(column.levels) == 1:
            design.dropped[column.name] = "is constant"
        elif column.levels is not None:
            design.notes.append(f"{column.name} is a factor; its baseline level is {quoted(column.levels[0])}")
    _drop_aliased(design)
    return design


def _trials_in_every_row(typed: str) -> float:
    if not re.fullmatch(r"[1-9][0-9]{0,11}(\.0*)?", typed):
        raise InputError(f"found {quoted(typed)}; give a column's name, or a whole number above 0.")
    return float(typed)


def _check_offset(table: Table, offset: Array) -> None:
    if (wild := np.abs(offset) > LARGEST_OFFSET).any():
        raise InputError(
            f"{table.file}:{table.lines[wild][0]}: an offset of {offset[wild][0]:g} is too large. An offset is on the "
            "log scale: write offset(log(exposure))."
        )


def _complete_rows(table: Table, names: list[str]) -> Table:
    missing = np.array([is_missing(table, name) for name in names])
    gaps = missing.max(0)
    where = listed(f"{name}: {count:,}" for name, count in zip(names, missing.sum(1), strict=True) if count)
    if gaps.all():
        raise InputError(f"every row of {table.file} has a missing value ({where}).")
    if gaps.any():
        table.note(Decisive(f"dropped {gaps.sum():,} of {len(gaps):,} rows with missing values ({where})"))
    return table.take(~gaps)


def _numbers(table: Table, factor: Factor) -> Array:
    values = compute(table, factor.tree)
    if not (fine := np.isfinite(values)).all():
        raise InputError(
            f"{table.file}:{table.lines[~fine][0]}: {factor.label} is not finite in this row "
            f"({(~fine).sum()} such). Change the transform, or leave such rows out with problem.where."
        )
    return values


def _polynomial(factor: Factor, power: Power, x: Array) -> Column:
    """Orthogonal and of unit length, as R's are, unless it is raw."""
    if len(np.unique(x)) <= power.of:
        raise InputError(f"poly({factor.label}, {power.of}) needs more than {power.of} different values. Lower it.")
    if power.raw:
        values = x**power.degree
    else:
        basis, triangle = np.linalg.qr(np.vander((x - x.mean()) / x.std(), power.degree + 1, increasing=True))
        values = basis[:, -1] * np.sign(triangle[-1, -1])
    call = f"poly({factor.label}, {power.of}, raw = TRUE)" if power.raw else f"poly({factor.label}, {power.of})"
    return Column(f"{factor.label}_poly{power.degree}", values, part_of=(call, power.degree))


def _column(table: Table, factor: Factor, any_text: bool = False) -> Column:
    if factor.power:
        return _polynomial(factor, factor.power, _numbers(table, factor))
    if factor.tree.op == "name":
        column = read_column(table, factor.tree.word, factor.categorical, any_text)
    else:
        column = Column(factor.label, _numbers(table, factor))
        column = as_factor(column) if factor.categorical else column
    column = replace(column, call=factor.call)
    if factor.levels:
        _check_levels(column, factor)
    if factor.reference is None:
        return column
    baseline = _baseline(column, factor)
    order = sorted(range(len(column.labels)), key=lambda position: position != baseline)
    values = np.argsort(order)[column.values.astype(int)].astype(float)
    return replace(column, values=values, levels=[column.labels[position] for position in order], words=None)


def _predictor(table: Table, factor: Factor) -> Column:
    """As in R, a condition is a factor of two levels, so I(x > 0):z has a slope for each."""
    column = _column(table, factor)
    is_condition = factor.tree.op in (*COMPARISONS, "and", "or", "not", "in")
    return replace(column, words=("FALSE", "TRUE")) if is_condition and not (column.labels or factor.power) else column


def _listed(column: Column, factor: Factor) -> list[int]:
    """The positions of the listed levels that occur; not all need to."""
    positions = []
    for level in factor.levels:
        with suppress(InputError):
            positions.append(column.position(level))
    return positions


def _check_levels(column: Column, factor: Factor) -> None:
    """R would drop the rows of a level that is not listed."""
    if unlisted := set(column.labels) - {column.labels[position] for position in _listed(column, factor)}:
        raise InputError(
            f"{factor.call} does not list {listed(map(quoted, sorted(unlisted)))}. List every level, or leave those "
            "rows out with problem.where."
        )


def _baseline(column: Column, factor: Factor) -> int:
    """R's relevel takes a bare number as a place among the levels, though its users often mean the level."""
    typed = factor.reference or ""
    if factor.levels and typed == factor.levels[0] and not factor.counts_places:
        return _listed(column, factor)[0]
    if not factor.counts_places or not 1 <= int(typed) <= len(column.labels):
        return column.position(typed)
    placed = column.labels[int(typed) - 1]
    if typed in column.labels and typed != placed:
        raise InputError(
            f"in R, ref={typed} means level number {typed} of {column.name}, which is {quoted(placed)}. "
            f"Say which you mean, in quotes: ref={quoted(placed)} or ref={quoted(typed)}."
        )
    return int(typed) - 1


def _encode(formula: Formula, columns: dict[str, Column], rows: int) -> tuple[Names, Array]:
    import pandas as pd

    sizes = {name: len(column.labels) or 1 for name, column in columns.items()}
    most = sum(prod(sizes.get(str(factor), 1) for factor in term.factors) for term in formula.terms)
    if most > 2 * limits.COEFFICIENTS or most * rows > 2 * limits.DATA_CELLS:
        raise InputError(f"the model is too large: the limit is {limits.COEFFICIENTS} coefficients.")
    if not most:
        raise InputError("the model has no coefficient. Add a predictor, or keep the intercept.")
    frame = pd.DataFrame(
        {
            name: pd.Categorical.from_codes(c.values.astype(int), [f"k{k}" for k in range(sizes[name])])
            if c.labels
            else c.values
            for name, c in columns.items()
        },
        index=range(rows),
    )
    with np.errstate(all="ignore"):
        matrix = formula.terms.get_model_matrix(frame, context={}, na_action="ignore")
    values = np.asarray(matrix, dtype=float)
    if not (np.abs(values) < 1e100).all():
        raise InputError("a product of columns is too large. Rescale them.")
    return name_coefficients(matrix.columns, columns), values


def _drop_aliased(design: Design) -> None:
    """Keep each column that the earlier ones do not already span."""
    matrix = design.matrix[design.trials > 0]
    basis, kept = np.zeros((len(matrix), 0)), []
    for index, (name, column) in enumerate(zip(design.names, matrix.T, strict=True)):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(index)
        elif not np.ptp(column):
            design.dropped[name] = "is constant"
        else:
            units = matrix[:, kept] / np.linalg.norm(matrix[:, kept], axis=0)
            shares = np.linalg.lstsq(units, column / np.linalg.norm(column), rcond=None)[0]
            partners = [design.names[k] for k, share in zip(kept, shares, strict=True) if abs(share) > 1e-7]
            design.dropped[name] = f"is aliased with {listed(partners)}"
    if not kept or len(kept) > limits.COEFFICIENTS:
        with under("formula"):
            raise InputError(
                f"the model has {len(kept)} usable coefficients; it needs from 1 to {limits.COEFFICIENTS}."
            )
    design.names, design.matrix = [design.names[k] for k in kept], design.matrix[:, kept]
    left = {term: [name for name in members if name in design.names] for term, members in design.terms.items()}
    design.terms = {term: members for term, members in left.items() if len(members) > 1 and term not in design.names}
