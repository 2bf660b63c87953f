"""Simulators that use other generators than the one they are given."""

import random
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng

import sacli
from sacli.problems.python.problem import PythonProblem
from tests.helpers import python, write

CONFIG = {"goal": "upper", "box": {"x": [0, 1]}, "budget": {"simulations": 300, "evaluation": 100}, "seed": 1}
SHARED = default_rng(1)
IGNORED, UNREPEATED = "the same draws at different seeds", "again with the same seed"


def doubts(function, **keys):
    result = sacli.run({"problem": python(function), **CONFIG, **keys}, workers=1)
    return [words for words in (IGNORED, UNREPEATED) if all(words in row["warnings"] for row in result.rows)]


def reseeds_numpy(theta):
    np.random.seed(42)
    return theta["x"] + np.random.normal()


def reseeds_random(theta, rng):
    random.seed(42)
    return random.random() < theta["x"]


def reseeds_scipy(theta):
    from scipy import stats

    return stats.norm.rvs(theta["x"], random_state=42)


def mostly_reseeds(theta, size, rng):
    rng.random()
    return default_rng(42).normal(theta["x"], 1, size)


def partly_reseeds(theta, size, rng):
    np.random.seed(42)
    return np.random.normal(size=size) + rng.normal(0, 0.3, size) > 0


@lru_cache
def cached_noise(x):
    return np.random.normal(x)


def memoised(theta, size, rng, memo={}):  # noqa: B006
    if not memo:
        memo["effect"] = random.gauss(0, 1)
    return memo["effect"] + rng.normal(0, 0.1, size)


def resamples(theta, rng, state=0):
    return pd.Series(range(50)).sample(10, replace=True, random_state=state).mean() + rng.normal(0, 0.01)


def reseeds_beside_rng(theta, rng):
    np.random.seed(42)
    return np.random.normal() + rng.normal(0, 0.01)


FAULTY = {
    "cached": (lambda theta: cached_noise(0), IGNORED),
    "memoised in part": (memoised, IGNORED),
    "fixed in a library": (resamples, IGNORED),
    "fixed in part, one by one": (lambda theta, rng: default_rng(seed=7).normal() + rng.normal(0, 0.01), IGNORED),
    "fixed in part, shared": (lambda theta, size, rng: random.Random(7).random() + rng.normal(0, 0.01, size), IGNORED),
    "reseeded in part, one by one": (reseeds_beside_rng, IGNORED),
    "fixed, one by one": (lambda theta, rng: default_rng(42).normal(theta["x"]), IGNORED),
    "fixed, vectorised": (lambda theta, size, rng: default_rng(42).normal(theta["x"], 1, size), IGNORED),
    "fixed, 0/1": (lambda theta, size, rng: default_rng(42).random(size) < theta["x"], IGNORED),
    "fixed, rare": (lambda theta, size, rng: np.random.RandomState(42).random(size) < 1e-9, IGNORED),
    "fixed, stdlib": (lambda theta: random.Random(42).gauss(theta["x"], 1), IGNORED),
    "numpy reseeded": (reseeds_numpy, IGNORED),
    "random reseeded": (reseeds_random, IGNORED),
    "scipy reseeded": (reseeds_scipy, IGNORED),
    "rng used in vain": (mostly_reseeds, IGNORED),
    "fixed in part": (lambda theta, size, rng: default_rng(7).normal(size=size) + rng.normal(0, 0.5, size), IGNORED),
    "reseeded in part": (partly_reseeds, IGNORED),
    "unseeded": (lambda theta: random.SystemRandom().gauss(theta["x"], 1), UNREPEATED),
    "kept between calls": (lambda theta, size, rng: SHARED.normal(theta["x"], 1, size), UNREPEATED),
    "kept, 0/1": (lambda theta: SHARED.random() < 0.5, UNREPEATED),
}


def integrand(x):
    return x * x


def noise_switched_off(theta, rng, sd=0):
    if sd:
        return default_rng(rng.integers(2**62)).normal(theta["x"], sd)
    return theta["x"]


@lru_cache
def cached_design():
    return default_rng(42).normal(size=5)


def paired(theta, rng):
    seed = rng.integers(2**31)
    return default_rng(seed).normal(0, 1.01) - default_rng(seed).normal() + 0 * default_rng(42).random()


def regression_slope(theta, rng):
    x = np.random.RandomState(0).normal(size=20)
    return x @ (x + rng.normal(size=20)) / (x @ x)


HONEST = {
    "cached design": lambda theta, rng: cached_design().sum() + rng.normal(0, 0.01),
    "fixed design, one by one": regression_slope,
    "fixed design, 0/1": lambda theta, rng: regression_slope(theta, rng) > 1.2,
    "paired by a seed": paired,
    "library given rng": lambda theta, rng: resamples(theta, rng, rng),
    "no noise": lambda theta: integrand(theta["x"]),
    "no noise, vectorised": lambda theta, size, rng: np.full(size, theta["x"]),
    "noise switched off": noise_switched_off,
    "never happens": lambda theta, rng: rng.random() < 1e-9,
    "never happens, global": lambda theta: random.random() < 1e-9,
    "never happens, vectorised": lambda theta, size, rng: np.random.random(size) < 1e-9,
    "rare": lambda theta, size, rng: rng.random(size) < 0.01,
    "own generator from rng": lambda theta, rng: default_rng(rng.integers(2**62)).random() < 1e-9,
    "spawned": lambda theta, size, rng: rng.spawn(1)[0].random(size) < 1e-9,
    "sorted": lambda theta, size, rng: np.arange(size) < rng.binomial(size, 0.5),
    "fixed design": lambda theta, size, rng: rng.normal(size=(size, 5)) @ default_rng(42).normal(size=5),
    "own generator, sorted": lambda theta, size, rng: np.sort(default_rng(rng.integers(2**62)).normal(size=size)),
    "continuous": lambda theta, rng: rng.normal(theta["x"]),
    "coin": lambda theta: random.random() < theta["x"],
}


@pytest.mark.parametrize("name", FAULTY)
def test_a_seed_that_is_not_obeyed_is_a_warning(name):
    function, words = FAULTY[name]
    assert doubts(function, method="spsa") == doubts(function, method="evaluate") == [words]


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_simulator_raises_no_alarm(name):
    assert doubts(HONEST[name]) == []
    for seed in range(10):
        assert doubts(HONEST[name], method="evaluate", seed=seed) == []


@pytest.mark.parametrize(("sd", "extra"), [(1, 5), (0, 6)])
def test_the_check_is_a_few_calls_after_the_run(sd, extra):
    drawn = []

    def function(theta, rng):
        drawn.append(rng.normal(0, sd))
        return drawn[-1]

    config = {"problem": python(function), **CONFIG, "method": "evaluate", "replications": 3}
    rows = sacli.run(config, workers=1).rows
    assert len(drawn) == sum(row["simulations"] + row["evaluations"] for row in rows) + extra
    assert [row["value"] for row in rows] == pytest.approx(np.reshape(drawn[:300], (3, 100)).mean(1))


def test_a_gradient_is_checked_too():
    def slope(theta, size, rng):
        return default_rng(42).normal(1, 1, size)

    problem = python(HONEST["continuous"], gradient=slope)
    result = sacli.run({"problem": problem, **CONFIG, "method": "robbins-monro"}, workers=1)
    assert f"slope gave {IGNORED}" in result.rows[0]["warnings"]


def test_workers_do_not_repeat_each_others_draws():
    from random import gauss

    from numpy.random import normal
    from scipy import stats

    frozen = stats.norm()
    functions = (lambda theta: normal(), lambda theta: gauss(0, 1), lambda theta: frozen.rvs())
    configs = [
        {"name": f"n{i}", "problem": python(function), **CONFIG, "method": "evaluate", "replications": 8}
        for i, function in enumerate(functions)
    ]
    pooled = sacli.compare(configs, workers=2)
    assert pooled.rows == sacli.compare(configs, workers=1).rows and not pooled.warnings
    assert len({row["value"] for row in pooled.rows if row["experiment"] == "n0"}) == 8


def test_workers_that_start_from_one_private_generator_are_noticed(here):
    write("sim.py", "import numpy as np\nRNG = np.random.default_rng(1)\ndef f(theta): return RNG.normal()")
    result = sacli.run({"problem": python("sim.py:f"), **CONFIG, "method": "evaluate", "replications": 8}, workers=2)
    assert UNREPEATED in result.warnings[0]


def test_a_resumed_run_notices_a_changed_input_file(here):
    write("offset.txt", "1")
    write(
        "sim.py",
        """
        import itertools
        CALLS = itertools.count()
        def f(theta, rng):
            assert next(CALLS) != 250
            with open("offset.txt") as file:
                return rng.normal(float(file.read()))
        """,
    )
    config = {"problem": python("sim.py:f"), **CONFIG, "method": "evaluate", "replications": 4}
    with pytest.raises(sacli.RunError):
        sacli.run(config, out="out", workers=1)
    Path("offset.txt").write_text("11")
    assert UNREPEATED in sacli.run(config, out="out", workers=1, resume=True).warnings[0]
    assert UNREPEATED in sacli.run(config, out="out", workers=1, resume=True).warnings[0]


def test_any_problem_may_ask_to_be_audited(monkeypatch):
    monkeypatch.setattr(PythonProblem, "audit", lambda self, question, evidence, dispatch: [f"saw {[*evidence]}"])
    config = {"problem": python(lambda theta, rng: rng.normal()), "budget": 100, "seed": 1}
    assert sacli.run(config, workers=1).rows[0]["warnings"] == "saw ['function']"
    monkeypatch.setattr(PythonProblem, "audited", False)
    assert not sacli.run(config, workers=1).warnings
