"""One node of a checked expression."""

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
