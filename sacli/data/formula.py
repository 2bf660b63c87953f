"""R-style formulas. Names and transforms are swapped for placeholders before formulaic sees the text,
so it only ever codes terms as columns: nothing that a user typed is evaluated as Python."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

from sacli import limits
from sacli.data.algebra import Expansion, Term, Unreadable, distinct
from sacli.data.table import Table
from sacli.data.terms import Factor, named, read_call, split_call
from sacli.errors import InputError, quoted
from sacli.expressions.syntax import COMPARISONS, Tree, parse

_CALL = re.compile(r"([^\W\d][\w.]*)\s*\(")
_NAME = re.compile(r"`([^`]+)`|\"([^\"]+)\"|'([^']+)'|([^\W\d][\w.]*)")
_SIGN = re.compile(r"\*\*|[-+*:/^()]|[0-9]{1,3}(?![\w.])")
_PATSY_NAME = re.compile(r"""\bQ\(\s*(["'])(.+?)\1\s*\)""")
_NUMPY_CALL = re.compile(r"\b(?:np|numpy)\.(?=\w+\s*\()")


@dataclass(frozen=True)
class Formula:
    response: Factor
    failures: Factor | None  # from cbind(successes, failures)
    factors: dict[str, Factor]  # by placeholder
    offsets: list[Factor]
    terms: Any  # formulaic's, in placeholders
    warnings: list[str]

    @property
    def everything(self) -> list[Factor]:
        return [self.response, *filter(None, [self.failures]), *self.factors.values(), *self.offsets]


def parse_formula(text: str, table: Table, reserved: list[str]) -> Formula:
    """`reserved` columns have another use, so `.` leaves them out."""
    import formulaic

    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"the formula is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters.")
    if text.count("~") != 1:
        raise InputError(f"found {quoted(text)}; write response ~ predictors, such as y ~ a + b.")
    left, right = _NUMPY_CALL.sub("", _PATSY_NAME.sub(r"`\2`", unicodedata.normalize("NFC", text))).split("~")
    response, failures = _read_left(left.strip(), table)
    used = {*response.tree.names, *(failures.tree.names if failures else ()), *reserved, "", "rownames"}
    masked: dict[str, list[Factor]] = {}
    try:
        expansion = Expansion(_mask(right, table, masked, [name for name in table.names if name not in used]))
    except Unreadable:
        message = f"cannot read {quoted(right)}. Join columns with +, * or :, and put arithmetic in I( )."
        raise InputError(message) from None
    factors, terms = _by_column(masked, expansion.terms)
    offsets = _offsets(factors, terms)
    terms = [term for term in terms if not any(factors[name].offset for name in term)]
    factors = {name: factor for name, factor in factors.items() if any(name in term for term in terms)}
    if any(factor.tree == response.tree for factor in factors.values()):
        raise InputError(f"{response.label} stands on both sides of ~. Remove it from the right.")
    idle = [(masked[name][0], power) for name, power in dict.fromkeys(expansion.idle_powers)]
    warnings = [_idle_power(factor.label, power) for factor, power in idle if not factor.power]
    source = " + ".join([str(int(expansion.intercept)), *map(":".join, terms)])
    return Formula(response, failures, factors, offsets, formulaic.Formula(source), warnings)


def _by_column(masked: dict[str, list[Factor]], terms: list[Term]) -> tuple[dict[str, Factor], list[Term]]:
    """A polynomial is one variable while terms are combined. Here each of its columns gets a placeholder."""
    names = {factor: f"v{at}" for at, factor in enumerate(dict.fromkeys(chain(*masked.values())))}
    columns = {name: [names[factor] for factor in own] for name, own in masked.items()}
    each = distinct(part for term in terms for part in product(*(columns[name] for name in term)))
    return {name: factor for factor, name in names.items()}, each


def _read_left(text: str, table: Table) -> tuple[Factor, Factor | None]:
    """The response, and the failures if they are given: R's cbind(a, b), or patsy's a + b."""
    if call := re.match(r"cbind\s*\(", text):
        arguments, end = split_call(text, call.end())
        if len(arguments) == 2 and end == len(text):
            return named(arguments[0], table), named(arguments[1], table)
    elif _is_test_or_share(text, table):
        return named(text, table), None
    else:
        found: dict[str, list[Factor]] = {}
        pieces = _mask(text, table, found, [])
        if pieces in (["v0"], ["v0", "+", "v1"]) and not any(f.offset or f.power for f, *_ in found.values()):
            return found["v0"][0], found["v1"][0] if "v1" in found else None
    raise InputError(
        f"the left of ~ must be one column, not {quoted(text)}. For grouped data, write "
        "cbind(successes, failures), or set problem.trials."
    )


def _is_test_or_share(text: str, table: Table) -> bool:
    """R works out the left of ~ with no need of I(), as in weight < 2500, or dead / n."""
    try:
        return parse(text, table.vocabulary).op in (*COMPARISONS, "/")
    except InputError:
        return False


def _offsets(factors: dict[str, Factor], terms: list[Term]) -> list[Factor]:
    offsets = {name: factor for name, factor in factors.items() if factor.offset}
    for name, factor in offsets.items():
        if [names for names in terms if name in names] != [(name,)]:
            raise InputError(f"{factor.label} must be added on its own, with +. For a minus, write offset(-x).")
    return list(offsets.values())


def _idle_power(x: str, power: int | None) -> str:
    """A formula crosses terms, so x^2, x*x and x:x are all just x."""
    typed = f"{x}^{power}" if power else f"{x} times itself"
    return f"in a formula, {typed} means just {x}. For the power, write I({x}^{power or 2}) or poly({x}, {power or 2})"


def _mask(text: str, table: Table, masked: dict[str, list[Factor]], others: list[str]) -> list[str]:
    def placeholder(columns: list[Factor]) -> str:
        known = next((name for name, other in masked.items() if other == columns), f"v{len(masked)}")
        masked[known] = columns
        return known

    def column(name: str) -> str:
        name = table.names[table.find(name)]
        return placeholder([Factor(name, Tree("name", word=name))])

    pieces, at = [], 0
    while at < len(text):
        if text[at].isspace():
            at += 1
        elif known := table.vocabulary.match(text, at):
            pieces.append(column(known[0]))
            at = known[1]
        elif call := _CALL.match(text, at):
            arguments, at = split_call(text, call.end())
            pieces.append(placeholder(read_call(call[1], arguments, table)))
        elif token := _NAME.match(text, at) or _SIGN.match(text, at):
            pieces.append(column(next(filter(None, token.groups()))) if token.groups() else token[0])
            at = token.end()
        elif text[at] == "." and len(others) <= limits.FORMULA_TERMS:
            pieces += ["(", *(" + ".join(map(column, others)) or "1").split(), ")"]
            at += 1
        elif text[at] == "|":
            raise InputError("random effects, such as (1 | g), are not offered. C(g) fits an effect for each level.")
        elif text.startswith("%in%", at):
            raise InputError("%in% is not offered. For x within each level of g, write g/x.")
        else:
            raise InputError(f"{quoted(text[at])} is not allowed here in {quoted(text)}. Put arithmetic in I( ).")
    return pieces
