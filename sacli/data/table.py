"""A table of text with a header, found among titles, blank rows and row names."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.data import cells, files
from sacli.data.cells import Row, Sheet
from sacli.data.notes import Decisive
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
    spellings: str | Mapping[str, str] | None = None  # exact or merge, for all columns or for those named


@dataclass(frozen=True)
class Table:
    file: str
    names: list[str]  # empty for a column of row names
    cells: Array  # (rows, columns) of str
    lines: Array
    delimiter: str
    unfiltered: Array  # the cells before any rows were left out
    decimal: str | None = None
    spellings: str | Mapping[str, str] | None = None
    checksum: str = ""
    notes: list[str] = field(default_factory=list)

    def take(self, rows: Array) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def first(self, index: int, cells: Container[str]) -> tuple[int, str]:
        """The first line where a column holds one of `cells`, and which one."""
        rows = zip(self.lines, self.cells[:, index], strict=True)
        return next((int(line), cell) for line, cell in rows if cell in cells)

    def spelling_rule(self, index: int) -> str | None:
        if isinstance(self.spellings, Mapping):
            return next((rule for name, rule in self.spellings.items() if self.find(name) == index), None)
        return self.spellings

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """Each name, and the same with its spaces and punctuation typed as _, . or nothing."""
        words = {name: re.findall(r"[^\W_]+", name) for name in self.names}
        # CD4 could be CD4+ or CD4-, so it names neither.
        sharing = Counter(tuple(parts) for parts in words.values())
        clear = {name: parts for name, parts in words.items() if sharing[tuple(parts)] == 1}
        loose = {mark.join(parts): name for mark in ("", ".", " ", "_") for name, parts in clear.items()}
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
    notes: list[str] = []
    if cells.is_workbook(content):
        rows, delimiter = _choose_sheet(cells.from_workbook(content, name, source.sheet), name, hint, notes), ","
    else:
        text, guessed = files.decode(content, name, source.encoding)
        rows, delimiter = cells.from_text(text, name)
        if guessed:
            notes.append(f"{name} is not UTF-8, so it was read as Windows-1252; problem.encoding sets another")
    table = _arrange(rows, name, delimiter, hint, notes)
    return replace(
        table, decimal=source.decimal, spellings=source.spellings, checksum=hashlib.sha256(content).hexdigest()
    )


def _choose_sheet(sheets: list[Sheet], file: str, hint: str, notes: list[str]) -> list[Row]:
    """The sheet that names most of the columns wanted. A hidden one is taken only if no visible one will do."""
    if not sheets:
        return []
    scores = {sheet.title: max(mentions(row, hint) for _, row in sheet.rows[:50]) for sheet in sheets}
    enough = min(2, max(scores.values()))
    visible = [sheet for sheet in sheets if not sheet.hidden and scores[sheet.title] >= enough]
    chosen = max(visible or sheets, key=lambda sheet: scores[sheet.title])
    if len(sheets) > 1:
        kind = "hidden sheet" if chosen.hidden else "sheet"
        note = f"{file}: read the {kind} {quoted(chosen.title)}; problem.sheet chooses another"
        rivals = sum(score >= enough for score in scores.values()) > 1
        notes.append(Decisive(note) if rivals or chosen.hidden else note)
    return chosen.rows


def mentions(row: list[str], hint: str) -> int:
    """How many of the cells are named in the hint."""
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
    top = max(wide, key=lambda i: mentions(rows[i][1], hint))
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
    return Table(file, names, grid, np.array([line for line, _ in body]), delimiter, grid, notes=notes)


def _has_row_names(body: list[Row]) -> bool:
    """R writes row names with no heading. They are unique; a trailing delimiter leaves the last cell empty."""
    return any(row[-1] for _, row in body) and len({row[0] for _, row in body}) == len(body)
