import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sacli.errors import InputError
from sacli.expressions.evaluate import record, value_of
from sacli.expressions.typed import Scope, compile_text, constant

SCOPE = Scope({"a": (), "lambda": (), "v": (3,)}, {"A": constant([[2.0, 1, 0], [0, 1, 3], [1, 0, 1]])})
VALUES = {"a": np.array(1.5), "lambda": np.array(0.25), "v": np.array([1.0, -2, 3])}


def value(text, values=VALUES):
    return value_of(compile_text(text, SCOPE), values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3 + 2**2", 12),
        ("-a^2", -2.25),
        ("2 * 3^2", 18),
        ("1e-1 + 10_000 * lambda", 2500.1),
        ("1 < a < 2", 1),
        ("(a > 1) + (a > 0)", 2),
        ("a > 1 and not lambda > 1 or false", 1),
        ("min(v)", -2),
        ("max(v, 0, a)", [1.5, 1.5, 3]),
        ("sum(v[1:]) + v[-1] + mean(v)", 4 + 2 / 3),
        ("v @ A @ v", -2),
        ("(A @ v)[1] + A[1, 2]", 10),
        ("where(v > 0, log(v), 0)", [0, 0, np.log(3)]),
        ("[a, 2 * a] @ [1, 1]", 4.5),
        ("atan(1) + atan2(1, -1) + asin(1) + acos(0)", 2 * np.pi),
        ("cosh(a) - sinh(a) + hypot(3, 4, 12)", np.exp(-1.5) + 13),
        ("gamma(a)^2 + erf(a / sqrt(2)) - 2 * normal_cdf(a)", np.pi / 4 - 1),
        ("cumsum(sort(v)) * prod(v)", [12, 6, -12]),
        ("cos(pi) + sqrt(abs(-4)) + exp(0) + sin(0)", 2),
    ],
)
def test_values(text, expected):
    with np.errstate(invalid="ignore"):
        assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "a^3 / lambda - lambda^a",
        "sum(exp(a * v)) + sd(v) + mean(v * lambda)",
        "v @ A @ v + (A @ v)[0] + sum(v @ A)",
        "atan(a) * asin(lambda) + acos(lambda) * atan2(a, v[1]) + sinh(a) * cosh(lambda) + hypot(a, v[0], lambda)",
        "erf(a) * gamma(lambda) + normal_cdf(a * lambda) + prod(a * v) + cumsum(sort(v * a))[1]",
        "max(v) * min(a, lambda) + sum(abs(v[:2]))",
        "sum([[a, 1], [lambda, a]] @ v[:2]) + sum([[a, 1], [2, a]] @ [[a, 0], [1, lambda]])",
        "sum(where(v > 0, sqrt(v) * a, tanh(v))) + expit(a) + log1p(lambda) + clip(a, 0, 2) * tan(a)",
    ],
)
def test_derivatives_match_differences(text):
    batch = {name: np.stack([v, 1.1 * v]) for name, v in VALUES.items()}
    found = {}
    with np.errstate(invalid="ignore"):
        record(compile_text(text, SCOPE), batch).pull(np.ones(2), VALUES, found)
        for name, centre in VALUES.items():
            for step in 1e-6 * np.eye(centre.size).reshape(-1, *centre.shape):
                ahead, behind = (value(text, {**VALUES, name: centre + s}) for s in (step, -step))
                slope = (found[name][0] * step).sum() if name in found else 0.0
                assert slope / 1e-6 == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)


def test_a_comparison_with_nan_is_not_false():
    with np.errstate(invalid="ignore"):
        assert np.isnan(value("log(-a) > 0"))
        assert value("a < 0 and log(-a) > 0") == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "text"),
        ("a.real", "not allowed"),
        ("open(a)", "not a function"),
        ("[x for x in v]", "cannot read"),
        ("9^9^9", "limit"),
        ("a^1e6", "limit"),
        ("(" * 3000 + "a" + ")" * 3000, "cannot read"),
        ("a" + "+a" * 2000, "nested"),
        ("a+" * 6000 + "a", "limit"),
        ("v[3]", "outside"),
        ("v + [1, 2]", "vector of 2"),
        ("lamda", 'Did you mean "lambda"'),
        ("0,5", "Decimals"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        compile_text(text, SCOPE)


PIECES = [*"av A1.0e()[],:+-*/^@<>=!%'\"`_", "**", " and ", " not ", " in ", "sum", "max", "where", "lambda", "9e999"]


@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_value_or_a_clear_error(text):
    try:
        expression = compile_text(text, SCOPE)
    except InputError as error:
        assert str(error)
    else:
        with np.errstate(all="ignore"):
            assert np.shape(value_of(expression, VALUES)) == expression.shape
