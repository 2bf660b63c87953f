"""Ranges typed as arithmetic, formulas against R's model.matrix, and runs too many to hold."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sacli.config.models import Config
from sacli.data.design import read_design
from sacli.notation.ranges import lookalike
from sacli.planning.plan import plan
from tests.helpers import model, needs_r, normal, refusal

PROBLEM = model("x < 185", x=normal("m", 5))


def arm_of(problem, **keys):
    return plan([{"problem": problem, **keys}], {}, 1)[0].arms[0]


@pytest.mark.parametrize("text", ["190-210", "190−210", "190–210", "200+-10", "190 or 210", "1.9e2-2.1e2", "380/2-210"])
def test_a_range_is_never_taken_for_one_number(text):
    for keys in ({"box": {"m": text}}, {"sweep": {"m": [text]}}, {"box": {"m": [0, 300]}, "start": {"m": text}}):
        assert "`190 to 210`" in refusal(PROBLEM, **keys)


@pytest.mark.parametrize("text", ["190 - 210", "210-190", "210 - 190"])
def test_a_doubtful_subtraction_is_warned_of_in_every_row(text):
    assert "`190 to 210`" in arm_of(PROBLEM, box={"m": text}).warnings[0]
    assert "not a range" in arm_of(PROBLEM, sweep={"m": [text]}).warnings[0]
    assert "`190 to 210`" in arm_of(model("x < 185", x=normal(text))).warnings[0]
    assert "`190 to 210`" in arm_of(model("sum(x)", x=normal([0, text]))).warnings[0]


@pytest.mark.parametrize("text", ["190 or 210", "190 | 210", "190 and 210"])
def test_a_choice_is_no_mean(text):
    assert "`190 to 210`" in refusal(model("x < 185", x=normal(text)))


@pytest.mark.parametrize(
    ("text", "number"), [("1 - 0.05", 0.95), ("1-0.95", 0.05), ("1-1e-3", 0.999), ("30 - 1", 29), ("(2-5)", -3)]
)
def test_honest_arithmetic_is_left_alone(text, number):
    arm = arm_of(model("x < 185", x=normal("m", f"abs({text})"), y=normal(text)), box={"m": text})
    assert not arm.warnings and arm.space.origin == pytest.approx(number)


@given(st.text("0123456789.e-+/^ or", max_size=10))
def test_an_offered_range_can_be_read(text):
    if meant := lookalike(text):
        low, high = map(float, meant.interval.split(" to "))
        assert low <= high


def test_too_many_runs_are_refused_at_once():
    message = refusal(PROBLEM, sweep={"m": {"from": 1, "to": 1000, "points": 1000}}, replications=10**6)
    assert "replications" in message and "1,000,000,000 runs" in message


@pytest.fixture
def table():
    rng, n = np.random.default_rng(0), 120
    columns = {"y": rng.integers(2, size=n), "x": rng.normal(size=n).round(3), "z": rng.normal(size=n).round(3)}
    found = pd.DataFrame({**columns, "a": rng.choice(list("pqr"), n), "b": rng.choice(list("uv"), n)})
    found.to_csv("d.csv", index=False)
    return found


def matrix_of(right):
    section = Config.model_validate({"problem": {"kind": "logistic", "data": "d.csv", "formula": "y ~ x"}}).problem
    return read_design(section.source("d.csv", Path()), f"y ~ {right}", None, {}).matrix


def assert_same_span(ours, theirs, right):
    assert len({np.linalg.matrix_rank(part) for part in (ours, theirs, np.hstack([ours, theirs]))}) == 1, right


def test_formulas_span_what_their_terms_say(table):
    x, z, one = table.x, table.z, np.ones(len(table))
    nested = [x**power * (table.a == level) for power in (1, 2) for level in "pqr"]
    slopes = matrix_of("poly(x,2,raw=TRUE)/a"), matrix_of("I(x>0):z"), matrix_of("z + (x - 1)")
    for ours, columns in zip(slopes, ([one, *nested], [one, z * (x > 0), z * (x <= 0)], [z, x]), strict=True):
        assert_same_span(ours, np.column_stack(columns), len(columns))


@needs_r
def test_formulas_span_what_r_gives(table):
    rights = [
        *("poly(x,2)/a", "a/poly(x,2)", "(poly(x,2) + a)^2", "poly(x,2)*a - poly(x,2)", "(poly(x,2) + z)/b"),
        *("I(x>0):z", "I(x>0) - 1", "I(x>0)*z", "I(x>0 & z<1):a", "as.numeric(x>0):z", "I(x>0)/z"),
        *("z + (x - 1)", "(0 + a) + z", "x - (z - 1) - 1", "x - 1 + (z + 1)", "z - (x + 1)", "(1 + x):z", "-1 + a*b"),
        *("a*b - a", "a/b/x", "(x + z + a)^3 - x:z", "x:z^2", "a + b:x*z", "x - 0", ". - b"),
    ]
    code = """
        d <- read.csv("d.csv"); f <- readLines(file("stdin"))
        for (i in seq_along(f)) write.csv(model.matrix(as.formula(paste("y ~", f[i])), d), paste0(i, ".csv"))
    """
    Path("matrices.R").write_text(code)
    subprocess.run(["Rscript", "matrices.R"], input="\n".join(rights) + "\n", text=True, check=True)
    for number, right in enumerate(rights, 1):
        assert_same_span(matrix_of(right), pd.read_csv(f"{number}.csv", index_col=0).to_numpy(float), right)
