"""Every distribution and every way to write it, against scipy far into both tails."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from tests.helpers import assert_mean, assert_value, model, oracle_of, refusal, row

Z = np.array([-9, -7.03, -5.5, -2.01, -0.2, 0.3, 2, 5.5, 7.03, 9])
WEIBULL, GUMBEL = stats.weibull_min(7.9, scale=3), stats.gumbel_r(40, 6)
BETA, LOGNORMAL = stats.beta(2, 3.5, -1, 6), stats.lognorm(0.4, scale=200)


def by_sd(name, truth, **more):
    return {"distribution": name, "mean": truth.mean(), "sd": truth.std(), **more}, truth


def by_cov(name, truth, **more):
    return {"distribution": name, "mean": truth.mean(), "cov": truth.std() / truth.mean(), **more}, truth


BY_MOMENTS = {
    "normal": stats.norm(30, 7.5),
    "lognormal": LOGNORMAL,
    "gumbel": GUMBEL,
    "weibull": WEIBULL,
    "gamma": stats.gamma(2.5, scale=4),
    "uniform": stats.uniform(2, 5),
    "beta": stats.beta(2, 5),
}
WHOLE = [
    *(spell(name, truth) for name, truth in BY_MOMENTS.items() for spell in (by_sd, by_cov)),
    by_sd("beta", BETA, low=-1, high=5),
    by_cov("weibull", stats.weibull_min(0.3)),
    by_cov("weibull", stats.weibull_min(300)),
    ({"distribution": "exponential", "mean": 4}, stats.expon(scale=4)),
    ({"distribution": "beta", "a": 2, "b": 3.5, "low": -1, "high": 5}, BETA),
    ({"distribution": "triangular", "low": 0, "mode": 1, "high": 4}, stats.triang(0.25, 0, 4)),
    ({"distribution": "triangular", "low": 0, "mode": 4, "high": 4}, stats.triang(1, 0, 4)),
    ({"distribution": "triangular", "low": 0, "mode": 0, "high": 4}, stats.triang(0, 0, 4)),
    ({"distribution": "gev", "location": 1, "scale": 2, "shape": 0.1}, stats.genextreme(-0.1, 1, 2)),
    ({"distribution": "gev", "location": 1, "scale": 2, "shape": -0.3}, stats.genextreme(0.3, 1, 2)),
    ({"distribution": "gev", "location": 1, "scale": 2, "shape": 0}, stats.gumbel_r(1, 2)),
    ({"distribution": "student-t", "df": 9, "location": 1, "scale": 2}, stats.t(9, 1, 2)),
    ({"distribution": "burr", "c": 2, "k": 6}, stats.burr12(2, 6)),
    ({"distribution": "scipy.rayleigh", "scale": 2}, stats.rayleigh(scale=2)),
    ({"distribution": "scipy.genextreme", "c": -0.1, "loc": 1}, stats.genextreme(-0.1, 1)),
]
CUT = [
    ({"distribution": "normal", "mean": 30, "sd": 7.5, "low": 0}, stats.norm(30, 7.5)),
    ({"distribution": "normal", "low": 0}, stats.norm()),
    ({"distribution": "normal", "low": 9, "high": 9.5}, stats.norm()),
    ({"distribution": "normal", "high": -50}, stats.norm()),
    by_cov("lognormal", LOGNORMAL, low=150, high=4000),
    by_sd("gumbel", GUMBEL, low=200),
    by_sd("weibull", WEIBULL, high=0.1),
    ({"distribution": "exponential", "mean": 2, "low": 3000}, stats.expon(scale=2)),
    ({"distribution": "gamma", "shape": 2.5, "low": 80}, stats.gamma(2.5)),
    ({"distribution": "student-t", "df": 4, "low": -1, "high": 1000}, stats.t(4)),
    ({"distribution": "burr", "c": 2, "k": 6, "low": 5}, stats.burr12(2, 6)),
    ({"distribution": "gev", "shape": 0.1, "low": 0, "high": 300}, stats.genextreme(-0.1)),
    ({"distribution": "scipy.rayleigh", "low": 8}, stats.rayleigh()),
]


def label(value):
    return "-".join([value["distribution"], *list(value)[1:]]) if isinstance(value, dict) else ""


def quantiles(keys, z=Z):
    driven = oracle_of(model("X", X=keys)).simulator.driven
    return driven.values(np.empty((1, 0)), z[None, :, None])[0]


@pytest.mark.parametrize(("keys", "truth"), WHOLE, ids=label)
def test_quantiles_match_scipy_in_both_tails(keys, truth):
    expected = np.where(Z < 0, truth.ppf(special.ndtr(Z)), truth.isf(special.ndtr(-Z)))
    # scipy takes a tail of a bounded family from 1 - p, which is good to the root of a rounding error.
    bounded = np.isfinite(truth.support()[1]) & (np.abs(Z) > 5)
    assert (np.abs(quantiles(keys) - expected) <= np.where(bounded, 1e-8, 1e-8 * np.abs(expected))).all()


@pytest.mark.parametrize(("keys", "truth"), CUT, ids=label)
def test_a_truncated_tail_holds_its_share_of_the_density(keys, truth):
    """Within one rounding of each draw, the integral of scipy's density out to the end is the tail of its noise."""
    low, high = np.clip([keys.get("low", -np.inf), keys.get("high", np.inf)], *truth.support())
    found = quantiles(keys)
    level = truth.logpdf(found[4])

    def mass(start, stop):
        with np.errstate(all="ignore"):
            near = stop - start < 1e-9 * np.minimum(np.abs(start), np.abs(stop)) + 1e-300
            whole = integrate.tanhsinh(lambda x: np.exp(truth.logpdf(x) - level), start, stop, minlevel=6).integral
            return np.where(near, (stop - start) * np.exp(truth.logpdf(start) - level), whole)

    total = mass(low, found[4]) + mass(found[4], high)
    tails = np.where(Z < 0, mass(low, found), mass(found, high)) / total
    rounding = 4 * np.spacing(np.abs(found)) * np.exp(truth.logpdf(found) - level) / total
    assert (np.abs(tails - special.ndtr(-np.abs(Z))) <= 1e-5 * special.ndtr(-np.abs(Z)) + rounding).all()


@pytest.mark.parametrize(("keys", "truth"), WHOLE + CUT, ids=label)
def test_the_density_and_the_way_back_to_noise_agree_with_the_map(keys, truth):
    (variable,) = oracle_of(model("X", X=keys)).simulator.driven.sampler.variables
    z, step = Z[3:7], 1e-4
    with np.errstate(all="ignore"):
        behind, x, ahead = (variable.from_noise({}, z + side * step) for side in (-1, 0, 1))
        assert variable.to_noise({"X": x}) == pytest.approx(z, abs=1e-7)
        density = np.exp(variable.log_density({"X": x}))
    assert density * (ahead - behind) / (2 * step) == pytest.approx(stats.norm.pdf(z), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [("exponnorm", {"K": 1.5}), ("rice", {"b": 0.8}), ("fisk", {"c": 3}), ("norminvgauss", {"a": 1.25, "b": 0.5})],
)
def test_tails_that_scipy_loses_are_recovered(name, shapes):
    """The map's slope times the density is the noise's own density; scipy's tails have no part in that."""
    step = 1e-3
    behind, x, ahead = quantiles({"distribution": f"scipy.{name}", **shapes}, np.r_[Z - step, Z, Z + step]).reshape(
        3, -1
    )
    density = getattr(stats, name)(**shapes).pdf(x)
    assert density * (ahead - behind) / (2 * step) == pytest.approx(stats.norm.pdf(Z), rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [("nbinom", {"n": 5, "p": 0.4}), ("betabinom", {"n": 30, "a": 2, "b": 9}), ("randint", {"low": 2, "high": 9})],
)
def test_scipys_counts_match_sums_of_their_chances(name, shapes):
    k = np.arange(400)
    chances = getattr(stats, name)(**shapes).pmf(k)
    up_to, above = np.cumsum(chances), np.append(np.cumsum(chances[:0:-1])[::-1], 0)
    expected = np.where(Z < 0, np.searchsorted(up_to, special.ndtr(Z)), np.searchsorted(-above, -special.ndtr(-Z)))
    assert (quantiles({"distribution": f"scipy.{name}", **shapes, "loc": 1}) == expected + 1).all()


@given(st.sampled_from(sorted(BY_MOMENTS.keys() - {"beta"})), st.floats(-6, 6), st.floats(-3, 0.2))
def test_any_mean_and_cov_are_met(name, log_mean, log_cov):
    z = np.linspace(-12, 12, 481)
    x = quantiles({"distribution": name, "mean": 10**log_mean, "cov": 10**log_cov}, z) / 10**log_mean
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    assert (x @ weights, np.sqrt((x - 1) ** 2 @ weights)) == pytest.approx((1, 10**log_cov), rel=1e-6)


def cut_square(truth, low, high):
    return truth.expect(np.square, lb=low, ub=high, conditional=True)


def from_moments(mean, sd, **_):
    return mean**2 + sd**2


# The keys, E X² as a function of those that move, and whether the score is valid.
MOVING = [
    *(({"distribution": n, "mean": 3, "sd": 0.8}, from_moments, True) for n in ("lognormal", "gumbel", "weibull")),
    ({"distribution": "gamma", "mean": 3, "cov": 0.4}, lambda mean, cov: mean**2 * (1 + cov**2), True),
    ({"distribution": "uniform", "mean": 3, "sd": 0.8}, from_moments, False),
    ({"distribution": "beta", "mean": 3, "sd": 0.8, "low": "0", "high": "7"}, from_moments, True),
    (
        {"distribution": "normal", "mean": 1, "sd": 2, "low": "0"},
        lambda mean, sd: cut_square(stats.norm(mean, sd), 0, 40),
        True,
    ),
    ({"distribution": "normal", "low": -0.5, "high": 2}, lambda low, high: cut_square(stats.norm(), low, high), False),
    (
        {"distribution": "triangular", "low": "0", "mode": 1, "high": "4"},
        lambda mode: stats.triang(mode / 4, 0, 4).moment(2),
        True,
    ),
    (
        {"distribution": "gev", "location": 1, "shape": -0.2},
        lambda location, shape: stats.genextreme(-shape, location).moment(2),
        False,
    ),
    ({"distribution": "scipy.logistic", "loc": 1, "scale": 2}, lambda **keys: stats.logistic(**keys).moment(2), True),
    ({"distribution": "scipy.nakagami", "nu": 2, "scale": 2}, lambda nu, scale: scale**2, True),
    ({"distribution": "scipy.pareto", "b": 9, "scale": 2}, lambda **keys: stats.pareto(**keys).moment(2), False),
    ({"distribution": "scipy.pearson3", "skew": 1, "loc": 2}, lambda skew, loc: 1 + loc**2, False),
]


@pytest.mark.parametrize(("keys", "square", "scored"), MOVING, ids=label)
def test_gradients_are_unbiased_or_withheld(keys, square, scored):
    free = {key: value for key, value in keys.items() if not isinstance(value, str)}
    oracle = oracle_of(model("X^2", X={**keys, **{key: f"{v - 0.1} to {v + 0.1}" for key, v in free.items()}}))
    slopes = [(square(**{**free, k: v + 1e-3}) - square(**{**free, k: v - 1e-3})) / 2e-3 for k, v in free.items()]
    simulator = oracle.simulator
    assert (simulator.score is not None, simulator.reweighable is not None) == (scored, scored)
    for sampler in filter(None, (simulator.pathwise, simulator.score)):
        assert_mean(np.concatenate(list(oracle.gradients(sampler, oracle.space.start, 30_000)), 1)[0], slopes, 1e-4)
    assert simulator.pathwise is not None


def test_a_slope_at_the_edge_of_a_range_is_taken_from_inside():
    oracle = oracle_of(model("X", X={"distribution": "normal", "mean": 5, "sd": "0 to 1", "low": 0}), start={"X.sd": 0})
    assert_mean(next(iter(oracle.gradients(oracle.simulator.pathwise, oracle.space.start, 2000)))[0], [0])


def test_a_rare_event_beyond_a_far_truncation():
    result = row(model("X > 12", X={"distribution": "normal", "low": 10}))
    assert_value(result, special.ndtr(-12) / special.ndtr(-10))


def test_a_rare_event_next_to_an_end():
    assert_value(row(model("X < 1e-13", X={"distribution": "normal", "low": 0})), 2e-13 * stats.norm.pdf(0))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"distribution": "lognormal", "mean": 2, "sdlog": 1}, "X.sdlog: this mixes two spellings of lognormal"),
        ({"distribution": "exponential", "mean": 2, "rate": 1}, "X.rate: this mixes two spellings"),
        ({"distribution": "uniform", "mean": 2, "sd": 1, "low": 0}, "X.low: this mixes two spellings"),
        ({"distribution": "normal", "mean": 2, "sd": 1, "cov": 0.1}, "X.cov: give sd or cov, not both"),
        ({"distribution": "lognormal", "mean": 2}, "X.mean: this needs `sd` or `cov`"),
        ({"distribution": "gumbel", "sd": 2}, "X.sd: this needs `mean`"),
        ({"distribution": "lognormal", "mean": -2, "sd": 1}, "X.mean: must be above 0, but is -2"),
        ({"distribution": "gamma", "mean": 2, "cov": "-0.1 to 0.3"}, "X.cov: must be above 0, but is -0.1 at X.cov"),
        ({"distribution": "normal", "mean": 0, "cov": 0.1}, "otherwise give `sd`"),
        ({"distribution": "beta", "mean": 3, "sd": 1}, "X.mean: must be between low and high"),
        ({"distribution": "beta", "mean": 0.5, "sd": 0.6}, "X.sd: must be so small that"),
        ({"distribution": "normal", "low": 2, "high": 1}, "X.low: must be below high"),
        ({"distribution": "lognormal", "high": -1}, "must hold some of the distribution"),
        ({"distribution": "poisson", "rate": 1, "low": 1}, "Only a continuous distribution"),
        ({"distribution": "triangular", "low": 0, "mode": 3, "high": 2}, "X.mode: must be from low to high"),
        ({"distribution": "scipy.pareto", "b": -1}, "X.b: must be in the range that scipy.pareto allows"),
        ({"distribution": "scipy.pareto"}, "X.b: this key is needed"),
        ({"distribution": "scipy.dirichlet"}, "not a univariate distribution"),
        ({"distribution": "rayleigh"}, "write scipy.rayleigh"),
    ],
    ids=label,
)
def test_refusals(keys, words):
    assert words in refusal(model("X", X=keys))
