"""The `python` problem."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Request, Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.space import Space
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Dispatch, Facts, Problem, Question
from sacli.problems.python.arguments import notes_on_keys, with_number_keys
from sacli.problems.python.calls import Caller, Job, call_form
from sacli.problems.python.loading import UserFunction
from sacli.problems.python.sources import merged
from sacli.problems.python.workspace import globals_kept

JOBS = 8  # a request is cut into at least this many, so that workers can share it


class PythonProblem(Problem):
    user_code = projectable = True
    most_evaluations = 1_000_000

    def __init__(
        self, parameters: Parameters, function: UserFunction, gradient: UserFunction | None, args: Mapping[str, Any]
    ) -> None:
        self.names, self._parameters, self._args = parameters.names, parameters, with_number_keys(dict(args))
        self._function = function, call_form(function, args, "function")
        self._gradient = (gradient, call_form(gradient, args, "gradient")) if gradient else None
        checksums = merged(pair for user in (function, gradient) if user for pair in user.checksums.items())
        self.facts = Facts(notes=notes_on_keys(self._args), checksums=checksums)

    def default_budget(self, goal: str) -> int:
        return max(20_000, 2000 * len(self.names))

    def default_evaluation(self, simulations: int) -> int:
        """The user's function may be slow, so the measurement stays in proportion to the search."""
        return min(max(simulations // 2, min(simulations, 1000), 100), 100_000)

    def callers(self, goal: str) -> dict[str, Caller]:
        """The function and its gradient, by role."""
        components = max(self._parameters.space(1).dimension, 1) if goal == "root" else 1
        found = [Caller(*self._function, self._args, self._parameters, components)]
        if self._gradient is not None:
            found.append(Caller(*self._gradient, self._args, self._parameters, len(self.names), "gradient"))
        return {caller.role: caller for caller in found}

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        space, callers = self._parameters.space(len(question.replications)), self.callers(question.goal)
        lacks = dict.fromkeys(("score", "density"), "a Python function has no known density")
        lacks["pathwise"], gradient = "problem.gradient names no function", None
        if "gradient" in callers:
            gradient = partial(_gradient, callers["gradient"], question.dispatch)
        draw = partial(_draw, callers["function"], question.dispatch)
        return Simulator(draw, pathwise=gradient, lacks=lacks, usual_batch=16), space

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        with globals_kept():
            return super().solve(question, solver)


def _draw(caller: Caller, dispatch: Dispatch, request: Request) -> Array:
    values = _simulate(caller, dispatch, request)
    return values[..., 0] if caller.components == 1 else values


def _gradient(caller: Caller, dispatch: Dispatch, request: Request) -> tuple[None, Array]:
    return None, _simulate(caller, dispatch, request._replace(common=True))


def _simulate(caller: Caller, dispatch: Dispatch, request: Request) -> Array:
    """The cut into jobs depends on the request alone, so results do not depend on the workers."""
    (rows, points, _), size = request.theta.shape, request.size
    fewest, most = (8, 20_000) if "size" in caller.form else (4, 50)
    pieces = max(min(-(-JOBS // (rows * points)), size // fewest), -(-size // most))
    sizes = [size // pieces + (piece < size % pieces) for piece in range(pieces)]
    streams = 1 if request.common else points
    seeds = request.rng.bit_generator.random_raw((rows, streams, pieces)).tolist()
    jobs = [
        Job(seed, request.theta[row, point], count, request.common)
        for row in range(rows)
        for point in range(points)
        for seed, count in zip(seeds[row][point % streams], sizes, strict=True)
    ]
    found = dispatch(caller, jobs)
    return (found[0] if len(found) == 1 else np.concatenate(found)).reshape(rows, points, size, -1)
