import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import sacli
from tests.helpers import CONFIGS, assert_mean, assert_rate, frame, model, normal, python, refusal, row

EXPONENTIAL = {"distribution": "exponential"}
MEDIAN = {"problem": model("X <= x", X=EXPONENTIAL), "goal": "root", "target": 0.5, "box": {"x": [0, 10]}}
STEPS = {"kind": "robbins-monro"}
WAYS = {
    "auto": {},
    "untuned": {"method": STEPS},
    "polyak-ruppert": {
        "method": {**STEPS, "average": {"burn_in": 0.75}},
        "step": {"scale": 1, "power": 0.5},
        "start": {"x": 0},
    },
    "a/n": {"method": STEPS, "step": {"scale": 3, "power": 1}, "start": {"x": 0}},
    "log": {"method": STEPS, "step": {"scale": 15, "schedule": "log"}, "start": {"x": 0}},
    "lai-robbins": {"method": {**STEPS, "slope": "adaptive"}},
}


@pytest.mark.parametrize("way", WAYS)
def test_the_median_and_its_interval(way):
    rows = frame(MEDIAN, budget={"simulations": 5000, "evaluation": 10}, replications=500, **WAYS[way])
    assert abs(rows.theta_x.mean() - np.log(2)) < rows.theta_x.std() / 2 < 0.025
    assert_rate((rows.low_x < np.log(2)) & (np.log(2) < rows.high_x), 0.95)


@pytest.mark.parametrize("method", ["auto", "robbins-monro"])
@pytest.mark.parametrize(
    ("quantity", "target", "box", "truth"),
    [
        ("X > x", 0.25, [-np.inf, np.inf], np.log(4)),
        ("X <= x", 0.5, [0, 1e6], np.log(2)),
        ("1e-9 * (x - 12345 + X)", 0, [-np.inf, np.inf], 12344),
    ],
)
def test_falling_far_and_badly_scaled(method, quantity, target, box, truth):
    keys = {"target": target, "box": {"x": box}, "method": method, "budget": 10_000, "replications": 30}
    rows = frame(model(quantity, X=EXPONENTIAL), goal="root", **keys)
    assert_mean(rows.theta_x, truth)
    assert rows.theta_x.std() < 0.05


@pytest.mark.parametrize("method", ["auto", "robbins-monro"])
def test_two_equations(method):
    keys = {"target": [1, 5], "box": {"m": [-5, 5], "s": [0.1, 10]}, "budget": 20_000, "replications": 50}
    rows = frame(model(["X", "X^2"], X=normal("m", "s")), goal="root", method=method, **keys)
    assert_mean(rows[["theta_m", "theta_s"]], [1, 2])
    assert_rate((rows.low_s < 2) & (rows.high_s > 2), 0.95)
    assert_mean(rows["value[1]"], 5)


def test_a_root_with_no_noise():
    result = row(model("x^3 - 2"), goal="root", box={"x": [0, 10]}, budget=5000)
    assert result.theta_x == pytest.approx(2 ** (1 / 3), rel=1e-9) and not result.warnings


@pytest.mark.parametrize("method", ["auto", {**STEPS, "integer": "discrete"}, {**STEPS, "integer": "interpolate"}])
@pytest.mark.parametrize(("quantity", "truth"), [("20 + 2 * n + Z", -10), ("6.6 - 2 * n + Z", 4)])
def test_the_smallest_integer_that_reaches_the_target(method, quantity, truth):
    box = {"n": {"low": -100, "high": 100, "integer": True}}
    rows = frame(model(quantity, Z=normal()), goal="root", box=box, method=method, budget=5000, replications=10)
    assert (rows.theta_n == truth).all() and (rows.neighbour == truth - 1).all()


def test_sample_size_of_a_t_test():
    def rejects(theta, size, rng):
        n = theta["n"]
        assert type(n) is int
        t = (rng.normal(size=size) + 0.5 * np.sqrt(n / 2)) / np.sqrt(rng.chisquare(2 * n - 2, size) / (2 * n - 2))
        return np.abs(t) > special.stdtrit(2 * n - 2, 0.975)

    box = {"n": {"low": 2, "high": 1000, "integer": True}}
    rows = frame(python(rejects), goal="root", target=0.8, box=box, budget=200_000, replications=40)
    assert rows.theta_n.between(63, 65).mean() >= 0.95 and rows.theta_n.mode()[0] == 64
    at_64 = rows[rows.theta_n == 64]
    assert_mean(at_64[["value", "neighbour_value"]], [0.80146, 0.79517])
    assert rows.warnings.str.contains("cannot tell").any()
    assert_rate(rows.holds_from == rows.theta_n, 0.99, at_least=True)


def exact_power(null, truth, level):
    """Of a one-sided binomial test, for each n from 0 to 1000, and the counts that it must exceed."""
    sizes = np.arange(1001)
    limits = stats.binom.isf(level, sizes, null)
    return stats.binom.sf(limits, sizes, truth), limits


def exact_test(null=0.2, truth=0.3, level=0.025, low=5, high=1000, falling=False, noisy=True):
    powers, limits = exact_power(null, truth, level)

    def rejects(theta, size, rng):
        n = theta["n"]
        found = rng.binomial(n, truth, size) > limits[n] if noisy else np.full(size, powers[n])
        return 1 - found if falling else found

    box = {"n": {"low": low, "high": high, "integer": True}}
    budget = {"simulations": 1_000_000 if noisy else 20_000, "evaluation": 1000}
    return {"problem": python(rejects), "goal": "root", "target": 0.2 if falling else 0.8, "box": box, "budget": budget}


@pytest.mark.parametrize(
    ("test", "keys"),
    [
        ((0.2, 0.3, 0.025), {}),
        ((0.2, 0.3, 0.025), {"falling": True}),
        ((0.2, 0.3, 0.025), {"low": 120, "high": 185}),
        ((0.05, 0.15, 0.025), {}),
    ],
)
def test_the_sample_size_of_an_exact_test(test, keys):
    powers, _ = exact_power(*test)
    smallest, holds = np.flatnonzero(powers >= 0.8)[0], np.flatnonzero(powers < 0.8)[-1] + 1
    rows = frame(exact_test(*test, **keys), replications=4)
    assert smallest < holds and (rows.simulations <= 1_000_000).all()
    assert_rate((rows.theta_n == smallest) & (rows.holds_from == holds), 0.95, at_least=True)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.02, 0.6), st.floats(0.08, 0.25), st.sampled_from([0.01, 0.025, 0.05]))
def test_a_sawtooth_with_no_noise_is_solved_exactly(null, effect, level):
    powers, _ = exact_power(null, null + effect, level)
    result = row(exact_test(null, null + effect, level, low=2, noisy=False))
    assert result.theta_n == np.flatnonzero(powers >= 0.8)[0]
    assert result.holds_from == np.flatnonzero(powers < 0.8)[-1] + 1


def test_the_printed_answer_explains_a_sawtooth():
    sentence = repr(sacli.run(exact_test(noisy=False), seed=1, workers=1))
    assert "n = 144" in sentence and "not monotone" in sentence and "from n = 155" in sentence


@pytest.mark.parametrize(("low", "high", "end"), [(146, 400, "lower"), (20, 153, "upper")])
def test_a_box_that_cuts_through_the_teeth_is_a_warning(low, high, end):
    assert f"widen the {end} end of n" in row(exact_test(low=low, high=high)).warnings


@pytest.mark.parametrize("method", ["auto", "robbins-monro"])
@pytest.mark.parametrize(
    ("quantity", "box", "end"),
    [("X <= x", [0, 0.5], "upper"), ("X <= x", [2, 50], "lower"), ("X > x", [0, 0.5], "upper")],
)
def test_a_target_outside_the_box_says_which_end_to_widen(method, quantity, box, end):
    result = row(MEDIAN, problem=model(quantity, X=EXPONENTIAL), box={"x": box}, method=method, budget=5000)
    assert f"widen the {end} end of x" in result.warnings and "does not bracket" in result.warnings


def test_a_constant_step_tracks_with_the_lag_that_theory_gives():
    assert_mean(sacli.run(CONFIGS / "tracking.yaml").to_frame().theta_level, 10 - 0.005 * 0.9 / 0.1)


def test_the_users_projection_is_applied():
    method = {**STEPS, "projection": lambda theta: {"x": max(theta["x"], 1.0)}, "average": "none"}
    result = row(MEDIAN, method=method, step={"scale": 1, "power": 1}, start={"x": 1}, budget=2000)
    assert 1 <= result.theta_x < 1.01 and result.warnings


def test_equations_must_match_parameters():
    assert "one equation for each" in refusal(
        MEDIAN, problem=model("X <= x + y", X=EXPONENTIAL), box={"x": [0, 1], "y": [0, 1]}
    )


@pytest.mark.parametrize("box", [[-3, 5], [-np.inf, np.inf]])
@pytest.mark.parametrize("method", ["auto", "robbins-monro"])
def test_a_root_that_does_not_exist_is_never_reported(method, box):
    rows = frame(model("X^2", X=normal("a")), goal="root", box={"a": box}, method=method, budget=8000, replications=20)
    assert (rows.warnings != "").all()


@pytest.mark.parametrize("target", [1e-3, 1e-6, 1e-12])
def test_the_root_of_a_small_probability(target):
    rows = frame(model("X > 0", X=normal("a")), goal="root", target=target, box={"a": [-10, 10]}, replications=15)
    truth = special.ndtri(target)
    assert_mean(rows.theta_a, truth)
    assert_rate((rows.low_a < truth) & (truth < rows.high_a), 0.95, at_least=True)


def test_a_black_box_root_too_rare_for_the_budget_is_right_or_warned():
    problem = python(lambda theta, size, rng: rng.normal(theta["a"], 1, size) > 0)
    rows = frame(problem, goal="root", target=1e-5, box={"a": [-10, 10]}, replications=30)
    rows = rows.reindex(columns=["warnings", "low_a", "high_a"])
    truth = special.ndtri(1e-5)
    assert_rate((rows.warnings != "") | ((rows.low_a < truth) & (truth < rows.high_a)), 0.95, at_least=True)
