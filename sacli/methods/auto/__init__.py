"""The default method. It chooses by what a problem can do, and takes no tuning."""

from dataclasses import replace

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods import monte_carlo_mle, robbins_monro
from sacli.methods.auto import optimum, tail_root
from sacli.methods.method import OPTIMA, Method
from sacli.methods.roots import automatic

FIRST_ATTEMPT = 4000


def search(oracle: Oracle, settings: Settings) -> list[Answer]:
    if settings.goal == "fit":
        return _noting(monte_carlo_mle.METHOD.search(oracle, settings), "monte-carlo-mle")
    if oracle.simulator.drifts:
        answers = robbins_monro.search(oracle, Settings(settings.budget, settings.goal, settings.target))
        return _noting(answers, "robbins-monro with a constant step, since the problem moves with t")
    oracle.interpolate = False  # these searches visit whole numbers only
    if settings.goal == "root":
        return [_root(single) for single in oracle.each()]
    return [_to_tolerance(single, settings.budget.tolerance) for single in oracle.each()]


def _root(oracle: Oracle) -> Answer:
    answer = tail_root.search(oracle) if tail_root.suits(oracle) else None
    if answer is None and oracle.remaining < automatic.minimum(oracle):
        return Answer(
            oracle.space.start[0], warnings=["the event does not move with the parameter, so this is no root"]
        )
    return answer or automatic.search(oracle)


def _noting(answers: list[Answer], note: str) -> list[Answer]:
    return [replace(answer, note=note) for answer in answers]


def _to_tolerance(oracle: Oracle, tolerance: float | None) -> Answer:
    """With a tolerance, search on a small budget, and again on a larger one until that is enough."""
    cap, attempt = oracle.cap, FIRST_ATTEMPT * (1 + oracle.space.dimension)
    while tolerance is not None and 3 * attempt < cap - oracle.spent[0]:
        oracle.cap = int(oracle.spent[0]) + attempt
        answer = optimum.search(oracle)
        oracle.cap = cap
        sure = not answer.warnings and oracle.ledger.varied[oracle.rows[0]]
        if sure and answer.search_error is not None and answer.search_error < tolerance / 2:
            return answer
        attempt *= 5
    return optimum.search(oracle)


def _minimum(oracle: Oracle, settings: Settings) -> int:
    if settings.goal == "fit":
        return monte_carlo_mle.minimum(oracle, settings)
    if oracle.simulator.drifts:
        return robbins_monro.METHOD.minimum(oracle, Settings(settings.budget, settings.goal))
    return automatic.minimum(oracle) if settings.goal == "root" else optimum.minimum(oracle)


METHOD = Method(
    "auto",
    "Covers the box, races the best basins, then refines by what the problem offers.",
    search,
    (*OPTIMA, "root", "fit"),
    ("sampler",),
    minimum=_minimum,
)
