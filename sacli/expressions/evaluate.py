"""Values and reverse-mode derivatives of checked expressions, over any leading batch axes.

A search differentiates a few small arrays many thousand times, where the cost of a general
autodiff library's tracing would exceed that of the arithmetic.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy import ndarray as Array

from sacli.expressions import calls
from sacli.expressions.node import Expression, in_order
from sacli.expressions.operations import ELEMENTWISE, REDUCTIONS, VECTORWISE

Values = Mapping[str, Array]


@dataclass(slots=True)
class Tape:
    """An expression's value, with the intermediate values that its derivatives need."""

    node: Expression
    value: Array
    found: dict[Expression, Array]  # each node after its arguments

    def pull(self, weight: Array, wanted: Collection[str], into: dict[str, Array]) -> None:
        """Add weight · ∂value/∂name to `into[name]` for each wanted name, draw by draw."""
        weights = {self.node: weight}
        for node in reversed(self.found):
            if (own := weights.pop(node, None)) is None:
                continue
            if node.kind == "name" and node.detail in wanted:
                into[node.detail] = into[node.detail] + own if node.detail in into else own
            for arg, share in self._shares(node, own, wanted):
                weights[arg] = weights[arg] + share if arg in weights else share

    def _shares(self, node: Expression, weight: Array, wanted: Collection[str]) -> Iterator[tuple[Expression, Array]]:
        if node.kind == "call" and not node.names.isdisjoint(wanted):  # it gives all its slopes at once
            yield from zip(node.args, calls.shares(node, [self.found[arg] for arg in node.args], weight), strict=True)
            return
        for position, arg in enumerate(node.args):
            if not arg.names.isdisjoint(wanted) and (share := self._share(node, weight, position)) is not None:
                yield arg, share

    def _share(self, node: Expression, weight: Array, position: int) -> Array | None:
        if node.kind == "stack":
            return weight.take(position, -len(node.shape))
        result, values = self.found[node], [self.found[arg] for arg in node.args]
        inner = node.args[position].shape
        batch = weight.shape[: weight.ndim - len(node.shape)]
        if node.kind == "elementwise":
            slope = ELEMENTWISE[node.detail].slopes[position]
            return None if slope is None else _times(weight, slope(result, *values))
        if node.kind == "map":
            return node.detail.pull(weight, position, values)
        if node.kind == "reduce":
            slope = REDUCTIONS[node.detail].slopes[0]
            return None if slope is None else _times(weight[..., None], slope(result[..., None], *values))
        if node.kind == "vectorwise":
            return VECTORWISE[node.detail].pull(weight, *values)
        if node.kind == "spread":
            return weight.sum(tuple(range(-len(node.shape), 0)))
        if node.kind == "flatten":
            return weight.reshape(batch + inner)
        if node.kind == "index":
            share = np.zeros(batch + inner)
            share[node.detail] = weight
            return share
        left, right, out = _subscripts(node)
        if position == 0:
            return _contract(out, right, left, weight, values[1])
        return _contract(out, left, right, weight, values[0])


def record(node: Expression, values: Values) -> Tape:
    found: dict[Expression, Array] = {}
    for inner, _ in _schedule((node,)):
        found[inner] = _apply(inner, [found[arg] for arg in inner.args], values)
    return Tape(node, found[node], found)


def value_of(node: Expression, values: Values) -> Array:
    return values_of([node], values)[0] if node.args else _apply(node, [], values)


def values_of(nodes: Sequence[Expression], values: Values) -> list[Array]:
    """What the expressions share is computed once."""
    found: dict[Expression, Array] = {}
    for node, spent in _schedule(tuple(nodes)):
        found[node] = _apply(node, [found[arg] for arg in node.args], values)
        for arg in spent:
            del found[arg]
    return [found[node] for node in nodes]


def fold(node: Expression) -> Array:
    """The value of a node whose arguments are all constants."""
    return _apply(node, [arg.detail for arg in node.args], {})


@lru_cache(maxsize=4096)
def _schedule(roots: tuple[Expression, ...]) -> list[tuple[Expression, list[Expression]]]:
    """The nodes in order, each with the arguments that no later one needs."""
    needed, backwards = set(roots), []
    for node in reversed(in_order(roots)):
        backwards.append((node, list(set(node.args) - needed)))
        needed.update(node.args)
    return backwards[::-1]


def _apply(node: Expression, args: list[Array], values: Values) -> Array:
    match node.kind:
        case "constant":
            return node.detail
        case "name":
            return values[node.detail]
        case "elementwise":
            return ELEMENTWISE[node.detail].apply(*args)
        case "reduce":
            return REDUCTIONS[node.detail].apply(*args)
        case "vectorwise":
            return VECTORWISE[node.detail].apply(*args)
        case "spread":
            return np.asarray(args[0])[(..., *[None] * len(node.shape))]
        case "flatten":
            return args[0].reshape(args[0].shape[:-2] + node.shape)
        case "stack":
            return np.stack(np.broadcast_arrays(*args), -len(node.shape))
        case "index":
            return args[0][node.detail]
        case "map":
            return node.detail.apply(*args)
        case "call":
            return calls.value(node, args)
    return _contract(*_subscripts(node), *args)


def _times(weight: Array, slope: Array | float) -> Array:
    """The product, but 0 wherever the weight is: a branch not taken may have no derivative."""
    product = weight * slope
    return product if np.isfinite(slope).all() else np.where(weight == 0, 0.0, product)


def _subscripts(node: Expression) -> tuple[str, str, str]:
    left = "ij"[-len(node.args[0].shape) :]
    right = "jk"[: len(node.args[1].shape)]
    return left, right, left[:-1] + right[1:]


def _contract(left: str, right: str, out: str, a: Array, b: Array) -> Array:
    if len(left) == 2 and len(right) == 1:
        left, right, a, b = right, left, b, a
    if len(left) == len(out) == 1 and len(right) == b.ndim == 2:  # a fixed matrix: one BLAS call
        return a @ (b if right[0] == left else b.T)
    return np.einsum(f"...{left},...{right}->...{out}", a, b)
