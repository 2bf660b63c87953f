"""Interval arithmetic on expressions: the lowest and highest that one can be when some of its calls are in doubt.

The ends are expressions too, so they can be searched, differentiated and read as events like any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from sacli.expressions.branches import FALLING, RISING
from sacli.expressions.node import Expression, in_order
from sacli.expressions.typed import apply, constant, spread

_UP, _DOWN = 1, -1
_DIRECTIONS = {
    **dict.fromkeys((*RISING, "min", "max", "and", "or", "floor", "ceil", "round", "sign"), (_UP, _UP)),
    **dict.fromkeys((*FALLING, "not"), (_DOWN,)),
    **dict.fromkeys(("-", ">", ">="), (_UP, _DOWN)),
    **dict.fromkeys(("<", "<="), (_DOWN, _UP)),
}
_RISING_KINDS = ("spread", "flatten", "stack", "index", "vectorwise")
_RISING_REDUCTIONS = ("sum", "mean", "min", "max", "any", "all")
_ZERO, _TINY = constant(0.0), constant(1e-300)


class Span(NamedTuple):
    low: Expression
    middle: Expression
    high: Expression

    @classmethod
    def exactly(cls, node: Expression) -> "Span":
        return cls(node, node, node)

    @property
    def exact(self) -> bool:
        return self.low is self.high


Doubt = Callable[[Expression], Span]
"""From a call node to the span of its value."""


def span_of(root: Expression, doubt: Doubt) -> Span:
    spans: dict[Expression, Span] = {}
    for node in in_order([root]):
        args = [spans[arg] for arg in node.args]
        middle = _with(node, [arg.middle for arg in args])
        if node.kind == "call":
            spans[node] = _through_call(doubt(middle), args)
        elif all(arg.exact for arg in args):
            spans[node] = Span.exactly(middle)
        else:
            low, high = _ends(middle, args)
            spans[node] = Span(low, middle, high)
    return spans[root]


def _with(node: Expression, args: Sequence[Expression]) -> Expression:
    return node if tuple(args) == node.args else replace(node, args=tuple(args))


def _through_call(own: Span, args: list[Span]) -> Span:
    """Its own doubt, and that which comes with its arguments."""
    if all(arg.exact for arg in args):
        return own
    return Span(_one_at_a_time(own.low, args)[0], own.middle, _one_at_a_time(own.high, args)[1])


def _ends(node: Expression, args: list[Span]) -> tuple[Expression, Expression]:
    if directions := _directions(node, args):
        pairs = list(zip(args, directions, strict=False))
        low = _with(node, [arg.low if way == _UP else arg.high for arg, way in pairs])
        high = _with(node, [arg.high if way == _UP else arg.low for arg, way in pairs])
        return _within_domain(low), high
    if node.kind != "elementwise":
        return _one_at_a_time(node, args)
    op, first = node.detail, args[0]
    if op in ("abs", "cosh", "hypot") or (op == "**" and _is_even(args[1].middle)):
        sizes = [_size(arg) for arg in args[:1]] + [_size(arg) if op == "hypot" else arg for arg in args[1:]]
        if op == "abs":
            return sizes[0].low, sizes[0].high
        return _with(node, [size.low for size in sizes]), _with(node, [size.high for size in sizes])
    if op in ("==", "!="):
        possible = apply("and", apply("<=", first.low, args[1].high), apply(">=", first.high, args[1].low))
        sure = apply("and", apply(">=", first.low, args[1].high), apply("<=", first.high, args[1].low))
        return (sure, possible) if op == "==" else (apply("not", possible), apply("not", sure))
    if op == "where":
        lows = [_with(node, [test, args[1].low, args[2].low]) for test in _both(first)]
        highs = [_with(node, [test, args[1].high, args[2].high]) for test in _both(first)]
        return _least(lows), _most(highs)
    if op == "**" and _is_fraction(args[1].middle):
        args = [first._replace(low=apply("max", first.low, _ZERO)), args[1]]
    corners = [_with(node, corner) for corner in product(*map(_both, args))]
    tried = corners if op in ("*", "/", "**") else [node, *corners]
    return _least(tried), _most(tried)


def _directions(node: Expression, args: list[Span]) -> Sequence[int] | None:
    """Whether the node rises or falls with each argument, if it does the same everywhere."""
    op = node.detail
    if node.kind in _RISING_KINDS or (node.kind == "reduce" and (op in _RISING_REDUCTIONS or node.logical)):
        return [_UP] * len(args)
    if node.kind != "elementwise":
        return None
    if op == "*" and all(arg.logical for arg in node.args):
        return _UP, _UP
    for factor in {"*": node.args, "/": node.args[1:]}.get(op, ()):
        if factor.kind == "constant" and ((factor.detail >= 0).all() or (factor.detail <= 0).all()):
            return [_UP if (factor.detail >= 0).all() else _DOWN] * 2
    return _DIRECTIONS.get(op)


def _within_domain(low: Expression) -> Expression:
    """Doubt alone must not make a root or a log undefined."""
    if low.kind == "elementwise" and low.detail in ("sqrt", "log", "log2", "log10"):
        return _with(low, [apply("max", low.args[0], _TINY)])
    return low


def _size(span: Span) -> Span:
    if span.exact:
        return span
    nearest = apply("max", span.low, apply("neg", span.high), _ZERO)
    return Span(nearest, span.middle, apply("max", span.high, apply("neg", span.low)))


def _one_at_a_time(node: Expression, args: list[Span]) -> tuple[Expression, Expression]:
    """The sum of what each element can do alone, which is exact where their effects add up."""
    low = high = node
    for position, arg in enumerate(args):
        for moved in () if arg.exact else _each_element_moved(arg):
            changed = [_with(node, [*node.args[:position], end, *node.args[position + 1 :]]) for end in moved]
            changes = [_ZERO, *(apply("-", one, node) for one in changed)]
            low, high = apply("+", low, _least(changes)), apply("+", high, _most(changes))
    return low, high


def _each_element_moved(span: Span) -> list[list[Expression]]:
    shape = span.middle.shape
    if not shape:
        return [[span.low, span.high]]
    masks = np.eye(prod(shape)).reshape(-1, *shape)
    return [[apply("where", constant(mask), spread(end, shape), span.middle) for end in _both(span)] for mask in masks]


def _both(span: Span) -> list[Expression]:
    return [span.middle] if span.exact else [span.low, span.high]


def _least(nodes: Sequence[Expression]) -> Expression:
    return apply("min", *nodes) if len(nodes) > 1 else nodes[0]


def _most(nodes: Sequence[Expression]) -> Expression:
    return apply("max", *nodes) if len(nodes) > 1 else nodes[0]


def _is_even(power: Expression) -> bool:
    return power.kind == "constant" and bool(((power.detail > 0) & (power.detail % 2 == 0)).all())


def _is_fraction(power: Expression) -> bool:
    return power.kind == "constant" and bool(((power.detail > 0) & (power.detail % 1 != 0)).all())
