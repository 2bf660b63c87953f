"""Correlated variables' normal scores as expressions of independent noise and the parameters."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.maps import Map, Trend, mapped
from sacli.expressions.node import Expression
from sacli.expressions.typed import apply, constant
from sacli.problems.model import nataf
from sacli.problems.model.copula import Copula
from sacli.problems.model.quantile_forms import expression_of

SOLVING_COST = 20_000  # of one correlation of normal scores, in multiplications


def scores_of(copula: Copula, noise: Mapping[str, Expression]) -> dict[str, Expression]:
    """By the same Cholesky factor as the copula's own."""
    parameters, names = copula.parameters, [member.name for member in copula.members]
    if copula.parents & parameters.free:
        factor = _cholesky(_correlations(copula), len(names))
    else:
        numbers = copula.factor(parameters.unpack(parameters.start))
        factor = [{at: constant(entry) for at, entry in enumerate(row) if entry} for row in numbers]
    return {
        name: _total([apply("*", entry, noise[names[at]]) for at, entry in row.items()])
        for name, row in zip(names, factor, strict=True)
    }


def _correlations(copula: Copula) -> dict[tuple[int, int], Expression]:
    """Of the normal scores, below the diagonal."""
    shapes = [expression_of(member, constant(nataf.SCORES), copula.parents) for member in copula.standard]
    solved = Map(_of_scores, (Trend.RISES, Trend.UNKNOWN, Trend.UNKNOWN), SOLVING_COST, between=_of_scores_between)
    found = {}
    for pair in copula.pairs:
        figure = pair.figure
        if shapes:
            figure = mapped(solved, [figure, shapes[pair.first], shapes[pair.second]], ())
        elif copula.meaning == "ranks":
            figure = apply("*", constant(2), apply("sin", apply("*", constant(np.pi / 6), figure)))
        found[max(pair.first, pair.second), min(pair.first, pair.second)] = figure
    return found


def _of_scores(figure: Array, first: Array, second: Array) -> Array:
    terms = nataf.series(first) * nataf.series(second)
    batch = np.broadcast_shapes(terms.shape[:-1], np.shape(figure))
    return nataf.solve(np.broadcast_to(terms, (*batch, terms.shape[-1])), np.broadcast_to(figure, batch))


def _of_scores_between(least: Array, greatest: Array, *ends: Array) -> tuple[Array, Array]:
    """A correlation is the cosine of an angle between two variables, so it changes by no more than they turn."""
    middles, turn = [], np.zeros(())
    for low, high in (ends[:2], ends[2:]):
        middles.append(middle := (low + high) / 2)
        variance = (middle - (middle @ nataf.WEIGHTS)[..., None]) ** 2 @ nataf.WEIGHTS
        sine = np.sqrt(((high - low) / 2) ** 2 @ nataf.WEIGHTS / np.maximum(variance, np.finfo(float).tiny))
        turn = turn + np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), np.pi)
    known = np.isfinite(nataf.series(middles[0]) * nataf.series(middles[1])).all(-1) & np.isfinite(least + greatest)
    return (
        np.where(known, _of_scores(least - turn, *middles), -1.0),
        np.where(known, _of_scores(greatest + turn, *middles), 1.0),
    )


def _cholesky(correlations: Mapping[tuple[int, int], Expression], size: int) -> list[dict[int, Expression]]:
    """Each row's entries that are not 0, by column."""
    rows: list[dict[int, Expression]] = []
    for number in range(size):
        row: dict[int, Expression] = {}
        for column, earlier in enumerate(rows):
            terms = [correlations[number, column]] if (number, column) in correlations else []
            terms += [apply("neg", apply("*", entry, earlier[at])) for at, entry in row.items() if at in earlier]
            if terms:
                row[column] = apply("/", _total(terms), earlier[column])
        left = _total([constant(1), *(apply("neg", apply("*", entry, entry)) for entry in row.values())])
        rows.append({**row, number: apply("sqrt", left)})
    return rows


def _total(terms: list[Expression]) -> Expression:
    return reduce(lambda a, b: apply("+", a, b), terms)
