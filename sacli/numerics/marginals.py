"""A proposal whose coordinates are independent, each with a histogram for its density.

It needs no list of the ways to an event, so it serves where those are countless: any 5 of 40 members, a sum of many
terms, or a sphere. For a sum of independent terms, the best simple tilt has this form.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

BIN = 0.1  # the narrowest, in standard deviations of the noise
MOST_BINS = 400
BEYOND = 4.0  # how far the bins reach past the furthest draw
SMOOTHING = 0.15  # the kernel's standard deviation
BROAD = 1.0  # that of a second kernel, which keeps the tails from ending at the last draw
MOST_TRUST = 0.9  # in one coordinate's own draws, since they may have missed what its fellows show
KERNEL_CELLS = 8  # independent cells of a smoothed histogram, in the squared Hellinger distance due to chance


@dataclass(frozen=True)
class Marginals:
    edges: Array  # (bins + 1,), evenly spaced
    chances: Array  # (d, bins)

    def place(self, cube: Array) -> Array:
        steps = np.pad(np.cumsum(self.chances, 1), ((0, 0), (1, 0)))
        return np.stack([np.interp(u, step, self.edges) for u, step in zip(cube.T, steps, strict=True)], 1)

    def log_ratio(self, noise: Array) -> Array:
        """(n,): the log of its density over the standard normal one."""
        dimension, bins = self.chances.shape
        logs = np.log(self.chances / (self.edges[1] - self.edges[0]) * np.sqrt(2 * np.pi))
        found = logs.take(_bins(noise, self.edges) + bins * np.arange(dimension)).sum(1)
        inside = np.abs(noise).max(1) <= self.edges[-1]
        return np.where(inside, found + np.einsum("nd,nd->n", noise, noise) / 2, -np.inf)


def fit_marginals(noise: Array, weights: Array, count: float, groups: Array) -> Marginals:
    """From draws that are worth `count` independent ones. Coordinates of one group are the elements of a vector.

    A coordinate starts from its group's histogram or from a normal, whichever is nearer, and takes on its own
    histogram as far as that differs by more than chance.
    """
    reach = np.abs(noise).max() + BEYOND
    edges = np.linspace(-reach, reach, min(int(2 * reach / BIN), MOST_BINS) + 1)
    centres, dimension = (edges[1:] + edges[:-1]) / 2, noise.shape[1]
    cells = _bins(noise, edges) + len(centres) * np.arange(dimension)
    own = np.bincount(cells.ravel(), np.repeat(weights, dimension), dimension * len(centres)).reshape(dimension, -1)
    own = own @ _bells(centres, centres, SMOOTHING)
    pooled = np.array([own[groups == group].mean(0) for group in range(groups.max() + 1)])[groups]
    normal = _fitted_bells(noise, weights, count, centres)
    fellows = np.bincount(groups)[groups] > 1
    like_fellows = fellows & (_distance(own, pooled) < _distance(own, normal) + KERNEL_CELLS / count)
    base = np.where(like_fellows[:, None], pooled, normal)
    trust = np.clip(1 - KERNEL_CELLS / (count * _distance(own, base) + 1e-300), 0, MOST_TRUST)[:, None]
    chances = trust * own + (1 - trust) * base
    spare = min(0.1, 1 / dimension)  # so that about one coordinate of a draw comes from the broad kernel
    chances = (1 - spare) * chances + spare * chances @ _bells(centres, centres, BROAD) + 1e-200
    return Marginals(edges, chances / chances.sum(1, keepdims=True))


def _bins(noise: Array, edges: Array) -> Array:
    return ((noise - edges[0]) / (edges[1] - edges[0])).astype(np.intp).clip(0, len(edges) - 2)


def _bells(centres: Array, means: Array, scales: Array | float) -> Array:
    heights = np.exp(-0.5 * ((centres - means[:, None]) / scales) ** 2)
    return heights / heights.sum(1, keepdims=True)


def _fitted_bells(noise: Array, weights: Array, count: float, centres: Array) -> Array:
    """A normal for each coordinate. Means and log variances shrink towards 0 by their standard errors."""
    means = weights @ noise
    variances = (weights @ (noise - means) ** 2).clip(SMOOTHING**2)
    scales = np.exp(_shrunk(np.log(variances), 2 / count) / 2)
    return _bells(centres, _shrunk(means, variances / count), scales[:, None])


def _shrunk(estimates: Array, variance: Array | float) -> Array:
    return estimates * np.clip(1 - 2 * variance / (estimates**2 + 1e-300), 0, 1)


def _distance(a: Array, b: Array) -> Array:
    return ((np.sqrt(a) - np.sqrt(b)) ** 2).sum(1)
