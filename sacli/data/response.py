"""Which rows are successes."""

import numpy as np
from numpy import ndarray as Array

from sacli.data.columns import TRUTH, Column, as_factor, key
from sacli.data.table import Table
from sacli.errors import InputError, listed, quoted, suggest, under

# Pairs whose alphabetical order would make the wrong one count as 1.
_FIRST_COUNTS = {("case", "control"), ("ja", "nein"), ("diseased", "healthy")}


def read_response(table: Table, column: Column, success: str | None, trials: Array | None) -> tuple[Array, Array, str]:
    """Successes, trials, and a sentence that says what counts as 1."""
    if trials is not None:
        return _grouped(table, column, trials), trials, f"{column.name} counts the successes in each row's trials"
    column = as_factor(column)
    levels = column.labels
    if levels in (["0"], ["1"]):
        column, levels = Column(column.name, column.values + int(levels[0])), ["0", "1"]
    keys = [str(TRUTH.get(key(level), key(level))).removesuffix(".0") for level in levels]
    if success is not None:
        wanted = str(TRUTH.get(key(success), key(success))).removesuffix(".0")
        if wanted not in keys:
            with under("success"):
                raise InputError(f"{column.name} never holds {quoted(success)}. {suggest(success, levels)}")
        chosen = keys.index(wanted)
    elif len(levels) == 2:
        chosen = 0 if tuple(keys) in _FIRST_COUNTS else 1
    else:
        rarest = int(np.bincount(column.values.astype(int)).argmin())
        line = table.lines[column.values == rarest][0]
        with under("data"):
            raise InputError(
                f"{table.file}:{line}: the response {column.name} must have two values, but has {len(levels)} "
                f"({listed(map(quoted, levels), 6)}), with {quoted(levels[rarest])} in this row. Correct it, set "
                "problem.success to the value that counts as 1, or set problem.trials if it is a count."
            )
    successes = (column.values == chosen).astype(float)
    others = listed((quoted(level) for i, level in enumerate(levels) if i != chosen), 6) or "anything else"
    often = f"{successes.sum():,.0f} of {len(successes):,} rows"
    meaning = f"{column.name} = {quoted(levels[chosen])} counts as 1 ({often}), and {others} as 0"
    return successes, np.ones(len(successes)), meaning


def _grouped(table: Table, column: Column, trials: Array) -> Array:
    counts = column.values
    whole = (counts % 1 == 0) & (trials % 1 == 0) & (counts >= 0) & (counts <= trials) & (trials <= 1e12)
    with under("trials"):
        if column.levels is not None:
            raise InputError(f"with trials, the response {column.name} must be a count of successes, not text.")
        if not whole.all():
            row = int(np.argmin(whole))
            raise InputError(
                f"{table.file}:{table.lines[row]}: {counts[row]:g} successes in {trials[row]:g} trials is "
                "impossible. Both must be whole numbers, and the successes no more than the trials."
            )
        if not trials.any():
            raise InputError("every row has 0 trials.")
    return counts
