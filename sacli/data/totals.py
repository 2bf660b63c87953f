"""Rows that sum other rows. A label alone does not make one: total is also a kind of hip replacement."""

import re
from collections.abc import Iterator

import numpy as np
from numpy import ndarray as Array

from sacli.data.notes import Decisive
from sacli.data.numbers import marks_of, plain
from sacli.data.spellings import key
from sacli.data.table import Table, mentions
from sacli.errors import listed

_LABEL = re.compile(
    r"\b((sub|grand)?tota(l|ls|le|les|al|ux|lt)|sums?|all|both|overall|combined|pooled"
    r"|(ins)?gesamt\w*|summ[ae]|s[ou]ma|somme|итого|всего)\b|合計|合计|总计|σ$"
)
_MOST_LABELLED = 500  # with more such rows than this, the label is a level


def without_totals(table: Table, hint: str) -> tuple[Table, list[str]]:
    """The table less its rows of sums, and the notes to make. Sums are checked in the columns that `hint` names."""
    labels = _labelled_rows(table)
    last = len(table.lines) - 1
    if last < 2:
        return table, []
    sums = _Sums(table, hint, [row for rows in labels for row in rows])
    found = {row for rows in labels if sums.confirm(rows) for row in rows}
    doubtful = {rows[0] for rows in labels if rows in ([0], [last])}
    if last not in found and sums.close_the_table():
        has_gap = any(not column[-1] and all(column[:-1]) for column in table.cells.T)
        (found if has_gap else doubtful).add(last)
    notes: list[str] = []
    if found:
        lines = listed(table.lines[sorted(found)], 8)
        reading = f"{table.file}: left out {len(found)} row(s) of totals, which sum others (line {lines})"
        notes.append(Decisive(f"{reading}. To keep one as data, give it another label"))
    for row in sorted(doubtful - found):
        place = f"{table.file}:{table.lines[row]}"
        notes.append(Decisive(f"{place}: this row may be a total, but was kept as data; problem.where leaves it out"))
    return table.take(np.setdiff1d(np.arange(last + 1), list(found))) if found else table, notes


def _labelled_rows(table: Table) -> list[list[int]]:
    """For each label such as Total, the rows that bear it."""
    found = []
    for column in table.cells.T:
        labels = sorted(cell for cell in set(column) if _LABEL.search(cell.casefold()))
        if len(labels) <= _MOST_LABELLED:
            found += [np.flatnonzero(column == label).tolist() for label in labels]
    return found if sum(map(len, found)) <= _MOST_LABELLED else [rows for rows in found if len(rows) == 1][-1:]


class _Sums:
    def __init__(self, table: Table, hint: str, labelled: list[int]) -> None:
        self._table = table
        named = [index for index, name in enumerate(table.names) if mentions([name], hint)]
        self._numbers = np.array([self._read(table.cells[:, index]) for index in named]).reshape(-1, len(table.lines))
        self._plain = np.ones(len(table.lines), bool)
        self._plain[labelled] = False

    def confirm(self, rows: list[int]) -> bool:
        """Whether every one of the rows sums some others. A group of one row is its own sum, which proves little."""
        matches = [[peers for peers in self._peers(row) if self._adds_up(row, peers)] for row in rows]
        telling = any(self._exceeds(row, peers) for row, found in zip(rows, matches, strict=True) for peers in found)
        return all(matches) and (telling or (len(rows) == 1 and (~self._plain).sum() > 1))

    def close_the_table(self) -> bool:
        """Whether the last row sums the rest, in enough columns to tell without a label."""
        above = np.arange(len(self._plain)) < len(self._plain) - 1
        return self._adds_up(-1, above) and self._exceeds(-1, above) >= 2

    def _peers(self, row: int) -> Iterator[Array]:
        """What the row might sum: everything, the block above or below, or the rows that share its other labels."""
        positions, blocks = np.arange(len(self._plain)), np.cumsum(~self._plain)
        yield self._plain
        yield positions != row
        yield self._plain & (blocks == blocks[row] - 1)
        yield self._plain & (blocks == blocks[row])
        alike = self._plain.copy()
        for cell, column in zip(self._table.cells[row], self._table.cells.T, strict=True):
            if cell and not marks_of(cell) and not _LABEL.search(key(cell)):
                alike &= column == cell
        yield alike

    def _adds_up(self, row: int, peers: Array) -> bool:
        """Each whole number must be the sum. A fraction may be a mean or a rate instead."""
        own, sums = self._numbers[:, row], np.nansum(self._numbers[:, peers], 1)
        equal = np.isclose(own, sums, rtol=1e-9, atol=0)
        return bool(peers.any() and equal.any() and (equal | np.isnan(own) | (own % 1 > 0)).all())

    def _exceeds(self, row: int, peers: Array) -> int:
        """In how many columns the row is a sum of several numbers."""
        parts = np.nan_to_num(self._numbers[:, peers])
        equal = np.isclose(self._numbers[:, row], parts.sum(1), rtol=1e-9, atol=0)
        return int((equal & (np.count_nonzero(parts, axis=1) > 1)).sum())

    def _read(self, cells: Array) -> Array:
        usual = self._table.decimal or ("," if self._table.delimiter == ";" else ".")
        numbers = {}
        for cell in set(cells):
            if marks := marks_of(cell):
                numbers[cell] = float(plain(cell, usual if usual in marks else marks.pop()))
        values = np.array([numbers.get(cell, np.nan) for cell in cells], float)
        return np.where(np.abs(values) < 1e100, values, np.nan)
