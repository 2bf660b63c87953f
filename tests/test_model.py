import numpy as np
import pytest
from scipy import stats

import sacli
from sacli.problems.model.distributions import DISTRIBUTIONS
from tests.helpers import assert_mean, assert_value, frame, model, normal, oracle_of, refusal, row, write

REFERENCES = {
    "normal": ({"mean": 1.0, "sd": 2.0}, lambda m, s: stats.norm(m, s)),
    "lognormal": ({"meanlog": 0.3, "sdlog": 0.4}, lambda m, s: stats.lognorm(s, scale=np.exp(m))),
    "uniform": ({"low": -1.0, "high": 3.0}, lambda a, b: stats.uniform(a, b - a)),
    "exponential": ({"rate": 2.0}, lambda r: stats.expon(scale=1 / r)),
    "gamma": ({"shape": 2.5, "scale": 1.5}, lambda k, s: stats.gamma(k, scale=s)),
    "beta": ({"a": 2.0, "b": 3.5}, stats.beta),
    "weibull": ({"shape": 1.7, "scale": 2.0}, lambda k, s: stats.weibull_min(k, scale=s)),
    "gumbel": ({"location": 1.0, "scale": 0.5}, stats.gumbel_r),
    "student-t": ({"df": 9.0, "location": 1.0, "scale": 2.0}, stats.t),
    "burr": ({"c": 2.0, "k": 6.0}, stats.burr12),
    "bernoulli": ({"p": 0.3}, stats.bernoulli),
    "binomial": ({"n": 30.0, "p": 0.2}, stats.binom),
    "poisson": ({"rate": 4.5}, stats.poisson),
}


def gradient_draws(oracle, kind, size=60_000):
    return np.concatenate(list(oracle.gradients(getattr(oracle.simulator, kind), oracle.space.start, size)), 1)[0]


@pytest.mark.parametrize("name", REFERENCES)
def test_distribution_matches_scipy(name):
    arguments, reference = REFERENCES[name]
    distribution, truth = DISTRIBUTIONS[name], reference(*arguments.values())
    given, z = [np.array(value) for value in arguments.values()], np.linspace(-5, 5, 401) + 0.001
    x = distribution.from_noise(z, *given)
    assert x == pytest.approx(truth.ppf(stats.norm.cdf(z)), rel=1e-6, abs=1e-9)
    assert distribution.log_density(x, *given) == pytest.approx(
        (truth.logpmf if distribution.discrete else truth.logpdf)(x)
    )
    oracle = oracle_of(model("X", X={"distribution": name, **arguments}))
    draws = oracle.draw(np.zeros((1, 1, 0)), 40_000).ravel()
    assert_mean(np.column_stack([draws, draws**2]), [truth.mean(), truth.moment(2)])


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("kind", ["score", "pathwise"])
def test_gradient_is_unbiased_or_withheld(name, kind):
    arguments, reference = REFERENCES[name]
    free = [key for key in arguments if key != "n"]
    box = {key: [arguments[key] - 0.1, arguments[key] + 0.1] for key in free}
    oracle = oracle_of(model("X^2", X={"distribution": name, **arguments, **{key: key for key in free}}), box=box)
    valid = name != "uniform" if kind == "score" else not DISTRIBUTIONS[name].discrete
    assert (getattr(oracle.simulator, kind) is not None) == valid

    def moment(key, step):
        return reference(*{**arguments, key: arguments[key] + step}.values()).moment(2)

    if valid:
        assert_mean(gradient_draws(oracle, kind), [(moment(k, 1e-3) - moment(k, -1e-3)) / 2e-3 for k in free], 1e-4)


@pytest.mark.parametrize("kind", ["score", "pathwise"])
def test_gradient_through_a_hierarchy_and_the_quantity(kind):
    # Y ~ N(2a, 5), so M = a (4a² + 5) + b² and the gradient at (1, 0.5) is (17, 1).
    problem = model("a * Y^2 + b^2", X=normal("a"), Y=normal("2 * X"))
    assert_mean(gradient_draws(oracle_of(problem, box={"a": [0, 2], "b": [0, 1]}), kind), [17, 1])


def test_multivariate_normal_score_in_mean_and_covariance():
    # E X0 X1 = rho + m².
    x = {"distribution": "multivariate-normal", "mean": ["m", "m"], "covariance": [[1, "rho"], ["rho", 2]]}
    oracle = oracle_of(model("X[0] * X[1]", X=x), box={"m": [0, 2], "rho": [0, 0.8]})
    assert_mean(gradient_draws(oracle, "score"), [2, 1])
    assert_mean(oracle.draw(oracle.space.start[:, None], 50_000).ravel(), 1.4)


@pytest.mark.parametrize("name", ["normal", "gamma", "poisson", "binomial"])
def test_common_random_numbers_are_monotone(name):
    arguments = REFERENCES[name][0]
    key = "mean" if name == "normal" else list(arguments)[-1]
    oracle = oracle_of(model("X", X={"distribution": name, **arguments, key: "a"}), box={"a": [0.2, 0.4]})
    low, high = oracle.draw(np.array([[[0.2], [0.4]]]), 2000, common=True)[0]
    assert (high >= low).all()


def test_a_moving_support_takes_another_gradient_or_is_refused():
    problem = model("(U - 1)^2", U={"distribution": "uniform", "low": 0, "high": "h"})
    keys = {"goal": "lower", "box": {"h": [0.5, 4]}, "budget": 4000}
    assert_mean(frame(problem, method="robbins-monro", replications=30, **keys).theta_h, 1.5, 0.01)
    assert "moves the support of U" in refusal(problem, method={"kind": "robbins-monro", "gradient": "score"}, **keys)


def test_empirical_draws_from_the_rows_selected(here):
    write("d.csv", "g,x\na,1\na,3\na,\nb,100\n")
    problem = {**model("X", X={"distribution": "empirical", "data": "d.csv", "column": "x"}), "where": "g == 'a'"}
    assert_value(row(problem), 2)


def test_nan_stops_the_run_and_names_theta():
    with pytest.raises(sacli.RunError, match=r"NaN at mu = 0\.25"):
        frame(model("log(X) > 1", X=normal("mu")), box={"mu": [0, 1]}, start={"mu": 0.25}, method="evaluate")


def test_an_impossible_parameter_in_the_box_is_refused():
    assert "variables.X.sd: must be 0 or more, but is -1 at s = -1" in refusal(
        model("X", X=normal(0, "s")), box={"s": [-1, 1]}
    )


def test_equal_ends_fix_a_parameter():
    result = row(model("(X - b)^2", X=normal("a")), goal="lower", box={"a": [2, 2], "b": [-5, 5]}, budget=5000)
    assert result.theta_a == 2
    assert_value(result, 1)
