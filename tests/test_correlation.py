"""The normal copula, against closed forms and direct integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.helpers import assert_mean, assert_value, frame, model, normal, oracle_of, refusal, row

R, S = {"distribution": "lognormal", "mean": 200, "cov": 0.15}, {"distribution": "lognormal", "mean": 100, "sd": 30}
MARGINALS = [
    R,
    {"distribution": "gumbel", "mean": 5, "cov": 0.3},
    {"distribution": "exponential", "mean": 2},
    {"distribution": "uniform"},
    {"distribution": "normal", "low": 0.5},
    {"distribution": "triangular", "low": 0, "mode": 1, "high": 4},
    {"distribution": "beta", "a": 0.5, "b": 2},
]


def joined(quantity, pairs, of="values", **variables):
    return {**model(quantity, **variables), "correlation": pairs, "correlation_of": of}


def chance_of_failure(rho, mean_r=200, cov_r=0.15):
    variances = np.log1p(np.array([cov_r, 0.3]) ** 2)
    gap = np.log(mean_r / 100) - (variances[0] - variances[1]) / 2
    return special.ndtr(-gap / np.sqrt(variances.sum() - 2 * np.log1p(rho * cov_r * 0.3)))


def on_a_grid(problem):
    """Both variables at a grid of noise, with its weights."""
    z = np.linspace(-7, 7, 101)
    noise = np.stack(np.meshgrid(z, z), -1).reshape(-1, 2)
    weights = np.exp(-(noise**2).sum(1) / 2)
    draws = oracle_of(problem).simulator.driven.draws(np.empty(0), noise)
    return draws["A"], draws["B"], weights / weights.sum()


def pearson(a, b, weights):
    covariance = np.cov(a, b, aweights=weights)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


@given(st.sampled_from(MARGINALS), st.sampled_from(MARGINALS), st.floats(-0.6, 0.8))
def test_the_values_have_the_stated_correlation(a, b, rho):
    assert pearson(*on_a_grid(joined("A + B", [["A", "B", rho]], A=a, B=b))) == pytest.approx(rho, abs=1e-4)


@pytest.mark.parametrize(
    ("of", "scale"), [("ranks", lambda p: p), ("normal-scores", lambda p: special.ndtri(p.clip(1e-15, 1 - 1e-15)))]
)
def test_ranks_and_normal_scores_have_it_when_asked(of, scale):
    a, b, weights = on_a_grid(joined("A + B", [["A", "B", -0.7]], of, A={"distribution": "exponential"}, B=normal()))
    assert pearson(scale(stats.expon.cdf(a)), scale(special.ndtr(b)), weights) == pytest.approx(-0.7, abs=1e-6)


def test_bounds_over_an_uncertain_correlation():
    results = frame(joined("S > R", [["R", "S", "0 to 0.6"]], R=R, S=S))
    for (_, result), rho in zip(results.iterrows(), (0.6, 0), strict=True):
        assert_value(result, chance_of_failure(rho))
        assert result["theta_correlation.R.S"] == pytest.approx(rho, abs=0.01)


@pytest.mark.parametrize("kind", ["score", "pathwise"])
def test_gradients_reach_the_correlation_and_the_marginals(kind):
    # E RS = m (1 + rho c / 2).
    r, s = {"distribution": "gamma", "mean": "m", "cov": "c[1]"}, {"distribution": "gumbel", "mean": 1, "sd": 0.5}
    box = {"m": [1, 3], "c": {"low": 0.2, "high": 0.6, "size": 2}, "rho": [0.2, 0.8]}
    oracle = oracle_of(joined("R * S", [["R", "S", "rho"]], R=r, S=s), box=box)
    draws = np.concatenate(list(oracle.gradients(getattr(oracle.simulator, kind), oracle.space.start, 30_000)), 1)[0]
    assert_mean(draws, [1.1, 0, 0.5, 0.4], 1e-4)


def test_the_joint_density_reweighs_draws_to_another_point():
    oracle = oracle_of(joined("S > R", [["R", "S", "0 to 0.6"]], R={**R, "mean": "110 to 130"}, S=S))
    density, theta = oracle.simulator.reweighable, np.array([[120, 0.3], [115, 0.5]])
    draws = oracle.sample(oracle.space.start, 40_000)
    here, there = density.log_density(theta, draws)
    assert_mean(np.exp(there - here) * (draws["S"] > draws["R"]), chance_of_failure(0.5, 115))


def test_a_margins_slope_passes_through_the_copula():
    problem = joined("S > R + T", [["R", "S", "rho"], ["T", "S", -0.3]], T=normal(0, 20), R=R, S=S)
    driven, theta = oracle_of(problem, box={"rho": [0, 0.6]}).simulator.driven, np.array([[0.1], [0.5]])
    noise = np.random.default_rng(1).normal(size=(2, 3))
    _, slopes = driven.margin_slopes(theta, noise, np.zeros(2, int))
    ahead, behind = (driven.outcomes(theta, noise[:, None] + side * np.eye(3))[1][..., 0] for side in (1e-5, -1e-5))
    assert slopes == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


def test_correlated_coins_fail_together():
    coin = {"distribution": "bernoulli", "p": 1e-3}
    z = np.linspace(special.ndtri(1 - 1e-3), 12, 20_001)
    truth = np.trapezoid(stats.norm.pdf(z) * special.ndtr((0.5 * z - z[0]) / np.sqrt(0.75)), z)
    assert_value(row(joined("A and B", [["A", "B", 0.5]], "normal-scores", A=coin, B=coin)), truth)


VARIABLES = {
    **{name: normal() for name in "ABC"},
    **{name: {"distribution": "exponential"} for name in "EF"},
    "heavy": {"distribution": "student-t", "df": 2},
    "vector": normal(size=2),
    "child": normal("A"),
    "count": {"distribution": "poisson", "rate": 1},
}


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ([["E", "F", -0.7]], f"can only reach a correlation between {1 - np.pi**2 / 6:.4g} and 1, not -0.7"),
        ([["A", "E", "r"]], "and 0.9032, not 0.95, at r = 0.95"),
        ([["A", "B", 0.8], ["B", "C", "r"]], "A, B, C cannot all hold"),
        (
            [["A", "B", 0.8], ["B", "C", "0.601 - 9 * (r - 0.35)^2 * (r < 0.5) - r * (r >= 0.5)"]],
            "not positive definite",
        ),
        ([["A", "B", "0 to 1"]], "must be above -1 and below 1, but is 1"),
        ([["A", "B", [0, 0.5]]], "write `0 to 0.5`"),
        ([["A", "heavy", 0.3]], "infinite variance"),
        ([["A", "B", 0.3], ["B", "A", 0.3]], "correlation[1]: B and A are already paired"),
        ([["A", "A", 0.3]], "with itself"),
        ([["A", "Z", 0.3]], '"Z" is not a variable'),
        ([["A", "B", "C"]], "a correlation cannot be random"),
        ([["A", "vector", 0.3]], "vector is a vector"),
        ([["B", "child", 0.3]], "already depends on A"),
        ([["A", "count", 0.3]], "correlation_of: normal-scores"),
        (["A", "B", 0.3], "as in [[R, S, 0.4]]"),
    ],
    ids=range(15),
)
def test_refusals(pairs, words):
    assert words in refusal(joined("A", pairs, **VARIABLES), box={"r": [0, 0.95]})


def test_a_variable_with_no_spread_leaves_its_partner_alone():
    problem = joined("A + B > 1", [["A", "B", 0.5]], A=normal("0 to 1"), B=normal(0, 0))
    assert_value(row(problem, goal="upper", budget=10_000), 0.5)
