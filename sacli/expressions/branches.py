"""The smooth branches of an expression that holds `max`, `min`, `abs`, `where` or an element of `sort`.

If f rises with its argument, f(max(a, b)) is the larger of f(a) and f(b). A factor or a divisor that is not a
constant is taken to be positive, as a strength or an area is. Branches only guide the sampling, so a wrong
guess costs draws and never biases a value.
"""

from dataclasses import dataclass, replace

import numpy as np

from sacli import limits
from sacli.errors import InputError
from sacli.expressions.node import Expression
from sacli.expressions.typed import apply

RISING = (
    *("+", "sqrt", "exp", "log", "log2", "log10", "log1p", "tanh", "expit"),
    *("asin", "atan", "sinh", "erf", "normal_cdf"),
)
FALLING = ("neg", "acos")


@dataclass(frozen=True)
class Branches:
    """The expression is the largest or the smallest of its options, or, given a `test`, the first option where
    that holds and the second where not. An option of a number may be a vector, and then stands for its elements."""

    options: tuple[Expression, ...]
    largest: bool = True
    test: Expression | None = None
    rank: int = 1  # 2 is the second largest, or the second smallest


class Brancher:
    """Remembers what it has seen, since named steps reach one node by many paths."""

    def __init__(self) -> None:
        self._branches: dict[Expression, Branches | None] = {}
        self._signs: dict[Expression, int] = {}

    def branches_of(self, node: Expression, depth: int = 0) -> Branches | None:
        if node not in self._branches:
            self._branches[node] = self._find(node, depth) if depth <= limits.EXPRESSION_DEPTH else None
        return self._branches[node]

    def _find(self, node: Expression, depth: int) -> Branches | None:
        op, args = node.detail, node.args
        if node.kind == "reduce" and op in ("min", "max"):
            return Branches(_elements(args[0]), op == "max")
        if node.kind == "index" and not node.shape and args[0].kind == "vectorwise" and args[0].detail == "sort":
            return Branches(_elements(args[0].args[0]), largest=False, rank=op[-1] % args[0].shape[0] + 1)
        if node.kind != "elementwise":
            return None
        if op in ("min", "max"):
            return Branches(args, op == "max")
        if op == "abs":
            return Branches((args[0], apply("neg", args[0])))
        if op == "where":
            return Branches(args[1:], test=args[0])
        for position, arg in enumerate(args):
            direction = self._direction(node, position, depth)
            if direction and (inner := self.branches_of(arg, depth + 1)):
                try:
                    options = tuple(apply(op, *args[:position], new, *args[position + 1 :]) for new in inner.options)
                except InputError:  # a constant branch on which the rest has no value
                    continue
                return replace(inner, options=options, largest=inner.largest == (direction > 0))
        return None

    def _direction(self, node: Expression, position: int, depth: int) -> int:
        """Whether the node rises (1) or falls (−1) with that argument, or 0 if it may do both."""
        op, other = node.detail, node.args[-1 - position]
        if op in RISING or (op, position) == ("-", 0):
            return 1
        if op in FALLING or op == "-":
            return -1
        if op in ("*", "/"):
            return -self._sign(other, depth) if op == "/" and position == 1 else self._sign(other, depth)
        if op == "**" and position == 0 and other.kind == "constant" and (other.detail % 2).all():
            return self._sign(other, depth)
        return 0

    def _sign(self, node: Expression, depth: int) -> int:
        if node.kind == "constant":
            signs = np.unique(np.sign(node.detail))
            return int(signs[0]) if len(signs) == 1 else 0
        if node.kind != "elementwise" or node.detail not in ("neg", "*", "/") or depth > limits.EXPRESSION_DEPTH:
            return 1
        if node not in self._signs:
            factors = [self._sign(arg, depth + 1) for arg in node.args]
            self._signs[node] = -factors[0] if node.detail == "neg" else factors[0] * factors[1]
        return self._signs[node]


def _elements(vector: Expression) -> tuple[Expression, ...]:
    return vector.args if vector.kind == "stack" else (vector,)
