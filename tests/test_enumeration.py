"""Models of counts are summed exactly, so their bounds and roots match scipy's sums to rounding."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.helpers import assert_value, frame, model, oracle_of, row

Z = 1.959964
ROUNDING = 1e-10  # of a sum, whose interval allows for a tenth of this


def binomial(n, p, **more):
    return {"distribution": "binomial", "n": n, "p": p, **more}


def assert_exact(result, truth, within=1e-5):
    assert result.estimator == "enumeration" and not result.warnings
    assert [result.value_low, result.value, result.value_high] == pytest.approx([truth] * 3, rel=within)


def test_a_value_is_an_exact_sum():
    assert_exact(row(model("x >= 10", x=binomial(40, 0.2))), stats.binom.sf(9, 40, 0.2), ROUNDING)
    assert_exact(row(model("x^2", x={"distribution": "poisson", "rate": 7})), 56, ROUNDING)
    assert_exact(row(model("y", x=binomial(9, 0.5), y=binomial("x", 0.3))), 1.35, ROUNDING)
    assert_exact(row(model("max(x) >= 3", x=binomial(4, 0.1, size=3))), 1 - stats.binom.cdf(2, 4, 0.1) ** 3, ROUNDING)


def test_the_least_coverage_of_wilsons_interval_is_approached_at_a_jump():
    k = np.arange(41)
    ends = np.ravel([stats.binomtest(int(x), 40).proportion_ci(method="wilson") for x in k])
    p = np.append(ends - 1e-7, ends + 1e-7)
    p = p[(p > 0.05) & (p < 0.95), None]
    truth = (stats.binom.pmf(k, 40, p) * (np.abs(k / 40 - p) <= Z * np.sqrt(p * (1 - p) / 40))).sum(1).min()
    problem = model(f"abs(x / 40 - p) <= {Z} * sqrt(p * (1 - p) / 40)", x=binomial(40, "p"))
    result = row(problem, goal="lower", box={"p": [0.05, 0.95]}, explain=False)
    assert_exact(result, truth)
    assert result.certificate == "enumeration" and truth - 1e-5 < result.certified_limit <= truth


def test_barnards_p_value_is_scipys():
    test = stats.barnard_exact([[2, 21], [11, 39]], n=512)
    problem = model(
        "abs(a / 13 - b / 60) >= z * sqrt(pool * (1 - pool) * (1 / 13 + 1 / 60)) and a + b > 0 and a + b < 73"
    )
    problem |= {"variables": {"a": binomial(13, "p"), "b": binomial(60, "p")}, "define": {"pool": "(a + b) / 73"}}
    problem["constants"] = {"z": abs(float(test.statistic)) - 1e-9}
    assert_exact(row(problem, goal="upper", box={"p": [0, 1]}, explain=False), test.pvalue)


def test_the_worst_case_sample_size_is_97_whatever_the_seed():
    problem = model(f"abs(b - a) / n > {Z} * sqrt(2 * pool * (1 - pool) / n)", a=binomial("n", "p"))
    problem["variables"]["b"], problem["define"] = binomial("n", "p + 0.2"), {"pool": "(a + b) / (2 * n)"}
    box = {"n": {"low": 20, "high": 200, "integer": True}, "p": [0.05, 0.6]}
    keys = {"goal": "root", "target": 0.8, "solve_for": "n", "bound": "lower", "explain": False}
    rows = frame(problem, box=box, replications=2, **keys)
    assert rows.theta_n.tolist() == [97, 97] and (rows.warnings == "").all()
    assert rows.value.round(4).tolist() == [0.8067] * 2 and rows.neighbour_value.round(4).tolist() == [0.7998] * 2


def test_a_root_is_clopper_and_pearsons_limit():
    result = row(model("x >= 10", x=binomial(40, "p")), goal="root", target=0.025, box={"p": [0.01, 0.9]})
    assert result.theta_p == pytest.approx(stats.binomtest(10, 40).proportion_ci().low, rel=1e-7)


def test_a_sample_size_is_the_first_however_long_the_teeth():
    n = np.arange(1000, 30_000)
    reaches = stats.binom.sf(np.floor(n * 0.001 + 1.645 * np.sqrt(n * 0.001)), n, 0.0016) >= 0.8
    problem, box = (
        model("k > n * 0.001 + 1.645 * sqrt(n * 0.001)", k=binomial("n", 0.0016)),
        {"low": 1000, "high": 29_999},
    )
    result = row(problem, goal="root", target=0.8, box={"n": {**box, "integer": True}}, explain=False)
    assert (result.theta_n, result.holds_from) == (n[reaches][0], n[~reaches][-1] + 1)


@pytest.mark.parametrize(
    ("quantity", "variable", "truth"),
    [
        ("sum(2^x)", {"distribution": "scipy.geom", "p": 0.52, "size": 3}, 78),
        ("exp(3.5 * x)", {"distribution": "poisson", "rate": 1}, np.exp(np.expm1(3.5))),
        ("exp(2 * x[0])", {"distribution": "poisson", "rate": 2, "size": 4}, np.exp(2 * np.expm1(2))),
        ("max(x) >= 50", binomial(1000, 0.01, size=3), 3 * stats.binom.sf(49, 1000, 0.01)),
    ],
)
def test_outcomes_too_far_out_to_list_are_not_dropped(quantity, variable, truth):
    assert_value(row(model(quantity, x=variable)), truth)


def test_too_many_outcomes_are_simulated():
    result = row(model("sum(x) > 110", x=binomial(40, 0.5, size=5)))
    assert result.estimator != "enumeration"
    assert_value(result, stats.binom.sf(110, 200, 0.5))


@settings(max_examples=40)
@given(
    st.sampled_from(["x > y", "(x + y) % 3 == 0", "abs(x - 9 * p) < 2 + y * q", "sin(x * p) * y - q", "x == 4"]),
    st.sampled_from(["3 * q", "5 * p * q", "2 + p - q"]),
    st.integers(0, 1000),
)
def test_no_sum_in_a_tile_passes_the_tiles_limits(quantity, rate, seed):
    problem = model(quantity, x=binomial(9, "p"), y={"distribution": "poisson", "rate": rate})
    outcomes = oracle_of(problem, box={"p": [0, 1], "q": [0, 1]}).simulator.outcomes(np.zeros(2), np.ones(2))
    rng = np.random.default_rng(seed)
    for width in (1, 0.3, 0.02):
        low = (1 - width) * rng.choice([0, 1, rng.random(), rng.random()], 2)
        sums, _ = outcomes.means(low + width * np.vstack([rng.random((20, 2)), np.eye(2), [[0, 0], [1, 1]]]))
        least, greatest = (sign * outcomes.greatest(low, low + width, sign) for sign in (-1, 1))
        assert least - 1e-12 <= sums.min() and sums.max() <= greatest + 1e-12
