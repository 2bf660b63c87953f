"""Habits from paper and from other programs, and boxes in which a model holds only in part."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sacli.errors import InputError
from sacli.expressions.syntax import interval_ends, meant_interval, parse
from sacli.planning.plan import plan
from tests.helpers import assert_value, frame, model, normal, refusal, row

FIVE_MORE = {f"m{at}": [0, 1] for at in range(5)}


def problem_of(problem, **keys):
    return plan([{"problem": problem, **keys}], {}, 1)[0].arms[0].problem


def test_a_grid_may_take_only_the_whole_values_of_a_count():
    problem = model("X > 5", X={"distribution": "binomial", "n": "n", "p": 0.3})
    rows = frame(problem, box={"n": [10, 20]}, method={"kind": "grid", "points": 11}, budget=20_000)
    for (_, found), n in zip(rows.iterrows(), (10, 20), strict=True):
        assert_value(found, stats.binom(n, 0.3).sf(5))
        assert "integer: true" in found.warnings


@pytest.mark.parametrize(
    ("variable", "box", "warning"),
    [
        (normal(0, "(a - 1)^2 - 0.3"), {"a": [0, 10]}, "X.sd must be 0 or more"),
        (
            {"distribution": "uniform", "low": "a", "high": "b"},
            {"a": [0, 2], **FIVE_MORE, "b": [1.9, 3]},
            "X.low must not be above high at a = 2, b = 1.9",
        ),
    ],
)
def test_a_fault_away_from_the_extremes_is_a_warning(variable, box, warning):
    problem = problem_of(model("X", X=variable), box=box)
    assert any(text.startswith(warning) for text in problem.warnings("none"))
    assert [one.name for one in problem.inputs()] == ["X"]


def test_the_score_may_be_chosen_though_a_rate_is_zero_inside_the_box():
    problem = model("X", X={"distribution": "poisson", "rate": "max(0, abs(a - 3) - 1)"})
    method = {"kind": "robbins-monro", "gradient": "score"}
    found = row(problem, box={"a": [0, 10]}, goal="upper", method=method, budget=4000)
    assert found.theta_a > 5
    assert_value(found, found.theta_a - 4)


@pytest.mark.parametrize("shape", ["(a - 1)^2 - 0.3", "abs(a - 1.25) - 1e-6"], ids=["wide", "narrow"])
def test_a_correlated_variable_must_hold_inside_the_box(shape):
    problem = model("X + Y", X={"distribution": "gamma", "shape": shape}, Y=normal())
    message = refusal({**problem, "correlation": [["X", "Y", 0.01]]}, box={"a": [0, 10]})
    assert "problem.variables.X.shape: must be above 0" in message and "at a = 1.2" in message


def test_the_faults_of_all_variables_come_at_once():
    message = refusal(model("X + Y", X=normal(0, "a"), Y=normal(0, "-a")), box={"a": [-1, 1]})
    assert "X.sd" in message and "Y.sd" in message


@pytest.mark.parametrize("text", ["190-210", "190 - 210", "200 +- 10", "1 - 0.05", "1e-3", "190 to 210"])
def test_arithmetic_that_looks_like_an_interval_is_warned_of(text):
    warnings = problem_of(model("X", X=normal(text))).warnings("none")
    expected = ["for an interval, write `190 to 210`"] if text in ("190-210", "190 - 210", "200 +- 10") else []
    assert [warning.partition(": ")[2] for warning in warnings] == expected


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        *((text, "write `190 to 210`") for text in ("200 ± 10", "200 +/- 10", "190..210", "190–210", "190 TO 210")),
        (["190 to 210"], "[190 to 210] makes X.mean a vector"),
        ("10% to 15%", "0.1, not 10%"),
        ("190 to 210 kN", "If kN is a unit"),
        ("2 * Y.sd", "Choose from: Y.mean"),
        ("2 * (1 to 2)", "name it in `constants`"),
    ],
)
def test_a_habit_from_paper_gets_its_own_advice(text, advice):
    assert advice in refusal(model("X", Y=normal("1 to 2"), X=normal(text)))


@given(st.text("0123456789._e-+/±% to", max_size=12))
def test_an_offered_interval_can_be_read(text):
    try:
        parse(text)
    except InputError as error:
        assert str(error)
    if offered := meant_interval(text):
        low, high = map(float, interval_ends(offered))
        assert low <= high


@pytest.mark.parametrize("key", ["min", "location", "shift"])
def test_truncation_is_not_offered_as_a_shift(key):
    assert "`low` does not shift" in refusal(model("X", X={"distribution": "weibull", "shape": 2, key: 1}))


@pytest.mark.parametrize(
    "variable",
    [
        {"distribution": "scipy.uniform", "low": 0.5, "high": 3},
        {"distribution": "scipy.beta", "a": 2, "b": 3, "low": 0, "high": "8 to 10"},
        {"distribution": "scipy.triang", "c": 0.5, "low": -1, "high": 1},
    ],
)
def test_ends_are_not_taken_to_stretch_a_scipy_family(variable):
    assert "give `loc` and `scale`" in refusal(model("X", X=variable))


@pytest.mark.parametrize(("more", "mean"), [({"high": 0.9}, 0.7), ({"high": 3, "scale": 2}, 1.25)])
def test_a_bounded_scipy_family_can_be_truncated(more, mean):
    problem = problem_of(model("X", X={"distribution": "scipy.uniform", "low": 0.5, **more}))
    assert problem.inputs()[0].spans["mean"] == pytest.approx((mean, mean))
