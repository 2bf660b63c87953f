import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sacli
from sacli.methods.registry import METHODS
from tests.helpers import CONFIGS, GAUSSIAN, SIGMAS, assert_mean, frame, model, normal, python, refusal, row

STEPPING = [name for name, method in METHODS.items() if method.design]
BOWL = model("(X[0] - 1)^2 + 3 * (X[1] + 0.5)^2 + x[0] * x[1]", X=normal("x"))
BOTTOM = np.linalg.solve([[2, 1], [1, 6]], [2, -3])
SQUARE = {"x": {"low": -3, "high": 3, "size": 2}}


def test_the_papers_example():
    rows = sacli.run(CONFIGS / "gaussian.yaml").to_frame()
    assert abs(rows.theta_mu.mean()) < 0.04
    assert 0.16 < rows.theta_mu.std() < 0.23
    assert (rows.simulations == 1000).all()
    # M is 0.3173 + 0.0605 mu² near its minimum.
    assert_mean(rows.value - 0.0605 * rows.theta_mu**2, 0.3173105)


@pytest.mark.parametrize(
    ("method", "step", "budget", "mean", "sd"),
    [
        ({"kind": "robbins-monro", "average": "all"}, {"scale": 20, "power": 0.5}, (1000, 10), 0.34, 0.44),
        ({"kind": "grid", "points": 100}, {}, (1000, 10), 0.0, 0.82),
        ({"kind": "newton", "average": "all"}, {"scale": 1, "power": 0.5}, (50_000, 50), 0.018, 0.032),
        ({"kind": "adadelta", "average": "all"}, {}, (10_000, 1), 0.02, 0.05),
    ],
)
def test_section_4_1(method, step, budget, mean, sd):
    """The figures are the paper's, or an independent implementation's where the paper's do not reproduce."""
    keys = {"method": method, "step": step, "start": {"mu": 6}, "replications": 200}
    found = frame(GAUSSIAN, budget={"simulations": budget[0], "batch": budget[1], "evaluation": 10}, **keys).theta_mu
    assert_mean(found, mean, 0.005)
    squares = (found - found.mean()) ** 2
    assert abs(squares.mean() - sd**2) < SIGMAS * np.hypot(squares.sem(), sd**2 * np.sqrt(2 / 200))


def test_the_best_value_seen_by_a_grid_is_biased_but_the_reported_one_is_not():
    rows = frame(
        GAUSSIAN, method={"kind": "grid", "points": 100}, budget={"simulations": 1000, "batch": 10}, replications=300
    )
    assert_mean(rows.in_sample_value, 0.089)
    assert rows.value.mean() > 0.3173


@pytest.mark.parametrize("gradient", ["score", "pathwise", "finite-difference", "spsa"])
@pytest.mark.parametrize("name", ["robbins-monro", "newton", "bfgs", "adadelta"])
def test_every_rule_with_every_gradient(name, gradient):
    keys = {"goal": "lower", "box": SQUARE, "budget": {"simulations": 60_000, "batch": 50, "evaluation": 10}}
    step = {"scale": 0.1} if name == "adadelta" else {}
    rows = frame(BOWL, method={"kind": name, "gradient": gradient}, step=step, replications=12, **keys)
    found = rows[["theta_x[0]", "theta_x[1]"]].to_numpy()
    assert_mean(found, BOTTOM)
    assert found.std(0).max() < 0.2


def assert_spent(calls, draws):
    """Up to five more calls, at the end, check the function's seeding."""
    assert draws in np.cumsum(calls)[-6:]


@pytest.mark.parametrize("name", [*STEPPING, "grid", "auto"])
@settings(max_examples=6)
@given(budget=st.integers(400, 3000), low=st.floats(-3, 1), width=st.floats(0.01, 5), whole=st.booleans())
def test_no_method_overspends_or_leaves_the_box(name, budget, low, width, whole):
    calls = []

    def spy(theta, size, rng):
        assert low <= theta["a"] <= low + width and 0 <= theta["n"] <= 9 and isinstance(theta["n"], int) == whole
        calls.append(size)
        return (theta["a"] - 1) ** 2 + theta["n"] + rng.normal(size=size)

    box = {"a": [low, low + width], "n": {"low": 0, "high": 9, "integer": whole}}
    result = row(
        python(spy), goal="lower", box=box, method=name, budget={"simulations": budget + 200, "evaluation": 50}
    )
    assert result.simulations <= budget + 200
    assert_spent(calls, result.simulations + result.evaluations)


@pytest.mark.parametrize(
    ("step", "gains"),
    [
        ({"scale": 0.1, "power": 0}, lambda t: 0.1 + 0 * t),
        ({"scale": 0.3, "power": 1, "offset": 2}, lambda t: 0.3 / (t + 2)),
        ({"scale": 0.2, "schedule": "log"}, lambda t: 0.2 / ((t + 1) * np.log(t + 1))),
    ],
)
def test_schedules_on_a_straight_slope(step, gains):
    method = {"kind": "robbins-monro", "average": "none"}
    result = row(model("x"), goal="lower", box={"x": [-99, 99]}, method=method, step=step, budget=10)
    assert result.theta_x == pytest.approx(-gains(np.arange(1.0, 11)).sum())


@pytest.mark.parametrize(("option", "end"), [({"max_move": 0.25}, -2.5), ({"max_sample": 0.5}, -5), ({}, -30)])
def test_limits_on_moves_and_samples(option, end):
    method = {"kind": "robbins-monro", "average": "none", **option}
    result = row(
        model("3 * x"), goal="lower", box={"x": [-99, 99]}, method=method, step={"scale": 1, "power": 0}, budget=10
    )
    assert result.theta_x == pytest.approx(end)


def test_common_random_numbers_cancel_shared_noise():
    keys = {"goal": "lower", "box": {"x": [-2, 2]}, "step": 0.3, "budget": 2000, "replications": 20}
    problem = model("(x - 1)^2 + 10 * Z", Z=normal())
    assert frame(problem, method="kiefer-wolfowitz", **keys).theta_x.std() < 1e-9
    assert (
        frame(problem, method={"kind": "kiefer-wolfowitz", "common_random_numbers": False}, **keys).theta_x.std() > 0.05
    )


def test_stopping_fires_once_settled_but_not_on_zero_gradients():
    method = {"kind": "robbins-monro", "stop": {"tolerance": 0.1}}
    keys = {"goal": "lower", "method": method, "step": 0.5, "budget": 5000, "replications": 20}
    settled = frame(model("(X - 1)^2", X=normal("mu")), box={"mu": [-5, 5]}, **keys)
    assert (settled.stop == "converged").all() and settled.simulations.nunique() > 1
    assert_mean(settled.theta_mu, 1)
    flat = frame(model("X > 40", X=normal("mu")), box={"mu": [-5, 5]}, **{**keys, "replications": 2})
    assert (flat.stop == "budget").all() and flat.warnings.str.contains("learned nothing").all()


def test_a_step_that_throws_the_search_onto_a_plateau_is_a_warning():
    keys = {"box": {"mu": [-1e4, 1e4]}, "start": {"mu": 1}, "step": {"scale": 500, "power": 1}, "replications": 20}
    rows = frame(GAUSSIAN, method="robbins-monro", budget=200, **keys)
    lost = rows.value == 1
    assert lost.any() and rows.warnings[lost].str.contains("plateau|learned nothing").all()


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_automatic_step_follows_the_units(unit):
    problem = model(f"abs(X) > {2 * unit}", X=normal("mu", 2 * unit))
    keys = {"goal": "lower", "method": "robbins-monro", "step": {"scale": "auto"}, "budget": 1000, "replications": 20}
    scaled, plain = (
        frame(problem, box={"mu": [-3 * unit, 11 * unit]}, **keys),
        frame(GAUSSIAN, box={"mu": [-3, 11]}, **keys),
    )
    assert scaled.theta_mu.to_numpy() / unit == pytest.approx(plain.theta_mu.to_numpy())


def test_rows_that_differ_in_averaging_share_a_search():
    calls = []

    def noisy(theta, size, rng):
        calls.append(size)
        return (theta["x"] + rng.normal(size=size)) ** 2

    entries = [{"label": a, "method": {"kind": "spsa", "average": a}} for a in ("all", "none")]
    keys = {"goal": "lower", "box": {"x": [-1, 2]}, "step": 0.1, "budget": {"simulations": 200, "evaluation": 10}}
    together = frame(python(noisy), compare=entries, **keys)
    assert_spent(calls, 200 + 2 * 10)
    assert together.theta_x[1] == row(python(noisy), method=entries[1]["method"], **keys).theta_x != together.theta_x[0]


@pytest.mark.parametrize("method", ["auto", "spsa", {"kind": "kiefer-wolfowitz", "integer": "interpolate"}, "grid"])
def test_integer_optimum(method):
    # The best stock for Poisson(10) demand, at a critical ratio of 0.75, is its upper quartile: 12.
    problem = model("3 * max(D - n, 0) + max(n - D, 0)", D={"distribution": "poisson", "rate": 10})
    box = {"n": {"low": 0, "high": 40, "integer": True}}
    assert (
        row(
            problem,
            goal="lower",
            box=box,
            method=method,
            budget={"simulations": 400_000, "batch": None if method == "grid" else 200},
        ).theta_n
        == 12
    )


def test_a_method_that_cannot_serve_names_those_that_can():
    message = refusal(GAUSSIAN, method="sample-average")
    assert "step function" in message and "importance-sampling" in message.partition("These can")[2]


def test_a_grid_gives_a_short_axis_spare_points_to_the_others():
    box = {"a": {"low": -3, "high": 4, "integer": True}, "b": {"low": 0, "high": 1, "integer": True}}
    assert row(model("(a - 1)^2 + (b - 2)^2"), goal="lower", method="grid", budget=1001, box=box).value == 1
