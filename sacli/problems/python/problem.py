"""The `python` problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sacli.core.answers import Outcome, Solver
from sacli.problems.checksums import merged
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Facts, Question
from sacli.problems.python.arguments import notes_on_keys, with_number_keys
from sacli.problems.python.calls import call_form
from sacli.problems.python.loading import UserFunction
from sacli.problems.python.repeats import ExaminedCaller
from sacli.problems.python.timed import TimedCaller
from sacli.problems.python.workspace import globals_kept
from sacli.problems.simulators.failures import OnFailure
from sacli.problems.simulators.jobs import Caller, Terms
from sacli.problems.simulators.problem import SimulatorProblem


class PythonProblem(SimulatorProblem):
    noun = "a Python function"
    no_gradient = "problem.gradient names no function"

    def __init__(
        self,
        parameters: Parameters,
        functions: Mapping[str, UserFunction],
        args: Mapping[str, Any],
        on_failure: OnFailure,
        timeout: float | None,
    ) -> None:
        """`functions` are by role: the function, and perhaps its gradient."""
        super().__init__(parameters, on_failure, timeout)
        self._args = with_number_keys(dict(args))
        self._functions = {role: (user, call_form(user, args, role)) for role, user in functions.items()}
        checksums = merged(pair for user in functions.values() for pair in user.checksums.items())
        self.facts = Facts(notes=notes_on_keys(self._args), checksums=checksums)

    def _callers(self, terms: Terms) -> list[Caller]:
        by_role = {"function": terms, "gradient": replace(terms, components=len(self.names))}
        here = [ExaminedCaller(*found, self._args, by_role[role], role) for role, found in self._functions.items()]
        return [caller if terms.timeout is None else TimedCaller(caller) for caller in here]

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        with globals_kept():
            return super().solve(question, solver)
