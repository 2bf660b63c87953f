"""Interval arithmetic on expressions: the lowest and highest that one can be when some of its parts lie in ranges.

This is the natural interval extension (Moore, 1966). The ends are expressions too, so they can be searched,
differentiated and read as events like any other. An end that comes out as NaN says nothing. Rounding is not directed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.maps import Map, Trend, mapped
from sacli.expressions.monotone import CONNECTIVES, GAMMA_TURNS, UP, RangeOf, is_power, plain_range, way_of
from sacli.expressions.node import Expression, Shape, in_order, named, with_args
from sacli.expressions.typed import apply, constant, reduction, spread

_ZERO, _ONE = constant(0.0), constant(1.0)
_TINY = 1e-300
_DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10", "lognormal sdlog"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos"), (-1.0, 1.0)),
    "log1p": (-1.0, np.inf),
    "weibull shape": (1e-5, 100.0),
}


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


class _Ends(NamedTuple):
    low: Expression
    high: Expression
    unbounded: Expression | None = None  # true where the range may hold a pole, so that the ends do not hold


Doubt = Callable[[Expression], Span]
"""From a call node to the span of its value."""


def span_of(root: Expression, doubt: Doubt) -> Span:
    """When the root's calls are in doubt. The ends stay finite, since they are simulated like any quantity."""
    return _Arithmetic({}, doubt=doubt).spans([root])[root]


def enclosures(
    roots: Sequence[Expression], given: Mapping[str, Span], range_of: RangeOf = plain_range
) -> dict[Expression, Span]:
    """For every node, ends that hold whatever values the `given` names take. Known signs make them quicker."""
    return _Arithmetic(given, range_of).spans(roots)


def spans_of_names(shapes: Mapping[str, Shape]) -> dict[str, Span]:
    """Each name between two new ones, which `with_ends` gives their values. No user's name holds a space."""
    return {name: Span(*(named(name + end, shape) for end in (" low", "", " high"))) for name, shape in shapes.items()}


def with_ends(values: Mapping[str, Array], ends: Mapping[str, tuple[Array, Array]]) -> dict[str, Array]:
    lows, highs = ({f"{name} {end}": own[at] for name, own in ends.items()} for at, end in enumerate(("low", "high")))
    return {**values, **lows, **highs}


@dataclass(frozen=True)
class _Arithmetic:
    given: Mapping[str, Span]
    range_of: RangeOf = plain_range
    doubt: Doubt | None = None

    def spans(self, roots: Sequence[Expression]) -> dict[Expression, Span]:
        spans: dict[Expression, Span] = {}
        for node in in_order(roots):
            args = [spans[arg] for arg in node.args]
            middle = with_args(node, [arg.middle for arg in args])
            if node.kind == "name" and node.detail in self.given:
                spans[node] = self.given[node.detail]
            elif node.kind == "call" and self.doubt:
                spans[node] = _through_call(self.doubt(middle), args)
            elif all(arg.exact for arg in args):
                spans[node] = Span.exactly(middle)
            else:
                spans[node] = self._span(node, middle, args)
        return spans

    def _span(self, node: Expression, middle: Expression, args: list[Span]) -> Span:
        ways = [UP if arg.exact else way_of(node, at, self.range_of) for at, arg in enumerate(args)]
        if node.kind == "elementwise" and node.detail in _DOMAINS:
            args = [self._within_domain(node, args[0])]
        low, high, unbounded = _monotone(middle, args, ways) if all(ways) else _turning(middle, args, ways)
        if unbounded is not None and not self.doubt:
            low, high = (apply("where", unbounded, constant(s * np.inf), end) for s, end in ((-1, low), (1, high)))
        return Span(low, middle, high)

    def _within_domain(self, node: Expression, arg: Span) -> Span:
        """A range that is too wide must not make a root or a log undefined."""
        (first, last), (least, greatest) = _DOMAINS[node.detail], self.range_of(node.args[0])
        low = arg.low if least > first else apply("max", arg.low, constant(first + _TINY * bool(self.doubt)))
        return Span(low, arg.middle, arg.high if greatest <= last else apply("min", arg.high, constant(last)))


def _monotone(node: Expression, args: Sequence[Span], ways: Sequence[int]) -> _Ends:
    """The best and the worst corner. Both ends are tried of an argument whose way is not known."""

    def corners(side: int) -> list[Expression]:
        pairs = zip(args, ways, strict=True)
        tried = [[arg.high if way == side else arg.low] if way else _both(arg) for arg, way in pairs]
        return [with_args(node, corner) for corner in product(*tried)]

    return _Ends(_least(corners(-1)), _most(corners(1)))


def _turning(node: Expression, args: list[Span], ways: list[int]) -> _Ends:
    """For a node that may both rise and fall with one of its arguments."""
    if node.kind == "map":
        return _map(node, args, ways)
    if node.kind == "product":
        return _matrix_product(node, *args)
    op, first = node.detail, args[0]
    if op in CONNECTIVES:
        return _monotone(node, [_truth(arg) for arg in args], [-UP if op == "not" else UP] * len(args))
    if node.kind == "reduce":
        return _product_of_elements(first) if op == "prod" else _standard_deviation(first)
    if op in ("abs", "cosh", "hypot") or (op == "*" and first is args[1]):
        return _monotone(node, [_size(arg) for arg in args], [UP] * len(args))
    if op in ("==", "!="):
        sure, possible, _ = _equality(*args)
        return _Ends(sure, possible) if op == "==" else _Ends(apply("not", possible), apply("not", sure))
    if op == "where":
        return _monotone(node, [_truth(first), *args[1:]], ways)
    if op in _RULES:
        return _RULES[op](node, *args)
    return _monotone(node, args, ways)


def _quotient(node: Expression, top: Span, bottom: Span) -> _Ends:
    return _monotone(node, [top, bottom], [0, 0])._replace(unbounded=None if bottom.exact else _holds(bottom, 0.0))


def _power(node: Expression, base: Span, exponent: Span) -> _Ends:
    if is_power(exponent.middle, 0):
        return _monotone(node, [_size(base), exponent], [UP, UP])
    fraction = apply("!=", apply("floor", exponent.low), exponent.low)
    if exponent.exact:  # a fractional power has no value below 0
        base = base._replace(low=apply("where", fraction, apply("max", base.low, _ZERO), base.low))
    tried = [*_both(base), *([] if base.exact else [_nearest(base, 0.0)])]
    corners = [with_args(node, corner) for corner in product(tried, _both(exponent))]
    pole = apply("and", apply("<", exponent.low, _ZERO), apply(">=", base.high, _ZERO))
    wild = apply("and", apply("<", base.low, _ZERO), apply("or", pole, _is_wide(exponent)))
    return _Ends(_least(corners), _most(corners), wild)


def _wave(crest: float, node: Expression, arg: Span) -> _Ends:
    low, high, _ = _monotone(node, [arg], [0])
    low = apply("where", _passes(arg, crest + np.pi, 2 * np.pi), constant(-1.0), low)
    return _Ends(low, apply("where", _passes(arg, crest, 2 * np.pi), _ONE, high))


def _tangent(node: Expression, arg: Span) -> _Ends:
    return _monotone(node, [arg], [0])._replace(unbounded=_passes(arg, np.pi / 2, np.pi))


def _gamma(node: Expression, arg: Span) -> _Ends:
    low, high, _ = _monotone(node, [arg], [0])
    low = apply("min", low, with_args(node, [_nearest(arg, GAMMA_TURNS)]))
    return _Ends(low, high, apply("and", apply("<=", arg.low, _ZERO), _is_wide(arg)))


def _angle(node: Expression, y: Span, x: Span) -> _Ends:
    low, high, _ = _monotone(node, [y, x], [0, 0])
    on_cut = apply("and", apply("<=", x.low, _ZERO), _holds(y, 0.0))
    return _Ends(apply("where", on_cut, constant(-np.pi), low), apply("where", on_cut, constant(np.pi), high))


def _remainder(node: Expression, number: Span, modulus: Span) -> _Ends:
    """Within one period it is linear in both arguments."""
    low, high, _ = _monotone(node, [number, modulus], [0, 0])
    least, most, pole = _quotient(apply("/", number.middle, modulus.middle), number, modulus)
    wraps = apply("!=", apply("floor", least), apply("floor", most))
    wraps = wraps if pole is None else apply("or", wraps, pole)
    widest = apply("min", modulus.low, _ZERO), apply("max", modulus.high, _ZERO)
    return _Ends(apply("where", wraps, widest[0], low), apply("where", wraps, widest[1], high))


_RULES: dict[str, Callable[..., _Ends]] = {
    **{"/": _quotient, "**": _power, "%": _remainder, "tan": _tangent, "gamma": _gamma, "atan2": _angle},
    **{"sin": partial(_wave, np.pi / 2), "cos": partial(_wave, 0.0)},
}


def _map(node: Expression, args: list[Span], ways: list[int]) -> _Ends:
    function: Map = node.detail
    if function.between is not None:
        ends = [end for arg in args for end in (arg.low, arg.high)]
        sides = (
            Map(partial(_side, function.between, at), (Trend.UNKNOWN,) * len(ends), function.cost) for at in (0, 1)
        )
        return _Ends(*(mapped(side, ends, node.shape) for side in sides))
    unknown = [_is_wide(arg) for arg, trend in zip(args, function.trends, strict=True) if trend is Trend.UNKNOWN]
    return _monotone(node, args, ways)._replace(unbounded=reduce(partial(apply, "or"), unknown) if unknown else None)


def _side(between: Callable[..., tuple[Array, Array]], at: int, *ends: Array) -> Array:
    return between(*ends)[at]


def _matrix_product(node: Expression, left: Span, right: Span) -> _Ends:
    """In midpoint and radius form, which is tight where one factor is exact."""
    (a, a_radius), (b, b_radius) = _centred(left), _centred(right)
    parts = [] if b_radius is None else [with_args(node, [apply("abs", a), b_radius])]
    if a_radius is not None:
        parts.append(with_args(node, [a_radius, _size(right).high]))
    centre, radius = with_args(node, [a, b]), reduce(partial(apply, "+"), parts)
    return _Ends(apply("-", centre, radius), apply("+", centre, radius))


def _standard_deviation(arg: Span) -> _Ends:
    """It is a seminorm, so it changes by no more than the length of the change in its argument."""
    centre, radius = _centred(arg)
    assert radius is not None
    count, middle = prod(arg.middle.shape), reduction("sd", centre)
    reach = apply("sqrt", apply("/", reduction("sum", apply("*", radius, radius)), constant(max(count - 1, 1))))
    return _Ends(apply("max", apply("-", middle, reach), _ZERO), apply("+", middle, reach))


def _product_of_elements(arg: Span) -> _Ends:
    def element(at: int) -> Span:
        return Span(*(Expression("index", (end,), (), (..., at), end.names) for end in arg))

    def times(a: Span, b: Span) -> Span:
        middle = apply("*", a.middle, b.middle)
        low, high, _ = _monotone(middle, [a, b], [0, 0])
        return Span(low, middle, high)

    whole = reduce(times, map(element, range(arg.middle.shape[0])))
    return _Ends(whole.low, whole.high)


def _equality(a: Span, b: Span) -> _Ends:
    sure = apply("and", apply(">=", a.low, b.high), apply("<=", a.high, b.low))
    return _Ends(sure, apply("and", apply("<=", a.low, b.high), apply(">=", a.high, b.low)))


def _truth(span: Span) -> Span:
    """Of being other than 0."""
    if span.middle.logical:
        return span
    middle = apply("!=", span.middle, _ZERO)
    if span.exact:
        return Span.exactly(middle)
    sure, possible, _ = _equality(span, Span.exactly(_ZERO))
    return Span(apply("not", possible), middle, apply("not", sure))


def _size(span: Span) -> Span:
    if span.exact:
        return Span.exactly(apply("abs", span.middle))
    nearest = apply("max", span.low, apply("neg", span.high), _ZERO)
    return Span(nearest, span.middle, apply("max", span.high, apply("neg", span.low)))


def _centred(span: Span) -> tuple[Expression, Expression | None]:
    if span.exact:
        return span.middle, None
    half = constant(0.5)
    return apply("*", apply("+", span.low, span.high), half), apply("*", apply("-", span.high, span.low), half)


def _nearest(span: Span, value: float) -> Expression:
    return apply("min", apply("max", span.low, constant(value)), span.high)


def _holds(span: Span, value: float) -> Expression:
    return apply("and", apply("<=", span.low, constant(value)), apply(">=", span.high, constant(value)))


def _is_wide(span: Span) -> Expression:
    return _ZERO if span.exact else apply("<", span.low, span.high)


def _passes(span: Span, place: float, period: float) -> Expression:
    """Whether the span holds `place`, give or take whole periods."""
    first, last = (apply("/", apply("-", end, constant(place)), constant(period)) for end in (span.low, span.high))
    return apply("<=", apply("ceil", first), last)


def _through_call(own: Span, args: list[Span]) -> Span:
    """Its own doubt, and that which comes with its arguments."""
    if all(arg.exact for arg in args):
        return own
    return Span(_one_at_a_time(own.low, args)[0], own.middle, _one_at_a_time(own.high, args)[1])


def _one_at_a_time(node: Expression, args: list[Span]) -> tuple[Expression, Expression]:
    """The sum of what each element can do alone. It is exact where their effects add up, and no proof otherwise."""
    low = high = node
    for position, arg in enumerate(args):
        for moved in () if arg.exact else _each_element_moved(arg):
            changed = [with_args(node, [*node.args[:position], end, *node.args[position + 1 :]]) for end in moved]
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
