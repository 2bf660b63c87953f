"""Summaries of draws that arrive in chunks."""

import numpy as np
from numpy import ndarray as Array


class Moments:
    """Running moments for R replications of a quantity with m components."""

    def __init__(self, rows: int, components: int, chains: int = 0) -> None:
        shape = (rows, components)
        self.count = np.zeros((rows, 1), dtype=np.int64)
        self.binary = np.ones(shape, bool)
        self.nonzero = np.zeros(shape, dtype=np.int64)
        self._shift, self._largest = np.zeros((2, *shape))
        self._powers = np.zeros((3, *shape))
        self._chains = np.zeros((rows, chains, components))

    def add(self, rows: Array, values: Array) -> None:
        """`values` is (len(rows), n, m); with chains, n is a multiple of their number."""
        self._shift[rows] = np.where(self.count[rows] == 0, values[:, 0], self._shift[rows])
        self.count[rows] += values.shape[1]
        nonzero = np.count_nonzero(values, 1)
        self.nonzero[rows] += nonzero
        self.binary[rows] &= np.count_nonzero(values == 1, 1) == nonzero
        offsets = values - self._shift[rows, None]
        squares = offsets * offsets
        self._powers[:, rows] += [offsets.sum(1), squares.sum(1), (squares * offsets).sum(1)]
        self._largest[rows] = np.maximum(self._largest[rows], squares.max(1))
        if chains := self._chains.shape[1]:
            self._chains[rows] += offsets.reshape(len(rows), -1, chains, values.shape[2]).sum(1)

    @property
    def mean(self) -> Array:
        count = np.maximum(self.count, 1)
        return np.where(self.binary, self.nonzero / count, self._shift + self._powers[0] / count)

    @property
    def variance(self) -> Array:
        first, second, _ = self._powers / np.maximum(self.count, 1)
        return np.maximum(second - first**2, 0) * self.count / np.maximum(self.count - 1, 1)

    @property
    def skewness(self) -> Array:
        first, second, third = self._powers / np.maximum(self.count, 1)
        cube = self.variance**1.5
        return (third - 3 * first * second + 2 * first**3) / np.where(cube > 0, cube, np.inf)

    @property
    def error(self) -> Array:
        """The mean's standard error. Independent chains make it allow for autocorrelation."""
        count = np.maximum(self.count, 1)
        if chains := self._chains.shape[1]:
            return (self._chains * chains / count[:, None]).std(1, ddof=1) / np.sqrt(chains)
        return np.sqrt(self.variance / count)

    @property
    def dominance(self) -> Array:
        """The share of the variance that comes from the one most extreme draw."""
        total = self.variance * self.count
        return self._largest / np.where(total > 0, total, np.inf)


def mean_and_error(groups: Array, axis: int = 1) -> tuple[Array, Array]:
    """The mean of independent group means, and its standard error."""
    return groups.mean(axis), groups.std(axis, ddof=1) / np.sqrt(groups.shape[axis])


def z_score(value: Array, error: Array) -> Array:
    """value / error, where exactness is infinite evidence and an exact 0 is none."""
    exact = np.where(value == 0, 0.0, np.copysign(np.inf, value))
    return np.divide(value, error, out=exact, where=error > 0)


def log_sum_exp(logs: Array, axis: int) -> Array:
    top = logs.max(axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - top).sum(axis)) + top.squeeze(axis)


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1 along the last axis, or are all 0 where no draw is possible."""
    top = log_weights.max(-1, keepdims=True)
    weights = np.exp(log_weights - np.where(np.isfinite(top), top, 0.0))
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1.0)


def effective_size(weights: Array) -> Array:
    """Kish's effective sample size, for normalised weights."""
    squares = (weights * weights).sum(-1)
    return 1 / np.where(squares > 0, squares, np.inf)


def split_r_hat(chains: Array) -> Array:
    """Gelman and Rubin's ratio on half chains, for (steps, chains, ...) draws. Near 1 when they mix."""
    half = len(chains) // 2
    if half < 2:
        return np.ones(chains.shape[2:])
    halves = np.concatenate([chains[:half], chains[half : 2 * half]], 1)
    within, between = halves.var(0, ddof=1).mean(0), halves.mean(0).var(0, ddof=1)
    return np.sqrt((half - 1) / half + z_score(between, within))
