"""One node of a checked expression. Named steps share nodes, so a walk must visit each only once."""

from collections.abc import Iterable
from dataclasses import dataclass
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
