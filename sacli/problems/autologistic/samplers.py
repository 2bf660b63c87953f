"""Markov chains on the lattice. A sweep updates every cell once, in order."""

from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special

from sacli.problems.autologistic.lattice import Lattice
from sacli.problems.compiled import compiled

CHAINS = 8


@compiled
def _sweep(cells: Array, words: Array, neighbours: Array, table: Array, uniforms: Array, pairs: Array) -> None:
    """Cell i of each chain becomes 1 if its uniform is below table[i, its value, ones around it].

    `words` views a cell's eight chains as one integer, so one addition counts a neighbour for them all.
    """
    total = np.zeros(1, np.uint64)
    around = total.view(np.uint8)
    for i in range(neighbours.shape[0]):
        count = np.uint64(0)
        for k in range(neighbours.shape[1]):
            count += words[neighbours[i, k]]
        total[0] = count
        for c in range(CHAINS):
            old = cells[i, c]
            new = uniforms[i, c] < table[i, old, around[c]]
            cells[i, c] = new
            pairs[c] += (np.int64(new) - np.int64(old)) * np.int64(around[c])


def transition_table(field: Array, gamma: float, most: int, sampler: str) -> Array:
    """Gibbs draws from the full conditional. Metropolis–Hastings proposes 0 or 1 with equal chances."""
    odds = field[:, None] + gamma * np.arange(most + 1)
    if sampler == "gibbs":
        return np.repeat(special.expit(odds)[:, None], 2, 1)
    return np.stack([np.exp(np.minimum(odds, 0)) / 2, 1 - np.exp(np.minimum(-odds, 0)) / 2], 1)


@dataclass
class Field:
    """The statistics are the covariates' sums over the cells that are 1, then the pairs that are both 1."""

    lattice: Lattice
    matrix: Array
    data: Array
    cells: Array = field(init=False)

    def __post_init__(self) -> None:
        self.restart(self.data)

    @property
    def observed(self) -> Array:
        return np.append(self.data @ self.matrix, self.lattice.pairs(self.data))

    def restart(self, state: Array) -> None:
        self.cells = np.repeat(np.append(state, 0).astype(np.uint8)[:, None], CHAINS, 1)
        self._pairs = np.full(CHAINS, int(self.lattice.pairs(state)), np.int64)

    def statistics(self, theta: Array, size: int, rng: Generator, sampler: str, settle: int) -> Array:
        if settle:
            self.restart(self.data)
        neighbours = self.lattice.neighbours
        table = transition_table(self.matrix @ theta[:-1], theta[-1], neighbours.shape[1], sampler)
        found, states = np.empty((size // CHAINS, CHAINS, len(theta))), np.empty((len(neighbours), CHAINS))
        # Raw 32-bit integers are uniforms at less than half the cost of floats.
        table, words = np.minimum(table * 2**32, 2**32 - 1).astype(np.uint32), self.cells.view(np.uint64).ravel()
        for sweep in range(-(settle // CHAINS), len(found)):
            uniforms = np.asarray(rng.bit_generator.random_raw((len(neighbours), CHAINS // 2))).view(np.uint32)
            _sweep(self.cells, words, neighbours, table, uniforms, self._pairs)
            if sweep >= 0:
                np.copyto(states, self.cells[:-1])
                found[sweep, :, :-1], found[sweep, :, -1] = states.T @ self.matrix, self._pairs
        return found.reshape(-1, len(theta))
