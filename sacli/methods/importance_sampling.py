"""Reweight the draws so far, move as far as they support, draw again there (Geyer and Thompson, 1992)."""

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods.method import Method, one_by_one
from sacli.numerics.moments import effective_size
from sacli.search.optimum.pool import Pool
from sacli.search.optimum.reweighting import Reweighting


def search(oracle: Oracle, settings: Settings) -> Answer:
    pool = Pool(oracle)
    size = settings.budget.batch or max(20, min(oracle.cap, pool.capacity) // 50)
    climb = Reweighting(pool, oracle.space.start[0], size)
    climb.advance(oracle.remaining)
    answer = Answer(climb.centre, "budget" if oracle.remaining < max(size, pool.unit) else "sample limit")
    answer.columns["pooled_ess"] = float(effective_size(pool.weights(climb.centre)))
    if climb.travelling:
        answer.warnings.append(
            "the search was still moving as far as its weights allowed when the budget ran out: "
            "raise budget.simulations, lower budget.batch, or start nearer"
        )
    elif not climb.blind:
        answer.covariance = climb.covariance
    return answer


def obstacle(oracle: Oracle, settings: Settings) -> str | None:
    model = oracle.simulator.reweighable
    if oracle.space.integer.any():
        return "it cannot move an integer parameter"
    if model is None:
        return f"its draws cannot be reweighted, since {oracle.simulator.lacks.get('density', 'no density is known')}"
    return None if model.smooth else "the quantity is a step function of the parameters"


METHOD = Method(
    "importance-sampling",
    "Reuses every draw by reweighting; needs a density.",
    one_by_one(search),
    options=("batch",),
    obstacle=obstacle,
    minimum=lambda oracle, settings: max(settings.budget.batch or 40, oracle.simulator.chains),
    boxes_only=True,
)
