"""Expressions that count events, such as `sum(x > 3)` or `A * B + 2 * C`."""

from collections.abc import Collection
from dataclasses import dataclass
from math import prod
from typing import TypeVar

import numpy as np

from sacli import limits
from sacli.expressions.node import Expression

T = TypeVar("T")
REARRANGING = ("spread", "flatten", "stack", "index")
CLOSED = ("*", "prod", "min", "max")  # of flags, these give a flag


@dataclass(frozen=True)
class Count:
    """`offset`, plus the weight of each term that holds. A term is a weight, a flag and one of its elements."""

    offset: float
    terms: tuple[tuple[float, Expression, int], ...] = ()

    def times(self, factor: float) -> "Count":
        return Count(factor * self.offset, tuple((factor * w, flag, at) for w, flag, at in self.terms if factor))


class Counter:
    """Finds flags, whose value is always 0 or 1, and sums of them. `coins` names the variables that are flags.

    It remembers what it has seen, since named steps reach one node by many paths.
    """

    def __init__(self, coins: Collection[str]) -> None:
        self._coins = coins
        self._flags: dict[Expression, bool] = {}
        self._counts: dict[Expression, list[Count] | None] = {}

    def is_flag(self, node: Expression, depth: int = 0) -> bool:
        if node.logical or (node.kind == "name" and node.detail in self._coins):
            return True
        if node.kind == "constant":
            return bool(np.isin(node.detail, (0, 1)).all())
        if depth > limits.EXPRESSION_DEPTH:
            return False
        if node not in self._flags:
            closed = node.kind in REARRANGING or (node.kind in ("elementwise", "reduce") and node.detail in CLOSED)
            chooses = node.kind == "elementwise" and node.detail == "where"
            inner = node.args if closed else node.args[1:] if chooses or _is_one_less(node) else ()
            self._flags[node] = bool(inner) and all(self.is_flag(arg, depth + 1) for arg in inner)
        return self._flags[node]

    def is_complement(self, node: Expression) -> bool:
        """Whether this is 1 less a flag."""
        return _is_one_less(node) and self.is_flag(node.args[1])

    def counts_of(self, node: Expression, depth: int = 0) -> list[Count] | None:
        """One for each element, or None unless the node is a sum of flags with constant weights."""
        if node not in self._counts:
            self._counts[node] = self._find(node, depth) if depth <= limits.EXPRESSION_DEPTH else None
        return self._counts[node]

    def _find(self, node: Expression, depth: int) -> list[Count] | None:
        if node.kind == "constant":
            return [Count(float(value)) for value in node.detail.ravel()]
        if self.is_flag(node, depth):
            return [Count(0.0, ((1.0, node, at),)) for at in range(prod(node.shape))]
        inner = []
        for arg in node.args:
            if (found := self.counts_of(arg, depth + 1)) is None:
                return None
            inner.append(found)
        if node.kind in REARRANGING:
            return rearranged(node, inner)
        if node.kind == "reduce" and node.detail in ("sum", "mean"):
            return [_total(inner[0]).times(1 if node.detail == "sum" else 1 / len(inner[0]))]
        if node.kind != "elementwise":
            return None
        combined = [_combine(node.detail, *counts) for counts in side_by_side(node, inner)]
        return None if None in combined else [count for count in combined if count]


def _is_one_less(node: Expression) -> bool:
    if node.kind != "elementwise" or node.detail != "-":
        return False
    return node.args[0].kind == "constant" and bool((node.args[0].detail == 1).all())


def side_by_side(node: Expression, args: list[list[T]]) -> list[tuple[T, ...]]:
    """For each element of an elementwise node, those of its arguments. A number pairs with them all."""
    size = prod(node.shape)
    return list(zip(*(arg if len(arg) == size else arg * size for arg in args), strict=True))


def rearranged(node: Expression, args: list[list[T]]) -> list[T]:
    """The arguments' elements, in the order that a node of a `REARRANGING` kind gives them."""
    items = [item for arg in args for item in arg]
    if node.kind == "spread":
        return items * prod(node.shape)
    if node.kind == "index":
        return [items[at] for at in np.arange(len(items)).reshape(node.args[0].shape)[node.detail].ravel()]
    return items


def _total(counts: list[Count]) -> Count:
    weights: dict[tuple[Expression, int], float] = {}
    for weight, flag, at in (term for count in counts for term in count.terms):
        weights[flag, at] = weights.get((flag, at), 0.0) + weight
    terms = tuple((weight, flag, at) for (flag, at), weight in weights.items() if weight)
    return Count(sum(count.offset for count in counts), terms)


def _combine(op: str, *counts: Count) -> Count | None:
    first, last = counts[0], counts[-1]
    if op == "neg":
        return first.times(-1)
    if op in ("+", "-"):
        return _total([first, last.times(1 if op == "+" else -1)])
    if op == "*" and not (first.terms and last.terms):
        return first.times(last.offset) if first.terms else last.times(first.offset)
    if op == "/" and not last.terms and last.offset:
        return first.times(1 / last.offset)
    return None
