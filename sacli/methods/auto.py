"""The default method. It takes no tuning, and chooses a search by the goal and by what a problem can do.

A fit goes to Monte Carlo maximum likelihood, and a problem that drifts to Robbins–Monro with a constant
step. A root is sought on log M if its target is a rare event, and on M otherwise. A bound to a tolerance
is sought on growing budgets, until its search error is under half the tolerance.
"""

from dataclasses import replace

from sacli.core.answers import Answer
from sacli.core.cuts import OPPOSITE
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods import monte_carlo_mle, robbins_monro
from sacli.methods.method import OPTIMA, Method
from sacli.search.optimum import automatic as optimum
from sacli.search.roots import automatic
from sacli.search.roots import tails as tail_root
from sacli.search.worst_case import search as worst_case

FIRST_ATTEMPT = 4000  # simulations for each parameter, plus one, when searching to a tolerance
GROWTH = 5  # of each attempt over the last, so that the failed ones cost little beside the one that succeeds
THIN = 250  # simulations for each parameter, plus one: on fewer, a problem of several basins often loses the best
SPARE_ATTEMPTS = 3  # with less left than this many attempts, the next one takes it all


def search(oracle: Oracle, settings: Settings) -> list[Answer]:
    if settings.goal == "fit":
        return _noting(monte_carlo_mle.METHOD.search(oracle, settings), "monte-carlo-mle")
    if oracle.simulator.drifts:
        answers = robbins_monro.search(oracle, Settings(settings.budget, settings.goal, settings.target))
        return _noting(answers, "robbins-monro with a constant step, since the problem moves with the iteration")
    oracle = oracle.on_whole_numbers()
    if settings.goal == "root" and tail_root.is_nearly_certain(oracle):
        oracle = oracle.cutting(OPPOSITE).asking(oracle.space, 1.0, 1 - oracle.target)
        settings = settings.with_opposite_bound()
    if _against_worst_case(oracle, settings):
        assert settings.solve_for and settings.bound
        axis = oracle.space.axis_of(settings.solve_for)
        return [worst_case.search(single, axis, settings.bound) for single in oracle.each()]
    if settings.goal == "root":
        return [_root(single) for single in oracle.each()]
    return [_to_tolerance(single, settings.budget.tolerance) for single in oracle.each()]


def _against_worst_case(oracle: Oracle, settings: Settings) -> bool:
    return settings.solve_for is not None and oracle.space.dimension > 1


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
    if own_search := oracle.space.hints.search:
        return own_search(oracle, tolerance is None)
    attempt = FIRST_ATTEMPT * (1 + oracle.space.dimension)
    while tolerance is not None and SPARE_ATTEMPTS * attempt < oracle.remaining:
        answer = optimum.search(oracle.allowing(attempt))
        sure = not answer.warnings and oracle.ledger.varied[oracle.rows[0]]
        if sure and answer.search_error is not None and answer.search_error < tolerance / 2:
            return answer
        attempt *= GROWTH
    return _warning_of_thin_cover(oracle, optimum.search(oracle))


def _warning_of_thin_cover(oracle: Oracle, answer: Answer) -> Answer:
    """No search error allows for a basin that was never seen, and a tiny budget sees few."""
    if oracle.allowance < THIN * (1 + oracle.space.dimension) and not oracle.space.hints.good_start:
        answer.warnings.append(
            "so few simulations cover the ranges too thinly to rule out a better point elsewhere: "
            "raise budget.simulations"
        )
    return answer


def _minimum(oracle: Oracle, settings: Settings) -> int:
    if settings.goal == "fit":
        return monte_carlo_mle.minimum(oracle, settings)
    if oracle.simulator.drifts:
        return robbins_monro.METHOD.minimum(oracle, Settings(settings.budget, settings.goal))
    if _against_worst_case(oracle, settings):
        return worst_case.minimum(oracle)
    return automatic.minimum(oracle) if settings.goal == "root" else optimum.minimum(oracle)


METHOD = Method(
    "auto",
    "Covers the box, races the best basins, then refines by what the problem offers.",
    search,
    (*OPTIMA, "root", "fit"),
    ("sampler",),
    minimum=_minimum,
)
