"""Where an enumerable model's mean, or its bound over the other parameters, meets the target."""

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.certify import exact
from sacli.certify.branch_and_bound import Optimum
from sacli.certify.exact import Enumerator
from sacli.certify.tiles import Tiling
from sacli.core.answers import Answer
from sacli.core.oracle import Oracle

TIE = 1e-11  # of the target: a sum this near it has reached it
NEAR = 60  # whole numbers on each side of a crossing at which the worst case is sought afresh, whatever the last showed
ABOVE, FEWEST_ABOVE = 0.25, 8  # of a whole root: so many numbers running must hold the target
BELOW, FEWEST_BELOW = 0.25, 300  # likewise: so many running must fall short of it
BATCH = 32  # numbers that share a grid of outcomes
MOST_DIPS = 4  # such stretches, after which the value is taken to have no trend
PRECISION = 1e-9  # of the range
JUMP = 1e-5  # of the target: a miss at the root that only a step in the value explains


class _Unsolved(Exception):
    """The outcomes are too many, the work is spent, or the box holds no plain root. Simulation takes over."""


class _Line:
    """The bound at each value of the parameter that is solved for."""

    def __init__(self, oracle: Oracle, axis: int, sign: float) -> None:
        space = oracle.space
        self._tiling, self._place, self.sign = Tiling.of(space), int(space.free[axis]), sign
        self._enumerator, self.target = Enumerator.of(oracle.simulator, oracle.remaining), float(oracle.target)
        self._worst = space.parameters(space.start[None])[0, 0]
        self._sides: dict[float, float] = {}
        self._has_others = space.dimension > 1

    def bound(self, x: float, bar: float | None = None) -> Optimum:
        found = self._maximum(self._tiling.narrowed(self._place, x), bar)
        self._worst = found.point
        return found

    def miss(self, x: float) -> float:
        return self.sign * self.bound(x).value - self.target

    def side(self, x: float) -> float:
        """1 where the bound is over the target, −1 under it, and 0 on it. The last worst case often settles that."""
        if x not in self._sides:
            bar, tie = self.sign * self.target, TIE * abs(self.target)
            point = self._tiling.narrowed(self._place, x).inside(self._worst[None])[0]
            value = self._maximum(self._tiling.narrowed(np.arange(len(point)), point), None).value
            if value <= bar + tie:
                value = self.bound(x, bar + tie).value
            self._sides[x] = 0.0 if abs(value - bar) <= tie else self.sign * np.sign(value - bar)
        return self._sides[x]

    def sides(self, numbers: Array, expected: float, crossing: float) -> Array:
        """At many numbers. Where the last worst case gives the side that is expected, far from the crossing, it is
        taken at its word: that is a proof if there are no other parameters, or if the bound is past the target."""
        points = np.tile(self._worst, (len(numbers), 1))
        points[:, self._place] = numbers
        if (means := self._enumerator.means(points)) is None:
            raise _Unsolved
        sides = np.where(np.abs(means - self.target) <= TIE * abs(self.target), 0.0, np.sign(means - self.target))
        is_open = (sides != self.sign) & ((sides != expected) | (np.abs(numbers - crossing) <= NEAR)) & self._has_others
        sides[is_open] = [self.side(x) for x in numbers[is_open]]
        return sides

    def can_measure(self, found: Optimum) -> bool:
        return self._enumerator.undefined <= exact.UNDEFINED and self._enumerator.can_measure(found.point)

    @property
    def is_spent(self) -> bool:
        return self._enumerator.is_spent

    def _maximum(self, tiling: Tiling, bar: float | None) -> Optimum:
        found = None if self._enumerator.is_spent else self._enumerator.maximum(tiling, self.sign, self._worst, bar)
        if found is None or not np.isfinite(found.limit):
            raise _Unsolved
        return found


def search(oracle: Oracle, axis: int, bound: str | None) -> Answer | None:
    """For one replication. None if it must be simulated."""
    space, line = oracle.space, _Line(oracle, axis, -1.0 if bound == "lower" else 1.0)
    first, last, name = space.low[0, axis], space.high[0, axis], space.axis_name(axis)
    try:
        x, holds = (
            _whole_root(line, first, last)
            if space.integer[axis]
            else (_root(line, first, last, bound is not None), None)
        )
        if not line.can_measure(found := line.bound(x)):
            raise _Unsolved
        answer = exact.answer_at(found, line.sign, oracle)
        if space.integer[axis]:
            answer.neighbour = line.bound(x - 1 if x > first else x + 1).point[space.free]
    except _Unsolved:
        return None
    answer.columns.update({f"low_{name}": x, f"high_{name}": x} | ({} if holds is None else {"holds_from": holds}))
    return answer


def _root(line: _Line, first: float, last: float, may_jump: bool) -> float:
    """With a safe side, a jump across the target serves too, and the place is just on that side of it."""
    if not np.isfinite(last - first) or line.side(first) * line.side(last) >= 0:
        raise _Unsolved
    near = PRECISION * (last - first)
    x = float(scipy.optimize.brentq(line.miss, first, last, xtol=near / 2, maxiter=500))
    if may_jump:
        return min(
            np.clip([x, x - near, x + near], first, last).tolist(), key=lambda own: line.sign * line.miss(own) > 0
        )
    if abs(line.miss(x)) > JUMP * (abs(line.target) or abs(line.miss(first))):
        raise _Unsolved
    return x


def _whole_root(line: _Line, first: float, last: float) -> tuple[float, int]:
    """The smallest whole number that reaches the target, and the one from which it goes on doing so."""
    if not np.isfinite(first) or not (short := line.side(first)):
        raise _Unsolved
    low, high = first, first + 1
    while line.side(high) == short:
        if high == last:
            raise _Unsolved
        low, high = high, min(high + np.ceil((high - first) / 2), last)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if line.side(middle) == short else (low, middle)
    root = holds = _first_reaching(line, first, high, short)
    stretch = max(np.ceil(ABOVE * abs(root)), FEWEST_ABOVE)
    for start in np.arange(root, min(root + MOST_DIPS * stretch, last) + 1, BATCH):
        numbers = _numbers(start, min(start + BATCH - 1, last))
        holds = numbers[line.sides(numbers, -short, holds) == short].max(initial=holds - 1) + 1
        if numbers[-1] >= min(holds + stretch, last) and holds <= last:
            return float(root), int(holds)
        if line.is_spent:
            break
    raise _Unsolved


def _first_reaching(line: _Line, first: float, crossing: float, short: float) -> float:
    """An exact test's power is not monotone, so the numbers below a crossing are tried too."""
    root = crossing
    for top in np.arange(crossing - 1, first - 1, -BATCH):
        numbers = _numbers(max(top - BATCH + 1, first), top)
        root = numbers[line.sides(numbers, short, root) != short].min(initial=root)
        if root - numbers[0] > max(BELOW * abs(root), FEWEST_BELOW):
            break
        if line.is_spent:
            raise _Unsolved
    return float(root)


def _numbers(first: float, last: float) -> Array:
    return np.arange(first, last + 1)
