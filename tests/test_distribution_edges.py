"""Envelopes' edges, the shapes and ends of scipy's families, and the limits of floating point."""

import numpy as np
import pytest
from scipy import special, stats

from sacli.planning.plan import plan
from sacli.problems.model import from_scipy
from tests.helpers import assert_value, model, normal, refusal, row


def gamma(**keys):
    return {"distribution": "gamma", **keys}


def edges(variable, scores, **keys):
    """The lower and upper edge's quantiles, at the start."""
    quantity = "x[1]" if "size" in variable else "x"
    arm = plan([{"problem": model(quantity, x={**variable, "envelope": True}), **keys}], {}, 1)[0].arms[0]
    simulator, space = arm.problem.pose(arm.question("upper", "", range(1)))
    noise = np.repeat(scores[None, :, None], variable.get("size", 1), 2)
    return [simulator.for_goal(goal).driven.values(space.start, noise)[0] for goal in ("lower", "upper")]


@pytest.mark.parametrize(
    ("variable", "keys", "covs"),
    [
        (gamma(mean=10, cov="0.05 to 3"), {}, (0.05, 3)),
        (gamma(mean=10, cov="0.05 to 20", size=2), {}, (0.05, 20)),
        (gamma(mean="m", sd="0.5 to 30"), {"box": {"m": [6, 14]}}, (0.05, 3)),
    ],
)
def test_an_edge_of_an_envelope_may_lie_inside_a_range(variable, keys, covs):
    scores, cov = np.array([0.2, 0.358, 0.77, 1.41]), np.geomspace(*covs, 3000)[:, None]
    quantiles = stats.gamma(cov**-2, scale=10 * cov**2).ppf(special.ndtr(scores))
    low, high = edges(variable, scores, **keys)
    assert high == pytest.approx(quantiles.max(0), rel=1e-5)
    assert low == pytest.approx(quantiles.min(0), rel=1e-5)


def test_a_narrow_envelope_of_counts_keeps_both_ends():
    scores = special.ndtri(stats.poisson(2.00005).cdf([1, 2]))
    low, high = edges({"distribution": "poisson", "rate": "2 to 2.0001"}, scores)
    assert (list(low), list(high)) == ([1, 2], [2, 3])


def test_a_negative_binomial_takes_a_real_n():
    problem = model("x > 10", x={"distribution": "scipy.nbinom", "n": "0.5 to 2.5", "p": 0.3})
    found = row(problem, goal="upper", budget=5000, explain=False)
    assert found["theta_x.n"] > 2.4
    assert_value(found, stats.nbinom(found["theta_x.n"], 0.3).sf(10))


def test_a_shape_is_whole_only_where_scipy_refuses_a_fraction():
    from scipy.stats._distr_params import distcont, distdiscrete

    for name, shapes in [*distcont, *distdiscrete]:
        if name not in from_scipy.families() or name in ("erlang", "poisson_binom"):  # a real Erlang is a gamma
            continue
        for at, domain in enumerate(from_scipy.distribution(f"scipy.{name}").parameters.values()):
            moved = [shape + 0.5 * (position == at) for position, shape in enumerate(shapes)]
            assert not domain.whole or np.isnan(getattr(stats, name).support(*moved)[0]), name


@pytest.mark.parametrize("skew", [-2, -0.5, 0, 1, 3])
def test_a_pearson_three_stops_at_its_end(skew):
    family, given = from_scipy.distribution("scipy.pearson3"), np.array([skew, 0.0, 1.0])
    scores = np.linspace(-3, 3, 7)
    assert family.from_noise(scores, *given) == pytest.approx(stats.pearson3(skew).ppf(special.ndtr(scores)))
    assert family.to_noise(family.from_noise(scores, *given), *given) == pytest.approx(scores, abs=1e-6)
    if skew:
        far = family.from_noise(-np.sign(skew) * np.arange(5.0, 30), *given)
        assert (skew * far >= -2).all() and -2 / skew in family.support(*given)


def test_a_one_sided_stable_law_has_an_end():
    assert from_scipy.distribution("scipy.levy_stable").support(*np.array([0.5, 1, 3, 2])) == (3, np.inf)


@pytest.mark.parametrize("mean", [0, 1e15])
def test_a_sliver_is_uniform(mean):
    assert_value(row(model("x > 0.3", x=normal(mean, 1e15, low=0, high=1)), budget=10_000), 0.7)


def test_a_sliver_that_is_not_level_is_refused():
    assert "too thin" in refusal(model("x", x={"distribution": "lognormal", "sdlog": 1e15, "low": 1, "high": 10}))


@pytest.mark.parametrize(
    ("quantity", "x"),
    [
        ("x > 0", gamma(shape=0.002)),
        ("x^0.001", gamma(shape=0.002)),
        ("x < 1", {"distribution": "beta", "a": 0.05, "b": 0.05}),
        ("(x - 1e15)^2", normal(1e15, 0.1)),
    ],
)
def test_rounding_that_moves_the_value_is_warned_of(quantity, x):
    assert "floating point" in row(model(quantity, x=x), budget=5000).warnings


def test_rounding_that_does_no_harm_is_not():
    found = row(model("(x < 1e-100) * (y >= 5)", x=gamma(shape=0.002), y=normal(5, 0)), budget=5000)
    assert_value(found, stats.gamma(0.002).cdf(1e-100))
    assert not found.warnings
