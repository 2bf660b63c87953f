"""Interval arithmetic is true: what the simulator draws at any point of a tile lies within the tile's ends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sacli.expressions.operations import FUNCTIONS
from sacli.problems.model.distributions import DISTRIBUTIONS
from sacli.problems.model.quantile_forms import TRENDS
from tests.helpers import model, normal, oracle_of

ROUNDING = 1e-7  # of a value's size: the simulator and the enclosure order their operations differently
POINTS, DRAWS = 12, 40


@np.errstate(invalid="ignore", over="ignore")
def assert_enclosed(problem, box, seed=0, tiles=6):
    """On the whole box and on random tiles of every size. Returns the ends on the last, which is tiny."""
    oracle, rng = oracle_of(problem, box=box, method="evaluate"), np.random.default_rng(seed)
    low, high, whole = oracle.space.low[0], oracle.space.high[0], oracle.space.integer
    simulator = oracle.simulator
    noise = rng.standard_normal((DRAWS, simulator.driven.dimension)) * np.linspace(0.5, 2.5, DRAWS)[:, None]
    enclosed = simulator.enclosure.on(noise, low, high)

    def drawn(points):
        return simulator.driven.values(points, noise[None]).astype(float)

    for share in np.geomspace(1, 1e-6, tiles):
        first = low + (1 - share) * (high - low) * rng.random(len(low))
        first, last = (np.where(whole, end.round(), end) for end in (first, first + share * (high - low)))
        last = np.minimum(last, high)
        points = first + (last - first) * np.vstack([rng.random((POINTS, len(low))), rng.integers(0, 2, (4, len(low)))])
        points = np.clip(np.where(whole, points.round(), points), first, last)
        values, (least, greatest) = drawn(points), enclosed.ends(first[None], last[None], None)
        slack = ROUNDING * (np.abs(np.nan_to_num(values, posinf=0, neginf=0)) + 1e-3)
        assert not (np.isfinite(values) & ((values < least - slack) | (values > greatest + slack))).any()
    for axis in np.flatnonzero(np.isfinite(enclosed.trends)):
        points = np.tile(points[0], (5, 1))
        points[:, axis] = np.linspace(low[axis], high[axis], 5).round(0 if whole[axis] else 15)
        steps, size = np.diff(drawn(points), axis=0), np.abs(drawn(points))[1:] + 1e-3
        wrong = -enclosed.trends[axis] * steps if enclosed.trends[axis] else np.abs(steps)
        assert not (wrong > ROUNDING * size).any()
    return least, greatest


@np.errstate(invalid="ignore")
def assert_tight(least, greatest):
    """Some draws may have no value."""
    assert (
        np.quantile(np.nan_to_num((greatest - least) / (np.abs(least) + 1e-3), nan=np.inf), 0.4, method="lower") < 1e-3
    )


UNARY = ["abs", "acos", "asin", "atan", "ceil", "cos", "cosh", "erf", "exp", "expit", "floor", "gamma", "log", "log10"]
UNARY += ["log1p", "log2", "normal_cdf", "round", "sign", "sin", "sinh", "sqrt", "tan", "tanh"]
FORMS = [f"{name}({{0}})" for name in UNARY] + [f"{name}({{0}}, {{1}})" for name in ("atan2", "hypot", "max", "min")]
FORMS += [f"({{0}} {sign} {{1}})" for sign in ("+", "-", "*", "/", "%", "^", "<", "<=", ">", ">=", "==", "!=")]
FORMS += [f"({{0}})^{power}" for power in ("2", "3", "-1", "-2", "0.5", "-1.5")] + ["(-{0})", "clip({0}, {1}, {2})"]
FORMS += ["({0} > 0 and {1} < 1)", "({0} > 0 or not {1} < 1)", "where({0} > 0.2, {1}, {2})"]
FORMS += [f"{name}([{{0}}, {{1}}, {{2}}])" for name in ("sum", "prod", "mean", "sd", "min", "max")]
FORMS += [f"{name}([{{0}}, {{1}}, {{2}}])[1]" for name in ("cumsum", "sort")]
FORMS += ["any([{0}, {1}] > {2})", "all([{0}, {1}] > {2})", "([{0}, {1}] @ [{2}, {0}])"]
PLANE = {"a": [-1.7, 2.4], "b": [0.1, 3.3]}


def test_the_forms_hold_every_function():
    assert all(any(f"{name}(" in form for form in FORMS) for name in FUNCTIONS)


@pytest.mark.parametrize("form", FORMS)
def test_each_operation_is_enclosed_and_tightly_on_a_small_tile(form):
    for arguments in (("(a * x / 3)", "(b - y)", "(a + b)"), ("(b / 4)", "(a + y)", "x")):
        assert_tight(
            *assert_enclosed(model(form.format(*arguments) + " + 0 * x * a * b", x=normal(), y=normal()), PLANE)
        )


formulas = st.recursive(
    st.sampled_from(["a", "b", "x", "y", "(a * x)", "(y - b)"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=9,
)


@given(formulas, st.integers(0, 1000))
def test_any_formula_is_enclosed(formula, seed):
    assert_enclosed(model(f"{formula} + 0 * y", x=normal("a", "b"), y=normal()), PLANE, seed, tiles=4)


WHOLE = {"low": 3, "high": 40, "integer": True}
RANGES = {
    "normal": {"mean": [-1, 2], "sd": [0.1, 3]},
    "lognormal": {"meanlog": [-1, 1], "sdlog": [0.1, 2]},
    "uniform": {"low": [-2, 0], "high": [1, 3]},
    "triangular": {"low": [-2, 0], "mode": [0, 1], "high": [1, 3]},
    "exponential": {"rate": [0.1, 4]},
    "gamma": {"shape": [0.3, 8], "scale": [0.5, 2]},
    "beta": {"a": [0.4, 5], "b": [0.4, 5]},
    "weibull": {"shape": [0.4, 6], "scale": [0.5, 2]},
    "gumbel": {"location": [-1, 1], "scale": [0.5, 2]},
    "gev": {"location": [-0.5, 1], "scale": [0.5, 2], "shape": [-0.5, 0.5]},
    "student-t": {"df": [1.5, 20], "location": [-1, 1], "scale": [0.5, 2]},
    "burr": {"c": [0.5, 4], "k": [0.5, 4]},
    "bernoulli": {"p": [0, 1]},
    "binomial": {"n": WHOLE, "p": [0, 1]},
    "poisson": {"rate": [0, 30]},
    "scipy.beta": {"a": [0.4, 5], "b": [0.4, 5], "loc": [0, 1]},
    "scipy.betabinom": {"n": WHOLE, "a": [0.4, 5], "b": [0.4, 5]},
    "scipy.binom": {"n": WHOLE, "p": [0.05, 0.9]},
    "scipy.chi2": {"df": [0.5, 9]},
    "scipy.gamma": {"a": [0.3, 8], "scale": [0.5, 2]},
    "scipy.genextreme": {"c": [-0.5, 0.5]},
    "scipy.genpareto": {"c": [-0.5, 0.5]},
    "scipy.geom": {"p": [0.05, 0.9]},
    "scipy.lognorm": {"s": [0.1, 2]},
    "scipy.nbinom": {"n": [0.5, 9], "p": [0.1, 0.9]},
    "scipy.pareto": {"b": [1.5, 6]},
    "scipy.poisson": {"mu": [0.1, 30]},
    "scipy.t": {"df": [1.5, 20]},
    "scipy.weibull_min": {"c": [0.4, 6]},
    "scipy.rayleigh": {"loc": [-1, 1], "scale": [0.5, 2]},
}
TRUNCATED = ["normal", "lognormal", "exponential", "gamma", "weibull", "gumbel", "gev", "student-t", "burr"]
BY_MOMENTS = ["normal", "lognormal", "uniform", "gamma", "beta", "weibull", "gumbel"]


def assert_variable_enclosed(name, box):
    variable = {"distribution": name, **{key: f"the_{key}" for key in box}}
    assert_tight(*assert_enclosed(model("x", x=variable), {f"the_{key}": ends for key, ends in box.items()}))


def test_every_distribution_has_ranges_here():
    assert {*DISTRIBUTIONS, *TRENDS} - {"multivariate-normal"} <= set(RANGES)


@pytest.mark.parametrize("name", RANGES)
def test_each_distribution_is_enclosed(name):
    assert_variable_enclosed(name, RANGES[name])


@pytest.mark.parametrize("name", TRUNCATED)
def test_each_truncation_is_enclosed(name):
    assert_variable_enclosed(name, {**RANGES[name], "low": [0.05, 0.15], "high": [0.6, 2]})


@pytest.mark.parametrize("spread", ["sd", "cov"])
@pytest.mark.parametrize("name", BY_MOMENTS)
def test_each_distribution_is_enclosed_by_its_moments(name, spread):
    """A quantile is often not monotone in a spread."""
    widest = 0.3 if name == "beta" else 2.5
    assert_variable_enclosed(name, {"mean": [0.3, 0.6], spread: [0.05, widest]})


@pytest.mark.parametrize("kind", ["values", "ranks", "normal-scores"])
def test_correlated_variables_are_enclosed(kind):
    skewed = {"distribution": "lognormal", "mean": 1, "cov": "b / 6"}
    problem = model("x * y - z", x=normal("a"), y=skewed, z=normal(0, "b"))
    problem |= {"correlation": [["x", "y", "a / 5"], ["y", "z", "b / 10"]], "correlation_of": kind}
    assert_tight(*assert_enclosed(problem, PLANE))


@pytest.mark.parametrize(
    "variables",
    [
        {"y": {"distribution": "gamma", "shape": "b"}, "x": {"distribution": "poisson", "rate": "y * a^2"}},
        {"y": normal("a"), "x": normal("sin(y)", "b + y^2")},
        {"x": normal("a * [1, -1, 2]", "b", size=3)},
        {"x": {"distribution": "multivariate-normal", "mean": "[a, 0]", "covariance": "[[3, a / 9], [a / 9, b + 1]]"}},
    ],
    ids=["a count of a rate", "a chain", "a vector", "a covariance"],
)
def test_variables_that_depend_on_each_other_are_enclosed(variables):
    vector = "size" in variables["x"] or "covariance" in variables["x"]
    assert_tight(*assert_enclosed(model("sum(x)" if vector else "x", **variables), PLANE))


def test_a_coherent_fault_tree_is_settled_from_its_structure():
    lives = {name: {"distribution": "exponential", "rate": f"r_{name}"} for name in "uvw"}
    problem = model("(u < 1 and v < t) or sum([u, v, w] < 0.5) >= 2", **lives)
    oracle = oracle_of(problem, box={"r_u": [0.1, 1], "r_v": [0.1, 1], "r_w": [0.1, 1], "t": [1, 2]})
    noise = np.random.default_rng(0).standard_normal((10, 3))
    assert oracle.simulator.enclosure.on(noise, oracle.space.low[0], oracle.space.high[0]).trends.tolist() == [1] * 4
