"""The four cases: the distribution does or does not depend on θ, and can or cannot be drawn directly."""

import numpy as np
import pytest
from scipy import special, stats

import sacli
from tests.helpers import CONFIGS, SIGMAS, assert_mean, assert_rate, assert_value, frame, model, normal, python, row


def density(log_density, **more):
    return {"distribution": "density", "log_density": log_density, **more}


def test_fixed_and_direct_the_plan():
    rates, b = np.arange(20, 120, 4), np.array([2, 3, 4, 5, 6] * 5)
    best = rates - np.linalg.solve(-(np.eye(25) + 0.02), b) / 2
    result = sacli.run(CONFIGS / "plan.yaml").to_frame().iloc[0]
    errors = np.sqrt(rates / 20_000)
    assert (np.abs(result.filter(like="theta_").to_numpy(float) - best) < SIGMAS * errors).all()
    assert result.filter(like="se_").to_numpy(float) == pytest.approx(errors, rel=SIGMAS / np.sqrt(2 * 20_000))


@pytest.mark.parametrize(
    ("method", "problem", "truth"),
    [
        # The median of a Burr distribution, through a kink.
        ("sample-average", model("abs(Y - x)", Y={"distribution": "burr", "c": 2, "k": 20}), (2**0.05 - 1) ** 0.5),
        # Fixed, by MCMC: the mean of Gamma(3).
        ("sample-average", model("(Y - x)^2", Y=density("2 * log(Y) - Y", low=0)), 3),
        # Moving, direct: (x − 3)² + x is lowest at 2.5.
        ("importance-sampling", model("(Y - 3)^2", Y={"distribution": "poisson", "rate": "x + 0.01"}), 2.49),
        # Moving, by MCMC, with a constant that depends on x: Y ~ N(x, 1), and the quantity moves too.
        ("importance-sampling", model("(Y - 3)^2 + x", Y=density("x * Y - Y^2 / 2")), 2.5),
    ],
)
def test_closed_forms_and_their_intervals(method, problem, truth):
    keys = {"box": {"x": [0, 8]}, "start": {"x": 7}, "budget": {"simulations": 20_000, "evaluation": 64}}
    rows = frame(problem, goal="lower", method=method, replications=14, **keys)
    assert_mean(rows.theta_x, truth)
    assert_rate((rows.low_x < truth) & (truth < rows.high_x), 0.95, at_least=True)
    assert rows.theta_x.std() < 0.1


@pytest.mark.parametrize("method", ["auto", "robbins-monro", "kiefer-wolfowitz"])
def test_other_methods_on_a_moving_density(method):
    problem = model("(Y - 3)^2", Y=density("x * Y - Y^2 / 2"))
    budget = {"simulations": 30_000, "evaluation": 5000}
    assert_value(row(problem, goal="lower", box={"x": [0, 8]}, method=method, budget=budget), 1)


def test_sample_average_replays_a_python_function():
    problem = python(lambda theta, size, rng: (rng.exponential(2, size) - theta["x"]) ** 2)
    assert_mean(frame(problem, goal="lower", box={"x": [0, 9]}, method="sample-average", replications=20).theta_x, 2)


def test_sample_average_refuses_a_python_step_function():
    problem = python(lambda theta, size, rng: rng.normal(theta["x"], 1, size) > 0)
    with pytest.raises(sacli.InputError, match="kiefer-wolfowitz"):
        frame(problem, goal="lower", box={"x": [-1, 1]}, method="sample-average")


def test_intervals_allow_for_autocorrelation():
    problem = model("Y", Y=density("3 * Y - exp(Y)", thin=1, burn_in=200))
    rows = frame(problem, goal="lower", budget={"evaluation": 6400}, replications=150)
    assert_rate((rows.value_low < special.digamma(3)) & (special.digamma(3) < rows.value_high), 0.95)
    assert rows.ess.median() < 6400 / 3


def test_a_badly_scaled_correlated_vector():
    covariance = np.array([[1e-4, 0.9], [0.9, 1e4]])
    problem = model("Y[0] * Y[1]", {"P": np.linalg.inv(covariance)}, Y=density("-Y @ P @ Y / 2", size=2))
    result = row(problem, goal="lower")
    assert_value(result, 0.9)
    assert not result.warnings


def test_a_density_that_depends_on_another_variable():
    problem = model("Y > 1", M=normal(), Y=density("-(Y - M)^2 / 2"))
    assert_value(row(problem, goal="lower", budget={"evaluation": 5000}), stats.norm.sf(1, 0, np.sqrt(2)))


def test_poor_mixing_is_a_warning():
    problem = model("Y", Y=density("max(-(Y - 10)^2, -(Y + 10)^2 - 3) * 5000"))
    assert "mix poorly" in row(problem, goal="lower", budget={"evaluation": 6400}).warnings
