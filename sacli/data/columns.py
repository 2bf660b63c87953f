"""What a column's text means: numbers, yes or no, or levels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.data.table import Table
from sacli.errors import InputError, quoted

MISSING = {"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"}
TRUTH = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_STYLES = {
    ".": re.compile(rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[, '’][0-9]{{3}})+)(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[. '’][0-9]{{3}})+)(?:,[0-9]*)?|,[0-9]+){_EXPONENT}"),
}


@dataclass(frozen=True)
class Column:
    """`values` are numbers, or positions in `levels`; NaN where missing. Yes and no are the numbers 1 and 0."""

    name: str
    values: Array
    levels: list[str] | None = None
    words: tuple[str, str] | None = None  # for a yes-or-no column: how it spells 0 and 1

    @property
    def labels(self) -> list[str]:
        """The word for each value, in order; none for a column of numbers."""
        return self.levels or list(self.words or ())


def key(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).replace("−", "-").casefold().split())


def is_missing(table: Table, typed: str) -> Array:
    cells = table.cells[:, table.find(typed)]
    absent = {cell for cell in set(cells) if key(cell) in MISSING}
    return np.array([cell in absent for cell in cells], bool)


def read_column(table: Table, typed: str, as_levels: bool = False) -> Column:
    index = table.find(typed)
    name, cells = table.names[index], table.cells[:, index]
    counts = Counter(cells)
    keys = {cell: key(cell) for cell in counts if key(cell) not in MISSING}
    numeric = {cell for cell, text in keys.items() if _styles(text)}

    def mapped(meanings: dict[str, float]) -> Array:
        return np.array([meanings.get(cell, np.nan) for cell in cells], float)

    def line_of(wrong: set[str]) -> tuple[int, str]:
        return next((int(line), cell) for line, cell in zip(table.lines, cells, strict=True) if cell in wrong)

    truth = {cell: TRUTH.get(text, {"1": 1.0, "0": 0.0}.get(text)) for cell, text in keys.items()}
    if len(numeric) < len(keys) and None not in truth.values():
        spelled = {truth[cell]: cell for cell in sorted(keys, key=counts.__getitem__)}
        words = spelled.get(0.0, "no"), spelled.get(1.0, "yes")
        return Column(name, mapped({cell: float(value or 0) for cell, value in truth.items()}), words=words)
    if len(numeric) == len(keys):
        mark = _decimal_mark(table, name, keys, line_of)
        strip = str.maketrans({",": None, ".": None, " ": None, "'": None, "’": None, mark: "."})
        values = mapped({cell: float(text.translate(strip)) for cell, text in keys.items()})
        if np.isinf(values).any():
            raise InputError(f"{table.file}:{table.lines[np.isinf(values)][0]}: a number in {name} is too large.")
        return as_factor(Column(name, values)) if as_levels else Column(name, values)
    spellings = {keys[cell]: cell for cell in sorted(keys, key=counts.__getitem__)}
    measured = {cell for cell, text in keys.items() if re.fullmatch(r"[$€£(]?\s?-?[0-9][0-9., ]*\s?[%$€£)]?", text)}
    if not as_levels and 2 * sum(counts[cell] for cell in numeric | measured) >= sum(counts[cell] for cell in keys):
        line, cell = line_of(keys.keys() - numeric)
        raise InputError(
            f"{table.file}:{line}: {quoted(cell)} in the column {name} is not a number. Correct it, write NA if "
            f"it is missing, or use C({name}) if the column holds categories."
        )
    if not as_levels and len(spellings) > min(limits.FACTOR_LEVELS, max(8, len(cells) // 2)):
        line, cell = line_of(set(keys))
        raise InputError(
            f"{table.file}:{line}: the column {name} holds text, such as {quoted(cell)}, with {len(spellings)} "
            f"different values. Make them plain numbers, or use C({name}) if they really are categories."
        )
    order = {text: float(position) for position, text in enumerate(sorted(spellings))}
    return Column(name, mapped({cell: order[text] for cell, text in keys.items()}), [spellings[t] for t in order])


def as_factor(column: Column) -> Column:
    if column.levels is not None or column.words is not None:
        return column
    present = np.unique(column.values[~np.isnan(column.values)])
    codes = np.where(np.isnan(column.values), np.nan, np.searchsorted(present, column.values))
    return Column(column.name, codes, [f"{value:.12g}" for value in present])


def read_numbers(table: Table, typed: str) -> Array:
    column = read_column(table, typed)
    if column.levels is not None:
        line = table.lines[np.nanargmin(column.values)]
        raise InputError(
            f"{table.file}:{line}: the column {column.name} must hold numbers, not {quoted(column.levels[0])}."
        )
    return column.values


def _styles(text: str) -> set[str]:
    """The decimal marks under which `text` is a number."""
    return {mark for mark, style in _STYLES.items() if len(text) < 400 and style.fullmatch(text)}


def _decimal_mark(table: Table, name: str, keys: dict[str, str], line_of: Callable[[set[str]], tuple[int, str]]) -> str:
    styles = {cell: _styles(text) for cell, text in keys.items()}
    only = {mark: {cell for cell, found in styles.items() if found == {mark}} for mark in ".,"}
    mark = table.decimal or max(only, key=lambda m: len(only[m]))
    if wrong := only["," if mark == "." else "."]:
        line, cell = line_of(wrong)
        raise InputError(
            f"{table.file}:{line}: {quoted(cell)} in the column {name} does not use the decimal mark "
            f"{quoted(mark)} as the others do. Make them all alike."
        )
    unsure = {cell for cell, text in keys.items() if "," in text or "." in text}
    if table.decimal or only[mark] or not unsure:
        return mark
    # Every marked cell looks like 1,234 or 1.234: the other columns may show which is meant.
    seen = {m for cell in set(table.cells[:2000].ravel()) if len(found := _styles(key(cell))) == 1 for m in found}
    commas = any("," in keys[cell] for cell in unsure)
    if len(seen) == 1 and (commas or table.delimiter != ","):
        return seen.pop()
    if not commas and (table.delimiter == "," or (table.delimiter != ";" and not seen)):
        return "."
    line, cell = line_of(unsure)
    raise InputError(
        f"{table.file}:{line}: {quoted(cell)} in the column {name} could have decimals or thousands. "
        'Set problem.decimal to "." or "," to say which mark is the decimal one.'
    )
