"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import re
from collections.abc import Collection

from sacli.data.notes import Decisive
from sacli.data.spellings import key
from sacli.data.table import Table
from sacli.errors import InputError, quoted

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_STYLES = {
    ".": re.compile(rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[, '’][0-9]{{3}})+)(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}"),
    ",": re.compile(rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[. '’][0-9]{{3}})+)(?:,[0-9]*)?|,[0-9]+){_EXPONENT}"),
}
_PLAIN = {mark: str.maketrans({",": None, ".": None, " ": None, "'": None, "’": None, mark: "."}) for mark in ".,"}


def marks_of(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number."""
    text = key(cell)
    return {mark for mark, style in _STYLES.items() if len(text) < 400 and style.fullmatch(text)}


def plain(cell: str, mark: str) -> str:
    """The number as Python writes it."""
    return key(cell).translate(_PLAIN[mark])


def decimal_mark(table: Table, index: int, cells: Collection[str]) -> str:
    """The mark of a column of numbers, whose different cells are given."""
    name, marks = table.names[index], {cell: marks_of(cell) for cell in cells}
    only = {mark: {cell for cell, found in marks.items() if found == {mark}} for mark in ".,"}
    mark = table.decimal or max(only, key=lambda m: len(only[m]))
    if wrong := only["," if mark == "." else "."]:
        line, cell = table.first(index, wrong)
        raise InputError(
            f"{table.file}:{line}: {quoted(cell)} in the column {name} does not use the decimal mark "
            f"{quoted(mark)} as the others do. Make them all alike."
        )
    unsure = {cell for cell in cells if "," in key(cell) or "." in key(cell)}
    if table.decimal or only[mark] or not unsure:
        return mark
    # Every marked cell looks like 1,234 or 1.234: the other columns may show which is meant.
    seen = {m for cell in set(table.cells[:2000].ravel()) if len(found := marks_of(cell)) == 1 for m in found}
    commas = any("," in key(cell) for cell in unsure)
    line, cell = table.first(index, unsure)
    if len(seen) == 1 and (commas or table.delimiter != ","):
        mark = seen.pop()
        if commas or mark == ",":
            reading = f"in {name}, {quoted(cell)} was read as {plain(cell, mark)}, to suit the other columns"
            table.note(Decisive(f"{reading}; problem.decimal sets the decimal mark"))
        return mark
    if not commas and (table.delimiter == "," or (table.delimiter != ";" and not seen)):
        return "."
    raise InputError(
        f"{table.file}:{line}: {quoted(cell)} in the column {name} could have decimals or thousands. "
        'Set problem.decimal to "." or "," to say which mark is the decimal one.'
    )
