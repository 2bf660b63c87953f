"""Expressions that count events, such as `sum(x > 3)` or `A * B + 2 * C`."""

from collections.abc import Collection
from dataclasses import dataclass
from math import prod
from typing import TypeVar

import numpy as np

from sacli.expressions.node import Expression

T = TypeVar("T")
REARRANGING = ("spread", "flatten", "stack", "index")


@dataclass(frozen=True)
class Count:
    """`offset`, plus the weight of each term that holds. A term is a weight, a flag and one of its elements."""

    offset: float
    terms: tuple[tuple[float, Expression, int], ...] = ()

    def times(self, factor: float) -> "Count":
        return Count(factor * self.offset, tuple((factor * w, flag, at) for w, flag, at in self.terms if factor))


def is_flag(node: Expression, coins: Collection[str]) -> bool:
    """Whether the value is always 0 or 1. `coins` names the variables that are."""
    if node.logical or (node.kind == "name" and node.detail in coins):
        return True
    closed = node.kind in REARRANGING or (node.kind in ("elementwise", "reduce") and node.detail in ("*", "min", "max"))
    if closed:
        return all(is_flag(arg, coins) for arg in node.args)
    return is_complement(node, coins)


def is_complement(node: Expression, coins: Collection[str]) -> bool:
    """Whether this is 1 less a flag."""
    if node.kind != "elementwise" or node.detail != "-":
        return False
    one, flag = node.args
    return one.kind == "constant" and bool((one.detail == 1).all()) and is_flag(flag, coins)


def counts_of(node: Expression, coins: Collection[str]) -> list[Count] | None:
    """One for each element, or None unless the node is a sum of flags with constant weights."""
    if node.kind == "constant":
        return [Count(float(value)) for value in node.detail.ravel()]
    if is_flag(node, coins):
        return [Count(0.0, ((1.0, node, at),)) for at in range(prod(node.shape))]
    inner = []
    for arg in node.args:
        if (found := counts_of(arg, coins)) is None:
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
    return Count(sum(count.offset for count in counts), tuple(term for count in counts for term in count.terms))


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
