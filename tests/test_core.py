import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sacli.core.abilities import SimulationError
from sacli.core.averages import Average, Averager
from sacli.core.confidence import Confidence
from sacli.core.integers import corners, round_at_random
from sacli.core.oracle import BudgetExceeded
from sacli.measure.measurement import interval
from sacli.numerics.moments import Moments
from tests.helpers import GAUSSIAN, assert_mean, assert_rate, frame, model, normal, oracle_of, row


@pytest.mark.parametrize(
    ("average", "kept"),
    [
        (Average(), 20),
        (Average(last=1), 1),
        (Average(last=6), 6),
        (Average(0.25), 15),
        (Average(8), 12),
        (Average(99), 1),
    ],
)
def test_averages(average, kept):
    path = np.random.default_rng(0).normal(size=(20, 2, 3))
    averager = Averager(average, 20, 0 * path[0])
    for point in path:
        averager.add(point)
    assert averager.value == pytest.approx(path[-kept:].mean(0))


@given(st.lists(st.floats(-5, 5), min_size=3, max_size=3))
def test_interpolation_keeps_the_mean_and_visits_whole_numbers(point):
    integer = np.array([True, False, True])
    vertices, weights = corners(np.array([[point]]), integer)
    assert weights[0, 0] @ vertices[0, 0] == pytest.approx(point, abs=1e-12)
    assert not (vertices[..., integer] % 1).any()


def test_random_rounding_is_unbiased():
    assert_mean(round_at_random(np.full((5000, 1, 1), 2.2), np.array([True]), np.random.default_rng(0)).ravel(), 2.2)


def test_the_oracle_enforces_cap_and_box():
    oracle = oracle_of(GAUSSIAN["problem"], box=GAUSSIAN["box"])
    oracle = oracle.allowing(10)
    oracle.draw(np.zeros((1, 2, 1)), 4)
    with pytest.raises(BudgetExceeded):
        oracle.draw(np.zeros((1, 1, 1)), 3)
    with pytest.raises(SimulationError):
        oracle.draw(np.full((1, 1, 1), 7.01), 1)
    assert oracle.spent[0] == 8


@pytest.mark.parametrize("hits", [0, 1, 17, 50])
def test_binary_interval_is_clopper_pearson(hits):
    moments = Moments(1, 1)
    for part in np.split((np.arange(50) < hits).astype(float), 2):
        moments.add(np.array([0]), part[None, :, None])
    assert np.ravel(interval(moments, Confidence())) == pytest.approx(stats.binomtest(hits, 50).proportion_ci())


def test_interval_covers_a_skewed_mean():
    problem = model("X", X={"distribution": "lognormal"})
    rows = frame(problem, goal="lower", method="evaluate", budget={"evaluation": 500}, replications=2000)
    assert_rate((rows.value_low < np.exp(0.5)) & (np.exp(0.5) < rows.value_high), 0.95)


def test_tails_with_no_variance_are_a_warning():
    problem = model("X^2", X={"distribution": "student-t", "df": 1})
    assert frame(problem, goal="lower", replications=20, budget=1000).warnings.str.contains("heavy").mean() > 0.8


def test_an_event_never_seen_gives_an_upper_limit():
    result = row(model("U > 2 + a", U={"distribution": "uniform"}), goal="upper", box={"a": [0, 1]}, budget=20_000)
    assert result.value == result.value_low == 0 < result.value_high
    assert "upper limit" in result.warnings


@pytest.mark.parametrize(
    ("quantity", "variable", "truth"),
    [
        ("X > 7.9", normal(), stats.norm.sf(7.9)),
        ("abs(X) > 7", normal(0.1), stats.norm.sf(6.9) + stats.norm.sf(7.1)),
        ("sum(X^2) > 70", normal(size=5), stats.chi2.sf(70, 5)),
        ("sum(X) > 40", normal(size=40), stats.norm.sf(40**0.5)),
        ("max(X) > 6", normal(size=4), 4 * stats.norm.sf(6)),
        ("X > 30", {"distribution": "exponential"}, np.exp(-30)),
        ("X < 1e-9", {"distribution": "weibull", "shape": 1}, 1e-9),
        ("X >= 25", {"distribution": "poisson", "rate": 3}, stats.poisson.sf(24, 3)),
        ("max(X - 6, 0)", normal(), stats.norm.pdf(6) - 6 * stats.norm.sf(6)),
    ],
)
def test_rare_events_are_measured_honestly(quantity, variable, truth):
    rows = frame(model(quantity, X=variable), goal="upper", replications=20)
    assert_mean(rows.value / truth, 1)
    assert (rows.value_high / rows.value_low).median() < 1.25
    assert_rate((rows.value_low < truth) & (truth < rows.value_high), 0.95, at_least=True)


def test_many_wide_points_are_simulated_in_parts_on_the_same_numbers():
    oracle = oracle_of(model("sum(X)", X=normal("a", size=5000)), box={"a": [0, 1]})
    points = np.linspace(0, 1, 2000)[None, :, None]
    tracemalloc.start()
    draws = oracle.draw(points, 1, common=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert draws - draws[:, :1] == pytest.approx(5000 * points, abs=1e-6)
    assert peak < 2000 * 5000 * 8 / 2
