"""What a distribution is to a model: a rising map from standard normal noise, with a density.

That gives common random numbers, pathwise gradients and rare-event sampling for all distributions alike.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray as Array

Function = Callable[..., Array]

STEP = 1e-5  # of a parameter's natural unit: a central difference then errs by about 1e-10
PLACES = ("mean", "location", "loc", "low", "high", "mode")  # parameters in the variable's own units
SIGNED_UNIT = 0.01  # the least unit of any other parameter that may pass through 0
PLAIN_REACH = 36.0  # standard deviations; a little further out, a tail's probability underflows


@dataclass(frozen=True)
class Domain:
    """Values that a parameter may take; at an `edge` value the score is not valid."""

    words: str
    allows: Callable[[Array], Array]
    edge: Callable[[Array], Array | bool] = lambda value: False
    whole: bool = False


REAL = Domain("a finite number", np.isfinite)
POSITIVE = Domain("above 0", lambda v: (v > 0) & (v < np.inf))
SPREAD = Domain("0 or more", lambda v: (v >= 0) & (v < np.inf), lambda v: v == 0)
CHANCE = Domain("from 0 to 1", lambda v: (v >= 0) & (v <= 1), lambda v: (v == 0) | (v == 1))
COUNT = Domain("a whole number from 0 to 9e15", lambda v: (v >= 0) & (v == np.floor(v)) & (v < 2**53), whole=True)
EXTENDED = Domain("a number", lambda v: ~np.isnan(v))


class Condition(NamedTuple):
    """A rule on several parameters at once. `words` follow `key` in the message."""

    key: str
    words: str
    holds: Function


@dataclass(frozen=True)
class Distribution:
    """Functions take the parameters in order, after the noise, the value or the generator.

    `scores[i]` is the log density's derivative in parameter i; None where that moves the support.
    """

    name: str
    parameters: Mapping[str, Domain]
    from_noise: Function
    log_density: Function
    scores: tuple[Function | None, ...]
    native: Function | None = None  # quicker than from_noise; takes the shape last
    to_noise: Function | None = None  # the inverse of from_noise, infinite outside the support
    discrete: bool = False
    defaults: Mapping[str, str] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    linear: tuple[str, ...] = ()  # parameters that shift or stretch the variable, which is linear in them
    stretching: tuple[str, ...] = ()  # others that only stretch it
    reach: float = PLAIN_REACH  # how far out the maps to and from noise hold
    support: Callable[..., tuple[Array, Array]] | None = None  # given where only values can tell whether it moves
    moments: Callable[..., tuple[Array, Array]] | None = None  # mean and variance, where quadrature would be rough
    recipe: tuple[Callable[..., "Distribution"], tuple[Any, ...]] | None = None  # makes it again, on a worker

    def __reduce__(self) -> tuple[Callable[..., "Distribution"], tuple[Any, ...]]:
        assert self.recipe is not None
        return self.recipe

    def step(self, position: int, given: Sequence[Array]) -> Array:
        """A small change in one parameter, for a difference."""
        key, value = list(self.parameters)[position], given[position]
        if key in PLACES:
            unit = self.from_noise(np.ones(()), *given) - self.from_noise(-np.ones(()), *given)
        elif self.parameters[key].allows(np.array(-1.0)):
            unit = np.maximum(np.abs(value), SIGNED_UNIT)
        else:
            unit = value
        return STEP * np.where(unit > 0, unit, 1.0)

    def path_slope(self, position: int, noise: Array, given: Sequence[Array]) -> Array:
        """The variable's derivative in one parameter, with the noise held fixed. Few have a closed form."""
        key = list(self.parameters)[position]
        if key in self.linear and key in ("mean", "location", "loc"):
            return np.ones(())
        if key in self.linear:
            return difference(partial(self.from_noise, noise), given, position, 1 + np.abs(given[position]))

        def within_range(*moved: Array) -> Array:
            return np.where(self.parameters[key].allows(moved[position]), self.from_noise(noise, *moved), np.nan)

        return difference(within_range, given, position, self.step(position, given))

    def differenced_score(self, position: int, x: Array, *given: Array) -> Array:
        return difference(lambda *moved: self.log_density(x, *moved), given, position, self.step(position, given))


def difference(function: Function, given: Sequence[Array], position: int, step: Array) -> Array:
    """A central difference in one argument, or a one-sided one where the other side has no value."""

    def moved_by(change: Array) -> Array:
        return function(*given[:position], given[position] + change, *given[position + 1 :])

    ahead, behind = moved_by(step), moved_by(-step)
    slope = (ahead - behind) / (2 * step)
    if np.isfinite(slope).all():
        return slope
    middle = function(*given)
    one_sided = np.where(np.isfinite(ahead), ahead - middle, middle - behind) / step
    return np.where(np.isfinite(slope), slope, one_sided)
