"""The text of a constraint, as slacks in the parameters: 0 for an equality, and 0 or more for an inequality."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from sacli.errors import InputError, quoted
from sacli.expressions.branches import Brancher
from sacli.expressions.evaluate import values_of
from sacli.expressions.node import Expression, Shape
from sacli.expressions.spans import enclosures, spans_of_names, with_ends
from sacli.expressions.syntax import Tree, Vocabulary, parse
from sacli.expressions.typed import Scope, apply, check, reduction

MOST_BRANCHES = 64  # of one constraint; each is a face


@dataclass(frozen=True)
class Clause:
    number: int  # of its constraint in the list
    slack: Expression  # a number, or a vector of them
    equality: bool


@dataclass(frozen=True)
class Feasibility:
    """Whether each of some tiles may hold a point that meets the inequalities, by interval arithmetic."""

    clauses: Sequence[Clause]
    shapes: Mapping[str, Shape]
    unpack: Callable[[Array], dict[str, Array]]

    @cached_property
    def _greatest_slacks(self) -> list[Expression]:
        slacks = [clause.slack for clause in self.clauses if not clause.equality]
        spans = enclosures(slacks, spans_of_names(self.shapes))
        return [spans[slack].high for slack in slacks]

    @np.errstate(all="ignore")
    def __call__(self, lows: Array, highs: Array) -> Array:
        least, greatest = self.unpack(lows), self.unpack(highs)
        given = with_ends({}, {name: (least[name], greatest[name]) for name in self.shapes})
        possible = np.ones(len(lows), bool)
        for node, slack in zip(self._greatest_slacks, values_of(self._greatest_slacks, given), strict=True):
            possible &= ~np.any(slack < 0, tuple(range(-len(node.shape), 0)))
        return possible


def clauses_of(number: int, text: str, scope: Scope) -> list[Clause]:
    dotted: Mapping[str, str] = {name: name for name in scope.shapes if not name.isidentifier()}
    clauses = []
    for tree in _joined_by_and(parse(text, Vocabulary(dotted))):
        if tree.op == "==":
            clauses.append(Clause(number, apply("-", *(check(side, scope) for side in tree.args)), True))
        else:
            clauses.append(Clause(number, _slack(tree, scope, text), False))
    return clauses


def _joined_by_and(tree: Tree) -> Iterator[Tree]:
    if tree.op == "and" or (tree.op == "call" and tree.word == "all"):
        for arg in tree.args:
            yield from _joined_by_and(arg)
    else:
        yield tree


def _slack(tree: Tree, scope: Scope, text: str) -> Expression:
    """A bound is the same with or without its boundary, so `<` counts as `<=`."""
    if tree.op in ("<", "<=", ">", ">="):
        larger, smaller = tree.args if tree.op[0] == ">" else tree.args[::-1]
        return apply("-", check(larger, scope), check(smaller, scope))
    if tree.op in ("and", "or"):
        sides = [reduction("min", _slack(arg, scope, text)) for arg in tree.args]
        return apply("min" if tree.op == "and" else "max", *sides)
    if tree.op == "==":
        raise InputError(f"{quoted(text)} has an equality inside `or`. Run each case on its own, with `compare`.")
    raise InputError(f"{quoted(text)} is no constraint. Compare two sides with <=, >= or =, as in `a + b <= 1`.")


def smooth_parts(slack: Expression) -> list[Expression]:
    """Slacks that seem to hold together just where this one does, such as both sides of `abs(a - b) <= 1`."""
    brancher, waiting = Brancher(), [slack]
    parts: list[Expression] = []
    while waiting and len(waiting) + len(parts) < MOST_BRANCHES:
        branches = brancher.branches_of(part := waiting.pop())
        if branches is None or branches.largest or branches.test is not None or branches.rank > 1:
            parts.append(part)
        else:
            waiting += branches.options
    return parts + waiting
