import random

import numpy as np
import pytest

import sacli
from tests.helpers import assert_mean, frame, python, refusal, row, write

KEYS = {"goal": "lower", "box": {"x": [-3, 3]}, "budget": 3000}


def many(theta, size, rng, centre):
    return (theta["x"] - rng.normal(centre, 1, size)) ** 2


def one(theta, rng, centre):
    return (theta["x"] - rng.normal(centre)) ** 2


def global_numpy(theta, centre):
    return (theta["x"] - np.random.normal(centre)) ** 2


def global_random(theta, centre=0):
    return (theta["x"] - random.gauss(centre, 1)) ** 2


@pytest.mark.parametrize("function", [many, one, global_numpy, global_random])
def test_every_form_is_right_and_reproducible(function):
    problem = python(function, args={"centre": 1})
    state = np.random.get_state()[1].copy()
    first = frame(problem, replications=10, **KEYS)
    assert (np.random.get_state()[1] == state).all()
    assert_mean(first.theta_x, 1)
    assert first.equals(frame(problem, replications=10, **KEYS))


def test_common_random_numbers_survive_uneven_use():
    def uneven(theta, rng):
        noise = rng.normal()
        rng.random(int(10 * abs(theta["x"])))
        return (theta["x"] - 1) ** 2 + 100 * noise

    keys = {**KEYS, "step": 0.3, "budget": {"simulations": 4000, "batch": 20}}
    assert row(python(uneven), method="kiefer-wolfowitz", **keys).theta_x == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", ["auto", "robbins-monro"])
def test_the_users_gradient_is_followed(method):
    used = []

    def slope(theta, size, rng, centre):
        used.append(size)
        return 2 * (theta["x"] - rng.normal(centre, 1, size))

    assert_mean(
        frame(python(many, gradient=slope, args={"centre": 1}), method=method, replications=10, **KEYS).theta_x, 1
    )
    assert sum(used) > 10 * 1000


def test_theta_holds_ints_floats_and_arrays():
    seen = []
    box = {"n": {"low": 1, "high": 3, "integer": True}, "a": [0, 1], "v": {"low": 0, "high": 4, "size": 3}}
    frame(python(lambda theta: seen.append(theta) or 0.5), goal="lower", box=box, method="evaluate")
    assert (type(seen[0]["n"]), type(seen[0]["a"]), seen[0]["v"].tolist()) == (int, float, [2, 2, 2])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", r"sim\.py:3: ZeroDivisionError.*x = 0"),
        ("raise SystemExit(0)", r"sim\.py:3: SystemExit"),
        ("return np.full(size, np.nan)", r"sim\.py:2: f returned NaN.*x = 0"),
        ("return np.zeros(size + 1)", r"sim\.py:2: f returned shape"),
        ("return 1.0", r"returned shape \(\)"),
        ("return 'a'", "not numbers"),
        ("pass", "returned None"),
    ],
)
def test_a_failing_function_is_located(here, body, words):
    write("sim.py", f"import numpy as np\ndef f(theta, size, rng):\n    {body}\n")
    with pytest.raises(sacli.RunError, match=words):
        frame(python("sim.py:f"), method="evaluate", **KEYS)


@pytest.mark.parametrize(
    ("source", "keys", "words"),
    [
        ("def simulate(theta): return 1", {"function": "sim.py:simulat"}, 'Did you mean "simulate"'),
        ("def f(theta) return 1", {"function": "sim.py:f"}, "sim.py:1: SyntaxError"),
        ("def f(theta, rng, cost): return 1", {"function": "sim.py:f"}, "cost"),
        ("def f(theta, cost): return 1", {"function": "sim.py:f", "args": {"cots": 1}}, 'Did you mean "cost"'),
        ("", {"function": "other.py:f"}, "no file"),
    ],
)
def test_a_function_that_cannot_be_called_is_refused(here, source, keys, words):
    write("sim.py", source)
    assert words in refusal({"kind": "python", **keys}, **KEYS)


def test_args_read_as_typed_and_neighbours_import(here):
    write("neighbour.py", "OFFSET = 100")
    write(
        "sim.py",
        """
        from neighbour import OFFSET
        def f(theta, n, rate, paired, name, code):
            assert (n, rate, paired, name, code) == (1000, 0.25, False, "abc", "7") and type(n) is int
            return OFFSET
        """,
    )
    config = "problem: {kind: python, function: 'sim:f', args: {n: 1e3, rate: 1/4, paired: no, name: abc, code: '7'}}"
    first = sacli.run(write("c.yaml", config), out="out")
    assert first.rows[0]["value"] == 100
    assert sacli.run("out/config.yaml").rows == first.rows


@pytest.mark.parametrize(
    "function",
    [lambda theta, size, rng: np.ma.masked_less(rng.normal(size=size), 0), lambda theta: np.ma.log(np.array(-1.0))],
)
def test_masked_draws_are_refused(function):
    with pytest.raises(sacli.RunError, match=r"masked values.*numpy\.ma\.filled"):
        frame(python(function))


def test_a_mask_that_hides_nothing_is_fine():
    assert row(python(lambda theta, size, rng: np.ma.log(np.ones(size)))).value == 0


def test_a_whole_number_stays_a_float_and_the_error_says_what_to_write():
    problem = python(lambda theta: len(range(theta["n"])))
    with pytest.raises(sacli.RunError, match=r"n: \{low: 80, high: 80, integer: true\}"):
        frame(problem, box={"n": 80})
    assert row(problem, box={"n": {"low": 80, "high": 80, "integer": True}}).value == 80
    assert row(python(lambda theta: type(theta["n"]) is float), box={"n": 80}).value == 1


def test_number_keys_in_args_are_found_as_numbers_and_as_text(here):
    write(
        "sim.py",
        """
        def f(theta, w):
            assert 1 in w and 3 not in w and list(w) == ["1", "2.5"]
            return w[1] + w["1"] + w.get(2.5, 0) + w.get(3, 0)
        """,
    )
    config = write("c.yaml", "problem: {kind: python, function: 'sim.py:f', args: {w: {1: 0.5, 2.5: 10}}}")
    assert sacli.run(config, workers=1).rows[0]["value"] == 11
