"""What a model's formulas show, and its draws cannot: a mean that does not exist, and digits that were lost."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sacli.core.abilities import SimulationError, Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.space import Space
from sacli.expressions.node import in_order
from sacli.problems.model.infinite_means import Tails
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.rounding import rounding_warnings
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Question


@dataclass
class Scrutiny:
    is_event: bool
    _tails: dict[str, Tails] = field(default_factory=dict)  # by goal, since each remembers its look across the set

    def solve(
        self, question: Question, solver: Solver, simulator: Simulator, space: Space, parameters: Parameters
    ) -> list[Outcome]:
        """A user's solver is never called for this, since the inputs tried lie far outside its range."""
        search = partial(solver, simulator, space, question.goal)
        is_bound = question.goal in ("lower", "upper")
        model = (simulator.for_goal(question.goal) if simulator.for_goal and is_bound else simulator).driven
        if not isinstance(model, NoiseModel) or any(n.kind == "call" for n in in_order(model.sampler.expressions)):
            return search()
        if self.is_event or model.sampler.formula.shape or not (question.of_mean or question.of_tail_mean):
            outcomes = search()
        else:
            outcomes = self._tails.setdefault(question.goal, Tails(model, parameters)).solve(
                question, solver.variants, search
            )
        theta = outcomes[0].theta  # replications end too near each other to differ in this, and a band has no one point
        with suppress(SimulationError):  # an interpolated count has no draws of its own
            lost = rounding_warnings(model, np.where(np.isnan(theta), parameters.start, theta))
            for outcome in outcomes:
                outcome.warnings += lost
        return outcomes
