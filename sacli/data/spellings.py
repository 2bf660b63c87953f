"""Which of a column's spellings are one level.

Male, male and MALE are one word typed three ways. BB, Bb and bb are three genotypes. The text alone cannot
always tell which is meant, so each guess comes with a note that says how to overrule it.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

from sacli.errors import quoted

TRUTH = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}
_ALLELES = re.compile(r"(?:([^\W\d_]\d*)(?:[/|]?\1)+[ ;,_-]?)+|(\w+)[/|]\2")  # aa, aabb, a1a1, a/a, cy/cy
_SYMBOL_LETTERS = 3  # up to this length an inner capital is meant, as in mM; past it, it is McDonald
_MOST_SHOWN = 6
# Colour codes, tags, accents, and marks that are no sign or part of a number.
_ORNAMENT = re.compile(r"\x1b\[[\d;]*m|</?\w+>|[\u0300-\u036f*`'’\"]|(?<!\d)[ ._]|[ ._](?!\d)|(?<=[^\W\d])-(?=[^\W\d])")


def key(cell: str) -> str:
    """The text without its letter case, spacing and typography."""
    return _typeset(cell).casefold()


def _typeset(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).replace("−", "-").split())


def grouped(cells: Iterable[str], by: Callable[[str], object]) -> list[list[str]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[by(cell)].append(cell)
    return list(groups.values())


def truth_of(cell: str) -> float | None:
    return {**TRUTH, "1": 1.0, "0": 0.0}.get(key(cell))


def are_letters(cells: Iterable[str]) -> bool:
    """Whether Y, N, T and F are codes, such as amino acids: nobody who means no types both N and F."""
    keys = set(map(key, cells))
    return all(len(text) == 1 for text in keys) and (keys >= {"n", "f"} or keys >= {"y", "t"})


def text_identity(cells: Iterable[str]) -> Callable[[str], str]:
    """What the spellings of one level share. Letter case counts if it carries meaning anywhere in the column."""
    groups = grouped(set(map(_typeset, cells)), key)
    meaningful = any(_case_has_meaning(group, alone=len(groups) == 1) for group in groups if len(group) > 1)
    return _typeset if meaningful else key


def _case_has_meaning(spellings: list[str], alone: bool) -> bool:
    text = key(spellings[0])
    if _ALLELES.fullmatch(text):
        return True
    if len(text) == 1:  # A and a with nothing else are two alleles; beside B, or as a sex, they are a slip
        return alone and text not in "mfyn"
    usual = {text, text.upper(), text.capitalize(), text.title()}
    return sum(map(str.isalpha, text)) <= _SYMBOL_LETTERS and not usual.issuperset(spellings)


def code_of(number: str) -> str:
    """A number as a label. 1.10 is not 1.1, nor 01 1; but 1.0 is how software writes 1."""
    return re.sub(r"\.0*$", "", number.removesuffix("e0").removeprefix("+"))


def merged_note(name: str, groups: list[list[str]]) -> str | None:
    if not (found := _shown(groups, " = ")):
        return None
    return f"in {name}, spellings were merged: {found}. To keep them apart, set problem.spellings to exact"


def apart_note(name: str, groups: list[list[str]]) -> str | None:
    if not (found := _shown(groups, ", ")):
        return None
    return f"in {name}, these are separate levels: {found}. If they mean the same, set problem.spellings to merge"


def lookalike_note(name: str, labels: Iterable[str]) -> str | None:
    """For levels such as non-smoker and nonsmoker, or Zürich and Zurich, which no rule merges."""
    one_of_each = [group[0] for group in grouped(labels, key)]
    groups = grouped(one_of_each, lambda label: _ORNAMENT.sub("", unicodedata.normalize("NFD", key(label))))
    if not (found := _shown(groups, ", ")):
        return None
    return f"in {name}, these look alike but are separate levels: {found}. If they are one, correct the file"


def _shown(groups: list[list[str]], joint: str) -> str:
    shown = [joint.join(map(quoted, sorted(group)[:_MOST_SHOWN])) for group in groups if len(group) > 1]
    return "; ".join(shown[:_MOST_SHOWN]) + ("; ..." if len(shown) > _MOST_SHOWN else "")
