"""Text that reads as arithmetic but is likelier meant as a range: `190-210`, `200 +- 10`, `190 or 210`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sacli.errors import InputError, Key, quoted
from sacli.expressions.syntax import LONGEST_ADVISED, Tree, parse
from sacli.expressions.typed import Scope, check

_LITERAL_OPERATIONS = ("neg", "/", "*", "**")  # of one end, as in -1/3 or 2*10^-3
ALIKE = 0.5  # a falling pair with spaces is taken for a subtraction, unless its second is over this share of its first


@dataclass(frozen=True)
class Lookalike:
    text: str
    number: float  # what the arithmetic comes to
    interval: str
    is_choice: bool = False  # joined by `or` or `and`, which no one means as arithmetic
    is_plain_range: bool = False  # rising and with no spaces, as ranges are printed

    def warning(self, takes_interval: bool) -> str:
        fix = f"for an interval, write `{self.interval}`" if takes_interval else "this takes one number, not a range"
        return f"is {quoted(self.text)}, which comes to {self.number:g}: {fix}"

    @property
    def refusal(self) -> str:
        return (
            f"{quoted(self.text)} would be read as the one number {self.number:g}. Write the number that you mean, or "
            f"`{self.interval}` in `box` or a model's parameters. A sweep lists each of its values."
        )


def lookalike(text: str) -> Lookalike | None:
    """None for other text, and for the subtractions that people do write: `1 - 0.05` and `30 - 1`."""
    if len(text) > LONGEST_ADVISED or not re.search(r"[-−|&]|or|and", text[1:]) or text.startswith("("):
        return None
    try:
        tree = parse(re.sub(r"(?<![\w.])\.inf\b", "inf", text))
        if tree.op not in ("-", "+", "or", "and") or not all(map(_is_literal, tree.args)):
            return None
        number, *sides = (float(check(part, Scope({})).detail) for part in (tree, *tree.args))
    except InputError:
        return None
    first, second, tight = sides[0], sides[-1], not re.search(r"\s", text)
    if tree.op in ("or", "and"):
        return Lookalike(text, number, _interval(*sides), is_choice=True)
    if tree.op == "+":
        around = re.search(r"\+[-−]", text) and second < 0
        return Lookalike(text, number, _interval(number, first - second), is_plain_range=tight) if around else None
    is_complement = first == 1 and 0 < second < 1
    if first < second or (first > second and not is_complement and (tight or second > ALIKE * first)):
        return Lookalike(text, number, _interval(*sides), is_plain_range=tight and first < second)
    return None


def lookalikes_in(data: Any, key: Key = ()) -> Iterator[tuple[Key, Lookalike]]:
    """Each in text, or in lists and mappings of text, with its place."""
    if isinstance(data, dict | list):
        for part, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from lookalikes_in(item, (*key, part))
    elif isinstance(data, str) and (meant := lookalike(data.strip())):
        yield key, meant


def _is_literal(tree: Tree) -> bool:
    if tree.op in _LITERAL_OPERATIONS:
        return all(map(_is_literal, tree.args))
    return tree.op == "number" or (tree.op == "name" and tree.word in ("pi", "inf"))


def _interval(*values: float) -> str:
    return f"{min(values):.12g} to {max(values):.12g}"
