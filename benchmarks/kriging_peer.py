"""What users do today: active-learning kriging, with OpenTURNS' process, at each point of an outer search.

At one point it follows Echard, Gayton and Lemaire (2011): 12 calls, and then one at a time at the draw whose sign is
most in doubt, until every draw is two standard deviations from the edge. Its population is weighted Sobol points of
wider noise, the same at every point, which spares it the millions of plain draws that a chance of 1e-4 would take.
The outer search is scipy's COBYLA on the log of the probability, from the box's centre.
"""

from collections.abc import Callable

import numpy as np
import openturns as ot
from numpy import ndarray as Array
from scipy import optimize, special, stats

from benchmarks.solver_problems import Case

POPULATION, WIDER = 4096, 1.7
FIRST_CALLS, MOST_CALLS, SURE = 12, 200, 2.0
RETUNE_EVERY = 8  # calls
MOST_POINTS, RESOLUTION = 12, 0.05  # of the outer search for one bound, on the unit box


def bounds(case: Case, seed: int) -> tuple[list[float], int]:
    """The two bounds, and the calls that they took. The case's variables are normal."""
    ot.Log.Show(ot.Log.NONE)
    written = [[str(variable[key]).split(" to ") for key in ("mean", "sd")] for variable in case.variables.values()]
    low, high = (np.array([[float(ends[end]) for ends in pair] for pair in written]) for end in (0, -1))
    noise = WIDER * special.ndtri(stats.qmc.Sobol(len(low), seed=seed).random(POPULATION))
    weights = np.prod(stats.norm.pdf(noise) / stats.norm.pdf(noise, 0, WIDER), 1) / POPULATION
    function, free, calls = case.function(), low < high, []

    def probability(point: Array) -> float:
        moments = low.copy()
        moments[free] += point.clip(0, 1) * (high - low)[free]
        fails, spent = _classify(lambda row: function(*(moments[:, 0] + moments[:, 1] * row)), noise)
        calls.append(spent)
        return max(float(weights[fails].sum()), 1e-12)

    def bound(sign: int) -> float:
        start, options = np.full(free.sum(), 0.5), {"rhobeg": 0.4, "tol": RESOLUTION, "maxiter": MOST_POINTS}
        found = optimize.minimize(
            lambda point: sign * np.log(probability(point)), start, method="COBYLA", options=options
        )
        return float(np.exp(sign * found.fun))

    return [bound(1), bound(-1)], sum(calls)


def _classify(margin: Callable[[Array], float], noise: Array) -> tuple[Array, int]:
    """Which draws fail, and the calls that it took to be sure."""
    called, population = list(range(FIRST_CALLS)), ot.Sample(noise)
    outputs, kernel = [[margin(noise[at])] for at in called], ot.MaternModel([2.0] * noise.shape[1], 2.5)
    while True:
        fitter = ot.GaussianProcessFitter(
            noise[called], outputs, kernel, ot.ConstantBasisFactory(len(noise[0])).build()
        )
        fitter.setOptimizeParameters((len(called) - FIRST_CALLS) % RETUNE_EVERY == 0)
        fitter.run()
        process = ot.GaussianProcessRegression(fitter.getResult())
        process.run()
        kernel, fit = fitter.getResult().getCovarianceModel(), process.getResult()
        means = np.ravel(fit.getMetaModel()(population))
        variances = np.ravel(ot.GaussianProcessConditionalCovariance(fit).getConditionalMarginalVariance(population))
        sureness = np.abs(means) / np.sqrt(np.maximum(variances, 1e-300))
        sureness[called] = np.inf
        if (sureness.min() >= SURE and (means < 0).any()) or len(called) >= MOST_CALLS:
            return means < 0, len(called)
        called.append(int(sureness.argmin()))
        outputs.append([margin(noise[called[-1]])])
