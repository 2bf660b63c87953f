"""Draws of an event at many points."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.certify.limits import clopper_pearson
from sacli.certify.null_space import NullSpace
from sacli.core.abilities import Refusal
from sacli.core.oracle import Oracle, show


@dataclass
class Counts:
    points: Array  # (n, q)
    pieces: Array
    hits: Array
    draws: Array

    @classmethod
    def at(cls, points: Array, pieces: Array) -> "Counts":
        return cls(points, pieces, *np.zeros((2, len(points)), np.int64))

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def take(self, rows: Array) -> "Counts":
        return Counts(*(own[rows] for own in vars(self).values()))

    def pooled(self) -> "Counts":
        """With each point once."""
        points, first, rows = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        sums = (np.bincount(rows.ravel(), own).astype(np.int64) for own in (self.hits, self.draws))
        return Counts(points, self.pieces[first], *sums)

    def opposite(self) -> "Counts":
        return Counts(self.points, self.pieces, self.draws - self.hits, self.draws)

    def limits(self, risk: Array | float, sign: float) -> Array:
        return clopper_pearson(self.hits, self.draws, risk, sign)


@dataclass(frozen=True)
class Event:
    """The one whose chance is bounded from above: the user's, or for a lower bound its opposite."""

    oracle: Oracle  # on whole parameter vectors
    space: NullSpace
    is_opposite: bool

    def draw(self, counts: Counts, more: Array) -> None:
        """Adds so many independent draws at each point."""
        for size in np.unique(more[more > 0]):
            theta = self.space.parameters(counts.points[rows := np.flatnonzero(more == size)])
            for (values,) in self.oracle.chunks(theta[None], int(size)):
                self._require_flags(values, theta)
                counts.hits[rows] += np.count_nonzero(values != self.is_opposite, axis=1)
            counts.draws[rows] += size

    def _require_flags(self, values: Array, theta: Array) -> None:
        if (odd := (values != 0) & (values != 1)).any():
            raise Refusal(
                f"a certified limit is for the chance of an event, so each draw must be 0 or 1, but one was "
                f"{values[odd][0]:.6g} (at {show(self.oracle.space.names, theta[odd.any(1).argmax()])}). "
                "Return whether the event happened, or remove `certify`.",
                "certify",
            )
