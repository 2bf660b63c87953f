"""From a table and a formula to a binary response and a model matrix of full rank."""

from dataclasses import dataclass, field
from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.data.columns import Column, as_factor, is_missing, read_column, read_numbers
from sacli.data.computed import columns_in, compute, load
from sacli.data.formula import Factor, Formula, parse_formula
from sacli.data.names import Names, name_coefficients
from sacli.data.notes import Decisive
from sacli.data.response import read_response
from sacli.data.table import Source, Table
from sacli.errors import Faults, InputError, listed, quoted, under


@dataclass
class Design:
    table: Table  # the rows used
    names: list[str]
    matrix: Array
    successes: Array
    trials: Array
    spellings: dict[str, list[str]]  # other ways to type a coefficient, or a factor's name for all of its own
    baselines: dict[str, str]  # ways to type a level that has no coefficient, each with the reason
    extras: dict[str, Array]
    notes: list[str]
    dropped: dict[str, str] = field(default_factory=dict)  # coefficients that cannot be estimated, and why


def read_design(source: Source, text: str, success: str | None, extras: dict[str, str]) -> Design:
    """`extras` maps config keys, such as trials, to the numeric columns that they name."""
    table = load(source, " ".join([text, *extras.values()]))
    faults = Faults()
    reserved = []
    for config_key, name in extras.items():
        with faults.at(config_key):
            reserved.append(table.names[table.find(name)])
    with faults.at("formula"):
        formula = parse_formula(text, table, reserved)
        used = [
            name
            for f in (formula.response, *formula.factors.values())
            for name in columns_in(table, f.tree)
            if f.tree.op == "name" or name in table.names
        ]
    faults.settle()
    with under("data"):
        table = _complete_rows(table, list(dict.fromkeys([*used, *reserved])))
        numbers = {config_key: read_numbers(table, name) for config_key, name in extras.items()}
        response = _column(table, formula.response, any_text="trials" not in extras)
        columns = {name: _column(table, factor) for name, factor in formula.factors.items()}
    successes, trials, meaning = read_response(table, response, success, numbers.get("trials"))
    with under("formula"):
        named, matrix = _encode(formula, columns, len(successes))
    design = Design(
        table,
        named.names,
        matrix,
        successes,
        trials,
        named.spellings,
        named.baselines,
        numbers,
        [*table.notes, meaning],
    )
    for column in columns.values():
        if column.levels is not None and len(column.levels) == 1:
            design.dropped[column.name] = "is constant"
        elif column.levels is not None:
            design.notes.append(f"{column.name} is a factor; its baseline level is {quoted(column.levels[0])}")
    _drop_aliased(design)
    return design


def _complete_rows(table: Table, names: list[str]) -> Table:
    missing = np.array([is_missing(table, name) for name in names])
    gaps = missing.max(0)
    where = listed(f"{name}: {count:,}" for name, count in zip(names, missing.sum(1), strict=True) if count)
    if gaps.all():
        raise InputError(f"every row of {table.file} has a missing value ({where}).")
    if gaps.any():
        table.note(Decisive(f"dropped {gaps.sum():,} of {len(gaps):,} rows with missing values ({where})"))
    return table.take(~gaps)


def _column(table: Table, factor: Factor, any_text: bool = False) -> Column:
    if factor.tree.op == "name":
        column = read_column(table, factor.tree.word, factor.categorical, any_text)
    else:
        values = compute(table, factor.tree)
        if not (fine := np.isfinite(values)).all():
            raise InputError(
                f"{table.file}:{table.lines[~fine][0]}: {factor.label} is not finite in this row "
                f"({(~fine).sum()} such). Change the transform, or leave such rows out with problem.where."
            )
        column = as_factor(Column(factor.label, values)) if factor.categorical else Column(factor.label, values)
    if factor.reference is None:
        return column
    baseline = column.position(factor.reference)
    order = sorted(range(len(column.labels)), key=lambda position: position != baseline)
    values = np.argsort(order)[column.values.astype(int)].astype(float)
    return Column(column.name, values, [column.labels[position] for position in order], aliases=column.aliases)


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
