"""Risk measures: a quantile (VaR) and a tail mean (CVaR). Each reads a sample, and names the mean to search on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.cuts import Cut
from sacli.core.oracle import Oracle
from sacli.core.settings import Measure
from sacli.measure.keep import MOST_KEPT, keep
from sacli.measure.measurement import DOMINANT, HEAVY, Measurement
from sacli.measure.sample import Sample

FEWEST_IN_TAIL = 30  # plain draws; with fewer, a tail mean's interval is too narrow, and a quantile's very wide
UNSETTLED = 0.25  # of the last search's gain, since it sought the bound past a cut that it then left behind
GROWTH = 4  # of the draws, on the way to a tolerance
SLIGHT = 0.002  # of the figure: a search error too small to warn of


@dataclass(frozen=True)
class RiskMeasure(ABC):
    """Of the upper tail of `sign` · g, whose chance is `tail`."""

    tail: float
    sign: float = 1.0

    @abstractmethod
    def cut(self, level: float, more: bool) -> Cut:
        """What to search on, given the best level so far, for a larger figure or a smaller one."""

    @abstractmethod
    def read(self, sample: Sample) -> tuple[float, float, float]:
        """The figure of `sign` · g, and its confidence limits."""

    @abstractmethod
    def shortfall(self, sample: Sample, cut: Cut, error: float, more: bool) -> float:
        """How much better the bound may be than this sample's figure, if the mean past `cut` may be `error` better."""

    def sample(self, oracle: Oracle, point: Array, size: int, checked: bool = True) -> Sample:
        return keep(oracle, point, size, self.cut(0.0, True), self.tail, checked)

    def measure(self, oracle: Oracle, point: Array, size: int, tolerance: float | None) -> Measurement:
        """With a tolerance, on ever larger fresh samples until one meets it or the oracle's cap is reached."""
        while True:
            size = oracle.remaining if tolerance is not None and oracle.remaining < 2 * size else size
            sample = self.sample(oracle, point, size)
            value, low, high = self.read(sample)
            if tolerance is None or high - low <= 2 * tolerance or oracle.remaining < size or size >= MOST_KEPT:
                break
            size *= GROWTH
        lowest, highest = np.sort(self.sign * np.array([[low], [high]]), 0)
        found = Measurement(np.array([self.sign * value]), lowest, highest, False, False, self._warnings(sample))
        found.sample, found.slight = sample, SLIGHT * abs(value)
        if sample.estimator:
            found.columns["estimator"] = sample.estimator
        return found

    def _warnings(self, sample: Sample) -> list[str]:
        seen = np.count_nonzero(sample.values >= sample.level_with(self.tail))
        few = f"only {seen} fresh draws lie in the tail, which is too few to measure it: raise budget.evaluation"
        return [*sample.warnings, few] if seen < FEWEST_IN_TAIL else sample.warnings


class Quantile(RiskMeasure):
    def cut(self, level: float, more: bool) -> Cut:
        """Where g takes the level itself with some chance, a smaller quantile needs that chance to shrink too."""
        return Cut(level, self.sign, inclusive=not more)

    def read(self, sample: Sample) -> tuple[float, float, float]:
        return sample.level_with(self.tail), *sample.level_interval(self.tail)

    def shortfall(self, sample: Sample, cut: Cut, error: float, more: bool) -> float:
        """A better point is taken to have this one's tail, scaled by the ratio of their chances past the cut."""
        level, chance = sample.level_with(self.tail), sample.past(cut)[0]
        best = chance + error if more else max(chance - error, 0.0)
        ratio = chance / best if best else np.inf if error else 1.0
        better = sample.level_with(min(self.tail * ratio, 0.5 + self.tail / 2))
        return abs(better - level) + self._unsettled(sample, cut)

    def _unsettled(self, sample: Sample, cut: Cut) -> float:
        near = sample.level_with(self.tail * 1.5), sample.level_with(self.tail / 1.5)
        atom = near[0] == cut.level and sample.has_atom_at(cut.level)
        return 0.0 if atom else UNSETTLED * max(near[0] - cut.level, cut.level - near[1], 0.0)


class TailMean(RiskMeasure):
    """The least, over c, of c + E(g − c)₊ / tail (Rockafellar and Uryasev, 2000). The best c is the quantile."""

    def cut(self, level: float, more: bool) -> Cut:
        return Cut(level, excess=True)

    def read(self, sample: Sample) -> tuple[float, float, float]:
        cut = self.cut(sample.level_with(self.tail), True)
        excess, half = sample.past(cut)
        unseen = sample.unseen * max(excess / self.tail, 0.0)
        value = cut.level + excess / self.tail
        return value, value - half / self.tail, value + (half + unseen) / self.tail

    def shortfall(self, sample: Sample, cut: Cut, error: float, more: bool) -> float:
        """Any c gives an upper limit for every point at once, so a cut that was off only adds its own slack."""
        slack = max(cut.level + sample.past(cut)[0] / self.tail - self.read(sample)[0], 0.0)
        return error / self.tail + (slack if more else UNSETTLED * slack)

    def _warnings(self, sample: Sample) -> list[str]:
        terms = self.cut(sample.level_with(self.tail), True).of(sample.values) * sample.weights
        heavy = np.count_nonzero(terms) >= FEWEST_IN_TAIL and terms.max() ** 2 > DOMINANT * (terms @ terms)
        return [*super()._warnings(sample), HEAVY] if heavy else super()._warnings(sample)


def figure_of(measure: Measure) -> RiskMeasure | None:
    """None for the mean and the distribution function. A low quantile is a high one of −g."""
    if measure.kind == "tail_mean":
        return TailMean(1 - measure.level)
    if measure.kind == "quantile":
        return Quantile(1 - measure.level) if measure.level >= 0.5 else Quantile(measure.level, -1.0)
    return None
