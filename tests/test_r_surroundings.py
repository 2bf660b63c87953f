"""R functions that seed, close, ask and print as they would in a script of their own."""

import json

import numpy as np
import pytest
from scipy import stats

import sacli
from tests.helpers import assert_value, cli, command, frame, needs_r, r, row, write

POINT = {"goal": "lower", "budget": {"evaluation": 2000}}
FORMS = {"one by one": "f <- function(theta) one()", "at once": "f <- function(theta, size) replicate(size, one())"}


@needs_r
def test_a_whole_number_root(here):
    code = "f <- function(theta, size) rbinom(size, theta$n, 0.35) > qbinom(0.975, theta$n, 0.15)"
    found = row(r(code), goal="root", target=0.8, box={"n": {"low": 10, "high": 120, "integer": True}})
    assert_value(found, stats.binom.sf(stats.binom.ppf(0.975, found.theta_n, 0.15), found.theta_n, 0.35))
    sizes = np.arange(10, 121)
    enough = stats.binom.sf(stats.binom.ppf(0.975, sizes, 0.15), sizes, 0.35) >= 0.8
    assert sizes[enough].min() - 1 <= found.theta_n <= sizes[~enough].max() + 2  # the power is a sawtooth


@needs_r
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("seeding", "warned"),
    [
        ("if (runif(1) < 0.01) base::set.seed(1e5)", True),
        ("set.seed(sample.int(1e9, 1))", False),
        ("state <- .Random.seed; set.seed(11); runif(3); assign('.Random.seed', state, globalenv())", False),
    ],
)
def test_a_seed_that_cuts_the_stream_is_noticed_and_a_harmless_one_is_not(here, form, seeding, warned):
    found = row(r(f"one <- function() {{ {seeding}; mean(rnorm(30)) > 0 }}\n{FORMS[form]}"), **POINT)
    assert ("Remove set.seed" in found.warnings) if warned else not found.warnings


@needs_r
def test_a_seed_that_only_one_bound_meets_is_noticed_on_workers_and_after_resuming(here):
    code = "f <- function(theta) { x <- rnorm(1, theta$m); if (x > 8) set.seed(1); x + rnorm(1) }"
    config = {"problem": r(code, on_failure="skip"), "box": {"m": [0, 7]}, "start": {"m": 1}, "seed": 1}
    config |= {"method": "kiefer-wolfowitz", "step": 0.5, "budget": {"simulations": 2000, "evaluation": 200}}
    rows = sacli.run(config, out="out", workers=2).rows
    assert all("Remove set.seed" in each["warnings"] for each in rows)
    assert sacli.run(config, out="out", workers=1, resume=True).rows == rows


@needs_r
@pytest.mark.parametrize("language", ["en", "de", "ja"])
def test_a_missing_argument_is_no_failed_draw_in_any_language(here, monkeypatch, language):
    monkeypatch.setenv("LANGUAGE", language)
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    code = f"# {language}\nf <- function(theta, effect) if (runif(1) < 0.9) stop('no fit') else rnorm(1, effect)"
    with pytest.raises(sacli.RunError, match=r"Give effect in problem\.args"):
        frame(r(code, on_failure=0), goal="lower", budget={"evaluation": 100})


@needs_r
def test_the_function_may_close_all_connections_and_sees_its_own_command_line(here):
    code = """
        closeAllConnections()
        given <- commandArgs(trailingOnly = TRUE)
        centre <- if (length(given)) as.numeric(given[1]) else 3
        stopifnot(identical(grep("^--(file|args)", base::commandArgs(), value = TRUE), "--file=sim.R"))
        f <- function(theta, size) {
          sink(tempfile()); log <- file(tempfile(), "w"); closeAllConnections()
          rnorm(size, centre)
        }
    """
    assert_value(row(r(code), **POINT), 3)


@pytest.mark.parametrize("kind", [pytest.param("r", marks=needs_r), "command"])
def test_large_args_reach_a_program_that_talks_first(here, kind):
    args = {"weights": [0.25] * 30_000}
    if kind == "r":
        write(".Rprofile", "cat(rep(strrep('x', 999), 200), sep = '\\n')")
        problem = r("f <- function(theta, size, weights) rep(sum(weights), size)", args=args)
    else:
        problem = command("answer([sum(request['args']['weights'])] * size)", args=args)
        write("program.py", "print(('x' * 999 + '\\n') * 200)\n" + (here / "program.py").read_text())
    write("c.yaml", json.dumps({"problem": problem, "goal": "lower", "budget": {"evaluation": 8}}))
    assert '"value": 7500' in cli("run", "c.yaml", "--json", "--workers", 1, timeout=100).stdout
