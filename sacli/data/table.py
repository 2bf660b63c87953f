"""A table of text with a header, found among titles, blank rows and row names."""

import hashlib
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.data import cells, files
from sacli.data.cells import Row
from sacli.errors import InputError, listed, quoted, suggest
from sacli.expressions.syntax import Vocabulary


@dataclass(frozen=True)
class Source:
    """A data file, and the answers to what it may leave ambiguous."""

    path: Path
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    where: str | None = None


@dataclass(frozen=True)
class Table:
    file: str
    names: list[str]  # empty for a column of row names
    cells: Array  # (rows, columns) of str
    lines: Array
    delimiter: str
    decimal: str | None = None
    checksum: str = ""
    notes: list[str] = field(default_factory=list)

    def take(self, rows: Array) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """Each name, and the same with its spaces and punctuation typed as _, . or nothing."""
        words = {name: re.findall(r"[^\W_]+", name) for name in self.names}
        loose = {mark.join(parts): name for mark in ("", ".", " ", "_") for name, parts in words.items()}
        return Vocabulary({**loose, **{name: name for name in self.names}})

    def find(self, typed: str) -> int:
        matches = [i for i, name in enumerate(self.names) if name == typed and name]
        matches = matches or [i for i, name in enumerate(self.names) if name and fold(name) == fold(typed)]
        if not matches:
            raise InputError(f"{self.file} has no column {quoted(typed)}. {suggest(typed, filter(None, self.names))}")
        if len(matches) > 1:
            places = listed(i + 1 for i in matches)
            raise InputError(
                f"{self.file} has several columns named {quoted(typed)} (columns {places}). Rename all but one."
            )
        return matches[0]


def fold(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def read_table(source: Source, hint: str = "") -> Table:
    """`hint` is text that mentions some of the columns; it helps to tell the header from a title."""
    name, content = source.path.name, files.read_bytes(source.path, limits.DATA_BYTES)
    notes = []
    if cells.is_workbook(content):
        sheets, delimiter = cells.from_workbook(content, name, source.sheet), ","
        title = max(sheets, key=lambda t: max(_mentions(row, hint) for _, row in sheets[t][:50]), default="")
        rows = sheets.get(title, [])
        if len(sheets) > 1:
            notes.append(f"{name}: read the sheet {quoted(title)}; problem.sheet chooses another")
    else:
        text, guessed = files.decode(content, name, source.encoding)
        rows, delimiter = cells.from_text(text, name)
        if guessed:
            notes.append(f"{name} is not UTF-8, so it was read as Windows-1252; problem.encoding sets another")
    table = _arrange(rows, name, delimiter, hint, notes)
    return replace(table, decimal=source.decimal, checksum=hashlib.sha256(content).hexdigest())


def _mentions(row: list[str], hint: str) -> int:
    words = [fold(word) for word in re.findall(r"[^\W_]+", hint)][:200]
    phrases = {"".join(words[i : i + n]) for i in range(len(words)) for n in range(1, 7)}
    return sum(cell in phrases and not cell.isdigit() for cell in set(map(fold, row)))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _arrange(rows: list[Row], file: str, delimiter: str, hint: str, notes: list[str]) -> Table:
    if len(rows) < 2:
        raise InputError(f"{file} has no rows of data under a header.")
    usual = float(np.median([_filled(row) for _, row in rows[:200]]))
    wide = [i for i, (_, row) in enumerate(rows[:50]) if _filled(row) >= max(min(2, usual), 0.6 * usual - 0.5)] or [0]
    top = max(wide, key=lambda i: _mentions(rows[i][1], hint))
    (header_line, header), body = rows[top], rows[top + 1 :]
    names = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in header]
    if len(names) > limits.DATA_COLUMNS:
        raise InputError(f"{file} has {len(names):,} columns; the limit is {limits.DATA_COLUMNS:,}.")
    if not any(re.search(r"[^\W\d]", name) for name in names):
        raise InputError(f"{file}:{header_line}: the first row holds numbers, not column names. Add a header row.")
    footer = 0
    while usual > 1 and len(body) > 1 and _filled(body[-1][1]) == 1 and " " in max(body[-1][1], key=len):
        body, footer = body[:-1], footer + 1
    if footer:
        notes.append(f"{file}: {footer} line(s) of text under the table were passed over")
    if not body:
        raise InputError(f"{file} has no rows of data under its header.")
    widths = Counter(len(row) for _, row in body)
    if widths.keys() == {len(names) + 1} and _has_row_names(body):
        names = ["", *names]
    width = len(names)
    if width * len(body) > limits.DATA_CELLS:
        raise InputError(f"{file} has more than {limits.DATA_CELLS:,} cells, which is the limit.")
    grid = np.full((len(body), width), "", dtype=object)
    short = []
    for target, (line, row) in zip(grid, body, strict=True):
        if any(row[width:]):
            raise InputError(
                f"{file}:{line}: this row has {len(row)} cells, but the header has {width}. Put quotes around "
                f"any value that holds {delimiter!r}, such as a decimal comma."
            )
        target[: len(row)] = row[:width]
        if len(row) < width and any(names[len(row) :]):
            short.append(line)
    if short:
        notes.append(f"{file}: rows with too few cells were filled out as missing (line {listed(short, 5)})")
    return Table(file, names, grid, np.array([line for line, _ in body]), delimiter, notes=notes)


def _has_row_names(body: list[Row]) -> bool:
    """R writes row names with no heading. They are unique; a trailing delimiter leaves the last cell empty."""
    return any(row[-1] for _, row in body) and len({row[0] for _, row in body}) == len(body)
