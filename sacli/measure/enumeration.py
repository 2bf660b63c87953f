"""A mean as an exact sum over every outcome of a model's counts."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Simulator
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
    sums = {theta.tobytes(): summed(simulator, theta) for theta in np.unique(thetas, axis=0)}
    found = [own for theta in thetas if (own := sums[theta.tobytes()]) is not None]
    return [_measurement(*own, simulator.enclosure.is_event) for own in found] if len(found) == len(thetas) else None


def summed(simulator: Simulator, theta: Array) -> tuple[Array, Array] | None:
    """The mean, and the chance of the outcomes that it leaves out. None if that is too large."""
    assert simulator.outcomes is not None and simulator.enclosure is not None
    if (outcomes := simulator.outcomes(theta, theta)) is None:
        return None
    value, undefined = outcomes.means(theta[None])
    most = NEGLIGIBLE * value[0] if simulator.enclosure.is_event else NO_CHANCE
    return (value, undefined) if undefined[0] <= most and np.isfinite(value[0]) else None


def _measurement(value: Array, undefined: Array, is_event: bool) -> Measurement:
    slack = ROUNDING * np.abs(value)
    ends = np.array([value - slack, value, value + slack + undefined])
    low, value, high = ends.clip(0, 1) if is_event else ends
    found = Measurement(value, low, high, False, is_event, columns={"estimator": NAME})
    if undefined[0] > NO_CHANCE:
        found.columns["undefined"] = float(undefined[0])
    return found
