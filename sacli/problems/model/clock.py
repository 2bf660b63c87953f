"""The iteration number, which makes a model drift. It is `iteration`, or `t`, unless the model declares that name."""

from collections.abc import Collection

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.node import named
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Stepping

IMPLICIT = {word: named(f"the clock {word}") for word in ("iteration", "t")}  # no user's name holds a space
NAMES = frozenset(node.detail for node in IMPLICIT.values())


def reading(iteration: int) -> dict[str, Array]:
    return dict.fromkeys(NAMES, np.array(float(iteration)))


def at_first_iteration(parameters: Parameters, theta: Array) -> dict[str, Array]:
    return {**dict.fromkeys(NAMES, np.ones(theta.shape[:-1])), **parameters.unpack(theta)}


def warnings(used: Collection[str], stepping: Stepping) -> list[str]:
    """`t` is too often a thickness or a time that was never declared for `auto` to take it on trust."""
    if IMPLICIT["t"].detail in used and stepping != "chosen":
        return [
            "t is not declared, so it stands for the iteration number, and the result is probably not what you meant: "
            "declare t as a constant, a parameter or a variable, or write `iteration` to track a drift"
        ]
    if IMPLICIT["iteration"].detail in used and stepping == "none":
        return ["`iteration` stays at 1, since nothing here takes steps: use a box and method: robbins-monro"]
    return []
