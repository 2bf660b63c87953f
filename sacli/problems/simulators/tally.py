"""How many draws failed, and how far an answer could move had those that were skipped all gone one way."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Request
from sacli.core.answers import NO_ROOT, Outcome
from sacli.core.space import Space
from sacli.problems.problem import Question
from sacli.problems.simulators.sketch import Sketch

SURE, CLEAR = 10.0, 3.0  # standard errors of a slope: good to a tenth, and the least that is of any use
NEAR = 0.1  # of the box: the other parameters of a point that stands for the worst case
WIDER = 1.5  # each neighbourhood over the last, in the search for a slope

LOST_A_CALL = (
    "a call for several draws failed or outlasted problem.timeout, so it was dropped, and each draw after it had "
    "a call of its own, which is slower: if it was merely long, raise problem.timeout"
)


@dataclass
class _Replication:
    points: dict[bytes, Array] = field(default_factory=dict)  # for each θ: draws made, failures, sum, squares
    lowest: float = np.inf
    highest: float = -np.inf
    binary: bool = True


class Tally:
    """For one block. With `skip`, the draws that it is given are those that took the failures' places."""

    def __init__(self, skips: bool, sketches: bool = False) -> None:
        self._skips, self.sketch = skips, Sketch(sketches)
        self._rows: dict[int, _Replication] = defaultdict(_Replication)
        self.lost_a_call = False

    def add(self, request: Request, values: Array, failures: Array, skipped: bool) -> None:
        """(R, P, size, components) values, of which the first component counts, and (R, P, size) failures."""
        for row, thetas, draws, failed in zip(
            request.rows, request.theta, values[..., 0], failures.sum(2), strict=True
        ):
            own = self._rows[int(row)]
            own.lowest, own.highest = min(own.lowest, draws.min()), max(own.highest, draws.max())
            own.binary = own.binary and bool(((draws == 0) | (draws == 1)).all())
            made = request.size + failed if skipped else np.full(len(failed), request.size)
            for theta, sums in zip(
                thetas, np.column_stack([made, failed, draws.sum(1), (draws**2).sum(1)]), strict=True
            ):
                key = (theta + 0.0).tobytes()
                own.points[key] = own.points.get(key, 0.0) + sums

    def explain(self, outcome: Outcome, question: Question, space: Space) -> None:
        """Adds its columns and warnings."""
        if outcome.row not in self._rows:
            if self.lost_a_call:
                outcome.warnings.append(LOST_A_CALL)
            return
        own = self._rows[outcome.row]
        total = np.sum(list(own.points.values()), axis=0)
        there = own.points.get((outcome.theta + 0.0).tobytes(), total)  # between whole numbers, nothing is drawn
        share = float(there[1] / there[0])
        outcome.columns.update(
            failures=int(total[1]), failure_share=float(total[1] / total[0]), failure_share_at_answer=share
        )
        if self.lost_a_call and not total[1]:
            outcome.warnings.append(LOST_A_CALL)
        if share == 1:
            outcome.warnings.append("every draw at the answer failed, so the value is just problem.on_failure")
        elif self._skips and not question.of_mean:
            if total[1]:
                outcome.warnings.append("failed draws were skipped, and the tail may well be where they belong")
        elif self._skips and "value[0]" not in outcome.columns:
            _allow_for_skipped(outcome, own, share, question, space)


def _allow_for_skipped(outcome: Outcome, own: _Replication, share: float, question: Question, space: Space) -> None:
    extremes = np.array([0.0, 1.0] if own.binary else [own.lowest, own.highest])
    moves = share * (extremes - outcome.value)
    low, high = (outcome.value + moves).tolist()
    outcome.columns.update(skipped_low=low, skipped_high=high)
    reach = f"the value could be anywhere from {low:.4g} to {high:.4g}"
    if question.goal == "root" and space.dimension and outcome.stop not in NO_ROOT:
        axis = space.axis_of(question.solve_for) if question.solve_for else 0
        if ends := _root_range(outcome, own, moves / (1 - share), space, axis):
            name = space.axis_name(axis)
            outcome.columns.update({f"skipped_low_{name}": ends[0], f"skipped_high_{name}": ends[1]})
            reach += f", and {name} from about {ends[0]:.4g} to {ends[1]:.4g}"
    if np.abs(moves).max() > outcome.high - outcome.low:
        how = "gone one way" if own.binary else "been as low, or as high, as any draw seen"
        outcome.warnings.append(
            f"{100 * share:.3g}% of the draws at the answer failed and were skipped, which the interval does not "
            f"allow for: had they all {how}, {reach}"
        )


def _root_range(outcome: Outcome, own: _Replication, moves: Array, space: Space, axis: int) -> list[float] | None:
    """Where the draws that succeed would make up for each move of M, if M is straight."""
    place = space.names.index(space.axis_name(axis))
    thetas, sums = np.array([np.frombuffer(key) for key in own.points]), np.array(list(own.points.values()))
    offsets = (thetas - outcome.theta)[:, space.free]
    near = np.delete(np.abs(offsets) <= NEAR * space.width[0], axis, 1).all(1)
    counts, totals, squares = (sums[:, 0] - sums[:, 1])[near], sums[near, 2], sums[near, 3]
    if (slope := _slope(offsets[near, axis], counts, totals, squares)) is None:
        return None
    ends = np.clip(np.sort(outcome.theta[place] - moves / slope), space.low[0, axis], space.high[0, axis])
    return [int(np.floor(ends[0])), int(np.ceil(ends[1]))] if space.integer[axis] else ends.tolist()


def _slope(offsets: Array, counts: Array, totals: Array, squares: Array) -> float | None:
    """By least squares on the search's own draws, in the smallest neighbourhood of the answer that shows it."""
    best, clearest, radius = None, CLEAR, 0.0
    for distance in np.unique(np.abs(offsets)):
        if distance <= WIDER * radius:
            continue
        radius = distance
        inside = np.abs(offsets) <= WIDER * radius
        x, n, total = offsets[inside], counts[inside], totals[inside]
        x = x - x @ n / n.sum()
        spread, variation = x**2 @ n, squares[inside].sum() - total.sum() ** 2 / n.sum()
        if spread <= 0 or variation <= 0:
            continue
        slope = float(x @ total / spread)
        clarity = abs(slope) * np.sqrt(spread * n.sum() / variation)
        if clarity > clearest:
            best, clearest = slope, clarity
        if clarity > SURE:
            break
    return best
