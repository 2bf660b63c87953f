"""Which gradients and reweightings are valid for a model, and if not, why."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import show
from sacli.errors import Fault, InputError
from sacli.expressions.evaluate import value_of
from sacli.problems.model.density import Density
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.variables import BadParameter, Parametric
from sacli.problems.parameters import Parameters


def lacks(sampler: Sampler) -> dict[str, str]:
    """Reasons by ability: score, pathwise and density. Raises InputError if the box holds impossible values."""
    edges = _check_box(sampler)
    density = _density_obstacle(sampler) or edges.get("density")
    steps = None if sampler.smooth else "the quantity is a step function of the parameters"
    reasons = {
        "density": density,
        "score": density or steps or edges.get("score"),
        "pathwise": steps or _path_obstacle(sampler),
    }
    return {ability: reason for ability, reason in reasons.items() if reason}


def _density_obstacle(sampler: Sampler) -> str | None:
    for variable in sampler.direct:
        if any(argument.jumps & sampler.free for argument in variable.arguments.values()):
            return f"a parameter moves a jump in the density of {variable.name}"
        if isinstance(variable, Density) and variable.conditional:
            return f"the constant in the density of {variable.name} changes from draw to draw"
        if isinstance(variable, Parametric):
            for (key, argument), score in zip(variable.arguments.items(), variable.distribution.scores, strict=True):
                if score is None and argument.names & sampler.free:
                    return f"`{key}` moves the support of {variable.name}"
    return None


def _path_obstacle(sampler: Sampler) -> str | None:
    if sampler.formula.jumps & sampler.moving:
        return f"the quantity is a step function of {min(sampler.formula.jumps & sampler.moving)}"
    for variable in sampler.variables:
        if variable.name not in sampler.moving:
            continue
        if not isinstance(variable, Parametric):
            return f"{variable.name} is drawn by MCMC"
        if variable.distribution.discrete or any(a.jumps & sampler.moving for a in variable.arguments.values()):
            return f"{variable.name} jumps as the parameters move"
        if "covariance" in variable.arguments and variable.arguments["covariance"].names & sampler.moving:
            return f"the covariance of {variable.name} moves with the parameters"
    return None


def _extremes(parameters: Parameters) -> Array:
    """The start, the middle of each face, and some corners."""
    start, count = parameters.start, len(parameters.start)
    low, high = (np.where(np.isfinite(end), end, start) for end in (parameters.low, parameters.high))
    axes = np.eye(count, dtype=bool)[:50]
    corners = np.arange(64)[:, None] >> (np.arange(count) % 6) & 1
    return np.concatenate(
        [[start], np.where(axes, low, start), np.where(axes, high, start), np.where(corners, high, low)]
    )


@np.errstate(all="ignore")
def _check_box(sampler: Sampler) -> dict[str, str]:
    theta, edges = _extremes(sampler.parameters), {}
    values = {"t": np.ones(len(theta)), **sampler.parameters.unpack(theta)}
    for variable in sampler.variables:
        if not isinstance(variable, Parametric):
            continue
        try:
            if variable.parents <= values.keys():
                variable.checked(values)
            for key, argument in variable.arguments.items():
                if argument.names <= values.keys():
                    variable.require(key, value := value_of(argument, values))
                    edge = np.any(variable.distribution.parameters[key].edge(value))
                    if edge and variable in sampler.direct:
                        reason = f"`{key}` of {variable.name} reaches the edge of its range within the box"
                        edges["score" if variable.distribution.discrete else "density"] = reason
        except BadParameter as error:
            where = f" at {show(sampler.parameters.names, theta[error.place[0]])}" if variable.parents else ""
            fix = " Give the parameter `integer: true`." if error.key == "n" else " Narrow the box."
            fix = fix if variable.parents else ""
            raise InputError(Fault(f"{error}{where}.{fix}", ("variables", variable.name, error.key))) from None
    return edges
