"""From a config's `correlation` to a copula that holds everywhere in the box."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import show
from sacli.errors import Fault, Faults, InputError, quoted, suggest_slip
from sacli.expressions.typed import Faulty, Scope, compile_text, describe
from sacli.problems.model.clock import at_first_iteration
from sacli.problems.model.copula import BadCorrelation, Copula, Pair
from sacli.problems.model.density import Density
from sacli.problems.model.description import Description
from sacli.problems.model.variables import Parametric, Variable
from sacli.problems.parameters import Parameters

SWEEPS = 3  # of the search for the least definite matrix, each along every axis in turn
ALONG_AXIS = np.linspace(0, 1, 9)
NOT_RANDOM = "is a variable, and a correlation cannot be random. Use parameters and constants."


def build_copula(
    description: Description, variables: Mapping[str, Variable], scope: Scope, parameters: Parameters
) -> Copula | None:
    """`scope` holds no variable. `variables` lacks those that have a fault of their own."""
    faults, members, pairs = Faults(), list[str](), list[Pair]()
    scope = replace(scope, barred={**scope.barred, **dict.fromkeys(description.variables, NOT_RANDOM)})
    rows: dict[frozenset[str], int] = {}
    for row, (first, second, text) in enumerate(description.correlation):
        with faults.at("correlation", row), Faulty.ignored():
            for name in (first, second):
                _require_declared(name, description)
            if first == second:
                raise InputError(f"this pairs {first} with itself. Name two different variables.")
            if (earlier := rows.setdefault(frozenset((first, second)), row)) != row:
                raise InputError(f"{first} and {second} are already paired, in correlation[{earlier}]. Keep one.")
            for name in (first, second):
                _require_joinable(name, description, variables)
            figure = compile_text(text, scope)
            if figure.shape:
                raise InputError(f"found {describe(figure.shape)}; a correlation is one number.")
            members += [name for name in (first, second) if name not in members]
            pairs.append(Pair(members.index(first), members.index(second), figure))
    faults.settle()
    return Copula([variables[n] for n in members], pairs, description.correlation_of, parameters) if pairs else None


def _require_declared(name: str, description: Description) -> None:
    if name not in description.variables:
        whole = name.partition("[")[0] in description.variables
        hint = "Only whole variables can be correlated." if whole else suggest_slip(name, description.variables)
        raise InputError(f"{quoted(name)} is not a variable. {hint}")


def _require_joinable(name: str, description: Description, variables: Mapping[str, Variable]) -> None:
    if name not in variables:
        raise Faulty
    variable = variables[name]
    if variable.shape:
        raise InputError(f"{name} is a vector. Write its elements as variables, or use `multivariate-normal`.")
    if isinstance(variable, Density):
        raise InputError(f"{name} is drawn by MCMC, so it has no normal score to correlate. Give it a distribution.")
    if random := variable.parents.intersection(description.variables):
        raise InputError(f"{name} already depends on {min(random)}, so it has no fixed distribution to correlate.")
    continuous = isinstance(variable, Parametric) and not variable.distribution.discrete
    if not continuous and description.correlation_of != "normal-scores":
        raise InputError(
            f"{name} has tied values, so only its normal score can be correlated. Give `correlation_of: normal-scores`."
        )


@np.errstate(all="ignore")
def check_box(copula: Copula) -> None:
    """Seeks the point where the matrix is least definite, and refuses the model if the copula fails there."""
    parameters = copula.parameters

    def least_definite(points: Array) -> Array:
        matrices = copula.matrix(at_first_iteration(parameters, points), len(points))
        return points[np.linalg.eigvalsh(matrices)[:, 0].argmin()]

    worst = least_definite(parameters.spanning(copula.parents))
    axes, (low, high) = parameters.axes_of(copula.parents), parameters.finite_ends
    for axis in np.tile(axes, SWEEPS if len(axes) > 1 else 1):
        line = np.tile(worst, (len(ALONG_AXIS), 1))
        line[:, axis] = low[axis] + (high[axis] - low[axis]) * ALONG_AXIS
        worst = least_definite(np.vstack([worst, np.where(parameters.integer, line.round(), line)]))
    try:
        copula.checked_matrix(at_first_iteration(parameters, worst[None]), 1)
    except BadCorrelation as error:
        where = f", at {show(tuple(parameters.names[axis] for axis in axes), worst[axes])}" if len(axes) else ""
        key = ("correlation",) if error.row is None else ("correlation", error.row)
        raise InputError(Fault(f"{error}{where}. {error.fix}", key)) from None
