"""A model at one parameter point, seen as a function of its noise."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.chunks import parts
from sacli.core.gates import spreads
from sacli.core.oracle import Oracle

WIDENINGS = (1.5, 2.2, 3.2, 4.8, 7.0)  # scales of the noise; the widest reaches any chance that a float can hold
PLENTY = 0.15  # a share of hits past which wider noise only blurs where the event begins


@dataclass(frozen=True)
class Widened:
    """Draws of noise at one scale."""

    scale: float
    noise: Array
    hits: Array
    margins: Array


class Site:
    """A hit is a draw at which the quantity is not 0. Undefined draws are hits, so they are found and weighed too."""

    def __init__(self, oracle: Oracle, point: Array, size: int) -> None:
        """Spends `size` draws on the margins' scales."""
        assert oracle.simulator.driven is not None
        self.oracle, self.point, self.model, self.rng = oracle, point, oracle.simulator.driven, oracle.rng
        self.dimension, self.gate = self.model.dimension, self.model.gate
        noise = self.rng.standard_normal((size, self.dimension))
        self.plain_values, margins = self._outcomes(noise)
        self._scales = spreads(margins)[0]
        self.plain = Widened(1.0, noise, self.plain_values != 0, margins / self._scales)

    @property
    def common(self) -> bool:
        """Whether the quantity has an everyday part, so that what is rare is a large value and not a hit."""
        return not self.model.indicator and bool(self.plain.hits.mean() >= PLENTY)

    def values(self, noise: Array) -> Array:
        runs = parts(len(noise), self.oracle.simulator.width)
        return np.concatenate([self.oracle.from_shared_noise(self.point[None], noise[run])[0] for run in runs])

    def look(self, noise: Array) -> tuple[Array, Array]:
        """Which draws are hits, and their (n, L) margins, free of units."""
        values, margins = self._outcomes(noise)
        return values != 0, margins / self._scales

    def _outcomes(self, noise: Array) -> tuple[Array, Array]:
        found = [
            self.oracle.tilted(self.point[None], noise[run]) for run in parts(len(noise), self.oracle.simulator.width)
        ]
        values, margins = (np.concatenate(arrays, 1)[0] for arrays in zip(*found, strict=True))
        return values, margins

    def nearness(self, hits: Array, margins: Array) -> Array:
        """One number for each draw that grows towards the event, and is infinite inside it."""
        return np.where(hits, np.inf, 0.0 if self.gate is None else self.gate.margin(margins))

    def widen(self, size: int) -> list[Widened]:
        """The plain draws, then `size` at ever wider scales, until one scale past where hits are plentiful."""
        found = [self.plain]
        for scale in WIDENINGS:
            noise = scale * self.rng.standard_normal((size, self.dimension))
            found.append(Widened(scale, noise, *self.look(noise)))
            if found[-2].hits.mean() >= PLENTY:
                break
        return found
