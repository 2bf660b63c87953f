"""Which gradients and reweightings are valid for a model, and if not, why."""

import numpy as np
from numpy import ndarray as Array

from sacli.problems.model.box_check import extremes, known_arguments, sound_values
from sacli.problems.model.clock import at_first_iteration
from sacli.problems.model.density import Density
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.variables import Parametric

OUTER_DRAW = 5.0  # standard deviations of the noise


def lacks(sampler: Sampler) -> dict[str, str]:
    """Reasons by ability: score, pathwise and density. The box has been checked."""
    edges = _ruled_out_by_values(sampler)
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
    if sampler.copula and sampler.copula in sampler.factors:
        for member in sampler.copula.members:
            if not isinstance(member, Parametric) or member.distribution.discrete:
                return f"{member.name} is correlated and has tied values, so the joint density is not known"
    return _copula_jump(sampler)


def _copula_jump(sampler: Sampler) -> str | None:
    if sampler.copula and any(expression.jumps & sampler.free for expression in sampler.copula.expressions):
        return "a correlation jumps as the parameters move"
    return None


def _path_obstacle(sampler: Sampler) -> str | None:
    if sampler.formula.jumps & sampler.moving:
        return f"the quantity is a step function of {min(sampler.formula.jumps & sampler.moving)}"
    for variable in sampler.variables:
        if variable.name not in sampler.moving:
            continue
        if isinstance(variable, Density):
            return f"{variable.name} is drawn by MCMC"
        continuous = isinstance(variable, Parametric) and not variable.distribution.discrete
        if not continuous or any(a.jumps & sampler.moving for a in variable.arguments.values()):
            return f"{variable.name} jumps as the parameters move"
        if "covariance" in variable.arguments and variable.arguments["covariance"].names & sampler.moving:
            return f"the covariance of {variable.name} moves with the parameters"
    return _copula_jump(sampler)


@np.errstate(all="ignore")
def _ruled_out_by_values(sampler: Sampler) -> dict[str, str]:
    """What the variables' parameters rule out, by the values that they take."""
    parameters, reasons = sampler.parameters, {}
    correlated = sampler.copula.members if sampler.copula and sampler.copula in sampler.factors else ()
    for variable in sampler.variables:
        if not isinstance(variable, Parametric):
            continue
        values = sound_values(variable, parameters)
        if variable.parents & sampler.free:
            at_extremes = at_first_iteration(parameters, extremes(variable, parameters))
            reasons.update(_edges(variable, known_arguments(variable, at_extremes)))
            if variable.distribution.support and not _keeps_its_support(variable, known_arguments(variable, values)):
                reasons["density"] = f"the parameters may move the support of {variable.name}"
        if variable in correlated:
            below, above = (variable.from_noise(values, np.array(score)) for score in (-1.0, 1.0))
            if np.any(below == above):
                reasons["density"] = f"{variable.name} is correlated and may have no spread"
    return reasons


def _edges(variable: Parametric, known: dict[str, Array]) -> dict[str, str]:
    distribution, reasons = variable.distribution, {}
    on_edge = [key for key, value in known.items() if np.any(distribution.parameters[key].edge(value))]
    if distribution.name == "triangular" and variable.arguments["mode"].names:
        on_edge += ["mode" for end in ("low", "high") if np.any(known.get("mode", np.nan) == known.get(end))]
    for key in on_edge:
        reason = f"`{key}` of {variable.name} reaches the edge of its range within the box"
        reasons["score" if distribution.discrete else "density"] = reason
    return reasons


def _keeps_its_support(variable: Parametric, known: dict[str, Array]) -> bool:
    """Some of scipy's families state a wider support than they have, so each point's outer draws are also tried at
    the first point, and the first's at each."""
    distribution = variable.distribution
    assert distribution.support is not None
    if len(known) < len(variable.arguments):
        return False
    given = [np.atleast_1d(value) for value in np.broadcast_arrays(*known.values())]
    if any(np.any(end != end[:1]) for end in np.broadcast_arrays(*distribution.support(*given), given[0])[:2]):
        return False
    outer = distribution.from_noise(np.reshape([-OUTER_DRAW, OUTER_DRAW], (2, *[1] * given[0].ndim)), *given)
    first = [value[:1] for value in given]
    logs = distribution.log_density(outer, *first), distribution.log_density(outer[:, :1], *given)
    return bool((np.array(logs) > -np.inf).all())
