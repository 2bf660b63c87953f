"""Text with places for numbers: `{NAME}`, `{NAME[2]}` or `{NAME:.6e}`. All else in it stays as it is."""

import codecs
import re
from collections.abc import Collection, Mapping

import numpy as np
from numpy import ndarray as Array

from sacli.errors import InputError, quoted
from sacli.expressions.node import Shape
from sacli.expressions.typed import describe
from sacli.problems.solvers.solver import plain

_FORMAT = r"[<>^]?[-+ ]?#?[0-9]{0,3}(?:\.[0-9]{1,2})?[eEfFgGd]?"
_PLACE = re.compile(rf"\{{(?P<name>[^\W\d]\w*)(?P<index>(?:\[[0-9]{{1,6}}\])*)(?::(?P<format>{_FORMAT}))?\}}")
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def encoding_of(content: bytes) -> tuple[str, str]:
    """With its error handler. Bytes that are no UTF-8, such as Latin-1's, pass through it unchanged."""
    encoding = _MARKS.get(content[:2]) if len(content) % 2 == 0 else None
    return (encoding, "surrogatepass") if encoding else ("utf-8", "surrogateescape")


def names_in(text: str, declared: Collection[str]) -> list[str]:
    return [place["name"] for place in _PLACE.finditer(text) if place["name"] in declared]


def check(text: str, shapes: Mapping[str, Shape]) -> None:
    """Raises InputError for a place that cannot be filled."""
    for place in (place for place in _PLACE.finditer(text) if place["name"] in shapes):
        line, shape = text.count("\n", 0, place.start()) + 1, shapes[place["name"]]
        where = f"{quoted(place[0])} on line {line}" if "\n" in text else quoted(place[0])
        try:
            _spelt(place, np.zeros(shape))
        except IndexError:
            raise InputError(f"{where} is outside {describe(shape)}; indices run from 0.") from None
        except ValueError:
            raise InputError(f"{where} has a format that no number takes. Write one such as .6e.") from None


def filled(text: str, values: Mapping[str, Array]) -> str:
    return _PLACE.sub(lambda place: _spelt(place, values[place["name"]]) if place["name"] in values else place[0], text)


def _spelt(place: re.Match[str], value: Array) -> str:
    """A vector's elements are parted by spaces."""
    index, form = tuple(map(int, re.findall("[0-9]+", place["index"]))), place["format"] or ""
    numbers = np.ravel(np.asarray(value, float)[index]).tolist()
    if form.endswith("d"):
        return " ".join(format(round(number), form) for number in numbers)
    return " ".join(format(number if form else plain(number), form) for number in numbers)
