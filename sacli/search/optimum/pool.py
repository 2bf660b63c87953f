"""Draws from many parameter values, pooled by importance weights into one smooth estimate of M.

A draw's weight at θ is its density there over the mixture of all the densities sampled from (Veach and
Guibas, 1995). Where densities lack their constants, each new one is found by bridge sampling.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Draws
from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.numerics.moments import log_sum_exp, normalised

MOST_DRAWS = 400_000  # every step reweighs them all
MOST_NUMBERS = 8_000_000  # held in memory
USEFUL = 0.05  # of an even share of the weight, below which a batch is dropped


class Pool:
    """For one replication. Values carry the oracle's sign, so lower is better."""

    def __init__(self, oracle: Oracle) -> None:
        assert oracle.simulator.reweighable is not None
        self.oracle, self.model = oracle, oracle.simulator.reweighable
        self.unit = oracle.simulator.chains or 1
        self._width = max(self.model.dimension, 1)
        self.capacity = max(min(MOST_DRAWS, MOST_NUMBERS // self._width), 1000)
        self.draws: Draws = {}
        self._thetas = np.empty((0, len(oracle.space.names)))
        self._log_sizes = np.empty(0)  # less the log of each density's constant
        self._owner = np.empty(0, int)
        self._log_mixture = np.empty(0)
        self._values: Array | None = None

    def __len__(self) -> int:
        return len(self._owner)

    @property
    def room(self) -> int:
        """How many more draws the budget and the memory allow."""
        return min(self.oracle.remaining, self.capacity - len(self)) // self.unit * self.unit

    def add(self, points: Array, size: int) -> None:
        """Draw `size` more at each of (P, q) points."""
        size = max(size // self.unit, 1) * self.unit
        fresh, thetas = self.oracle.sample(points, size), self._theta(points)
        if self.model.normalised:
            self._absorb(thetas, fresh, size)
        else:
            for k, theta in enumerate(thetas):
                self._absorb(theta[None], {n: a[k * size : (k + 1) * size] for n, a in fresh.items()}, size)

    def weights(self, point: Array) -> Array:
        if self.model.fixed:
            return np.full(len(self), 1 / len(self))
        return normalised(self.model.log_density(self._theta(point[None]), self.draws)[0] - self._log_mixture)

    def values(self, point: Array) -> Array:
        if self._values is None or self.model.moving_quantity:
            theta = self._theta(point[None])
            values = self.model.quantity(theta, self.draws)
            self._values = self.oracle.sign * self.oracle.inspect(values[None], theta[None])[0, 0]
        return self._values

    def margins(self, point: Array) -> Array | None:
        margins = self.model.margin(self._theta(point[None]), self.draws)
        return None if margins is None or self.model.moving_quantity else margins[0]

    def scores(self, point: Array, weights: Array) -> Array:
        """(N, q). Where the density lacks its constant, they lack that constant's gradient."""
        return self._pull_back(self.model.score(self._theta(point[None])[0], self.draws), weights)

    def slopes(self, point: Array, weights: Array) -> Array:
        slopes = self.model.slope(self._theta(point[None])[0], self.draws)
        return self.oracle.sign * self._pull_back(slopes, weights)

    def keep_near(self, points: Array) -> None:
        """Drop the batches that carry no weight at any of the points. They only cost time."""
        if self.model.fixed or not self.model.normalised:
            return
        shares = np.max([np.bincount(self._owner, self.weights(p), len(self._thetas)) for p in points], 0)
        kept = shares > USEFUL * np.bincount(self._owner, minlength=len(shares)) / len(self)
        if kept.all() or not kept.any():
            return
        rows = kept[self._owner]
        self.draws = {name: array[rows] for name, array in self.draws.items()}
        self._owner = (np.cumsum(kept) - 1)[self._owner[rows]]
        self._thetas, self._log_sizes, self._values = self._thetas[kept], self._log_sizes[kept], None
        self._log_mixture = self._mixture(self._thetas, self._log_sizes, self.draws, len(self))

    def _theta(self, points: Array) -> Array:
        return self.oracle.space.parameters(points[None])[0]

    def _pull_back(self, gradients: Array, weights: Array) -> Array:
        if not np.isfinite(weights @ gradients).all():  # a draw that is impossible at this point has no gradient
            gradients = np.where(np.isfinite(gradients) & (weights > 0)[:, None], gradients, 0.0)
        return self.oracle.space.pull_back(gradients[None])[0]

    def _absorb(self, thetas: Array, fresh: Draws, size: int) -> None:
        count = size * len(thetas)
        self.draws = {n: np.concatenate([self.draws[n], a]) for n, a in fresh.items()} if len(self) else fresh
        self._owner = np.append(self._owner, len(self._thetas) + np.arange(count) // size)
        self._values = None
        log_sizes = np.full(len(thetas), np.log(size))
        if not self.model.fixed:
            old = np.append(self._log_mixture, self._mixture(self._thetas, self._log_sizes, fresh, count))
            new = self._mixture(thetas, log_sizes, self.draws, len(self))
            shift = 0.0 if self.model.normalised or not len(self._thetas) else _bridge(new - old, size)
            self._log_mixture, log_sizes = np.logaddexp(old, new - shift), log_sizes - shift
        self._thetas, self._log_sizes = np.concatenate([self._thetas, thetas]), np.append(self._log_sizes, log_sizes)

    def _mixture(self, thetas: Array, log_sizes: Array, draws: Draws, count: int) -> Array:
        total = np.full(count, -np.inf)
        for part in parts(len(thetas), count * self._width):
            logs = self.model.log_density(thetas[part], draws) + log_sizes[part, None]
            total = np.logaddexp(total, log_sum_exp(logs, 0))
        return total


def _bridge(log_ratios: Array, size: int) -> float:
    """The log constant at which the new density's share of all draws adds up to its own count."""
    from scipy import optimize, special

    ratios = np.clip(np.nan_to_num(log_ratios), -1e12, 1e12)
    return optimize.brentq(
        lambda f: special.expit(ratios - f).sum() - size, ratios.min() - 50, ratios.max() + 50, maxiter=500
    )
