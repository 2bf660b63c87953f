"""A user's own projection, applied after every step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.core.oracle import show
from sacli.problems.parameters import Parameters
from sacli.problems.python.calls import is_masked
from sacli.problems.python.loading import UserFunction


@dataclass(frozen=True)
class Projection:
    """The function takes θ as a dict, and returns a dict with the entries that it changes, or all the
    values in the box's order. Integer parameters are still between whole numbers here."""

    user: UserFunction
    parameters: Parameters

    def __call__(self, theta: Array) -> Array:
        return np.array([self._one(row) for row in theta])

    def _one(self, theta: Array) -> Array:
        parameters, user = self.parameters, self.user
        given: dict[str, Any] = {
            name: part.copy() if part.ndim else float(part) for name, part in parameters.unpack(theta).items()
        }
        try:
            with user.running():
                found = user.function(given)
        except (Exception, SystemExit) as error:
            raise SimulationError(f"{user.explain(error)} (at {show(parameters.names, theta)})") from None
        try:
            if is_masked(found):
                raise ValueError
            if isinstance(found, Mapping) and found.keys() <= given.keys():
                found = parameters.pack({**given, **found}, ())
            moved = np.array(found, dtype=float).reshape(theta.shape)
        except (TypeError, ValueError):
            moved = np.full_like(theta, np.nan)
        if not np.isfinite(moved).all():
            raise SimulationError(
                f"{user.place}: {user.name} must return finite parameters, as a dict like the one it is given "
                f"(at {show(parameters.names, theta)})"
            )
        return moved
