"""Whether a config's `solve_for` and `bound` make a question that can be answered."""

import numpy as np

from sacli.config.models import Config
from sacli.errors import Faults, listed, quoted, suggest
from sacli.problems.problem import Problem, Question


def check_solve_for(config: Config, goal: str, problem: Problem) -> None:
    name, faults = config.solve_for, Faults()
    if name is None:
        if config.bound and (goal != "root" or problem.pose(Question("upper", "", range(1), 0))[1].dimension != 1):
            fix = f"Name the parameter to find in `solve_for`; for the bound alone, write `goal: {config.bound}`."
            faults.add(f"this goes with `solve_for`. {fix}", "bound")
    elif goal != "root":
        fix = "Add `goal: root` and a `target`" if "root" in problem.goals else "This problem has none, so remove it"
        faults.add(f"this is for a root, and the goal is {goal}. {fix}.", "solve_for")
    else:
        _check_root(config, name, problem, faults)
    faults.settle()


def _check_root(config: Config, name: str, problem: Problem, faults: Faults) -> None:
    simulator, space = problem.pose(Question("root", "", range(1), 0, solve_for=name))
    free = [space.axis_name(axis) for axis in range(space.dimension)]
    others = [other for other in free if other != name]
    held = () if space.region is None else np.append(space.region.places, space.region.followers.places)
    if name in problem.names and problem.names.index(name) in held and others:
        fix = "Write the others as shares of it, so that their set does not move."
        faults.add(f"{name} is in `constraints`, but the one to find must range freely. {fix}", "solve_for")
    elif name in problem.names and name not in free:
        faults.add(f"{name} has one value, so there is nothing to find. Give it a range in `box`.", "solve_for")
    elif name not in free:
        faults.add(f"{quoted(name)} is not one number in `box`. {suggest(name, free)}", "solve_for")
    elif others and config.bound is None:
        faults.add(
            f"say which case of {listed(others)} is the worst: add `bound: lower` where the value must be at least the "
            "target, as a power must, or `bound: upper` where it must be at most the target.",
            "solve_for",
        )
    if np.size(config.target) != 1:
        faults.add("with `solve_for` there is one equation, so give one target.", "target")
    if others and config.method.kind != "auto":
        faults.add(f"{config.method.kind} cannot search for a worst case inside a root. Use auto.", "method")
    if others and simulator.drifts:
        faults.add(
            "a problem that drifts has no one worst case. Remove `iteration` or t, or fix the others.", "solve_for"
        )
