"""The `model` problem."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Simulator
from sacli.core.space import Space
from sacli.errors import Fault, Faults, InputError, quoted
from sacli.expressions.event import event_of
from sacli.expressions.node import Expression, Shape
from sacli.expressions.typed import Scope, Written, compile_text, describe
from sacli.problems.model import validity
from sacli.problems.model.build import ColumnReader, VariableSpec, build_variable
from sacli.problems.model.density import CHAINS, Density, Memory
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.variables import Parametric, Variable
from sacli.problems.parameters import Parameters, require_square
from sacli.problems.problem import Facts, Problem, Question


class ModelProblem(Problem):
    projectable = True
    headroom = 10

    def __init__(
        self,
        parameters: Parameters,
        variables: Mapping[str, VariableSpec],
        quantity: Written,
        constants: Mapping[str, Written],
        read: ColumnReader,
        facts: Facts,
    ) -> None:
        self.names, self.facts = parameters.names, facts
        faults = Faults()
        numbers: dict[str, Array] = {}
        shapes: dict[str, Shape] = dict(parameters.shapes)
        for name, text in constants.items():
            with faults.at("constants", name):
                _require_new(name, shapes)
                numbers[name] = compile_text(text, Scope({}, numbers)).detail
        faults.settle()
        clock = "t" not in {*shapes, *numbers, *variables}
        shapes.update({"t": ()} if clock else {})
        built: list[Variable] = []
        for name, spec in variables.items():
            with faults.at("variables", name):
                _require_new(name, {**shapes, **numbers})
                built.append(build_variable(name, spec, Scope(shapes, numbers), {v.name for v in built}, read))
            shapes[name] = built[-1].shape if built and built[-1].name == name else spec.shape
        with faults.at("quantity"):
            formula = compile_text(quantity, Scope(shapes, numbers))
        if len(built) < len(variables):  # a faulty variable has no known shape to check the quantity against
            faults.found = [fault for fault in faults.found if fault.key[0] != "quantity" or "is not " in fault.message]
        faults.settle()
        used = formula.names.union(*(variable.parents for variable in built))
        self._drifts = clock and "t" in used
        for name in sorted(parameters.free - used):
            facts.warnings.append(f"the parameter {name} is in the box, but the problem never uses it")
        coins = {variable.name for variable in built if isinstance(variable, Parametric) and variable.is_coin}
        self._sampler = Sampler(parameters, built, formula, None if formula.shape else event_of(formula, coins))
        self._lacks = validity.lacks(self._sampler)
        if self._drifts:
            self._lacks["density"] = "the problem moves with t"

    def default_budget(self, goal: str) -> int:
        return 2000 if self._drifts else max(100_000, 2000 * len(self.names))

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        space = self._sampler.parameters.space(len(question.replications))
        shape = self._sampler.formula.shape
        if question.goal == "root" and len(shape) < 2:
            require_square(space.dimension, prod(shape))
        elif shape:
            message = f"this gives {describe(shape)}, but a bound needs one number. Wrap it in sum(), mean() or max()."
            raise InputError(Fault(message, ("problem", "quantity")))
        # Chains carry state, so each block gets its own.
        variables = [replace(v, memory=Memory()) if isinstance(v, Density) else v for v in self._sampler.variables]
        sampler, lacks = replace(self._sampler, variables=variables), self._lacks
        densities = [variable for variable in variables if isinstance(variable, Density)]
        chained = [variable for variable in densities if not variable.conditional]
        scored = "score" not in lacks
        simulator = Simulator(
            sampler.draw,
            score=sampler.score_gradient if scored else None,
            pathwise=None if "pathwise" in lacks else sampler.pathwise_gradient,
            hessian=sampler.hessian if scored and sampler.normalised else None,
            reweighable=None if "density" in lacks else sampler,
            driven=NoiseModel(sampler) if sampler.dimension and not (densities or self._drifts) else None,
            lacks=lacks,
            width=max(sampler.dimension, _widest(sampler.formula)),
            chains=CHAINS if chained else 0,
            mixing=(lambda: np.max([v.memory.r_hat for v in chained], 0)) if chained else None,
            drifts=self._drifts,
            stepwise="pathwise" in lacks,
            least_batch=1 if sampler.normalised else 2,
        )
        return simulator, space


def _require_new(name: str, taken: Mapping[str, object]) -> None:
    if name in taken:
        raise InputError(f"{quoted(name)} already names a parameter or a constant. Rename one of them.")


def _widest(node: Expression) -> int:
    return max([prod(node.shape), *map(_widest, node.args)]) if node.names else 1
