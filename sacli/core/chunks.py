"""Cutting work into parts that fit in memory."""

from collections.abc import Iterator

CHUNK = 1 << 18
"""Numbers that one call to a simulator may hold in memory."""


def parts(items: int, numbers_each: int, room: int = CHUNK) -> Iterator[slice]:
    """Runs of the items that hold at most `room` numbers, or a single item where one is already more."""
    stride = max(1, room // numbers_each)
    return (slice(first, min(first + stride, items)) for first in range(0, items, stride))
