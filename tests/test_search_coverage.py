"""Coverage of the search's own interval, pooled over problems so that a shortfall shows."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import applications
from benchmarks.problems import CASES, black_box
from sacli.search import gap
from sacli.search.optimum import discontinuities
from sacli.search.optimum.pilot import Noise
from tests.helpers import assert_rate, frame, oracle_of

SUITE = {case.name: case for case in CASES}
RUNS = [  # every local search has some
    *((SUITE[name], 5) for name in ("two-sided, opaque", "pricing", "two means, opaque", "heavy noise", "queue")),
    *((SUITE[name], 8) for name in ("three windows", "two counts", "wild units")),
    (SUITE["chain 30"], 3),
    (applications.damper(0.05, 0.3, 5000), 16),
    (applications.tracking(3, 4000), 6),
    (applications.coverage(applications.wilson, 25, 0.05, 0.5, 50_000), 10),
    (applications.packs(5, 0.1, 50, 6000), 6),
]
EVALUATION = 400_000  # so many fresh draws that the sampling error cannot hide the search's


def searched(case, runs):
    budget = {"simulations": case.budget, "evaluation": EVALUATION // len(case.ends[0])}
    rows = frame(case.config, replications=runs, certify=False, budget=budget)
    errors = [case.error(theta) * case.unit for theta in rows.filter(like="theta_").to_numpy(float)]
    return rows.assign(name=case.name, bound=case.bound, error=errors, budget=case.budget, upper=case.goal == "upper")


@pytest.fixture(scope="module")
def rows():
    return pd.concat([searched(*run) for run in RUNS], ignore_index=True)


def covered(rows, allowance=1.0):
    removed = (1 - allowance) * rows.search_error
    low, high = rows.value_low + removed * ~rows.upper, rows.value_high - removed * rows.upper
    return (low <= rows.bound) & (rows.bound <= high)


def test_the_interval_covers_the_true_bound(rows):
    assert_rate(covered(rows), gap.CONFIDENCE, at_least=True)
    assert (rows.simulations <= rows.budget).all()


def test_without_the_allowance_for_the_search_it_does_not(rows):
    with pytest.raises(AssertionError):
        assert_rate(covered(rows, allowance=0.0), gap.CONFIDENCE, at_least=True)


def test_no_problem_is_usually_missed(rows):
    assert covered(rows).groupby(rows.name).mean().min() >= 0.3  # at a rate of 0.9, under 1 in 1,000 for each


@pytest.mark.parametrize(("name", "most"), [("damper 5%", 0.06), ("wilson 25", 0.006), ("packs of 5", 0.07)])
def test_applied_problems_are_solved_closely(rows, name, most):
    """Most single runs do better than `most`, so their median seldom fails by chance."""
    assert rows.error[rows.name == name].median() < most


def test_the_answer_is_no_worse_than_a_point_that_was_clearly_seen():
    """The type I error is 0 at both ends, and rises too steeply beside them for a smooth model to follow."""
    case = applications.two_rates(47, 283, 2.0846377, 60_000)
    rows = frame(case.config, replications=4)
    assert min(case.exact([x]) for x in rows.filter(like="theta_").to_numpy(float)[:, 0]) > 0.025


def test_jumps_in_the_draws_are_not_taken_for_jumps_in_the_value():
    problem = black_box(lambda x, size, rng: np.abs(rng.normal(x[0], 1, size)) > 1)
    oracle, noise = oracle_of(problem, box={"x": {"low": [-2], "high": [3]}}), Noise(1.0, discrete=True)
    found = [discontinuities.are_present(oracle.replaying(seed).allowing(50_000), noise) for seed in range(100)]
    assert_rate(np.logical_not(found), 0.95, at_least=True)
