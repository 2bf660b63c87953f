"""What a problem knows about the shape of its own value, and a search could not cheaply find out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Hints:
    """The one way in which a problem steers a search. With none, the search assumes nothing."""

    good_start: bool = False
    """The answer is near the start, as a constrained MLE is. The search stays near it, and leaves it reluctantly."""

    discontinuous: bool = False
    """The value has many small jumps, as a tail probability of few outcomes does. The search ends with a fine scan."""

    search: Callable[[Any, bool], Any] | None = None
    """A search for a bound that uses the problem's structure, and that `auto` runs in place of its own.

    It takes an Oracle, and whether it may leave budget unspent, and returns an Answer.
    """
