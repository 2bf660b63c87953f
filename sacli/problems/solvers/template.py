"""Text with places for numbers: `{NAME}`, `{NAME[2]}` or `{NAME:.6e}`. All else in it stays as it is."""

import codecs
import re
from collections.abc import Collection, Mapping
from itertools import chain

import numpy as np
from numpy import ndarray as Array

from sacli.errors import InputError, quoted
from sacli.expressions.node import Shape
from sacli.expressions.typed import describe
from sacli.problems.solvers.solver import plain

_FORMAT = r"[<>^]?[-+ ]?#?[0-9]{0,3}(?:\.[0-9]{1,2})?[eEfFgGd]?"
_NAME = r"[^\W\d]\w*(?:\.[^\W\d]\w*)?"  # with a dot, a named output
PLACE = re.compile(rf"\{{(?P<name>{_NAME})(?P<index>(?:\[[0-9]{{1,6}}\])*)(?::(?P<format>{_FORMAT}))?\}}")
FIELD = 20  # characters of a number that CalculiX reads; it drops the rest, exponent and all, without a word
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def encoding_of(content: bytes) -> tuple[str, str]:
    """With its error handler. Bytes that are no UTF-8, such as Latin-1's, pass through it unchanged."""
    encoding = _MARKS.get(content[:2]) if len(content) % 2 == 0 else None
    return (encoding, "surrogatepass") if encoding else ("utf-8", "surrogateescape")


def names_in(text: str) -> list[str]:
    return [place["name"] for place in PLACE.finditer(text)]


def located(brace: str, text: str, at: int) -> str:
    line = text.count("\n", 0, at) + 1
    return f"{quoted(brace)} on line {line}" if "\n" in text else quoted(brace)


def too_long(text: str, names: Collection[str]) -> list[str]:
    """The places whose own format can push an exponent out of a field."""
    places = (place for place in PLACE.finditer(text) if place["name"] in names and place["format"])
    spelt = ((place, _formatted(-1e-5 / 3, place["format"]).strip().lower()) for place in places)
    return [located(place[0], text, place.start()) for place, word in spelt if len(word) > FIELD and "e" in word]


def check(text: str, shapes: Mapping[str, Shape]) -> None:
    """Raises InputError for a place that cannot be filled."""
    for place in (place for place in PLACE.finditer(text) if place["name"] in shapes):
        where, shape = located(place[0], text, place.start()), shapes[place["name"]]
        try:
            _spelt(place, np.zeros(shape))
        except IndexError:
            raise InputError(f"{where} is outside {describe(shape)}; indices run from 0.") from None
        except ValueError:
            raise InputError(f"{where} has a format that no number takes. Write one such as .6e.") from None


def filled(text: str, values: Mapping[str, Array]) -> str:
    return PLACE.sub(lambda place: _spelt(place, values[place["name"]]) if place["name"] in values else place[0], text)


def _spelt(place: re.Match[str], value: Array) -> str:
    """A vector's elements are parted by spaces."""
    index, form = tuple(map(int, re.findall("[0-9]+", place["index"]))), place["format"] or ""
    numbers = np.ravel(np.asarray(value, float)[index]).tolist()
    return " ".join(_formatted(number, form) for number in numbers)


def _formatted(number: float, form: str) -> str:
    """By default, with as many digits as fit in a field. One character is kept for a sign, which may be the deck's."""
    if form:
        return format(round(number) if form.endswith("d") else number, form)
    forms = (format(number, f".{digits}g") for digits in range(16, 0, -1))
    return next(text for text in chain([str(plain(number))], forms) if len(text.lstrip("-")) < FIELD)
