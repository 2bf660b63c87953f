"""A model with steps that call users' solvers, and the plain models that stand for it."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.core.abilities import SimulationError, Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.space import Space
from sacli.errors import Fault, Faults, InputError
from sacli.expressions.calls import call
from sacli.expressions.event import event_of
from sacli.expressions.node import Expression, Shape, in_order
from sacli.expressions.spans import Doubt, Span, span_of
from sacli.expressions.typed import apply, constant, reduction
from sacli.problems.model.assemble import assemble
from sacli.problems.model.build import ColumnReader
from sacli.problems.model.density import Density
from sacli.problems.model.description import Description
from sacli.problems.model.in_place import lift
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.problem import ModelProblem
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.solver_steps import SolverSteps, input_rows, is_unlearnt, load, names_used, ordinary_values
from sacli.problems.model.variables import coins_of
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Facts, Question, Trial
from sacli.problems.section import Setting
from sacli.problems.solvers.callees import Direct, Unlearnt
from sacli.problems.solvers.command import CommandSolver
from sacli.problems.solvers.function import FunctionSolver
from sacli.problems.solvers.solver import UserSolver
from sacli.problems.solvers.template import FIELD

ORDINARY = 1e-4  # the chance of a failed call past which `on_failure: stop` stops, however little it moves the value
GO_ON = "To count such calls against you in each bound, add `on_failure: bound` to the step."
MOST_SLIPS = 5  # reported of one step

Rebuild = Callable[[Mapping[str, Shape]], "SolverProblem"]


def with_solvers(
    description: Description, setting: Setting, parameters: Parameters, read: ColumnReader, facts: Facts
) -> "SolverProblem":
    declared = [*parameters.shapes, *description.constants, *description.variables, *description.define]
    solvers = load(description, setting.folder, declared)
    costly = [name for name, solver in solvers.items() if setting.capped or isinstance(solver, CommandSolver)]
    for name, solver in solvers.items():
        facts.checksums.update({f"{file} of {name}": digest for file, digest in solver.checksums.items()})

    _report_slips(description, solvers, facts)

    def build(shapes: Mapping[str, Shape]) -> SolverProblem:
        steps = SolverSteps(solvers, costly, shapes)
        sampler = assemble(lift(description, setting.box), parameters, read, steps)
        return SolverProblem(description, sampler, facts, steps, rebuild if costly else None)

    def rebuild(shapes: Mapping[str, Shape]) -> SolverProblem:
        """Outputs of unknown shape are numbers if the expressions allow that, or else the shortest vectors that fit."""
        try:
            return build(shapes)
        except InputError:
            for guess in SolverSteps(solvers, costly, shapes).guesses(limits.SURROGATE_OUTPUTS):
                with suppress(InputError):
                    return build(guess)
            raise

    problem = rebuild({})
    for name, solver in problem.solvers.items():
        for place in solver.overflowing() if isinstance(solver, CommandSolver) else ():
            problem.facts.warnings.append(
                f"in the template of {name}, {place} is longer than the {FIELD} characters that CalculiX reads of a "
                "number, so its exponent is lost: remove the format"
            )
    return problem


def _report_slips(description: Description, solvers: Mapping[str, UserSolver], facts: Facts) -> None:
    """A brace may be the program's own, so it is refused only if it nearly names a variable that nothing else uses."""
    used, faults = names_used(description, solvers), Faults()
    unused = [name for name in description.variables if name not in used]
    for step, solver in solvers.items():
        for miss in solver.near_misses[:MOST_SLIPS] if isinstance(solver, CommandSolver) else ():
            if miss.name in unused:
                faults.add(
                    f"{miss.message}. As it stands, nothing uses the variable {miss.name}.", "define", step, miss.key
                )
            else:
                facts.warnings.append(f"in the {miss.key} of {step}, {miss.message}")
    faults.settle()


class SolverProblem(ModelProblem):
    """Cheap functions run on every draw. With a costly solver it cannot be solved, but gives the models that can."""

    def __init__(
        self, description: Description, sampler: Sampler, facts: Facts, steps: SolverSteps, rebuild: Rebuild | None
    ) -> None:
        try:
            super().__init__(description, sampler, replace(facts, warnings=list(facts.warnings)))
        except SimulationError as error:  # a function that gives a distribution's parameter has been called
            raise InputError(Fault(str(error), ("define",))) from None
        used = set(in_order(sampler.expressions))
        self.nodes = {name: node for name, node in steps.nodes.items() if node.kind == "call" and node in used}
        self.solvers: dict[str, UserSolver] = {name: steps.solvers[name] for name in self.nodes}
        self.costly = tuple(name for name in self.nodes if name in steps.costly)
        self.two_sided = any(solver.lenient for solver in self.solvers.values())
        self.parameters, self.is_event, self._rebuild = sampler.parameters, self._is_event, rebuild
        for name, node in steps.nodes.items():
            if node.kind == "call" and name not in self.nodes:
                self.facts.warnings.append(f"the step {name} is never used, so its solver is not called")
        for name in (name for name in description.variables if name not in self._used):
            self.facts.warnings.append(f"the variable {name} is never used: no solver is given it, and no expression")
        if self.costly:  # a surrogate's draws are slower than a formula's, and its doubt is the larger error
            self.headroom, self.most_evaluations = 2, 4_000_000
        self._require_sense()
        self._failures = {name: self._failure_of(name) for name, solver in self.solvers.items() if solver.lenient}

    @property
    def runs_user_code(self) -> bool:
        return bool(self.solvers)

    def with_shapes(self, shapes: Mapping[str, Shape]) -> "SolverProblem":
        """Once calls have shown the shapes of the solvers' outputs."""
        if all(self.nodes[name].shape == shape for name, shape in shapes.items() if name in self.nodes):
            return self
        assert self._rebuild is not None
        return self._rebuild(shapes)

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        if question.goal == "root" and self.two_sided:
            message = "`on_failure: bound` counts a failed call against a bound, and a root is none. Use `stop`."
            raise InputError(Fault(message, ("goal",)))
        if question.goal not in self.goals and (self.costly or self.two_sided):
            message = "a band has no room for a surrogate's doubt or for failed calls. Bound a few quantiles instead."
            raise InputError(Fault(message, ("measure",)))
        return super().pose(question)

    def for_envelopes(self) -> Sampler:
        if self.costly or self.two_sided:
            raise InputError(
                Fault(
                    "an `envelope` searches every draw's interval, which cannot go with a surrogate or with "
                    "`on_failure: bound`. Remove one of them.",
                    ("define",),
                )
            )
        return self._sampler

    def quantity(self, goal: str, failing: Mapping[str, bool]) -> Expression:
        """With each failed call counted against the goal. `failing` says which costly solvers have ever failed."""
        failed = [node for name, node in self._failures.items() if failing.get(name, True)]
        if not failed:
            return self._sampler.formula
        any_failed = reduce(lambda a, b: apply("or", a, b), failed)
        if goal == "upper":
            return apply("or", self._sampler.formula, any_failed)
        return apply("and", self._sampler.formula, apply("not", any_failed))

    def _failure_of(self, name: str) -> Expression:
        node = self.nodes[name]
        if name in self.costly:
            return apply(">", call(Unlearnt(self.solvers[name], of_failure=True), node.args, ()), constant(0))
        return apply(">", apply("is undefined", reduction("sum", node)), constant(0.5))

    @property
    def margins(self) -> tuple[Expression, ...]:
        return self._sampler.event.margins if self._sampler.event else ()

    @property
    def averages_errors(self) -> bool:
        """Whether the value is a mean with no switch in it, which no small part of the draws decides."""
        return not self.margins and not self._sampler.formula.jumps

    @property
    def noise_size(self) -> int:
        return self._sampler.dimension

    def values_at(self, theta: Array, noise: Array) -> dict[str, Array]:
        """The parameters and variables, from (n, d) noise and one parameter vector or n."""
        with np.errstate(all="ignore"):
            return NoiseModel(self._sampler).realise(np.atleast_2d(theta), noise)[0]

    def awaits(self, step: str) -> bool:
        """Whether a cheap function is given a costly solver's output, and so has not been tried."""
        return is_unlearnt(self.nodes[step].args)

    def spans(self, goal: str, failing: Mapping[str, bool], doubt: Doubt) -> Span:
        return span_of(self.quantity(goal, failing), doubt)

    def step_names(self, goal: str, failing: Mapping[str, bool], middle: Expression) -> dict[Expression, str]:
        """The names of the steps, carried over to the middle of a span, which matches the quantity node for node."""
        pairs = zip(in_order([self.quantity(goal, failing)]), in_order([middle]), strict=True)
        names = self._step_names
        return {new: names[old] for old, new in pairs if old in names}

    @property
    def _step_names(self) -> dict[Expression, str]:
        return {**self._sampler.step_names, **{node: f"{name} fails" for name, node in self._failures.items()}}

    def with_quantity(self, formula: Expression, names: Mapping[Expression, str] | None = None) -> ModelProblem:
        event = None if formula.shape else event_of(formula, coins_of(self._sampler.variables))
        sampler = replace(self._sampler, formula=formula, event=event, step_names=names or self._step_names)
        return ModelProblem(self._description, sampler, Facts())

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        callees = [node.detail for node in self.nodes.values() if isinstance(node.detail, Direct)]
        for callee in callees:
            callee.forget()
        solve = self.with_quantity(self.quantity(question.goal, {})).solve if self.two_sided else super().solve
        try:
            outcomes = solve(question, solver)
        except SimulationError as error:
            cause = self._first_failure(callees, question.goal) if "NaN" in str(error) else ""
            raise SimulationError(f"{error}\nFor one, {cause}" if cause else str(error)) from None
        for outcome in outcomes:
            outcome.columns["calls"] = sum(callee.calls for callee in callees) // len(outcomes)
            if self.two_sided:
                outcome.columns["failed_calls"] = sum(callee.failures for callee in callees) // len(outcomes)
                outcome.columns["failed_share"] = sum(c.failures for c in callees) / sum(c.calls for c in callees)
            chance = outcome.columns.get("undefined")
            if (
                isinstance(chance, float)
                and chance > ORDINARY
                and (cause := self._first_failure(callees, question.goal))
            ):
                raise SimulationError(f"a share {chance:.2g} of the draws has no value. For one, {cause}")
        return outcomes

    def _first_failure(self, callees: list[Direct], goal: str) -> str:
        for callee in (callee for callee in callees if callee.failed_at is not None and not callee.solver.lenient):
            assert callee.failed_at is not None
            explained = callee.solver.explain(callee.failed_at, callee.solver.call(callee.failed_at))
            return explained + self.way_on([goal])
        return ""

    def way_on(self, goals: Collection[str]) -> str:
        """Advice to end the message of a failed call, if the config would be accepted with it."""
        return f"\n{GO_ON}" if self.is_event and set(goals) <= {"lower", "upper"} else ""

    def trials(self) -> list[Trial]:
        """At the start, with each variable at its median. A later solver is given what the earlier returned."""
        values, found = ordinary_values(self.parameters, self._sampler.variables, 1), []
        outputs: dict[str, Array] = {}
        problem = self

        def known(node: Expression) -> Span:
            name = node.detail.solver.name
            return Span.exactly(constant(outputs[name]) if name in outputs else node)

        for name, solver in self.solvers.items():
            args = [span_of(arg, known).middle for arg in problem.nodes[name].args]
            row = input_rows(args, values, 1)[0]
            reply = solver.call(row)
            if reply.output is None:
                raise SimulationError(solver.explain(row, reply))
            outputs[name] = reply.output
            problem = problem.with_shapes({step: output.shape for step, output in outputs.items()})
            inputs = dict(zip(solver.inputs.labels, row.tolist(), strict=True))
            output = reply.output.tolist()
            found.append(Trial(name, inputs, output, reply.source, reply.seconds, solver.outputs, reply.stderr))
        return found

    def _require_sense(self) -> None:
        faults, sampler = Faults(), self._sampler
        before_variables = set(in_order(sampler.expressions[:-1]))
        for name, solver in self.solvers.items():
            if solver.lenient and (not self._is_event or self.nodes[name] in before_variables):
                faults.add(
                    "`bound` needs a quantity that is an event, and a step that no distribution uses: nothing else "
                    "has a worst value for a failed call to count as. Use `stop`.",
                    *("define", name, "on_failure"),
                )
            if name in self.costly and (count := len(solver.inputs.labels)) > limits.SURROGATE_INPUTS:
                cheap = "remove budget.calls, or " if isinstance(solver, FunctionSolver) else ""
                faults.add(
                    f"{solver.title} has {count} inputs, but a surrogate's limit is {limits.SURROGATE_INPUTS}. "
                    f"To run it, {cheap}make those that matter least constants.",
                    *("define", name),
                )
        if self.costly and (
            self._drifts or not sampler.dimension or any(isinstance(v, Density) for v in sampler.variables)
        ):
            faults.add(
                "a surrogate steers the noise behind the variables, so it needs at least one, and cannot go with a "
                "`density` or with `iteration`.",
                *("define", self.costly[0]),
            )
        if self.costly and sampler.formula.shape:
            faults.add("with a surrogate this must be one number. Wrap it in sum(), mean() or max().", "quantity")
        faults.settle()
