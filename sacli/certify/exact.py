"""Bounds with no sampling error, for a model whose outcomes can all be summed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.certify.branch_and_bound import Effort, Optimum, maximise
from sacli.certify.limits import ENUMERATION
from sacli.certify.tiles import Tile, Tiling
from sacli.core.abilities import Outcomes, Simulator
from sacli.core.answers import Answer, Certificate
from sacli.core.oracle import Oracle
from sacli.measure import enumeration

NOTE = "exact sums over every outcome, and branch and bound"
WORK_EACH, LEAST_WORK, MOST_WORK = 1500.0, 3e8, 10  # multiplications for each draw of the budget, and times that
TOLERANCE, TOLERABLE, CONCLUSIVE = (
    1e-11,
    1e-5,
    0.01,
)  # gaps, over the value or, for a chance, the lesser of it and its opposite
UNDEFINED = 1e-3  # a chance of no value at any point tried, past which simulation takes over, and says what is wrong


class Summed:
    """A `Relaxation` of `sign` times the mean."""

    everywhere = None

    def __init__(self, outcomes: Outcomes, sign: float) -> None:
        self._outcomes, self._sign, self.work, self.undefined = outcomes, sign, 0.0, 0.0

    def values(self, points: Array, within: None) -> Array:
        means, undefined = self._outcomes.means(points)
        self.work, self.undefined = self.work + self.cost(len(points), None), max(self.undefined, undefined.max())
        return self._sign * means

    def bounds(self, tiles: Sequence[Tile], within: None) -> list[tuple[float, None]]:
        self.work += len(tiles) * self._outcomes.cost(True)
        return [(self._outcomes.greatest(tile.low, tile.high, self._sign), None) for tile in tiles]

    def tightening(self, tile: Tile, axes: Array, within: None) -> Array:
        return np.zeros(len(axes))

    def cost(self, points: int, within: None) -> float:
        return points * self._outcomes.cost(False)

    def size(self, state: None) -> int:
        return 0


@dataclass
class Enumerator:
    """Finds exact bounds over parts of the set, and counts the work of them all."""

    simulator: Simulator
    usual: float  # work, for one bound
    work: float = 0.0
    undefined: float = 0.0

    @classmethod
    def of(cls, simulator: Simulator, budget: int) -> "Enumerator":
        return cls(simulator, max(WORK_EACH * budget, LEAST_WORK))

    @property
    def is_spent(self) -> bool:
        return self.work > MOST_WORK * self.usual

    def means(self, points: Array) -> Array | None:
        """None if the outcomes are too many."""
        assert self.simulator.outcomes is not None
        if (outcomes := self.simulator.outcomes(points.min(0), points.max(0))) is None:
            return None
        self.work += len(points) * outcomes.cost(False)
        return outcomes.means(points)[0]

    def can_measure(self, point: Array) -> bool:
        return enumeration.summed(self.simulator, point) is not None

    def maximum(self, tiling: Tiling, sign: float, start: Array, bar: float | None = None) -> Optimum | None:
        """Of `sign` times the mean. With a `bar`, only until it is plain on which side of that the maximum lies.
        None if the outcomes are too many."""
        assert self.simulator.outcomes is not None
        if (outcomes := self.simulator.outcomes(tiling.whole.low, tiling.whole.high)) is None:
            return None

        def gap(share: float) -> Callable[[float], float]:
            if bar is None:
                return lambda value: share * scale_of(self.simulator, value)
            return lambda value: (
                np.inf if value > bar else max(bar - value, TOLERANCE * scale_of(self.simulator, value))
            )

        summed, effort = (
            Summed(outcomes, sign),
            Effort(gap(TOLERANCE), gap(TOLERABLE), self.usual, MOST_WORK * self.usual),
        )
        found = maximise(summed, tiling.settled(sign * outcomes.trends, start), start, effort)
        self.work, self.undefined = self.work + summed.work, max(self.undefined, summed.undefined)
        return found


def scale_of(simulator: Simulator, value: float) -> float:
    assert simulator.enclosure is not None
    return min(abs(value), max(1 - abs(value), 0.0)) if simulator.enclosure.is_event else abs(value)


def bound(oracle: Oracle) -> Answer | None:
    """For one replication. None if it must be simulated."""
    space, sign, enumerator = oracle.space, -oracle.sign, Enumerator.of(oracle.simulator, oracle.remaining)
    found = enumerator.maximum(Tiling.of(space), sign, space.parameters(space.start[None])[0, 0])
    if found is None or enumerator.undefined > UNDEFINED or not np.isfinite(found.limit):
        return None
    return answer_at(found, sign, oracle) if enumerator.can_measure(found.point) else None


def answer_at(found: Optimum, sign: float, oracle: Oracle) -> Answer:
    assert oracle.simulator.enclosure is not None
    limit = float(np.clip(sign * found.limit, 0, 1)) if oracle.simulator.enclosure.is_event else sign * found.limit
    gap = sign * limit - found.value
    conclusive = gap <= CONCLUSIVE * scale_of(oracle.simulator, found.value)
    certificate = Certificate(limit, ENUMERATION, conclusive, conclusive, gap)
    stop = "converged" if conclusive else "budget"
    return Answer(found.point[oracle.space.free], stop, note=NOTE, certificate=certificate)
