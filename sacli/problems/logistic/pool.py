"""The profile statistic's tail at any coefficients, from draws that were made at others.

Whether a response is extreme does not depend on where it was drawn. So all of a search's draws are one sample
from a mixture, and weighting them by their likelihood gives the tail between the points visited, at no new fit.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import parts
from sacli.problems.logistic.likelihood import Likelihood
from sacli.problems.logistic.tilting import Batch

LARGEST_EXPONENT = 80  # its exponential fits in single precision


class Pool:
    """Keeps the extreme ones among every `stride`-th draw.

    A draw is the row (s, 1, the highest log density that its own batch gives it), and a source is
    (β, −A(β), −1). Their product is the log of a likelihood ratio.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self.stride = likelihood, 1
        self._draws = self._sources = np.zeros((0, len(likelihood.columns) + 2))
        self._counts = self._mixture = np.zeros(0)
        self._waiting: list[tuple[Array, Array, Array]] = []

    def add(self, batch: Batch) -> None:
        stats = batch.stats[:: self.stride][batch.values[:: self.stride] > 0]
        sources = self._as_sources(batch.betas)
        draws = np.column_stack([stats, np.ones(len(stats)), (stats @ batch.betas.T + sources[:, -2]).max(1)])
        self._waiting.append((draws, sources, batch.counts / self.stride))

    def lower_limits(self, betas: Array) -> Array:
        """At (P, q) coefficients, the tail less its standard error. For many, this is far quicker than `tails`."""
        self._absorb()
        sources = self._as_sources(betas)
        values, variances = np.zeros((2, len(betas)))
        for part in parts(len(self._draws), len(betas)):
            ratios, inverse = _ratios(sources, self._draws[part]), 1 / self._mixture[part]
            values += ratios @ inverse
            variances += np.square(ratios, out=ratios) @ inverse**2
        return values - np.sqrt(variances)

    def tails(self, betas: Array) -> tuple[Array, Array, Array]:
        """At (P, q) coefficients: the tail, its variance, and its gradient in β."""
        self._absorb()
        sources = self._as_sources(betas)
        sums, variances = np.zeros(sources.shape), np.zeros(len(betas))
        for part in parts(len(self._draws), len(betas)):
            weights = _ratios(sources, self._draws[part])
            weights /= self._mixture[part]
            sums += weights @ self._draws[part]
            variances += np.einsum("pn,pn->p", weights, weights)
        values, means = sums[:, -2], self._likelihood.expected(self._likelihood.chances(betas)[0])
        return values, variances, sums[:, :-2] - values[:, None] * means

    def _absorb(self) -> None:
        """Brings each draw's density under the whole mixture up to date."""
        if not self._waiting:
            return
        draws, sources, counts = map(np.concatenate, zip(*self._waiting, strict=True))
        earlier = self._mixture + _density(self._draws, sources, counts)
        self._sources, self._counts = np.vstack([self._sources, sources]), np.append(self._counts, counts)
        self._mixture = np.append(earlier, _density(draws, self._sources, self._counts))
        self._draws, self._waiting = np.vstack([self._draws, draws]), []

    def _as_sources(self, betas: Array) -> Array:
        return np.column_stack([betas, -self._likelihood.chances(betas)[1], -np.ones(len(betas))])


def _ratios(sources: Array, draws: Array) -> Array:
    """The exponential is most of the cost, and several times faster in single precision."""
    logs = (sources @ draws.T).astype(np.float32)
    return np.exp(np.clip(logs, -LARGEST_EXPONENT, LARGEST_EXPONENT, out=logs), out=logs).astype(float)


def _density(draws: Array, sources: Array, counts: Array) -> Array:
    density = np.zeros(len(draws))
    for part in parts(len(draws), len(sources)):
        density[part] = counts @ _ratios(sources, draws[part])
    return density
