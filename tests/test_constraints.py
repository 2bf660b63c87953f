"""Bounds over sets that constraints cut from a box, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from sacli.core.abilities import Simulator
from sacli.core.oracle import Oracle
from sacli.errors import InputError
from sacli.problems.parameters import Parameters, Range
from sacli.search.optimum.constrained import _unless_beaten
from tests.helpers import assert_value, frame, model, normal, row

tail = stats.norm.sf
PAIR, SQUARE, DISC = {"x": normal("a"), "y": normal("b")}, {"a": [-2, 2], "b": [-2, 2]}, ["a^2 + b^2 <= 1"]
SMALL = {"simulations": 40_000, "evaluation": 20_000}


@pytest.mark.parametrize(
    ("quantity", "constraints", "truths"),
    [
        ("x + 2*y > 4", DISC, tail(4 / 5**0.5 + np.array([1, -1]))),
        ("x + 2*y > 4", ["abs(a) + abs(b) <= 1"], tail(np.array([6, 2]) / 5**0.5)),
        ("x + 2*y > 4", ["a = 1 - 3*b"], tail(np.array([4, 8 / 3]) / 5**0.5)),
        ("(x - 0.2)^2 + y^2", ["1 <= a^2 + b^2 <= 2.25"], (2.64, 4.89)),
    ],
)
def test_bounds_over_a_set(quantity, constraints, truths):
    rows = frame(model(quantity, **PAIR), box=SQUARE, constraints=constraints)
    for (_, result), truth in zip(rows.iterrows(), truths, strict=True):
        assert_value(result, truth)
        assert abs(result.value / truth - 1) < 0.01 and not result.warnings


def test_a_model_need_not_be_valid_outside_its_set():
    problem = model("x", x={"distribution": "uniform", "low": "a", "high": "b"})
    result = row(problem, goal="upper", box=SQUARE, constraints=["b >= a + 1"], budget=SMALL)
    assert_value(result, 1.5)


@pytest.mark.parametrize("method", ["auto", "grid", "spsa", "kiefer-wolfowitz", "newton"])
def test_no_simulation_runs_outside(method):
    seen = []

    def simulate(theta, rng, size):
        seen.append([theta[name] for name in "abc"])
        return rng.normal(theta["a"] + 3 * theta["b"], 0.1, size)

    box, constraints = dict.fromkeys("abc", (0, 1)), ["a + b + c = 1", "a^2 + b^2 <= 0.25"]
    budget = {"simulations": 6000, **({} if method == "auto" else {"batch": 10})}
    problem = {"kind": "python", "function": simulate}
    result = row(problem, goal="upper", box=box, constraints=constraints, method=method, budget=budget)
    a, b, c = np.array(seen).T
    assert (a * a + b * b <= 0.25).all() and np.allclose(a + b + c, 1, atol=1e-10) and np.min(seen) >= 0
    assert result.theta_a + 3 * result.theta_b > 0.97 * 10**0.5 / 2


@pytest.mark.parametrize("method", ["robbins-monro", "newton", "bfgs", "adadelta"])
def test_methods_that_scale_their_steps_rest_at_the_bound(method):
    """The curvatures differ a hundredfold, so a plain projection of a scaled step would rest elsewhere."""

    def mean(angle):
        return 10 * (np.cos(angle) - 1.5) ** 2 + 0.1 * (np.sin(angle) - 20) ** 2

    best = optimize.minimize_scalar(mean, bounds=(0, np.pi / 2)).x
    problem = model("10 * (a - 1.5)^2 + 0.1 * (b - 20)^2 + z * a", z=normal(0, 0.1))
    budget = {"simulations": 12_000, "batch": 10, "evaluation": 100}
    result = row(problem, goal="lower", box=SQUARE, constraints=DISC, method=method, budget=budget)
    assert np.arctan2(result.theta_b, result.theta_a) == pytest.approx(best, abs=0.03)


def test_whole_numbers_move_along_a_boundary():
    box = {name: {"low": 1, "high": 30, "integer": True} for name in "nk"}
    problem = model("x + n * k", x=normal())
    result = row(problem, goal="upper", box=box, constraints=["n + 2*k <= 40"], budget=SMALL)
    assert (result.theta_n, result.theta_k) == (20, 10)


def test_intervals_in_place_can_be_constrained():
    problem = model("S > R", R=normal("4 to 6"), S=normal("1 to 5"))
    assert_value(row(problem, goal="upper", constraints=["R.mean >= S.mean + 2"], budget=SMALL), tail(2**0.5))


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (
            ["a <= 1", "a^2 + b^2 <= 1", "b >= -1", "a + b >= 2"],
            r'"a\^2 \+ b\^2 <= 1" and "a \+ b >= 2" together',
        ),
        (["a + b = 1", "a + b = 2"], "together leave no point"),
        (["a >= 3"], "leaves no point of the box"),
        (["a <= b", "a >= b"], "only a point or an edge"),
        (["a * b = 1"], "must be linear"),
        (["a + b"], "is no constraint"),
        (["x <= 1"], '"x" is not defined'),
    ],
)
def test_a_set_that_cannot_be_searched_is_refused(constraints, message):
    with pytest.raises(InputError, match=message):
        row(model("x + y", **PAIR), box=SQUARE, constraints=constraints)


def test_an_empty_set_in_a_sweep_names_its_point():
    with pytest.raises(InputError, match="at r = 5, "):
        row(model("x + y", **PAIR), box=SQUARE, sweep={"r": [1, 5]}, constraints=["a + b >= r"])


@pytest.mark.parametrize("met", [["w[0] = 0"], ["w[0] = 0", "sum(w) <= 1"]])
def test_an_equality_may_rest_on_a_face_and_a_parameter_may_only_take_up_slack(met):
    box = {"w": {"low": 0, "high": 1, "size": 3}, "spare": [0, 1]}
    problem, constraints = model("x", x=normal("w @ [9, 1, 2]")), ["sum(w) = 1", "w[2] + spare = 0.5", *met]
    result = row(problem, goal="upper", box=box, constraints=constraints, budget=SMALL)
    assert_value(result, 1.5)
    assert not result.warnings


def test_a_followers_interval_runs_upwards():
    result = row(model("x + 2*y", **PAIR), goal="root", target=2, box=SQUARE, constraints=["a + b = 1"], budget=SMALL)
    assert result.low_a < result.theta_a < result.high_a and result.low_b < result.theta_b < result.high_b


def test_a_root_against_the_worst_case_in_a_disc():
    keys = {"goal": "root", "target": 0.01, "solve_for": "c", "bound": "upper", "constraints": DISC}
    result = row(model("x + y > c", **PAIR), box={"c": [0, 10], **SQUARE}, **keys)
    assert abs(result.theta_c - 2**0.5 * (1 + stats.norm.isf(0.01))) < result.high_c - result.low_c < 0.2


def test_an_earlier_point_that_is_clearly_better_is_kept():
    space = Parameters({"a": Range(0, 1)}, {}).space(1)
    simulator = Simulator(lambda request: request.theta + request.rng.normal(size=request.size))
    oracle = Oracle(simulator, space, 10_000, np.random.default_rng(0))
    assert _unless_beaten(oracle, np.array([0.2]), [np.array([0.3]), np.array([0.1])]) == 0.1


def test_a_start_outside_the_set_is_refused():
    with pytest.raises(InputError, match="breaks the constraints"):
        row(model("x + y", **PAIR), box=SQUARE, constraints=DISC, start={"a": 1, "b": 1})


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 5))
def test_the_box_around_an_ellipsoid_holds_it_and_points_land_inside(seed, count):
    rng = np.random.default_rng(seed)
    root, centre = rng.normal(size=(count, count)) + 2 * np.eye(count), rng.uniform(-50, 50, count)
    text = f"sum(({np.linalg.inv(root).tolist()} @ (m - {centre.tolist()}))^2) <= 1"
    space = Parameters({"m": Range(-1000, 1000, count)}, {}, [text]).space(1)
    reach = np.linalg.norm(root, axis=1)
    assert (space.low <= centre - reach).all() and (space.high >= centre + reach).all()
    assert (space.width < 2.2 * reach).all()
    theta = space.parameters(rng.uniform(space.low, space.high, (1, 50, count)))[0]
    assert (np.linalg.norm(np.linalg.solve(root, (theta - centre).T), axis=0) <= 1 + 1e-9).all()
