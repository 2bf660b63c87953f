"""From a model's description to its sampler: each part is compiled with the names that it may use."""

from collections.abc import Mapping
from dataclasses import replace

from sacli.errors import Faults, quoted
from sacli.expressions.event import event_of
from sacli.expressions.typed import Faulty, Scope, compile_text
from sacli.problems.model import clock
from sacli.problems.model.build import ColumnReader, build_variable
from sacli.problems.model.correlation import build_copula
from sacli.problems.model.description import Description
from sacli.problems.model.in_place import Lifted
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.solver_steps import SolverSteps
from sacli.problems.model.steps import Steps
from sacli.problems.model.variables import Variable, coins_of
from sacli.problems.parameters import Parameters, Range
from sacli.problems.solvers.solver import stem

NOT_YET = "is not drawn yet: a variable can use only the variables above it. Change their order."


def require_distinct_names(description: Description, box: Mapping[str, Range]) -> None:
    faults, taken = Faults(), dict.fromkeys(box, "a parameter")
    for key, what in (("constants", "a constant"), ("variables", "a variable"), ("define", "a step")):
        for name in getattr(description, key):
            if name in taken:
                faults.add(f"{quoted(name)} already names {taken[name]}. Rename one of them.", key, name)
            taken.setdefault(name, what)
    faults.settle()


def assemble(lifted: Lifted, parameters: Parameters, read: ColumnReader, solving: SolverSteps) -> Sampler:
    description, faults = lifted.description, lifted.faults
    steps = Steps(description.define, description.variables, parameters, solving, faults)
    given = Scope(parameters.shapes, lifted.constants, clock.IMPLICIT, dict.fromkeys(lifted.faulty))
    fixed = steps.before_variables(given)
    variables, scope = _variables(description, fixed, read, faults)
    with faults.at():
        copula = build_copula(description, variables, fixed, parameters)
    scope = steps.after_variables(scope, list(variables.values()))
    with faults.at("quantity"), Faulty.ignored():
        formula = compile_text(description.quantity, scope)
    faults.settle()
    event = None if formula.shape else event_of(formula, coins_of(variables.values()))
    named = {node: name for name, node in scope.known.items() if stem(name) in description.define}
    return Sampler(parameters, list(variables.values()), formula, event, copula, named)


def _variables(
    description: Description, scope: Scope, read: ColumnReader, faults: Faults
) -> tuple[dict[str, Variable], Scope]:
    """Those that have no fault, and the scope with them in it."""
    built: dict[str, Variable] = {}
    shapes, barred = dict(scope.shapes), {**scope.barred, **dict.fromkeys(description.variables, NOT_YET)}
    growing = replace(scope, shapes=shapes, barred=barred)
    for name, spec in description.variables.items():
        with faults.at("variables", name), Faulty.ignored():
            built[name] = build_variable(name, spec, growing, set(built), read)
            shapes[name] = built[name].shape
        barred[name] = None
    return built, growing
