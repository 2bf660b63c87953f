"""A gauge for a plateau, where plain draws never see the event change: the event's margin."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import CHUNK, parts
from sacli.core.gates import spreads
from sacli.core.oracle import Oracle
from sacli.search.optimum.gauges import groups_in

LEAST_SPREAD = 0.05  # of a margin's usual one: where it hardly varies, its sign says all


def outcomes(oracle: Oracle, points: Array, noise: Array) -> tuple[Array, Array]:
    """(P, n) values, with undefined ones as 0, and the event's margin in units of its spread at each point."""
    assert oracle.simulator.driven is not None and oracle.simulator.driven.gate is not None
    found = [oracle.tilted(points[part], noise) for part in parts(len(points), len(noise) * oracle.simulator.width)]
    values, margins = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    scales = spreads(margins)
    scales = np.maximum(scales, LEAST_SPREAD * np.median(scales, 0))
    return np.where(np.isfinite(values), values, 0.0), oracle.simulator.driven.gate.margin(margins / scales)


def _grouped(values: Array) -> Array:
    return values.reshape(len(values), -1, groups_in(values.shape[1])).mean(1)


def _usable(size: int, points: Array) -> int:
    size = min(size, max(16, 8 * CHUNK // len(points)))
    return max(size // groups_in(size), 1) * groups_in(size)


def is_plateau(values: Array) -> bool:
    """Whether nearly all draws are 0, or nearly all are one other value."""
    events = int(np.count_nonzero(values))
    few = min(events, len(values) - events) < max(3, len(values) / 100)
    return few and (2 * events < len(values) or not np.ptp(values[values != 0]))


@dataclass
class Margin:
    """The margin's mean over its spread: it ranks points that never see the event change.

    With `only_on_plateaus`, the quantity itself is used whenever it can tell the best points apart.
    """

    oracle: Oracle
    only_on_plateaus: bool = False
    span: float = np.inf
    polarity: float = 1.0  # the sign of the quantity where it is not 0

    def __call__(self, points: Array, size: int) -> Array:
        oracle = self.oracle
        assert oracle.simulator.tiltable is not None
        noise = oracle.rng.standard_normal((_usable(size, points), oracle.simulator.tiltable.dimension))
        values, margins = outcomes(oracle, points, noise)
        self.polarity = float(np.sign(values.sum())) or self.polarity
        if self.only_on_plateaus and not is_plateau(values[(oracle.sign * values.mean(1)).argmin()]):
            return oracle.sign * _grouped(values)
        return oracle.sign * self.polarity * _grouped(margins)
