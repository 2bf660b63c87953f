"""Maximum likelihood where the likelihood's constant is unknown (Geyer and Thompson, 1992).

One sample estimates the likelihood ratio around the point it was drawn at. That estimate has no maximum
if the observed statistics lie outside the sample's hull, so a step aims only part of the way to them
(Hummel, Hunter and Handcock, 2012).
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.numerics.moments import effective_size, log_sum_exp, normalised, split_r_hat
from sacli.numerics.quadratic import newton_step, sandwich

MOST_KEPT = 1_000_000
DEGENERATE = (
    "the fit is degenerate: draws from the model never came to resemble the data, so these numbers are "
    "not the MLE. The dependence may be too strong for this model; try other covariates or neighbours"
)


def search(oracle: Oracle, settings: Settings) -> Answer:
    point, _ = approach(oracle, settings.sampler, oracle.cap // 2)
    for share in (3, 1):
        excess = sample(oracle, point, min(oracle.remaining // share, MOST_KEPT), settings.sampler)
        moved, weights, complete = step(oracle, point, excess)
        point = moved
    return conclude(oracle, point, excess, weights, complete)


def sample(oracle: Oracle, point: Array, budget: int, sampler: str) -> Array:
    """Statistics less the observed ones, from chains that spend a quarter of `budget` settling."""
    chains = oracle.simulator.chains
    sweeps = budget // chains
    settle = max(1, sweeps // 4)
    return oracle.statistics(point, (sweeps - settle) * chains, sampler, settle * chains)


def approach(oracle: Oracle, sampler: str, budget: int) -> tuple[Array, Array]:
    """Short runs until the data look like a draw from the model. Returns the point and its last sample."""
    point, cost = oracle.space.start[0], min(max(budget // 24, 16 * oracle.simulator.chains), 4000)
    for _ in range(max(1, min(budget // cost, 60))):
        excess = sample(oracle, point, cost, sampler)
        point, weights, complete = step(oracle, point, excess)
        if complete and effective_size(weights) > 0.6 * len(weights):
            break
    return point, excess


def step(oracle: Oracle, point: Array, excess: Array) -> tuple[Array, Array, bool]:
    """The next point, the sample's weights there, and whether the step went all the way."""
    low, high = oracle.space.low[0] - point, oracle.space.high[0] - point
    uniform = np.full(len(excess), 1 / len(excess))
    if not excess.std(0).all():  # frozen chains: retreat towards independence and an even chance
        return point + np.clip(-0.2 * point, low, high), uniform, False
    for share in 0.6 ** np.arange(25):
        move, weights, solved = _maximise(excess - (1 - share) * excess.mean(0), low, high)
        if solved and effective_size(weights) > 0.1 * len(weights):
            return oracle.space.project((point + move)[None])[0], weights, share == 1
    return point, uniform, False


def _maximise(excess: Array, low: Array, high: Array) -> tuple[Array, Array, bool]:
    """Damped Newton on log mean exp(excess · move), the negative log likelihood ratio."""
    move = np.zeros(excess.shape[1])
    for _ in range(30):
        weights = normalised(excess @ move)
        gradient = weights @ excess
        if effective_size(weights) < 2:
            break
        direction = newton_step(information(excess, weights), gradient, low - move, high - move, 1e-14)
        if -gradient @ direction < 1e-10:
            return move, weights, True
        now = log_sum_exp(excess @ move, 0)
        trials = (move + direction / 2**k for k in range(12))
        move = next((trial for trial in trials if log_sum_exp(excess @ trial, 0) <= now), move)
    return move, weights, False


def information(excess: Array, weights: Array) -> Array:
    centred = excess - weights @ excess
    return (centred * weights[:, None]).T @ centred


def conclude(oracle: Oracle, point: Array, excess: Array, weights: Array, complete: bool, gain: float = 1.0) -> Answer:
    """Standard errors from the information; Monte Carlo errors from the spread between chains.

    `gain` is how many times larger than this sample the one behind `point` was.
    """
    if not complete:
        return Answer(point, "degenerate", [DEGENERATE])
    space, chains = oracle.space, oracle.simulator.chains
    inside = (point > space.low[0]) & (point < space.high[0])
    matrix = information(excess, weights)
    pieces = (weights[:, None] * (excess - weights @ excess)).reshape(-1, chains, len(point)).sum(0)
    noise = pieces.T @ pieces * chains / (chains - 1)
    answer = Answer(point, "converged", covariance=sandwich(matrix, matrix, inside))
    answer.per_parameter["mc_se"] = error = sandwich(matrix, noise / gain, inside)
    effective = float((np.diag(matrix) / np.diag(noise)).min())
    r_hat = float(split_r_hat(excess.reshape(-1, chains, len(point))).max())
    answer.columns.update(ess=effective, r_hat=r_hat)
    assert answer.covariance is not None
    if r_hat > 1.1 or (np.diag(error) > 0.2**2 * np.diag(answer.covariance)).any():
        answer.warnings.append(
            f"the Markov chains mix poorly (R-hat {r_hat:.2f}, effective sample size {effective:.0f}), as they "
            "do near a degenerate model: raise budget.simulations"
        )
    if not inside.all():
        names = ", ".join(space.axis_name(int(axis)) for axis in np.flatnonzero(~inside))
        answer.warnings.append(f"the box holds {names} at an end, so it has no standard error")
    return answer


def minimum(oracle: Oracle, settings: Settings) -> int:
    return 100 * oracle.simulator.chains
