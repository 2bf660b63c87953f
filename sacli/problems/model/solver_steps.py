"""Steps that call a user's solver: loading them, and making each a node of the model's expressions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.errors import Faults, InputError
from sacli.expressions.calls import call, rows_of
from sacli.expressions.evaluate import values_of
from sacli.expressions.node import Expression, Shape, in_order
from sacli.expressions.typed import Scope, compile_text, constant, names_in
from sacli.problems.model.clock import at_first_iteration
from sacli.problems.model.density import Density
from sacli.problems.model.description import Description
from sacli.problems.model.variables import BadParameter, Parametric, Variable
from sacli.problems.parameters import Parameters
from sacli.problems.solvers.callees import Direct, Unlearnt
from sacli.problems.solvers.command import CommandSolver
from sacli.problems.solvers.function import FunctionSolver
from sacli.problems.solvers.section import SolverStep
from sacli.problems.solvers.solver import Inputs, UserSolver

PROBES = 32  # ordinary draws, which show the inputs' spreads, and at which a function is tried until it has a value
SAME = 1e-6  # relative: a vectorised sum may round otherwise for another number of rows


def load(description: Description, folder: Path, declared: Collection[str]) -> dict[str, UserSolver]:
    steps = {name: step for name, step in description.define.items() if isinstance(step, SolverStep)}
    solvers: dict[str, UserSolver] = {}
    faults = Faults()
    for name, step in steps.items():
        with faults.at("define", name):
            if step.command:
                solvers[name] = CommandSolver(name, step, folder, declared, steps)
            else:
                solvers[name] = FunctionSolver(name, step, folder, declared)
    faults.settle()
    used = sorted(names_used(description, solvers))
    for name, solver in solvers.items():
        if isinstance(solver, FunctionSolver):  # only a call shows its dict, so the model says which outputs to expect
            solver.outputs = tuple(other.partition(".")[2] for other in used if other.startswith(f"{name}."))
        solver.unused = frozenset(f"{name}.{output}" for output in solver.outputs).difference(used)
        if solver.outputs and name == "call":
            faults.add("`call.` begins the columns of calls.csv, so it cannot name outputs. Rename it.", "define", name)
    faults.settle()
    return solvers


def names_used(description: Description, solvers: Mapping[str, UserSolver]) -> set[str]:
    """In any expression or call. Text that is no expression has its fault reported where it is compiled."""
    texts = [description.quantity, *(step for step in description.define.values() if not isinstance(step, SolverStep))]
    texts += [text for spec in description.variables.values() for text in spec.arguments.values()]
    found = {name for solver in solvers.values() for name in solver.takes}
    for text in (*texts, *(figure for _, _, figure in description.correlation)):
        with suppress(InputError):
            found |= names_in(text)
    return found


@dataclass
class SolverSteps:
    """A costly solver's output has the shape in `shapes`: a guess, until a call has shown it."""

    solvers: Mapping[str, UserSolver]
    costly: Collection[str]
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    nodes: dict[str, Expression] = field(default_factory=dict)
    outputs: dict[str, dict[str, Expression]] = field(default_factory=dict)  # by step, those that have names

    def compile(self, name: str, scope: Scope, parameters: Parameters, variables: Sequence[Variable]) -> Expression:
        solver = self.solvers[name]
        given = {used: compile_text(f"`{used}`", scope) for used in solver.takes}
        varying = {used: node for used, node in given.items() if node.kind != "constant"}
        solver.inputs = Inputs(
            {used: node.shape for used, node in varying.items()},
            {used: node.detail for used, node in given.items() if used not in varying},
            frozenset(used for used, node in varying.items() if _is_whole(node, parameters, variables)),
        )
        if isinstance(solver, CommandSolver):
            solver.check({used: node.shape for used, node in given.items()})
        args = list(varying.values())
        if name in self.costly:
            node = self._unlearnt(solver, args)
        else:
            assert isinstance(solver, FunctionSolver)
            node = self._direct(solver, args, parameters, variables)
        self.nodes[name] = node
        if solver.outputs:
            labels, whole = solver.labels(name, node.shape), Scope({}, {"outputs": node})
            self.outputs[name] = {label: compile_text(f"outputs[{at}]", whole) for at, label in enumerate(labels)}
        return node

    def _shape(self, solver: UserSolver) -> Shape:
        return (len(solver.outputs),) if solver.outputs else self.shapes.get(solver.name, ())

    def _unlearnt(self, solver: UserSolver, args: list[Expression]) -> Expression:
        if not args:
            how = "Write them as {NAME} in its template or command" if isinstance(solver, CommandSolver) else ""
            raise InputError(
                f"{solver.title} is given no variable or parameter. {how or 'Name them as its arguments'}."
            )
        return call(Unlearnt(solver), args, self._shape(solver))

    def _direct(
        self, solver: FunctionSolver, args: list[Expression], parameters: Parameters, variables: Sequence[Variable]
    ) -> Expression:
        if is_unlearnt(args):  # it can be tried only once that is learnt
            return call(Direct(solver, 1, np.ones(len(solver.inputs.labels))), args, self._shape(solver))
        try:
            rows = input_rows(args, ordinary_values(parameters, variables, PROBES), PROBES)
        except BadParameter:  # the check of the box says which
            return call(Direct(solver, 1, np.ones(len(solver.inputs.labels))), args, self._shape(solver))
        callee, output = tried(solver, rows)
        return call(callee, args, output.shape) if args else constant(output)

    def guesses(self, most: int) -> Iterator[dict[str, Shape]]:
        """Other shapes that the outputs may have: one of them a vector, or all."""
        unknown = [
            n for n, solver in self.solvers.items() if self.costly and n not in self.shapes and not solver.outputs
        ]
        for size in range(2, most + 1) if unknown else ():
            for vectors in dict.fromkeys([*((name,) for name in unknown), tuple(unknown)]):
                yield {**self.shapes, **dict.fromkeys(vectors, (size,))}


def is_unlearnt(nodes: Sequence[Expression]) -> bool:
    return any(isinstance(node.detail, Unlearnt) for node in in_order(nodes))


def tried(solver: FunctionSolver, rows: Array) -> tuple[Direct, Array]:
    """A cheap function's callee, and an example of its output, from a few calls at ordinary inputs."""
    try:
        at, output = _first_output(solver, rows)
        again = solver.call_each(rows[[at, at - 1]] if len(rows) > 1 else rows, output.size)[0]
    except SimulationError as error:
        raise InputError(str(error)) from None
    if not np.allclose(again, output.ravel(), rtol=SAME, atol=0):
        mixing = ", and let no draw affect another" if solver.vectorized else ""
        raise InputError(
            f"{solver.title} gave two answers for the same inputs. Declare what is random in it as a variable{mixing}."
        )
    spreads = np.nan_to_num(np.nanstd(rows, 0))
    return Direct(solver, output.size, np.where(spreads > 0, spreads, np.abs(rows[at]) + 1e-12)), output


def _first_output(solver: FunctionSolver, rows: Array) -> tuple[int, Array]:
    """A function may have no value at the medians alone, as where it divides by one."""
    failures = []
    for at, row in enumerate(rows):
        reply = solver.call(row)
        if reply.output is not None:
            return at, reply.output
        failures.append(reply)
        if solver.timeout and reply.seconds >= solver.timeout and not solver.lenient:
            break
    raise InputError(f"it failed at {solver.inputs.show(rows[0])}: {failures[0].failure}{failures[0].details}")


def ordinary_values(parameters: Parameters, variables: Sequence[Variable], count: int) -> dict[str, Array]:
    """The parameters at their start. The first draw has each variable at its median."""
    rng = np.random.default_rng(0)
    values = at_first_iteration(parameters, parameters.start[None])
    for variable in variables:
        noise = rng.standard_normal((count, *variable.shape))
        noise[0] = 0
        if isinstance(variable, Density):
            values[variable.name] = np.broadcast_to(variable.start.reshape(variable.shape), noise.shape)
        else:
            with np.errstate(all="ignore"):
                values[variable.name] = variable.from_noise(values, noise)
    return values


def input_rows(args: Sequence[Expression], values: Mapping[str, Array], count: int) -> Array:
    with np.errstate(all="ignore"):
        return rows_of(args, values_of(args, values), (count,))[0]


def _is_whole(node: Expression, parameters: Parameters, variables: Sequence[Variable]) -> bool:
    if node.kind != "name":
        return False
    if node.detail in parameters.places:
        return bool(np.all(parameters.integer[parameters.places[node.detail]]))
    return any(v.name == node.detail and isinstance(v, Parametric) and v.distribution.discrete for v in variables)
