"""Whether a config's bounds get a certified limit, and if not, why."""

from sacli.certify.tiles import Tiling
from sacli.config.models import Config
from sacli.errors import InputError
from sacli.methods.registry import METHODS
from sacli.problems.problem import Problem, Question


def check_certify(config: Config, problem: Problem) -> None:
    if config.certify and problem.uncertifiable:
        raise InputError(f"there can be no certified limit, since {problem.uncertifiable}. Remove this.")
    if config.certify and not METHODS[config.method.kind].searches:
        raise InputError(f"{config.method.kind} seeks no bound, so there is none to certify. Remove this, or use auto.")
    if config.certify and config.method.projection:
        raise InputError("sacli cannot see the set that a `projection` leaves. Write it under `constraints`.")


def is_certifying(config: Config, problem: Problem) -> bool:
    wanted = config.method.kind == "auto" if config.certify is None else config.certify
    return wanted and not problem.uncertifiable


def why_uncertified(config: Config, problem: Problem, goal: str) -> str | None:
    """As far as that is known before anything runs."""
    if problem.uncertifiable:
        return problem.uncertifiable
    if not is_certifying(config, problem):
        return (
            "`certify` is false" if config.certify is False else f"{config.method.kind} needs `certify: true` for one"
        )
    if goal == "root" or config.measure.kind == "cdf":
        return "only a lower or an upper bound has one"
    space = problem.pose(Question(goal, "", range(1), 0))[1]
    if not space.dimension:
        return "no parameter is free"
    return None if Tiling.of(space).is_finite else "a range has no end; give the box finite ends"
