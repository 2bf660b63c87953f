"""Subset simulation: an estimate that owes nothing to design points or proposals.

Particles start from noise that may be widened. While hits are scarce, the nearer particles are kept and moved, as in
subset simulation (Au and Beck, 2001). Once inside the event, the noise is narrowed back to its own scale in steps.
Widening needs no margin, so it cannot be misled by one; the margin needs no widening, so it serves in many dimensions.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.measure.rare.site import Site
from sacli.numerics.moments import effective_size, log_sum_exp, normalised

KEPT = 0.2  # the share of particles that passes a level
EVEN_ENOUGH = 0.4  # the effective share of particles that one narrowing leaves
MOVES = 4  # of every particle after each stage
ACCEPTED = 0.35  # the share of moves at which particles spread fastest
FIRST_STRIDE, FIRST_RENEWED = 0.6, 0.3  # the two moves' sizes, until they are tuned
NARROWINGS = 1.5  # stages for each unit of √dimension × log scale, as measured
SHORTER = 0.8  # each trial of a narrowing, over the last
CONICAL = 0.4  # a share of accepted moves along lines that only a cone gives; a one-sided cone gives half
KINSHIP = 4.0  # how much the particles' shared ancestry inflates the variance of each stage
FEWEST, MOST = 20, 2000  # particles
OVERRUN = 2  # times its budget that a run may spend, since the number of stages is only guessed


@dataclass(frozen=True)
class SubsetEstimate:
    noise: Array  # equally weighted draws from the event
    chance: float
    log_error: float  # the standard error of the chance's log


def carry(site: Site, scale: float, guess: float, budget: int) -> SubsetEstimate | None:
    """None if the event was not reached. `guess` is its chance at that scale, and only sizes the swarm."""
    stages = 1 + np.log(guess) / np.log(KEPT) + NARROWINGS * np.sqrt(site.dimension + 2) * np.log(scale)
    count = int(np.clip(budget / (1 + MOVES * stages), FEWEST, MOST))
    floor = max(0, site.oracle.remaining - OVERRUN * budget)
    if site.oracle.remaining - floor < count:
        return None
    swarm = _Swarm(site, scale, count)
    while swarm.level < np.inf or swarm.scale > 1:
        if site.oracle.remaining - floor < (MOVES + 1) * count:
            return None
        if swarm.level == np.inf:
            swarm.narrow()
        elif not swarm.raise_level():
            return None
    return SubsetEstimate(swarm.noise, float(np.exp(swarm.log_chance)), float(np.sqrt(KINSHIP * swarm.variance)))


class _Swarm:
    """Draws of noise at `scale`, given that their nearness is at least `level`."""

    def __init__(self, site: Site, scale: float, count: int) -> None:
        self._site, self.scale, self.level = site, scale, -np.inf
        self.noise = scale * site.rng.standard_normal((count, site.dimension))
        self._nearness = site.nearness(*site.look(self.noise))
        self.log_chance = self.variance = 0.0
        self._stride, self._renewed = FIRST_STRIDE, FIRST_RENEWED
        self._conical = True

    def raise_level(self) -> bool:
        """Returns whether any particle was nearer than the rest."""
        higher = np.sort(self._nearness[self._nearness > self._nearness.min()])
        if np.isposinf(self._nearness).all():
            self.level = np.inf
            return True
        if not len(higher):
            return False
        self.level = higher[-min(len(higher), int(KEPT * len(self.noise)))]
        self._resample(np.where(self._nearness >= self.level, 0.0, -np.inf))
        return True

    def narrow(self) -> None:
        squares, dimension = (self.noise**2).sum(1), self.noise.shape[1]
        for power in SHORTER ** np.arange(60):
            scale = self.scale ** (1 - power)
            logs = squares * (self.scale**-2 - scale**-2) / 2 + dimension * np.log(self.scale / scale)
            if effective_size(normalised(logs)) >= EVEN_ENOUGH * len(logs):
                break
        self.scale = scale
        self._resample(logs)

    def _resample(self, log_weights: Array) -> None:
        count, weights = len(log_weights), normalised(log_weights)
        self.log_chance += float(log_sum_exp(log_weights, 0)) - np.log(count)
        self.variance += float(1 / effective_size(weights) - 1 / count)
        ticks = (np.arange(count) + self._site.rng.random()) / count
        chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), ticks).clip(max=count - 1)
        self.noise, self._nearness = self.noise[chosen], self._nearness[chosen]
        for _ in range(MOVES // 2):
            self._stride = self._tuned(self._stride, self._try(self._nudged()))
            self._renewed = self._tuned(self._renewed, self._try(self._partly_renewed()))
        if self._conical:
            self._conical = self._try(self._rescaled()) > CONICAL

    def _nudged(self) -> Array:
        """A small move of every coordinate, which leaves the noise's own law unchanged."""
        fresh = self.scale * self._site.rng.standard_normal(self.noise.shape)
        return np.sqrt(1 - self._stride**2) * self.noise + self._stride * fresh

    def _partly_renewed(self) -> Array:
        """Some coordinates drawn afresh, which soon frees those that the event does not need."""
        if self.noise.shape[1] * self._renewed < 1:  # every coordinate is needed
            return self._nudged()
        rng, shape = self._site.rng, self.noise.shape
        return np.where(rng.random(shape) < self._renewed, self.scale * rng.standard_normal(shape), self.noise)

    def _rescaled(self) -> Array:
        """Fresh places on the same lines through the origin. A ratio such as a t statistic is alike all along them."""
        lengths = self.scale * np.sqrt(self._site.rng.chisquare(self.noise.shape[1], (len(self.noise), 1)))
        sides = self._site.rng.choice([-1.0, 1.0], lengths.shape)
        return self.noise * sides * lengths / np.linalg.norm(self.noise, axis=1, keepdims=True)

    def _try(self, noise: Array) -> float:
        nearness = self._site.nearness(*self._site.look(noise))
        accepted = nearness >= self.level
        self.noise[accepted], self._nearness[accepted] = noise[accepted], nearness[accepted]
        return float(accepted.mean())

    @staticmethod
    def _tuned(size: float, accepted: float) -> float:
        return min(1.0, size * float(np.exp(2 * (accepted - ACCEPTED))))
