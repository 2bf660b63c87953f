"""R-style formulas. Names and transforms are swapped for placeholders before formulaic sees the text,
so it only ever combines terms: nothing that a user typed is evaluated as Python."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sacli import limits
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
    factors: dict[str, Factor] = {}
    source = " ".join(_mask(right, table, factors, [name for name in table.names if name not in used]))
    unreadable = InputError(f"cannot read {quoted(right)}. Join columns with +, * or :, and put arithmetic in I( ).")
    try:
        tree = parse(source.replace(":", "@"))
    except InputError:
        raise unreadable from None
    if _most_terms(tree) > limits.FORMULA_TERMS:
        raise InputError(f"the formula expands to more than {limits.FORMULA_TERMS} terms, which is the limit.")
    try:
        terms = [(term, [str(factor) for factor in term.factors]) for term in formulaic.Formula(source)]
    except Exception:
        raise unreadable from None
    if any(names != ["1"] and not factors.keys() >= set(names) for _, names in terms):
        raise unreadable
    offsets = _offsets(factors, [names for _, names in terms])
    terms = [(term, names) for term, names in terms if _is_fitted([factors[name] for name in names if name != "1"])]
    factors = {name: factor for name, factor in factors.items() if any(name in names for _, names in terms)}
    if any(factor.tree == response.tree for factor in factors.values()):
        raise InputError(f"{response.label} stands on both sides of ~. Remove it from the right.")
    warnings = list(dict.fromkeys(_idle_powers(tree, factors)))
    return Formula(response, failures, factors, offsets, formulaic.Formula([term for term, _ in terms]), warnings)


def _read_left(text: str, table: Table) -> tuple[Factor, Factor | None]:
    """The response, and the failures if they are given: R's cbind(a, b), or patsy's a + b."""
    if call := re.match(r"cbind\s*\(", text):
        arguments, end = split_call(text, call.end())
        if len(arguments) == 2 and end == len(text):
            return named(arguments[0], table), named(arguments[1], table)
    elif _is_test_or_share(text, table):
        return named(text, table), None
    else:
        found: dict[str, Factor] = {}
        pieces = _mask(text, table, found, [])
        if pieces in (["v0"], ["v0", "+", "v1"]) and not any(f.offset or f.power for f in found.values()):
            return found["v0"], found.get("v1")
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


def _offsets(factors: dict[str, Factor], terms: list[list[str]]) -> list[Factor]:
    offsets = {name: factor for name, factor in factors.items() if factor.offset}
    for name, factor in offsets.items():
        if [names for names in terms if name in names] != [[name]]:
            raise InputError(f"{factor.label} must be added on its own, with +. For a minus, write offset(-x).")
    return list(offsets.values())


def _is_fitted(term: list[Factor]) -> bool:
    """An offset has no coefficient, and a polynomial does not interact with itself."""
    powers = [factor.tree for factor in term if factor.power]
    return not any(factor.offset for factor in term) and len(set(powers)) == len(powers)


def _idle_powers(tree: Tree, factors: dict[str, Factor]) -> Iterator[str]:
    """A formula crosses terms, so x^2, x*x and x:x are all just x."""
    base = tree.args[0] if tree.op in ("**", "*", "@") else tree
    if base is not tree and base.word in factors and (tree.op == "**" or tree.args[1] == base):
        x = factors[base.word].label
        power = f"{tree.args[1].number:g}" if tree.op == "**" else "2"
        typed = f"{x}^{power}" if tree.op == "**" else f"{x} times itself"
        yield f"in a formula, {typed} means just {x}. For the power, write I({x}^{power}) or poly({x}, {power})"
    for arg in tree.args:
        yield from _idle_powers(arg, factors)


def _mask(text: str, table: Table, factors: dict[str, Factor], others: list[str]) -> list[str]:
    def placeholder(factor: Factor) -> str:
        known = next((name for name, other in factors.items() if other == factor), f"v{len(factors)}")
        factors[known] = factor
        return known

    def column(name: str) -> str:
        name = table.names[table.find(name)]
        return placeholder(Factor(name, Tree("name", word=name)))

    pieces, at = [], 0
    while at < len(text):
        if text[at].isspace():
            at += 1
        elif known := table.vocabulary.match(text, at):
            pieces.append(column(known[0]))
            at = known[1]
        elif call := _CALL.match(text, at):
            arguments, at = split_call(text, call.end())
            found = [placeholder(factor) for factor in read_call(call[1], arguments, table)]
            pieces.append(found[0] if len(found) == 1 else f"({' + '.join(found)})")
        elif token := _NAME.match(text, at) or _SIGN.match(text, at):
            pieces.append(column(next(filter(None, token.groups()))) if token.groups() else token[0])
            at = token.end()
        elif text[at] == "." and len(others) <= limits.FORMULA_TERMS:
            pieces.append(f"({' + '.join(map(column, others)) or 1})")
            at += 1
        elif text[at] == "|":
            raise InputError("random effects, such as (1 | g), are not offered. C(g) fits an effect for each level.")
        elif text.startswith("%in%", at):
            raise InputError("%in% is not offered. For x within each level of g, write g/x.")
        else:
            raise InputError(f"{quoted(text[at])} is not allowed here in {quoted(text)}. Put arithmetic in I( ).")
    return pieces


def _most_terms(tree: Tree) -> float:
    """An upper bound on the terms that formulaic would build on the way, found without building them."""
    counts = [_most_terms(arg) for arg in tree.args]
    if tree.op == "**":
        power = tree.args[1].number if tree.args[1].op == "number" else 1e9
        return max(counts[0], max(counts[0], 2) ** min(power, 20) / 20)
    if tree.op == "@":
        return min(1e9, counts[0] * counts[1])
    if tree.op == "*":
        return min(1e9, counts[0] * counts[1] + sum(counts))
    return max(1, sum(counts))
