"""Braces of a template that look meant for one of the model's names, but are not filled.

Decks and scripts have braces of their own, so one is reported only if it holds nothing but a name or arithmetic.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import get_close_matches

from sacli.errors import SHORTEST_WITH_SLIPS
from sacli.problems.solvers.template import PLACE, located

ALIKE = 0.75  # the share of letters that match, as between laod and load
_BRACE = re.compile(r"(?P<dollar>\$?)\{(?P<inside>[^{}\n]{1,200})\}")
_NAME = r"(?<![\w.$])[^\W\d]\w*(?:\.[^\W\d]\w*)?"
_LONE_NAME = re.compile(rf"\s*({_NAME})\s*(?:\[[^\]]*\])*\s*(?:[:!,][%\w.<>^+#-]*)?\s*")
_ARITHMETIC = re.compile(r"[\w\s.,()\[\]*/^+-]+(?::[\w.+-]+)?")
_STATEMENT = re.compile(r"[\w)]\s+[\w.]|\b(?:print|printf|return|exit)\b|\+\+|--")


@dataclass(frozen=True)
class NearMiss:
    name: str  # of the model
    message: str
    key: str  # `template` or `command`


def near_misses(text: str, declared: Collection[str], placed: Collection[str], key: str) -> Iterator[NearMiss]:
    """`placed` holds the names that the step does fill in somewhere."""
    places = [place for place in PLACE.finditer(text) if place["name"] in placed]
    for place in (place for place in places if text.endswith("$", 0, place.start())):
        problem = "is filled in, but its $ stays. Remove that, or write a shell's own variable without braces"
        yield NearMiss(place["name"], f"{located(f'${place[0]}', text, place.start())} {problem}", key)
    # After `.param Rs={Rs}` or `B={b}`, the program itself knows the value under that name.
    lines = (text[text.rfind("\n", 0, place.start()) + 1 : place.start()] for place in places)
    handed = {found[1].casefold() for line in lines if (found := re.search(r"(\w+)\s*=[^=]*$", line[-100:]))}
    masked = PLACE.sub(lambda place: "0" * len(place[0]) if place["name"] in placed else place[0], text)
    for brace in _BRACE.finditer(masked):
        lone = _LONE_NAME.fullmatch(inside := brace["inside"])
        if not lone and (not _ARITHMETIC.fullmatch(inside) or _STATEMENT.search(inside)):
            continue
        for word in [lone[1]] if lone else re.findall(rf"{_NAME}(?![\w(])", inside):
            name = None if word.casefold() in handed else _meant(word, declared, placed)
            if name and not (brace["dollar"] and name in placed):
                fix = f"For {name}, write {{{name}}} or {{{name}:.6e}}"
                fix = (
                    fix if lone else f"Only a name is: compute this in a step of `define`, or put {{{name}}} inside it"
                )
                shown = located(text[brace.start() : brace.end()], text, brace.start())
                yield NearMiss(name, f"{shown} is not filled in. {fix}", key)


def _meant(word: str, declared: Collection[str], placed: Collection[str]) -> str | None:
    """The same name in any case, or else a like one that has no place."""
    if word in declared:
        return word
    same = [name for name in declared if name.casefold() == word.casefold()]
    missing = {name.casefold(): name for name in declared if name not in placed and len(name) >= SHORTEST_WITH_SLIPS}
    like = [missing[name] for name in get_close_matches(word.casefold(), missing, 1, ALIKE)]
    return next(iter(same + like), None)
