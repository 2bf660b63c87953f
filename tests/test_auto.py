import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sacli
from benchmarks.generator import generate
from benchmarks.problems import CASES, noisy, own_stream
from sacli.search.optimum import automatic as optimum
from tests.helpers import (
    CONFIGS,
    GAUSSIAN,
    assert_mean,
    assert_rate,
    assert_value,
    assert_values,
    frame,
    model,
    normal,
    oracle_of,
    python,
    row,
)

SUITE = {case.name: case for case in CASES}


def errors(case, rows):
    return np.array([case.error(theta) for theta in rows.filter(like="theta_").to_numpy(float)])


@pytest.mark.parametrize(("low", "high", "unit"), [(-7, 7, 1), (-3, 11, 1), (-3, 11, 1e4), (-7, 7, 1e-4)])
def test_gaussian_example_untuned(low, high, unit):
    problem = model(f"abs(X) > {2 * unit}", X=normal("mu", 2 * unit))
    rows = frame(problem, goal="lower", box={"mu": [low * unit, high * unit]}, budget=1000, replications=40)
    assert np.sqrt(np.mean((rows.theta_mu / unit) ** 2)) <= 0.085


@pytest.mark.parametrize("name", ["ball 5", "ball 20"])
def test_leaves_the_plateau(name):
    assert np.median(errors(SUITE[name], frame(SUITE[name].config, replications=3))) <= 0.002


@pytest.mark.parametrize("name", ["bounds", "rare-event"])
def test_published_bounds(name):
    truths = {"bounds": (0.005070, 0.350849), "rare-event": (3.679e-15, 6.664e-3)}[name]
    rows = sacli.run(CONFIGS / f"{name}.yaml", workers=1).to_frame()
    assert rows.value.to_numpy() == pytest.approx(truths, rel=0.1, abs=0)
    for (_, result), truth in zip(rows.iterrows(), truths, strict=True):
        assert_value(result, truth)


def test_a_black_box_is_searched_alike_in_any_units():
    def run(theta_unit, value_unit):
        def simulate(theta, size, rng):
            return value_unit * ((theta["x"] / theta_unit + rng.normal(size=size) - 1) ** 2)

        result = row(python(simulate), goal="lower", box={"x": [-4 * theta_unit, 4 * theta_unit]}, budget=3000)
        return result.theta_x / theta_unit

    assert run(2.0**20, 2.0**-30) == pytest.approx(run(1, 1), abs=1e-6)


@pytest.mark.parametrize("opaque", [False, True])
def test_an_unbounded_box(opaque):
    problem = model("(X - 500)^2", X=normal("x"))
    if opaque:
        problem = python(lambda theta, size, rng: (rng.normal(theta["x"], 1, size) - 500) ** 2)
    assert_value(row(problem, goal="lower", box={"x": [-np.inf, np.inf]}, budget=20_000), 1)


def test_no_bound_at_all_is_a_warning():
    assert "open end" in row(model("X", X=normal("x")), goal="upper", box={"x": [0, np.inf]}, budget=2000).warnings


def test_a_needle_in_a_plateau_is_a_warning_not_an_answer():
    problem = python(lambda theta, size, rng: ((theta["x"] + rng.normal(size=(size, 20))) ** 2).sum(1) > 22)
    result = row(problem, goal="lower", box={"x": {"low": -2, "high": 30, "size": 20}}, budget=5000)
    assert "learned nothing" in result.warnings


def test_tolerance_is_met_or_said_to_be_missed():
    met = row(GAUSSIAN, budget={"tolerance": 0.002}, certify=False)
    assert (met.value_high - met.value_low) / 2 <= 0.002 and not met.warnings
    assert met.stop == "tolerance" and met.simulations + met.evaluations < 100_000
    assert_value(met, 0.3173105)
    missed = row(GAUSSIAN, budget={"tolerance": 1e-5, "simulations": 2000, "evaluation": 5000})
    assert "half-width" in missed.warnings and missed.simulations <= 2000 and missed.evaluations <= 5000


def test_on_the_papers_design_a_tenth_of_the_budget_matches_the_constrained_mle():
    problem = {
        "kind": "logistic",
        "design": {"levels": [0, "1/3", "2/3", 1], "predictors": 3},
        "coefficients": [-2, -1, 2],
    }
    keys = {"budget": {"simulations": 12_000, "evaluation": 20_000}, "replications": 20}
    rows = frame({**problem, "assertions": ["x2 > 0"]}, compare=[{"method": "evaluate"}, {"method": "auto"}], **keys)
    first, second = (rows.value[rows.label == label].to_numpy() for label in ("evaluate", "auto"))
    assert_mean(second - first, 0, 0.005)


@pytest.mark.parametrize(("name", "runs", "most"), [("kink", 8, 0.1), ("shop5", 8, 26), ("bowl20", 2, 0.27)])
def test_kinked_skewed_and_wide_black_boxes(name, runs, most):
    """`most` is the median error that is asked of `kink`, and PyBADS's on the others."""
    case = SUITE[name]
    rows = frame(case.config, replications=runs)
    assert np.median(errors(case, rows)) < most
    assert_rate((rows.value_low <= case.bound) & (case.bound <= rows.value_high), 0.95, at_least=True)
    assert (rows.simulations <= case.budget).all()


def test_the_tip_of_a_cone_is_found_and_covered():
    tip = np.array([0.5, -1, 0.2])
    case = noisy("cone", "", lambda x: 3 * np.linalg.norm(x - tip) + 1.5 * (x[0] - tip[0]), -2, 2, 10_000, tip)
    rows = frame(case.config, replications=5)
    assert_rate((rows.value_low <= 0) & (rows.value_high >= 0), 0.95, at_least=True)


CLIFFS = [  # a step, a low wall, a disc, a hole, and a fine that grows
    (lambda x: 2 * (0.7 - x[0]) if x[0] < 0.7 else 100, 1, 0),
    (lambda x: np.sum((x - 1) ** 2) + 15 * (x.sum() > 1), 2, 0.5),
    (lambda x: x.sum() if x @ x < 4 else 1e6, 2, -(8**0.5)),
    (lambda x: np.sum((x - [0.5, 0]) ** 2) if x @ x > 2.25 else 500, 2, 1),
    (lambda x: np.sum((x - 1) ** 2) + (x.sum() > 1) * (50 + 1000 * (x.sum() - 1)), 2, 0.5),
]


def test_a_bound_on_the_edge_of_a_cliff():
    """The edge is found more exactly than the mean of all the draws could be."""
    shortfalls = []
    for mean, q, lowest in CLIFFS:
        rows = frame(noisy("cliff", "", mean, -3, 3, 6000, [0] * q).config, replications=3)
        shortfalls += [mean(x) - lowest for x in rows.filter(like="theta_").to_numpy(float)]
        assert_values(rows, lowest)
    assert_rate(np.array(shortfalls) < 6000**-0.5, 0.9, at_least=True)


def test_the_lesser_of_two_penalties_is_not_taken_for_low_ground():
    case = noisy("corner", "", lambda x: -x.sum() + 60 * (x[0] > 0.5) + 1e6 * (x[1] > 1), -3, 3, 6000, [0, 0])
    rows = frame(case.config, replications=3)
    assert np.median(rows.value) < 0
    assert_values(rows, -1.5)


def test_a_wall_with_no_jump_is_covered():
    """The search finds no edge to follow. It stalls short of the wall, or is led up it."""

    def mean(x):
        return np.sum((x - [4, 5]) ** 2) + 1e4 * max(x.sum() - 6, 0)

    assert_values(frame(noisy("wall", "", mean, 0, 8, 8000, [0, 0]).config, replications=4), 4.5)


def test_the_edge_of_a_cliff_is_not_placed_exactly():
    """Bisection leaves a gap to the edge. Where the noise is far smaller than that, the interval must span the gap."""

    def simulate(theta, size, rng):
        x = np.array([theta["x"]])
        return (-x if x < 0.7 else 50) + 1e-7 * own_stream(x, rng).standard_normal(size)

    rows = frame(python(simulate), goal="lower", box={"x": [-3, 3]}, budget=4000, replications=6)
    at_edge = rows[rows.theta_x.between(0.7 - 6 / 2**15, 0.7)]
    assert len(at_edge) and (at_edge.value_low <= -0.7).all()
    assert at_edge.value_low.max() > -0.701


@pytest.mark.parametrize(("goal", "sign"), [("lower", 1), ("upper", -1)])
def test_an_answer_past_a_penalty_that_strikes_by_chance_is_doubted(goal, sign):
    def simulate(theta, size, rng):
        x = np.array([theta["a"], theta["b"]])
        own = own_stream(x, rng)
        cost = np.sum((x - 1) ** 2) + own.standard_normal(size)
        return sign * (cost + 1000 * (x.sum() > 1) * (own.random(size) < 0.3))

    rows = frame(python(simulate), goal=goal, box={"a": [-3, 3], "b": [-3, 3]}, budget=6000, replications=4)
    assert_values(rows, sign * 0.5)
    assert rows.warnings[rows.value.abs() > 200].all()


def guarded(cost, noise=0.0):
    """Protection x costs x, and a loss costs 10 exp(−5x) on average. The least total is (1 + log 50) / 5."""

    def simulate(theta, size, rng):
        x = theta["x"]
        loss = cost * (rng.random(size) < 10 / cost * np.exp(-5 * x))
        return x + loss + noise * own_stream(np.array([x]), rng).standard_normal(size)

    return python(simulate)


@pytest.mark.parametrize(("cost", "budget"), [(20, 50_000), (1000, 20_000)])
def test_a_smooth_cost_beside_a_loss_that_strikes_by_chance(cost, budget):
    rows = frame(guarded(cost), goal="lower", box={"x": [0, 2]}, budget=budget, replications=6)
    assert_values(rows, (1 + np.log(50)) / 5)
    assert np.median(rows.theta_x + 10 * np.exp(-5 * rows.theta_x)) < 2  # the total at the safe end of the box


def test_losses_too_rare_for_the_search_widen_the_interval():
    budget = {"simulations": 4000, "evaluation": 2_000_000}
    rows = frame(guarded(1e5, noise=1), goal="lower", box={"x": [0, 2]}, budget=budget, replications=4)
    misled = rows[rows.theta_x < 0.1]
    assert len(misled) and misled.warnings.str.contains("far worse than the search expected").all()
    assert (misled.value_low < (1 + np.log(50)) / 5).all()


def along_open_ends(mean):
    def simulate(theta, size, rng):
        x = np.array([theta["a"], theta["b"]])
        return mean(*x) + own_stream(x, rng).standard_normal(size)

    box = {"a": [0, np.inf], "b": [-np.inf, np.inf]}
    return frame(python(simulate), goal="lower", box=box, replications=3)


def test_a_slight_slope_along_an_open_end_is_followed_through_noise():
    assert_values(along_open_ends(lambda a, b: ((a - 5000) / 2000) ** 2 + (b + 2) ** 2), 0)


def test_a_slope_with_no_bottom_is_reported_through_noise():
    assert along_open_ends(lambda a, b: b**2 - np.log1p(a)).warnings.str.contains("may be no bound").all()


def test_a_cliff_is_followed_where_noise_cancels():
    problem = model("where(a > 1, 100, -X)", X=normal("a"))
    rows = frame(problem, goal="lower", box={"a": [-3, 3]}, budget=6000, replications=3)
    assert_values(rows, -1)
    assert 0 <= 1 - rows.theta_a.median() < 6000**-0.5 and (rows.warnings != "").sum() <= 1


def test_a_jump_in_a_chance_is_covered_and_a_constraint_settles_it():
    problem = model("where(a + b > 1, 0, X > 1)", X=normal("a + b - (a - b)^2"))
    keys = {"goal": "upper", "box": {"a": [-3, 3], "b": [-3, 3]}}
    assert_values(frame(problem, budget=6000, replications=3, **keys), 0.5)
    result = row(problem, constraints=["a + b <= 1"], **keys)
    assert_value(result, 0.5)
    assert not result.warnings


def test_a_tail_of_finite_variance_in_many_inputs_is_not_taken_for_rare_large_values():
    assert not frame(SUITE["targets 50"].config, replications=4).warnings.any()


def test_a_short_look_does_not_miss_the_dip_in_a_nearly_certain_event():
    case = SUITE["ball 5"]
    rows = frame(case.config, replications=4)
    assert errors(case, rows).max() < np.sqrt(case.bound * (1 - case.bound) / case.budget) and not rows.warnings.any()


def test_the_depth_of_a_cusp_is_covered():
    tip = np.array([0.7, -1])
    case = noisy("cusp", "", lambda x: 5 * np.linalg.norm(x - tip) ** 0.5, -3, 3, 6000, tip)
    rows = frame(case.config, replications=6)
    assert_rate((rows.value_low <= 0) & (rows.value_high >= 0), 0.95, at_least=True)


def test_a_budget_too_small_to_see_every_basin_is_doubted():
    assert "too thinly" in row({**SUITE["three windows"].config, "budget": 170}).warnings


def test_an_exact_parabola_beside_a_cliff():
    def simulate(theta, size, rng):
        x = theta["x"]
        return ((x - [1, 2]) ** 2).sum() + 50 * (x.sum() > 3.3) + rng.normal(size=size) * (1 + 0.3 * np.abs(x).sum())

    box = {"x": {"low": -3, "high": 4, "size": 2}}
    assert_values(frame(python(simulate), goal="lower", box=box, budget=6000, replications=6), 0)


def test_a_kink_that_follows_no_axis_does_not_stall_common_random_numbers():
    def worst_of_two(theta, size, rng):
        x, y = theta["x"]
        return max(3 * (x - y), y - x) + 0.2 * (x + y - 1) ** 2 + rng.normal(size=size)

    rows = frame(python(worst_of_two), goal="lower", box={"x": {"low": [-3, -2], "high": [2, 4]}}, replications=3)
    assert_values(rows, 0)
    assert np.median(np.abs(rows.filter(like="theta_").to_numpy(float) - 0.5).max(1)) < 0.1


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_no_point_beats_a_generated_optimum(seed):
    case, rng = generate(seed), np.random.default_rng(seed)
    (low, high), sign = case.ends, 1 if case.goal == "lower" else -1
    offsets = (high - low) * rng.standard_normal((40, len(low))) * 10 ** rng.uniform(-4, 0, (40, 1))
    values = np.array([case.exact(x) for x in np.clip(case.near + offsets, low, high)])
    assert (sign * (values - case.exact(case.near)) >= 0).all()
    draws = case.problem["function"]({"x": high}, 4000, rng)
    assert_mean(draws, case.exact(high))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([1, 2, 3, 11]), st.integers(0, 2500), st.booleans(), st.booleans())
def test_a_kinked_search_keeps_to_any_budget_and_to_its_box(q, more, shared, on_face):
    def simulate(theta, size, rng):
        x = np.atleast_1d(theta["x"])
        assert (np.abs(x) <= 0.7).all()
        stream = rng if shared else own_stream(x, rng)
        return abs(x.sum() - 0.1) + (x[0] if on_face else 0) + x @ x / 2 + stream.normal(size=size)

    budget = 40 * q + 110 + more
    result = row(python(simulate), goal="lower", box={"x": {"low": -0.7, "high": 0.7, "size": q}}, budget=budget)
    assert 0 < result.simulations <= budget and 0 <= result.search_error < np.inf


@pytest.mark.parametrize("problem", [model("(X - 1)^2 * (X < 4)", X=normal("a")), model("X > a^2", X=normal())])
def test_a_search_plans_by_its_allowance_whatever_was_spent_before(problem):
    def search_after(spent):
        oracle = oracle_of(problem, box={"a": [-1, 2]})
        oracle.ledger.spent += spent
        answer = optimum.search(oracle.allowing(2500))
        return answer.point.tolist(), answer.search_error, answer.stop, int(oracle.spent[0]) - spent

    assert search_after(1_000_000) == search_after(0)


@pytest.mark.parametrize(
    ("quantity", "goal", "bound"),
    [
        ("max(min(a^2, X + 20) - 1, 0)", "upper", 3),
        ("(1 + (a - 1.3)^2) * (X < 20)", "lower", 1),
        ("((a - 0.7)^2 - 3) * (X > -20)", "lower", -3),
        ("where(a < 1, 2, 1) * (X > -20)", "upper", 2),
    ],
)
def test_draws_that_are_all_equal_may_still_move_with_the_parameters(quantity, goal, bound):
    """X is within 20 of 0 on all but 1e-70 of its draws."""
    rows = frame(model(quantity, X=normal("a")), goal=goal, box={"a": [0, 2]}, budget=14_000, replications=2)
    assert rows.value.to_numpy() == pytest.approx(bound, abs=1e-3)


def test_the_margin_still_leads_off_a_level_that_moves():
    problem = model("(1 + a / 100) * (abs(X - 50) > 1)", X=normal("a", 0.01))
    assert row(problem, goal="lower", box={"a": [0, 3000]}, budget=2500).value < 0.01


UNIFORM_FROM_C = {"distribution": "uniform", "low": "c", "high": 2}


@pytest.mark.parametrize(
    ("quantity", "variable", "high", "bound"),
    [
        ("1 < X < 1.2", UNIFORM_FROM_C, 1.15, 0.2),
        ("0.2 < X < 0.5", normal(low="c - 1", high="c + 1"), 2, stats.truncnorm(0.2, 2.2).cdf(0.5)),
    ],
)
def test_a_peak_where_an_end_meets_a_threshold_is_covered(quantity, variable, high, bound):
    rows = frame(model(quantity, X=variable), goal="upper", box={"c": [-1, high]}, replications=3)
    for _, result in rows.iterrows():
        assert_value(result, bound)
