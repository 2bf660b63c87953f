"""Simulating a model: draws, gradients, reweighting and noise-driven outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from math import prod
from typing import Any, TypeVar, cast

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.abilities import Draws, Request, SimulationError
from sacli.core.oracle import show
from sacli.expressions.evaluate import record, value_of
from sacli.expressions.node import Expression
from sacli.problems.model.density import Density
from sacli.problems.model.variables import BadParameter, Parametric, Variable
from sacli.problems.parameters import Parameters

F = TypeVar("F", bound=Callable[..., Any])


def _quiet(method: F) -> F:
    """NaN and infinity are reported by the oracle, with their θ, not by numpy."""
    return cast(F, wraps(method)(np.errstate(all="ignore")(method)))


@dataclass
class Sampler:
    parameters: Parameters
    variables: list[Variable]
    formula: Expression
    margin_formula: Expression | None

    def __post_init__(self) -> None:
        self.free = self.parameters.free
        self.direct = [variable for variable in self.variables if variable.parents & self.free]
        self.moving = set(self.free)  # the parameters, and the variables that they reach
        for variable in self.variables:
            if variable.parents & self.moving:
                self.moving.add(variable.name)
        self.fixed = not self.direct
        self.normalised = not any(isinstance(variable, Density) for variable in self.direct)
        self.smooth = self.formula.jumps.isdisjoint(self.free)
        self.moving_quantity = not self.formula.names.isdisjoint(self.free)
        self.dimension = sum(prod(variable.shape) for variable in self.variables)

    @_quiet
    def draw(self, request: Request) -> Array:
        values, _ = self._realise(request, request.common)
        return self._full(value_of(self.formula, values), request)

    @_quiet
    def score_gradient(self, request: Request) -> tuple[Array, Array]:
        values, _ = self._realise(request, True)
        return self._score_terms(values, request)

    @_quiet
    def hessian(self, request: Request, radii: Array) -> tuple[Array, Array, Array]:
        """Differences of the score gradient, on the same draws reweighted to nearby parameters."""
        values, _ = self._realise(request, True)
        quantity, gradient = self._score_terms(values, request)
        base = self._log_density(values)
        steps = radii if self.moving_quantity else radii / 1000
        hessian = np.zeros((*radii.shape, radii.shape[1]))
        for axis in np.flatnonzero(steps.any(0)):
            theta = request.theta.copy()
            theta[:, 0, axis] += steps[:, axis]
            moved = {**values, **self.parameters.unpack(theta[:, :, None])}
            weights = np.exp(self._log_density(moved) - base)
            change = self._score_terms(moved, request)[1] * np.asarray(weights)[..., None] - gradient
            hessian[:, axis] = change[:, 0].mean(1) / steps[:, axis, None]
        return quantity, gradient, hessian

    @_quiet
    def pathwise_gradient(self, request: Request) -> tuple[Array, Array]:
        values, noises = self._realise(request, True)
        batch, tape = (*request.theta.shape[:2], request.size), record(self.formula, values)
        slopes: dict[str, Array] = {}
        tape.pull(np.ones(batch), self.moving, slopes)
        for variable in reversed(self.variables):
            if variable.name in slopes and isinstance(variable, Parametric):
                variable.pull_path(values, noises[variable.name], slopes[variable.name], self.moving, slopes)
        return self._full(tape.value, request), self.parameters.pack(slopes, batch)

    @_quiet
    def sample(self, request: Request) -> Draws:
        values, _ = self._realise(request, False)
        draws = {v.name: values[v.name].reshape(-1, *v.shape) for v in self.variables}
        return draws or {"": np.zeros(request.theta.shape[1] * request.size)}

    @_quiet
    def log_density(self, theta: Array, draws: Draws) -> Array:
        logs = self._log_density(self._at(theta, draws))
        return np.where(np.isnan(logs), -np.inf, logs)

    @_quiet
    def quantity(self, theta: Array, draws: Draws) -> Array:
        return np.broadcast_to(value_of(self.formula, self._at(theta, draws)), (len(theta), _count(draws)))

    @_quiet
    def margin(self, theta: Array, draws: Draws) -> Array | None:
        if self.margin_formula is None:
            return None
        margins = np.nan_to_num(value_of(self.margin_formula, self._at(theta, draws)), posinf=1e100, neginf=-1e100)
        return np.broadcast_to(margins, (len(theta), _count(draws)))

    @_quiet
    def score(self, theta: Array, draws: Draws) -> Array:
        values, batch = {**self.parameters.unpack(theta), **draws}, (_count(draws),)
        slopes: dict[str, Array] = {}
        for variable in self.direct:
            variable.pull_score(values, np.ones(batch), self.free, slopes)
        return self.parameters.pack(slopes, batch)

    @_quiet
    def slope(self, theta: Array, draws: Draws) -> Array:
        slopes: dict[str, Array] = {}
        record(self.formula, {**self.parameters.unpack(theta), **draws}).pull(np.ones(_count(draws)), self.free, slopes)
        return self.parameters.pack(slopes, (_count(draws),))

    @_quiet
    def outcomes(self, theta: Array, noise: Array) -> tuple[Array, Array]:
        assert self.margin_formula is not None
        values, first = self.parameters.unpack(theta[None, :, None]), 0
        for variable in self.variables:
            own = noise[:, first : first + prod(variable.shape)].reshape(1, 1, len(noise), *variable.shape)
            first += prod(variable.shape)
            try:
                values[variable.name] = variable.from_noise(values, own)
            except BadParameter as error:
                raise self._explain(error, theta[None]) from None
        shape = (1, len(theta), len(noise))
        quantity, margin = (np.broadcast_to(value_of(e, values), shape)[0] for e in (self.formula, self.margin_formula))
        return quantity, margin

    def _realise(self, request: Request, by_noise: bool) -> tuple[dict[str, Array], dict[str, Array]]:
        """All variables, as (R, P or 1, size, ...), and the noise behind those that move with θ."""
        rows, points, _ = request.theta.shape
        values, noises = self.parameters.unpack(request.theta[:, :, None]), {}
        values.setdefault("t", np.array(float(request.t)))
        for variable in self.variables:
            chained = isinstance(variable, Density)
            shared = request.common and not (chained and variable.parents)
            batch = (rows, 1 if shared else points, request.size)
            try:
                if not chained and (request.stratified or (by_noise and variable.parents)):
                    noise = noises[variable.name] = _noise(request, batch + variable.shape)
                    values[variable.name] = variable.from_noise(values, noise)
                else:
                    values[variable.name] = variable.draw(values, batch, request.rng)
            except BadParameter as error:
                raise self._explain(error, request.theta) from None
        return values, noises

    def _score_terms(self, values: dict[str, Array], request: Request) -> tuple[Array, Array]:
        """g, and ∇g + g ∇log p. With an unknown constant in p, g is centred to cancel its gradient."""
        tape = record(self.formula, values)
        quantity = weight = self._full(tape.value, request)
        if not self.normalised:
            weight = (quantity - quantity.mean(2, keepdims=True)) * request.size / (request.size - 1)
        slopes: dict[str, Array] = {}
        for variable in self.direct:
            variable.pull_score(values, weight, self.free, slopes)
        if self.moving_quantity:
            tape.pull(np.ones(quantity.shape), self.free, slopes)
        return quantity, self.parameters.pack(slopes, quantity.shape)

    def _log_density(self, values: dict[str, Array]) -> Array:
        return sum((variable.log_density(values) for variable in self.direct), np.zeros(()))

    def _at(self, theta: Array, draws: Draws) -> dict[str, Array]:
        return {**self.parameters.unpack(theta[:, None]), **draws}

    def _full(self, value: Array, request: Request) -> Array:
        shape = (*request.theta.shape[:2], request.size, *(n for n in self.formula.shape if n > 1))
        if self.formula.shape == (1,):
            value = value[..., 0]
        return value if value.shape == shape else np.broadcast_to(value, shape)

    def _explain(self, error: BadParameter, theta: Array) -> SimulationError:
        row, point = (*error.place, 0, 0)[:2] if len(error.place) >= 3 else (0, 0)
        where = show(self.parameters.names, theta[row, point])
        return SimulationError(
            f"{error.variable}: {error.key} {error} at {where}. Change the box, or guard it with max() or round()."
        )


def _count(draws: Draws) -> int:
    return len(next(iter(draws.values())))


def _noise(request: Request, shape: tuple[int, ...]) -> Array:
    """Standard normal. Stratified, it falls once in each of `size` equally likely slices."""
    if not request.stratified:
        return request.rng.standard_normal(shape)
    slices = np.arange(request.size, dtype=float).reshape(-1, *[1] * (len(shape) - 3))
    shares = (request.rng.permuted(np.broadcast_to(slices, shape), axis=2) + request.rng.random(shape)) / request.size
    return special.ndtri(np.clip(shares, 1e-300, 1 - 1e-16))
