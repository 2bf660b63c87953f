"""Every method, by name."""

from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods import (
    adadelta,
    auto,
    bfgs,
    evaluate,
    grid,
    importance_sampling,
    kiefer_wolfowitz,
    monte_carlo_mle,
    newton,
    robbins_monro,
    sample_average,
    spsa,
)
from sacli.methods.method import Method

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        auto.METHOD,
        robbins_monro.METHOD,
        kiefer_wolfowitz.METHOD,
        spsa.METHOD,
        newton.METHOD,
        bfgs.METHOD,
        adadelta.METHOD,
        grid.METHOD,
        evaluate.METHOD,
        sample_average.METHOD,
        importance_sampling.METHOD,
        monte_carlo_mle.METHOD,
    )
}


def obstacle(method: Method, oracle: Oracle, settings: Settings) -> str | None:
    """Why `method` cannot serve this problem and goal, if it cannot."""
    if settings.goal not in method.goals:
        return f"it does not serve the goal {settings.goal}"
    if method.boxes_only and oracle.space.region is not None:
        return "it searches only a box, with no `constraints`"
    return method.obstacle(oracle, settings)
