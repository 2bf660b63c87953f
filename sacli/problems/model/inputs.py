"""Each variable's mean, sd and outer percentiles across the box, so that a wrong parameterisation shows early."""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.abilities import Request, SimulationError
from sacli.expressions.evaluate import Values
from sacli.problems.model.clock import at_first_iteration
from sacli.problems.model.distribution import Distribution
from sacli.problems.model.distributions import DISTRIBUTIONS
from sacli.problems.model.nataf import HEAVY, SCORES, WEIGHTS
from sacli.problems.model.sampler import Sampler
from sacli.problems.model.variables import Empirical, Parametric, Variable
from sacli.problems.problem import Input

SHARES = np.array([0.01, 0.99])
FIGURES = ("mean", "sd", "1%", "99%")
MOST_CASES = 400  # different sets of one variable's parameters
DRAWS, MOST_POINTS, MOST_NUMBERS = 10_000, 33, 5_000_000  # for variables that can only be drawn
FEWEST_DRAWS = 200
ROUNDING = 1e-9  # of the sd: a smaller mean is 0


@np.errstate(all="ignore")
def describe_inputs(sampler: Sampler) -> list[Input]:
    """A vector's figures span its elements too."""
    exact = {variable.name: _by_formula(variable, sampler) for variable in sampler.variables}
    drawn = _by_drawing(sampler, [name for name, figures in exact.items() if figures is None])
    inputs = []
    for name, figures in exact.items():
        table = drawn.get(name) if figures is None else figures
        if table is not None:
            spans = {what: (float(row.min()), float(row.max())) for what, row in zip(FIGURES, table, strict=True)}
            inputs.append(Input(name, spans, estimated=figures is None))
    return inputs


def _by_formula(variable: Variable, sampler: Sampler) -> Array | None:
    """(figures, cases), or None if the variable depends on another or has no quantile function."""
    if isinstance(variable, Empirical):
        data = variable.ordered
        return np.array([data.mean(), data.std(), *np.quantile(data, SHARES, method="inverted_cdf")])[:, None]
    values = at_first_iteration(sampler.parameters, sampler.parameters.spanning(variable.parents))
    if not isinstance(variable, Parametric) or not variable.parents <= values.keys():
        return None
    distribution, given = _elements(variable, values)
    cases = np.unique(np.column_stack([array.ravel() for array in np.broadcast_arrays(*given)]), axis=0)
    if len(cases) > MOST_CASES:
        evenly = np.linspace(0, len(cases) - 1, MOST_CASES).astype(int)
        cases = cases[np.concatenate([evenly, cases.argmin(0), cases.argmax(0)])]
    columns = list(cases.T[:, :, None])
    percentiles = distribution.from_noise(special.ndtri(SHARES), *columns)
    return np.vstack([*_mean_and_sd(distribution, columns), *percentiles.T])


def _elements(variable: Parametric, values: Values) -> tuple[Distribution, list[Array]]:
    given = variable.checked(values)
    if "covariance" not in variable.arguments:
        return variable.distribution, given
    return DISTRIBUTIONS["normal"], [given[0], np.sqrt(np.diagonal(given[1], 0, -2, -1))]


def _mean_and_sd(distribution: Distribution, columns: list[Array]) -> tuple[Array, Array]:
    """Where the integral does not settle, the mean is NaN and the sd infinite."""
    if distribution.moments is not None:
        mean, variance = distribution.moments(*columns)
        return mean.ravel(), np.sqrt(variance).ravel()
    x, outermost = distribution.from_noise(SCORES, *columns), np.abs(SCORES) > SCORES[-1] - 1
    spread = np.abs(x - x[:, [len(SCORES) // 2]])

    def settles(terms: Array) -> Array:
        return np.isfinite(terms).all(1) & ((terms * outermost) @ WEIGHTS <= 10 * HEAVY * (terms @ WEIGHTS))

    mean = x @ WEIGHTS
    sd = np.sqrt((x - mean[:, None]) ** 2 @ WEIGHTS)
    mean = np.where(np.abs(mean) < ROUNDING * (spread @ WEIGHTS), 0.0, mean)
    return np.where(settles(spread), mean, np.nan), np.where(settles(spread**2), sd, np.inf)


def _by_drawing(sampler: Sampler, names: list[str]) -> dict[str, Array]:
    """Nothing if the draws fail; the run itself says why."""
    if not names:
        return {}
    points = sampler.parameters.spanning(frozenset().union(*(v.parents for v in sampler.variables)))[:MOST_POINTS]
    size = int(np.clip(MOST_NUMBERS // (len(points) * sampler.dimension), FEWEST_DRAWS, DRAWS))
    found: dict[str, list[Array]] = {name: [] for name in names}
    for point in points:
        request = Request(point[None, None], size, np.random.default_rng(0), np.zeros(1, int), stratified=True)
        try:
            draws = sampler.sample(request)
        except SimulationError:
            return {}
        for name in names:
            x = draws[name].reshape(size, -1)
            found[name].append(np.vstack([x.mean(0), x.std(0), np.quantile(x, SHARES, 0)]))
    return {name: np.hstack(tables) for name, tables in found.items()}
