"""ADADELTA (Zeiler, 2012), as Syring and Martin (2021, section 3.6) give it."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods.method import stepping_method
from sacli.search.stepping.approximation import GRADIENT_OPTIONS, Design, choose_gradient


class Adadelta:
    """δ = √(D + η) / √(S + η) · Y, for D and S running means of δ² and Y² that decay by ρ."""

    def __init__(self, rho: float, eta: float) -> None:
        self._rho, self._eta = rho, eta
        self._means: Array = np.empty(0)
        self.roots: Array | None = None

    def cost(self, oracle: Oracle) -> float:
        return 0

    def direction(self, oracle: Oracle, live: Array | slice, points: Array, estimate: Array, t: int) -> Array:
        if t == 1:
            self._means = np.zeros((2, *points.shape))
        rho, (gradients, moves) = self._rho, self._means
        gradients[live] = rho * gradients[live] + (1 - rho) * estimate**2
        scales = np.sqrt((moves[live] + self._eta) / (gradients[live] + self._eta))
        if oracle.space.region is not None:
            self.roots = np.sqrt(scales)[:, None] * np.eye(points.shape[1])
        move = scales * estimate
        moves[live] = rho * moves[live] + (1 - rho) * move**2
        return move


def design(oracle: Oracle, settings: Settings) -> Design:
    estimator = choose_gradient(oracle, settings)
    return Design(estimator, lambda batch: Adadelta(settings.rho, settings.eta), power=0.0, scale=1.0)


METHOD = stepping_method(
    "adadelta",
    "Sets its own step from the sizes of recent moves and gradients.",
    design,
    (*GRADIENT_OPTIONS, "rho", "eta"),
)
