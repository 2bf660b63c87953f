"""`sweep`: an experiment at each combination of some values."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sacli
from sacli.config.sweep import Steps
from tests.helpers import CONFIGS, assert_value, frame, model, normal, python, read_csv, refusal, row


def z_test(theta, size, rng):
    assert type(theta["n"]) is int
    return rng.normal(theta["d"] * np.sqrt(theta["n"]), 1, size) > 1.645


def test_a_power_curve_its_table_its_plot_and_its_stored_config(here):
    sweep = {"n": [10, 20, 40], "d": {"from": 0.2, "to": 0.6, "points": 3}}
    result = sacli.run({"problem": python(z_test), "sweep": sweep, "goal": "lower", "seed": 1}, out="out", workers=1)
    rows = result.to_frame()
    assert list(zip(rows.sweep_n, rows.sweep_d, strict=True)) == [(n, d) for n in (10, 20, 40) for d in (0.2, 0.4, 0.6)]
    for _, found in rows.iterrows():
        assert_value(found, stats.norm.sf(1.645 - found.sweep_d * np.sqrt(found.sweep_n)))
    assert {line["sweep_n"] for line in read_csv("out/results.csv")} == {"10", "20", "40"}
    assert next(line for line in result.to_markdown().splitlines() if "|" in line).replace("|", " ").split()[:3] == [
        "n",
        "d",
        "value",
    ]
    assert Path("out/sweep.png").stat().st_size
    again = sacli.run("out/config.yaml", overrides={"problem.function": z_test}, workers=1)
    assert [found["value"] for found in again.rows] == list(rows.value)


def test_points_share_their_random_numbers():
    rows = frame(
        python(lambda theta, rng: rng.normal(theta["m"])), sweep={"m": [0, 1e-3, 2e-3]}, goal="lower", budget=200
    )
    assert np.diff(rows.value) == pytest.approx([1e-3, 1e-3])


def test_a_fragility_curve_has_a_lower_and_an_upper_band():
    rows = frame(model("R < load", R=normal("m")), box={"m": [4, 5]}, sweep={"load": [2, 3.5]}, budget=20_000)
    assert len(rows) == 4
    for _, found in rows.iterrows():
        assert_value(found, stats.norm.cdf(found.sweep_load - {"lower": 5, "upper": 4}[found.goal]))


def test_sample_size_against_effect():
    box = {"n": {"low": 2, "high": 400, "integer": True}}
    rows = frame(python(z_test), goal="root", target=0.8, box=box, sweep={"d": [0.3, 0.5]}, budget=100_000)
    for _, found in rows.iterrows():
        exact = np.ceil(((1.645 + stats.norm.ppf(0.8)) / found.sweep_d) ** 2)
        assert abs(found.theta_n - exact) <= max(found.high_n - found.low_n, 1)


def test_a_swept_name_in_an_assertion_is_its_number():
    problem = {
        "kind": "logistic",
        "data": str(CONFIGS / "data/synthetic-doses.csv"),
        "formula": "responded ~ dose + age",
    }
    swept = frame({**problem, "assertions": ["dose = b"]}, sweep={"b": [0, 0.05]}, budget=2000)
    assert swept.value[1] == row({**problem, "assertions": ["dose = 0.05"]}, budget=2000).value


def test_a_name_that_changes_nothing_is_a_warning():
    config = {"problem": python(lambda theta, rng: rng.normal()), "sweep": {"m": [1, 2]}, "budget": 100}
    assert "the same at every value of m" in sacli.run(config, workers=1).warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep": {"n": []}}, "give a list of numbers"),
        ({"sweep": {"n": [1, 1]}}, "listed twice"),
        ({"sweep": {"n": {"from": 1, "to": 2}}}, "sweep.n.points"),
        ({"sweep": {"a.b": [1]}}, "cannot be swept"),
        ({"sweep": {"n": [1]}, "box": {"n": [0, 1]}}, "is in `box` too"),
        ({"sweep": {name: list(range(40)) for name in "ab"}}, "the limit is 1,000"),
    ],
)
def test_bad_sweeps_are_refused(keys, words):
    assert words in refusal(python(z_test), **keys)


@given(st.integers(-1000, 1000), st.integers(1, 1000), st.integers(2, 50))
def test_steps_are_even_and_whole_where_they_can_be(first, span, points):
    values = Steps.model_validate({"from": first, "to": first + span, "points": points}).values
    assert values == pytest.approx(np.linspace(first, first + span, points))
    assert {type(value) for value in values} == {float if span % (points - 1) else int}


def test_a_point_with_no_root_is_named_and_stays_on_the_plot():
    from sacli.pipeline import Options, perform
    from sacli.planning.plan import plan
    from sacli.report.sweep_plots import sweep_figure

    config = {"problem": model("X", X=normal("x - a")), "goal": "root", "box": {"x": [0, 3]}, "budget": 2000}
    report, _ = perform(plan([{**config, "sweep": {"a": [1, 2, 9]}}], {}, 1), Options(store=False, workers=1))
    assert "at a = 2. No root was found at a = 9." in report.conclusions[0]
    left, right = sweep_figure(report.groups).axes[0].get_xlim()
    assert left < 1 and right > 9


def test_a_swept_fit_speaks_of_its_effect_and_names_the_point_of_each_note():
    data = str(CONFIGS / "data/synthetic-doses.csv")
    problem = {"kind": "logistic", "data": data, "formula": "responded ~ dose", "where": "age > a"}
    result = sacli.run(
        {"problem": problem, "goal": "fit", "sweep": {"a": [0, 1, 40]}, "budget": 200}, workers=1, seed=1
    )
    assert "The fit for dose goes from" in str(result)
    everyone, older = (note for note in result.notes if "`where` kept" in note)
    assert everyone.startswith("a = 0: ") and everyone.endswith("(likewise at a = 1)") and older.startswith("a = 40: ")
