"""Gauges for an event that plain draws rarely see: its margin, and its log chance by importance sampling."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import CHUNK, parts
from sacli.core.oracle import Oracle
from sacli.measure import cross_entropy
from sacli.numerics.mixtures import Tilt
from sacli.search.optimum.gauges import groups_in


def outcomes(oracle: Oracle, points: Array, noise: Array) -> tuple[Array, Array]:
    found = [oracle.tilted(points[part], noise) for part in parts(len(points), len(noise) * oracle.simulator.width)]
    values, margins = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    return values, np.nan_to_num(margins, posinf=1e100, neginf=-1e100)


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
    """The margin's mean over its standard deviation: it ranks points that never see the event change.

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
        spread = margins.std(1, keepdims=True)
        spread = np.maximum(spread, 0.05 * np.median(spread)) if np.median(spread) > 0 else 1.0
        return oracle.sign * self.polarity * _grouped(margins / spread)


class LogTilted:
    """log |M| by importance sampling, with the proposal adapted at the first point whenever that moves."""

    span = 2.0

    def __init__(self, oracle: Oracle, effort: int) -> None:
        self._oracle, self._effort = oracle, effort
        self._tilts: list[Tilt] = []
        self._point = np.full(oracle.space.dimension, np.nan)
        self.level = 0.0  # |M| at the first point of the latest call

    def aim(self, point: Array) -> bool:
        """Returns whether the event can be reached at `point`."""
        tilt = cross_entropy.adapt(self._oracle, point, min(self._effort, self._oracle.remaining // 2))
        self._point = point
        if tilt is not None:
            self._tilts = [tilt, *self._tilts[:2]]
        return tilt is not None

    def __call__(self, points: Array, size: int) -> Array:
        oracle = self._oracle
        if not (np.abs(points[0] - self._point) < 0.02 * oracle.space.width[0]).all():
            self.aim(points[0])
        # Earlier proposals stay in: they hold the ways to fail that are minor here but not nearby.
        tilt = self._tilts[0]
        for earlier in self._tilts[1:]:
            tilt = tilt.mixed(earlier, 0.15)
        noise, log_weights = tilt.draw(_usable(min(size, oracle.remaining // len(points)), points), oracle.rng)
        groups = _grouped(outcomes(oracle, points, noise)[0] * np.exp(log_weights))
        means = np.abs(groups.mean(1, keepdims=True))
        self.level = float(means[0, 0])
        floor = means[means > 0].min() / 20 if means.any() else 1.0
        logs = np.log(np.maximum(means, floor)) + np.abs(groups) / np.maximum(means, floor) - (means > 0)
        return oracle.sign * (np.sign(groups.sum()) or 1.0) * logs
