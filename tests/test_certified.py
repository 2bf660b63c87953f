"""Certified limits: they hold as often as they claim, wherever the search began, and they say what they rest on."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import sacli
from sacli.certify import sampled
from sacli.certify.limits import BettingBelow, ClopperPearson
from sacli.core.answers import Answer
from sacli.core.settings import Measure
from sacli.measure.figures import figure_of
from tests.helpers import (
    SIGMAS,
    assert_value,
    cli,
    frame,
    model,
    normal,
    oracle_of,
    python,
    read_csv,
    refusal,
    row,
    write,
)

RISK = 0.025
TIGHT = 0.1  # of the truth
SURPRISE = norm.sf(SIGMAS)
# A slope leads to a = 1, and a peak a hundredth wide hides at a = 0.3.
PEAK = "0.2 * a + 1.2 * exp(-((a - 0.3) / 0.005)^2)"
PEAK_TOP = 1.26


def run(problem, **keys):
    return sacli.run({"problem": problem, "seed": 1, "explain": False, **keys}, workers=1)


def assert_certified(result, truth):
    """One run's limit may fail, but by no more than its sampling error, which the distance to its value exceeds."""
    outwards = 1 if result.goal == "upper" else -1
    assert_value(result, truth, 1e-4 * abs(truth))
    assert (
        -abs(result.certified_limit - result.value) <= outwards * (result.certified_limit - truth) <= TIGHT * abs(truth)
    )
    assert result.certificate_stop == "closed" and not result.warnings


def test_clopper_and_pearsons_limits_are_scipys():
    for hits in (0, 1, 17, 50):
        ends = [ClopperPearson(50, RISK, sign).of(np.array([hits], float)) for sign in (-1, 1)]
        assert ends == pytest.approx(stats.binomtest(hits, 50).proportion_ci(1 - 2 * RISK))


def test_the_betting_limit_holds_for_weights_of_infinite_variance():
    weights = stats.pareto.rvs(1.5, size=(4000, 200), random_state=1) / 3  # their mean is 1
    limit = BettingBelow.tuned(200, RISK, 1.0, 4.0)
    ends = np.array([limit.of(limit.terms(own).sum(0)) for own in weights])
    assert stats.binom.sf(np.sum(ends > 1) - 1, len(ends), RISK) > SURPRISE and np.median(ends) > 0.5


HIDDEN = {
    "a common event": (f"x < {PEAK} - 1.5", "upper", Measure(), norm.cdf(PEAK_TOP - 1.5)),
    "a rare event": (f"x < {PEAK} - 5", "upper", Measure(), norm.cdf(PEAK_TOP - 5)),
    "a rare event's lower bound": (f"x > {PEAK} + 2.5", "lower", Measure(), norm.sf(PEAK_TOP + 2.5)),
    "a mean": (f"x + {PEAK}", "upper", Measure(), PEAK_TOP),
    "a quantile": (f"x - ({PEAK})", "lower", Measure("quantile", 0.9), norm.ppf(0.9) - PEAK_TOP),
    "a tail mean": (f"x + {PEAK}", "upper", Measure("tail_mean", 0.9), PEAK_TOP + norm.pdf(norm.ppf(0.9)) / 0.1),
}


def test_limits_hold_when_the_search_has_missed_the_peak():
    """Without the tiles every limit here would fail, and without its allowance for sampling about half."""
    failures, runs = 0, 10
    for name, (quantity, goal, measure, truth) in HIDDEN.items():
        oracle = oracle_of(model(quantity, x=normal()), goal, runs, box={"a": [0, 1]})
        answers = [Answer(np.ones(1)) for _ in range(runs)]
        for single, answer in zip(oracle.each(), answers, strict=True):
            sampled.certify(single.allowing(12_000), answer, figure_of(measure))
        limits = np.array([answer.certificate.limit for answer in answers])
        assert np.median([abs(answer.point[0] - 0.3) for answer in answers]) < 0.005, name
        assert np.median(np.abs(limits / truth - 1 if truth > 0.03 or "event" in name else limits - truth)) < 0.25, name
        failures += np.sum(limits < truth if goal == "upper" else limits > truth)
    assert stats.binom.sf(failures - 1, runs * len(HIDDEN), RISK) > SURPRISE


def test_the_certificates_point_becomes_the_answer():
    result = row(model(f"x < {PEAK} - 4", x=normal()), goal="upper", box={"a": [0, 1]})
    assert_certified(result, norm.cdf(PEAK_TOP - 4))


def test_a_fault_tree_of_thirty_events_is_settled_at_both_corners():
    lives = {f"e{i}": {"distribution": "exponential", "rate": "1e-3 to 4e-3"} for i in range(30)}
    trains = ["(" + " or ".join(f"e{i} < 1" for i in range(first, first + 5)) + ")" for first in range(0, 30, 5)]
    problem = model(" or ".join(f"({a} and {b})" for a, b in zip(trains[::2], trains[1::2], strict=True)), **lives)
    for result, rate in zip(frame(problem, explain=False).itertuples(), (1e-3, 4e-3), strict=True):
        assert_value(result, 1 - (1 - np.expm1(-5 * rate) ** 2) ** 3)
        assert abs(result.certified_limit / result.value - 1) < TIGHT and not result.warnings


def test_a_bound_at_a_jump_is_found_with_no_warning():
    problem = model("x > where(span < 6.2, 3.4 - 0.1 * span, 3.9 - 0.05 * span)", x=normal())
    assert_certified(row(problem, goal="upper", box={"span": [2, 10]}, explain=False), norm.sf(3.4 - 0.62))


def test_a_set_that_is_not_convex_is_covered():
    ring = {"box": {"a": [-1, 1], "b": [-1, 1]}, "constraints": ["a^2 + b^2 <= 1", "a^2 + b^2 >= 0.64"]}
    result = row(model("x + 2 * y > 7", x=normal("a"), y=normal("b")), goal="upper", explain=False, **ring)
    assert_certified(result, norm.sf(7 / np.sqrt(5) - 1))


def test_whole_numbers_are_covered():
    box = {"n": {"low": 1, "high": 60, "integer": True}}
    result = row(model("x > 2 + 0.3 * ((7 * n) % 11) + 0.02 * abs(n - 30)", x=normal()), goal="upper", box=box)
    assert_certified(result, norm.sf(2.06))
    assert result.theta_n == 33


TAIL = model("x > 4", x=normal("0 to 1"))


def test_the_command_gives_the_limit_in_a_sentence_a_table_and_a_file(here):
    write("c.yaml", f"problem: {TAIL}\ngoal: upper\nseed: 1\nexplain: false")
    done = cli("run", "c.yaml", "--out", "out")
    (result,), said = read_csv("out/results.csv"), " ".join(done.stdout.split())
    printed = said.partition("Wherever in these ranges the parameters lie, it is at most ")[2]
    assert (
        float(result["certified_limit"]) <= float(printed.partition(", with 97.5% confidence.")[0]) < 1.1 * norm.sf(3)
    )
    assert "certified" in said and "rests on interval arithmetic" in " ".join(done.stderr.split())
    assert "Wherever in these ranges" in (here / "out" / "report.html").read_text()


def test_a_budget_that_ends_first_gives_the_looser_limit_and_the_cure():
    box = {"m": {"low": -1, "high": 1, "size": 12}}
    problem = model("x > 3 + sum(m * m - m * m) + 0 * m[0]", x=normal())
    result = run(problem, goal="upper", box=box, budget={"simulations": 20_000})
    assert result.rows[0]["certificate_stop"] == "budget" and result.rows[0]["certified_limit"] > 2 * norm.sf(3)
    assert "not ruled out" in repr(result) and "each name occurs once" in repr(result)


@pytest.mark.parametrize("budget", [3000, 20_000, 200_000])
@pytest.mark.parametrize("measure", ["mean", {"tail_mean": 0.5}, {"tail_mean": 0.99}])
def test_rare_large_values_that_the_draws_miss_give_no_false_limit(measure, budget):
    keys = {"goal": "upper", "box": {"m": [5, 7]}, "explain": False, "measure": measure, "budget": budget}
    result = row(model("m + 0.01 * y + 1e8 * (x > m)", x=normal(), y=normal()), **keys)
    least = 5 + 1e8 * norm.sf(5) / (1 if measure == "mean" else 1 - measure["tail_mean"])
    assert result.certified_limit > 0.9 * least if budget > 50_000 else result.certificate.startswith("none: ")


def test_a_limit_from_draws_that_saw_no_event_does_not_vouch_for_the_search():
    result = row(model(f"x > {PEAK} + 4", x=normal()), goal="lower", box={"a": [0, 1]}, budget=3000, explain=False)
    assert result.certified_limit == 0 and result.certificate_stop == "budget"


RESONANCE = "r^2 / sqrt((1 - r^2)^2 + (0.02 * r)^2)"
GAIN = 1 / (0.02 * np.sqrt(1 - 1e-4))  # its peak


@pytest.mark.parametrize(
    ("quantity", "measure", "truth"),
    [
        ("y[0] + r + 1e7 * (x > 9.8 - 20 * (r - 0.5) * (1.5 - r))", "mean", 1 + 1e7 * norm.sf(4.8)),
        (
            f"x > 6 - 0.2 * r or (1 + 0.2 * sum(y) / sqrt(20)) * {RESONANCE} > 100",
            "mean",
            norm.sf(5 * (100 / GAIN - 1)) + norm.sf(5.8),
        ),
        (
            f"max(60 + 5 * x + r, (1 + 0.2 * y[0]) * {RESONANCE})",
            {"quantile": 0.999999},
            GAIN * (1 + 0.2 * norm.isf(1e-6)),
        ),
    ],
    ids=["a cost", "an event", "a quantile"],
)
def test_a_rare_way_that_only_a_part_of_the_set_opens_is_found(quantity, measure, truth):
    """A name occurs twice, so interval arithmetic over the whole box cannot say where to aim."""
    problem = model(quantity, x=normal(), y=normal(size=20))
    assert_certified(row(problem, goal="upper", box={"r": [0.3, 2.5]}, measure=measure, explain=False), truth)


def square(x):
    return x**2


def coin(theta, size, rng):
    return rng.random(size) < theta["m"]


@pytest.mark.parametrize(
    ("problem", "keys", "why"),
    [
        (model("x", x={"distribution": "density", "log_density": "-(x - m)^2"}), {}, "`density`"),
        ({**model("y", x=normal("m")), "define": {"y": {"function": square, "vectorized": True}}}, {}, "a solver"),
        (model("x", x={"distribution": "scipy.rice", "b": "m"}), {}, "no proof"),
        (python(coin), {}, "only the draws"),
        (model("exp(-x^2)", x=normal("m")), {"box": {"m": [0, np.inf]}}, "a range has no end"),
        (model("x", x=normal("m")), {"certify": False}, "`certify` is false"),
        (model("x", x=normal("m")), {"method": "spsa"}, "needs `certify: true`"),
    ],
    ids=["density", "solver", "scipy", "simulator", "open", "off", "method"],
)
def test_where_there_can_be_no_limit_the_report_says_why(problem, keys, why):
    result = run(problem, **{"goal": "upper", "box": {"m": [0.1, 0.9]}, "budget": {"simulations": 6000}, **keys})
    assert result.rows[0]["certified_limit"] is None
    assert any("no certified limit" in note and why in note for note in result.notes), result.notes
    assert "the outer end of the interval is an estimate" in repr(result)


def test_asking_for_a_limit_that_cannot_be_had_is_refused():
    density = model("x", x={"distribution": "density", "log_density": "-(x - m)^2"})
    assert "certify: there can be no certified limit" in refusal(density, box={"m": [0, 1]}, certify=True)
    assert "seeks no bound" in refusal(TAIL, method="evaluate", certify=True)


def test_another_method_is_certified_on_request():
    result = row(TAIL, goal="upper", method="grid", certify=True, explain=False)
    assert abs(result.certified_limit / norm.sf(3) - 1) < TIGHT


def test_the_search_and_the_certificate_keep_to_one_cap():
    assert (frame(TAIL, budget={"simulations": 30_000}, explain=False).simulations <= 30_000).all()
