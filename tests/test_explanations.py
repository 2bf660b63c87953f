"""Influence, profiles and modes, against closed forms."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sacli
from tests.helpers import SIGMAS, model, normal, python, read_csv

ERRORS = SIGMAS / 1.96  # half-widths


def run(problem, out=None, **keys):
    return sacli.run({"problem": problem, "seed": 1, "budget": 20_000, **keys}, workers=1, out=out)


def assert_within(value, low, high, truth, slack=0.0):
    assert value - ERRORS * (value - low) - slack <= truth <= value + ERRORS * (high - value) + slack, (value, truth)


def assert_profiles(result, truth):
    answers = {row["goal"]: row for row in result.rows}
    assert result.profiles
    for row in result.profiles:
        theta = {k[6:]: v for k, v in {**answers[row["goal"]], **row}.items() if k.startswith("theta_")}
        exact = truth(**{**theta, row["parameter"]: row["at"]})
        assert_within(row["value"], row["value_low"], row["value_high"], exact, 1e-9 * abs(exact))


def assert_influence(result, truths, slack=0.0):
    """`slack` is the share of a bound that the search on a slice may leave."""
    assert {row["parameter"] for row in result.influence} == truths.keys()
    for row in result.influence:
        for side, truth in zip(("lower", "upper"), truths[row["parameter"]], strict=True):
            assert_within(row[side], row[f"{side}_low"], row[f"{side}_high"], truth, slack * abs(truth))


def on_grid(truth, box):
    found = {}
    for name, ends in box.items():
        axes = [[np.mean(ends)] if other == name else np.linspace(*own, 21) for other, own in box.items()]
        values = truth(*np.array(list(product(*axes))).T)
        found[name] = values.min(), values.max()
    return found


def test_a_rare_event_is_followed_over_many_orders_of_magnitude():
    def truth(a, s, b):
        return stats.norm.sf((9 - a - b) / np.hypot(s, 1))

    box = {"a": [-1, 1], "s": [1, 2], "b": [-0.2, 0.2]}
    result = run(model("X + Y > 9", X=normal("a", "s"), Y=normal("b")), box=box, budget=50_000)
    assert_profiles(result, truth)
    assert_influence(result, on_grid(truth, box))
    assert result.influence[-1]["parameter"] == "b"
    assert all(row["value_high"] < 2 * row["value_low"] for row in result.profiles)


def test_a_rare_event_of_six_parameters_is_searched_with_no_aim_at_each_end():
    def truth(a, b, c, s, t, u):
        return stats.norm.sf((10 - a - b - c) / np.sqrt(s**2 + t**2 + u**2))

    box = {"a": [-1, 1], "b": [-0.5, 0.5], "c": [-0.2, 0.2], "s": [1, 2], "t": [1, 1.5], "u": [0.5, 1]}
    problem = model("X + Y + Z > 10", X=normal("a", "s"), Y=normal("b", "t"), Z=normal("c", "u"))
    result = run(problem, box=box, budget=50_000)
    corners = [{name: ends[side] for name, ends in box.items()} for side in (0, 1)]
    assert_profiles(result, truth)
    assert_influence(result, {name: [truth(**{**at, name: np.mean(box[name])}) for at in corners] for name in box})
    assert {row["others"] for row in result.influence} == {"searched"}


def test_like_parts_of_three_trains_narrow_the_bounds_alike_and_are_named_together():
    def chance(rate, known):
        return -np.expm1(-3 * rate - known) * np.expm1(-4 * rate) ** 2

    lives = {f"e{i}": {"distribution": "exponential", "rate": "1e-3 to 5e-3"} for i in range(12)}
    trains = [" or ".join(f"e{i} < 1" for i in range(first, first + 4)) for first in (0, 4, 8)]
    result = run(model(" and ".join(f"({train})" for train in trains), **lives), budget={})
    truth = 1 - (chance(5e-3, 3e-3) - chance(1e-3, 3e-3)) / (chance(5e-3, 5e-3) - chance(1e-3, 1e-3))
    assert len(result.influence) == 12
    for row in result.influence:
        assert abs(row["narrowing"] - truth) <= ERRORS * row["narrowing_error"] < truth / 2
    assert "Knowing any one of" in repr(result) and "hardly" not in repr(result) and "independent" in repr(result)
    assert "the top of the range (0.005) for e0.rate, e1.rate and 10 more" in repr(result)


def test_a_profile_shows_a_narrow_peak_and_a_pinned_set_finds_another():
    def truth(a, b):
        return stats.norm.cdf(np.exp(-(((a - 0.83) / 0.01) ** 2)) + b * np.exp(-(((a - 0.2) / 0.01) ** 2)) - 2)

    problem = model("X < exp(-((a - 0.83) / 0.01)^2) + b * exp(-((a - 0.2) / 0.01)^2) - 2", X=normal())
    result = run(problem, box={"a": [0, 1], "b": [-1.5, 1.5]}, budget={})
    assert_profiles(result, truth)
    along = [row["at"] for row in result.profiles if (row["goal"], row["parameter"]) == ("upper", "a")]
    assert (min(along), max(along)) == (0, 1) and sum(abs(at - 0.2) < 0.02 for at in along) >= 5
    assert_influence(result, {"a": [truth(0.5, 0)] * 2, "b": [truth(0.5, 0), truth(0.83, 0)]})


def test_a_narrow_dip_away_from_the_answer_is_drawn_and_matters():
    problem = model("X + u - 1.9 * exp(-((c - 0.4219) / 0.001)^2) > 2", X=normal())
    result = run(problem, box={"u": [0, 1], "c": [0, 1]}, goal="upper", budget={})
    assert min(row["value"] for row in result.profiles if row["parameter"] == "c") < 2 * stats.norm.sf(2.9)
    assert "hardly" not in repr(result)


def test_only_what_hardly_matters_is_said_to():
    box = {"strong": [0, 1], "fair": [0, 0.2], "idle": [0, 1e-4]}
    said = repr(run(model("X > 3", X=normal("strong + fair + idle")), box=box, budget={}))
    (hardly,) = (line for line in said.splitlines() if "hardly" in line)
    assert "idle" in hardly.partition("hardly")[2] and "fair" not in hardly.partition("hardly")[2]


def test_the_other_parameters_move_once_one_is_known():
    """With a at its centre, the sign of b's effect is the opposite of that at the upper bound."""

    def truth(a, b):
        return (a - 0.7) * b + 3 * a

    box = {"a": [0, 1], "b": [-1, 1]}
    result = run(model("X", X=normal("(a - 0.7) * b + 3 * a", 0.1)), box=box)
    assert_influence(result, on_grid(truth, box))
    assert result.influence[0]["narrowing"] == pytest.approx(1 - 0.4 / 4, abs=0.01)


@pytest.mark.parametrize(
    ("measure", "z"),
    [
        ({"quantile": 0.999}, stats.norm.isf(0.001)),
        ({"quantile": 0.3}, stats.norm.ppf(0.3)),
        ({"tail_mean": 0.99}, stats.norm.pdf(stats.norm.isf(0.01)) / 0.01),
    ],
)
def test_they_are_of_the_configs_measure(measure, z):
    box = {"m": [0, 1], "s": [1, 2]}
    result = run(model("X", X=normal("m", "s")), box=box, measure=measure, budget=40_000)
    assert_profiles(result, lambda m, s: m + s * z)
    assert_influence(result, on_grid(lambda m, s: m + s * z, box))


def test_they_stay_inside_a_disc():
    box = {"a": [-5, 1.5], "b": [-2, 2]}
    result = run(model("X + 2 * b", X=normal("a", 0.1)), box=box, constraints=["a^2 + b^2 <= 1"])
    assert all(row["theta_a"] ** 2 + row["theta_b"] ** 2 <= 1 + 1e-9 for row in result.profiles)
    assert_profiles(result, lambda a, b: a + 2 * b)
    assert_influence(result, {"a": (-2, 2), "b": (-1, 1)}, slack=0.005)
    assert "on the edge of the constraints" in repr(result)


def test_they_keep_an_equality():
    box = {name: [0, 1] for name in "abc"}
    result = run(model("X + 2 * b + 4 * c", X=normal("a", 0.1)), box=box, constraints=["a + b + c = 1"])
    curves = pd.DataFrame(result.profiles)
    assert np.allclose(curves.theta_a + curves.theta_b + curves.theta_c, 1)
    assert np.allclose(curves.groupby(["goal", "parameter"])["at"].agg(np.ptp), 1, atol=0.01)
    assert_profiles(result, lambda a, b, c: a + 2 * b + 4 * c)
    assert_influence(result, {"a": (1.5, 2.5), "b": (1.5, 3), "c": (2.5, 3)}, slack=0.005)


def test_a_probability_near_1_keeps_its_digits():
    result = run(model("X < 5", X=normal("a", "s")), box={"a": [0, 1], "s": [0.9, 1]}, budget=40_000)
    assert_profiles(result, lambda a, s: stats.norm.cdf((5 - a) / s))
    assert all(1 - row["value_low"] < 2 * (1 - row["value_high"]) for row in result.profiles)
    assert "0.99996" in repr(result).splitlines()[0]


def test_modes_have_the_users_names_and_their_shares():
    problem = model("min(bending, shear) < 0", X=normal(), Y=normal(), W=normal(7))
    result = run({**problem, "define": {"bending": "4 - X", "shear": "4.3 + Y"}})
    chances = stats.norm.sf([4, 4.3])
    assert [mode["condition"] for mode in result.modes] == ["bending < 0", "shear < 0"]
    for mode, share in zip(result.modes, chances / chances.sum(), strict=True):
        assert abs(mode["share"] - share) <= ERRORS * mode["share_error"] < 0.05
    assert result.modes[0]["typical_X"] == pytest.approx(stats.truncnorm.mean(4, np.inf), abs=0.05)
    assert result.modes[1]["typical_Y"] < -4.3 and result.modes[1]["typical_W"] == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize(("quantity", "count"), [("X * Y > 9", 2), ("X + Y > 5", 0), ("X^2 + Y^2 > 20", 0)])
def test_separate_parts_of_one_condition_are_modes(quantity, count):
    assert len(run(model(quantity, X=normal(), Y=normal())).modes) == count


def test_a_root_has_its_curve_on_both_sides(here):
    problem = model("X > d", X=normal())
    result = run(problem, "out", goal="root", target=0.001, box={"d": [-100, 100]})
    assert_profiles(result, lambda d: stats.norm.sf(d))
    values = [row["value"] for row in result.profiles]
    assert values[0] > 0.001 > values[-1] > 1e-9 and Path("out/root.png").exists()


def test_explaining_changes_no_result(here):
    problem = model("X + Y > 3", X=normal("0 to 1"), Y=normal("0 to 0.5"))
    run(problem, "with")
    run(problem, "without", explain=False)
    assert Path("with/results.csv").read_bytes() == Path("without/results.csv").read_bytes()
    assert list(read_csv("with/influence.csv")[0])[:4] == ["parameter", "lower", "upper", "narrowing"]
    assert list(read_csv("with/profiles.csv")[0])[:6] == ["goal", "parameter", "at", "value", "value_low", "value_high"]
    assert Path("with/influence.png").exists() and not Path("without/profiles.csv").exists()


def test_a_users_simulator_is_explained_only_on_request(here):
    drawn = []

    def draw(theta, size, rng):
        drawn.append(size)
        return rng.normal(theta["a"] + 3 * theta["b"], 1, size)

    config = {"problem": python(draw), "box": {"a": [0, 1], "b": [0, 1]}, "budget": 4000, "seed": 1}
    result = sacli.run(config, workers=1, out="out")
    before = sum(drawn)
    assert not result.profiles and sum(drawn) == before and "explain: true" in result.notes[-1]
    asked = sacli.run({**config, "explain": True}, workers=1, out="out", resume=True)
    assert asked.rows == result.rows
    assert_influence(asked, {"a": (0.5, 3.5), "b": (1.5, 2.5)})


def test_a_failure_while_explaining_leaves_the_answer(here):
    def draw(theta, size, rng):
        if theta["a"] == 0.5:
            raise ValueError("not here")
        return rng.normal(theta["a"], 1, size)

    result = run(python(draw), "out", box={"a": [0, 1]}, method={"kind": "grid", "points": 2}, explain=True)
    assert len(read_csv("out/results.csv")) == 2 and any("could not be explained" in note for note in result.notes)


def test_a_surrogate_explains_without_another_call(here):
    made = []

    def margin(a, b):
        made.append(1)
        return 4 - a - b

    problem = {**model("g < 0", a=normal("0 to 1"), b=normal("0 to 0.3")), "define": {"g": {"function": margin}}}
    result = run(problem, "out", budget={"calls": 16, "simulations": 4000, "evaluation": 8000})
    assert len(made) == result.rows[0]["calls"]
    assert {row["source"] for row in result.influence + result.profiles} == {"surrogate"}
    box = {"a.mean": [0, 1], "b.mean": [0, 0.3]}
    assert_influence(result, on_grid(lambda a, b: stats.norm.sf((4 - a - b) / np.sqrt(2)), box))
    assert (
        "from the surrogate" in repr(result) and Path("out/surrogate.png").exists() and Path("out/calls.png").exists()
    )


def test_a_mode_goes_by_the_name_of_its_comparison():
    steps = {"high": "x > 2", "low": "y <= -2.5", "sound": "y < 3"}
    problem = {**model("high or low or not sound", x=normal(), y=normal()), "define": steps}
    result = sacli.run({"problem": problem, "explain": True, "seed": 1}, workers=1)
    assert [mode["condition"] for mode in result.modes] == ["high", "low", "not sound"]
