"""OpenTURNS's subset sampling and cross-entropy sampler, on a given number of calls.

Both get every advantage: a margin whose comparisons are already freed of their units, standard normal inputs, and
steps sized by a pilot run that costs them nothing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from sacli.measure.rare.site import Site
from sacli.planning.plan import plan

PILOT = 2000  # calls in each step of the pilot
BLOCK = 1000
OVERRUN = 3  # times its calls that a sampler may use before it counts as not converging


class Unending(Exception):
    """The sampler has used far more calls than it was given."""


class LimitState:
    def __init__(self, problem: dict[str, Any]) -> None:
        arm = plan([{"problem": problem, "goal": "lower", "budget": {"simulations": 10**12}}], {}, 1)[0].arms[0]
        oracle = arm.example("lower", arm.assertions[0])
        self._site, self.calls, self.most = Site(oracle, oracle.space.start[0], PILOT), 0, 0
        function = ot.PythonFunction(self._site.dimension, 1, func_sample=self._margins)
        margin = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self._site.dimension)))
        self.event = ot.ThresholdEvent(margin, ot.Greater(), 0.0)

    def _margins(self, noise: Any) -> np.ndarray:
        self.calls += len(noise)
        if self.calls > self.most:
            raise Unending
        assert self._site.gate is not None
        hits, margins = self._site.look(np.asarray(noise))
        size = np.abs(np.nan_to_num(self._site.gate.margin(margins))).clip(1e-12, 1e12)
        return np.where(hits, size, -size)[:, None]

    def estimate(self, sampler: Callable[[Any], Any], step: int, most: int) -> float:
        self.calls, self.most = 0, most
        algorithm = sampler(self.event)
        algorithm.setMaximumOuterSampling(max(1, step // BLOCK))
        algorithm.setBlockSize(BLOCK)
        algorithm.setMaximumCoefficientOfVariation(0.0)
        algorithm.run()
        return float(algorithm.getResult().getProbabilityEstimate())


SAMPLERS: dict[str, Callable[[Any], Any]] = {
    "subset sampling": ot.SubsetSampling,
    "cross-entropy": ot.StandardSpaceCrossEntropyImportanceSampling,
}


def estimates(name: str, problem: dict[str, Any], calls: int, runs: int) -> list[float]:
    """Those of the runs that ended."""
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(1)
    state, found, step = LimitState(problem), [], 0
    for _ in range(runs + 1):
        try:
            value = state.estimate(SAMPLERS[name], step or PILOT, OVERRUN * calls)
        except (Unending, RuntimeError, TypeError, ValueError):  # OpenTURNS passes faults on under all of these
            continue
        if step:
            found.append(value)
        step = step or calls * PILOT // state.calls
    return found
