"""Whether a config's bounds get a certified limit, and if not, why."""

from sacli.certify.tiles import Tiling
from sacli.config.models import Config
from sacli.errors import InputError
from sacli.methods.registry import METHODS
from sacli.problems.problem import Problem, Question


def check_certify(config: Config, problem: Problem, goal: str) -> None:
    declares = isinstance(config.certify, dict)
    if config.certify is None or config.certify is False:
        return
    if declares and not problem.declarable:
        fix = "Remove this" if problem.uncertifiable else "A model's formulas say all: write `certify: true`"
        raise InputError(f"only a python, r or command problem is told how its parameters enter. {fix}.")
    if problem.declarable and not declares:
        raise InputError(
            "a simulator's code is closed to sacli, so say how each free parameter enters it, "
            "as in {p: {family: binomial, n: 90}}."
        )
    if problem.uncertifiable and not declares:
        raise InputError(f"there can be no certified limit, since {problem.uncertifiable}. Remove this.")
    if not METHODS[config.method.kind].searches:
        raise InputError(f"{config.method.kind} seeks no bound, so there is none to certify. Remove this, or use auto.")
    if config.method.projection:
        raise InputError("sacli cannot see the set that a `projection` leaves. Write it under `constraints`.")
    if declares and config.measure.kind != "mean":
        raise InputError("a simulator's limit is for the chance of an event. Remove this, or `measure`.")
    if declares and goal == "root" and not config.bound:
        raise InputError("a root is certified on its safe side, so say which that is: add `solve_for` and `bound`.")


def is_certifying(config: Config, problem: Problem) -> bool:
    """By a model's formulas."""
    wanted = config.method.kind == "auto" if config.certify is None else config.certify is True
    return wanted and not problem.uncertifiable


def why_uncertified(config: Config, problem: Problem, goal: str) -> str | None:
    """As far as that is known before anything runs."""
    if not isinstance(config.certify, dict):
        if problem.uncertifiable:
            return problem.uncertifiable
        if config.certify is False:
            return "`certify` is false"
        if not is_certifying(config, problem):
            return f"{config.method.kind} needs `certify: true` for one"
    if (goal == "root" and not config.bound) or config.measure.kind == "cdf":
        return "only a lower or an upper bound has one"
    space = problem.pose(Question("upper", "", range(1), 0))[1]
    if goal == "root":
        space = space.without(config.solve_for)
    if not space.dimension:
        return "no parameter is free"
    return None if Tiling.of(space).is_finite else "a range has no end; give the box finite ends"
