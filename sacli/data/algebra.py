"""The right of a formula expanded into terms, by the rules of R's `terms.formula` (Wilkinson and Rogers, 1973).

formulaic has its own rules, which differ from R's where a 0 or a 1 stands in brackets.
"""

from collections.abc import Iterable

from sacli import limits
from sacli.errors import InputError

Term = tuple[str, ...]
_LEVELS = (("+", "-"), ("*", "/"), (":",))  # of the operators, from the loosest


class Unreadable(Exception):
    """The pieces make no formula."""


class Expansion:
    """Of pieces that are operators, brackets, whole numbers and names."""

    def __init__(self, pieces: list[str]) -> None:
        self.intercept = True
        self.idle_powers: list[tuple[str, int | None]] = []  # a name with its power, or None if crossed with itself
        self._waiting, self._adding = pieces[::-1], True
        try:
            self.terms = self._joined(0)
        except RecursionError:
            raise Unreadable from None
        if self._waiting:
            raise Unreadable

    def _take(self, *wanted: str) -> str | None:
        return self._waiting.pop() if self._waiting and self._waiting[-1] in wanted else None

    def _next(self) -> str:
        if not self._waiting:
            raise Unreadable
        return self._waiting.pop()

    def _joined(self, level: int) -> list[Term]:
        if level == len(_LEVELS):
            return self._power()
        left = self._joined(level + 1)
        while sign := self._take(*_LEVELS[level]):
            right = self._removed(level + 1) if sign == "-" else self._joined(level + 1)
            if sign in "*:" and left == right and [len(term) for term in left] == [1]:
                self.idle_powers.append((left[0][0], None))
            left = _combined(sign, left, right)
        return left

    def _removed(self, level: int) -> list[Term]:
        """After a minus, 1 removes the intercept and 0 restores it."""
        self._adding = not self._adding
        terms = self._joined(level)
        self._adding = not self._adding
        return terms

    def _power(self) -> list[Term]:
        terms = base = self._operand()
        if self._take("^", "**"):
            bracketed, power = self._take("("), self._next()
            if not power.isdecimal() or not int(power) or (bracketed and not self._take(")")):
                raise Unreadable
            if [len(term) for term in base] == [1]:
                self.idle_powers.append((base[0][0], int(power)))
            for _ in range(min(int(power), len(base)) - 1):
                terms = _products(terms, base)
        return terms

    def _operand(self) -> list[Term]:
        piece = self._next()
        if piece == "(":
            terms = self._joined(0)
            if not self._take(")"):
                raise Unreadable
            return terms
        if piece == "+":
            return self._power()
        if piece == "-":
            self._removed(len(_LEVELS))
            return []
        if piece in ("0", "1"):
            self.intercept = (piece == "1") == self._adding
            return []
        if not piece.isidentifier():
            raise Unreadable
        return [(piece,)]


def _combined(sign: str, left: list[Term], right: list[Term]) -> list[Term]:
    if sign == "-":
        removed = set(map(frozenset, right))
        return [term for term in left if frozenset(term) not in removed]
    if sign == "+" or not left or not right:
        return distinct([*left, *right])
    if sign == ":":
        return _products(left, right)
    if sign == "*":
        return distinct([*left, *right, *_products(left, right)])
    return distinct([*left, *_products([sum(left, ())], right)])


def _products(left: list[Term], right: list[Term]) -> list[Term]:
    return distinct(tuple(dict.fromkeys(first + second)) for first in left for second in right)


def distinct(terms: Iterable[Term]) -> list[Term]:
    """a:b and b:a are one term. It stops at the limit, so a huge expansion is never built."""
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > limits.FORMULA_TERMS:
            raise InputError(f"the formula expands to more than {limits.FORMULA_TERMS} terms, which is the limit.")
    return list(found.values())
