"""Local search on whole numbers, in the manner of COMPASS (Hong and Nelson, 2006).

Each round draws at the leader, at its unseen neighbours, and at the points most likely to beat it. All draws count.
"""

from itertools import combinations, product

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.space import Space
from sacli.search.estimators import SampleMean
from sacli.search.selection import LIMIT, Standings

ROUNDS = 16  # of the first one's size, that the budget pays for
CAUTION = 1.0  # standard errors by which a neighbour must win, since the point was chosen on other evidence too
JOINT_STEPS = (-2, -1, 0, 1, 2)  # of each of two numbers: the way along a constraint moves both at once
MOST_NEIGHBOURS = 80


def settle(oracle: Oracle, answer: Answer, *others: Array) -> None:
    """Moves the answer to a point that no neighbour beats, nor any of the `others`, and raises its gap to theirs."""
    answer.point, gap = descend(oracle, np.array([answer.point, *others]))
    if answer.search_error is not None:
        answer.search_error = max(answer.search_error, gap)


def descend(oracle: Oracle, starts: Array) -> tuple[Array, float]:
    """Spends what is left. Returns a point that no neighbour beats, and its optimality gap among them.

    If the budget ends on a move, the new neighbours are unseen, and one may gain as much again.
    """
    space, starts = oracle.space, oracle.space.snap(starts)
    points = _new(np.vstack([starts, _neighbours(space, starts[0])]), starts[:0])
    size = max(oracle.remaining // (ROUNDS * len(points)), SampleMean.fewest)
    if len(points) == 1 or oracle.remaining < size * len(points):
        return starts[0], 0.0
    standings, leader, most = Standings(SampleMean(oracle), points, size), 0, max(2, len(points) // 3)
    while True:
        found = standings.challenge(leader, np.arange(len(standings.points)), CAUTION)
        gain, leader = found.rises[leader], found.best
        unseen = _new(_neighbours(space, found.winner), standings.points)
        threats = [
            row for row in np.argsort(found.rises - LIMIT * found.errors) if row != leader and not found.beaten[row]
        ]
        rows = np.array([leader, *threats[:most], *len(standings.points) + np.arange(len(unseen))])
        if len(rows) == 1 or oracle.remaining < size * len(rows):
            return found.winner, found.gap + (float(gain) if len(unseen) else 0.0)
        standings.enter(unseen)
        standings.draw(rows, size)


def _new(points: Array, known: Array) -> Array:
    """The first few that are not known, without repeats."""
    both = np.vstack([known, points]) + 0.0  # −0 becomes 0
    firsts = np.sort(np.unique(both, axis=0, return_index=True)[1])
    return both[firsts[firsts >= len(known)][:MOST_NEIGHBOURS]]


def _neighbours(space: Space, point: Array) -> Array:
    """The nearest first."""
    if space.region is None or not (space.constrained and space.region.whole.any()):
        steps = np.eye(len(point))[space.integer]
        return space.snap(point + np.concatenate([steps, -steps]))
    axes, moved = space.leading_axes[space.region.whole], []
    for pair in combinations(axes, min(len(axes), 2)):
        for steps in product(JOINT_STEPS, repeat=len(pair)):
            moved.append(point.copy())
            moved[-1][list(pair)] += steps
    inside = space.snap(space.parameters(space.snap(np.array(moved))[None])[0][:, space.free])
    return np.asarray(inside[np.argsort(np.abs(inside - point).sum(1), kind="stable")])
