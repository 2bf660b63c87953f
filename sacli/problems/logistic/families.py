"""All that differs between logistic and Poisson regression.

A family gives each row's mean p for one trial, and the factor c that makes p·c its variance: 1 − p for the
binomial, and 1 for the Poisson. The rest of the package is written in those two.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special

from sacli.problems.quantiles import binomial_quantile, poisson_quantile


class Family(ABC):
    ratio: str  # what exp(coefficient) is called
    bounded: bool  # whether a trial gives at most 1

    @abstractmethod
    def moments(self, eta: Array) -> tuple[Array, Array, Array]:
        """p, c and the log partition function of one trial, at each linear predictor."""

    @abstractmethod
    def draw(self, rng: Generator, trials: Array, means: Array) -> Array:
        """Each row's total."""

    @abstractmethod
    def quantile(self, z: Array, trials: Array, means: Array) -> Array:
        """Each row's total as a rising function of standard normal noise."""

    @abstractmethod
    def rough_predictor(self, totals: Array, trials: Array) -> Array:
        """A linear predictor to start fitting from."""

    @abstractmethod
    def constant(self, totals: Array, trials: Array) -> float:
        """The part of the log likelihood that no coefficient changes."""


class Binomial(Family):
    ratio, bounded = "odds ratio", True

    def moments(self, eta: Array) -> tuple[Array, Array, Array]:
        small = np.exp(-np.minimum(np.abs(eta), 600))
        large = 1 / (1 + small)
        partition = np.maximum(eta, 0) - np.log(large)
        rising = eta > 0  # as 0 or 1, it picks `small` or 1 far faster than `where` does
        return np.maximum(small, rising) * large, np.maximum(small, ~rising) * large, partition

    def draw(self, rng: Generator, trials: Array, means: Array) -> Array:
        return rng.binomial(trials.astype(np.int64), means).astype(float)

    def quantile(self, z: Array, trials: Array, means: Array) -> Array:
        return binomial_quantile(z, trials, means)

    def rough_predictor(self, totals: Array, trials: Array) -> Array:
        return np.zeros(len(trials))

    def constant(self, totals: Array, trials: Array) -> float:
        return 0.0  # the likelihood is that of the single trials


class Poisson(Family):
    ratio, bounded = "rate ratio", False
    _LARGEST_MEAN = 1e14  # far above any count that is accepted, and within what can be drawn

    def moments(self, eta: Array) -> tuple[Array, Array, Array]:
        mean = np.exp(np.clip(eta, -600, 200))
        return mean, np.ones_like(mean), mean

    def draw(self, rng: Generator, trials: Array, means: Array) -> Array:
        return rng.poisson(np.minimum(trials * means, self._LARGEST_MEAN)).astype(float)

    def quantile(self, z: Array, trials: Array, means: Array) -> Array:
        return poisson_quantile(z, np.minimum(trials * means, self._LARGEST_MEAN))

    def rough_predictor(self, totals: Array, trials: Array) -> Array:
        return np.log((totals + 0.5) / trials)

    def constant(self, totals: Array, trials: Array) -> float:
        return -float(trials @ special.gammaln(totals / np.maximum(trials, 1) + 1))


FAMILIES = {"binomial": Binomial(), "poisson": Poisson()}
