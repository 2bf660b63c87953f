"""Expressions over a table's columns: `where`, and the transforms in a formula."""

import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.data.columns import is_missing, read_column, read_numbers
from sacli.data.notes import Decisive
from sacli.data.numbers import marks_of
from sacli.data.spellings import code_of
from sacli.data.table import Source, Table, read_table
from sacli.data.totals import without_totals
from sacli.errors import InputError, listed, quoted, under
from sacli.expressions.evaluate import value_of
from sacli.expressions.syntax import Tree, parse
from sacli.expressions.typed import Scope, check

_CONSTANTS = {"pi": np.pi, "inf": np.inf, "true": 1.0, "false": 0.0}
_SUMMARIES: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "sum": np.sum,
    "prod": np.prod,
    "min": np.min,
    "max": np.max,
    "sd": lambda values: np.std(values, ddof=1),
}


def load(source: Source, hint: str) -> Table:
    """The file's rows that pass `where`, less any rows of totals."""
    with under("data"):
        whole = read_table(source, hint)
    for name in source.spellings if isinstance(source.spellings, Mapping) else ():
        with under("spellings", name):
            whole.find(name)
    table, notes = without_totals(whole, hint)
    if source.where is not None:
        try:
            table = _filtered(table, source.where)
        except InputError:
            if table is whole:
                raise
            # The condition may itself name the totals, to drop them or to choose them.
            table, notes = without_totals(_filtered(whole, source.where), hint)
    table.notes.extend(notes)
    return table


def _filtered(table: Table, where: str) -> Table:
    with under("where"):
        passed = compute(table, parse(unicodedata.normalize("NFC", where), table.vocabulary), logical=True)
        kept = np.flatnonzero(passed == 1)
        if not len(kept):
            raise InputError(f"no row of {table.file} satisfies {quoted(where)}.")
    note, unknown = f"`where` kept {len(kept):,} of {len(passed):,} rows", int(np.isnan(passed).sum())
    table.note(Decisive(f"{note}; {unknown:,} could not be judged for missing values") if unknown else note)
    return table.take(kept)


def columns_in(table: Table, tree: Tree) -> list[str]:
    return sorted(name for name in tree.names if name in table.names or name.lower() not in _CONSTANTS)


def compute(table: Table, tree: Tree, logical: bool = False) -> Array:
    """One number for each row; NaN where a value is missing."""
    values: dict[str, Array] = {}
    expression = check(_numeric(table, tree, values), Scope(dict.fromkeys(values, ())))
    if expression.shape or (logical and not expression.logical):
        raise InputError('give a condition on the columns, such as age > 18 and sex == "female".')
    with np.errstate(all="ignore"):
        return np.broadcast_to(value_of(expression, values), len(table.lines))


def _numeric(table: Table, tree: Tree, values: dict[str, Array]) -> Tree:
    """The tree with its columns read into `values`, and its tests on text turned into columns."""
    if tree.op == "in":
        if tree.args[1].op != "list":
            raise InputError('`in` takes a list in square brackets, such as ["a", "b"].')
        tests = tuple(Tree("==", (tree.args[0], item)) for item in tree.args[1].args)
        return _numeric(table, Tree("or", (*tests, tests[0])), values)
    if tree.op in ("==", "!="):
        for column, level in (tree.args, tree.args[::-1]):
            if column.op == "name" and column.word in table.names and level.op == "number":
                _note_equal_codes(table, column.word, level.number)
            bare = level.op == "name" and level.word not in table.names
            if column.op == "name" and (level.op == "text" or (bare and column.word in table.names)):
                slot = f"\0{len(values)}"
                values[slot] = _equals(table, column.word, level.word)
                return Tree(tree.op, (Tree("name", word=slot), Tree("number", number=1.0)))
    if tree.op == "name":
        if not columns_in(table, tree):
            return Tree("number", number=_CONSTANTS[tree.word.lower()])
        values[tree.word] = read_numbers(table, tree.word)
        return tree
    if tree.op == "call" and tree.word in _SUMMARIES and len(tree.args) == 1:
        known = (inner := compute(table, tree.args[0]))[np.isfinite(inner)]
        return Tree("number", number=float(_SUMMARIES[tree.word](known)) if len(known) > 1 else np.nan)
    return Tree(tree.op, tuple(_numeric(table, arg, values) for arg in tree.args), tree.number, tree.word)


def _equals(table: Table, name: str, level: str) -> Array:
    column = read_column(table, name, as_levels=True)
    return np.where(is_missing(table, name), np.nan, column.values == column.position(level))


def _note_equal_codes(table: Table, name: str, number: float) -> None:
    """As numbers, 1.1 and 1.10 are equal, though C() keeps them apart."""
    cells = set(table.cells[read_numbers(table, name) == number, table.find(name)])
    if all(map(marks_of, cells)) and len(set(map(code_of, cells))) > 1:
        reading = f"in {name}, {listed(map(quoted, sorted(cells)))} were compared as the same number"
        table.note(Decisive(f"{reading}. To choose one spelling, put it in quotes"))


def column_values(source: Source, name: str) -> tuple[Array, Table]:
    """A column's numbers, less the missing ones, which the table's notes count."""
    table = load(source, name)
    with under("column"):
        values = read_numbers(table, name)
        missing = np.isnan(values)
        if missing.all():
            raise InputError(f"the column {name} of {table.file} holds no numbers.")
    if missing.any():
        table.note(Decisive(f"{table.file}: dropped {missing.sum():,} of {len(values):,} rows with no {name}"))
    return values[~missing], table
