"""θ ← θ − εₜ Hₜ⁻¹ Yₜ, with a raw or a stabilised Hessian (Syring and Martin, 2021, section 3.5)."""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import HessianSampler, Request
from sacli.core.gradients import Batch
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods.method import stepping_method
from sacli.search.stepping.approximation import GRADIENT_OPTIONS, Design, choose_gradient
from sacli.search.stepping.curvature import PROBE, PositiveSolver, gradient_change


class ScoreWithHessian:
    """The score gradient, keeping the Hessian that the same draws give at no further cost."""

    def __init__(self, sampler: HessianSampler) -> None:
        self._sampler = sampler
        self.hessian = np.empty(0)

    def cost(self, oracle: Oracle) -> int:
        return 1

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        space = oracle.space
        radii = np.zeros_like(space.origin)
        # Signed towards the roomier side, so that the density is never asked for outside the box.
        radii[:, space.free] = PROBE * space.reach * np.where(space.high - points > points - space.low, 1, -1)
        self.hessian = np.zeros((*points.shape, points.shape[1]))

        def sampler(request: Request) -> tuple[Array, Array]:
            values, gradients, hessian = self._sampler(request, radii)
            scaled = hessian[:, space.free][:, :, space.free] * space.reach[:, None] * space.reach[..., None]
            self.hessian += oracle.sign * scaled * request.size / size
            return values, gradients

        return oracle.gradients(sampler, points, size)


class Newton:
    """Raw: invert each iteration's Hessian. Stabilised: a running mean of them, kept positive."""

    def __init__(self, batch: Batch, stabilised: bool) -> None:
        self._batch, self._stabilised = batch, stabilised
        self.roots: Array | None = None

    def cost(self, oracle: Oracle) -> float:
        free = isinstance(self._batch.estimator, ScoreWithHessian)
        return 0 if free else 2 * oracle.space.dimension * self._batch.cost(oracle)

    def direction(self, oracle: Oracle, live: Array | slice, points: Array, estimate: Array, t: int) -> Array:
        hessian = self._hessian(oracle, points, t)
        hessian = (hessian + hessian.swapaxes(1, 2)) / 2
        if not self._stabilised:
            reach = oracle.space.reach
            return np.einsum("rij,rj->ri", np.linalg.pinv(hessian), estimate * reach) * reach
        if t == 1:
            self._mean, self._solve = np.zeros_like(hessian), PositiveSolver(len(points))
        self._mean[live] += (hessian - self._mean[live]) * 2 / (t + 1)  # weights ∝ t forget the start
        direction = self._solve(oracle, live, self._mean[live], estimate, t)
        self.roots = self._solve.roots
        return direction

    def _hessian(self, oracle: Oracle, points: Array, t: int) -> Array:
        if isinstance(self._batch.estimator, ScoreWithHessian):
            return self._batch.estimator.hessian
        columns = []
        for axis, shift in enumerate(PROBE * np.eye(points.shape[1])):
            step, change = gradient_change(oracle, self._batch, points, shift, t)
            columns.append(change / step[:, axis, None])
        return np.stack(columns, 2)


def design(oracle: Oracle, settings: Settings) -> Design:
    simulator, estimator = oracle.simulator, choose_gradient(oracle, settings)
    by_score = getattr(estimator, "sampler", None) == simulator.score
    if simulator.hessian is not None and by_score and oracle.space.region is None:  # its probes know only the box
        estimator = ScoreWithHessian(simulator.hessian)
    return Design(estimator, lambda batch: Newton(batch, settings.hessian == "stabilised"), scale=1.0)


METHOD = stepping_method(
    "newton", "Scales the gradient by an estimated Hessian.", design, (*GRADIENT_OPTIONS, "hessian")
)
