"""An event as a fault tree over numbered limit-state functions, its margins. Each is passed when it is 0 or more.

`or` is a gate that needs one input, `and` one that needs all, and k of n one that needs k. A way is a minimal cut
set: a smallest set of margins that is enough for the event.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
from numpy import ndarray as Array

LONGEST_CHOICE = 50  # inputs chosen from more: the choices are then far too many to list


@dataclass(frozen=True, eq=False)
class Gate:
    """Passed when the weights of the passed inputs add up to `need`. The leaves' weights come first."""

    need: float
    leaves: tuple[int, ...]
    gates: tuple["Gate", ...]
    weights: Array

    def margin(self, margins: Array) -> Array:
        """(...,) from (..., L) margins on one scale: that of the input which decides the gate."""
        inputs = self._inputs(margins)
        if self.need <= self.weights.min():
            return inputs.max(-1)
        if self._needs_all:
            return inputs.min(-1)
        order, enough = self._ranked(inputs)
        deciding = np.take_along_axis(order, enough[..., None], -1)
        return np.take_along_axis(inputs, deciding, -1)[..., 0]

    def nearest_ways(self, margins: Array) -> Array:
        """(n, L): for each of n draws, which margins make up the way that it comes nearest to."""
        ways = np.zeros(margins.shape, bool)
        self._mark(margins, np.arange(len(margins)), ways)
        return ways

    def all_ways(self, margins: int, most: int) -> Array | None:
        """(ways, L), or None if there are more than `most`."""
        listed = self._ways(most)
        if listed is None:
            return None
        ways = np.zeros((len(listed), margins), bool)
        for row, leaves in zip(ways, listed, strict=True):
            row[list(leaves)] = True
        return ways

    @property
    def _needs_all(self) -> bool:
        return bool(self.need > self.weights.sum() - self.weights.min())

    def _inputs(self, margins: Array) -> Array:
        inner = [gate.margin(margins)[..., None] for gate in self.gates]
        return np.concatenate([margins[..., list(self.leaves)], *inner], -1)

    def _ranked(self, inputs: Array) -> tuple[Array, Array]:
        """The inputs from the highest down, and the rank at which their weights are enough."""
        order = np.argsort(-inputs, -1)
        return order, np.argmax(np.cumsum(self.weights[order], -1) >= self.need, -1)

    def _mark(self, margins: Array, rows: Array, ways: Array) -> None:
        order, enough = self._ranked(self._inputs(margins[rows]))
        used = np.argsort(order, -1) <= enough[:, None]
        draws, places = np.nonzero(used[:, : len(self.leaves)])
        ways[rows[draws], np.array(self.leaves, int)[places]] = True
        for gate, chosen in zip(self.gates, used[:, len(self.leaves) :].T, strict=True):
            if chosen.any():
                gate._mark(margins, rows[chosen], ways)

    def _ways(self, most: int) -> list[frozenset[int]] | None:
        inputs = [[frozenset({leaf})] for leaf in self.leaves]
        for gate in self.gates:
            if (inner := gate._ways(most)) is None:
                return None
            inputs.append(inner)
        if self._needs_all:
            choices = iter([tuple(range(len(inputs)))])
        elif self.need > LONGEST_CHOICE * self.weights.min():
            return None
        else:
            choices = self._choices(np.argsort(-self.weights, kind="stable"), self.need)
        joined = (frozenset().union(*parts) for choice in choices for parts in product(*(inputs[i] for i in choice)))
        found = list(islice(joined, most + 1))
        return list(dict.fromkeys(found)) if len(found) <= most else None

    def _choices(self, heaviest_first: Array, need: float) -> Iterator[tuple[int, ...]]:
        """The smallest sets of inputs that weigh `need`."""
        left = self.weights[heaviest_first].sum()
        for rank, chosen in enumerate(heaviest_first):
            if left < need:
                return
            weight = self.weights[chosen]
            if weight >= need:
                yield (chosen,)
            else:
                yield from ((chosen, *rest) for rest in self._choices(heaviest_first[rank + 1 :], need - weight))
            left -= weight


def spreads(margins: Array) -> Array:
    """(..., 1, L) scales of (..., n, L) margins. Dividing by them removes the units of each comparison."""
    low, middle, high = np.quantile(np.where(np.isfinite(margins), margins, 0.0), [0.16, 0.5, 0.84], -2, keepdims=True)
    return np.where(high > low, (high - low) / 2, np.where(middle != 0, np.abs(middle), 1.0))
