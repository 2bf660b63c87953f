"""Quantiles, tail means, distribution functions and envelopes, against closed forms."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sacli
from benchmarks.sets import RANGES, SDS, SPREAD, envelope, in_tail, opaque
from sacli.errors import InputError
from sacli.measure.sample import Sample
from sacli.solving.band import COLUMNS
from tests.helpers import assert_rate, assert_value, cli, frame, model, normal, read_csv, row, write

tail = stats.norm.sf


def assert_bounds(rows, truths, within=0.01):
    for (_, result), truth in zip(rows.iterrows(), truths, strict=True):
        assert_value(result, truth)
        assert abs(result.value / truth - 1) < within and not result.warnings


@pytest.mark.parametrize(
    "case",
    [in_tail("quantile", 1 - 1e-6), in_tail("tail_mean", 0.999)],
    ids=lambda case: case["name"],
)
def test_bounds_on_a_tail(case):
    assert_bounds(frame(case["problem"], box=case["box"], **case["keys"]), case["truth"].values())


def test_bounds_on_a_black_boxs_quantile():
    case = opaque(in_tail("quantile", 0.95))
    for _, result in frame(case["problem"], box=case["box"], **case["keys"]).iterrows():
        assert_value(result, case["truth"][result.goal])
        assert (result.theta_s > 1.5) == (result.goal == "upper")


def test_a_low_quantile_has_its_own_worst_case():
    result = row(model("x + y", **SPREAD), goal="lower", box=RANGES, measure={"quantile": 1e-4})
    assert_value(result, SDS[1] * stats.norm.ppf(1e-4))


def test_a_quantile_of_counts_is_a_count():
    rows = frame(model("x", x={"distribution": "poisson", "rate": "3 to 6"}), measure={"quantile": 0.9})
    assert list(rows.value) == list(stats.poisson.ppf(0.9, [3, 6]))


@pytest.mark.parametrize(
    ("quantity", "measure", "truths"),
    [
        ("x > 3", {"quantile": 0.99}, [0, 1]),
        ("clip(x - 3, 0, 0.5)", {"quantile": 0.99}, [0, 0.5]),
        ("a + 0*x", {"quantile": 0.9}, [0, 2]),
        ("x > 3", {"tail_mean": 0.99}, [tail(3) / 0.01, 1]),
    ],
)
def test_a_bound_at_the_end_of_the_quantitys_range(quantity, measure, truths):
    rows = frame(model(quantity, x=normal("a")), box={"a": [0, 2]}, measure=measure, budget={"simulations": 100_000})
    assert list(rows.value) == pytest.approx(truths, abs=1e-3)
    assert not any(rows.warnings)


@pytest.mark.parametrize("measure", ["cdf", {"quantile": 0.9}])
@pytest.mark.parametrize("x", [normal("a"), {"distribution": "density", "log_density": "-(x - a)^2"}])
def test_the_least_budget_that_is_asked_for_is_enough(x, measure):
    config = {"problem": model("x", x=x), "box": {"a": [0, 1]}, "measure": measure, "method": "grid"}
    with pytest.raises(InputError, match="needs at least") as refusal:
        sacli.run({**config, "budget": {"simulations": 200 if measure == "cdf" else 20}})
    least = int(re.search(r"at least ([\d,]+)", str(refusal.value))[1].replace(",", ""))
    result = sacli.run({**config, "budget": {"simulations": least, "evaluation": 200}}, seed=1, workers=1)
    assert all(0 < found["simulations"] <= least for found in result.rows)


@pytest.mark.parametrize(("evaluation", "met"), [(None, True), (2000, False)])
def test_a_band_meets_a_tolerance_or_says_so(evaluation, met):
    budget = {"tolerance": 5e-4, "evaluation": evaluation}
    config = {"problem": model("x + y", x=envelope("0 to 1"), y=normal()), "measure": "cdf", "budget": budget}
    result = sacli.run(config, seed=1, workers=1)
    widest = max(level[f"{edge}_high"] - level[f"{edge}_low"] for level in result.band for edge in ("lower", "upper"))
    assert (widest <= 1e-3) == met == (not result.warnings)
    assert result.rows[0]["evaluations"] < 10_000_000


@pytest.mark.parametrize("quantity", ["abs(x - 0.1)", "(x - 0.1)^2"])
def test_intervals_allow_for_a_worst_value_that_is_found_only_nearly(quantity):
    problem = model(quantity, x=envelope("-1 to 1"))
    median = row(problem, goal="lower", measure="median")  # most intervals hold 0.1, so this is 0
    assert median.value_low <= 0 <= median.value < 1e-3 and not median.warnings
    first = sacli.run({"problem": problem, "measure": "cdf"}, seed=1, workers=1).band[0]
    assert first["upper_high"] > tail(-0.9) - tail(1.1) - 1e-3


def test_a_compared_row_replaces_the_measure():
    rows = [{"label": "at risk"}, {"label": "shortfall", "measure": {"tail_mean": 0.9}}]
    found = frame(model("x", x=normal()), goal="upper", measure={"quantile": 0.9}, compare=rows)
    z = stats.norm.ppf(0.9)
    assert_bounds(found, [z, stats.norm.pdf(z) / 0.1])


def test_an_envelopes_worst_end_may_change_at_one_corner_of_the_box():
    problem, box = model("sum(w) * (x - 3)", x=envelope("-5 to 1")), {"w": {"low": -0.02, "high": 1, "size": 5}}
    assert_value(row(problem, goal="upper", box=box, budget={"simulations": 10_000}), -0.1 * (-5 - 3))


def test_an_envelope_is_checked_again_at_the_answer():
    problem = model("where(abs(a - 0.3) < 1e-4, 10 - x, x)", x=envelope("-5 to 1"))
    result = row(problem, goal="upper", box={"a": [0, 1]}, method={"kind": "grid", "points": 11})
    assert result.value_low < 10 + 5 < result.value_high and "worst values may be missed" in result.warnings


def test_a_quantile_can_be_a_target():
    result = row(model("x", x=normal("m", 2)), goal="root", target=10, box={"m": [-9, 9]}, measure={"quantile": 0.9999})
    assert abs(result.theta_m - (10 - 2 * stats.norm.ppf(0.9999))) < result.high_m - result.low_m < 0.05
    assert not result.warnings


@pytest.mark.parametrize("measure", ["quantile", "tail_mean"])
def test_intervals_cover_on_plain_draws(measure):
    case = opaque(in_tail(measure, 0.95))
    rows = frame(case["problem"], goal="lower", box={"m": 0, "s": 1}, replications=200, budget=8000, **case["keys"])
    assert_rate((rows.value_low <= case["truth"]["lower"]) & (case["truth"]["lower"] <= rows.value_high), 0.95)


def test_too_few_draws_in_a_tail_leave_its_upper_limit_open():
    case = opaque(in_tail("quantile", 1 - 1e-6))
    result = row(case["problem"], goal="lower", box={"m": 0, "s": 1}, budget=2000, **case["keys"])
    assert result.value_high == np.inf and "too few" in result.warnings


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(-5, 5), min_size=1, max_size=60), st.floats(0.011, 0.989))
def test_a_samples_level_is_numpys_quantile(values, chance):
    count = len(values)
    sample = Sample(np.array(values, float), np.full(count, 1 / count), np.zeros(count, int))
    near = np.quantile(values, [1 - chance - 1e-8, 1 - chance], method="inverted_cdf")
    assert sample.level_with(chance) in near


def test_the_band_holds_both_edges_and_rises(here):
    write("c.yaml", json.dumps({"problem": model("x + y", **SPREAD), "box": RANGES, "measure": "cdf", "seed": 1}))
    assert cli("run", "c.yaml", "--out", "out").stdout.startswith("The median of ")
    band = {key: np.array([float(r[key]) for r in read_csv("out/band.csv")]) for key in COLUMNS}
    truths = {
        "lower": stats.norm.cdf(band["x"][:, None], 1, SDS).min(1),
        "upper": stats.norm.cdf(band["x"][:, None], 0, SDS).max(1),
    }
    for edge, truth in truths.items():
        assert (np.abs(band[edge] - truth) < 1.5 * (band[f"{edge}_high"] - band[f"{edge}_low"])).all()
        assert np.abs(band[edge] - truth).max() < 0.005
    assert all((np.diff(column) >= 0).all() for column in band.values())
    (result,) = read_csv("out/results.csv")
    assert int(result["simulations"]) + int(result["evaluations"]) <= 5 * 4 * 100_000
    assert (here / "out" / "band.png").exists()


def test_a_band_follows_a_worst_case_that_moves():
    problem = model("x", x=normal("2 * (1 - a^2)", "0.5 + 2 * a"))
    band = sacli.run({"problem": problem, "box": {"a": [0, 1]}, "measure": "cdf"}, seed=1, workers=1).band
    a = np.linspace(0, 1, 2001)
    for level in band:
        truth = stats.norm.cdf(level["x"], 2 * (1 - a**2), 0.5 + 2 * a).min()
        assert abs(level["lower"] - truth) < min(1.5 * (level["lower_high"] - level["lower_low"]), 0.01)


@pytest.mark.parametrize(
    ("quantity", "variables", "truths"),
    [
        ("abs(x) > 2", {"x": envelope("-1 to 1")}, (2 * tail(3), 2 * tail(1))),
        ("x^2", {"x": envelope("-1 to 1")}, (4 * tail(1) - 2 * stats.norm.pdf(1), 2 + 2 * (2 / np.pi) ** 0.5)),
        ("s > r", {"r": envelope("9 to 10"), "s": envelope("1 to 2")}, tail(np.array([9, 7]) / 2**0.5)),
        ("x", {"x": normal(5, "1 to 2", envelope=True)}, 5 + stats.norm.pdf(0) * np.array([-1, 1])),
        ("x + y > 6", {"x": envelope("0 to 1"), "y": normal("0 to 1")}, tail(np.array([6, 4]) / 2**0.5)),
    ],
)
def test_envelopes(quantity, variables, truths):
    assert_bounds(frame(model(quantity, **variables)), truths)


def test_an_envelope_reaches_a_window_far_narrower_than_its_intervals():
    assert_value(row(model("3.3 < x < 3.31", x=envelope("-1 to 1")), goal="upper"), tail(2.3) - tail(4.31))


def test_an_envelopes_quantile_and_root():
    problem = model("abs(x)", x=envelope("-1 to 1"))
    assert_bounds(frame(problem, measure={"quantile": 0.9999}), stats.norm.isf(5e-5) + np.array([-1, 1]))
    keys = {"goal": "root", "target": 1e-4, "solve_for": "d", "bound": "upper", "box": {"d": [0, 9]}}
    result = row({**problem, "quantity": "abs(x) > d"}, **keys)
    assert abs(result.theta_d - stats.norm.isf(5e-5) - 1) < result.high_d - result.low_d < 0.05


@pytest.mark.parametrize(("enveloped", "words"), [(True, "No family is assumed for x"), (False, "x is normal")])
def test_the_output_names_its_assumption(enveloped, words):
    config = {"problem": model("x > 1", x=normal("0 to 1", envelope=enveloped)), "budget": 2000}
    assert words in repr(sacli.run(config, seed=1, workers=1))


@pytest.mark.parametrize(
    ("variables", "keys", "message"),
    [
        ({"x": normal(envelope=True)}, {}, "give a parameter an interval"),
        ({"x": envelope("0 to 1"), "y": normal("x")}, {}, "depends on the envelope x"),
        ({"x": envelope("0 to 1")}, {"goal": "root"}, "two values at every point"),
        ({"x": normal("0 to 1")}, {"measure": {"quantile": 99}}, "quantile"),
        ({"x": normal("0 to 1")}, {"measure": "variance"}, "give one of mean, cdf"),
        ({"x": normal("0 to 1")}, {"measure": {"tail_mean": 0.9}, "goal": "root"}, "use `sweep`"),
    ],
)
def test_what_cannot_be_asked_is_refused(variables, keys, message):
    with pytest.raises(InputError, match=message):
        row(model("x", **variables), **keys)
