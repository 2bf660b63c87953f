"""Comparisons of parameters alone, at which an event's chance jumps.

Draws of 0 and 1 are too noisy to place such a jump, so a search stops short of it or oversteps it.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.evaluate import values_of
from sacli.expressions.node import Expression, in_order
from sacli.problems.model.sampler import Sampler
from sacli.problems.parameters import Parameters

REACH = 0.1  # of a range: a search that a jump has put off ends this near it
BESIDE_JUMP = (
    "a comparison of parameters alone changes near the answer, so the chance may jump there, beyond the interval: "
    "bound each side of it in a run of its own, with that comparison under constraints"
)


def switches_of(sampler: Sampler) -> list[Expression]:
    comparisons = [node for node in in_order(sampler.expressions) if node.logical and node.names]
    return [node for node in comparisons if node.names <= sampler.parameters.shapes.keys()]


def is_beside(switches: list[Expression], parameters: Parameters, theta: Array) -> bool:
    if not switches:
        return False
    widths = parameters.high - parameters.low
    moves = REACH * np.diag(np.where(np.isfinite(widths), widths, 1 + np.abs(theta)))[~parameters.integer]
    around = np.clip(np.vstack([theta, theta + moves, theta - moves]), parameters.low, parameters.high)
    with np.errstate(all="ignore"):
        sides = values_of(switches, parameters.unpack(parameters.confine(around)))
    return any((side != side[0]).any() for side in sides)
