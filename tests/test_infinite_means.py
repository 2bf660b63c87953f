"""Means that do not exist, against each family's known condition for having one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tests.helpers import assert_value, cli, frame, model, normal, read_csv, row, write

INF = np.inf


def of(distribution, **parameters):
    return {"distribution": distribution, **parameters}


def upper(quantity, **keys):
    variables = {name: keys.pop(name) for name in ("x", "y") if name in keys}
    return row(model(quantity, **variables), goal="upper", budget=2000, explain=False, **keys)


def test_a_tail_mean_runs_from_its_closed_form_to_infinity():
    problem = model("x", x=of("gev", location=10, scale=2, shape="0.3 to 1.1"))
    rows = frame(problem, measure={"tail_mean": 0.99}, budget=60_000)
    above = special.gamma(0.7) * special.gammainc(0.7, -np.log(0.99)) / 0.01
    assert_value(rows.iloc[0], 10 + 2 / 0.3 * (above - 1))
    assert rows.value[1] == rows.value_low[1] == INF and rows["theta_x.shape"][1] >= 1


@pytest.mark.parametrize(
    "x",
    [
        of("gev", shape="0 to 1"),
        of("burr", c=2, k="0.5 to 3"),
        of("burr", c="0.5 to 3", k=1, envelope=True),
        of("student-t", df=1, low=0),
        of("scipy.pareto", b=0.02),
        of("scipy.f", dfn=3, dfd=2),
        of("scipy.ncf", dfn=3, dfd=2, nc=1),
        of("scipy.invgamma", a="1 to 4"),
        of("scipy.levy"),
        of("scipy.yulesimon", alpha=0.3),
        of("scipy.zipf", a=2),
    ],
    ids=lambda x: x["distribution"],
)
def test_a_family_with_no_mean(x):
    found = upper("x", x=x)
    assert found.value == INF and "infinite" in found.warnings


@pytest.mark.parametrize(
    ("quantity", "x"),
    [
        ("x^2", of("student-t", df="2 to 5")),
        ("exp(x)", of("exponential", rate="1 to 2")),
        ("1 / x", of("uniform")),
        ("x * (y < -1)", of("gev", shape=1)),
        ("max(x)", of("gev", shape=[0.1, 1, 0.2])),
    ],
)
def test_the_quantity_may_make_the_tail_heavy(quantity, x):
    assert upper(quantity, x=x, y=normal()).value == INF


@pytest.mark.parametrize(
    ("quantity", "x"),
    [
        ("min(abs(x), 1e6)", of("student-t", df=1)),
        ("log(1 + x^2)", of("student-t", df=0.5)),
        ("x", of("student-t", df=1, low=-1e6, high=1e6)),
        ("x", of("lognormal", sdlog=15)),
        ("x", of("weibull", shape=0.05)),
        ("x", of("gev", shape=0.95)),
    ],
)
def test_a_large_mean_is_not_an_infinite_one(quantity, x):
    assert np.isfinite(upper(quantity, x=x).value)


@settings(max_examples=15)
@given(st.floats(0.3, 4), st.floats(0.3, 4))
def test_a_moment_of_students_t_exists_below_its_degrees_of_freedom(power, df):
    if abs(power / df - 1) > 1e-3:
        assert np.isinf(upper(f"abs(x)^{power}", x=of("student-t", df=df)).value) == (power > df)


def test_a_nearly_infinite_mean_lies_in_its_interval():
    found = upper("x", x=of("gev", shape=0.999))
    assert found.value_low < stats.genextreme(-0.999).mean() < found.value_high


def test_two_heavy_tails_leave_the_mean_undefined():
    assert list(frame(model("x", x=of("student-t", df="1 to 3"))).value) == [-INF, INF]
    assert upper("x", x=of("scipy.levy_l"), measure={"tail_mean": 0.9}).value < 0  # only the upper tail counts


def test_the_value_at_the_start_stays_finite():
    found = upper("x", x=of("gev", shape="0 to 1.2"), start={"x.shape": 0.1}, method="evaluate")
    assert_value(found, stats.genextreme(-0.1).mean())


def test_an_undefined_mean_is_reported_and_resumed():
    write("c.yaml", "problem: {kind: model, variables: {x: {distribution: t, df: 1}}, quantity: x}\nseed: 1")
    for more in ((), ("--resume",)):
        assert "The mean of x is undefined" in cli("run", "c.yaml", "--out", "out", *more).stdout
    assert {(r["value"], r["value_low"], r["value_high"]) for r in read_csv("out/results.csv")} == {("", "-inf", "inf")}


def test_points_where_the_model_does_not_hold_are_passed_over():
    problem = model("x", x=of("binomial", n="n", p=0.5))
    found = row(problem, box={"n": [10, 20]}, goal="upper", method={"kind": "grid", "points": 11}, budget=5000)
    assert_value(found, found.theta_n / 2)


def test_a_correlated_variable_is_followed_with_its_partners():
    problem = model("y * (x < 0)", x=normal(), y=of("gev", shape=1.2))
    joined = {**problem, "correlation_of": "normal-scores"}
    values = [row({**joined, "correlation": [["x", "y", rho]]}, budget=4000).value for rho in (-0.8, 0.8)]
    assert values[0] == INF and np.isfinite(values[1])
