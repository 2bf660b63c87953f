"""Stochastic BFGS, after Byrd, Hansen, Nocedal and Singer (2016)."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.gradients import Batch
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods.method import stepping_method
from sacli.search.stepping.approximation import GRADIENT_OPTIONS, Design, choose_gradient
from sacli.search.stepping.curvature import PROBE, PositiveSolver, gradient_change

EVERY = 5


class Bfgs:
    """Every few iterations, B ← B − Bss′B / s′Bs + yy′ / s′y.

    s lies along the recent movement, and y compares two gradients on the same random numbers: the
    difference of successive noisy gradients would be mostly noise. y is blended with Bs, so that B
    averages its pairs, and damped as Powell (1978) does, so that B stays positive.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.roots: Array | None = None

    def cost(self, oracle: Oracle) -> float:
        return 2 * self._batch.cost(oracle) / EVERY

    def direction(self, oracle: Oracle, live: Array | slice, points: Array, estimate: Array, t: int) -> Array:
        rows, q = points.shape
        if t == 1:
            self._matrix, self._anchor = np.zeros((rows, q, q)), points.copy()
            self._solve = PositiveSolver(rows)
        if t % EVERY == 0:
            travel = (points - self._anchor[live]) / oracle.space.reach
            travel = np.where(travel.any(1, keepdims=True), travel, oracle.rng.standard_normal((rows, q)))
            shift = PROBE * travel / np.linalg.norm(travel, axis=1, keepdims=True)
            step, change = gradient_change(oracle, self._batch, points, shift, t)
            self._matrix[live] = _update(self._matrix[live], step, change, min(1.0, 2 * q * EVERY / t))
            self._anchor[live] = points
        direction = self._solve(oracle, live, self._matrix[live], estimate, t)
        self.roots = self._solve.roots
        return direction


def _update(matrix: Array, s: Array, y: Array, weight: float) -> Array:
    def dot(a: Array, b: Array) -> Array:
        return (a * b).sum(1, keepdims=True)

    def over(a: Array, b: Array) -> Array:
        return a / np.where(b > 0, b, np.inf)

    first = np.sqrt(over(dot(y, y), dot(s, s)))[..., None] * np.eye(s.shape[1])
    matrix = np.where(matrix.any((1, 2), keepdims=True), matrix, first)
    pushed = np.einsum("rij,rj->ri", matrix, s)
    held = dot(s, pushed)
    loss = held - dot(s, y)
    weights = np.where(weight * loss > 0.8 * held, over(0.8 * held, loss), weight)
    y = pushed + weights * (y - pushed)
    return matrix - over(pushed, held)[:, None] * pushed[..., None] + over(y, dot(s, y))[:, None] * y[..., None]


def design(oracle: Oracle, settings: Settings) -> Design:
    return Design(choose_gradient(oracle, settings), Bfgs, scale=1.0)


METHOD = stepping_method("bfgs", "Learns the curvature from pairs of gradients.", design, GRADIENT_OPTIONS)
