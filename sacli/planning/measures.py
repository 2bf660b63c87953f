"""Whether a config's `measure` suits its goal and problem, and what it costs."""

import numpy as np

from sacli.config.models import Config
from sacli.errors import Faults
from sacli.problems.problem import Problem, Question

COSTS = {"mean": (1, 1), "quantile": (3, 2), "tail_mean": (3, 2), "cdf": (6, 4)}
"""Default budgets for searching and for measuring, in those of a mean. A band's one row holds both of its edges."""
LEAST_FOR_BAND = 200  # draws, for searching and for measuring


def check_measure(config: Config, goal: str, problem: Problem) -> None:
    faults = Faults()
    if problem.two_sided and goal == "root" and not config.bound:
        faults.add(
            "with an envelope there are two values at every point. Name the parameter in `solve_for`, and say "
            "which must meet the target, as `bound: upper`.",
            "goal",
        )
    if config.measure.kind != "mean":
        _check_other_measure(config, goal, problem, faults)
    faults.settle()


def _check_other_measure(config: Config, goal: str, problem: Problem, faults: Faults) -> None:
    kind, budgets = config.measure.kind, (config.budget.simulations, config.budget.evaluation)
    if not problem.projectable:
        faults.add(f"the {config.problem.kind} problem gives only its own figures. Remove this.", "measure")
    elif goal == "root" and kind != "quantile":
        faults.add(f"a root is for a mean or a quantile. To see where {kind} meets a target, use `sweep`.", "measure")
    elif goal == "root" and np.size(config.target) != 1:
        faults.add("a quantile is one number, so give one target.", "target")
    elif kind == "cdf" and any(given and given < LEAST_FOR_BAND for given in budgets):
        faults.add(f"a distribution function needs at least {LEAST_FOR_BAND} draws. Raise it.", "budget")
    elif problem.pose(Question("lower", "", range(1), 0))[0].drifts:
        faults.add("a problem that moves with the iteration has no one distribution. Remove this.", "measure")
