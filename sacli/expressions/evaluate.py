"""Values and reverse-mode derivatives of checked expressions, over any leading batch axes.

A search differentiates a few small arrays many thousand times, where the cost of a general
autodiff library's tracing would exceed that of the arithmetic.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.node import Expression
from sacli.expressions.operations import ELEMENTWISE, REDUCTIONS

Values = Mapping[str, Array]


@dataclass(slots=True)
class Tape:
    """An expression's value, with the intermediate values that its derivatives need."""

    node: Expression
    value: Array
    args: list[Tape]

    def pull(self, weight: Array, wanted: Collection[str], into: dict[str, Array]) -> None:
        """Add weight · ∂value/∂name to `into[name]` for each wanted name, draw by draw."""
        if self.node.kind == "name":
            name = self.node.detail
            if name in wanted:
                into[name] = into[name] + weight if name in into else weight
            return
        for position, arg in enumerate(self.args):
            if not arg.node.names.isdisjoint(wanted) and (share := self._share(weight, position)) is not None:
                arg.pull(share, wanted, into)

    def _share(self, weight: Array, position: int) -> Array | None:
        node, values = self.node, [arg.value for arg in self.args]
        inner = node.args[position].shape
        batch = weight.shape[: weight.ndim - len(node.shape)]
        if node.kind == "elementwise":
            slope = ELEMENTWISE[node.detail].slopes[position]
            return None if slope is None else _times(weight, slope(self.value, *values))
        if node.kind == "reduce":
            slope = REDUCTIONS[node.detail].slopes[0]
            return None if slope is None else _times(weight[..., None], slope(self.value[..., None], *values))
        if node.kind == "spread":
            return weight.sum(tuple(range(-len(node.shape), 0)))
        if node.kind == "flatten":
            return weight.reshape(batch + inner)
        if node.kind == "stack":
            return weight.take(position, -len(node.shape))
        if node.kind == "index":
            share = np.zeros(batch + inner)
            share[node.detail] = weight
            return share
        left, right, out = _subscripts(node)
        if position == 0:
            return _contract(out, right, left, weight, values[1])
        return _contract(out, left, right, weight, values[0])


def record(node: Expression, values: Values) -> Tape:
    args = [record(arg, values) for arg in node.args]
    return Tape(node, _apply(node, [arg.value for arg in args], values), args)


def value_of(node: Expression, values: Values) -> Array:
    return _apply(node, [value_of(arg, values) for arg in node.args], values)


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
        case "spread":
            return np.asarray(args[0])[(..., *[None] * len(node.shape))]
        case "flatten":
            return args[0].reshape(args[0].shape[:-2] + node.shape)
        case "stack":
            return np.stack(np.broadcast_arrays(*args), -len(node.shape))
        case "index":
            return args[0][node.detail]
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
