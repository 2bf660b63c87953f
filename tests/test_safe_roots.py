"""A root with `bound` has a value that is shown to be safe, and a root says when to doubt it."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import sacli
from benchmarks.designs import binomial
from tests.helpers import SIGMAS, frame, model, normal, python, row

UNDER = {"goal": "root", "solve_for": "c", "bound": "upper", "explain": False}


def shifted(theta, size, rng):
    return rng.normal(theta["c"], 1, size)


@pytest.mark.parametrize("bound", ["lower", "upper"])
def test_a_safe_value_is_safe_as_often_as_it_claims_and_near(bound):
    """The root itself is unsafe in half of the runs."""
    rows = frame(python(shifted), box={"c": [-3, 5]}, goal="root", target=1, bound=bound, budget=9000, replications=60)
    room = (1 - rows.safe_c) * (1 if bound == "upper" else -1)
    assert stats.binom.sf((room < 0).sum() - 1, len(rows), 0.025) > norm.sf(SIGMAS) and room.notna().mean() > 0.9
    assert room.median() < 2 * SIGMAS / np.sqrt(3000) and (rows.simulations <= 9000).all()


def over_a_count(theta, size, rng):
    return rng.binomial(20, theta["p"], size) > theta["c"]


@pytest.mark.parametrize(
    ("problem", "p", "keys"),
    [
        (python(over_a_count), 0.2, {}),
        (python(over_a_count), [0.05, 0.2], {}),
        (python(over_a_count), [0.05, 0.2], {"certify": {"p": binomial(20)}, "budget": 300_000}),
        (model("x > c", x={"distribution": "binomial", "n": 20, "p": "p"}), [0.05, 0.2], {}),
    ],
    ids=["alone", "searched", "certified", "exact"],
)
def test_a_step_function_has_a_safe_value_and_no_root(problem, p, keys):
    """The chance jumps from 0.087 to 0.032 at c = 7, and to 0.010 at 8."""
    result = sacli.run({"problem": problem, "box": {"p": p, "c": [0, 20]}, "target": 0.05, **UNDER, **keys}, seed=1)
    (found,) = result.rows
    assert 7 <= found["safe_c"] < 8 and found["warnings"] and found["limit_at_safe"] <= 0.05
    assert repr(result).startswith(f"c = {found['safe_c']!r}".removesuffix(".0") + " keeps ")
    assert ("not certified" in repr(result)) == (p != 0.2 and "certificate" not in found)


def test_a_models_safe_value_allows_for_a_peak_that_its_search_cannot_see():
    problem = model("x + 0.2 * a + 1.2 * exp(-((a - 0.637) / 0.0005)^2) > c", x=normal())
    result, truth = row(problem, box={"c": [0, 20], "a": [0, 1]}, target=1e-4, **UNDER), 1.3274 + norm.isf(1e-4)
    assert truth - 0.002 < result.safe_c < truth + 0.05 and result.certificate == "normal"
    assert result.low_c - 0.002 < truth < result.high_c + 0.002


def test_a_certified_sample_size_may_set_the_amount_of_data():
    def powered(theta, size, rng):
        return rng.normal(theta["d"] * np.sqrt(theta["n"]), 1, size) > norm.isf(0.025)

    box = {"n": {"low": 10, "high": 400, "integer": True}, "d": [0.3, 1]}
    keys = {"goal": "root", "solve_for": "n", "bound": "lower", "target": 0.8, "budget": 600_000}
    result = row(python(powered), box=box, certify={"d": {"family": "normal", "n": "n", "sd": 1}}, **keys)
    assert 88 <= result.safe_n <= 93 and result.certificate == "declared"


def test_where_nothing_is_safe_none_is_given():
    result = row(python(over_a_count), box={"p": [0.05, 0.2], "c": [0, 3]}, target=0.05, **UNDER)
    assert result.safe_c is None and "no value of c was shown to be safe" in result.warnings


def parabola(theta, size, rng):
    return rng.normal(theta["c"] ** 2 + theta.get("a", 0), 1, size)


@pytest.mark.parametrize("others", [{}, {"a": [-0.5, 0]}], ids=["alone", "in the worst case"])
def test_a_second_root_is_told(others):
    keys = {"target": 1, **(UNDER if others else {"goal": "root"})}
    assert "a second root" in row(python(parabola), box={"c": [-2, 3], **others}, **keys).warnings
    assert "a second root" not in row(python(parabola), box={"c": [-0.5, 3], **others}, **keys).warnings


def test_a_second_root_is_told_where_the_unsafe_values_lie_between_the_two():
    def near(theta, size, rng):
        return np.abs(rng.normal(theta["mu"], 1, size) - theta["c"]) < 0.5

    assert "a second root" in row(python(near), box={"mu": [-1, 1], "c": [-5, 5]}, target=0.2, **UNDER).warnings
    assert "a second root" not in row(python(near), box={"mu": [-6, 1], "c": [-5, 5]}, target=0.2, **UNDER).warnings


def staircase(theta, size, rng):
    return rng.normal(np.floor(theta["c"] / 0.08) * 0.08, 1, size)


def test_a_root_whose_fresh_draws_miss_the_target_warns():
    """Each step is 0.04 from the target, which is four standard errors of those draws."""
    rows = frame(python(staircase), box={"c": [-3, 5]}, goal="root", target=1, replications=10)
    far = (rows.value - 1).abs() > SIGMAS / np.sqrt(rows.evaluations)
    assert far.any() and (rows.warnings[far] != "").all()
