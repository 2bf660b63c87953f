"""A model as a function of standard normal noise: its quantity, its margins and their gradients."""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Draws
from sacli.core.gates import Gate
from sacli.core.oracle import show
from sacli.expressions.evaluate import record, value_of
from sacli.expressions.event import latent
from sacli.problems.model.sampler import Sampler, quiet
from sacli.problems.model.variables import BadParameter, Parametric


@dataclass
class NoiseModel:
    sampler: Sampler

    def __post_init__(self) -> None:
        variables = self.sampler.variables
        sizes = [prod(variable.shape) for variable in variables]
        self.dimension, self.groups = sum(sizes), np.repeat(np.arange(len(sizes)), sizes)
        self._places = {
            v.name: slice(end - n, end) for v, n, end in zip(variables, sizes, np.cumsum(sizes), strict=True)
        }
        self._coins = [v for v in variables if isinstance(v, Parametric) and v.is_coin]

    @property
    def gate(self) -> Gate | None:
        return self.sampler.event.gate if self.sampler.event else None

    @quiet
    def values(self, theta: Array, noise: Array) -> Array:
        return self._quantity(self._realise(theta[:, None], noise), (len(theta), noise.shape[1]))

    @quiet
    def outcomes(self, theta: Array, noise: Array) -> tuple[Array, Array]:
        values, batch = self._realise(theta[:, None], noise), (len(theta), noise.shape[1])
        return self._quantity(values, batch), self.sampler.margins(self._with_latents(values, noise), batch)

    @quiet
    def margin_slopes(self, theta: Array, noise: Array, leaves: Array) -> tuple[Array, Array]:
        assert self.sampler.event is not None
        values = self._with_latents(self._realise(theta, noise), noise)
        margins, first = np.empty(len(noise)), 0
        slopes = {
            name: np.zeros(values[name].shape) for name in [*self._places, *(latent(c.name) for c in self._coins)]
        }
        for margin in self.sampler.event.margins:
            size = prod(margin.shape)
            rows = np.flatnonzero((leaves >= first) & (leaves < first + size))
            if len(rows):
                chosen = leaves[rows, None] - first == np.arange(size)
                tape = record(margin, {name: values[name][rows] for name in margin.names})
                margins[rows] = np.broadcast_to(tape.value, (len(rows), *margin.shape)).reshape(chosen.shape)[chosen]
                found: dict[str, Array] = {}
                tape.pull(chosen.reshape(-1, *margin.shape).astype(float), slopes, found)
                for name, slope in found.items():
                    slopes[name][rows] = slope
            first += size
        return margins, self._pull_to_noise(values, noise, slopes)

    @quiet
    def draws(self, theta: Array, noise: Array) -> Draws:
        values = self._realise(theta[None], noise)
        return {name: values[name] for name in self._places}

    @quiet
    def describe(self, theta: Array, noise: Array) -> str:
        values, names = self._realise(theta[None], noise[None]), []
        for variable in self.sampler.variables:
            indices = [f"[{at}]" for at in range(prod(variable.shape))] if variable.shape else [""]
            names += [variable.name + index for index in indices]
        numbers = np.concatenate([values[name].ravel() for name in self._places])
        shown = np.sort(np.argsort(-np.abs(noise))[:12])  # of many, the least ordinary
        return show(tuple(names[at] for at in shown), numbers[shown]) + self._broken_rule(values)

    def _broken_rule(self, values: dict[str, Array]) -> str:
        try:
            for variable in self.sampler.variables:
                if isinstance(variable, Parametric):
                    variable.checked(values)
        except BadParameter as error:
            return f" ({error.variable}: {error.key} {error})"
        return ""

    def _own(self, noise: Array, name: str, shape: tuple[int, ...]) -> Array:
        return noise[..., self._places[name]].reshape(noise.shape[:-1] + shape)

    def _realise(self, theta: Array, noise: Array) -> dict[str, Array]:
        values = self.sampler.parameters.unpack(theta)
        for variable in self.sampler.variables:
            by_chance = not variable.parents.isdisjoint(self._places) and "covariance" not in variable.arguments
            convert = variable.where_defined if by_chance else variable.from_noise
            try:
                values[variable.name] = convert(values, self._own(noise, variable.name, variable.shape))
            except BadParameter as error:
                at = error.place[0] if error.place and len(theta) > 1 else 0
                raise self.sampler.explain(error, theta[at].ravel()) from None
        return values

    def _with_latents(self, values: dict[str, Array], noise: Array) -> dict[str, Array]:
        margins = {latent(c.name): c.coin_margin(values, self._own(noise, c.name, c.shape)) for c in self._coins}
        return {**values, **margins}

    def _quantity(self, values: dict[str, Array], batch: tuple[int, ...]) -> Array:
        return self.sampler.full(value_of(self.sampler.formula, values), batch)

    def _pull_to_noise(self, values: dict[str, Array], noise: Array, slopes: dict[str, Array]) -> Array:
        gradients = np.zeros(noise.shape)
        for variable in reversed(self.sampler.variables):
            own, weight = self._own(noise, variable.name, variable.shape), slopes[variable.name]
            direct = slopes.get(latent(variable.name), 0.0)
            if weight.any():
                direct = direct + variable.pull_noise(values, own, weight)
                if isinstance(variable, Parametric) and not variable.distribution.discrete:
                    variable.pull_path(values, own, weight, self._places, slopes)
            gradients[:, self._places[variable.name]] = np.broadcast_to(direct, own.shape).reshape(len(noise), -1)
        return gradients
