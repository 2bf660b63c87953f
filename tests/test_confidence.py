"""`confidence` sets the level of every interval and limit, and of the words about them."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import sacli
from tests.helpers import CONFIGS, assert_rate, frame, model, normal, python, refusal, row


def coin(theta, size, rng):
    return rng.random(size) < 0.3


def shifted(theta, size, rng):
    return rng.normal(theta["m"], 1, size)


@pytest.mark.parametrize("given", [0.8, "99%"])
def test_a_chance_has_clopper_and_pearsons_interval(given):
    result = row(python(coin), confidence=given, budget={"evaluation": 500})
    exact = stats.binomtest(round(500 * result.value), 500).proportion_ci(0.8 if given == 0.8 else 0.99)
    assert [result.value_low, result.value_high] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [("mean", 0), ({"quantile": 0.8}, norm.ppf(0.8)), ({"tail_mean": 0.8}, norm.pdf(norm.ppf(0.8)) / 0.2)],
)
def test_intervals_at_60_percent_cover_that_often(measure, truth):
    keys = {"box": {"m": 0}, "goal": "upper", "replications": 300, "budget": {"evaluation": 4000}}
    rows = frame(python(shifted), measure=measure, confidence=0.6, **keys)
    assert_rate((rows.value_low <= truth) & (truth <= rows.value_high), 0.6)


def test_a_roots_interval_at_60_percent_covers_that_often():
    keys = {"box": {"m": [-2, 3]}, "goal": "root", "replications": 120, "budget": 4000}
    rows = frame(python(shifted), confidence=0.6, **keys)
    assert_rate((rows.low_m <= 0) & (rows.high_m >= 0), 0.6)


def test_a_rare_events_interval_limit_and_explanation_all_widen():
    def margins(confidence):
        config = {"problem": model("x + y > 6", x=normal("0 to 1"), y=normal("0 to 0.5")), "confidence": confidence}
        result = sacli.run(config, seed=1, workers=1)
        own = [one["value"] - one["value_low"] for one in (result.rows[1], result.profiles[3])]
        return np.array([*own, result.influence[0]["narrowing_error"], result.rows[1]["certified_limit"]])

    low, high = margins(0.5), margins(0.999)
    assert (high[:3] > 2 * low[:3]).all() and high[3] > low[3]


def test_a_regression_is_judged_at_that_level_and_says_so(here):
    result = sacli.run(
        CONFIGS / "odds-ratios.yaml", overrides={"confidence": 0.8, "budget": 100_000}, seed=1, out="out"
    )
    (fit,) = result.rows
    for name in (key.removeprefix("wald_high_") for key in fit if key.startswith("wald_high_")):
        wald = fit[f"wald_high_{name}"] - fit[f"wald_low_{name}"]
        assert wald == pytest.approx(2 * norm.ppf(0.9) * fit[f"se_{name}"])
    page = Path("out/report.html").read_text()
    assert "80% interval" in page and "above 0.2." in page and "95%" not in page.partition("<pre")[0]


def test_the_words_give_the_level(here):
    sacli.run(CONFIGS / "resistance.yaml", overrides={"confidence": 0.9}, seed=1, out="out")
    page = Path("out/report.html").read_text()
    assert "The 90% intervals" in page and "with 95% confidence" in page and "97.5%" not in page


@pytest.mark.parametrize("given", [95, 0.05, 1, "high"])
def test_a_level_that_is_none_is_refused(given):
    assert "confidence: " in refusal(python(coin), confidence=given)
