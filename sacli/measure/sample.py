"""Draws of the quantity that are kept, so that any figure of their distribution can be read, with its error."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.confidence import USUAL, Confidence
from sacli.core.cuts import Cut


@dataclass
class Sample:
    """Values of `sign` · g. The groups are independent of each other, and of equal size or nearly."""

    values: Array
    weights: Array  # each draw's chance, which add up to about 1
    groups: Array
    sign: float = 1.0
    independent: bool = False  # whether the draws are, and weigh the same
    unseen: float = 0.0  # a chance that may lie anywhere in the tail: of undefined draws, or of a region missed
    estimator: str = ""
    warnings: list[str] = field(default_factory=list)
    confidence: Confidence = USUAL

    def mean(self, terms: Array) -> tuple[float, float]:
        """Of a term for each draw, and the half-width of its interval."""
        sums, sizes = np.bincount(self.groups, terms * self.weights), np.bincount(self.groups)
        total, count = float(sums.sum()), len(sums)
        variance = ((sums - total * sizes / sizes.sum()) ** 2).sum() * count / max(count - 1, 1)
        return total, float(special.stdtrit(max(count - 1, 1), 1 - self.confidence.tail) * np.sqrt(variance))

    def past(self, cut: Cut) -> tuple[float, float]:
        return self.mean(cut.of(cut.sign * self.values))

    def level_with(self, chance: float) -> float:
        """The lowest value that is exceeded with this chance at most."""
        highest_first, chances = self._ordered
        return float(highest_first[min(int(np.searchsorted(chances, chance * (1 + 1e-9), "right")), len(chances) - 1)])

    def has_atom_at(self, level: float) -> bool:
        return bool(np.count_nonzero(self.values == level) > 1)

    def level_interval(self, chance: float) -> tuple[float, float]:
        if self.independent:  # between two order statistics, which holds for any distribution
            from scipy import stats

            count = len(self.values)
            fewest, most = stats.binom.ppf([self.confidence.tail, 1 - self.confidence.tail], count, chance)
            return self.level_with(most / count), self.level_with((fewest - 1) / count) if fewest else np.inf
        level = self.level_with(chance)
        one_draw = float(self.weights[self.values == level].min())
        more, less = (max(self.mean(past)[1], one_draw) for past in (self.values >= level, self.values > level))
        if (least := chance - less - self.unseen) <= 0:
            return self.level_with(chance + more), np.inf
        return self.level_with(chance + more), self.level_with(least)

    def below(self, levels: Array) -> tuple[Array, Array, Array]:
        """The distribution function at rising levels, and its limits. For draws of equal weight."""
        count, groups = len(self.values), self.groups.max() + 1
        tallies = np.zeros((groups, len(levels) + 1))
        np.add.at(tallies, (self.groups, np.searchsorted(levels, self.values)), 1)
        hits = tallies.cumsum(1)[:, :-1]
        total = hits.sum(0)
        low = np.where(total > 0, special.betaincinv(total.clip(1), count - total + 1, self.confidence.tail), 0.0)
        high = np.where(
            total < count, special.betaincinv(total + 1, (count - total).clip(1), 1 - self.confidence.tail), 1.0
        )
        if not self.independent:
            error = (hits / tallies.sum(1, keepdims=True)).std(0, ddof=1) / np.sqrt(groups)
            half = np.hypot(special.stdtrit(groups - 1, 1 - self.confidence.tail) * error, 1 / count)
            ample = np.minimum(total, count - total) >= groups  # with fewer, the exact limits are the safer
            low, high = np.where(ample, total / count - half, low), np.where(ample, total / count + half, high)
        return total / count, low, high

    @cached_property
    def _ordered(self) -> tuple[Array, Array]:
        order = np.argsort(-self.values, kind="stable")
        return self.values[order], np.cumsum(self.weights[order])
