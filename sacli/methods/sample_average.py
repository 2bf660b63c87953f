"""Fix one sample, then minimise its average as an ordinary function."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Refusal
from sacli.core.answers import Answer
from sacli.core.oracle import BudgetExceeded, Oracle
from sacli.core.settings import Settings
from sacli.methods.method import Method, one_by_one
from sacli.search.optimum.pool import Pool
from sacli.search.optimum.reweighting import Reweighting

PASSES = 40  # gradients that the budget must pay for, when each pass over the sample simulates anew
STEPS = "on a fixed sample the quantity is a step function of the parameters, which has no slope to follow"


def search(oracle: Oracle, settings: Settings) -> Answer:
    model = oracle.simulator.reweighable
    if model is None or not model.fixed:
        return _replay(oracle, settings)
    pool = Pool(oracle)
    pool.add(oracle.space.start, min(settings.budget.batch or pool.room, pool.room))
    climb = Reweighting(pool, oracle.space.start[0], len(pool))
    climb.move(iterations=100)
    climb.polish()
    return Answer(climb.centre, "converged", covariance=climb.covariance)


def _replay(oracle: Oracle, settings: Settings) -> Answer:
    """The sample is a seed: the simulator runs again on the same random numbers at every point."""
    from scipy.optimize import minimize

    space, seed = oracle.space, int(oracle.rng.integers(2**63))
    start, width, sampler = space.start[0], space.width[0], oracle.simulator.pathwise
    size = settings.budget.batch or oracle.cap // (PASSES * _cost(oracle))
    first = oracle.replaying(seed).draw(start[None, None], size, common=True)
    if np.isin(np.abs(first), (0, 1)).all() and size > 1 and np.ptp(first):
        raise Refusal(f"sample-average cannot serve this problem: {STEPS}. Use auto or kiefer-wolfowitz.")
    level, spread = first.mean(), first.std() or abs(first.mean()) or 1.0
    seen = [(level, start)]

    def objective(x: Array) -> tuple[float, Array]:
        point = space.project((start + x * width / 4)[None])
        if sampler is None:
            steps = np.diag(1e-6 * np.where(point[0] + 1e-6 * width <= space.high[0], width, -width))
            means = oracle.replaying(seed).mean(np.concatenate([point, point + steps])[None], size, common=True)[0]
            value, gradient = means[0], (means[1:] - means[0]) / np.diag(steps)
        else:
            value = oracle.replaying(seed).mean(point[None], size, common=True)[0, 0]
            gradient = sum(g[0].sum(0) for g in oracle.replaying(seed).gradients(sampler, point, size)) / size
        seen.append((value, point[0]))
        return (value - level) / spread, gradient * width / 4 / spread

    bounds = (np.stack([space.low[0], space.high[0]], 1) - start[:, None]) * 4 / width[:, None]
    try:
        minimize(objective, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-11})
        answer = Answer(start, "converged")
    except BudgetExceeded:
        answer = Answer(start, "budget")
        values = np.minimum.accumulate([value for value, _ in seen])
        if len(values) < 5 or values[-5] - values[-1] > spread / np.sqrt(size) / 10:
            answer.warnings.append("the optimiser had not converged: raise budget.simulations or lower budget.batch")
    answer.point = min(seen, key=lambda pair: pair[0])[1]
    if len(seen) == 2 and not objective(0 * start)[1].any():
        answer.warnings.append(f"the search never moved: {STEPS}; use auto or kiefer-wolfowitz")
    return answer


def _cost(oracle: Oracle) -> int:
    return 2 if oracle.simulator.pathwise is not None else oracle.space.dimension + 1


def _obstacle(oracle: Oracle, settings: Settings) -> str | None:
    if oracle.space.integer.any():
        return "it cannot move an integer parameter"
    return STEPS if oracle.simulator.stepwise else None


def _minimum(oracle: Oracle, settings: Settings) -> int:
    model, batch = oracle.simulator.reweighable, settings.budget.batch
    if model is not None and model.fixed:
        return max(batch or 10, oracle.simulator.chains)
    return _cost(oracle) * (4 * batch if batch else PASSES)


METHOD = Method(
    "sample-average",
    "Optimises the average of one fixed sample; needs a continuous quantity.",
    one_by_one(search),
    options=("batch",),
    obstacle=_obstacle,
    minimum=_minimum,
    boxes_only=True,
)
