"""What a column's text means: numbers, yes or no, or levels."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.data import spellings
from sacli.data.notes import Decisive
from sacli.data.numbers import decimal_mark, marks_of, plain
from sacli.data.spellings import grouped, key, truth_of
from sacli.data.table import Table
from sacli.errors import InputError, listed, quoted, suggest

MISSING = {"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"}
SURELY_MISSING = {"", "NA"}  # the others could be levels: Na is sodium, and null a genotype
_WITH_UNIT = re.compile(r"-?[0-9][0-9.,]* ?([^\d\s.,]+)")


@dataclass(frozen=True)
class Column:
    """`values` are numbers, or positions in `levels`; NaN where missing. Yes and no are the numbers 1 and 0."""

    name: str
    values: Array
    levels: list[str] | None = None
    words: tuple[str, str] | None = None  # for a yes-or-no column: how it spells 0 and 1
    aliases: Mapping[str, str] = field(default_factory=dict)  # other spellings, each with its level
    part_of: tuple[str, int] | None = None  # for a polynomial's column: the call, and which power this is
    call: str = ""  # for a factor: how the formula made it, as in factor(g), which R and patsy print in its names

    @property
    def labels(self) -> list[str]:
        """The word for each value, in order; none for a column of numbers."""
        return self.levels or list(self.words or ())

    def position(self, typed: str) -> int:
        """The level that a user means: the one spelled just so, or else the only one spelled nearly so."""
        if self.words is not None and (truth := truth_of(typed)) is not None:
            return int(truth)
        known = {**self.aliases, **{label: label for label in self.labels}}
        meant = {known[typed]} if typed in known else {known[text] for text in known if key(text) == key(typed)}
        if not meant:
            raise InputError(f"the column {self.name} never holds {quoted(typed)}. {suggest(typed, self.labels)}")
        if len(meant) > 1:
            choices = listed(map(quoted, sorted(meant)))
            raise InputError(f"{quoted(typed)} could be any of {choices} in {self.name}. Type it as the file does.")
        return self.labels.index(meant.pop())


def missing_marks(table: Table, index: int) -> set[str]:
    """The column's cells that stand for no value."""
    cells = set(table.cells[:, index])
    marks = {cell for cell in cells if key(cell) in MISSING}
    return marks & SURELY_MISSING if table.spelling_rule(index) == "exact" and _has_text(cells - marks) else marks


def _has_text(cells: Iterable[str]) -> bool:
    return any(not marks_of(cell) and truth_of(cell) is None for cell in cells)


def is_missing(table: Table, typed: str) -> Array:
    index = table.find(typed)
    marks, cells = missing_marks(table, index), table.cells[:, index]
    doubtful = sorted(mark for mark in marks - SURELY_MISSING if mark.isalpha())
    if doubtful and _has_text(set(cells) - marks):
        reading = f"in {table.names[index]}, {listed(map(quoted, doubtful))} was read as missing"
        table.note(Decisive(f"{reading}. If it is a level, set problem.spellings to exact"))
    return np.array([cell in marks for cell in cells], bool)


def read_column(table: Table, typed: str, as_levels: bool = False, any_text: bool = False) -> Column:
    """`as_levels` reads numbers as labels too. It, or `any_text`, accepts text that looks like a slip."""
    reader = _Reader(table, table.find(typed))
    if len(reader.numeric) == len(reader.counts):
        return reader.numbered_levels() if as_levels else reader.numbers()
    if reader.is_yes_or_no():
        return reader.yes_or_no()
    if not (as_levels or any_text):
        reader.refuse_slips()
    return reader.text_levels()


class _Reader:
    def __init__(self, table: Table, index: int) -> None:
        self._table, self._index, self._name = table, index, table.names[index]
        self._rule = table.spelling_rule(index)
        marks = missing_marks(table, index)
        self.counts = Counter(cell for cell in table.cells[:, index] if cell not in marks)
        self.numeric = {cell for cell in self.counts if marks_of(cell)}

    def numbers(self) -> Column:
        values = self._mapped({cell: float(text) for cell, text in self._plain().items()})
        if np.isinf(values).any():
            line = self._table.lines[np.isinf(values)][0]
            raise InputError(f"{self._table.file}:{line}: a number in {self._name} is too large.")
        return Column(self._name, values)

    def is_yes_or_no(self) -> bool:
        if any(truth_of(cell) is None for cell in self.counts):
            return False
        if self._rule is not None:
            return self._rule == "merge" or all(len(group) == 1 for group in grouped(self.counts, truth_of))
        return not spellings.are_letters(self.counts) and self._text_identity() is key

    def yes_or_no(self) -> Column:
        groups = grouped(self.counts, truth_of)
        self._tell(spellings.merged_note(self._name, groups))
        words = {truth_of(group[0]): self._commonest(group) for group in groups}
        values = self._mapped({cell: truth_of(cell) or 0.0 for cell in self.counts})
        return Column(self._name, values, words=(words.get(0.0, "no"), words.get(1.0, "yes")))

    def text_levels(self) -> Column:
        groups = sorted(grouped(self.counts, self._text_identity()), key=lambda group: (key(group[0]), min(group)))
        labels = [self._commonest(group) for group in groups]
        if self._rule != "exact":
            self._tell(spellings.lookalike_note(self._name, labels))
        all_truths = all(truth_of(label) is not None for label in labels)
        return self._factor(groups, labels, grouped(labels, truth_of if all_truths else key), {})

    def numbered_levels(self) -> Column:
        texts = self._plain()
        codes = {cell: text if self._rule == "exact" else spellings.code_of(text) for cell, text in texts.items()}
        groups = grouped(texts, (lambda cell: float(texts[cell])) if self._rule == "merge" else codes.__getitem__)
        groups.sort(key=lambda group: (float(texts[group[0]]), codes[group[0]]))
        short = [f"{float(texts[group[0]]):.12g}" for group in groups]
        labels = short if len(set(short)) == len(short) else [codes[group[0]].removesuffix("e0") for group in groups]
        return self._factor(groups, labels, grouped(labels, float), dict(zip(short, labels, strict=True)))

    def refuse_slips(self) -> None:
        """Text among numbers, or text with too many values, is more likely a mistake than a factor."""
        table, name, counts = self._table, self._name, self.counts
        measured = {cell for cell in counts if re.fullmatch(r"[$€£(]?\s?-?[0-9][0-9., ]*\s?[%$€£)]?", key(cell))}
        if 2 * sum(counts[cell] for cell in self.numeric | measured) >= counts.total():
            line, cell = table.first(self._index, counts.keys() - self.numeric)
            raise InputError(
                f"{table.file}:{line}: {quoted(cell)} in the column {name} is not a number. Correct it, write NA if "
                f"it is missing, or use C({name}) if the column holds categories."
            )
        different = len(set(map(key, counts)))
        if different > min(limits.FACTOR_LEVELS, max(8, len(table.lines) // 2)):
            line, cell = table.first(self._index, counts)
            raise InputError(
                f"{table.file}:{line}: the column {name} holds text, such as {quoted(cell)}, with {different} "
                f"different values. Make them plain numbers, or use C({name}) if they really are categories."
            )
        units = {found[1] if (found := _WITH_UNIT.fullmatch(key(cell))) else None for cell in counts}
        if different > 2 and len(units) == 1 and None not in units:
            reading = f"{name} holds units, as in {quoted(next(iter(counts)))}, so each value is a level"
            self._tell(f"{reading}. Remove the units to fit one slope, or write C({name})")

    def _factor(
        self, groups: list[list[str]], labels: list[str], alike: list[list[str]], aliases: dict[str, str]
    ) -> Column:
        self._tell(spellings.merged_note(self._name, groups))
        if self._rule is None:
            self._tell(spellings.apart_note(self._name, alike))
        positions = {cell: position for position, group in enumerate(groups) for cell in group}
        aliases = {**aliases, **{cell: labels[position] for cell, position in positions.items()}}
        return Column(self._name, self._mapped(positions), labels, aliases=aliases)

    def _text_identity(self) -> Callable[[str], str]:
        """Guessed from the whole file, so that `where` and the model see the same levels."""
        if self._rule is not None:
            return key if self._rule == "merge" else str
        everything = set(self._table.unfiltered[:, self._index])
        return spellings.text_identity(cell for cell in everything if key(cell) not in MISSING)

    def _plain(self) -> dict[str, str]:
        mark = decimal_mark(self._table, self._index, self.counts)
        return {cell: plain(cell, mark) for cell in self.counts}

    def _commonest(self, group: list[str]) -> str:
        return max(reversed(group), key=self.counts.__getitem__)

    def _mapped(self, meanings: Mapping[str, float]) -> Array:
        return np.array([meanings.get(cell, np.nan) for cell in self._table.cells[:, self._index]], float)

    def _tell(self, note: str | None) -> None:
        if note:
            self._table.note(Decisive(note))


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
