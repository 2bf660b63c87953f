"""Other optimisers on the suite, each set up as its documentation advises for noisy problems.

All search the unit cube from its centre, and draw through the oracle that holds sacli to its budget.
"""

import contextlib
import io
import logging
import warnings
from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array

from benchmarks.problems import Case


class Objective:
    """The mean of `batch` draws, to be minimised, in units of its size at a few random points."""

    def __init__(self, case: Case, seed: int, evaluations: int) -> None:
        from sacli.planning.plan import plan  # late, so that the suites load with an earlier release too

        self.oracle = plan([case.config], {}, seed)[0].arms[0].example(case.goal, "")
        self.low, self.high = case.ends
        self.q, self.batch = len(self.low), max(1, case.budget // evaluations)
        self.evaluations = case.budget // self.batch
        # A favour, outside the budget: these tools expect values of about 1, and the suite's units vary.
        cover = np.random.default_rng(0).uniform(self.low, self.high, (200, self.q))
        self.unit = float(np.std([case.exact(x) for x in cover]))
        self.unit = self.unit if not 0.01 < self.unit < 100 and case.bound > 1 else 1.0

    def point(self, u: Array) -> Array:
        return np.clip(self.low + np.asarray(u) * (self.high - self.low), self.low, self.high)

    def __call__(self, u: Array, seed: int | None = None) -> float:
        oracle = self.oracle if seed is None else self.oracle.replaying(seed)
        if oracle.remaining < self.batch:  # some make one last call, whose value they only report
            return 0.0
        return float(oracle.mean(self.point(u)[None, None], self.batch, seed is not None)[0, 0]) / self.unit


def noisyopt(case: Case, seed: int) -> Array:
    """SPSA at its default gains, with paired seeds."""
    import noisyopt

    f = Objective(case, seed, min(case.budget, 2000))
    np.random.seed(seed)
    bounds = np.array([[0.0, 1.0]] * f.q)
    return f.point(noisyopt.minimizeSPSA(f, np.full(f.q, 0.5), bounds=bounds, niter=f.evaluations // 2, paired=True).x)


def nevergrad(case: Case, seed: int) -> Array:
    """TBPSA, its optimiser for noisy problems."""
    import nevergrad as ng

    f = Objective(case, seed, min(case.budget, 2000))
    cube = ng.p.Array(init=np.full(f.q, 0.5), lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(seed)
    with warnings.catch_warnings(action="ignore"):
        return f.point(ng.optimizers.TBPSA(cube, budget=f.evaluations).minimize(f).value)


def pybads(case: Case, seed: int) -> Array:
    """With uncertainty handling on. Its cost grows fast with evaluations, so the budget goes into batches."""
    from pybads import BADS

    f = Objective(case, seed, min(100 + 20 * len(case.ends[0]), 400))
    ones = np.ones(f.q)
    options = {"uncertainty_handling": True, "max_fun_evals": f.evaluations, "display": "off", "random_seed": seed}
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        return f.point(
            BADS(lambda u: f(u), ones / 2, 0 * ones, ones, 0.05 * ones, 0.95 * ones, options=options).optimize()["x"]
        )


PEERS: dict[str, Callable[[Case, int], Array]] = {"noisyopt": noisyopt, "Nevergrad": nevergrad, "PyBADS": pybads}
