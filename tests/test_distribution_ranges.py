"""Distributions at the far ends of their ranges, against sums and integrals that scipy has no part in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from sacli.problems.model.distributions import DISTRIBUTIONS
from tests.helpers import assert_mean, assert_value, model, refusal, row

Z = np.linspace(-8, 8, 161) + 0.0123
WIDTH = 12  # sds; what lies beyond is under 1e-17 of the smallest tail that is tested


def counts(name, *parameters):
    """The likely counts and their log chances, from the ratio of each chance to the one before."""
    n, p = parameters if name == "binomial" else (np.inf, 0)
    mean = n * p if name == "binomial" else parameters[0]
    reach = WIDTH * np.sqrt(mean * (1 - p)) + 40
    k = np.arange(max(np.floor(mean - reach), 0), min(np.ceil(mean + reach), n) + 1)
    ratios = (n - k[:-1]) * p / (1 - p) / k[1:] if name == "binomial" else mean / k[1:]
    logs = np.concatenate([[0], np.cumsum(np.log(ratios))])
    return k, logs - special.logsumexp(logs)


def check_counts(name, *parameters):
    distribution, given = DISTRIBUTIONS[name], [np.array(float(value)) for value in parameters]
    k, logs = counts(name, *parameters)
    up_to, above = np.cumsum(np.exp(logs)), np.append(np.cumsum(np.exp(logs[:0:-1]))[::-1], 0)

    def quantile(z):
        tail = special.ndtr(-np.abs(z))
        return k[np.where(z < 0, np.searchsorted(up_to, tail), np.searchsorted(-above, -tail))]

    found = distribution.from_noise(Z, *given)
    assert ((quantile(Z - 1e-6) <= found) & (found <= quantile(Z + 1e-6))).all()
    assert distribution.log_density(found, *given) == pytest.approx(logs[np.searchsorted(k, found)], abs=1e-6)


@pytest.mark.parametrize("rate", [1e-14, 99_999, 100_001, 3e6, 1e8, 1e9 + 0.5])
def test_poisson(rate):
    check_counts("poisson", rate)


@pytest.mark.parametrize(("n", "p"), [(1e15, 1.3e-15), (9e15, 1 - 2**-50), (1e15, 1e-7), (1e9, 0.3), (5, 1e-14)])
def test_binomial(n, p):
    check_counts("binomial", n, p)


@given(st.floats(0, 15.9), st.floats(-2, 6), st.booleans())
def test_any_binomial(log_trials, log_mean, mirrored):
    n = np.floor(10**log_trials)
    p = min(max(10**log_mean / n, 2**-53), 0.5)
    check_counts("binomial", n, 1 - p if mirrored else p)


@pytest.mark.parametrize(
    ("name", "a", "b"),
    [
        *[("gamma", shape, 1) for shape in (99_999, 100_001, 1e8, 1e14)],
        *[("beta", *shapes) for shapes in [(1000, 1e9), (1e9, 1000), (1000, 1e12), (1e10, 3e10)]],
    ],
)
def test_large_shapes(name, a, b):
    mode = a - 1 if name == "gamma" else (a - 1) / (a + b - 2)
    sd = np.sqrt(a if name == "gamma" else mode * (1 - mode) / (a + b))
    gap = sd * np.linspace(-WIDTH, WIDTH, 48_001)
    logs = (a - 1) * np.log1p(gap / mode) + (-gap if name == "gamma" else (b - 1) * np.log1p(-gap / (1 - mode)))
    logs -= np.log(integrate.trapezoid(np.exp(logs), gap))
    up_to = integrate.cumulative_trapezoid(np.exp(logs), gap, initial=0)
    above = -integrate.cumulative_trapezoid(np.exp(logs[::-1]), gap[::-1], initial=0)[::-1]
    distribution, given = DISTRIBUTIONS[name], (np.array(float(a)), np.array(float(b)))
    x = distribution.from_noise(Z, *given)
    tails = np.where(Z < 0, np.interp(x - mode, gap, up_to), np.interp(x - mode, gap, above))
    assert tails == pytest.approx(special.ndtr(-np.abs(Z)), rel=1e-3, abs=0)
    assert distribution.log_density(x, *given) == pytest.approx(np.interp(x - mode, gap, logs), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "parameters", "mean", "variance"),
    [
        ("poisson", [1e15], 1e15, 1e15),
        ("binomial", [1e15, 1.3e-15], 1.3, 1.3),
        ("binomial", [9e15, 0.5], 45e14, 225e13),
    ],
)
def test_plain_draws_at_the_end_of_the_range(name, parameters, mean, variance):
    draws = DISTRIBUTIONS[name].native(np.random.default_rng(1), *map(np.array, parameters), (100_000,))
    standard = (draws - mean) / np.sqrt(variance)
    assert_mean(np.column_stack([standard, standard**2]), [0, 1])


def test_a_tiny_chance_keeps_its_density_and_score():
    bernoulli, one, p = DISTRIBUTIONS["bernoulli"], np.array(1.0), np.array(1e-15)
    assert (bernoulli.log_density(one, p), bernoulli.scores[0](one, p)) == pytest.approx((np.log(1e-15), 1e15))


def test_a_poisson_tail_five_sds_out():
    k, logs = counts("poisson", 1e8)
    result = row(model("X > 100050000", X={"distribution": "poisson", "rate": 1e8}))
    assert_value(result, np.exp(logs[k > 100_050_000]).sum())
    assert result.value_high < 1.2 * result.value_low


def test_bounds_over_a_chance_near_1e_15():
    problem = model("X == 0", X={"distribution": "binomial", "n": 1e15, "p": "p"})
    for goal, mean in (("lower", 3), ("upper", 1)):
        assert_value(row(problem, goal=goal, box={"p": [1e-15, 3e-15]}), np.exp(-mean))


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"distribution": "poisson", "rate": 2e15}, "1e15"),
        ({"distribution": "binomial", "n": 1e16, "p": 0.5}, "9e15"),
        ({"distribution": "gamma", "shape": 1e21}, "1e20"),
        ({"distribution": "beta", "a": 1e13, "b": 1e13}, "1e12"),
    ],
)
def test_beyond_the_range_is_refused(keys, limit):
    assert limit in refusal(model("X", X=keys))
