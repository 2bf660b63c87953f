"""What to say of an interval that was written as something else: a list, or a subtraction."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sacli.errors import Fault, InputError, Key
from sacli.expressions.syntax import interval_ends
from sacli.expressions.typed import Scope, Written, compile_text
from sacli.notation.ranges import lookalikes_in
from sacli.problems.model.description import Description
from sacli.problems.model.in_place import FIXED_TEXT


def with_interval_hint(fault: Fault, description: Description) -> Fault:
    """A fault about a vector of 1 or 2 often comes of an interval in brackets."""
    if not (length := re.search(r"(?:a vector of|the quantity has) ([12])\b", fault.message)):
        return fault
    suspects = {
        key: (text, ends)
        for key, text in _places(description)
        if isinstance(text, list) and len(text) == int(length[1]) and (ends := _ends_in(text))
    }
    if not suspects:
        return fault
    key = next((key for key in suspects if key == fault.key[-len(key) :]), next(iter(suspects)))
    items, (low, high) = suspects[key]
    hint = f"[{', '.join(items)}] makes {_name(key)} a vector; for an interval, write `{low} to {high}`."
    return replace(fault, message=f"{fault.message} {hint}")


def arithmetic_warnings(description: Description) -> list[str]:
    """`190-210` and `200 +- 10` are sound arithmetic, but are seldom meant as that."""
    each = ((key, meant) for key, text in _places(description) for _, meant in lookalikes_in(text))
    return [f"{_name(key)} {meant.warning(takes_interval=True)}" for key, meant in each]


def _ends_in(items: list[Written]) -> tuple[str, str] | None:
    """Those of `[1 to 2]`, or of a list of two rising numbers."""
    first, last = items[0], items[-1]
    if not isinstance(first, str) or not isinstance(last, str):
        return None
    if len(items) == 1:
        return interval_ends(first)
    try:
        pair = compile_text(items, Scope({}))
    except InputError:
        return None
    return (first, last) if pair.shape == (2,) and pair.detail[0] < pair.detail[1] else None


def _places(description: Description) -> Iterator[tuple[Key, Written]]:
    """All that may hold an interval."""
    for name, text in description.constants.items():
        yield ("constants", name), text
    for name, step in description.define.items():
        if isinstance(step, str | list):
            yield ("define", name), step
    for name, spec in description.variables.items():
        for key, text in spec.arguments.items():
            if key not in FIXED_TEXT:
                yield ("variables", name, key), text
    for row, (_, _, figure) in enumerate(description.correlation):
        yield ("correlation", row), figure


def _name(key: Key) -> str:
    return "the correlation" if key[0] == "correlation" else ".".join(map(str, key[1:]))
