"""Cells and their neighbours. Any outline will do: a missing cell is simply nobody's neighbour."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

_OFFSETS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))


@dataclass(frozen=True)
class Lattice:
    """`neighbours[i]` lists cell numbers; the number one past the last cell stands for none."""

    rows: Array
    columns: Array
    neighbours: Array

    @classmethod
    def of(cls, rows: Array, columns: Array, count: int) -> "Lattice":
        """The coordinates are distinct pairs of whole numbers from 0, sorted by row and then column."""
        stride = int(columns.max()) + 2
        keys = rows * stride + columns
        wanted = keys[:, None] + [down * stride + across for down, across in _OFFSETS[:count]]
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return cls(rows, columns, np.where(keys[found] == wanted, found, len(keys)).astype(np.uint32))

    def ones_around(self, cells: Array) -> Array:
        return np.append(cells, 0)[self.neighbours].sum(1)

    def pairs(self, cells: Array) -> float:
        """Neighbouring pairs that are both 1, each counted once."""
        return float(cells @ self.ones_around(cells)) / 2
