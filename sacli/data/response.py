"""What each row counts: a success or not, successes in trials, or events."""

import re
from dataclasses import dataclass, replace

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
    r"|w/o|pas|sans|sin|não|nao|sem)\b|n['’]t\b|-$"
)
_COMPARISON_GROUP = re.compile(r"controls?|ctrl|healthy")
_FREQUENCY_NAME = re.compile(r"counts?|freq\w*|weights?|wt?s?")
_SURELY_FREQUENCY = re.compile(r"n|number|counts?|freq\w*")  # a weight may be a body's
_TOTAL_NAME = re.compile(r"n|totals?|trials")
LARGEST_COUNT = 1e12
SHARE_ROUNDING, MOST_ROUNDING = 0.005, 0.25  # a proportion may have two decimals, if that leaves its count plain


@dataclass(frozen=True)
class Response:
    successes: Array
    trials: Array
    meaning: str  # a sentence that says what is counted
    copies: Array | float = 1.0  # how many times each row occurs

    def weighted(self, table: Table, name: str, weights: Array) -> "Response":
        """With each row as often as its weight says."""
        with under("weights"):
            if (wrong := ~_is_count(weights) | ~_is_count(weights * np.maximum(self.trials, self.successes))).any():
                raise InputError(
                    f"{table.file}:{table.lines[wrong][0]}: the weight {weights[wrong][0]:g} is not a whole number "
                    "from 0 to 1e12. Weights count how often a row occurs: the tests simulate that many responses, "
                    "so survey weights and other fractions have no exact meaning."
                )
            if not (weights * self.trials).any():
                raise InputError("every row has a weight of 0.")
        table.note(f"the column {name} says how many times each row occurs")
        return Response(weights * self.successes, weights * self.trials, self.meaning, weights)


def _is_count(values: Array) -> Array:
    return (values % 1 == 0) & (values >= 0) & (values <= LARGEST_COUNT)


def read_counts(table: Table, column: Column) -> Response:
    with under("data"):
        if column.levels is not None:
            raise InputError(f"with family: poisson, the response {column.name} must be a count, not text.")
        if (wrong := ~_is_count(column.values)).any():
            raise InputError(
                f"{table.file}:{table.lines[wrong][0]}: {column.values[wrong][0]:g} in {column.name} is not a count. "
                "For a rate, put the count left of ~ and add offset(log(exposure))."
            )
    return Response(column.values, np.ones(len(column.values)), f"{column.name} is a Poisson count")


def is_frequency_table(column: Column, name: str, trials: Array, matrix: Array) -> bool:
    """Whether `trials` seems to count rows: their response is 0 or 1, and most come in pairs of one of each."""
    if not np.isin(column.values, (0, 1)).all() or trials.max() <= 1:
        return False
    named = _FREQUENCY_NAME.fullmatch(key(name))
    return bool(column.words or named or (_mostly_paired(column.values, matrix) and np.ptp(trials)))


def are_totals(name: str, failures: Array, successes: Array) -> bool:
    """Whether the second column of cbind() seems to count all the trials."""
    return bool(_TOTAL_NAME.fullmatch(key(name)) and (failures >= successes).all())


def unused_frequencies(table: Table, used: list[str], successes: Array, matrix: Array) -> str | None:
    """The column of counts, if the table lists each combination once and the model ignores how often it occurs."""
    for index, name in enumerate(table.names):
        if name and name not in used and _SURELY_FREQUENCY.fullmatch(key(name)):
            counts = set(table.cells[:, index])
            labels = [i for i, other in enumerate(table.names) if other and i != index]
            each_once = len(set(map(tuple, table.cells[:, labels]))) == len(table.lines)
            if all(map(str.isdigit, counts)) and len(counts) > 1 and each_once and _mostly_paired(successes, matrix):
                return name
    return None


def _mostly_paired(successes: Array, matrix: Array) -> bool:
    """Whether most rows share their predictors with as many 0s as 1s."""
    patterns = np.unique(matrix, axis=0, return_inverse=True)[1].ravel()
    return bool((np.bincount(patterns, 2 * successes - 1)[patterns] == 0).mean() >= 0.5)


def is_proportion(column: Column) -> bool:
    values = column.values
    return column.levels is None and bool(((values >= 0) & (values <= 1)).all() and (values % 1).any())


def read_proportions(table: Table, column: Column, totals: Array | None) -> Response:
    """R's third way to give grouped data: the share of successes, weighted by the number of trials."""
    with under("formula"):
        if totals is None:
            raise InputError(
                f"{column.name} holds proportions, which need their totals. Name those in problem.weights, or write "
                "cbind(successes, failures) left of ~."
            )
        counts = column.values * totals
        if (wrong := np.abs(counts - counts.round()) > np.minimum(SHARE_ROUNDING * totals, MOST_ROUNDING) + 1e-9).any():
            raise InputError(
                f"{table.file}:{table.lines[wrong][0]}: {column.values[wrong][0]:g} of {totals[wrong][0]:g} is not a "
                "whole number of successes. Give the counts themselves, with cbind(successes, failures) left of ~."
            )
    with under("weights"):
        grouped = _grouped(table, replace(column, values=counts.round()), totals)
    return replace(grouped, meaning=f"{column.name} is the share of successes, and the weights are the trials")


def read_response(
    table: Table, column: Column, success: str | None, trials: Array | None, failures: Array | None
) -> Response:
    if failures is not None:
        with under("formula"):
            return _grouped(table, column, column.values + failures)
    if trials is not None:
        with under("trials"):
            return _grouped(table, column, trials)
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
                "problem.success to the value that counts as 1, or if it is a count set problem.trials or "
                "problem.family: poisson."
            )
    successes = (column.values == chosen).astype(float)
    others = listed((quoted(level) for i, level in enumerate(levels) if i != chosen), 6) or "anything else"
    often = f"{successes.sum():,.0f} of {len(successes):,} rows"
    meaning = f"{column.name} = {quoted(levels[chosen])} counts as 1 ({often}), and {others} as 0"
    if success is None and [truth_of(level) for level in levels] != [0, 1]:
        meaning = Decisive(f"{meaning}; problem.success chooses the other")
    return Response(successes, np.ones(len(successes)), meaning)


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


def _grouped(table: Table, column: Column, trials: Array) -> Response:
    counts = column.values
    if column.levels is not None:
        raise InputError(
            f"with trials, the response {column.name} must be a count of successes, not text. For a frequency "
            "table, name the counts in problem.weights."
        )
    if (wrong := ~(_is_count(counts) & _is_count(trials) & (counts <= trials))).any():
        raise InputError(
            f"{table.file}:{table.lines[wrong][0]}: {counts[wrong][0]:g} successes in {trials[wrong][0]:g} trials is "
            "impossible. Both must be whole numbers, and the successes no more than the trials."
        )
    if not trials.any():
        raise InputError("every row has 0 trials.")
    return Response(counts, trials, f"{column.name} counts the successes in each row's trials")
