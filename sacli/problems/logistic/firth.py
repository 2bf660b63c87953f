"""Firth's (1993) estimate, which maximises ℓ + ½ log det(information) and is finite under separation."""

import numpy as np
from numpy import ndarray as Array

from sacli.problems.logistic.likelihood import Likelihood

MOST_STEPS, MOST_HALVINGS = 1000, 30
CONVERGED = 1e-14  # the squared length of a step, in standard errors


def firth_estimate(likelihood: Likelihood, stats: Array) -> Array:
    """By Fisher scoring. NaN if that does not settle."""

    def height(beta: Array) -> float:
        sign, size = np.linalg.slogdet(likelihood.information(beta))
        return float(likelihood.log_likelihood(beta, stats) + size / 2) if sign > 0 else -np.inf

    beta = likelihood.neutral
    for _ in range(MOST_STEPS):
        covariance, now = np.linalg.pinv(likelihood.information(beta)), height(beta)
        penalty = likelihood.information_slope(beta, covariance) / 2
        score = stats - likelihood.expected(likelihood.chances(beta)[0]) + penalty
        step = covariance @ score
        # Scoring can overshoot twofold in small samples, so the best of the halvings is taken.
        tried = beta + 0.5 ** np.arange(MOST_HALVINGS)[:, None] * step
        best = next((k for k in range(MOST_HALVINGS - 1) if height(tried[k]) >= max(now, height(tried[k + 1]))), None)
        if best is None or step @ score < CONVERGED:
            return likelihood.to_theta @ beta
        beta = tried[best]
    return np.full(len(beta), np.nan)
