"""Crossing a plateau, where plain draws never see a model's event change, by following the event's margin."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import CHUNK, parts
from sacli.core.gates import spreads
from sacli.core.oracle import Oracle
from sacli.search.estimators import SampleMean, groups_in
from sacli.search.optimum import survey
from sacli.search.optimum.race import Finish, race_trust_regions
from sacli.search.selection import compare

LEAST_SPREAD = 0.05  # of a margin's usual one: where it hardly varies, its sign says all
GLANCE, MOST_FOR_GLANCE = 1 / 60, 4000  # a share of the budget, and draws
MOST_LEVELS = 100  # points at which a plateau's level is compared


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
    fewest: int = 8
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

    def reach(self, point: Array) -> float:
        return np.inf


@dataclass(frozen=True)
class Plateau:
    oracle: Oracle
    terrace: Array | None = None  # the survey's best point, if its draws are all equal but their level moves with θ

    @classmethod
    def under(cls, oracle: Oracle, best: Array) -> "Plateau | None":
        """The margin knows nothing of a terrace's level. It can only lead off one, which helps if 0 is better."""
        if oracle.simulator.tiltable is None or not is_plateau(values := glance(oracle, best)):
            return None
        level = float(np.median(values))
        if level == 0 or not _has_other_levels(oracle, best):
            return cls(oracle)
        return cls(oracle, best) if oracle.sign * level > 0 else None

    def race(self, stage: int) -> Finish:
        oracle, margin = self.oracle, Margin(self.oracle)
        found = survey.scout(oracle, margin, survey.cover(oracle, margin))
        return race_trust_regions(oracle, margin, found, stage, Margin(oracle, only_on_plateaus=True))

    def has_ended(self, values: Array, last_chance: bool) -> bool:
        return not is_plateau(values) or (last_chance and self.terrace is not None)

    def way_off(self, reached: Array) -> Array:
        """Where to go on from. The margin may have led to a worse level than the terrace's."""
        if self.terrace is None:
            return reached
        return compare(SampleMean(self.oracle), np.array([reached, self.terrace]), self.oracle.remaining // 30).winner


def glance(oracle: Oracle, point: Array) -> Array:
    """A few draws, with undefined ones as 0."""
    assert oracle.simulator.tiltable is not None
    size = int(np.clip(min(GLANCE * oracle.allowance, oracle.remaining // 2), 4, MOST_FOR_GLANCE))
    return outcomes(oracle, point[None], oracle.rng.standard_normal((size, oracle.simulator.tiltable.dimension)))[0][0]


def _has_other_levels(oracle: Oracle, point: Array) -> bool:
    """Whether the quantity takes more than one value besides 0, at this point and over the box."""
    model = oracle.simulator.tiltable
    assert model is not None
    if model.indicator:
        return False
    count = int(np.clip(GLANCE * oracle.allowance // 2, 2, MOST_LEVELS))
    points = np.vstack([point, survey.spread_points(oracle, count)])
    values = outcomes(oracle, points, oracle.rng.standard_normal((2, model.dimension)))[0]
    return len(np.unique(values[values != 0])) > 1
