"""A short pilot experiment: what do common random numbers do to the noise between nearby points?"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.points import cover_points
from sacli.search.optimum.trust_region import has_gradient

SHARE = 1 / 45  # of the budget, for the segments
LENGTH = 0.15  # of the box, for each segment
MOST_SEGMENTS, USUAL_DRAWS, MOST_DRAWS = 16, 6, 50  # and draws at each end
FEW_VALUES, FEW_CHANGES = 4, 0.3  # among the draws at one point, and the share of them that differ at another
QUIET = 0.03  # of the draws' own variance: a difference this quiet has lost most of its noise
HALVINGS = 7
# The variance of a second difference over that of the first. It is 1 for draws that jump, and 3 for independent ones.
STRAIGHT, NEARLY_STRAIGHT = 0.02, 0.3
ROUNDING = 1e-20  # of the draws' mean square


@dataclass(frozen=True)
class Noise:
    left: float  # the share of the draws' variance that is left in a difference along a segment
    smooth: bool = False  # each draw is a continuous function of the parameters
    discrete: bool = False  # the draws take few values, or move only by jumps

    @property
    def cancels(self) -> bool:
        return self.smooth or (self.left < QUIET and not self.discrete)


@dataclass
class Segment:
    """Two points, and the same draws at each."""

    oracle: Oracle
    ends: Array
    size: int

    def __post_init__(self) -> None:
        self._seed = int(self.oracle.rng.integers(2**63))
        self.draws = np.array([self._draw(end) for end in self.ends])

    def _draw(self, point: Array) -> Array:
        return np.asarray(self.oracle.replaying(self._seed).draw(point[None, None], self.size)[0, 0])

    def halvings(self) -> Iterator[Array]:
        """The (2, size) changes over the two halves. Each time, it shrinks to the half in which they vary more."""
        while True:
            middle = self.oracle.space.snap(self.ends.mean(0)[None])[0]
            there = self._draw(middle)
            changes = np.array([there - self.draws[0], self.draws[1] - there])
            quieter = int(changes.var(1).argmin())
            self.ends[quieter], self.draws[quieter] = middle, there
            yield changes


def run(oracle: Oracle) -> Noise:
    if has_gradient(oracle):
        return Noise(0.0, smooth=True)
    segments = _segments(oracle)
    starts, ends = np.stack([segment.draws for segment in segments], 1)
    changes, level = (ends - starts).var(1), starts.var(1) + ends.var(1)
    if not level.any():  # no noise at all, or a plateau
        varies = len(np.unique([starts, ends])) > 2
        return Noise(1.0, smooth=varies, discrete=not varies)
    left = float(changes.sum() / level.sum())
    values = np.median([len(np.unique(at_start)) for at_start in starts])
    if np.mean(starts != ends) <= FEW_CHANGES or values <= min(starts.shape[1] / 2, FEW_VALUES):
        return Noise(left, discrete=True)
    return Noise(left, smooth=_is_continuous(segments[changes.argmax()]))


def _segments(oracle: Oracle) -> list[Segment]:
    space, q, budget = oracle.space, oracle.space.dimension, int(SHARE * oracle.remaining)
    count = int(np.clip(budget // (2 * USUAL_DRAWS), 2, MOST_SEGMENTS))
    low, high = (end[0] for end in space.window)
    points = low + cover_points(count, q, oracle.rng) * (high - low)
    points = space.snap(space.start + (points - space.start) / 5 if space.hints.good_start else points)
    steps = LENGTH * space.width / np.sqrt(q)
    steps = np.where(space.integer, 2 * np.ceil(steps / 2), steps) * oracle.rng.choice([-1, 1], (count, q))
    ends = space.snap(points + np.where((points + steps < low) | (points + steps > high), -steps, steps))
    size = int(np.clip(budget // (2 * count), 2, MOST_DRAWS))
    return [Segment(oracle, np.array(pair), size) for pair in zip(points, ends, strict=True)]


def _is_continuous(segment: Segment) -> bool:
    """Bisection closes in on any jump in a draw. If there is none, the draws soon lie on straight lines."""
    most, straight = (1, NEARLY_STRAIGHT) if segment.oracle.space.integer.any() else (HALVINGS, STRAIGHT)
    rounding = ROUNDING * np.mean(segment.draws**2)
    return any((a - b).var() <= straight * (a + b).var() + rounding for a, b in islice(segment.halvings(), most))
