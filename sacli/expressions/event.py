"""Where a quantity is not 0, read from its expression as gates over smooth margins.

Each comparison gives a margin, and so does each branch of one and each element of a vector. A margin is a
signal where the event itself never changes, and each has its own way to the event.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from sacli.core.gates import Gate
from sacli.errors import InputError
from sacli.expressions.branches import Brancher, Branches
from sacli.expressions.counts import REARRANGING, Count, Counter, rearranged, side_by_side
from sacli.expressions.node import Expression, named
from sacli.expressions.typed import apply

Input = Gate | int | bool  # a gate, a margin's number, or a certainty
MOST_SPLITS = 64  # each branch copies the expression around it, so splitting must end somewhere
MOST_MARGINS = 20_000  # all are held in memory for every draw
MOST_GATES = 20_000  # a gate is evaluated once for each path to it, and named steps can multiply the paths
ROUNDING = 1e-9  # of a count's weights
# These are 0 when their first argument is.
KEEPING_ZERO = ("neg", "abs", "sqrt", "log1p", "tanh", "sin", "asin", "atan", "sinh", "erf", "sign", "/", "**")


@dataclass(frozen=True)
class Event:
    margins: tuple[Expression, ...]  # their elements, in order, are the gate's leaves
    gate: Gate
    certain: bool = False  # the quantity is never 0, and the gate is there for its switches

    @property
    def size(self) -> int:
        return sum(prod(margin.shape) for margin in self.margins)


def latent(coin: str) -> str:
    """The name of a 0/1 variable's own margin. No user's name holds a space."""
    return f"{coin} margin"


def event_of(quantity: Expression, coins: Collection[str] = ()) -> Event | None:
    """None if the expression shows no event. `coins` names the variables that are 0 or 1."""
    reader = _Reader(coins) if quantity.logical else _SwitchReader(coins)
    try:
        (top,) = reader.nonzero(quantity, True)
        certain = not quantity.logical and _Reader(coins).nonzero(quantity, True)[0] is True
    except InputError:  # a difference of constants that has no value
        return None
    except RecursionError:  # conditions chained through hundreds of steps
        return None
    if isinstance(top, bool) or reader.size > MOST_MARGINS or _has_too_many_paths(top):
        return None
    return Event(tuple(reader.margins), top if isinstance(top, Gate) else Gate(1, (top,), (), np.ones(1)), certain)


def _has_too_many_paths(top: Gate | int) -> bool:
    level, seen = [top] if isinstance(top, Gate) else [], 0
    while level and (seen := seen + len(level)) <= MOST_GATES:
        level = [inner for gate in level for inner in gate.gates]
    return bool(level)


class _Reader:
    """Its methods give one input for each element of a node. With `wanted` false, they give its opposite."""

    def __init__(self, coins: Collection[str]) -> None:
        self._coins, self._splits = coins, 0
        self._counter, self._brancher = Counter(coins), Brancher()
        self._known: dict[tuple[Expression | str, bool], list[Input]] = {}
        self.margins: list[Expression] = []
        self.size = 0

    def nonzero(self, node: Expression, wanted: bool) -> list[Input]:
        key = node.detail if node.kind == "name" else node, wanted
        if key not in self._known:
            self._known[key] = self._read(node, wanted)
        return self._known[key]

    def _read(self, node: Expression, wanted: bool) -> list[Input]:
        if node.kind == "constant":
            return [bool(value) == wanted for value in node.detail.ravel()]
        if node.kind == "name" and node.detail in self._coins:
            margin = named(latent(node.detail), node.shape)
            return self._leaves(margin if wanted else apply("neg", margin))
        if node.kind in REARRANGING:
            return rearranged(node, [self.nonzero(arg, wanted) for arg in node.args])
        if node.kind == "reduce" and node.detail != "sd":
            every = (node.detail in ("all", "min", "prod")) == wanted
            return [_join(self.nonzero(node.args[0], wanted), every)]
        if node.kind == "elementwise" and (found := self._elementwise(node, wanted)):
            return found
        return [wanted] * prod(node.shape)

    def _elementwise(self, node: Expression, wanted: bool) -> list[Input] | None:
        op, args = node.detail, node.args
        if op in ("<", "<=", ">", ">="):
            above = (op[0] == ">") == wanted
            return self._positive(apply("-", *(args if above else args[::-1])), strict=(len(op) == 1) == wanted)
        if op in ("==", "!="):
            equal = (op == "==") == wanted
            sides = [self._positive(apply("-", *pair), strict=not equal) for pair in (args, args[::-1])]
            return [_join(pair, every=equal) for pair in side_by_side(node, sides)]
        if op == "not" or self._counter.is_complement(node):
            return self.nonzero(args[-1], not wanted)
        if op in ("min", "max") and any(map(_is_zero, args)):
            other = args[_is_zero(args[0])]
            return self._positive(other if (op == "max") == wanted else apply("neg", other), strict=wanted)
        if op == "where":
            return self._choose(node, args[0], [self.nonzero(arg, wanted) for arg in args[1:]])
        if op in ("and", "*", "min", "or", "+", "-", "max", "hypot"):
            sides, every = [self.nonzero(arg, wanted) for arg in args], (op in ("and", "*", "min")) == wanted
            return [_join(pair, every) for pair in side_by_side(node, sides)]
        if op in KEEPING_ZERO:
            return [first for (first,) in side_by_side(node, [self.nonzero(args[0], wanted)])]
        return None

    def _positive(self, node: Expression, strict: bool) -> list[Input]:
        if (counts := self._counter.counts_of(node)) is not None:
            return [self._count(count, strict) for count in counts]
        if self._splits < MOST_SPLITS and (branches := self._brancher.branches_of(node)):
            self._splits += 1
            return self._branch(node, branches, strict)
        return self._leaves(node)

    def _branch(self, node: Expression, branches: Branches, strict: bool) -> list[Input]:
        options = [self._positive(option, strict) for option in branches.options]
        if branches.test is not None:
            return self._choose(node, branches.test, options)
        if not node.shape:
            elements = [element for option in options for element in option]
            need = branches.rank if branches.largest else len(elements) + 1 - branches.rank
            return [_gate(elements, [1.0] * len(elements), need)]
        return [_join(pair, every=not branches.largest) for pair in side_by_side(node, options)]

    def _choose(self, node: Expression, test: Expression, options: list[list[Input]]) -> list[Input]:
        rows = side_by_side(node, [self.nonzero(test, True), options[0], self.nonzero(test, False), options[1]])
        return [_join([_join(row[:2], every=True), _join(row[2:], every=True)], every=False) for row in rows]

    def _count(self, count: Count, strict: bool) -> Input:
        """A flag that lowers the count raises it by failing to hold."""
        inputs = [self.nonzero(flag, weight > 0)[at] for weight, flag, at in count.terms]
        weights = [abs(weight) for weight, _, _ in count.terms]
        lowest = count.offset + sum(min(weight, 0.0) for weight, _, _ in count.terms)
        if not weights:
            return lowest > 0 or (lowest == 0 and not strict)
        slack = ROUNDING * min(weights)
        return _gate(inputs, weights, -lowest + (slack if strict else -slack))

    def _leaves(self, margin: Expression) -> list[Input]:
        first, self.size = self.size, self.size + prod(margin.shape)
        self.margins.append(margin)
        return list(range(first, self.size))


class _SwitchReader(_Reader):
    """Reads a term that is never 0, such as `1 + 1e8 * (x > 5)`, as either side of each switch in it.

    The event is the same, but each side becomes a way, and so gets draws however rare it is.
    """

    def __init__(self, coins: Collection[str]) -> None:
        super().__init__(coins)
        self._known_sides: dict[Expression, list[Input]] = {}

    def _read(self, node: Expression, wanted: bool) -> list[Input]:
        found = super()._read(node, wanted)
        if wanted and not node.shape and found[0] is True and (sides := self._sides(node)):
            return [_join(sides, every=False)]
        return found

    def _sides(self, node: Expression) -> list[Input]:
        if node not in self._known_sides:
            found = [side for test in self._tests(node) for side in self._both_sides(test)]
            if not node.logical:
                found += [side for arg in node.args for side in self._sides(arg)]
            self._known_sides[node] = list(dict.fromkeys(side for side in found if not isinstance(side, bool)))
        return self._known_sides[node]

    def _tests(self, node: Expression) -> list[Expression]:
        """The conditions on which the node itself switches."""
        if node.logical or (node.kind == "name" and node.detail in self._coins):
            return [node]
        if node.kind == "elementwise" and node.detail in ("min", "max"):
            return [apply(">", *node.args)]
        return []

    def _both_sides(self, test: Expression) -> list[Input]:
        return [*super()._read(test, True), *super()._read(test, False)]


def _join(inputs: Sequence[Input], every: bool) -> Input:
    distinct = list({(type(given), given): given for given in inputs}.values())  # True is not the margin 1
    return _gate(distinct, [1.0] * len(distinct), len(distinct) if every else 1)


def _gate(inputs: Sequence[Input], weights: Sequence[float], need: float) -> Input:
    """The simplest input that is passed when those passed weigh `need`."""
    pairs = list(zip(inputs, weights, strict=True))
    need -= sum(weight for given, weight in pairs if given is True)
    leaves = [(given, weight) for given, weight in pairs if type(given) is int]
    gates = [(given, weight) for given, weight in pairs if isinstance(given, Gate)]
    doubtful: list[tuple[Input, float]] = [*leaves, *gates]
    if need <= 0 or need > sum(weight for _, weight in doubtful):
        return need <= 0
    if len(doubtful) == 1:
        return doubtful[0][0]
    kept = np.array([weight for _, weight in doubtful])
    return Gate(need, tuple(leaf for leaf, _ in leaves), tuple(gate for gate, _ in gates), kept)


def _is_zero(node: Expression) -> bool:
    return node.kind == "constant" and not node.detail.any()
