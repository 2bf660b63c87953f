"""Simulate at every point of a grid, and take the best mean. Ties are broken at random."""

from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.core.answers import Answer
from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods.method import Method


def _counts(oracle: Oracle, settings: Settings) -> list[int]:
    space = oracle.space
    affordable = oracle.cap / (settings.budget.batch or max(10, oracle.cap**0.5))
    sizes = np.where(space.integer, space.width[0] + 1, np.inf)
    counts, left = [0] * space.dimension, min(affordable, limits.GRID_POINTS)
    for done, axis in enumerate(np.argsort(sizes)):  # what a short axis cannot use goes to the others
        even = max(2, int(left ** (1 / (space.dimension - done)) + 1e-9))
        counts[axis] = int(min(settings.points or even, sizes[axis]))
        left /= counts[axis]
    return counts


def search(oracle: Oracle, settings: Settings) -> list[Answer]:
    space, counts = oracle.space, _counts(oracle, settings)
    total, rows = prod(counts), np.arange(len(oracle.rows))
    size = settings.budget.batch or oracle.cap // total
    finite = np.isfinite(space.high - space.low)
    low, high = np.where(finite, (space.low, space.high), space.window)
    best: Array = np.full(len(rows), np.inf)
    luck, chosen = np.zeros(len(rows)), space.start.copy()
    for part in parts(total, len(rows) * size * oracle.simulator.width):
        places = np.stack(np.unravel_index(np.arange(part.start, part.stop), counts), 1)
        shares = np.where(np.array(counts) > 1, places / np.maximum(np.array(counts) - 1, 1), 0.5)
        points = low[:, None] + shares * (high - low)[:, None]
        points = space.project(np.where(space.integer, points.round(), points))
        means = oracle.mean(points, size)
        lots = np.where(means == means.min(1, keepdims=True), oracle.rng.random(means.shape), -1.0)
        at = rows, lots.argmax(1)
        better = (means[at] < best) | ((means[at] == best) & (lots[at] > luck))
        best[better], luck[better], chosen[better] = means[at][better], lots[at][better], points[at][better]
    return [
        Answer(point, "grid complete", columns={"in_sample_value": float(oracle.sign * mean) + 0.0})
        for point, mean in zip(chosen, best, strict=True)
    ]


def _obstacle(oracle: Oracle, settings: Settings) -> str | None:
    space = oracle.space
    if space.is_open:
        return "a grid needs finite ends for every parameter"
    if prod(_counts(oracle, settings)) > limits.GRID_POINTS:
        return f"the grid would have more than {limits.GRID_POINTS:,} points, which is the limit"
    return None


METHOD = Method(
    "grid",
    "Tries every point of a grid; the baseline to beat.",
    search,
    options=("points", "batch"),
    obstacle=_obstacle,
    minimum=lambda oracle, settings: prod(_counts(oracle, settings)) * (settings.budget.batch or 1),
    vectorised=True,
)
