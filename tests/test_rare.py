"""Rare events from config to answer, against closed forms."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

import sacli
from benchmarks.events import either, generated
from sacli.errors import RunError
from sacli.measure import importance
from sacli.measure.measurement import Measurement
from sacli.measure.rare.aim import FittedProposal
from sacli.measure.rare.particles import SubsetEstimate
from sacli.measure.rare.proposal import Proposal
from tests.helpers import CONFIGS, ROOT, assert_rate, assert_value, cli, frame, model, normal, read_csv, row, write

tail = stats.norm.sf
TWO_MODES = model("S > R or d > 50", R=normal(400, 30), S=normal(230, 30), d=normal(40, 2))
BOTH = either([tail(170 / 1800**0.5), tail(5)])


def excess(limit):
    """The mean of max(x - limit, 0), for a standard normal x."""
    return stats.norm.pdf(limit) - limit * tail(limit)


def assert_right(result, truth, within, slack=0.0):
    """`within` is the most that the half-width may be, over the truth."""
    assert not result.warnings and result.value_high - result.value_low < 2 * within * truth
    assert_value(result, truth, slack * truth)


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (TWO_MODES, BOTH),
        (model("abs(x) > 5.5", x=normal()), 2 * tail(5.5)),
        (model("max(x) > 5", x=normal(size=50)), either([tail(5)] * 50)),
        (model("any(abs(x) > 5)", x=normal(size=5)), either([2 * tail(5)] * 5)),
        (model("x > 3.5 and y > 3", x=normal(), y=normal()), tail(3.5) * tail(3)),
        (model("sum(x > 3) >= 3", x=normal(size=10)), stats.binom.sf(2, 10, tail(3))),
        (model("sum(x^2) > 50", x=normal(size=10)), stats.chi2.sf(50, 10)),
        (model("sum(x) > 50", x=normal(size=100)), tail(5)),
        (model("sum(c) >= 2", c={"distribution": "bernoulli", "p": 1e-4, "size": 3}), stats.binom.sf(1, 3, 1e-4)),
        (model("max(x - 5, 0)", x=normal()), excess(5)),
    ],
    ids=lambda case: case["quantity"] if isinstance(case, dict) else "",
)
def test_every_way_to_fail_is_counted(problem, truth):
    assert_right(row(problem), truth, within=0.05)


@pytest.mark.parametrize(
    ("quantity", "truth"),
    [
        ("1 + 1e8 * (x > 5)", 1 + 1e8 * tail(5)),
        ("where(x > 5, 1e8, y^2)", 1 + (1e8 - 1) * tail(5)),
        ("(y > 0) * (1 + 1e13 * (x > 7))", (1 + 1e13 * tail(7)) / 2),
        ("y^2 + 1e9 * max(x - 5, 0)", 1 + 1e9 * excess(5)),
        ("100 + y - 1e8 * (x > 5)", 100 - 1e8 * tail(5)),
        ("exp(4 * x) + 0 * y", np.exp(8)),
        ("1 + 1e9 * (x > 3.7) * (y > 3.7)", 1 + 1e9 * tail(3.7) ** 2),
        ("1 + 1e9 * min(x > 3.7, y > 3.7)", 1 + 1e9 * tail(3.7) ** 2),
        ("1 + where(x > 3.7, 1e9 * (y > 3.7), 0)", 1 + 1e9 * tail(3.7) ** 2),
        ("1 + (x > 3.7) * (10 + 1e9 * (y > 3.7))", 1 + tail(3.7) * (10 + 1e9 * tail(3.7))),
        ("1 + 1e11 * max(x - 3.7, 0) * max(y - 3.7, 0)", 1 + 1e11 * excess(3.7) ** 2),
    ],
)
def test_rare_large_values_count_beside_everyday_ones(quantity, truth):
    assert_right(row(model(quantity, x=normal(), y=normal())), truth, within=0.01)


COIN = {"distribution": "bernoulli", "p": 1e-4}


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (model("5 + z + 1e9 * a * b", z=normal(), a=COIN, b=COIN), 15),
        (model("5 + z + sum(1e8 * (x > 5.6))", z=normal(), x=normal(size=100)), 5 + 1e10 * tail(5.6)),
        (
            model("1 + sum((x > 3.7) * (10 + 1e9 * (y > 3.7)))", x=normal(size=3), y=normal(size=3)),
            1 + 3 * tail(3.7) * (10 + 1e9 * tail(3.7)),
        ),
        (
            model("sum(c) + 1e9 * normal_cdf((x - 5.5) / 0.3)", c=normal(1, size=30), x=normal()),
            30 + 1e9 * tail(5.5 / 1.09**0.5),
        ),
        (
            model("sum(c) + 1e9 / (1 + exp(20 * (5.3 - x)))", c=normal(1, size=30), x=normal()),
            30 + 1e9 * stats.logistic.expect(lambda e: tail(5.3 + e / 20), epsabs=0),
        ),
    ],
    ids=lambda case: case["quantity"] if isinstance(case, dict) else "",
)
def test_costly_switches_are_found_among_many_inputs(problem, truth):
    assert_right(row(problem), truth, within=0.05)


def test_a_long_chain_of_products_keeps_its_single_switches():
    steps = {"s0": "1", **{f"s{k + 1}": f"1 + s{k} * (x[{k}] > 0)" for k in range(25)}}
    problem = {**model("s25 + 1e10 * (y > 6)", x=normal(size=25), y=normal()), "define": steps}
    assert_right(row(problem), 2 - 0.5**25 + 1e10 * tail(6), within=0.05)


@pytest.mark.parametrize(
    ("quantity", "box", "goal", "truth"),
    [
        ("(x > d) - (y > 4.5)", [4.2, 6], "upper", tail(4.2) - tail(4.5)),
        ("(y > 4.5) - (x > d)", [4.2, 6], "lower", tail(4.5) - tail(4.2)),
        ("20 - 2 * d + y - 1e8 * (x > d)", [4.5, 7.5], "lower", 11 - 1e8 * tail(4.5)),
    ],
)
def test_a_bound_does_not_settle_where_the_mean_changes_sign(quantity, box, goal, truth):
    problem = model(quantity, x=normal(), y=normal())
    for _, result in frame(problem, goal=goal, box={"d": box}, replications=3).iterrows():
        assert_value(result, truth, 0.0)


def test_a_search_that_cannot_see_the_costly_draws_says_so():
    problem = model("m + 1e8 * (x > m)", x=normal())
    budget = {"simulations": 2000, "evaluation": 20_000}
    result = row(problem, goal="lower", box={"m": [5, 7]}, budget=budget, certify=False)
    assert "could hardly see" in result.warnings


def test_a_thin_event_that_a_glance_misses_is_not_taken_for_the_rarest():
    problem = model("abs(x - 5) < 0.3 and y > 2", x=normal("m", "s"), y=normal())
    for _, result in frame(problem, goal="lower", box={"m": [-1, 1], "s": [1, 8]}, replications=3).iterrows():
        assert_right(result, (tail(5.7) - tail(6.3)) * tail(2), within=0.02)


def test_the_top_of_a_narrow_resonance():
    problem = model("x * (1 + 0.6 / (1 + 30 * (w - 1.3)^2)) > 7", x=normal(0, "s"))
    assert_right(row(problem, goal="upper", box={"s": [0.9, 1.1], "w": [0, 3]}), tail(7 / 1.1 / 1.6), within=0.01)


@pytest.mark.parametrize("case", generated(1, seed=0), ids=lambda case: case["name"])
def test_generated_problems(case):
    for _, result in frame(case["problem"], box=case.get("box", {})).iterrows():
        assert_value(result, case["truth"].get("value") or case["truth"][result.goal])


@pytest.mark.parametrize("name", ["Breitung-changing-topology", "four-branch-rare(5,10)", "imprecise-RP110"])
def test_published_problems_that_mislead_a_single_margin(name):
    path = ROOT.parent / "shared" / "cases" / "reliability.json"
    if not path.exists():
        pytest.skip("the published problems are not beside the checkout")
    (case,) = (case for case in json.loads(path.read_text(encoding="utf-8")) if case["name"] == name)
    for _, result in frame(case["problem"], box=case.get("box", {})).iterrows():
        assert_right(result, case["truth"].get("value") or case["truth"][result.goal], within=0.02)


def test_rescaling_a_comparison_changes_nothing():
    plain, rescaled = row(TWO_MODES), row({**TWO_MODES, "quantity": "S / 1024 > R / 1024 or 4096 * d > 4096 * 50"})
    assert rescaled.value == pytest.approx(plain.value, rel=1e-9)


def test_intervals_cover():
    rows = frame(TWO_MODES, goal="lower", replications=60, budget={"evaluation": 20_000})
    assert_rate((rows.value_low <= BOTH) & (rows.value_high >= BOTH), 0.95, at_least=True)


def test_particles_give_a_second_estimate():
    logs = np.log(frame(TWO_MODES, goal="lower", replications=8).check_value / BOTH)
    assert abs(logs.mean()) < 4 * logs.std() / 8**0.5 and logs.nunique() == 8


def test_a_region_that_only_the_particles_found_stretches_the_interval_and_warns():
    proposal = Proposal(Proposal.around(np.array([[5.0]])).regions, np.ones(1), wide=1.0)
    subset = SubsetEstimate(np.array([[5.2], [-5.2]] * 50), 2 * tail(5), 0.3)
    value = np.array([tail(5)])
    found = Measurement(value, 0.99 * value, 1.01 * value, False, True)
    importance.hold_against_subset(found, FittedProposal(proposal, None, None, subset), 10_000)
    assert found.high[0] >= 2 * tail(5) and "independent check" in found.warnings[0]


@pytest.mark.parametrize("simulations", [None, 6000])
def test_bounds_follow_the_way_that_matters_at_each_end(simulations):
    problem = model("S > R or d > 50", R=normal("m", 30), S=normal(230, 30), d=normal(40, 2))
    budget = {"simulations": simulations} if simulations else {}
    lower, upper = (result for _, result in frame(problem, box={"m": [400, 460]}, budget=budget).iterrows())
    assert_value(lower, either([tail(230 / 1800**0.5), tail(5)]))
    variance = np.exp(16) * tail(8) / tail(4) ** 2 - 1  # relative, of a draw shifted to the design point at β = 4
    assert_right(upper, BOTH, within=1.96 * np.sqrt(variance / upper.evaluations))


def test_a_whole_parameter_in_the_box():
    problem = model("abs(x - n / 10) > 5.2", x=normal(0.33))
    lower, upper = (
        result for _, result in frame(problem, box={"n": {"low": 0, "high": 9, "integer": True}}).iterrows()
    )
    assert (lower.theta_n, upper.theta_n) == (3, 9)
    assert_value(lower, tail(5.17) + tail(5.23))


def test_the_readmes_bounds_are_right_to_half_a_percent():
    for _, result in sacli.run(CONFIGS / "bounds.yaml", workers=1).to_frame().iterrows():
        assert result.value_high - result.value_low < 2 * 0.005 * result.value


@pytest.mark.parametrize("target", [1e-4, 1e-6, 3.2e-7])  # the last is just above the floor that `d` sets
def test_a_root_sees_both_ways(target):
    problem = model("S > R or d > 50", R=normal("m", 30), S=normal(230, 30), d=normal(40, 2))
    result = row(problem, goal="root", target=target, box={"m": [350, 520]})
    truth = 230 + 1800**0.5 * stats.norm.isf((target - tail(5)) / (1 - tail(5)))
    assert not result.warnings and abs(result.theta_m - truth) < result.high_m - result.low_m < 1


@pytest.mark.parametrize(
    ("quantity", "target"),
    [
        ("1e7 * max(x - d, 0)", 1e7 * excess(4.4)),
        ("-max(x - d, 0)", -excess(4.4)),
        ("1e6 * (x > d)", 1e6 * tail(4.4)),
        ("(x > d) - (y > 4.5)", tail(4.4) - tail(4.5)),
        ("(x > d) - (y > 4)", tail(4.4) - tail(4)),
    ],
)
def test_the_root_of_an_expected_loss_in_any_units_and_of_either_sign(quantity, target):
    result = row(model(quantity, x=normal(), y=normal()), goal="root", target=float(target), box={"d": [2, 7]})
    assert not result.warnings and abs(result.theta_d - 4.4) < result.high_d - result.low_d < 0.05


def test_a_target_under_the_floor_has_no_root():
    problem = model("S > R or d > 50", R=normal("m", 30), S=normal(230, 30), d=normal(40, 2))
    assert "does not bracket" in row(problem, goal="root", target=2e-7, box={"m": [350, 520]}).warnings


def test_a_rare_root_on_whole_numbers():
    box = {"n": {"low": 2, "high": 500, "integer": True}}
    result = row(model("abs(x) > 0.5", x=normal(0, "1 / sqrt(n)")), goal="root", target=1e-7, box=box)
    assert result.theta_n == np.ceil((2 * stats.norm.isf(5e-8)) ** 2) and not result.warnings


def test_a_rare_root_on_too_few_draws_warns():
    problem = model("x > m", x=normal())
    assert row(problem, goal="root", target=1e-6, box={"m": [0, 9]}, budget={"simulations": 2000}).warnings


def test_negligible_undefined_draws_are_allowed_for():
    result = row(model("sqrt(x) < 1.5", x=normal(7, 1)))
    assert_right(result, tail(4.75) - tail(7), within=0.01)
    assert result.undefined < 1e-10


def test_likely_undefined_draws_stop_the_run_with_their_chance_and_an_example():
    with pytest.raises(RunError, match=r"probability 3\.\de-05.*One such draw has x ?= ?-") as caught:
        row(model("log(x) < -3", x=normal(4, 1)))
    assert "box" not in str(caught.value)


def test_an_ordinary_mean_is_far_more_precise_than_independent_draws():
    result = row(model("exp(x / 2) * (y > 0)", x=normal(), y=normal("x")))
    truth = integrate.quad(lambda x: stats.norm.pdf(x) * np.exp(x / 2) * stats.norm.cdf(x), -12, 12)[0]
    assert_right(result, truth, within=0.002)


def test_with_no_free_parameter_one_measurement_fills_both_rows(here):
    write("c.yaml", json.dumps({"problem": TWO_MODES, "seed": 1}))
    printed = cli("run", "c.yaml", "--out", "out").stdout
    lower, upper = read_csv("out/results.csv")
    assert (lower["goal"], upper["goal"]) == ("lower", "upper") and lower["value"] == upper["value"]
    assert printed.count("3.10") >= 1 and "upper" not in printed


def test_a_chance_near_1_is_treated_through_its_opposite():
    problem = model("R > S", R=normal("m"), S=normal())
    result = row(problem, goal="upper", box={"m": [7, 8]})
    assert result.theta_m == 8 and 1 - result.value == pytest.approx(tail(8 / 2**0.5), rel=0.01)
    root = row(problem, goal="root", target=1 - 1e-6, box={"m": [0, 12]})
    assert abs(root.theta_m - 2**0.5 * stats.norm.isf(1e-6)) < root.high_m - root.low_m < 0.05 and not root.warnings


def test_the_check_prices_each_particle_at_its_own_size():
    assert_right(row(model("(x > 3) * exp(4 * y)", x=normal(), y=normal())), tail(3) * np.exp(8), within=0.01)


def test_too_few_draws_for_a_rare_cost_are_a_warning():
    problem = model("1 + y + 1e8 * (x > 5)", x=normal(), y=normal())
    assert "so few draws" in row(problem, budget={"evaluation": 3000}).warnings


def test_an_ordinary_root_is_not_held_to_the_precision_of_sobol_points():
    rows = frame(model("x > d", x=normal()), goal="root", target=0.2, box={"d": [-2, 7]}, replications=10)
    assert not rows.warnings.any()


def test_one_costly_switch_among_hundreds():
    problem = model("5 + sum(x > 4.5) + 1e9 * (x[7] > 5.6)", x=normal(size=300))
    assert_value(row(problem, goal="lower"), 5 + 300 * tail(4.5) + 1e9 * tail(5.6))
