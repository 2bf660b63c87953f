"""One-sided confidence limits for a chance, from sums over the draws that are in the event.

Each limit rises when a draw is added. So the draws that may be in the event anywhere in a tile give an upper limit
for every point of it, and those that surely are give a lower one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special

# What a limit rests on, as the column `certificate` names it.
BINOMIAL, BETTING, NORMAL, ENUMERATION = "binomial", "betting", "normal", "enumeration"
HOLDER = "declared"
NONE = "none: "  # and then why
MOST_VARIANCE = 1e4  # relative, of one draw; a larger one only means that the pilot hardly saw the event


def clopper_pearson(hits: Array, draws: Array | int, risk: Array | float, sign: float) -> Array:
    """The exact upper (1) or lower (−1) limit on a chance."""
    hits = hits if sign < 0 else draws - hits
    least = np.where(hits > 0.5, special.betaincinv(np.maximum(hits, 1), draws - hits + 1, risk), 0.0)
    return least if sign < 0 else 1 - least


@dataclass(frozen=True)
class ChanceLimit(ABC):
    size: int  # of the sample
    risk: float  # the chance that the limit fails
    sign: float  # 1 for an upper limit, and −1 for a lower

    @property
    @abstractmethod
    def basis(self) -> str: ...

    @abstractmethod
    def terms(self, weights: Array) -> Array:
        """(n, k): what each draw adds to the sums."""

    @abstractmethod
    def of(self, sums: Array) -> Array:
        """(...,) limits from (..., k) sums."""


class ClopperPearson(ChanceLimit):
    """Exact for plain draws."""

    basis = BINOMIAL

    def terms(self, weights: Array) -> Array:
        return np.ones((len(weights), 1))

    def of(self, sums: Array) -> Array:
        return clopper_pearson(sums[..., 0], self.size, self.risk, self.sign)


class NormalAbove(ChanceLimit):
    """A large-sample upper limit for weighted draws. The mean square stands for the variance, which it exceeds."""

    basis = NORMAL

    def terms(self, weights: Array) -> Array:
        return np.column_stack([weights, weights**2]) / [self.size, self.size**2]

    def of(self, sums: Array) -> Array:
        return np.asarray(sums[..., 0] - special.ndtri(self.risk) * np.sqrt(np.maximum(sums[..., 1], 0.0)))


@dataclass(frozen=True)
class BettingBelow(ChanceLimit):
    """A lower limit for weighted draws that holds at any sample size, however poor the proposal.

    For independent x ≥ 0 of mean μ, Π(1 + λx) has a mean of at most exp(nλμ), so by Markov's inequality it exceeds
    exp(nλμ) / risk with at most that risk. The stake λ must be chosen before the draws.
    """

    stake: float
    basis = BETTING

    @classmethod
    def tuned(cls, size: int, risk: float, mean: float, square: float) -> "BettingBelow":
        """With the stake that is best for draws of about this mean and mean square."""
        return cls(size, risk, -1.0, float(np.sqrt(-2 * np.log(risk) / (size * min(square, MOST_VARIANCE * mean**2)))))

    def terms(self, weights: Array) -> Array:
        return np.log1p(self.stake * weights)[:, None]

    def of(self, sums: Array) -> Array:
        return np.asarray(np.maximum(sums[..., 0] + np.log(self.risk), 0.0) / (self.size * self.stake))
