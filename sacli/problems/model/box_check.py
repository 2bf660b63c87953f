"""Whether each variable's parameters are in range across the box.

A fault at one of the box's extremes refuses the model. One that shows only at further points gets a warning, since a
method may never go there: a grid may take only whole values of a count, and a root may lie far from the fault.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import show
from sacli.errors import Fault, Faults
from sacli.expressions.evaluate import Values, value_of
from sacli.problems.model import correlation
from sacli.problems.model.clock import at_first_iteration
from sacli.problems.model.from_scipy import misread_end
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.variables import BadParameter, Parametric, Variable
from sacli.problems.parameters import MOST_FACES, Parameters

CORNER_CYCLE = 6  # the extremes hold every corner of any run of this many axes


@np.errstate(all="ignore")
def check(sampler: Sampler) -> list[str]:
    """The warnings. A copula's members are held to every point, since its own check needs them there."""
    parameters, faults, warnings = sampler.parameters, Faults(), []
    correlated = sampler.copula.members if sampler.copula else ()
    for variable in sampler.variables:
        if not isinstance(variable, Parametric):
            continue
        if fault := _fault(variable, parameters, extremes(variable, parameters)):
            faults.found.append(fault)
        elif variable.parents and (fault := _fault(variable, parameters, parameters.spanning(variable.parents))):
            if variable in correlated:
                faults.found.append(fault)
            else:
                warnings.append(f"{variable.name}.{fault.key[-1]} {fault.message} A run that goes there will stop")
    faults.settle()
    if sampler.copula:
        correlation.check_box(sampler.copula)
    return warnings


def extremes(variable: Variable, parameters: Parameters) -> Array:
    """The start, the middle of each face, and some corners: those of them that differ for this variable."""
    start, (low, high), count = parameters.start, parameters.finite_ends, len(parameters.start)
    alone = np.eye(count, dtype=bool)[:MOST_FACES]
    corners = (np.arange(2**CORNER_CYCLE)[:, None] >> (np.arange(count) % CORNER_CYCLE)) % 2
    points = np.vstack([start, np.where(alone, low, start), np.where(alone, high, start), np.where(corners, high, low)])
    points = parameters.confine(points)
    _, firsts = np.unique(points[:, parameters.axes_of(variable.parents)], axis=0, return_index=True)
    return points[np.sort(firsts)]


def sound_values(variable: Parametric, parameters: Parameters) -> Values:
    """The parameters at points across the box, or only at its extremes if the variable fails between them."""
    points = parameters.spanning(variable.parents)
    if _fault(variable, parameters, points):
        points = extremes(variable, parameters)
    return at_first_iteration(parameters, points)


def known_arguments(variable: Parametric, values: Values) -> dict[str, Array]:
    """Those that depend on no other variable."""
    return {key: value_of(a, values) for key, a in variable.arguments.items() if a.names <= values.keys()}


def _fault(variable: Parametric, parameters: Parameters, points: Array) -> Fault | None:
    values = at_first_iteration(parameters, points)
    known = known_arguments(variable, values)
    if misread := misread_end(variable.distribution, known):
        key, message = misread
        return Fault(message, ("variables", variable.name, key))
    try:
        variable.require_rules(values)
        if variable.parents <= values.keys():
            variable.verified(values)
        for key, value in known.items():
            variable.require(key, value)
    except BadParameter as error:
        return _placed(error, variable, parameters, points)
    return None


def _placed(error: BadParameter, variable: Parametric, parameters: Parameters, points: Array) -> Fault:
    message, axes = f"{error}.", parameters.axes_of(variable.parents)
    if len(axes) and error.place:
        where = show(tuple(parameters.names[axis] for axis in axes), points[error.place[0] % len(points), axes])
        domain = variable.distribution.parameters.get(error.key)
        fix = "Give the parameter `integer: true`." if domain and domain.whole else "Narrow the box."
        message = f"{error} at {where}. {fix}"
    return Fault(message, ("variables", variable.name, error.key))
