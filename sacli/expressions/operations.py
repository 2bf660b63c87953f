"""What each elementwise operation and reduction computes, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import ndarray as Array
from scipy import special

Function = Callable[..., Array]


@dataclass(frozen=True)
class Operation:
    """`slopes[i](result, *arguments)` is the derivative in argument i; None marks a step."""

    apply: Function
    slopes: tuple[Callable[..., Array | float] | None, ...]
    logical: bool = False
    cuts: tuple[int, ...] = ()  # arguments in which it has a slope, and also jumps


@dataclass(frozen=True)
class VectorOperation:
    """From a vector to one as long. `pull(weight, argument)` is the gradient of weight · result."""

    apply: Function
    pull: Function


def _compare(test: Function, a: Array, b: Array) -> Array:
    """A comparison with NaN is NaN, so that an undefined quantity is not counted as false."""
    result = test(a, b).astype(float)
    if np.isnan(a).any() or np.isnan(b).any():
        return np.where(np.isnan(a) | np.isnan(b), np.nan, result)
    return result


def _truth(a: Array) -> Array:
    return np.abs(np.sign(a))


def _both(a: Array, b: Array) -> Array:
    return np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b))


def _where(test: Array, a: Array, b: Array) -> Array:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, a, b))


def _comparison(test: Function) -> Operation:
    return Operation(partial(_compare, test), (None, None), logical=True)


def _weibull_rise(inverse_shape: Array) -> Array:
    """The derivative of log(1 + cov²) in 1 / shape."""
    return 2 * (special.digamma(1 + 2 * inverse_shape) - special.digamma(1 + inverse_shape))


def _weibull_shape(cov: Array) -> Array:
    """Newton's method on log scales, where the equation is so nearly straight that a few steps settle it."""
    wanted = np.log1p(cov * cov)
    inverse = np.sqrt(6 * wanted) / np.pi
    for _ in range(5):
        found = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
        inverse = inverse * (wanted / found) ** (found / (inverse * _weibull_rise(inverse)))
    return 1 / inverse


ELEMENTWISE: dict[str, Operation] = {
    "+": Operation(np.add, (lambda *_: 1.0, lambda *_: 1.0)),
    "-": Operation(np.subtract, (lambda *_: 1.0, lambda *_: -1.0)),
    "*": Operation(np.multiply, (lambda r, a, b: b, lambda r, a, b: a)),
    "/": Operation(np.divide, (lambda r, a, b: 1 / b, lambda r, a, b: -r / b)),
    "**": Operation(lambda a, b: a**b, (lambda r, a, b: b * a ** (b - 1), lambda r, a, b: special.xlogy(r, a))),
    "%": Operation(np.mod, (None, None)),
    "neg": Operation(np.negative, (lambda *_: -1.0,)),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": Operation(_both, (None, None), logical=True),
    "or": Operation(lambda a, b: 1 - _both(1 - _truth(a), 1 - _truth(b)), (None, None), logical=True),
    "not": Operation(lambda a: 1 - _truth(a), (None,), logical=True),
    "abs": Operation(np.abs, (lambda r, a: np.sign(a),)),
    "sqrt": Operation(np.sqrt, (lambda r, a: 0.5 / r,)),
    "exp": Operation(np.exp, (lambda r, a: r,)),
    "log": Operation(np.log, (lambda r, a: 1 / a,)),
    "log2": Operation(np.log2, (lambda r, a: 1 / (a * np.log(2)),)),
    "log10": Operation(np.log10, (lambda r, a: 1 / (a * np.log(10)),)),
    "log1p": Operation(np.log1p, (lambda r, a: 1 / (1 + a),)),
    "sin": Operation(np.sin, (lambda r, a: np.cos(a),)),
    "cos": Operation(np.cos, (lambda r, a: -np.sin(a),)),
    "tan": Operation(np.tan, (lambda r, a: 1 + r * r,)),
    "tanh": Operation(np.tanh, (lambda r, a: 1 - r * r,)),
    "asin": Operation(np.arcsin, (lambda r, a: 1 / np.sqrt(1 - a * a),)),
    "acos": Operation(np.arccos, (lambda r, a: -1 / np.sqrt(1 - a * a),)),
    "atan": Operation(np.arctan, (lambda r, a: 1 / (1 + a * a),)),
    "atan2": Operation(
        np.arctan2, (lambda r, y, x: x / (x * x + y * y), lambda r, y, x: -y / (x * x + y * y)), cuts=(0,)
    ),
    "sinh": Operation(np.sinh, (lambda r, a: np.cosh(a),)),
    "cosh": Operation(np.cosh, (lambda r, a: np.sinh(a),)),
    "hypot": Operation(np.hypot, (lambda r, a, b: a / np.where(r, r, 1), lambda r, a, b: b / np.where(r, r, 1))),
    "erf": Operation(special.erf, (lambda r, a: 2 / np.sqrt(np.pi) * np.exp(-a * a),)),
    "gamma": Operation(special.gamma, (lambda r, a: r * special.digamma(a),)),
    "normal_cdf": Operation(special.ndtr, (lambda r, a: np.exp(-a * a / 2) / np.sqrt(2 * np.pi),)),
    "expit": Operation(special.expit, (lambda r, a: r * (1 - r),)),
    "floor": Operation(np.floor, (None,)),
    "ceil": Operation(np.ceil, (None,)),
    "round": Operation(np.round, (None,)),
    "sign": Operation(np.sign, (None,)),
    "min": Operation(np.minimum, (lambda r, a, b: a <= b, lambda r, a, b: a > b)),
    "max": Operation(np.maximum, (lambda r, a, b: a >= b, lambda r, a, b: a < b)),
    "where": Operation(_where, (None, lambda r, c, a, b: c != 0, lambda r, c, a, b: c == 0)),
    # The space keeps these out of users' expressions.
    "is undefined": Operation(lambda a: np.isnan(a).astype(float), (None,)),
    # From a coefficient of variation.
    "lognormal sdlog": Operation(
        lambda c: np.sqrt(np.log1p(c * c)), (lambda r, c: np.where(r > 0, c / ((1 + c * c) * r), 1.0),)
    ),
    "weibull shape": Operation(_weibull_shape, (lambda r, c: -2 * c * r * r / ((1 + c * c) * _weibull_rise(1 / r)),)),
}


def _extreme_slope(result: Array, a: Array) -> Array:
    ties = a == result
    return ties / ties.sum(-1, keepdims=True)


def _sum(a: Array) -> Array:
    return np.einsum("...i->...", a)  # several times quicker than sum() over a short last axis


def _product_of_others(result: Array, a: Array) -> Array:
    """Without dividing, since a factor may be 0."""
    before, after = np.ones(a.shape), np.ones(a.shape)
    before[..., 1:] = a[..., :-1].cumprod(-1)
    after[..., :-1] = a[..., :0:-1].cumprod(-1)[..., ::-1]
    return before * after


# Each reduces the last axis; the slope receives the result with that axis kept.
REDUCTIONS: dict[str, Operation] = {
    "sum": Operation(_sum, (lambda r, a: np.ones(a.shape[-1]),)),
    "prod": Operation(lambda a: a.prod(-1), (_product_of_others,)),
    "mean": Operation(lambda a: _sum(a) / a.shape[-1], (lambda r, a: np.full(a.shape[-1], 1 / a.shape[-1]),)),
    "sd": Operation(
        lambda a: a.std(-1) * np.sqrt(np.divide(a.shape[-1], a.shape[-1] - 1)),
        (lambda r, a: (a - a.mean(-1, keepdims=True)) / (r * (a.shape[-1] - 1)),),
    ),
    "min": Operation(lambda a: a.min(-1), (_extreme_slope,)),
    "max": Operation(lambda a: a.max(-1), (_extreme_slope,)),
    "any": Operation(lambda a: _truth(a).max(-1), (None,), logical=True),
    "all": Operation(lambda a: _truth(a).min(-1), (None,), logical=True),
}


def _sort(a: Array) -> Array:
    """With one element undefined, no rank is known."""
    ordered = np.sort(a, -1)
    return np.where(np.isnan(ordered[..., -1:]), np.nan, ordered)


def _unsort(weight: Array, a: Array) -> Array:
    weight, ranks = np.broadcast_arrays(weight, a.argsort(-1).argsort(-1))
    return np.take_along_axis(weight, ranks, -1)


VECTORWISE: dict[str, VectorOperation] = {
    "cumsum": VectorOperation(lambda a: a.cumsum(-1), lambda weight, a: weight[..., ::-1].cumsum(-1)[..., ::-1]),
    "sort": VectorOperation(_sort, _unsort),
}

FUNCTIONS = sorted(name for name in {*ELEMENTWISE, *REDUCTIONS, *VECTORWISE, "clip"} if name.isidentifier())
FUNCTIONS = [name for name in FUNCTIONS if name not in ("and", "or", "not", "neg")]
