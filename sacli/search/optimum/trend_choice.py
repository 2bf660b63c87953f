"""Letting the draws choose how rough M is: smooth, pointed like a cone or a cusp, or smooth between a few kinks.

Each is a Gaussian process, weighed by its evidence. Comparing them is dear, so between comparisons only
the best is kept up to date.
"""

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.numerics.kinks import Cone, Cusp
from sacli.numerics.response_surface import Observations, ResponseSurface

FIRST_EFFORT, EFFORT = 20, 6  # trials of the hyperparameters, from nothing and from an earlier fit
RETUNE = 3  # updates between such trials
HANDICAP = 3  # in log evidence, on all but the smooth model: few draws fit any model, and most M are smooth
HOPELESS = 5  # in log evidence below the best: more kinks would not make up for it
MOST_NEW_KINKS = 4  # in one comparison


class Roughness:
    """`smooth_only` is for an M whose small jumps would pass for roughness."""

    def __init__(self, rng: Generator, smooth_only: bool) -> None:
        self._rng, self._smooth_only, self._updates = rng, smooth_only, 0
        self.processes: list[ResponseSurface] = []  # the smooth one, and later the pointed and the kinked
        self._chosen = 0

    @property
    def best(self) -> ResponseSurface:
        return self.processes[self._chosen]

    @property
    def weights(self) -> Array:
        """As of the latest comparison."""
        evidence = np.array([process.evidence for process in self.processes])
        evidence[1:] -= HANDICAP
        weights = np.exp(evidence - evidence.max())
        return weights / weights.sum()

    def update(self, seen: Observations, centre: Array, reconsider: bool) -> None:
        self._updates += 1
        if not self.processes:
            self.processes = [ResponseSurface(seen, None, FIRST_EFFORT)]
        elif reconsider and not self._smooth_only:
            self._compare(seen, centre)
        else:
            due = reconsider or self._updates % RETUNE == 1
            self.processes[self._chosen] = self.best.refitted(seen, EFFORT if due else 0)

    def _compare(self, seen: Observations, centre: Array) -> None:
        smooth, *others = [process.refitted(seen, EFFORT) for process in self.processes]
        pointed = _best_of([smooth.with_a_tip(Cone, centre, 2 * EFFORT), *others[:1]])
        if pointed.evidence > smooth.evidence:
            pointed = _best_of([pointed, smooth.with_a_tip(Cusp, centre, 2 * EFFORT)])
        plain = [smooth, pointed]
        bar = max(process.evidence for process in plain)
        promising = len(others) > 1 and others[1].evidence > bar
        kinked = self._more_kinks(others[1] if promising else smooth, centre, bar)
        self.processes = [*plain, _best_of([kinked, *others[1:]])]
        self._chosen = int(self.weights.argmax())

    def _more_kinks(self, process: ResponseSurface, centre: Array, bar: float) -> ResponseSurface:
        """The best of a run of processes, each with one kink more than the last."""
        found = [] if process.kinks is None else [process]
        for _ in range(MOST_NEW_KINKS):
            process = process.with_another_kink(centre, 2 * EFFORT, self._rng)
            improved = all(process.evidence > earlier.evidence for earlier in found)
            found.append(process)
            if not improved or (len(found) > 1 and process.evidence < bar - HOPELESS):
                break
        return _best_of(found)


def _best_of(processes: list[ResponseSurface]) -> ResponseSurface:
    return max(processes, key=lambda process: process.evidence)
