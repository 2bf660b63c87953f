"""The edges of an envelope: for each value of the noise, the lowest and the highest quantile in a family.

Often those belong to corners of the family's intervals. They need not: a gamma of fixed mean has its highest 70%
quantile at a middling `cov`, and another `cov` gives the highest 90% quantile.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from numpy import ndarray as Array

from sacli.problems.model.extremes import Effort, Objective, Score, climb
from sacli.problems.model.variables import Parametric, element_of
from sacli.problems.parameters import Parameters

Values = dict[str, Array]
MEMBERS, MOST_TICKS = 300, 33  # of a family, on a grid of its intervals, and on one of them
NEAR_END = 1e-3  # a further tick on each side, which shows an edge that has only just left a corner
MOST_POINTS = 6  # of the box, at which members are compared
SCORES = np.linspace(-8, 8, 129)  # the noise at which they are compared
ROUNDING = 1e-9  # of a quantile
TABULATING = Effort(1, 3, 17, 14)  # places an edge to 4e-6 of each interval
POLISHING = Effort(1, 1, 5, 8)  # for each draw, where the table is only a start


@dataclass
class Family:
    """A member's place is its share of the way along each key's interval. The elements of a vector are independent,
    so in `members` its intervals for one key all move together."""

    variable: Parametric
    intervals: dict[str, int]  # the names of its parameters, each with its key's position in a place
    parameters: Parameters
    members: list[Array] = field(default_factory=list)  # places that are tried for every draw
    # By side, if an edge leaves the corners: the best places, as (points of the box, scores, *shape, keys).
    tables: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, variable: Parametric, names: list[str], parameters: Parameters, points: Array) -> "Family":
        keys = list(dict.fromkeys(name.partition("[")[0] for name in names))
        family = cls(variable, {name: keys.index(name.partition("[")[0]) for name in names}, parameters)
        _, firsts = np.unique(points[:, parameters.axes_of(variable.parents - set(names))], axis=0, return_index=True)
        family._compare(_grid(len(keys)), points[np.sort(firsts)[:MOST_POINTS]])
        return family

    def ends(self, values: Values, scores: Array) -> tuple[Array, Array]:
        found = [self.variable.from_noise(self._at(values, place), scores) for place in self.members]
        for side, table in self.tables.items():
            found += self._along_edge(values, scores, side, table)
        quantiles = np.broadcast_arrays(*found)
        return np.min(quantiles, 0), np.max(quantiles, 0)

    def _compare(self, grid: Array, points: Array) -> None:
        values, shape = self.parameters.unpack(points[:, None]), self.variable.shape
        scores = np.broadcast_to(SCORES.reshape(-1, *[1] * len(shape)), (len(points), len(SCORES), *shape))
        quantiles = np.array([self.variable.from_noise(self._at(values, place), scores) for place in grid])
        is_corner, discrete = ~np.mod(grid, 1).any(1), self.variable.distribution.discrete
        kept = is_corner & discrete  # counts tie at most scores, so a corner may be ahead only between them
        for side in (-1, 1):
            most = (side * quantiles).max(0)
            best = (side * quantiles >= most - ROUNDING * np.abs(most)).argmax(0)
            kept[best[is_corner[best] | discrete]] = True
            if not (discrete or is_corner[best].all()):
                self.tables[side] = climb(self._objective(values, scores, side), grid[best], TABULATING)
        self.members = list(grid[kept])

    def _along_edge(self, values: Values, scores: Array, side: int, table: Array) -> list[Array]:
        """At the places tabulated on either side of each score, since the best may jump, and between them."""
        position = np.interp(scores, SCORES, np.arange(len(SCORES)))
        below = np.minimum(position.astype(int), len(SCORES) - 2)
        elements, objective = tuple(np.indices(self.variable.shape)), self._objective(values, scores, side)
        left, right = table[0][below, *elements], table[0][below + 1, *elements]
        places = [left, right, left + (position - below)[..., None] * (right - left)]
        found = [objective(place)[0] for place in places]
        if len(table) > 1:  # the edge may move with the box's parameters
            start = np.broadcast_to(places[-1], (*found[-1].shape, table.shape[-1]))
            found.append(objective(climb(objective, start, POLISHING))[0])
        return [side * one for one in found]

    def _objective(self, values: Values, scores: Array, side: int) -> Objective:
        def quantile(places: Array) -> Array:
            """Each draw, and each element of it, has a place of its own."""
            if not self.variable.shape:
                return self.variable.from_noise(self._at(values, places), scores)
            found = []
            for at in range(self.variable.shape[0]):
                given = self.variable.checked(self._at(values, places[..., at, :]))
                own = element_of(given, at)
                found.append(self.variable.distribution.from_noise(scores[..., at], *own))
            return np.stack(found, -1)

        def score(places: Array) -> Score:
            return side * quantile(places), np.zeros(())

        return score

    def _at(self, values: Values, places: Array) -> Values:
        moved = {name: self.parameters.within(name, places[..., key]) for name, key in self.intervals.items()}
        return {**values, **moved}


def _grid(keys: int) -> Array:
    """The corners come first, and so win ties."""
    ticks = [*np.linspace(0, 1, max(min(int(MEMBERS ** (1 / keys)), MOST_TICKS) - 2, 2)), NEAR_END, 1 - NEAR_END]
    return np.array(sorted(product(ticks, repeat=keys), key=lambda shares: np.count_nonzero(np.mod(shares, 1))))
