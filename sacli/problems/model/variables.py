"""A model's random variables: how each is drawn, and how it depends on the parameters."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special

from sacli.expressions.evaluate import Values, record, value_of, values_of
from sacli.expressions.node import Expression, Shape
from sacli.expressions.typed import spread
from sacli.problems.model.distribution import Distribution

SMALL_STEP, ACROSS_STEPS = 1e-4, 0.5  # of the noise, to find the slope of a smooth variable and of a discrete one


class BadParameter(Exception):
    """A distribution's parameter is out of range at `place`, an index into the batch axes."""

    def __init__(self, message: str, variable: str, key: str, place: tuple[int, ...]) -> None:
        super().__init__(message)
        self.variable, self.key, self.place = variable, key, place
        self.fix = "Change the box, or guard it with max() or round()."

    @property
    def sentence(self) -> str:
        return " ".join(filter(None, (f"{self.variable}:", self.key, str(self))))


@dataclass(frozen=True)
class Rule:
    """A test on what the user wrote for `key`, where that is not one of the distribution's own parameters."""

    key: str
    test: Expression
    words: str
    written: Expression

    def breach(self, values: Values) -> tuple[str, tuple[int, ...]] | None:
        """What is wrong, and where in the batch."""
        fine = value_of(self.test, values) == 1
        if fine.all():
            return None
        place, found = tuple(np.argwhere(~fine)[0]), value_of(spread(self.written, self.test.shape), values)
        return f"must be {self.words}, but is {np.broadcast_to(found, fine.shape)[place]:g}", place


@dataclass(frozen=True, eq=False)
class Variable(ABC):
    name: str
    shape: Shape
    arguments: Mapping[str, Expression]

    @cached_property
    def parents(self) -> frozenset[str]:
        return frozenset().union(*(argument.names for argument in self.arguments.values())) - {self.name}

    @abstractmethod
    def draw(self, values: Values, batch: Shape, rng: Generator) -> Array: ...

    def from_noise(self, values: Values, noise: Array) -> Array:
        raise NotImplementedError

    def to_noise(self, values: Values) -> Array:
        """The noise that gives the variable's value. Only asked of a continuous one."""
        raise NotImplementedError

    def where_defined(self, values: Values, noise: Array) -> Array:
        return self.from_noise(values, noise)

    def pull_noise(self, values: Values, noise: Array, weight: Array) -> Array:
        """weight · ∂variable/∂noise, for a variable that rises in steps: the slope across several of them."""
        return self._secant(values, noise, weight, ACROSS_STEPS)

    def _secant(self, values: Values, noise: Array, weight: Array, step: float) -> Array:
        ahead, behind = self.where_defined(values, np.stack([noise + step, noise - step]))
        return np.where(weight == 0, 0.0, weight * (ahead - behind) / (2 * step))

    def log_density(self, values: Values) -> Array:
        """Summed over the variable's elements. Only asked of one that depends on the parameters."""
        raise NotImplementedError

    def pull_score(self, values: Values, weight: Array, wanted: Collection[str], into: dict[str, Array]) -> None:
        """Add weight · ∂ log density / ∂name for each wanted name."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Parametric(Variable):
    distribution: Distribution
    rules: Sequence[Rule] = ()
    moments: Mapping[str, Expression] = field(default_factory=dict)  # `mean` and `cov`, if it was given by moments

    def draw(self, values: Values, batch: Shape, rng: Generator) -> Array:
        if self.distribution.native is None:
            return self.from_noise(values, rng.standard_normal(batch + self.shape))
        return self.distribution.native(rng, *self.checked(values), batch + self.shape)

    def from_noise(self, values: Values, noise: Array) -> Array:
        return self.distribution.from_noise(noise, *self.checked(values))

    def to_noise(self, values: Values) -> Array:
        assert self.distribution.to_noise is not None
        return self.distribution.to_noise(values[self.name], *self._evaluate(values))

    def where_defined(self, values: Values, noise: Array) -> Array:
        """As `from_noise`, but NaN in the draws where an earlier variable puts a parameter out of range."""
        with suppress(BadParameter):
            return self.from_noise(values, noise)
        noise, *found = np.broadcast_arrays(noise, *self._evaluate(values))
        tests = [
            domain.allows(value) for domain, value in zip(self.distribution.parameters.values(), found, strict=True)
        ]
        tests += [condition.holds(*found) for condition in self.distribution.conditions]
        tests += [value_of(spread(rule.test, self.shape), values) == 1 for rule in self.rules]
        fine, draws = np.all(np.broadcast_arrays(*tests), 0), np.full(noise.shape, np.nan)
        draws[fine] = self.distribution.from_noise(noise[fine], *(value[fine] for value in found))
        return draws

    def pull_noise(self, values: Values, noise: Array, weight: Array) -> Array:
        if "covariance" in self.arguments:  # a linear map, and a symmetric one
            return self.distribution.from_noise(weight, np.zeros(()), self.checked(values)[1])
        return self._secant(values, noise, weight, ACROSS_STEPS if self.distribution.discrete else SMALL_STEP)

    @property
    def is_coin(self) -> bool:
        return self.distribution.name == "bernoulli"

    def coin_margin(self, values: Values, noise: Array) -> Array:
        """How far the noise is past the point at which a 0/1 variable turns to 1."""
        return noise + special.ndtri(self._evaluate(values)[0])

    def log_density(self, values: Values) -> Array:
        terms = self.distribution.log_density(values[self.name], *self._evaluate(values))
        return np.einsum("...i->...", terms) if self.shape else terms

    def pull_score(self, values: Values, weight: Array, wanted: Collection[str], into: dict[str, Array]) -> None:
        tapes = [record(argument, values) for argument in self.arguments.values()]
        for tape, score in zip(tapes, self.distribution.scores, strict=True):
            if score is not None and not tape.node.names.isdisjoint(wanted):
                slope = score(values[self.name], *(t.value for t in tapes))
                tape.pull(slope * weight[(..., *[None] * len(tape.node.shape))], wanted, into)

    def pull_path(
        self, values: Values, noise: Array, weight: Array, wanted: Collection[str], into: dict[str, Array]
    ) -> None:
        """Add weight · ∂variable/∂name with the noise held fixed."""
        tapes = [record(argument, values) for argument in self.arguments.values()]
        given = [tape.value for tape in tapes]
        for position, tape in enumerate(tapes):
            if not tape.node.names.isdisjoint(wanted):
                slope = self.distribution.path_slope(position, noise, given)
                tape.pull(weight * np.where(np.isinf(tape.value), 0.0, slope), wanted, into)

    def checked(self, values: Values) -> list[Array]:
        """The parameters' values. If all are constants, they were checked when the model was built."""
        return self.verified(values) if self.parents else self._evaluate(values)

    def verified(self, values: Values) -> list[Array]:
        self.require_rules(values)
        found = self._evaluate(values)
        for (key, argument), value in zip(self.arguments.items(), found, strict=True):
            if argument.names:
                self.require(key, value)
        for key, words, holds in self.distribution.conditions:
            if not (fine := holds(*found)).all():
                raise BadParameter(words, self.name, key, tuple(np.argwhere(~fine)[0]))
        return found

    def require_rules(self, values: Values) -> None:
        """Those that `values` is enough to judge."""
        for rule in self.rules:
            if rule.test.names <= values.keys() and (breach := rule.breach(values)):
                raise BadParameter(breach[0], self.name, rule.key, breach[1])

    def require(self, key: str, value: Array) -> None:
        domain = self.distribution.parameters[key]
        if not (fine := domain.allows(value)).all():
            place = tuple(np.argwhere(~fine)[0])
            found = "" if key == "covariance" else f", but is {value[place]:g}"
            raise BadParameter(f"must be {domain.words}{found}", self.name, key, place)

    def _evaluate(self, values: Values) -> list[Array]:
        return values_of(list(self.arguments.values()), values)


@dataclass(frozen=True, eq=False)
class Empirical(Variable):
    """A column's values, each equally likely."""

    ordered: Array

    def draw(self, values: Values, batch: Shape, rng: Generator) -> Array:
        return self.ordered[rng.integers(len(self.ordered), size=batch + self.shape)]

    def from_noise(self, values: Values, noise: Array) -> Array:
        return self.ordered.take((special.ndtr(noise) * len(self.ordered)).astype(int), mode="clip")


def coins_of(variables: Iterable[Variable]) -> set[str]:
    return {variable.name for variable in variables if isinstance(variable, Parametric) and variable.is_coin}


def element_of(arguments: Sequence[Array], at: int) -> list[Array]:
    """A vector variable's arguments for one of its elements. A single number serves them all."""
    return [value[..., min(at, value.shape[-1] - 1)] if value.ndim else value for value in arguments]
