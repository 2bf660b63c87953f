"""Which rows are successes."""

import re

import numpy as np
from numpy import ndarray as Array

from sacli.data.columns import Column, as_factor
from sacli.data.notes import Decisive
from sacli.data.spellings import key, truth_of
from sacli.data.table import Table
from sacli.errors import InputError, listed, quoted, under

_NEGATING_PREFIX = r"(un|non|in|im|ir|il|dis|a|an)[- ]?"
_NEGATION = re.compile(
    r"\b(no|not|non|none|never|nil|without|absent|neg|negative|free|false|nein|nicht|keine?|ohne|nee|nej|niet|geen"
    r"|pas|sans|sin|não|nao|sem)\b|n['’]t\b|-$"
)
_COMPARISON_GROUP = re.compile(r"controls?|ctrl|healthy")


def read_response(table: Table, column: Column, success: str | None, trials: Array | None) -> tuple[Array, Array, str]:
    """Successes, trials, and a sentence that says what counts as 1."""
    if trials is not None:
        return _grouped(table, column, trials), trials, f"{column.name} counts the successes in each row's trials"
    column = as_factor(column)
    levels = column.labels
    if levels in (["0"], ["1"]):
        column, levels = Column(column.name, column.values + int(levels[0]), ["0", "1"]), ["0", "1"]
    if success is not None:
        with under("success"):
            chosen = _named_level(column, success)
    elif len(levels) == 2:
        chosen = _event(key(levels[0]), key(levels[1]))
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
    if success is None and [truth_of(level) for level in levels] != [0, 1]:
        meaning = Decisive(f"{meaning}; problem.success chooses the other")
    return successes, np.ones(len(successes)), meaning


def _named_level(column: Column, typed: str) -> int:
    try:
        return column.position(typed)
    except InputError:
        # YAML users write yes for 1, and 2.0 for 2.
        meanings = [_meaning(level) for level in column.labels]
        if meanings.count(_meaning(typed)) != 1:
            raise
        return meanings.index(_meaning(typed))


def _meaning(text: str) -> float | str:
    text = key(text).removesuffix(".0")
    return text if (truth := truth_of(text)) is None else truth


def _event(first: str, second: str) -> int:
    """Which of two levels counts as 1: the later one, unless it denies the other or names a comparison group."""
    return 0 if _denial(second, first) > _denial(first, second) else 1


def _denial(level: str, other: str) -> int:
    """How plainly a level says that nothing happened, from 0 to 3."""
    if re.fullmatch(_NEGATING_PREFIX + re.escape(other), level):
        return 3
    if _NEGATION.search(level.replace("_", " ")) or re.fullmatch(f"not?{re.escape(other)}", level):
        return 2
    return int(bool(_COMPARISON_GROUP.fullmatch(level)))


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
