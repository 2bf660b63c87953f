"""How a simulator's parameters enter its data, as its user declares under `certify`."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy import ndarray as Array


@dataclass(frozen=True)
class Entry:
    """For one parameter, or one element of a vector."""

    place: int  # among the parameters
    family: str
    breaks: tuple[float, ...]  # values at which the event itself changes
    amount: Callable[[Array], float]
    """Of data, from the parameter vector: trials, times, exposure, or n / sd² for normal observations."""


Declaration = tuple[Entry, ...]
