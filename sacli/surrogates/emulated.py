"""A problem whose costly solvers have surrogates. Its value is the surrogate's, and its interval adds their doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sacli.core.abilities import SimulationError, Simulator
from sacli.core.answers import Cell, Outcome, Solver
from sacli.core.space import Space
from sacli.planning.arms import Arm
from sacli.problems.model.problem import ModelProblem, reliability_columns
from sacli.problems.model.solver_problem import SolverProblem
from sacli.problems.problem import Problem, Question, Stepping
from sacli.solving.measuring import SEARCH_DOMINATES
from sacli.solving.solve import MethodSolver
from sacli.surrogates.knowledge import Knowledge

END_SHARE = 0.3  # of the budgets of draws, for a model at an end of the doubt
ENOUGH = 30_000  # draws, below which a rare event is searched and measured less well; a budget this small is not cut
SAMPLING_SHARE = 0.25  # of a tolerance, for the search and the measurement of each model
VAGUE = 4.0  # the ratio of a probability's highest value to its lowest, past which the doubt is worth a warning
RAISE = "raise budget.calls; the calls so far are reused"
UNSURE = f"the surrogate is too unsure to tell this probability within a factor of 2: {RAISE}"
FEW_DRAWS = "the surrogate's draws are too few to tell this probability within a factor of 2: raise budget.evaluation"


@dataclass(frozen=True)
class _Models:
    low: ModelProblem
    middle: ModelProblem
    high: ModelProblem


class Emulated(Problem):
    """`columns` and `doubts` go in every row. `remedy` is the advice for a surrogate that is unsure."""

    projectable = True

    def __init__(
        self,
        problem: SolverProblem,
        knowledge: Knowledge,
        arm: Arm,
        columns: Mapping[str, Cell],
        doubts: Sequence[str],
        remedy: str,
    ) -> None:
        self.names, self.facts, self.two_sided, self.as_written = (
            problem.names,
            problem.facts,
            problem.two_sided,
            problem.as_written,
        )
        self._models = {goal: _Models(*knowledge.models(problem, goal)) for goal in arm.goals}
        self._columns, self._doubts, self._remedy = columns, doubts, remedy
        self._is_event = problem.is_event and arm.settings.measure.kind == "mean"
        self._calls_directly = len(problem.solvers) > len(problem.costly)
        self._stray_share, self._most_strays = min(knowledge.stray_share, 1.0), min(knowledge.most_strays, 1.0)

    @property
    def runs_user_code(self) -> bool:
        return self._calls_directly

    def warnings(self, stepping: Stepping) -> list[str]:
        return self.facts.warnings

    def default_budget(self, goal: str) -> int:
        return self._models[goal].middle.default_budget(goal)

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        return self._models[question.goal].middle.pose(question)

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        assert isinstance(solver, MethodSolver)
        models, budget = self._models[question.goal], solver.settings.budget
        if budget.tolerance:
            tighter = replace(budget, tolerance=SAMPLING_SHARE * budget.tolerance)
            solver = replace(solver, settings=replace(solver.settings, budget=tighter))
        outcomes = models.middle.solve(question, solver)
        try:
            causes = self._add_doubt(question, solver, models, outcomes)
        except SimulationError:
            causes = [UNSURE for _ in outcomes]
            for outcome in outcomes:
                outcome.low, outcome.high = (0.0, 1.0) if self._is_event else (-np.inf, np.inf)
                outcome.warnings.append(f"the quantity has no value within the surrogate's doubt: {RAISE}")
        for outcome, cause in zip(outcomes, causes, strict=True):
            self._conclude(outcome, question.goal, budget.tolerance, cause)
            outcome.warnings = [text.replace(RAISE, self._remedy) for text in outcome.warnings]
        return outcomes

    def _add_doubt(
        self, question: Question, solver: MethodSolver, models: _Models, outcomes: list[Outcome]
    ) -> list[str]:
        """The true bound is no further out than the bound of the outer model, and no further in than the inner model
        is at the answer. A root lies between the roots of the two. Returns what to say of each interval, if wide."""
        searching, at_answers = _Part(solver), _Part(solver, outcomes)
        ends = [model.solve(question, at_answers) for model in (models.low, models.high)]
        if question.goal != "root" and any(outcome.simulations for outcome in outcomes):
            ends.append((models.low if question.goal == "lower" else models.high).solve(question, searching))
        causes = []
        for outcome, others in zip(outcomes, zip(*ends, strict=True), strict=True):
            causes.append(_cause_of_width(outcome, others))
            _stretch_value(outcome, others, question.goal)
        for model in (models.low, models.high) if question.goal == "root" else ():
            space = model.pose(question)[1]
            for outcome, other in zip(outcomes, model.solve(question, searching), strict=True):
                _stretch_root(outcome, other, space, question.solve_for)
                if (model is models.high) == (solver.settings.bound == "upper"):  # only the worse model's is safe
                    _take_safe_value(outcome, other)
        return causes

    def _conclude(self, outcome: Outcome, goal: str, tolerance: float | None, cause: str) -> None:
        if self._stray_share:
            worst = float(goal == "upper")
            outcome.value += self._stray_share * (worst - outcome.value)
            outcome.low += self._most_strays * min(worst - outcome.low, 0)
            outcome.high += self._most_strays * max(worst - outcome.high, 0)
        if self._is_event:
            outcome.low, outcome.high = max(outcome.low, 0.0), min(outcome.high, 1.0)
        outcome.columns.update(self._columns)
        outcome.columns.update(reliability_columns(outcome) if self._is_event else {})
        outcome.warnings = [*_still_true(outcome), *self._doubts]
        half = (outcome.high - outcome.low) / 2
        if tolerance is not None and half > tolerance:
            outcome.stop = "budget" if outcome.stop == "tolerance" else outcome.stop
            outcome.warnings.append(
                f"the interval's half-width is {half:.2g}, not the {tolerance:g} asked for: {RAISE}"
            )
        elif tolerance is not None:
            outcome.stop = "tolerance" if outcome.simulations and outcome.stop != "missed" else outcome.stop
        elif self._is_event and outcome.high > VAGUE * outcome.low and outcome.columns.get("surrogate_error"):
            outcome.warnings.append(cause)


def _cause_of_width(outcome: Outcome, others: Sequence[Outcome]) -> str:
    """Calls are dear, so more are not advised where sampling error alone could put the other models where they are."""
    farthest = max(others, key=lambda other: abs(other.value - outcome.value))
    return FEW_DRAWS if farthest.low <= outcome.value <= farthest.high else UNSURE


def _still_true(outcome: Outcome) -> list[str]:
    """The warnings that were judged by the sampling error alone must be judged again, beside the surrogate's."""
    search, surrogate = (outcome.columns.get(key) for key in ("search_error", "surrogate_error"))
    outdated = ["asked for"]
    if isinstance(search, float) and isinstance(surrogate, float) and search <= SEARCH_DOMINATES * surrogate:
        outdated.append("short of the bound")
    return [text for text in outcome.warnings if not any(words in text for words in outdated)]


def _stretch_value(outcome: Outcome, others: Sequence[Outcome], goal: str) -> None:
    """The answer's own search error goes on top. That of a search on a part of the budget is too rough to use."""
    search_error = outcome.columns.get("search_error")
    error = search_error if isinstance(search_error, float) else 0.0
    outcome.columns["surrogate_error"] = max(abs(other.value - outcome.value) for other in others)
    for other in others:
        low, high = other.low, other.high
        if other.simulations:
            half = other.high - other.value if goal == "lower" else other.value - other.low
            low, high = other.value - half, other.value + half
        outcome.low = min(outcome.low, low - (error if goal == "lower" else 0.0))
        outcome.high = max(outcome.high, high + (error if goal == "upper" else 0.0))


def _stretch_root(outcome: Outcome, other: Outcome, space: Space, solve_for: str | None) -> None:
    """If the other model has no root, the true one may lie anywhere on one side, or outside the box."""
    axis = space.axis_of(solve_for) if solve_for else 0
    name, place = space.axis_name(axis), space.free[axis]
    ends = [outcome.theta[place], other.theta[place]]
    for columns in (outcome.columns, other.columns):
        ends += [end for side in ("low", "high") if isinstance(end := columns.get(f"{side}_{name}"), int | float)]
    outcome.columns[f"low_{name}"], outcome.columns[f"high_{name}"] = float(np.nanmin(ends)), float(np.nanmax(ends))
    if other.warnings and not outcome.warnings and not other.low <= outcome.value <= other.high:
        outcome.warnings.append(f"within the surrogate's doubt there may be no root in the box: {RAISE}")


def _take_safe_value(outcome: Outcome, other: Outcome) -> None:
    for key in [key for key in outcome.columns if key.startswith("safe_") or key.endswith("_at_safe")]:
        outcome.columns[key] = other.columns.get(key)
    outcome.columns.update({key: cell for key, cell in other.columns.items() if key.endswith("_at_safe")})


@dataclass(frozen=True)
class _Part:
    """A solver on a part of the budget. Given `answers`, it only measures at each of those."""

    solver: MethodSolver
    answers: Sequence[Outcome] = ()

    @property
    def variants(self) -> int:
        return self.solver.variants

    def __call__(self, simulator: Simulator, space: Space, goal: str, share: float = 1.0) -> list[Outcome]:
        settings, budget = self.solver.settings, self.solver.settings.budget
        budget = replace(budget, simulations=_part(budget.simulations), evaluation=_part(budget.evaluation))
        if not self.answers:
            return replace(self.solver, settings=replace(settings, budget=budget))(simulator, space, goal, share)
        single = replace(self.solver, settings=replace(settings, budget=budget, averages=(None,)))
        return [single(simulator, space.only_at(answer.theta), goal, share)[0] for answer in self.answers]


def _part(draws: int) -> int:
    return max(int(END_SHARE * draws), min(draws, ENOUGH))
