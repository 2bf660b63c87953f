"""A problem whose draws come from the user's own code."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from sacli.core.abilities import Sampler, SimulationError, Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.space import Space
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Dispatch, Problem, Question
from sacli.problems.simulators.failures import Guarded, OnFailure
from sacli.problems.simulators.jobs import CARRY_ON, Caller, Evidence, Failure, Terms
from sacli.problems.simulators.sampling import Sampling
from sacli.problems.simulators.seeding import doubt
from sacli.problems.simulators.tally import Tally


class SimulatorProblem(Problem):
    user_code = audited = projectable = True
    most_evaluations = 1_000_000
    uncertifiable = "sacli sees only the draws; for an event, say under `certify` how the parameters enter them"
    on_failure: OnFailure
    noun: str  # what the simulator is, for messages
    no_gradient = "only a Python simulator can give its gradient"

    def __init__(self, parameters: Parameters, on_failure: OnFailure, timeout: float | None) -> None:
        self.names, self._parameters, self.declarable = parameters.names, parameters, parameters
        self.on_failure, self._timeout = on_failure, timeout

    @abstractmethod
    def _callers(self, terms: Terms) -> list[Caller]:
        """The function, and its gradient if it has one."""

    def default_budget(self, goal: str) -> int:
        return max(20_000, 2000 * len(self.names))

    def default_evaluation(self, simulations: int) -> int:
        """The user's code may be slow, so the measurement stays in proportion to the search."""
        return min(max(simulations // 2, min(simulations, 1000), 100), 100_000)

    def callers(self, question: Question) -> dict[str, Caller]:
        """By role. Where failures do not stop the run, a certificate has roles in which they count as 0 and as 1."""
        equations = max(self._parameters.space(1).dimension, 1)
        components = equations if question.goal == "root" and not question.solve_for else 1
        terms = Terms(self._parameters, components, self.on_failure != "stop", self._timeout)
        plain = self._callers(terms)
        found = [Guarded(each, self.on_failure) for each in plain] if terms.lenient or terms.timeout else plain
        against = [Guarded(plain[0], value, _failing_role(value)) for value in (0.0, 1.0)] if terms.lenient else []
        return {each.role: each for each in [*found, *against]}

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        return self._pose(question, Tally(skips=False))

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        tally = Tally(skips=self.on_failure == "skip", sketches=len(self._parameters.space(1).free) in (1, 2))
        simulator, space = self._pose(question, tally)
        try:
            outcomes = solver(simulator, space, question.goal)
        except Failure as error:
            stop = "." if str(error).endswith(")") else ""  # others end in a sentence, or in a program's own words
            raise SimulationError(f"{error}{stop}\n{CARRY_ON}") from None
        for outcome in outcomes:
            tally.explain(outcome, question, space)
        outcomes[0].exhibits.update(tally.sketch.exhibits(space))
        return outcomes

    def audit(self, question: Question, evidence: Mapping[str, Mapping[str, Any]], dispatch: Dispatch) -> list[str]:
        callers = self.callers(question)
        doubts = (doubt(callers[role], Evidence(**seen), dispatch) for role, seen in evidence.items())
        return [text for text in doubts if text]

    def _pose(self, question: Question, tally: Tally) -> tuple[Simulator, Space]:
        by_role = {role: Sampling(each, question.dispatch, tally) for role, each in self.callers(question).items()}
        lacks = dict.fromkeys(("score", "density"), f"{self.noun} has no known density")
        lacks["pathwise"] = self.no_gradient
        gradient = by_role["gradient"].gradient if "gradient" in by_role else None

        def failing_as(value: float) -> Sampler:
            return by_role.get(_failing_role(value), by_role["function"]).draw

        draw = by_role["function"].draw
        simulator = Simulator(draw, pathwise=gradient, failing_as=failing_as, lacks=lacks, usual_batch=16)
        return simulator, self._parameters.space(len(question.replications))


def _failing_role(value: float) -> str:
    return f"function, with failures as {value:g}"
