"""A node whose value comes from outside the expression language: a user's solver, or a surrogate of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.node import Expression, Shape


class Callee(ABC):
    """Maps rows of inputs to rows of outputs. A row holds the elements of all the node's arguments, in order."""

    smooth: bool  # whether it can be trusted not to jump

    @property
    def name(self) -> str:
        """Of the step that it stands for."""
        return "solver"

    @abstractmethod
    def values(self, rows: Array) -> Array:
        """(n, outputs)."""

    @abstractmethod
    def slopes(self, rows: Array, weights: Array) -> Array:
        """(n, inputs): for each row, the gradient of its outputs' sum under the (n, outputs) weights."""


def call(callee: Callee, args: Sequence[Expression], shape: Shape) -> Expression:
    names = frozenset[str]().union(*(arg.names for arg in args))
    jumps = frozenset[str]().union(*(arg.jumps for arg in args)) if callee.smooth else names
    return Expression("call", tuple(args), shape, callee, names, jumps)


def rows_of(args: Sequence[Expression], values: Sequence[Array], batch: Shape = ()) -> tuple[Array, Shape]:
    """The arguments' values as rows, and the batch that those run over, which is at least `batch`."""
    pairs = list(zip(args, values, strict=True))
    batch = np.broadcast_shapes(batch, *(np.shape(value)[: np.ndim(value) - len(arg.shape)] for arg, value in pairs))
    count = prod(batch)
    columns = [np.broadcast_to(value, batch + arg.shape).reshape(count, prod(arg.shape)) for arg, value in pairs]
    return np.concatenate([np.empty((count, 0)), *columns], 1), batch


def value(node: Expression, values: Sequence[Array]) -> Array:
    rows, batch = rows_of(node.args, values)
    return node.detail.values(rows).reshape(batch + node.shape)


def shares(node: Expression, values: Sequence[Array], weight: Array) -> list[Array]:
    """weight · ∂value/∂argument, for each argument."""
    rows, batch = rows_of(node.args, values, weight.shape[: weight.ndim - len(node.shape)])
    weights = np.broadcast_to(weight, batch + node.shape).reshape(len(rows), prod(node.shape))
    slopes, wanted = np.zeros(rows.shape), weights.any(1)
    if wanted.any():
        slopes[wanted] = node.detail.slopes(rows[wanted], weights[wanted])
    parts = np.split(slopes, np.cumsum([prod(arg.shape) for arg in node.args])[:-1], 1)
    return [part.reshape(batch + arg.shape) for arg, part in zip(node.args, parts, strict=True)]
