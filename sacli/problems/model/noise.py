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

    @property
    def certain(self) -> bool:
        return self.sampler.event is None or self.sampler.event.certain

    @property
    def indicator(self) -> bool:
        return self.sampler.formula.logical

    @quiet
    def values(self, theta: Array, noise: Array) -> Array:
        return self._quantity(self._realise(theta[:, None], noise)[0], (len(theta), noise.shape[1]))

    @quiet
    def outcomes(self, theta: Array, noise: Array) -> tuple[Array, Array]:
        (values, scores), batch = self._realise(theta[:, None], noise), (len(theta), noise.shape[1])
        return self._quantity(values, batch), self.sampler.margins(self._with_latents(values, scores), batch)

    @quiet
    def margin_slopes(self, theta: Array, noise: Array, leaves: Array) -> tuple[Array, Array]:
        assert self.sampler.event is not None
        values, scores = self._realise(theta, noise)
        values = self._with_latents(values, scores)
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
        return margins, self._pull_to_noise(values, scores, slopes, len(noise))

    @quiet
    def draws(self, theta: Array, noise: Array) -> Draws:
        values, _ = self._realise(theta[None], noise)
        return {name: values[name] for name in self._places}

    @quiet
    def describe(self, theta: Array, noise: Array) -> str:
        values, names = self._realise(theta[None], noise[None])[0], []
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
            return f" ({error.sentence})"
        return ""

    def _realise(self, theta: Array, noise: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """The parameters and variables, and each variable's normal scores."""
        variables, copula = self.sampler.variables, self.sampler.copula
        values = self.sampler.parameters.unpack(theta)
        scores = {v.name: noise[..., self._places[v.name]].reshape(noise.shape[:-1] + v.shape) for v in variables}
        try:
            if copula:
                scores.update(copula.mix(values, [scores[member.name] for member in copula.members]))
            for variable in variables:
                by_chance = not variable.parents.isdisjoint(self._places) and "covariance" not in variable.arguments
                convert = variable.where_defined if by_chance else variable.from_noise
                values[variable.name] = convert(values, scores[variable.name])
        except BadParameter as error:
            at = error.place[0] if error.place and len(theta) > 1 else 0
            raise self.sampler.explain(error, theta[at].ravel()) from None
        return values, scores

    def _with_latents(self, values: dict[str, Array], scores: dict[str, Array]) -> dict[str, Array]:
        return {**values, **{latent(coin.name): coin.coin_margin(values, scores[coin.name]) for coin in self._coins}}

    def _quantity(self, values: dict[str, Array], batch: tuple[int, ...]) -> Array:
        return self.sampler.full(value_of(self.sampler.formula, values), batch)

    def _pull_to_noise(
        self, values: dict[str, Array], scores: dict[str, Array], slopes: dict[str, Array], count: int
    ) -> Array:
        gradients = np.zeros((count, self.dimension))
        for variable in reversed(self.sampler.variables):
            own, weight = scores[variable.name], slopes[variable.name]
            direct = slopes.get(latent(variable.name), 0.0)
            if weight.any():
                direct = direct + variable.pull_noise(values, own, weight)
                if isinstance(variable, Parametric) and not variable.distribution.discrete:
                    variable.pull_path(values, own, weight, self._places, slopes)
            gradients[:, self._places[variable.name]] = np.broadcast_to(direct, own.shape).reshape(count, -1)
        if copula := self.sampler.copula:
            columns = [self._places[member.name].start for member in copula.members]
            gradients[:, columns] = copula.pull_noise(values, gradients[:, columns])
        return gradients
