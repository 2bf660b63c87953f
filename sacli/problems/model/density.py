"""A variable known by its log density up to a constant, drawn by Metropolis–Hastings chains."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.core.abilities import SimulationError
from sacli.expressions.evaluate import Values, record, value_of
from sacli.expressions.node import Shape
from sacli.numerics.metropolis import Chains
from sacli.numerics.moments import split_r_hat
from sacli.problems.model.variables import Variable

CHAINS = 64


@dataclass
class Memory:
    """Chains carried from one short request to the next, and how well the latest mixed."""

    chains: dict[Shape, Chains] = field(default_factory=dict)
    r_hat: Array = field(default_factory=lambda: np.ones(1))


@dataclass(frozen=True, eq=False)
class Density(Variable):
    low: float
    high: float
    start: Array
    burn_in: int
    thin: int
    conditional: bool  # it depends on other random variables, so every draw needs a chain of its own
    memory: Memory = field(default_factory=Memory)

    def log_density(self, values: Values) -> Array:
        return value_of(self.arguments["log_density"], values)

    def pull_score(self, values: Values, weight: Array, wanted: Collection[str], into: dict[str, Array]) -> None:
        record(self.arguments["log_density"], values).pull(weight, wanted, into)

    def draw(self, values: Values, batch: Shape, rng: Generator) -> Array:
        points, size = batch[:-1], batch[-1]

        def target(states: Array) -> Array:
            logs = self.log_density({**values, self.name: states if self.shape else states[..., 0]})
            inside = ((states > self.low) & (states < self.high)).all(-1)
            return np.where(inside & (logs < np.inf), logs, -np.inf)

        short = size <= 4 * CHAINS and not self.conditional
        chains = self.memory.chains.get(points) if short else None
        if chains is None or not chains.retarget(target):
            chains = Chains(target, (*points, size if self.conditional else CHAINS), self.start, rng)
            if not chains.alive:
                raise SimulationError(
                    f"the log density of {self.name} is not finite at any point tried. "
                    "Give the variable a `start`, or `low` and `high`, where it is."
                )
            chains.adapt(self.burn_in, rng, pooled=not self.conditional)
        elif self.parents:
            chains.run(1, 3 * self.thin, rng)
        if short:
            self.memory.chains = {points: chains}
        if self.conditional:
            return chains.states.reshape(batch + self.shape)
        kept = chains.run(-(-size // CHAINS), self.thin, rng)  # (steps, *points, chains, d)
        # Clipped, so that R-hat also means something for a density with no variance.
        tame = np.clip(kept, *np.quantile(kept, [0.05, 0.95], axis=(0, -2), keepdims=True))
        self.memory.r_hat = split_r_hat(np.moveaxis(tame, -2, 1)).reshape(points[0], -1).max(1)
        return np.moveaxis(kept, 0, -3).reshape(*points, -1, *self.shape)[:, :, :size]
