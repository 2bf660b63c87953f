"""A config's values as R code, on one line of ASCII, since R has no JSON without a package."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def literal(value: Any) -> str:
    """Raises TypeError for what R has no plain counterpart of."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number(float(value))
    if isinstance(value, str):
        return '"' + "".join(map(_character, value)) + '"'
    if isinstance(value, Mapping):
        return f"structure(list({_each(value.values())}), names = as.character(c({_each(map(str, value))})))"
    if isinstance(value, list | tuple):
        return _sequence(list(value))
    raise TypeError(type(value).__name__)


def _each(values: Any) -> str:
    return ", ".join(map(literal, values))


def _number(value: float) -> str:
    """In hexadecimal, which R reads exactly. It has no integers here, since R's overflow at 2³¹."""
    return value.hex() if math.isfinite(value) else {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}[str(value)]


def _character(character: str) -> str:
    if character == "\0" or "\ud800" <= character <= "\udfff":
        raise TypeError("text with a null or half a character")
    plain = " " <= character <= "~" and character not in '"\\'
    return character if plain else f"\\U{{{ord(character):x}}}"


def _sequence(items: list[Any]) -> str:
    """A vector if its items are of one type, a matrix if they are rows of numbers, and otherwise a list."""
    kinds = set(map(_kind, items))
    if kinds in ({"number"}, {"text"}, {"flag"}):
        return f"c({_each(items)})"
    rows = [item for item in items if isinstance(item, list | tuple) and set(map(_kind, item)) == {"number"}]
    if rows and len(rows) == len(items) and len(set(map(len, rows))) == 1:
        return f"rbind({_each(rows)})"
    return f"list({_each(items)})"


def _kind(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "flag"
    return "number" if isinstance(value, int | float | np.number) else "text" if isinstance(value, str) else "other"
