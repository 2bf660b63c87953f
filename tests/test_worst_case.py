"""`solve_for` with `bound`. The cases and their closed forms are the benchmark's."""

import numpy as np
import pytest

from benchmarks.worst_case import cases, ridge, switch, t_power
from sacli.core.oracle import BudgetExceeded
from sacli.search.worst_case.bound import Bound
from tests.helpers import assert_rate, frame, oracle_of, python, refusal, row

CASES = cases()


def solved(name, **keys):
    case = CASES[name]
    question = {"goal": "root", "target": case.target, "solve_for": "x", "bound": case.bound}
    return frame(case.problem, **{**question, "box": case.box, "budget": case.simulations, **keys})


def test_ninety_two_in_each_group():
    assert (t_power(91, 1.2), t_power(92, 1.2)) == pytest.approx((0.7983, 0.8026), abs=5e-5)
    found = solved("t-test-whole", budget=4_000_000).iloc[0]
    assert (found.theta_x, found.neighbour) == (92, 91) and found.theta_sd == pytest.approx(1.2, abs=0.003)


@pytest.mark.parametrize("name", ["inside", "ridge", "two-dips", "open-ended", "moving", "rare"])
def test_the_root_and_its_worst_case(name):
    case, found = CASES[name], solved(name).iloc[0]
    width = found.high_x - found.low_x
    assert abs(found.theta_x - case.truth) <= width < 0.15 * case.truth  # a whole width is four standard errors
    assert found.simulations <= case.simulations and not found.warnings
    for other, worst in case.worst.items():
        low, high = case.box[other]
        assert abs(found[f"theta_{other}"] - worst) < 0.25 * (high - low)


def test_the_interval_covers():
    rows = solved("t-test", replications=12, budget=20_000)
    assert_rate((rows.low_x <= CASES["t-test"].truth) & (CASES["t-test"].truth <= rows.high_x), 0.95, at_least=True)


def test_a_target_that_the_worst_case_never_reaches():
    found = solved("t-test", box={"x": [5, 70], "sd": [0.9, 1.2]}).iloc[0]
    assert found.stop == "not bracketed" and found.warnings and found.theta_x == 70


def test_with_nothing_else_free_it_is_a_plain_root():
    keys = {"goal": "root", "target": 3, "box": {"x": [0, 4], "u": 1.5}, "budget": 2000}
    assert row(python(ridge), **keys, solve_for="x").theta_x == row(python(ridge), **keys).theta_x


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"solve_for": "x"}, "say which case of u is the worst"),
        ({"bound": "lower"}, "this goes with `solve_for`"),
        ({"solve_for": "y", "bound": "lower"}, '"y" is not one number in `box`'),
        ({"solve_for": "x", "bound": "lower", "goal": "upper"}, "this is for a root"),
        ({"solve_for": "x", "bound": "lower", "method": "robbins-monro"}, "Use auto"),
    ],
)
def test_bad_questions_are_refused(keys, words):
    assert words in refusal(python(ridge), **{"goal": "root", "box": {"x": [0, 10], "u": [0, 5]}, **keys})


def test_each_replication_of_a_block_has_its_own_allowance():
    spent, fresh = oracle_of(python(ridge), rows=2, box={"x": [0, 1], "u": 1}).each()
    spent.draw(np.zeros((1, 1, 1)), 100)
    assert fresh.allowing(10).draw(np.zeros((1, 1, 1)), 10).size == 10
    with pytest.raises(BudgetExceeded):
        fresh.allowing(10).draw(np.zeros((1, 1, 1)), 11)


@pytest.mark.parametrize("radius", [0.5, 1, 2])
def test_a_wide_chord_does_not_overstate_the_slope_of_a_tail(radius):
    exact = python(lambda theta, size, rng: np.full(size, np.exp(-theta["x"] / 2)))
    oracle = oracle_of(exact, box={"x": [0, 12], "u": [0, 1]})
    reading = Bound(oracle, 0, -1.0).read(np.array([6, 0.5]), radius, 300)
    assert reading.slope == pytest.approx(-np.exp(-3) / 2)


def test_a_worst_case_that_jumps_before_the_root_is_noticed():
    bound = Bound(oracle_of(python(switch), box=CASES["switch"].box), 0, 1.0)
    reading = bound.visit(2.2, 0.3, 4000).reading
    assert reading.point[1] == -1
    assert bound.is_overturned(reading, 1.9, 2000) and not bound.is_overturned(reading, 2.1, 2000)
