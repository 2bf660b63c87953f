"""The parts of the search, each against an answer from outside it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from benchmarks.problems import own_stream
from sacli.core.answers import Answer
from sacli.numerics.quadratic import greatest_gains, newton_step
from sacli.numerics.response_surface import Observations, ResponseSurface
from sacli.search import gap, lattice
from sacli.search.estimators import Record, SampleMean
from sacli.search.optimum import automatic, pilot
from sacli.search.optimum.local_models import ForwardDifferences, Stencil
from sacli.search.optimum.trust_region import TrustRegion
from sacli.search.roots.bracket import Bracket, safeguarded
from sacli.search.selection import select
from tests.helpers import SIGMAS, assert_mean, assert_rate, oracle_of, python

SEEDS = st.integers(0, 2**32)
quick = settings(max_examples=20, deadline=None, derandomize=True)


def oracle_for(simulate, q=1, budget=10**6, seed=0, **box):
    problem = python(lambda theta, size, rng: simulate(np.atleast_1d(theta["x"]), size, rng))
    return oracle_of(problem, box={"x": {"low": -3, "high": 3, "size": q, **box}}).replaying(seed).allowing(budget)


def random_quadratic(seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((3, 3)) + 2 * np.eye(3)
    return root @ root.T + np.eye(3), 4 * rng.standard_normal(3), -rng.random(3), rng.random(3)


def lowest(hessian, gradient, low, high):
    def model(step):
        return gradient @ step + step @ hessian @ step / 2, gradient + hessian @ step

    return optimize.minimize(model, 0 * low, jac=True, bounds=np.c_[low, high], tol=1e-14)


@quick
@given(SEEDS)
def test_newtons_step_is_the_minimum_within_the_box(seed):
    hessian, gradient, low, high = random_quadratic(seed)
    for slopes in (gradient, 5 * gradient):  # the steeper model is often lowest at a corner
        exact = lowest(hessian, slopes, low, high).x
        assert newton_step(hessian, slopes, low, high) == pytest.approx(exact, abs=1e-5)


@quick
@given(SEEDS)
def test_the_greatest_gain_is_nearly_reached_and_never_passed(seed):
    hessian, gradient, low, high = random_quadratic(seed)
    best = -lowest(hessian, gradient, low, high).fun
    assert 0.9 * best <= greatest_gains(gradient[None], hessian, low, high)[0] <= best + 1e-9


def test_a_response_surface_states_its_own_error():
    rng, hits = np.random.default_rng(0), []
    for _ in range(15):
        x, at, phase = rng.random((40, 1)), rng.random((4, 1)), rng.uniform(0, 6)
        means = np.sin(5 * x[:, 0] + phase) + 0.2 * rng.standard_normal(40)
        surface = ResponseSurface(Observations(x, means, 0.04 * np.eye(40)), None, 20)
        errors = np.sqrt(np.diag(surface.covariance(at)))
        hits += list(np.abs(surface.mean(at) - np.sin(5 * at[:, 0] + phase)) < errors)
        assert np.median(errors) < 0.15
    assert_rate(hits, 2 * stats.norm.cdf(1) - 1)


def test_selection_finds_the_lowest_point_and_bounds_its_gap():
    rng, means, shortfalls, gaps = np.random.default_rng(0), np.linspace(0, 1, 16), [], []

    def estimate(points, size):
        return points + 50 * rng.standard_normal(8) + rng.standard_normal((len(points), 8)) * np.sqrt(8 / size)

    for _ in range(300):
        found = select(estimate, rng.permutation(means)[:, None], 700)
        shortfalls.append(found.winner[0])
        gaps.append(found.gap)
    assert np.mean(shortfalls) < means[1] and np.mean(np.array(shortfalls) > 0) > 0.2  # so a gap of 0 would fail
    assert_rate(np.array(shortfalls) <= gaps, gap.CONFIDENCE, at_least=True)


def test_a_cautious_selection_seldom_leaves_its_first_point_for_an_equal_one():
    rng = np.random.default_rng(0)
    found = [select(lambda p, _: rng.standard_normal((len(p), 8)), np.eye(2), 100, caution=2).best for _ in range(500)]
    assert_rate(found, stats.t.sf(2, 7))


@pytest.mark.parametrize(
    ("simulate", "smooth", "discrete"),
    [
        (lambda x, n, rng: np.sin(3 * x[0] + rng.normal(size=n)), True, False),
        (lambda x, n, rng: np.maximum(x[0], rng.normal(size=n)) + rng.normal(size=n), True, False),
        (lambda x, n, rng: 5 * (rng.normal(size=n) < x[0]) + x[0] * rng.normal(size=n), False, False),
        (lambda x, n, rng: own_stream(x, rng).normal(size=n), False, False),
        (lambda x, n, rng: rng.normal(size=n) < x[0], False, True),
    ],
)
def test_the_pilot_tells_kinds_of_noise_apart(simulate, smooth, discrete):
    noise = pilot.run(oracle_for(simulate, budget=40_000))
    assert (noise.smooth, noise.discrete) == (smooth, discrete)


def test_a_stencil_recovers_a_quadratic_inside_the_box_and_on_a_face():
    hessian, gradient, *_ = random_quadratic(0)
    oracle = oracle_for(lambda x, n, rng: gradient @ x + x @ hessian @ x / 2 + rng.normal(size=n), q=3)
    centre = np.array([3, 0.5, -2.9])
    model = Stencil(oracle.space, SampleMean(oracle), oracle.rng).fit(centre, np.full(3, 0.7), 200, True)
    assert model.hessian == pytest.approx(hessian) and model.gradient == pytest.approx(gradient + hessian @ centre)


def test_forward_differences_escape_the_bias_of_a_wide_stencil():
    oracle = oracle_for(lambda x, n, rng: np.exp(2 * x[0]) * rng.normal(1, 0.1, n))
    stencil = Stencil(oracle.space, SampleMean(oracle), oracle.rng)
    wide, close = (d.fit(np.zeros(1), np.ones(1), 600, True) for d in (stencil, ForwardDifferences(stencil)))
    assert abs(wide.gradient[0] - np.sinh(2)) < SIGMAS * wide.errors[0]
    assert abs(close.gradient[0] - 2) < 0.05 + SIGMAS * close.errors[0]  # 0.05 is the curvature's own error over 1/16


def test_the_trust_region_follows_a_curved_valley_to_its_end():
    oracle = oracle_for(lambda x, n, rng: optimize.rosen(x) + rng.normal(size=n), q=2, budget=4000)
    search = TrustRegion(oracle, SampleMean(oracle, smooth=True), np.array([-1.2, 1]))
    search.advance(4000)
    assert optimize.rosen(search.centre) < 1e-3


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_a_record_learns_what_its_points_share(shared):
    def simulate(x, size, rng):
        return np.sqrt(shared) * rng.normal(size=size) + np.sqrt(1 - shared) * own_stream(x, rng).normal(size=size)

    points, differences = np.linspace(-1, 1, 6)[:, None], []
    record = Record(oracle_for(simulate), can_share=True)
    for _ in range(100):
        differences.append(np.diff(record.together(points, 6 * 64)[:2])[0])
    covariance = record.covariance(points, np.full(6, 6400), np.ones(6))[:2, :2]
    assert record.can_share == (shared > 0)
    assert_mean(
        np.square(differences) / 100, covariance @ [1, -1] @ [1, -1], slack=2 * 0.1 / 6400
    )  # shares step by 0.1


def test_whole_numbers_walk_to_a_point_that_no_neighbour_beats():
    oracle = oracle_for(lambda x, n, rng: np.abs(x - [2, -1]).sum() + rng.normal(size=n), 2, 3000, integer=True)
    point, limit = lattice.descend(oracle, np.array([[-1.0, 1]]))
    assert point.tolist() == [2, -1] and limit == 0


def test_fresh_draws_replace_a_bad_answer_and_add_the_gain_to_its_gap():
    oracle = oracle_for(lambda x, n, rng: x[0] ** 2 + rng.normal(size=n), budget=2000)
    answer = automatic._checked(oracle, Answer(np.array([2.0]), search_error=0.5), np.array([1.0]))
    assert answer.point == 1 and answer.search_error == pytest.approx(3.5)


def test_the_safeguard_brings_home_a_newton_iteration_that_would_diverge():
    bracket, x = Bracket(), 3.0
    bracket.note(-20, np.arctan(-20), 0)
    for _ in range(12):
        bracket.note(x, np.arctan(x), 0)
        if ends := abs(x) > 1e-12 and bracket.around(x, np.arctan(x)):
            x = safeguarded(x - np.arctan(x) * (1 + x**2), *ends)
    assert abs(x) < 1e-9
