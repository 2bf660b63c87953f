"""The `model` problem."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
from scipy import special

from sacli.core.abilities import Simulator
from sacli.core.answers import Cell, Outcome, Solver
from sacli.core.cuts import Cut
from sacli.core.space import Space
from sacli.errors import Fault, InputError
from sacli.expressions.counts import Counter
from sacli.expressions.event import event_of
from sacli.expressions.node import in_order
from sacli.expressions.typed import apply, constant, describe
from sacli.problems.model import box_check, clock, enclosure, enumeration, validity
from sacli.problems.model.density import CHAINS, Density, Memory
from sacli.problems.model.description import Description
from sacli.problems.model.inputs import describe_inputs
from sacli.problems.model.interval_hints import arithmetic_warnings, with_interval_hint
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.scrutiny import Scrutiny
from sacli.problems.model.variables import coins_of
from sacli.problems.parameters import require_square
from sacli.problems.problem import Facts, Input, Problem, Question, Stepping


class ModelProblem(Problem):
    projectable = True
    headroom = 10

    def __init__(self, description: Description, sampler: Sampler, facts: Facts) -> None:
        self.names, self.facts = sampler.parameters.names, facts
        self._description, self._sampler = description, sampler
        self._parameters = sampler.parameters
        self._used = frozenset[str]().union(*(expression.names for expression in sampler.expressions))
        self._drifts = not self._used.isdisjoint(clock.NAMES)
        self._is_event = not sampler.formula.shape and Counter(coins_of(sampler.variables)).is_flag(sampler.formula)
        facts.is_event = self._is_event
        self._widest = max((prod(node.shape) for node in in_order([sampler.formula]) if node.names), default=1)
        for name in sorted(sampler.free - self._used - sampler.parameters.constrained):
            facts.warnings.append(f"the parameter {name} is in the box, but the problem never uses it")
        facts.warnings += [*box_check.check(sampler), *arithmetic_warnings(description)]
        self._scrutiny = Scrutiny(self._is_event)
        self._lacks = validity.lacks(sampler)
        self.uncertifiable = enclosure.obstacle(sampler)
        if self._drifts:
            self._lacks["density"] = "the problem moves with the iteration number"

    def inputs(self) -> list[Input]:
        return describe_inputs(self._sampler)

    def warnings(self, stepping: Stepping) -> list[str]:
        return [*self.facts.warnings, *clock.warnings(self._used, stepping)]

    def default_budget(self, goal: str) -> int:
        return 2000 if self._drifts else max(100_000, 2000 * len(self.names))

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        space = self._parameters.space(len(question.replications))
        shape = self._sampler.formula.shape
        if question.goal == "root" and not question.solve_for and len(shape) < 2:
            try:
                require_square(space.dimension, prod(shape))
            except InputError as error:
                raise InputError(with_interval_hint(error.faults[0], self._description)) from None
        elif shape:
            message = f"this gives {describe(shape)}, but a bound needs one number. Wrap it in sum(), mean() or max()."
            raise InputError(with_interval_hint(Fault(message, ("problem", "quantity")), self._description))
        # Chains carry state, so each block gets its own.
        variables = [replace(v, memory=Memory()) if isinstance(v, Density) else v for v in self._sampler.variables]
        return self._simulator(replace(self._sampler, variables=variables), self._lacks), space

    def _past(self, sampler: Sampler, cut: Cut) -> Simulator:
        own = past(sampler, cut)
        return self._simulator(own, validity.lacks(own))

    def _simulator(self, sampler: Sampler, lacks: Mapping[str, str]) -> Simulator:
        densities = [variable for variable in sampler.variables if isinstance(variable, Density)]
        chained = [variable for variable in densities if not variable.conditional]
        scored = "score" not in lacks
        enclosed = None if self.uncertifiable or sampler.formula.shape else enclosure.Enclosure(sampler)
        summed = enclosed is not None and enumeration.is_of_counts(sampler)
        return Simulator(
            sampler.draw,
            score=sampler.score_gradient if scored else None,
            pathwise=None if "pathwise" in lacks else sampler.pathwise_gradient,
            hessian=sampler.hessian if scored and sampler.normalised else None,
            reweighable=None if "density" in lacks else sampler,
            driven=NoiseModel(sampler) if sampler.dimension and not (densities or self._drifts) else None,
            enclosure=enclosed,
            outcomes=partial(enumeration.outcomes_within, enclosed) if enclosed and summed else None,
            past=partial(self._past, sampler),
            lacks=lacks,
            width=max(sampler.dimension, self._widest),
            chains=CHAINS if chained else 0,
            mixing=(lambda: np.max([v.memory.r_hat for v in chained], 0)) if chained else None,
            drifts=self._drifts,
            stepwise="pathwise" in lacks,
            least_batch=1 if sampler.normalised else 2,
        )

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        outcomes = self._scrutiny.solve(question, solver, *self.pose(question), self._parameters)
        if not (self._is_event and question.of_mean):
            return outcomes
        for outcome in outcomes:
            outcome.columns.update(reliability_columns(outcome))
        return outcomes


def reliability_columns(outcome: Outcome) -> dict[str, Cell]:
    return {
        "reliability_index": _reliability_index(outcome.value),
        "reliability_index_low": _reliability_index(outcome.high),
        "reliability_index_high": _reliability_index(outcome.low),
    }


def past(sampler: Sampler, cut: Cut) -> Sampler:
    """The same model with what lies past the cut as its quantity, so that the ways to get there can be read."""
    formula, level = sampler.formula if cut.sign > 0 else apply("neg", sampler.formula), constant(cut.level)
    if cut.excess:
        formula = apply("max", apply("-", formula, level), constant(0.0))
    else:
        formula = apply(">=" if cut.inclusive else ">", formula, level)
    return replace(sampler, formula=formula, event=event_of(formula, coins_of(sampler.variables)))


def _reliability_index(probability: float) -> Cell:
    return float(-special.ndtri(probability)) if 0 < probability < 1 else None
