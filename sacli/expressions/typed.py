"""A tree checked against the names in scope: every node knows its shape and where it jumps."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import reduce
from math import isfinite, prod
from typing import Any

import numpy as np

from sacli import limits
from sacli.errors import InputError, quoted, suggest_slip
from sacli.expressions.evaluate import fold
from sacli.expressions.node import Expression, Shape, named
from sacli.expressions.operations import ELEMENTWISE, FUNCTIONS, REDUCTIONS, VECTORWISE
from sacli.expressions.syntax import Tree, parse

Written = str | list[Any]  # text, or a list of the same for a vector or a matrix
_BUILT_IN = {"pi": np.pi, "inf": np.inf, "true": 1.0, "false": 0.0, "True": 1.0, "False": 0.0}
_SAME_FUNCTION = {
    **{"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "ceiling": "ceil"},
    **{"pnorm": "normal_cdf", "product": "prod", "sorted": "sort", "stdev": "sd", "ifelse": "where", "if": "where"},
}


@dataclass(frozen=True)
class Scope:
    """The names whose values come later, and those that stand for an expression already checked."""

    shapes: Mapping[str, Shape]
    known: Mapping[str, Expression] = field(default_factory=dict)
    implicit: Mapping[str, Expression] = field(default_factory=dict)  # never declared, so never offered in a hint
    barred: Mapping[str, str | None] = field(default_factory=dict)
    """Declared but of no use here, with the reason; None if its own definition has a fault."""


class Faulty(Exception):
    """An expression uses a name whose definition has a fault. That one is reported, and says all there is to say."""

    @classmethod
    def ignored(cls) -> AbstractContextManager[None]:
        return suppress(cls)


def names_in(text: Written) -> set[str]:
    return {name for item in text for name in names_in(item)} if isinstance(text, list) else parse(text).names


def compile_text(text: Written, scope: Scope) -> Expression:
    if isinstance(text, list):
        return _stack([compile_text(item, scope) for item in text])
    with suppress(ValueError):
        if isfinite(number := float(text)):  # a shortcut for the many entries of a matrix
            return constant(number)
    return check(parse(text), scope)


def constant(value: Any) -> Expression:
    array = np.asarray(value, dtype=float)
    return Expression("constant", shape=array.shape, detail=array)


def describe(shape: Shape) -> str:
    if not shape:
        return "a number"
    return f"a vector of {shape[0]}" if len(shape) == 1 else f"a {' by '.join(map(str, shape))} matrix"


def check(tree: Tree, scope: Scope) -> Expression:
    if tree.op == "number":
        return constant(tree.number)
    if tree.op == "name":
        return _name(tree.word, scope)
    if tree.op == "text":
        raise InputError(f"the text {quoted(tree.word)} cannot stand here; use numbers and names.")
    if tree.op == "index":
        return _index(check(tree.args[0], scope), tree.args[1:], scope)
    if tree.op in ("slice", "blank", "in"):
        raise InputError("`in` and `:` cannot stand here; compare with == and join with `or`.")
    args = []
    for arg in tree.args:
        with Faulty.ignored():  # the other arguments may have faults of their own
            args.append(check(arg, scope))
    if tree.op == "call" and tree.word not in FUNCTIONS:
        hint = suggest_slip(tree.word, FUNCTIONS, _SAME_FUNCTION)
        raise InputError(f"{quoted(tree.word)} is not a function. {hint}")
    if len(args) < len(tree.args):
        raise Faulty
    if tree.op == "list":
        return _stack(args)
    if tree.op == "@":
        return _product(*args)
    if tree.op == "call":
        return _call(tree.word, args)
    return apply(tree.op, *args)


def apply(op: str, *args: Expression) -> Expression:
    """An elementwise operation; a number pairs with every element of a vector."""
    operation = ELEMENTWISE[op]
    if len(args) > 2 and len(operation.slopes) == 2:
        half = len(args) // 2
        sides = [side[0] if len(side) == 1 else apply(op, *side) for side in (args[:half], args[half:])]
        return apply(op, *sides)
    shapes = sorted({arg.shape for arg in args if arg.shape})
    if len(shapes) > 1:
        raise InputError(f"{op} cannot combine {describe(shapes[0])} with {describe(shapes[1])}.")
    if op == "**" and args[1].kind == "constant" and np.abs(args[1].detail).max() > limits.POWER:
        raise InputError(f"a power above {limits.POWER:,} is past the limit. Work in logs.")
    shape = shapes[0] if shapes else ()
    steps = [arg.names for arg, slope in zip(args, operation.slopes, strict=True) if slope is None]
    steps += [args[position].names for position in operation.cuts]
    return _node("elementwise", [spread(arg, shape) for arg in args], shape, op, steps, operation.logical)


def reduction(op: str, arg: Expression) -> Expression:
    operation = REDUCTIONS[op]
    if not arg.shape:
        arg = _stack([arg])
    if len(arg.shape) == 2:
        arg = _node("flatten", [arg], (prod(arg.shape),))
    steps = [arg.names] if operation.slopes[0] is None else []
    logical = operation.logical or (arg.logical and op in ("min", "max", "prod"))
    return _node("reduce", [arg], (), op, steps, logical)


def spread(arg: Expression, shape: Shape) -> Expression:
    """A number made ready to broadcast against `shape`."""
    if arg.shape == shape or arg.kind == "constant":
        return arg
    return _node("spread", [arg], shape, logical=arg.logical)


def _node(
    kind: str,
    args: list[Expression],
    shape: Shape,
    detail: Any = None,
    steps: list[frozenset[str]] | None = None,
    logical: bool = False,
) -> Expression:
    if prod(shape) > limits.VECTOR_SIZE**2 // 100:
        raise InputError(f"the expression builds {describe(shape)}, which is past the limit.")
    names = reduce(frozenset.union, (arg.names for arg in args))
    jumps = reduce(frozenset.union, [arg.jumps for arg in args] + (steps or []))
    node = Expression(kind, tuple(args), shape, detail, names, jumps, logical)
    if names:
        return node
    with np.errstate(all="ignore"):
        value = fold(node)
    if np.isnan(value).any() or (np.isinf(value).any() and all(np.isfinite(a.detail).all() for a in args)):
        raise InputError(f"the constant part with {detail or kind} has no finite value.")
    return constant(value)


def _name(name: str, scope: Scope) -> Expression:
    if name in scope.shapes:
        return named(name, scope.shapes[name])
    if name in scope.known:
        return scope.known[name]
    if name in scope.barred:
        if scope.barred[name] is None:
            raise Faulty
        raise InputError(f"{quoted(name)} {scope.barred[name]}")
    if name in scope.implicit:
        return scope.implicit[name]
    if name in _BUILT_IN:
        return constant(_BUILT_IN[name])
    owner = name.partition(".")[0]
    if owner != name and (parts := [other for other in (*scope.shapes, *scope.known) if other.startswith(f"{owner}.")]):
        raise InputError(f"{quoted(name)} is not defined. {suggest_slip(name, parts)}")
    if owner != name and any(owner in names for names in (scope.shapes, scope.known, scope.barred)):
        _name(owner, scope)
        raise InputError(f"{quoted(name)} is not allowed: {owner} has no named outputs.")
    faulty = [other for other, reason in scope.barred.items() if reason is None]
    declared = dict.fromkeys(filter(str.isidentifier, [*scope.shapes, *scope.known, *faulty]))
    hint = suggest_slip(name, declared) if declared else "No name that can stand here has been declared."
    raise InputError(f"{quoted(name)} is not defined. {hint}")


def _call(name: str, args: list[Expression]) -> Expression:
    if name in REDUCTIONS and len(args) == 1:
        return reduction(name, args[0])
    if name in VECTORWISE and len(args) == 1:
        if len(args[0].shape) != 1:
            raise InputError(f"{name}() takes a vector, such as [a, b, c], not {describe(args[0].shape)}.")
        return _node("vectorwise", args, args[0].shape, name)
    if name == "clip" and len(args) == 3:
        return apply("min", apply("max", args[0], args[1]), args[2])
    wanted = len(ELEMENTWISE[name].slopes) if name in ELEMENTWISE else 3 if name == "clip" else 1
    if len(args) != wanted and not (name in ("min", "max") and args) and not (name == "hypot" and len(args) > 2):
        raise InputError(f"{name}() takes {wanted} {'argument' if wanted == 1 else 'arguments'}, not {len(args)}.")
    return apply(name, *args)


def _stack(items: list[Expression]) -> Expression:
    if len({item.shape for item in items}) > 1 or len(items[0].shape) > 1:
        raise InputError("a list holds numbers, or rows of numbers that are all the same length.")
    logical = all(item.logical for item in items)
    return _node("stack", items, (len(items), *items[0].shape), logical=logical)


def _product(a: Expression, b: Expression) -> Expression:
    if not a.shape or not b.shape or a.shape[-1] != b.shape[0]:
        raise InputError(f"@ cannot multiply {describe(a.shape)} by {describe(b.shape)}. For numbers use *.")
    return _node("product", [a, b], a.shape[:-1] + b.shape[1:])


def _index(arg: Expression, indices: tuple[Tree, ...], scope: Scope) -> Expression:
    if not 0 < len(indices) <= len(arg.shape):
        raise InputError(f"{describe(arg.shape)} cannot take {len(indices)} index(es).")

    def whole(tree: Tree) -> int | None:
        if tree.op == "blank":
            return None
        index = check(tree, scope)
        if index.kind != "constant" or index.shape or not float(index.detail).is_integer():
            raise InputError("an index must be a fixed whole number, such as x[0].")
        return int(np.clip(index.detail, -(10**9), 10**9))

    key = [slice(*map(whole, i.args)) if i.op == "slice" else whole(i) for i in indices]
    full = (*key, *[slice(None)] * (len(arg.shape) - len(key)))
    try:
        shape = np.broadcast_to(0.0, arg.shape)[full].shape
    except IndexError:
        shape = (0,)
    if 0 in shape:
        raise InputError(f"the index is outside {describe(arg.shape)}; indices run from 0.")
    return _node("index", [arg], shape, (..., *full), logical=arg.logical)
