"""A cheap function as a step of a model, and the parts that any solver's step is made of."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sacli
from sacli.expressions.calls import Callee, call
from sacli.expressions.evaluate import value_of, values_of
from sacli.expressions.node import named
from sacli.expressions.spans import Span, span_of
from sacli.expressions.typed import Scope, compile_text
from sacli.numerics.emulator import Emulator
from sacli.problems.solvers import reading, template
from tests.helpers import assert_value, frame, model, normal, refusal, row, write

SMALL = {"simulations": 4000, "evaluation": 8000}


def with_step(step, quantity="g < 0", constants=None, **variables):
    return {**model(quantity, constants, **(variables or {"x": normal()})), "define": {"g": step}}


def test_a_function_finds_every_region_of_a_rare_event():
    def margin(a, b):
        return min(4.5 - a, 4.5 + a, 100 * (4.6 - b))

    found = row(with_step({"function": margin}, a=normal(), b=normal()), budget={"evaluation": 30_000})
    assert_value(found, 1 - (1 - 2 * stats.norm.sf(4.5)) * stats.norm.cdf(4.6))
    assert found.value_high < 1.1 * found.value_low and not found.warnings


def test_calls_are_counted_as_they_are_made():
    made = []
    found = row(with_step({"function": lambda x: made.append(x) or x}, "g > 1"), budget={"evaluation": 500})
    assert found.calls == 500 == len(made) - 3  # three tried it when the config was read


@pytest.mark.parametrize("vectorized", [False, True])
def test_it_is_given_variables_parameters_constants_and_steps_and_may_return_a_vector(vectorized):
    def pair(x, shift, count, twice, unused=5):
        assert isinstance(count, int) and unused == 5
        return x[..., 0] + shift, twice[..., 1] * count

    steps = {"twice": "2 * x", "g": {"function": pair, "vectorized": vectorized}}
    problem = {**model("g[0] + g[1] > 4", {"count": 1}, x=normal(size=2)), "define": steps}
    for found, shift in zip(frame(problem, box={"shift": [0, 1]}, budget=SMALL).itertuples(), (0, 1), strict=True):
        assert_value(found, stats.norm.sf((4 - shift) / 5**0.5), slack=0.002)


def test_a_function_of_parameters_may_set_a_distribution():
    problem = with_step({"function": lambda m: m * m}, "x", x=normal("g"))
    assert_value(row(problem, goal="upper", box={"m": [1, 2]}, budget=SMALL), 4, slack=0.01)


def failing_above(edge):
    def margin(x):
        if x > edge:
            raise RuntimeError("no convergence")
        return x + 2

    return margin


def test_a_function_that_raises_stops_the_run_unless_that_is_too_rare_to_matter():
    with pytest.raises(sacli.RunError, match=r"(?s)failed at x = \d.*no convergence.*on_failure: bound"):
        frame(with_step({"function": failing_above(2)}), budget=SMALL)
    assert_value(row(with_step({"function": failing_above(7)}), budget={"evaluation": 30_000}), stats.norm.cdf(-2))


def test_a_failed_call_counts_against_each_bound():
    step = {"function": failing_above(1), "on_failure": "bound"}
    lower, upper = frame(with_step(step, "g < 0 or x > 1.5"), budget=SMALL).itertuples()
    assert_value(lower, stats.norm.cdf(-2))
    assert_value(upper, stats.norm.cdf(-2) + stats.norm.sf(1))
    assert upper.failed_calls > 0 and 0 < upper.failed_share < 1


def test_a_function_can_be_timed(here):
    write("f.py", "import time\ndef f(x):\n    time.sleep(60 if x > 2 else 0)\n    return x\n")
    with pytest.raises(sacli.RunError, match=r"failed at x = [2-9].*timed out"):
        frame(with_step({"function": "f.py:f", "timeout": 0.2}), budget={"evaluation": 500})


@pytest.mark.parametrize(
    ("step", "more", "words"),
    [
        ({"function": lambda y: y}, {}, 'takes "y", which is no variable'),
        ({"function": lambda x: np.random.rand()}, {}, "two answers for the same inputs"),
        ({"function": lambda x: x - x.mean(), "vectorized": True}, {}, "let no draw affect another"),
        ({"function": lambda x: "high"}, {}, "Return a number or a vector"),
        ({"function": lambda x: 1 / 0}, {}, "ZeroDivisionError"),
        ({"function": lambda x: x, "command": "ls"}, {}, "either `function` or `command`"),
        ({"function": lambda x: x, "read": "a"}, {}, "`read` goes with `command`"),
        ({"functoin": "f.py:f"}, {}, r'define.g.functoin: .*Did you mean "function"'),
        ({"function": lambda x: x, "on_failure": "bound"}, {"quantity": "g"}, "needs a quantity that is an event"),
        ({"command": "echo {x} | wc"}, {}, "no shell runs"),
        ({"command": "no-such-solver {x}"}, {}, "define.g.command: there is no program"),
        ({"command": "echo {input}"}, {}, "has no `template`"),
        ({"command": "echo {x}", "template": "absent.cir"}, {}, "define.g.template: there is no file"),
        ({"command": "echo {x}", "read": "(a"}, {}, "not a regular expression"),
        ({"command": "echo {x}", "output": "../x"}, {}, "outside the call's own folder"),
        ({"command": "echo {x[1]}"}, {}, "outside a number"),
        ({"command": "echo {y}"}, {}, "given no variable or parameter"),
        ({"command": "echo {x}"}, {"x": normal(size=21)}, "21 inputs, but a surrogate's limit is 20"),
        ({"command": "echo {x}"}, {"x": normal("g")}, "cannot stand here"),
    ],
)
def test_faults_are_explained(here, step, more, words):
    assert re.search(words, refusal(with_step(step, **more)))


def test_a_template_changes_only_in_its_places():
    text = "R1 {R} {r} {R:.3e} {n:d} {n} {v[1]} {v}\r\n{ R } {R: a} {{R}} ${HOME} \udcb5"
    values = {"R": np.array(0.1 + 0.2), "n": np.array(3.0), "v": np.array([1.5, -2.5])}
    wanted = f"R1 {0.1 + 0.2} {{r}} 3.000e-01 3 3 -2.5 1.5 -2.5\r\n{{ R }} {{R: a}} {{{0.1 + 0.2}}} ${{HOME}} \udcb5"
    assert template.filled(text, values) == wanted


@given(st.binary(max_size=60))
@settings(derandomize=True, max_examples=60)
def test_any_bytes_pass_through_a_template(content):
    for whole in (content, b"\xff\xfe" + content, b"\xfe\xff" + content):
        encoding = template.encoding_of(whole)
        assert template.filled(whole.decode(*encoding), {}).encode(*encoding) == whole


@pytest.mark.parametrize(
    ("text", "pattern", "number"),
    [
        ("step 1\nstress = -1.5e+02 MPa in v2\n", None, -150),
        ("1.25D-03\r\n", None, 0.00125),
        ("x 1.234567-105", None, 1.234567e-105),
        ("gain = 1\ngain = .5\ntime = 9", r"gain\s*=\s*(\S+)", 0.5),
        ("1 2\r\n3 4\r\n", r"^(\d) (\d)$", [3, 4]),
    ],
)
def test_the_last_number_is_read(text, pattern, number):
    assert reading.read(text, pattern, "stdout")[0].tolist() == number


@pytest.mark.parametrize(("text", "pattern"), [("3 then NaN", None), ("done", None), ("s = *****", r"s = (\S+)")])
def test_no_number_is_made_up(text, pattern):
    with pytest.raises(reading.Unreadable):
        reading.read(text, pattern, "stdout")


class Shifted(Callee):
    smooth = True

    def __init__(self, shift):
        self.shift = shift

    def values(self, rows):
        return rows + self.shift

    def slopes(self, rows, weights):
        return weights


@pytest.mark.parametrize(
    "text",
    [
        *("g[0] - 2 * g[1] > x", "not abs(g[0]) < 1 and g[1] < 0", "x * g[0] * g[1]", "max(g) - min(g)", "g[0]^2"),
        *("sum(g > 0) >= 2", "where(g[0] > 0, g[1], -x)", "hypot(g[0], x)", "[1, -2] @ g", "sort(g)[0] / -3"),
        *("1 / (9 + g[0])", "exp(-g[1]) * (g[0] > 0)", "floor(g[0]) == 0"),
    ],
)
def test_a_span_holds_every_value_that_the_doubt_allows(text):
    rng, y = np.random.default_rng(1), named("y", (2,))
    values = {"x": rng.normal(size=300), "y": rng.normal(size=(300, 2))}

    def quantity(shift):
        return compile_text(text, Scope({"x": ()}, {"g": call(Shifted(shift), [y], (2,))}))

    span = span_of(quantity(0), lambda node: Span(*(call(Shifted(s), [y], (2,)) for s in (-0.3, 0, 0.3))))
    low, middle, high = values_of(span, values)
    possible = np.array([value_of(quantity(rng.uniform(-0.3, 0.3, 2)), values) for _ in range(30)])
    assert (middle == value_of(quantity(0), values)).all()
    assert (low - 1e-12 <= possible).all() and (possible <= high + 1e-12).all()
    assert (high - low).mean() < 2.5 * np.ptp(possible, axis=0).mean()


@pytest.mark.parametrize("reach", [0.0, -2.0])
def test_an_emulators_slopes_are_those_of_its_levels(reach):
    rng = np.random.default_rng(1)
    x, points = rng.uniform(1, 3, (25, 3)), rng.uniform(1, 3, (5, 3))
    emulator = Emulator(x, np.abs(x[:, 0] - 2) + x[:, 1] / x[:, 2], sign_matters=False)

    def level(at):
        return np.array([1, reach]) @ emulator.predict(at, True)

    differences = np.transpose([(level(points + h) - level(points - h)) / 2e-4 for h in 1e-4 * np.eye(3)])
    assert np.allclose(emulator.level_and_slopes(points, reach)[1], differences, atol=1e-3)


def test_an_envelope_takes_a_function_but_no_surrogate():
    problem = with_step({"function": lambda x: 2 - x, "vectorized": True}, x=normal("-1 to 1", envelope=True))
    assert_value(row(problem, goal="upper", budget=SMALL), stats.norm.sf(1))
    assert "cannot go with a surrogate" in refusal(problem, budget={"calls": 20})
