"""The least budget that a question needs, and how a root's is shared."""

from dataclasses import replace
from typing import NamedTuple

from sacli.certify import declared
from sacli.core.cuts import Cut
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods.method import Method
from sacli.search import band as edges
from sacli.search import levels
from sacli.solving import second_root
from sacli.solving.examiner import has_certificate

# Of a root's budget, for its safe side: with no certificate, with a model's, and with a simulator's.
PLAIN_SHARE, MODEL_SHARE, DECLARED_SHARE = 1 / 3, 0.5, 0.85
LEAST_EXAMINED = 0.1  # likewise: what the first certificate gets


class Kept(NamedTuple):
    """Draws that a root's search leaves."""

    for_safe_side: int = 0
    for_second_root: int = 0


def is_scalar_root(oracle: Oracle, settings: Settings) -> bool:
    has_one = oracle.space.dimension == 1 or (oracle.space.dimension > 1 and settings.solve_for is not None)
    return settings.goal == "root" and has_one and not oracle.simulator.drifts


def kept_for_root(method: Method, oracle: Oracle, settings: Settings) -> Kept:
    """Only out of what its search can spare."""
    if not is_scalar_root(oracle, settings):
        return Kept()
    budget = settings.budget.simulations
    spare = max(budget - _least_to_search(method, oracle, settings), 0)
    certified = DECLARED_SHARE if settings.declaration else MODEL_SHARE
    share = certified if has_certificate(oracle.space, settings) else PLAIN_SHARE
    safe, scan = min(int(share * budget), spare) if settings.bound else 0, second_root.draws_for(budget)
    return Kept(safe, scan if method.name == "auto" and safe + scan <= spare else 0)


def least_budget(method: Method, oracle: Oracle, settings: Settings) -> int:
    least = _least_to_search(method, oracle, settings)
    if not settings.declaration:
        return least
    if settings.goal == "root":
        return least + int(declared.least_budget(oracle.space.without(settings.solve_for), settings) / LEAST_EXAMINED)
    return declared.least_budget(oracle.space, settings) + (0 if method.name == "auto" else 2 * least)


def _least_to_search(method: Method, oracle: Oracle, settings: Settings) -> int:
    """A measure other than the mean takes several of the method's searches."""
    if settings.measure.kind == "mean" or settings.goal == "root":
        return method.minimum(oracle, settings)
    searches = 2 * edges.SMALLEST_BUDGETS if settings.measure.kind == "cdf" else levels.SMALLEST_BUDGETS
    budget = replace(settings.budget, simulations=max(settings.budget.simulations // searches, 1))
    with oracle.cutting(Cut(0.0)).apart(budget.simulations) as one:
        least = searches * method.minimum(one, replace(settings, budget=budget, goal="upper"))
    if settings.measure.kind == "cdf" and method.searches:
        return max(least, 2 * edges.least_budget(oracle))
    return max(least, levels.least_budget(oracle)) if method.searches else least
