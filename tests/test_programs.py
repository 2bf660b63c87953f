"""Simulators in R, and as programs in any language."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sacli
from benchmarks.worst_case import t_power
from sacli.pipeline import Options, perform
from sacli.planning.plan import plan
from sacli.problems.r.literals import literal
from sacli.problems.simulators import programs
from tests.helpers import (
    CONFIGS,
    assert_ended,
    assert_rate,
    assert_value,
    calls,
    cli,
    command,
    frame,
    needs_r,
    oracle_of,
    r,
    read_csv,
    refusal,
    row,
    start,
    wait_for,
    write,
)

NORMALS = "answer([random.gauss(theta['m'], 1) for _ in range(size)])"
POINT = {"box": {"m": 0.5}, "goal": "lower", "budget": {"evaluation": 400}}


def failure(problem, **keys):
    with pytest.raises(sacli.RunError) as caught:
        frame(problem, **{**POINT, **keys})
    return str(caught.value)


def test_a_request_holds_what_the_protocol_says(here, capsys):
    body = """
        assert request.keys() == {'theta', 'size', 'seed', 'args'} and 0 <= request['seed'] < 2**31
        assert theta == {'n': 80, 'x': [0.1, 0.1]} and type(theta['n']) is int
        assert request['args'] == {'name': 'é "x"', 'w': [1, 2.5]}
        print('[INFO] working', '[1] 0.5', sep='\\n')
        answer([random.random() < 0.3 for _ in range(size)])
    """
    box = {"n": {"low": 80, "high": 80, "integer": True}, "x": {"low": 0.1, "high": 0.1, "size": 2}}
    assert_value(row(command(body, args={"name": 'é "x"', "w": np.array([1, 2.5])}), box=box), 0.3)
    assert "[INFO] working\n[1] 0.5\n" in capsys.readouterr().err


def test_one_process_serves_a_whole_sweep_and_then_ends(here):
    rows = frame(
        command(f"open('pids', 'a').write(f'{{os.getpid()}} '); {NORMALS}"), sweep={"m": [0, 1, 2]}, budget=400
    )
    assert np.allclose(np.diff(rows[rows.goal == "lower"].value), 1)
    (pid,) = set(Path("pids").read_text().split())
    assert not psutil.pid_exists(int(pid))


def equations(kind):
    if kind == "command":
        return command("answer([[random.gauss(theta['a'], 1), random.gauss(2 * theta['b'], 1)] for _ in range(size)])")
    if kind == "r":
        return r("f <- function(theta) rnorm(2, c(theta$a, 2 * theta$b))")
    return r("f <- function(theta, size) cbind(rnorm(size, theta$a), rnorm(size, 2 * theta$b))")


@pytest.mark.parametrize("kind", ["command", *(pytest.param(k, marks=needs_r) for k in ("r", "r with size"))])
def test_a_root_of_two_equations(here, kind):
    found = row(equations(kind), goal="root", target=[1, 3], box={"a": [-4, 4], "b": [-4, 4]}, budget=3000)
    assert abs(found.theta_a - 1) < 4 * found.se_a and abs(found.theta_b - 1.5) < 4 * found.se_b


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("1 / 0", "ended with exit code 1 before it answered (at m = 0.5).\nIts output ended with:"),
        ("sys.exit('no licence')", "  no licence"),
        ("os.kill(os.getpid(), 9)", "was ended by a signal (Killed)"),
        ("answer([0] * (size + 1))", "an array of 51 when `size` was 50"),
        ("print([True] * size)", "which is not JSON"),
        ("answer(['1'] * size)", 'the draw "1", which is not a number'),
        ("answer([[1, 2]] * size)", "the draw [1, 2], which is not a number"),
        ("answer([None] * size)", "returned null or NaN"),
        ("answer([1e999] * size)", "returned infinity"),
    ],
)
def test_a_program_that_dies_or_answers_wrongly(here, body, words):
    assert words in failure(command(body))


def test_a_program_that_hangs(here):
    assert "within the 0.2 s of problem.timeout" in failure(command("time.sleep(60)", timeout=0.2))


def test_a_program_that_waits_for_us_is_told_from_one_that_is_slow(here, monkeypatch):
    monkeypatch.setattr(programs, "PATIENCE", 0.2)
    said = failure(command("answer({'draws': [0] * size})"))
    assert "waited for more input" in said and '{"draws": [0, 0' in said
    slow = f"os.path.exists('slept') or (open('slept', 'w'), time.sleep(2)); {NORMALS}"
    assert_value(row(command(slow), **POINT), 0.5)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (f"random.seed(42); {NORMALS}", "the same draws at different seeds"),
        (f"random.seed(); {NORMALS}", "other draws when it was called again"),
        ("answer([random.random() < 1e-9 for _ in range(size)])", None),
    ],
)
def test_a_program_must_obey_its_seed(here, body, words):
    warnings = row(command(body), **POINT).warnings
    assert words in warnings if words else "seed" not in warnings


def test_bad_commands_are_refused(here):
    assert 'there is no program "no-such-program"' in refusal({"kind": "command", "command": "no-such-program x"})
    assert "problem.command: give a program" in refusal({"kind": "command", "command": []})
    assert "problem.args: JSON holds only finite" in refusal(command(NORMALS, args={"x": np.inf}))
    assert "problem.folder: there is no folder" in refusal(command(NORMALS, folder="nowhere"))


@needs_r
def test_r_gets_its_arguments_as_r_values(here, capsys):
    code = """
        rm(list = ls())
        c <- t <- function(...) stop("the user's own")
        f <- function(theta, size, text, w, rows, mixed, options, ...) {
          stopifnot(identical(theta, list(m = 0.1, x = rep(2, 3))), identical(w, 1:2 / 3), rows[2, 1] == 3)
          stopifnot(identical(utf8ToInt(text), as.integer(base::c(233, 34, 92, 10))), identical(mixed, list(1, "a")))
          stopifnot(identical(options, list(`if` = TRUE)), list(...)$more == 2)
          cat("[1, 2] with no end of line")
          warning("careful")
          rnorm(size, theta$m)
        }
    """
    args = {"text": 'é"\\\n', "w": [1 / 3, 2 / 3], "rows": [[1, 2], [3, 4]], "mixed": [1, "a"], "options": {"if": True}}
    box = {"m": 0.1, "x": {"low": 2, "high": 2, "size": 3}}
    assert_value(row(r(code, args={**args, "more": 2}), box=box, budget=2000), 0.1)
    said = capsys.readouterr().err
    assert "no end of line" in said and said.count("R warning: careful") == 1


@needs_r
@settings(max_examples=4)
@given(
    st.lists(st.floats(allow_nan=False, allow_subnormal=False), min_size=30),
    st.text(st.characters(codec="utf-8", min_codepoint=1), min_size=30),
)
def test_r_reads_numbers_and_text_exactly(tmp_path_factory, numbers, text):
    script = tmp_path_factory.mktemp("literals") / "show.R"
    script.write_text(f'cat(sprintf("%.17g", {literal(numbers)}), utf8ToInt({literal(text)}))\n')
    said = subprocess.run(["Rscript", "--default-packages=base", script], capture_output=True, text=True)
    assert list(map(float, said.stdout.split())) == [*numbers, *map(ord, text)]


@needs_r
def test_r_draws_stay_paired_when_points_use_different_amounts_of_noise(here):
    oracle = oracle_of(r("f <- function(theta) rnorm(theta$n)[1]"), box={"n": {"low": 1, "high": 9, "integer": True}})
    points = np.array([[[1.0], [9.0]]])
    (few, many), apart = oracle.draw(points, 1000, common=True)[0], oracle.draw(points, 1000)[0]
    programs.end_programs()
    assert (few == many).all() and len(set(apart.ravel())) == 2000
    assert_rate(apart.ravel() < 1, stats.norm.cdf(1))


@needs_r
@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("{\n  solve(matrix(0))\n}", "sim.R:2: Error in solve.default(matrix(0)): Lapack routine dgesv"),
        ("NULL", "returned NA, NaN or NULL"),
        ("list(p = 1)", "returned a list of length 1, not one number"),
        ("quit(status = 3)", "ended with exit code 3"),
    ],
)
def test_r_failures_show_rs_own_words(here, body, words):
    assert words in failure(r(f"f <- function(theta) {body}"))


@needs_r
def test_r_faults_are_found_before_the_run(here):
    assert 'has no function "f". Choose from: ff.' in refusal(r("ff <- function(theta) 1"))
    assert "sim.R:1: Error in library(nowhere): there is no package" in refusal(r("library(nowhere)"))
    assert 'problem.args.alpa: f takes no "alpa"' in refusal(r("f <- function(theta, alpha) 1", args={"alpa": 1}))


def test_r_must_be_installed(here, monkeypatch):
    monkeypatch.setenv("PATH", str(here))
    assert "Rscript is not on PATH" in refusal(r("f <- function(theta) 1"))


@needs_r
def test_set_seed_inside_an_r_function_is_noticed(here):
    assert "Remove set.seed" in row(r("f <- function(theta) { set.seed(1); rnorm(1) }"), **POINT).warnings
    assert not row(r("set.seed(1)\nf <- function(theta) 2"), **POINT).warnings


def project(kind):
    """Each draw logs its process, and a helper holds the answer."""
    if kind == "r":
        Path("R").mkdir()
        write("R/centre.R", "centre <- 1")
        code = """
            source(file.path("R", "centre.R"))
            f <- function(theta) {
              if (nzchar(log <- Sys.getenv("CALLS"))) {
                cat(paste0(Sys.getpid(), "\\n"), file = log, append = TRUE)
                Sys.sleep(0.002)
              }
              rnorm(1, theta$m - centre)
            }
        """
        problem = r(code)
    else:
        body = """
            if log := os.environ.get("CALLS"):
                open(log, "a").write(f"{os.getpid()}\\n" * size), time.sleep(0.002 * size)
            answer([random.gauss(theta['m'] - 1, 1) for _ in range(size)])
        """
        problem = command(body)
    budget = {"simulations": 1500, "evaluation": 100}
    write("c.yaml", str({"problem": problem, "goal": "root", "box": {"m": [-3, 3]}, "budget": budget, "seed": 1}))
    return "R/centre.R" if kind == "r" else "program.py"


@pytest.mark.parametrize(("kind", "workers"), [("command", 2), pytest.param("r", 1, marks=needs_r)])
def test_kill_9_leaves_no_process_and_resumes_in_a_renamed_folder(here, monkeypatch, kind, workers):
    Path("old").mkdir()
    monkeypatch.chdir("old")
    edited = project(kind)
    first = start("--workers", workers)
    wait_for(lambda: len(calls()) > 700, first)
    first.send_signal(signal.SIGKILL)
    first.communicate()
    assert_ended(set(calls()))
    os.rename(here / "old", here / "new")
    before, original = len(calls()), Path(edited).read_text()
    write(edited, original + "\n# changed")
    with pytest.raises(sacli.InputError, match=f"{edited} changed"):
        sacli.run("c.yaml", out="outputs/c", resume=True)
    Path(edited).write_text(original)
    monkeypatch.setenv("CALLS", str(Path("calls").absolute()))
    sacli.run("c.yaml", out="outputs/c", resume=True, workers=1)
    assert len(calls()) - before < 1300
    monkeypatch.delenv("CALLS")
    monkeypatch.chdir(here)
    sacli.run("new/outputs/c/config.yaml", out="unbroken", workers=1)
    assert read_csv("unbroken/results.csv") == read_csv("new/outputs/c/results.csv")


@needs_r
def test_dask_workers_get_the_files_and_end_their_programs(here, cluster):
    project("r")
    local = sacli.run("c.yaml", workers=1)
    experiments = plan(["c.yaml"], {})
    shutil.rmtree("R")
    report, _ = perform(experiments, Options(store=False, scheduler=cluster[0]))
    programs.end_programs()
    assert report.records == local.rows and calls()
    assert_ended(set(calls()))


def test_the_command_template_finds_poisson_tails(here):
    cli("init", "command")
    result = sacli.run("command.yaml", overrides={"problem.command.0": sys.executable, "budget": 4000}, workers=1)
    for (_, found), rate in zip(result.to_frame().iterrows(), (6, 9), strict=True):
        assert_value(found, stats.poisson.sf(12, rate))


@needs_r
def test_the_recipes_power_curve_matches_the_noncentral_t():
    for _, found in sacli.run(CONFIGS / "power-curve.yaml", workers=1).to_frame().iterrows():
        assert_value(found, t_power(found.sweep_n, found.sweep_sd))


@needs_r
def test_the_r_template_runs(here):
    cli("init", "r")
    result = sacli.run("r.yaml", workers=1)
    assert len(result.rows) == 3 and not result.warnings
    for _, found in result.to_frame().iterrows():
        assert_value(found, t_power(found.sweep_n, 1.2))
