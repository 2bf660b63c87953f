"""Variables joined by a normal copula: their noise is mixed before each is mapped to its own distribution."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from sacli.errors import listed
from sacli.expressions.evaluate import Values, values_of
from sacli.expressions.node import Expression
from sacli.problems.model import nataf
from sacli.problems.model.distribution import PLAIN_REACH, STEP
from sacli.problems.model.variables import BadParameter, Parametric, Variable
from sacli.problems.parameters import Parameters

SINGULAR = 1e-9  # an eigenvalue below this is 0 but for rounding
REMEMBERED = 16  # factors; a search asks for the same few points many times running


class BadCorrelation(BadParameter):
    """`row` is that of `correlation`, or None when the rows are at fault together."""

    def __init__(self, message: str, row: int | None, point: int, fix: str) -> None:
        super().__init__(message, "correlation", "", (point,))
        self.row, self.fix = row, fix


@dataclass(frozen=True)
class Pair:
    first: int
    second: int
    figure: Expression


@dataclass(frozen=True, eq=False)
class Copula:
    members: Sequence[Variable]
    pairs: Sequence[Pair]
    meaning: str  # what the figures are correlations of
    parameters: Parameters
    _factors: dict[bytes, Array] = field(default_factory=dict)

    @cached_property
    def standard(self) -> list[Parametric]:
        """The members whose distributions bear on the matrix: all of them, or none."""
        if self.meaning != "values":
            return []
        return [nataf.standard_form(member) for member in self.members if isinstance(member, Parametric)]

    @cached_property
    def expressions(self) -> list[Expression]:
        """All that the matrix depends on."""
        return [*(pair.figure for pair in self.pairs), *(a for v in self.standard for a in v.arguments.values())]

    @cached_property
    def parents(self) -> frozenset[str]:
        return frozenset().union(*(expression.names for expression in self.expressions))

    @cached_property
    def density_parents(self) -> frozenset[str]:
        return self.parents.union(*(member.parents for member in self.members))

    def mix(self, values: Values, noises: Sequence[Array]) -> dict[str, Array]:
        """The members' normal scores, from independent noise for each."""
        mixed = _times(self.factor(values), np.stack(noises, -1))
        return {member.name: mixed[..., at] for at, member in enumerate(self.members)}

    def pull_noise(self, values: Values, slopes: Array) -> Array:
        """(..., members) slopes in the independent noise, from those in the normal scores."""
        return _times(self.factor(values).swapaxes(-1, -2), slopes)

    def pull_path(self, values: Values, noises: Sequence[Array], slopes: Array, into: dict[str, Array]) -> None:
        """Add what the parameters do through the matrix, given (..., members) slopes in the normal scores."""
        noise = np.stack(noises, -1)
        for name, unit, ahead, behind, gap in self._nudges(values, self.parents):
            change = _times(self.factor(ahead) - self.factor(behind), noise)
            into[name] = into.get(name, 0.0) + np.multiply.outer((slopes * change).sum(-1) / gap, unit)

    def log_density(self, values: Values) -> Array:
        """What the joint log density has beyond the members' own."""
        each = [member.to_noise(values) for member in self.members]
        scores = np.clip(np.stack(np.broadcast_arrays(*each), -1), -PLAIN_REACH, PLAIN_REACH)
        factor = self.factor(values)
        noise = _times(np.linalg.inv(factor), scores)
        return (scores**2 - noise**2).sum(-1) / 2 - np.log(np.diagonal(factor, 0, -2, -1)).sum(-1)

    def pull_score(self, values: Values, weight: Array, wanted: Collection[str], into: dict[str, Array]) -> None:
        for name, unit, ahead, behind, gap in self._nudges(values, self.density_parents.intersection(wanted)):
            slope = weight * (self.log_density(ahead) - self.log_density(behind)) / gap
            into[name] = into.get(name, 0.0) + np.multiply.outer(slope, unit)

    def _nudges(self, values: Values, names: Collection[str]) -> Iterator[tuple[str, Array, Values, Values, Array]]:
        """For each free element of those parameters: its name and unit vector, the values a little way to each side
        within the box, and the gap between those."""
        box = self.parameters
        for name in sorted(box.free.intersection(names)):
            low, high, value = box.low[box.places[name]], box.high[box.places[name]], values[name]
            step = STEP * np.where(np.isfinite(high - low), high - low, 1 + np.abs(value))
            for unit in np.eye(low.size)[np.ravel(low < high)].reshape(-1, *low.shape):
                ahead, behind = (np.clip(value + side * step * unit, low, high) for side in (1, -1))
                gap = (ahead - behind).sum(-1) if low.shape else ahead - behind
                yield name, unit, {**values, name: ahead}, {**values, name: behind}, gap

    def factor(self, values: Values) -> Array:
        """(..., members, members): the Cholesky factor of the normal scores' correlations."""
        names = sorted(self.parents)
        key = repr([values[name].shape for name in names]).encode() + b"".join(values[n].tobytes() for n in names)
        if (factor := self._factors.get(key)) is None:
            if len(self._factors) >= REMEMBERED:
                self._factors.clear()
            factor = self._factors[key] = self._compute_factor({name: values[name] for name in names})
        return factor

    def _compute_factor(self, values: dict[str, Array]) -> Array:
        shapes = {name: self.parameters.shapes.get(name, ()) for name in values}
        batch = np.broadcast_shapes(*(v.shape[: v.ndim - len(shapes[name])] for name, v in values.items()))
        rows = {name: np.broadcast_to(v, batch + shapes[name]).reshape(-1, *shapes[name]) for name, v in values.items()}
        count = int(np.prod(batch))
        table = np.column_stack([np.zeros(count), *rows.values()])
        _, firsts, places = np.unique(table, axis=0, return_index=True, return_inverse=True)
        try:
            matrix = self.checked_matrix({name: row[firsts] for name, row in rows.items()}, len(firsts))
        except BadParameter as error:
            error.place = tuple(map(int, np.unravel_index(firsts[error.place[0] if error.place else 0], batch or 1)))
            raise
        return np.linalg.cholesky(matrix)[places.ravel()].reshape(batch + matrix.shape[1:])

    def matrix(self, values: dict[str, Array], count: int) -> Array:
        """(count, members, members) correlations of the normal scores. One that is out of reach is −1 or 1."""
        figures, terms = self._figures(values, count), self._terms(values, count)
        if terms is not None:
            of_scores = nataf.solve(terms, figures)
        else:
            of_scores = 2 * np.sin(np.pi / 6 * figures.clip(-1, 1)) if self.meaning == "ranks" else figures
        matrix = np.tile(np.eye(len(self.members)), (count, 1, 1))
        firsts, seconds = [pair.first for pair in self.pairs], [pair.second for pair in self.pairs]
        matrix[:, firsts, seconds] = matrix[:, seconds, firsts] = np.nan_to_num(of_scores, nan=1.0).clip(-1, 1)
        return matrix

    def checked_matrix(self, values: dict[str, Array], count: int) -> Array:
        matrix = self.matrix(values, count)
        least = np.linalg.eigvalsh(matrix)[:, 0]
        if least.min() < SINGULAR:
            raise self._diagnosis(values, count, int(least.argmin()), matrix)
        return matrix

    def _figures(self, values: dict[str, Array], count: int) -> Array:
        figures = values_of([pair.figure for pair in self.pairs], values)
        return np.column_stack([np.broadcast_to(figure, count) for figure in figures])

    def _terms(self, values: dict[str, Array], count: int) -> Array | None:
        """(count, pairs, powers) of the series that gives each pair's Pearson correlation."""
        if not self.standard:
            return None
        each = [np.broadcast_to(nataf.coefficients(v, values), (count, len(nataf.POWERS))) for v in self.standard]
        return np.stack([each[pair.first] * each[pair.second] for pair in self.pairs], 1)

    def _diagnosis(self, values: dict[str, Array], count: int, point: int, matrix: Array) -> BadCorrelation:
        figures, terms = self._figures(values, count)[point], self._terms(values, count)
        for row, (pair, figure) in enumerate(zip(self.pairs, figures, strict=True)):
            both = f"{self.members[pair.first].name} and {self.members[pair.second].name}"
            if not abs(figure) < 1:
                message = f"the correlation of {both} must be above -1 and below 1, but is {figure:g}"
                return BadCorrelation(message, row, point, "At -1 or 1, make one a step of the other in `define`.")
            if terms is None:
                continue
            low, high = nataf.pearson(terms[point, row], np.array([-1.0, 1.0]))
            if np.isnan(low):
                message = f"{both} have no Pearson correlation, since one has an infinite variance, or nearly"
                return BadCorrelation(message, row, point, "Give `correlation_of: ranks`.")
            if not low < figure < high:
                reach = f"between {low:.4g} and {high:.4g}"
                message = f"the distributions of {both} can only reach a correlation {reach}, not {figure:g}"
                return BadCorrelation(message, row, point, "If it is one of ranks, give `correlation_of: ranks`.")
        weights = np.abs(np.linalg.eigh(matrix[point])[1][:, 0])
        names = listed(m.name for m, weight in zip(self.members, weights, strict=True) if weight > weights.max() / 20)
        message = f"the correlations of {names} cannot all hold: their normal scores' matrix is not positive definite"
        return BadCorrelation(message, None, point, "A pair that is not listed has correlation 0.")


def _times(matrix: Array, vectors: Array) -> Array:
    if matrix.ndim == 2:
        return vectors @ matrix.T
    if matrix.shape[-3] == 1:  # one matrix for all the draws at a point
        return vectors @ matrix[..., 0, :, :].swapaxes(-1, -2)
    return np.einsum("...ij,...j->...i", matrix, vectors)
