"""A mean as an exact sum over every outcome of a model's counts."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.measure.measurement import Measurement
from sacli.measure.scramblings import NEGLIGIBLE

NAME = "enumeration"
ROUNDING = 1e-11  # of the value: the most that a sum of a million rounded probabilities errs by
NO_CHANCE = 1e-15  # of outcomes with no value, in a mean that they could move by any amount


def measure(oracle: Oracle, points: Array) -> list[Measurement] | None:
    """None if the outcomes are too many, or too likely to have no value."""
    simulator, thetas = oracle.simulator, oracle.space.parameters(points[:, None])[:, 0] + 0.0
    if simulator.outcomes is None or simulator.enclosure is None:
        return None
    is_event, sums = simulator.enclosure.is_event, {}
    for theta in np.unique(thetas, axis=0):
        if (outcomes := simulator.outcomes(theta, theta)) is None:
            return None
        value, undefined = sums[theta.tobytes()] = outcomes.means(theta[None])
        if undefined[0] > (NEGLIGIBLE * value[0] if is_event else NO_CHANCE) or not np.isfinite(value[0]):
            return None
    return [_measurement(*sums[theta.tobytes()], is_event) for theta in thetas]


def _measurement(value: Array, undefined: Array, is_event: bool) -> Measurement:
    slack = ROUNDING * np.abs(value)
    ends = np.array([value - slack, value, value + slack + undefined])
    low, value, high = ends.clip(0, 1) if is_event else ends
    found = Measurement(value, low, high, False, is_event, columns={"estimator": NAME})
    if undefined[0] > NO_CHANCE:
        found.columns["undefined"] = float(undefined[0])
    return found
