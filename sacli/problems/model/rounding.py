"""Variables that floating point cannot hold, such as a gamma of shape 0.002, a quarter of whose draws round to 0.

That does no harm to `x > 1`, but it does to `x > 0`. So the test is whether the last digit moves the quantity.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.evaluate import value_of
from sacli.problems.model.noise import NoiseModel
from sacli.problems.model.sampler import quiet
from sacli.problems.model.variables import Parametric

SCORES = np.linspace(-4, 4, 9)
RESOLVED = 1e-3  # of the noise: a variable that does not move over this step has lost digits
LEAST_NUDGE = 1e-300  # what lies nearer to 0 has underflowed, or soon will
DRAWS, MOST_NUMBERS = 2000, 2_000_000
MATTERS = 1e-3  # of the quantity's spread, in the mean


@quiet
def rounding_warnings(model: NoiseModel, theta: Array) -> list[str]:
    sampler, warnings = model.sampler, []
    ladder = np.repeat(np.concatenate([SCORES, SCORES + RESOLVED])[:, None], model.dimension, 1)
    drawn = model.realise(theta[None], ladder)[0]
    for variable in sampler.variables:
        if not isinstance(variable, Parametric) or variable.distribution.to_noise is None:
            continue
        if np.equal(*np.split(drawn[variable.name], 2)).any() and (lost := _lost(model, theta, variable)) is not None:
            warnings.append(
                f"floating point cannot tell the draws of {variable.name} apart near {lost:g}, and the quantity "
                "depends on that, so the value may be wrong: draw its logarithm, or its distance from there, instead"
            )
    return warnings


def _lost(model: NoiseModel, theta: Array, variable: Parametric) -> float | None:
    """A value of the variable whose last digit moves the quantity, if such values are common enough to matter."""
    count = min(DRAWS, MOST_NUMBERS // model.dimension)
    values = model.realise(theta[None], np.random.default_rng(0).standard_normal((count, model.dimension)))[0]
    x, formula = values[variable.name], model.sampler.formula
    quantity = model.sampler.full(value_of(formula, values), (count,)).reshape(count, -1)
    for side in (1, -1):
        nudged = x + side * np.maximum(np.abs(np.spacing(x)), LEAST_NUDGE)
        possible = np.isfinite(variable.to_noise({**values, variable.name: nudged}))
        moved = value_of(formula, {**values, variable.name: np.where(possible, nudged, x)})
        change = np.abs(model.sampler.full(moved, (count,)).reshape(count, -1) - quantity)
        change = np.nan_to_num(change, posinf=0).max(1)
        if change.mean() > MATTERS * np.std(np.nan_to_num(quantity, posinf=0, neginf=0)):
            own = x[change.argmax()].ravel()
            return float(own[np.argmin(np.abs(own))])
    return None
