"""One node of a checked expression. Named steps share nodes, so a walk must visit each only once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Expression:
    """`shape` is that of one draw. `jumps` holds the names in which the value may be discontinuous."""

    kind: str
    args: tuple["Expression", ...] = ()
    shape: Shape = ()
    detail: Any = None
    names: frozenset[str] = frozenset()
    jumps: frozenset[str] = frozenset()
    logical: bool = False

    def __repr__(self) -> str:
        return f"Expression({self.kind}, {self.detail}, {len(self.args)} arguments)"


def named(name: str, shape: Shape = ()) -> Expression:
    return Expression("name", (), shape, name, frozenset({name}))


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every node once, after its arguments. A long chain of steps is too deep for recursion."""
    ordered: dict[Expression, None] = {}
    waiting = [(root, False) for root in roots][::-1]
    while waiting:
        node, ready = waiting.pop()
        if ready:
            ordered[node] = None
        elif node not in ordered:
            waiting.append((node, True))
            waiting += [(arg, False) for arg in reversed(node.args)]
    return list(ordered)


def with_args(node: Expression, args: Sequence[Expression]) -> Expression:
    """The same operation on other arguments. It is never folded, so it keeps its names if they have none."""
    if tuple(args) == node.args:
        return node
    return replace(node, args=tuple(args), names=frozenset[str]().union(*(arg.names for arg in args)) or node.names)


def substituted(roots: Sequence[Expression], other: Callable[[Expression], Expression | None]) -> list[Expression]:
    """The roots, with `other(node)` in place of each node for which that is not None."""
    found: dict[Expression, Expression] = {}
    for node in in_order(roots):
        found[node] = other(node) or with_args(node, [found[arg] for arg in node.args])
    return [found[root] for root in roots]
