"""Whether an expression rises or falls with a name, read from its structure."""

from collections.abc import Callable, Collection

import numpy as np

from sacli.expressions.branches import FALLING, RISING
from sacli.expressions.counts import REARRANGING
from sacli.expressions.node import Expression, in_order

UP, DOWN, UNSURE = 1, -1, 0
GAMMA_TURNS = 1.4616321449683623  # where the gamma function is least
CONNECTIVES = ("and", "or", "not", "any", "all")  # they read any number but 0 as true
_WAYS = {
    **dict.fromkeys((*RISING, "min", "max", "floor", "ceil", "round", "sign", "lognormal sdlog"), (UP, UP)),
    **dict.fromkeys((*FALLING, "weibull shape"), (DOWN,)),
    **dict.fromkeys(("-", ">", ">="), (UP, DOWN)),
    **dict.fromkeys(("<", "<="), (DOWN, UP)),
    "where": (UNSURE, UP, UP),
}

RangeOf = Callable[[Expression], tuple[float, float]]
"""The least and the greatest that any element of a node can be."""


def plain_range(node: Expression) -> tuple[float, float]:
    """What the node's own form shows."""
    if node.kind == "constant":
        return float(node.detail.min()), float(node.detail.max())
    return (0.0, 1.0) if node.logical else (-np.inf, np.inf)


def way_of(node: Expression, position: int, range_of: RangeOf) -> int:
    """Whether the node rises or falls with that argument, if it does the same wherever its arguments can be."""
    op, own, other = node.detail, node.args[position], node.args[-1 - position]

    def sign(of: Expression) -> int:
        least, greatest = range_of(of)
        return UP if least >= 0 else DOWN if greatest <= 0 else UNSURE

    if node.kind in (*REARRANGING, "vectorwise"):
        return UP
    if node.kind == "map":
        return op.trends[position].value or UNSURE
    if node.kind == "product":
        return sign(other)
    if node.kind == "call":
        return UNSURE
    if op in CONNECTIVES:
        return (DOWN if op == "not" else UP) if all(sign(arg) == UP for arg in node.args) else UNSURE
    if node.kind == "reduce":
        return UP if op in ("sum", "mean", "min", "max") or (op == "prod" and sign(own) == UP) else UNSURE
    if op == "*":
        return sign(other)
    if op == "/":
        least, greatest = range_of(node.args[1])
        return UNSURE if not (least > 0 or greatest < 0) else -sign(other) if position else sign(other)
    if op in ("abs", "cosh", "hypot") or (op == "**" and is_power(other, 0) and not position):
        return sign(own)
    if op == "**" and not position:
        return UP if is_power(other, 1) else sign(other) if sign(own) == UP else UNSURE
    if op in ("**", "gamma"):
        turn, (least, greatest) = GAMMA_TURNS if op == "gamma" else 1.0, range_of(node.args[0])
        return UP if least >= turn else DOWN if least > 0 and greatest <= turn else UNSURE
    return _WAYS[op][position] if op in _WAYS else UNSURE


def is_power(exponent: Expression, parity: int) -> bool:
    """Whether it is a fixed whole number above 0, and even (0) or odd (1)."""
    return exponent.kind == "constant" and bool(((exponent.detail > 0) & (exponent.detail % 2 == parity)).all())


def trends(root: Expression, names: Collection[str], range_of: RangeOf) -> dict[str, int]:
    """For each of those names that the root uses: UP or DOWN if every path from it says so, or else UNSURE."""
    found: dict[str, int] = {}
    ways = {root: UP}
    for node in reversed(in_order([root])):
        if node.names.isdisjoint(names):
            continue
        way = ways[node]
        if node.kind == "name":
            found[node.detail] = way if found.get(node.detail, way) == way else UNSURE
        for position, arg in enumerate(node.args):
            if not arg.names.isdisjoint(names):
                own = way and way * way_of(node, position, range_of)
                ways[arg] = own if ways.get(arg, own) == own else UNSURE
    return found


def is_affine(root: Expression, names: Collection[str]) -> bool:
    """Whether the root is a constant plus multiples of those names, with all other names held."""
    for node in in_order([root]):
        moving = [not arg.names.isdisjoint(names) for arg in node.args]
        op = "*" if node.kind == "product" else node.detail if node.kind in ("elementwise", "reduce") else None
        adds = node.kind in REARRANGING or op in ("+", "-", "neg", "sum", "mean")
        scales = (op == "*" and not all(moving)) or (op == "/" and not moving[1])
        if any(moving) and not (adds or scales):
            return False
    return True
