"""Many random-walk Metropolis–Hastings chains at once. The proposal adapts during burn-in only."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

Target = Callable[[Array], Array]
"""Log densities of (..., chains, d) states; −inf outside the support."""


class Chains:
    """Chains along the last axis of `shape` share a target. They start far apart, so that a failure to
    mix shows."""

    def __init__(self, target: Target, shape: tuple[int, ...], start: Array, rng: Generator) -> None:
        self._target = target
        self.states, self._logs = np.zeros((*shape, len(start))), np.full(shape, -np.inf)
        self._scales = np.ones(shape)
        self._root = np.eye(len(start))
        self._pooled = False
        for attempt in range(200):
            stuck = ~np.isfinite(self._logs)
            if not stuck.any():
                break
            scales = 10 ** rng.uniform(-1 - min(attempt / 5, 8), 1.5 + min(attempt / 20, 5), shape)
            trials = start + scales[..., None] * rng.standard_normal(self.states.shape)
            self.states[stuck], self._scales[stuck] = trials[stuck], scales[stuck]
            self._logs = np.where(stuck, target(self.states), self._logs)

    @property
    def alive(self) -> bool:
        return bool(np.isfinite(self._logs).all())

    def retarget(self, target: Target) -> bool:
        """Carry on under a new target, if it is close enough that no new burn-in is needed."""
        logs = target(self.states)
        close = np.isfinite(logs).all() and (logs - self._logs).std(-1).max() < 2
        self._target, self._logs = target, logs
        return bool(close)

    def adapt(self, steps: int, rng: Generator, pooled: bool) -> None:
        """Each chain tunes its own scale; with `pooled`, the chains' spread also shapes the proposal."""
        d = self.states.shape[-1]
        wanted = 0.44 if d == 1 else 0.25
        reshapes = {int(steps * share) for share in (0.3, 0.4, 0.5, 0.6, 0.7, 0.8)} if pooled else set()
        recent: list[Array] = []
        for step in range(steps):
            if step in reshapes:
                self._reshape(np.concatenate([*recent[-40:], self.states], -2))
                recent = []
            accepted = self._step(rng)
            if pooled or step < 0.6 * steps:
                gain = 0.8 if step < 0.25 * steps else 0.2
                self._scales = np.minimum(self._scales * np.exp(gain * (accepted - wanted)), 1e100)
            if step % 5 == 0 and pooled:
                recent.append(self.states)
        if pooled:
            self._scales = np.median(self._scales, -1, keepdims=True) * np.ones_like(self._scales)

    def run(self, kept: int, thin: int, rng: Generator) -> Array:
        found = np.empty((kept, *self.states.shape))
        for row in found:
            for _ in range(thin):
                self._step(rng)
            row[...] = self.states
        return found

    def _reshape(self, states: Array) -> None:
        states = np.clip(states, *np.quantile(states, [0.05, 0.95], axis=-2, keepdims=True))
        centred = states - states.mean(-2, keepdims=True)
        spread = np.sqrt((centred**2).mean(-2, keepdims=True)) + 1e-150
        unit = centred / spread
        correlation = unit.swapaxes(-1, -2) @ unit / states.shape[-2] + 1e-4 * np.eye(states.shape[-1])
        self._root = np.linalg.cholesky(correlation).swapaxes(-1, -2) * spread
        self._scales = np.minimum(self._scales, 2) if self._pooled else np.ones_like(self._scales)
        self._pooled = True

    def _step(self, rng: Generator) -> Array:
        kind, threshold = rng.random((2, *self._logs.shape))
        # An occasional step as wide as all the chains together can cross between modes.
        scales = np.where(kind < 0.1, 2.0, self._scales) if self._pooled else self._scales
        trials = self.states + scales[..., None] * (rng.standard_normal(self.states.shape) @ self._root)
        logs = self._target(trials)
        accepted = np.log(threshold) < logs - self._logs
        self.states = np.where(accepted[..., None], trials, self.states)
        self._logs = np.where(accepted, logs, self._logs)
        return accepted
