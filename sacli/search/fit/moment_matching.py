"""Maximum likelihood by Robbins–Monro: step until the simulated statistics match the observed ones.

A pilot gives the information that scales the steps, and a last sample the standard errors (Snijders, 2002).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.loop import iterate
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.numerics.moments import effective_size
from sacli.numerics.quadratic import sandwich
from sacli.search.fit import likelihood_ratio
from sacli.search.roots.stepping import Gain
from sacli.search.stepping.approximation import Design, read_answers, recipe_for


@dataclass(frozen=True)
class Excess:
    """The statistics of the chains' next sweeps, less the observed ones."""

    sampler: str

    def cost(self, oracle: Oracle) -> int:
        return 1

    def draws(self, oracle: Oracle, points: Array, t: int, size: int) -> Iterator[Array]:
        yield oracle.statistics(points[0], size, self.sampler, 0)[None]


def search(oracle: Oracle, settings: Settings) -> Answer:
    chains = oracle.simulator.chains
    start, pilot = likelihood_ratio.approach(oracle, settings.sampler, oracle.cap // 4)
    matrix = likelihood_ratio.information(pilot, np.full(len(pilot), 1 / len(pilot)))
    inside = (start > oracle.space.low[0]) & (start < oracle.space.high[0])  # the box holds the others
    gain = Gain(sandwich(matrix, matrix, inside)[None])
    batch = -(-(settings.budget.batch or max(1, oracle.cap // 10_000)) // chains) * chains
    settings = replace(settings, budget=replace(settings.budget, batch=batch))
    design = Design(Excess(settings.sampler), lambda batch: gain, burn_in=0.2)
    recipe = recipe_for(oracle, settings, design, settings.step.scale or 0.1)
    iterations = max(1, oracle.remaining * 2 // 3 // batch)
    stepped = read_answers(iterate(oracle, recipe, start[None], iterations))[0]
    budget = min(oracle.remaining, likelihood_ratio.MOST_KEPT)
    excess = likelihood_ratio.sample(oracle, stepped.point, budget, settings.sampler)
    _, weights, complete = likelihood_ratio.step(oracle, stepped.point, excess)
    used = (iterations - recipe.averages[0].skipped(iterations)) * batch
    answer = likelihood_ratio.conclude(oracle, stepped.point, excess, weights, complete, used / len(excess))
    if complete and effective_size(weights) < 0.8 * len(weights):
        answer.warnings.append(
            "the iterates had not settled at the MLE: raise budget.simulations, or use monte-carlo-mle"
        )
    answer.path = stepped.path
    return answer


def minimum(oracle: Oracle, settings: Settings) -> int:
    return max(likelihood_ratio.minimum(oracle, settings), 8 * (settings.budget.batch or 1))
