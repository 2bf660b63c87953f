"""The smooth branches of an expression that holds `max`, `min`, `abs` or `where`.

If f rises with its argument, f(max(a, b)) is the larger of f(a) and f(b). A factor or a divisor that is not a
constant is taken to be positive, as a strength or an area is. Branches only guide the sampling, so a wrong
guess costs draws and never biases a value.
"""

from dataclasses import dataclass, replace

import numpy as np

from sacli.errors import InputError
from sacli.expressions.node import Expression
from sacli.expressions.typed import apply

RISING = ("+", "sqrt", "exp", "log", "log2", "log10", "log1p", "tanh", "expit")


@dataclass(frozen=True)
class Branches:
    """The expression is the largest or the smallest of its options, or, given a `test`, the first option where
    that holds and the second where not. An option of a number may be a vector, and then stands for its elements."""

    options: tuple[Expression, ...]
    largest: bool = True
    test: Expression | None = None


def branches_of(node: Expression) -> Branches | None:
    op, args = node.detail, node.args
    if node.kind == "reduce" and op in ("min", "max"):
        return Branches(args[0].args if args[0].kind == "stack" else args, op == "max")
    if node.kind != "elementwise":
        return None
    if op in ("min", "max"):
        return Branches(args, op == "max")
    if op == "abs":
        return Branches((args[0], apply("neg", args[0])))
    if op == "where":
        return Branches(args[1:], test=args[0])
    for position, arg in enumerate(args):
        direction = _direction(node, position)
        if direction and (inner := branches_of(arg)):
            try:
                options = tuple(apply(op, *args[:position], new, *args[position + 1 :]) for new in inner.options)
            except InputError:  # a constant branch on which the rest has no value
                continue
            return replace(inner, options=options, largest=inner.largest == (direction > 0))
    return None


def _direction(node: Expression, position: int) -> int:
    """Whether the node rises (1) or falls (−1) with that argument, or 0 if it may do both."""
    op, other = node.detail, node.args[-1 - position]
    if op in RISING:
        return 1
    if op in ("neg", "-"):
        return -1 if op == "neg" or position == 1 else 1
    if op in ("*", "/"):
        return -_sign(other) if op == "/" and position == 1 else _sign(other)
    if op == "**" and position == 0 and other.kind == "constant" and (other.detail % 2).all():
        return _sign(other)
    return 0


def _sign(node: Expression) -> int:
    if node.kind == "constant":
        signs = np.unique(np.sign(node.detail))
        return int(signs[0]) if len(signs) == 1 else 0
    if node.kind == "elementwise" and node.detail == "neg":
        return -_sign(node.args[0])
    if node.kind == "elementwise" and node.detail in ("*", "/"):
        return _sign(node.args[0]) * _sign(node.args[1])
    return 1
