"""A node whose value is a given function of its arguments, such as a distribution's quantile function.

No user writes one. They let a whole model be one expression of its noise and its parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.node import Expression, Shape

RELATIVE_STEP = 1e-6  # for a slope in any argument but the first


class Trend(Enum):
    """How a function moves with one argument while the others stay."""

    RISES = 1
    FALLS = -1
    EITHER = 0  # it is monotone, but which way depends on the other arguments
    UNKNOWN = None


@dataclass(frozen=True)
class Map:
    apply: Callable[..., Array]
    trends: tuple[Trend, ...]
    cost: float = 1.0  # of one element, in multiplications
    step: float = 1e-4  # of the first argument, across which its slope is taken
    between: Callable[..., tuple[Array, Array]] | None = None
    """For a function with no trend: its least and greatest value, from the low and the high end of each argument."""
    linear: bool = False  # it is a symmetric matrix times its first argument, and so does not work element by element

    def pull(self, weight: Array, position: int, values: Sequence[Array]) -> Array:
        """weight · ∂value/∂argument, by a central difference."""
        if self.linear:
            return self.apply(weight, *values[1:]) if position == 0 else np.zeros(())
        step = self.step if position == 0 else RELATIVE_STEP * (1 + np.abs(values[position]))
        ahead, behind = (
            self.apply(*values[:position], values[position] + move, *values[position + 1 :]) for move in (step, -step)
        )
        return np.asarray(weight * np.nan_to_num((ahead - behind) / (2 * step)))


def mapped(function: Map, args: Sequence[Expression], shape: Shape, logical: bool = False) -> Expression:
    names = frozenset[str]().union(*(arg.names for arg in args))
    if not names and all(arg.kind == "constant" for arg in args):
        value = np.asarray(function.apply(*(arg.detail for arg in args)), float)
        return Expression("constant", shape=value.shape, detail=value)
    return Expression("map", tuple(args), shape, function, names, logical=logical)
