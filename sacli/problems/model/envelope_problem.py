"""A model with envelope variables: their intervals leave the box, and each bound has a quantity of its own."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sacli.core.abilities import Simulator
from sacli.core.answers import Outcome, Solver
from sacli.errors import Fault, Faults, InputError, listed
from sacli.problems.model.density import Density
from sacli.problems.model.description import Description
from sacli.problems.model.envelope import EnvelopeModel, Worst, with_intervals
from sacli.problems.model.family import Family
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.problem import ModelProblem, past
from sacli.problems.model.sampler import Sampler, quiet
from sacli.problems.model.variables import Parametric
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Facts, Question

NO_DENSITY = "an envelope has no one density, nor a derivative"
TURNS_OFTEN = (
    "the quantity turns so often within an envelope's intervals that its worst values may be missed: "
    "narrow the intervals, or write it so that each variable appears once"
)
ROOM = 4  # times a plain draw's memory: for the intervals' ends, and the places tried


class EnvelopeProblem(ModelProblem):
    two_sided = True

    def __init__(
        self,
        description: Description,
        sampler: Sampler,
        facts: Facts,
        searched: Parameters,
        intervals: Mapping[str, list[str]],
    ) -> None:
        """`intervals` names, for each envelope variable, the sampler's parameters that are not `searched`."""
        _require_possible(sampler, intervals)
        super().__init__(description, sampler, facts)
        if self._drifts:
            raise InputError(Fault("a model with an envelope cannot move with the iteration.", ("quantity",)))
        self.names, self._parameters, self._intervals = searched.names, searched, intervals
        self.uncertifiable = "the worst value within an `envelope` is found by a search"
        self._places = sampler.parameters.axes_of(searched.shapes)

    @cached_property
    @quiet
    def _worst(self) -> dict[str, Worst]:
        """By goal. Every corner is tried, since the quantity may turn the other way at only one."""
        sampler, points = self._sampler, self._parameters.spanning(self._parameters.shapes)
        points = np.random.default_rng(0).permutation(np.unique(points, axis=0))
        points = with_intervals(sampler, self._places, points)
        families = [
            Family.of(variable, self._intervals[variable.name], sampler.parameters, points)
            for variable in sampler.variables
            if isinstance(variable, Parametric) and variable.name in self._intervals
        ]
        return {
            goal: Worst(NoiseModel(sampler), families, side, points) for goal, side in (("lower", -1), ("upper", 1))
        }

    def _simulator(self, sampler: Sampler, lacks: Mapping[str, str]) -> Simulator:
        return replace(self._for_goal(sampler, "upper"), for_goal=partial(self._for_goal, sampler))

    def _for_goal(self, sampler: Sampler, goal: str) -> Simulator:
        """What lies past a cut rises or falls with the quantity, so the same worst values serve it."""
        model = EnvelopeModel(sampler, self._worst[goal], self._places)
        return Simulator(
            model.draw,
            driven=model,
            past=lambda cut: self._for_goal(past(sampler, cut), goal),
            blur=lambda: self._worst[goal].shortfall.most,
            lacks=dict.fromkeys(("score", "pathwise", "density"), NO_DENSITY),
            width=ROOM * max(sampler.dimension, self._widest),
            stepwise=bool(sampler.formula.jumps),
        )

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        outcomes = super().solve(question, solver)
        goals = [question.goal] if question.goal in self._worst else list(self._worst)
        answers = with_intervals(self._sampler, self._places, np.array([outcome.theta for outcome in outcomes]))
        is_band = question.goal == "band"  # it has no one answer, and allows for the blur of its draws itself
        worst = {goal: self._worst[goal] for goal in goals}
        shortfalls = {goal: own.shortfall if is_band else own.shortfall_at(answers) for goal, own in worst.items()}
        reach = {goal: found.mean if question.of_mean else found.most for goal, found in shortfalls.items()}
        floor, ceiling = (0.0, 1.0) if self._is_event else (-np.inf, np.inf)
        for outcome in outcomes:
            if not is_band:
                outcome.low = max(outcome.low - reach.get("lower", 0.0), floor)
                outcome.high = min(outcome.high + reach.get("upper", 0.0), ceiling)
            if any(found.mean and not found.slight for found in shortfalls.values()):
                outcome.warnings.append(TURNS_OFTEN)
        return outcomes


def _require_possible(sampler: Sampler, intervals: Mapping[str, list[str]]) -> None:
    faults, drawn = Faults(), {variable.name for variable in sampler.variables}
    joined = {member.name for member in sampler.copula.members} if sampler.copula else set()
    for variable in sampler.variables:
        name, own = variable.name, intervals.get(variable.name)
        if isinstance(variable, Density):
            faults.add("a `density` cannot share a model with an envelope. Name a distribution.", "variables", name)
        elif own is None:
            if used := sorted(variable.parents & intervals.keys()):
                message = f"this depends on the envelope {listed(used)}. Draw it alone, and join them in `define`."
                faults.add(message, "variables", name)
        elif reason := _obstacle(sampler, variable, own, name in joined or bool(variable.parents & drawn)):
            faults.add(reason, "variables", name, "envelope")
    faults.settle()


def _obstacle(sampler: Sampler, variable: object, intervals: list[str], dependent: bool) -> str | None:
    if not isinstance(variable, Parametric) or not intervals:
        return "an envelope lies between the members of a family, so give a parameter an interval, as `mean: 1 to 2`."
    if variable.is_coin:
        return "a 0/1 variable has no other family, so its intervals say all. Remove `envelope`."
    if dependent or "covariance" in variable.arguments:
        return "envelopes are independent of all other variables. Remove the dependence, or `envelope`."
    parameters, axes = sampler.parameters, sampler.parameters.axes_of(intervals)
    if not np.isfinite(parameters.high[axes] - parameters.low[axes]).all():
        return "an envelope needs finite intervals."
    others = [other.parents for other in sampler.variables if other is not variable]
    if used := sorted(set(intervals) & sampler.formula.names.union(*others)):
        return f"{listed(used)} has no one value under an envelope, so nothing else can use it."
    return None
