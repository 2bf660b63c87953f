"""Ranking and selection: which of some points is lowest, and how much lower another may be.

The method is sequential halving (Karnin, Koren and Somekh, 2013). Each round has an equal share of the budget, and
compares the points that remain on common random numbers. Then the worse half leaves, with any clear loser.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.numerics.moments import mean_and_error

Estimate = Callable[[Array, int], Array]
"""From (P, q) points and the draws at each to (P, groups) independent estimates. Groups are a power of two."""

# In standard errors of a difference.
CLEAR = 3.0  # a loss or a win that is beyond chance
LIMIT = 1.5  # a 90% limit: Student's point for eight groups, rounded up since the winner was picked for its luck
FEWEST = 8  # draws at a point in a round: with fewer, its error is unknown and halving is a lottery


@dataclass(frozen=True)
class Selection:
    points: Array
    best: int
    rises: Array  # of each point above the winner
    errors: Array  # of those rises

    @classmethod
    def by_groups(cls, points: Array, levels: Array, best: int) -> "Selection":
        return cls(points, best, *mean_and_error(levels - levels[best]))

    @property
    def winner(self) -> Array:
        return np.asarray(self.points[self.best])

    @property
    def gaps(self) -> Array:
        """For each point, an upper limit for how far it lies below the winner."""
        return np.asarray(np.maximum(LIMIT * self.errors - self.rises, 0.0))

    @property
    def gap(self) -> float:
        """An upper limit for the winner's optimality gap among these points."""
        return float(self.gaps.max())

    @property
    def beaten(self) -> Array:
        return np.asarray(self.rises > CLEAR * self.errors)

    @property
    def ranking(self) -> Array:
        """The winner first, then the others from the lowest."""
        return np.lexsort((self.rises, np.arange(len(self.rises)) != self.best))


class Standings:
    """Running estimates at some points, of which each round draws only a part. Rounds must not shrink."""

    def __init__(self, estimate: Estimate, points: Array, size: int) -> None:
        self._estimate, self.points = estimate, points
        self.levels, self.draws = estimate(points, size), np.full(len(points), size)

    def enter(self, points: Array) -> None:
        """Points that have no draws yet."""
        self.points, self.draws = np.vstack([self.points, points]), np.append(self.draws, np.zeros(len(points), int))
        self.levels = np.vstack([self.levels, np.zeros((len(points), self.levels.shape[1]))])

    def draw(self, rows: Array, size: int) -> None:
        """The noise that a round's points share is taken out, so that they stay comparable with the others."""
        fresh = self._estimate(self.points[rows], size).reshape(len(rows), -1, self.levels.shape[1]).mean(1)
        changes, before = fresh - self.levels[rows], self.draws[rows]
        changes -= np.average(changes, 0, before / (before + size))
        self.levels[rows] += changes * (size / (before + size))[:, None]
        self.draws[rows] += size

    def challenge(self, holder: int, challengers: Array, caution: float) -> Selection:
        """The holder, who must be among them, wins unless one beats it by `caution` standard errors."""
        rises, errors = mean_and_error(self.levels[challengers] - self.levels[holder])
        return Selection.by_groups(
            self.points, self.levels, int(challengers[np.lexsort((challengers != holder, rises + caution * errors))[0]])
        )


def compare(estimate: Estimate, points: Array, budget: int) -> Selection:
    """In one round, so that every point is judged equally well."""
    levels = estimate(points, max(2, budget // len(points)))
    return Selection.by_groups(points, levels, int(levels.mean(1).argmin()))


def select(estimate: Estimate, points: Array, budget: int, caution: float = 0.0) -> Selection:
    """With `caution`, the first point wins unless another beats it by that many standard errors.

    It also wins if the budget does not give two draws to each.
    """
    count = len(points)
    if count == 1 or budget < 2 * count:
        return Selection(points, 0, *np.zeros((2, count)))
    rounds = int(np.clip(budget // (FEWEST * count), 1, np.ceil(np.log2(count))))
    standings, alive = Standings(estimate, points, budget // (rounds * count)), np.arange(count)
    for _ in range(rounds - 1):
        alive = _survivors(standings.levels, alive, keeps_first=caution > 0)
        if len(alive) == 1:
            break
        standings.draw(alive, budget // (rounds * len(alive)))
    return standings.challenge(0, alive, caution)


def _survivors(levels: Array, alive: Array, keeps_first: bool) -> Array:
    standing = Selection.by_groups(alive, levels[alive], int(levels[alive].mean(1).argmin()))
    better_half = standing.ranking[: max(2, (len(alive) + 1) // 2)]
    kept = alive[better_half[~standing.beaten[better_half]]]
    return np.union1d(kept, [0]) if keeps_first else np.sort(kept)
