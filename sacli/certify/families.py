"""The exponential families through which a simulator's parameter may enter, each with its `amount` of data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from scipy import special


@dataclass(frozen=True)
class Family(ABC):
    amount: float
    ends = -np.inf, np.inf  # of the parameter
    meaning = "a mean"
    is_natural = True  # whether it is linear in the natural parameter η

    @classmethod
    def allows(cls, low: float, high: float) -> bool:
        return cls.ends[0] <= low and high <= cls.ends[1]

    @abstractmethod
    def divergence(self, theta: Array, other: Array) -> Array:
        """Kullback and Leibler's, of all the data at θ from those at the other value."""

    @abstractmethod
    def standard(self, theta: Array) -> Array:
        """The variance-stabilising scale, on which one unit is one standard error."""

    @abstractmethod
    def from_standard(self, units: Array) -> Array: ...

    def natural(self, theta: Array) -> Array:
        """η, up to a linear change."""
        return theta

    def from_natural(self, eta: Array) -> Array:
        return eta


class Binomial(Family):
    ends, meaning, is_natural = (0.0, 1.0), "a chance, from 0 to 1", False

    def divergence(self, theta: Array, other: Array) -> Array:
        return self.amount * bernoulli_divergence(theta, other)

    def standard(self, theta: Array) -> Array:
        return np.asarray(2 * np.sqrt(self.amount) * np.arctan2(np.sqrt(theta), np.sqrt(1 - theta)))

    def from_standard(self, units: Array) -> Array:
        return np.asarray(np.sin(units / 2 / np.sqrt(self.amount)) ** 2)

    def natural(self, theta: Array) -> Array:
        return np.asarray(special.logit(theta))

    def from_natural(self, eta: Array) -> Array:
        return np.asarray(special.expit(eta))


class Normal(Family):
    def divergence(self, theta: Array, other: Array) -> Array:
        return np.asarray(self.amount * (theta - other) ** 2 / 2)

    def standard(self, theta: Array) -> Array:
        return np.asarray(np.sqrt(self.amount) * theta)

    def from_standard(self, units: Array) -> Array:
        return np.asarray(units / np.sqrt(self.amount))


class Poisson(Family):
    ends, meaning, is_natural = (0.0, np.inf), "a rate, 0 or more", False

    def divergence(self, theta: Array, other: Array) -> Array:
        return np.asarray(self.amount * special.kl_div(theta, other))

    def standard(self, theta: Array) -> Array:
        return np.asarray(2 * np.sqrt(self.amount * theta))

    def from_standard(self, units: Array) -> Array:
        return np.asarray(units**2 / 4 / self.amount)

    def natural(self, theta: Array) -> Array:
        return np.log(theta)

    def from_natural(self, eta: Array) -> Array:
        return np.exp(eta)


class Exponential(Family):
    """Of a rate. Censoring is part of the design, so the whole times count."""

    meaning = "a rate above 0"

    @classmethod
    def allows(cls, low: float, high: float) -> bool:
        return low > 0

    def divergence(self, theta: Array, other: Array) -> Array:
        excess = other / theta - 1
        return np.asarray(self.amount * (excess - np.log1p(excess)))

    def standard(self, theta: Array) -> Array:
        return np.asarray(np.sqrt(self.amount) * np.log(theta))

    def from_standard(self, units: Array) -> Array:
        return np.exp(units / np.sqrt(self.amount))


FAMILIES: dict[str, type[Family]] = {
    "binomial": Binomial,
    "normal": Normal,
    "poisson": Poisson,
    "exponential": Exponential,
}


def bernoulli_divergence(chance: Array, other: Array) -> Array:
    return np.asarray(special.kl_div(chance, other) + special.kl_div(1 - chance, 1 - other))
