"""Simulating a model: draws, gradients and reweighting."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from math import prod
from typing import Any, TypeVar, cast

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.abilities import Draws, Request, SimulationError
from sacli.core.gates import spreads
from sacli.core.oracle import show
from sacli.expressions.evaluate import record, value_of, values_of
from sacli.expressions.event import Event, latent
from sacli.expressions.node import Expression, in_order
from sacli.problems.model import clock
from sacli.problems.model.copula import Copula
from sacli.problems.model.density import Density
from sacli.problems.model.variables import BadParameter, Parametric, Variable
from sacli.problems.parameters import Parameters

F = TypeVar("F", bound=Callable[..., Any])
FAR = 1e100  # stands for an infinite margin, and leaves room for arithmetic


def quiet(method: F) -> F:
    """NaN and infinity are reported by the oracle, with their θ, not by numpy."""
    return cast(F, wraps(method)(np.errstate(all="ignore")(method)))


@dataclass
class Sampler:
    parameters: Parameters
    variables: list[Variable]
    formula: Expression
    event: Event | None
    copula: Copula | None = None

    def __post_init__(self) -> None:
        self.free = self.parameters.free
        self.direct = [variable for variable in self.variables if variable.parents & self.free]
        self.moving = set(self.free)  # the parameters, and the variables that they reach
        self.factors: list[Variable | Copula] = list(self.direct)  # of the density, which the parameters move
        if self.copula and self.copula.density_parents & self.free:
            self.factors.append(self.copula)
        if self.copula and self.copula.parents & self.free:
            self.moving.update(member.name for member in self.copula.members)
        for variable in self.variables:
            if variable.parents & self.moving:
                self.moving.add(variable.name)
        self.fixed = not self.factors
        self.normalised = not any(isinstance(variable, Density) for variable in self.direct)
        self.smooth = self.formula.jumps.isdisjoint(self.free)
        self.moving_quantity = not self.formula.names.isdisjoint(self.free)
        self.dimension = sum(prod(variable.shape) for variable in self.variables)

    @property
    def expressions(self) -> list[Expression]:
        """All that the draws and the quantity are computed from."""
        arguments = [argument for variable in self.variables for argument in variable.arguments.values()]
        return [*arguments, *(self.copula.expressions if self.copula else ()), self.formula]

    def __getstate__(self) -> dict[str, Any]:
        """Each node goes before those that use it, or a long chain of steps would be too deep to pickle."""
        return {"_nodes": in_order([*self.expressions, *(self.event.margins if self.event else ())]), **vars(self)}

    @quiet
    def draw(self, request: Request) -> Array:
        values, _ = self._realise(request, request.common)
        return self.full(value_of(self.formula, values), _batch(request))

    @quiet
    def score_gradient(self, request: Request) -> tuple[Array, Array]:
        values, _ = self._realise(request, True)
        return self._score_terms(values, request)

    @quiet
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

    @quiet
    def pathwise_gradient(self, request: Request) -> tuple[Array, Array]:
        values, noises = self._realise(request, True)
        batch, tape = _batch(request), record(self.formula, values)
        slopes: dict[str, Array] = {}
        tape.pull(np.ones(batch), self.moving, slopes)
        for variable in reversed(self.variables):
            if variable.name in slopes and isinstance(variable, Parametric):
                variable.pull_path(values, noises[variable.name], slopes[variable.name], self.moving, slopes)
        if self.copula and self.copula.parents & self.free:
            members = self.copula.members
            by_score = [m.pull_noise(values, noises[m.name], slopes.get(m.name, np.zeros(batch))) for m in members]
            self.copula.pull_path(values, [noises[_unmixed(m)] for m in members], np.stack(by_score, -1), slopes)
        return self.full(tape.value, _batch(request)), self.parameters.pack(slopes, batch)

    @quiet
    def sample(self, request: Request) -> Draws:
        values, _ = self._realise(request, False)
        draws = {v.name: values[v.name].reshape(-1, *v.shape) for v in self.variables}
        return draws or {"": np.zeros(request.theta.shape[1] * request.size)}

    @quiet
    def log_density(self, theta: Array, draws: Draws) -> Array:
        logs = self._log_density(self._at(theta, draws))
        return np.where(np.isnan(logs), -np.inf, logs)

    @quiet
    def quantity(self, theta: Array, draws: Draws) -> Array:
        return np.broadcast_to(value_of(self.formula, self._at(theta, draws)), (len(theta), _count(draws)))

    @quiet
    def margin(self, theta: Array, draws: Draws) -> Array | None:
        if self.event is None or self.event.certain:
            return None
        coins = {latent(name): draw - 0.5 for name, draw in draws.items()}
        margins = self.margins({**self._at(theta, draws), **coins}, (len(theta), _count(draws)))
        return self.event.gate.margin(margins / spreads(margins))

    @quiet
    def score(self, theta: Array, draws: Draws) -> Array:
        values, batch = {**self.parameters.unpack(theta), **draws}, (_count(draws),)
        slopes: dict[str, Array] = {}
        for factor in self.factors:
            factor.pull_score(values, np.ones(batch), self.free, slopes)
        return self.parameters.pack(slopes, batch)

    @quiet
    def slope(self, theta: Array, draws: Draws) -> Array:
        slopes: dict[str, Array] = {}
        record(self.formula, {**self.parameters.unpack(theta), **draws}).pull(np.ones(_count(draws)), self.free, slopes)
        return self.parameters.pack(slopes, (_count(draws),))

    def margins(self, values: dict[str, Array], batch: tuple[int, ...]) -> Array:
        """(..., L). An undefined margin is as far from the event as can be."""
        found = [np.empty((*batch, 0))]
        nodes = self.event.margins if self.event else ()
        for margin, value in zip(nodes, values_of(nodes, values), strict=True):
            found.append(np.broadcast_to(value, batch + margin.shape).reshape(*batch, -1))
        margins = np.concatenate(found, -1)
        return margins if np.isfinite(margins).all() else np.nan_to_num(margins, nan=-FAR, posinf=FAR, neginf=-FAR)

    def _realise(self, request: Request, by_noise: bool) -> tuple[dict[str, Array], dict[str, Array]]:
        """All variables, as (R, P or 1, size, ...), and the noise behind those that move with θ."""
        values = {**clock.reading(request.t), **self.parameters.unpack(request.theta[:, :, None])}
        try:
            noises = self._correlated_noise(values, request)
            for variable in self.variables:
                chained = isinstance(variable, Density)
                batch = _batch(request, shared=request.common and not (chained and variable.parents))
                wants_noise = not chained and (request.stratified or (by_noise and variable.parents))
                if wants_noise and variable.name not in noises:
                    noises[variable.name] = _noise(request, batch + variable.shape)
                if variable.name in noises:
                    values[variable.name] = variable.from_noise(values, noises[variable.name])
                else:
                    values[variable.name] = variable.draw(values, batch, request.rng)
        except BadParameter as error:
            row, point = error.place[:2] if len(error.place) >= 3 else (0, 0)
            raise self.explain(error, request.theta[row, point]) from None
        return values, noises

    def _correlated_noise(self, values: dict[str, Array], request: Request) -> dict[str, Array]:
        if self.copula is None:
            return {}
        unmixed = {_unmixed(m): _noise(request, _batch(request, shared=request.common)) for m in self.copula.members}
        return {**unmixed, **self.copula.mix(values, list(unmixed.values()))}

    def _score_terms(self, values: dict[str, Array], request: Request) -> tuple[Array, Array]:
        """g, and ∇g + g ∇log p. With an unknown constant in p, g is centred to cancel its gradient."""
        tape = record(self.formula, values)
        quantity = weight = self.full(tape.value, _batch(request))
        if not self.normalised:
            weight = (quantity - quantity.mean(2, keepdims=True)) * request.size / (request.size - 1)
        slopes: dict[str, Array] = {}
        for factor in self.factors:
            factor.pull_score(values, weight, self.free, slopes)
        if self.moving_quantity:
            tape.pull(np.ones(quantity.shape), self.free, slopes)
        return quantity, self.parameters.pack(slopes, quantity.shape)

    def _log_density(self, values: dict[str, Array]) -> Array:
        return sum((factor.log_density(values) for factor in self.factors), np.zeros(()))

    def _at(self, theta: Array, draws: Draws) -> dict[str, Array]:
        return {**self.parameters.unpack(theta[:, None]), **draws}

    def full(self, value: Array, batch: tuple[int, ...]) -> Array:
        """The quantity's value, with an entry for every draw."""
        shape = (*batch, *(n for n in self.formula.shape if n > 1))
        if self.formula.shape == (1,):
            value = value[..., 0]
        return value if value.shape == shape else np.broadcast_to(value, shape)

    def explain(self, error: BadParameter, theta: Array) -> SimulationError:
        where = show(self.parameters.names, theta)
        return SimulationError(f"{error.sentence} at {where}. {error.fix}")


def _unmixed(member: Variable) -> str:
    """The name of a correlated variable's independent noise. No user's name holds a space."""
    return f"{member.name} unmixed"


def _batch(request: Request, shared: bool = False) -> tuple[int, ...]:
    rows, points, _ = request.theta.shape
    return rows, 1 if shared else points, request.size


def _count(draws: Draws) -> int:
    return len(next(iter(draws.values())))


def _noise(request: Request, shape: tuple[int, ...]) -> Array:
    """Standard normal. Stratified, it falls once in each of `size` equally likely slices."""
    if not request.stratified:
        return request.rng.standard_normal(shape)
    slices = np.arange(request.size, dtype=float).reshape(-1, *[1] * (len(shape) - 3))
    shares = (request.rng.permuted(np.broadcast_to(slices, shape), axis=2) + request.rng.random(shape)) / request.size
    return special.ndtri(np.clip(shares, 1e-300, 1 - 1e-16))
