"""Named steps, intervals in place, the iteration number, hints, and what `sacli check` says of the inputs."""

import json
import pickle

import numpy as np
import pytest
from scipy import special, stats

import sacli
from sacli.errors import suggest
from sacli.planning.plan import plan
from tests.helpers import CONFIGS, assert_mean, assert_value, cli, frame, model, normal, oracle_of, refusal, row, write


def stepped(quantity, define, constants=None, **variables):
    return {**model(quantity, constants, **variables), "define": define}


def test_the_flood_model():
    """Iooss and Lemaître's dike; the true value is by quadrature."""
    problem = stepped(
        "Zv + depth > 58.5",
        {"slope": "(Zm - Zv) / 5000", "depth": "(Q / (300 * Ks * sqrt(slope)))^0.6"},
        Q={"distribution": "gumbel", "location": 1013, "scale": 558, "low": 0},
        Ks=normal(30, 7.5, low=0),
        Zv={"distribution": "uniform", "low": 49, "high": 51},
        Zm={"distribution": "uniform", "low": 54, "high": 56},
    )
    assert_value(row(problem), 6.404e-4, 5e-8)


def test_failure_modes_are_seen_through_steps():
    define = {"bending": "a > 5", "reserve": "min(5 - b, 5000 + 1000 * c)", "shear": "reserve < 0"}
    problem = stepped("bending or shear", define, a=normal(), b=normal(), c=normal())
    assert len(oracle_of(problem).simulator.driven.gate.all_ways(3, 10)) == 3
    result = row(problem)
    assert_value(result, 1 - special.ndtr(5) ** 3)
    assert result.value_high < 1.05 * result.value_low


def test_a_long_chain_that_uses_each_step_twice():
    """Written out, it would have 2^1500 terms."""
    define = {"s0": "max(X, Y)", **{f"s{i + 1}": f"(s{i} + s{i}) / 2" for i in range(1500)}}
    (experiment,) = plan(
        [{"problem": stepped("s1500^2", define, X=normal("m"), Y=normal(-50)), "box": {"m": [0, 2]}}], {}, 1
    )
    oracle = pickle.loads(pickle.dumps(experiment.arms[0])).example("lower", "")
    assert_mean(next(iter(oracle.gradients(oracle.simulator.pathwise, oracle.space.start, 500)))[0], [2])


@pytest.mark.parametrize("step", ["(s{0} + s{0}) / 2", "max(s{0}, s{0} - 1)", "where(s{0} > 0, s{0}, s{0})"])
def test_a_chain_keeps_its_event(step):
    define = {"s0": "abs(X)", **{f"s{i + 1}": step.format(i) for i in range(40)}}
    assert_value(row(stepped("s40 > 4", define, X=normal()), budget={"evaluation": 20_000}), 2 * special.ndtr(-4))


def test_a_step_of_parameters_serves_a_variable():
    problem = stepped("X * twice", {"twice": "2 * k * m", "data": "twice + 1"}, {"k": 3}, X=normal("data"))
    assert_value(row(problem, box={"m": 1}), 42)
    assert plan([{"problem": problem, "box": {"m": 1}}], {}, 1)[0].resolved()["problem"]["define"] == problem["define"]


def test_a_users_name_wins_over_a_functions():
    problem = stepped(
        "gamma * gamma(sort) + erf + iteration", {"erf": "to + to"}, {"gamma": 2, "sort": 4, "to": 1, "iteration": 0}
    )
    assert row(problem).value == 14


def test_bounds_over_intervals_in_place():
    results = frame({"problem": {**plan([CONFIGS / "resistance.yaml"], {})[0].source.data["problem"]}})
    spread = np.sqrt(np.log1p(0.15**2) + np.log1p(0.3**2))
    for (_, result), (strength, load) in zip(results.iterrows(), [(210, 90), (190, 110)], strict=True):
        index = (np.log(strength / load) + (np.log1p(0.3**2) - np.log1p(0.15**2)) / 2) / spread
        assert_value(result, special.ndtr(-index))
        assert (result["theta_strength.mean"], result["theta_load.mean"]) == pytest.approx((strength, load), abs=0.1)
        assert result.reliability_index == pytest.approx(-special.ndtri(result.value))
        assert result.reliability_index_low < result.reliability_index < result.reliability_index_high


def test_intervals_join_the_box_after_its_own_parameters():
    count = {"distribution": "binomial", "n": "4 to 9", "p": 0.5}
    constants = {"nominal": 10, "k": "0.9 * nominal to 1.1 * nominal", "twice": "2 * k"}
    problem = stepped("N + sum(X) + twice + d + m", {"d": "-3 to -1"}, constants, N=count, X=normal(["0 to 1", 5]))
    space = oracle_of(problem, box={"m": [0, 1]}).space
    assert space.names == ("m", "k", "d", "N.n", "X.mean[0]")
    assert space.integer.tolist() == [False, False, False, True, False]
    result = sacli.run({"problem": problem, "box": {"m": 0}, "method": "evaluate", "start": {"k": 9, "N.n": 4}}, seed=1)
    assert_value(result.to_frame().iloc[0], 2 + 5.5 + 18 - 2)


def test_an_override_reaches_a_dotted_name():
    (experiment,) = plan([{"problem": model("X", X=normal("0 to 1"))}], {"start.X.mean": 0.25}, 1)
    assert experiment.rows[0].config.start == {"X.mean": 0.25}


@pytest.mark.parametrize(
    ("quantity", "indexed"), [("where(X > 1, 1, 0)", True), ("max(X, 0)", False), ("X > 99", False)]
)
def test_only_an_event_has_a_reliability_index(quantity, indexed):
    result = row(model(quantity, X={"distribution": "uniform", "high": 2}), budget={"evaluation": 1000})
    assert (result.get("reliability_index") is not None and not np.isnan(result.reliability_index)) == indexed


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (stepped("a", {"a": "b", "b": "X"}, X=normal()), 'define.a: "b" is not defined yet'),
        (stepped("a", {"a": "a + 1"}), 'define.a: "a" is not defined yet'),
        (stepped("Y", {"a": "2 * X"}, X=normal(), Y=normal("a")), 'Y.mean: "a" is a step that needs a variable'),
        (stepped("X", {"X": "1"}, X=normal()), 'define.X: "X" already names a variable'),
        (stepped("b > 1", {"a": "X + nope", "b": "a"}, X=normal()), 'define.a: "nope" is not defined'),
        (model("X", X=normal("2 to 1")), "X.mean: the lower end (2) is above the upper end (1)"),
        (model("X", Y=normal(), X=normal("0 to Y")), '"Y" is a variable, and only numbers and constants'),
        (model("X > 1 to 2", X=normal()), "name it in `constants`"),
        (model("X > 3", X=normal([1, 2])), "for an interval, write `1 to 2`"),
        (model("X", X=normal([1, 2], size=3)), "for an interval, write `1 to 2`"),
        (model("X > k", {"k": [3, 4]}, X=normal()), "for an interval, write `3 to 4`"),
    ],
    ids=range(11),
)
def test_one_fault_gives_one_message(problem, words):
    (message,) = refusal(problem).splitlines()
    assert words in message


def test_all_faults_come_at_once():
    problem = stepped(
        "g < k", {"a": "atanh(R)", "g": "R - a - typo"}, {"k": "2 to 1"}, R=normal(1, cov=1), S=normal("3 to 2")
    )
    places = [line.split(": ")[1] for line in refusal({**problem, "correlation": [["R", "Z", 0.1]]}).splitlines()]
    expected = ["constants.k", "correlation[0]", "define.a", "define.g", "variables.R.cov", "variables.S.mean"]
    assert sorted(places) == [f"problem.{place}" for place in expected]


@pytest.mark.parametrize(
    ("word", "keys", "warning"),
    [
        ("t", {}, "t is not declared"),
        ("t", {"box": {"m": [0, 1]}}, "t is not declared"),
        ("t", {"box": {"m": [0, 1]}, "method": "robbins-monro"}, None),
        ("iteration", {"box": {"m": [0, 1]}}, None),
        ("iteration", {"box": {"m": [0, 1]}, "method": "grid"}, "`iteration` stays at 1"),
    ],
)
def test_the_iteration_number_outside_tracking_is_warned_of(word, keys, warning):
    problem = model(f"(F / {word})^2", F=normal("m" if keys else 0))
    warnings = row(problem, goal="lower", budget=400, **keys).warnings
    assert warning in warnings if warning else "iteration" not in str(warnings).replace("iterations", "")


@pytest.mark.parametrize(
    ("problem", "offered"),
    [
        *((model(f"{name}(X)", X=normal()), None) for name in ("atanh", "erfc", "lgamma", "cumprod", "expm1", "sinc")),
        (model("arctan(X)", X=normal()), "atan"),
        (model("Zv", Zm=normal()), None),
        (model("fck", fctk=normal()), None),
        (model("stress_xy", stress_yx=normal()), None),
        (model("sigma_Rd", sigma_d=normal()), None),
        (model("yield_strenght", yield_strength=normal()), "yield_strength"),
        (model("e^X", X=normal(), E=normal()), None),
        (model("strenght", strength=normal()), "strength"),
        *(
            (model("X", X={"distribution": name}), None)
            for name in ("loggamma", "half-normal", "gumbel-min", "gumbel_l", "scipy.gumbel", "scipy.weibull")
        ),
        (model("X", X={"distribution": "scipy.raleigh"}), "scipy.rayleigh"),
        (model("X", X={"distribution": "normal", "meanlog": 1}), None),
        (model("X", X={"distribution": "normal", "covariance": 1}), None),
        (model("X", X={"distribution": "lognormal", "log_sd": 1}), None),
        (model("X", X={"distribution": "gamma", "shape": 1, "loc": 1}), None),
        (model("X", X={"distribution": "gumbel", "shape": 1}), None),
        (model("X", X={"distribution": "gumbel", "loc": 1}), "location"),
        ({**model("1"), "constraints": []}, None),
    ],
    ids=range(28),
)
def test_a_hint_never_leads_to_another_model(problem, offered):
    message = refusal(problem)
    assert f'Did you mean "{offered}"?' in message if offered else "Did you mean" not in message


@pytest.mark.parametrize(
    ("typed", "other"), [("weight", "height"), ("temp_min", "temp_max"), ("systolic", "diastolic")]
)
def test_a_column_is_not_offered_for_its_neighbour(typed, other):
    assert suggest(typed, [other]) == f"Choose from: {other}."


def test_check_describes_each_input_across_the_box(here):
    write(
        "c.yaml",
        """
        problem:
          kind: model
          variables:
            R: {distribution: lognormal, mean: 190 to 210, cov: 0.15}
            H: {distribution: normal, low: 0}
            N: {distribution: poisson, rate: 3}
            C: {distribution: student-t, df: 1}
            Y: {distribution: normal, mean: N, sd: 1}
          quantity: R + H + Y > C
        """,
    )
    inputs = {one["name"]: one for one in json.loads(cli("check", "c.yaml", "--json").stdout)[0]["inputs"]}
    unit = stats.lognorm(np.sqrt(np.log1p(0.15**2)), scale=1 / np.sqrt(1 + 0.15**2))
    for name, truth, scales in (
        ("R", unit, [190, 210]),
        ("H", stats.halfnorm(), [1, 1]),
        ("N", stats.poisson(3), [1, 1]),
    ):
        expected = np.outer([truth.mean(), truth.std(), *truth.ppf([0.01, 0.99])], scales)
        assert [inputs[name][what] for what in ("mean", "sd", "1%", "99%")] == pytest.approx(expected)
    assert inputs["C"]["mean"] == inputs["C"]["sd"] == [None, None]
    assert inputs["Y"]["estimated"] and inputs["Y"]["mean"] == pytest.approx([3, 3], abs=4 * 2 / 100)
    assert "28.5 to 31.5" in cli("check", "c.yaml").stdout
