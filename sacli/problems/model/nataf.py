"""The correlation of normal scores that gives two variables a stated Pearson correlation.

Each variable is a series of Hermite polynomials in its normal score. By Mehler's formula, their correlation is then a
power series in the scores' correlation, whose terms are the products of their coefficients. It rises, so
it has one root.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy import ndarray as Array

from sacli.expressions.typed import constant
from sacli.problems.model.variables import Parametric

SCORES = np.linspace(-10, 10, 401)  # the trapezoid rule is exact to rounding here, for a smooth map
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
POWERS = np.arange(1, 61)
HEAVY = 1e-4  # share of the variance in the last unit of either end, past which too much lies beyond the grid
NO_SPREAD = 1e-10  # sd over mean, below which rounding hides a variable's shape
MOST_STEPS, SETTLED = 60, 1e-14


@cache
def _weighted_polynomials() -> Array:
    """(scores, powers), orthonormal under the weights."""
    rows = [np.ones_like(SCORES), SCORES]
    for k in POWERS[:-1]:
        rows.append((SCORES * rows[-1] - np.sqrt(k) * rows[-2]) / np.sqrt(k + 1))
    return (np.array(rows[1:]) * WEIGHTS).T


def standard_form(variable: Parametric) -> Parametric:
    """The variable without the parameters that only shift or stretch it, since those change no correlation."""
    distribution = variable.distribution
    fixed = {key: constant(distribution.defaults[key]) for key in (*distribution.linear, *distribution.stretching)}
    return replace(variable, arguments={**variable.arguments, **fixed}, rules=(), moments={})


def coefficients(variable: Parametric, values: dict[str, Array]) -> Array:
    """(N or 1, powers) at N points."""
    return series(np.atleast_2d(variable.from_noise({name: value[:, None] for name, value in values.items()}, SCORES)))


def series(x: Array) -> Array:
    """(..., powers) from a variable at the `SCORES`, scaled to a variance of 1. NaN if that is infinite, or nearly."""
    mean = (x @ WEIGHTS)[..., None]
    shares = (x - mean) ** 2 * WEIGHTS
    variance = shares.sum(-1, keepdims=True)
    heavy = shares[..., np.abs(SCORES) > SCORES[-1] - 1].sum(-1, keepdims=True) > HEAVY * variance
    found = np.where(heavy, np.nan, (x - mean) @ _weighted_polynomials() / np.sqrt(variance))
    return np.where(np.sqrt(variance) <= NO_SPREAD * np.abs(mean), POWERS == 1, found)  # in the limit, a normal


def pearson(terms: Array, of_scores: Array) -> Array:
    return (terms * of_scores[..., None] ** POWERS).sum(-1)


def solve(terms: Array, wanted: Array) -> Array:
    """By Newton's method within a bracket. A correlation out of reach gives the nearer of −1 and 1."""
    low, high = np.full(wanted.shape, -1.0), np.ones(wanted.shape)
    lowest, highest = pearson(terms, low), pearson(terms, high)
    reachable = (lowest < wanted) & (wanted < highest)
    guess = np.where(reachable, wanted, 0.0)
    for _ in range(MOST_STEPS):
        lower_powers = terms * guess[..., None] ** (POWERS - 1)
        excess = np.where(reachable, guess * lower_powers.sum(-1) - wanted, 0.0)
        if np.abs(excess).max() < SETTLED:
            break
        low, high = np.where(excess < 0, guess, low), np.where(excess > 0, guess, high)
        newton = guess - excess / (lower_powers @ POWERS)
        guess = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
    return np.where(reachable, guess, np.where(wanted < 0, -1.0, 1.0))
