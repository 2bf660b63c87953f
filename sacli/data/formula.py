"""R-style formulas. Names and transforms are swapped for placeholders before formulaic sees the text,
so it only ever combines terms: nothing that a user typed is evaluated as Python."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from sacli import limits
from sacli.data.table import Table
from sacli.errors import InputError, quoted
from sacli.expressions.syntax import Tree, parse

_CALL = re.compile(r"([^\W\d][\w.]*)\s*\(")
_NAME = re.compile(r"`([^`]+)`|\"([^\"]+)\"|'([^']+)'|([^\W\d][\w.]*)")
_SIGN = re.compile(r"\*\*|[-+*:/^()]|[0-9]{1,3}(?![\w.])")


@dataclass(frozen=True)
class Factor:
    label: str
    tree: Tree
    categorical: bool = False
    reference: str | None = None


@dataclass(frozen=True)
class Formula:
    response: Factor
    factors: dict[str, Factor]  # by placeholder
    terms: Any  # formulaic's, in placeholders


def parse_formula(text: str, table: Table, reserved: list[str]) -> Formula:
    """`reserved` columns have another use, so `.` leaves them out."""
    import formulaic

    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"the formula is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters.")
    if text.count("~") != 1:
        raise InputError(f"found {quoted(text)}; write response ~ predictors, such as y ~ a + b.")
    left, right = unicodedata.normalize("NFC", text).split("~")
    responses: dict[str, Factor] = {}
    if _mask(left, table, responses, []) != ["v0"]:
        raise InputError(f"the left of ~ must be one column, not {quoted(left)}. For grouped data, set problem.trials.")
    used = {*responses["v0"].tree.names, *reserved, "", "rownames"}
    factors: dict[str, Factor] = {}
    source = " ".join(_mask(right, table, factors, [name for name in table.names if name not in used]))
    unreadable = InputError(f"cannot read {quoted(right)}. Join columns with +, * or :, and put arithmetic in I( ).")
    try:
        count = _most_terms(parse(source.replace(":", "@")))
    except InputError:
        raise unreadable from None
    if count > limits.FORMULA_TERMS:
        raise InputError(f"the formula expands to more than {limits.FORMULA_TERMS} terms, which is the limit.")
    try:
        terms = formulaic.Formula(source)
        named = {str(factor) for term in terms for factor in term.factors}
    except Exception:
        raise unreadable from None
    if named - {"1", *factors} or any(len(term.factors) > 1 and "1" in map(str, term.factors) for term in terms):
        raise unreadable
    if any(factors[name].tree == responses["v0"].tree for name in named - {"1"}):
        raise InputError(f"{responses['v0'].label} stands on both sides of ~. Remove it from the right.")
    return Formula(responses["v0"], {name: factor for name, factor in factors.items() if name in named}, terms)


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
            at = _closing(text, call.end())
            pieces.append(placeholder(_call(call[1], text[call.end() : at - 1], table)))
        elif token := _NAME.match(text, at) or _SIGN.match(text, at):
            pieces.append(column(next(filter(None, token.groups()))) if token.groups() else token[0])
            at = token.end()
        elif text[at] == "." and len(others) <= limits.FORMULA_TERMS:
            pieces.append(f"({' + '.join(map(column, others)) or 1})")
            at += 1
        else:
            raise InputError(f"{quoted(text[at])} is not allowed here in {quoted(text)}. Put arithmetic in I( ).")
    return pieces


def _closing(text: str, at: int) -> int:
    depth = 1
    for position in range(at, len(text)):
        depth += (text[position] == "(") - (text[position] == ")")
        if not depth:
            return position + 1
    raise InputError(f"a bracket is never closed in {quoted(text)}.")


def _call(function: str, inner: str, table: Table) -> Factor:
    if function == "cbind":
        raise InputError("for grouped data, put the successes left of ~ and name the totals in problem.trials.")
    categorical = function in ("C", "factor", "as.factor")
    reference = (
        re.fullmatch(r"""(.*),\s*(?:ref\s*=\s*)?["']?([^"',()]+?)["']?\s*""", inner, re.S) if categorical else None
    )
    inner = reference[1] if reference else inner
    label = f"{function}({''.join(inner.split())})"
    if function in ("scale", "center"):
        centred = f"(({inner}) - mean({inner}))"
        function, inner = "I", f"{centred} / sd({inner})" if function == "scale" else centred
    tree = parse(inner if categorical or function == "I" else f"{function}({inner})", table.vocabulary)
    if not tree.names:
        raise InputError(f"{quoted(label)} uses no column.")
    if categorical and tree.op == "name":
        label = table.names[table.find(tree.word)]
    elif len(tree.args) == 1 and tree.op == "call" and tree.args[0].op == "name":
        label = f"{function}({table.names[table.find(tree.args[0].word)]})"
    return Factor(label, tree, categorical, reference[2] if reference else None)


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
