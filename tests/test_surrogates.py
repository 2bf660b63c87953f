"""Costly solvers: the surrogate's answers and doubt, the log of calls, and programs that fail."""

import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import sacli
from tests.helpers import CONFIGS, assert_ended, cli, frame, model, normal, read_csv, row, start, wait_for, write

SMALL = {"simulations": 3000, "evaluation": 4000}
FAIR = {"simulations": 3000, "evaluation": 30_000}  # where the sampling error must not hide the surrogate's
SCRIPT = """
    import os, sys, time
    a, b = map(float, open(sys.argv[1]).read().split())
    with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as log:
        print(os.getpid(), file=log)
    {more}
    print("version 7")
    print("margin = %.5g" % (3 - a - b))
"""


def costly(function, quantity="g < 0", **variables):
    return {**model(quantity, **variables), "define": {"g": {"function": function}}}


def program(more="", quantity="g < 0", calls=14, **keys):
    """P(a + b > 3), by a script that notes each call in the file `calls`."""
    write("solve.py", SCRIPT.format(more=more))
    write("deck.txt", "{a} {b:.12e}\n")
    step = {"command": [sys.executable, "-IS", "{folder}/solve.py", "{input}"], "template": "deck.txt", **keys}
    problem = {**model(quantity, a=normal(), b=normal()), "define": {"g": step}}
    return {"problem": problem, "budget": {**SMALL, "calls": calls}, "goal": "upper", "seed": 1}


def paid():
    return len(Path("calls").read_text().split()) if Path("calls").exists() else 0


def assert_covers(found, truth, within):
    assert found.value_low <= truth <= found.value_high
    assert found.value_high - found.value_low < within * abs(truth)


def test_one_surrogate_serves_both_bounds_of_a_sweep_within_the_cap():
    made = []

    def stress(load, width):
        made.append(load)
        return float(f"{load / width**2:.5g}")

    variables = {
        "load": {"distribution": "lognormal", "meanlog": "0 to 0.2", "sdlog": 0.3},
        "width": {"distribution": "lognormal", "sdlog": 0.2},
    }
    rows = frame(costly(stress, "g > limit", **variables), sweep={"limit": [5, 9]}, budget={**FAIR, "calls": 26})
    for found in rows.itertuples():
        assert_covers(found, stats.norm.sf((np.log(found.sweep_limit) - 0.2 * (found.goal == "upper")) / 0.5), 0.5)
    assert set(rows.calls) == {len(made)} == {26}


def test_a_mean_stops_at_its_tolerance():
    problem = costly(lambda a, b: a * a + np.sin(b), "g", a=normal(1), b=normal(1))
    found = row(problem, budget={"calls": 200, "tolerance": 0.02})
    assert_covers(found, 2 + np.sin(1) * np.exp(-0.5), 0.04 / 2.5)
    assert found.calls < 100 and not found.warnings


def test_a_rough_solver_gets_a_wide_interval():
    def rough(a, b):
        return 2.5 - a + 0.7 * np.sign(np.sin(1e4 * b))

    found = row(costly(rough, a=normal(), b=normal()), budget={**SMALL, "calls": 30})
    assert_covers(found, (stats.norm.sf(1.8) + stats.norm.sf(3.2)) / 2, np.inf)
    assert "too unsure" in found.warnings


def test_more_calls_are_not_advised_where_draws_are_lacking():
    found = row(costly(lambda a: 2.5 - a, a=normal()), budget={"calls": 24, "evaluation": 400})
    assert "raise budget.evaluation" in found.warnings and "budget.calls" not in found.warnings


def test_a_solver_that_only_says_pass_or_fail_is_doubted():
    found = row(costly(lambda a: float(a > 6), "g > 0.5", a=normal()), budget={**SMALL, "calls": 12})
    assert "gave the same output" in found.warnings


def test_a_root_carries_the_doubt():
    problem = costly(lambda a: a**3, "g > limit", a=normal())
    found = row(problem, goal="root", target=0.1, box={"limit": [0, 9]}, budget={"simulations": 9000, "calls": 12})
    assert found.low_limit < stats.norm.isf(0.1) ** 3 < found.high_limit < found.low_limit + 2


def test_a_vector_output_feeds_another_solver():
    steps = {"g": {"function": lambda a, b: [a + b, a - b, 0]}, "h": {"function": lambda g: g[0] + 2 * g[1]}}
    problem = {**model("h > 6 or g[1] > 40", a=normal(), b=normal()), "define": steps}
    found = row(problem, budget={**SMALL, "calls": 20})
    assert_covers(found, stats.norm.sf(6 / 10**0.5), 0.5)
    assert found.calls == 40


def test_no_call_is_paid_for_twice(here):
    config = {**program(), "budget": {**FAIR, "calls": 14}}
    first = sacli.run(config, out="a", workers=1)
    assert_covers(first.to_frame().iloc[0], stats.norm.sf(3 / 2**0.5), 0.3)
    logged = read_csv("a/calls.csv")
    assert len(logged) == paid() == first.rows[0]["calls"] == 14
    assert all(float(line["g"]) == pytest.approx(3 - float(line["a"]) - float(line["b"]), abs=1e-4) for line in logged)

    other = sacli.run(program(quantity="g < -1", calls=20), out="b", workers=1)
    assert_covers(other.to_frame().iloc[0], stats.norm.sf(4 / 2**0.5), np.inf)
    assert other.rows[0]["reused_calls"] == 14 and any("reused 14" in note for note in other.notes)
    assert paid() == 14 + other.rows[0]["calls"]

    before = paid()
    again = sacli.run("a/config.yaml", workers=1)
    assert again.rows == first.rows and any("made 0 new calls" in note for note in again.notes)
    shutil.rmtree("a")
    assert sacli.run("b/config.yaml", workers=1).rows == other.rows
    assert paid() == before

    assert sacli.run(config, workers=2, fresh=True).rows == first.rows
    assert paid() == before + 14


def test_calls_are_not_reused_once_the_solver_changes(here):
    def reused(config):
        Path("c.yaml").write_text(yaml.safe_dump(config))
        before = paid()
        sacli.run("c.yaml", workers=1)
        return 5 - (paid() - before)

    def config(k=1):
        given = program(calls=5)
        given["problem"]["define"]["g"]["command"].append("{k}")
        return {**given, "problem": {**given["problem"], "constants": {"k": k}}}

    sacli.run(config(), out="outputs/first", workers=1)
    assert reused(config()) == 5
    assert reused(config(k=2)) == 0
    for file in ("deck.txt", "solve.py"):
        given = config()
        Path(file).write_text(Path(file).read_text() + "\n")
        assert reused(given) == 0


def learnt(out, calls=5, **options):
    """The calls that a run paid for, and its report. The solver reads the file `shift`, unknown to sacli."""
    write("margin.py", "def g(a):\n    print(1, file=open('calls', 'a'))\n    return float(open('shift').read()) - a\n")
    if not Path("shift").exists():
        write("shift", "1")
    before, config = paid(), {"problem": costly("margin.py:g", a=normal()), "budget": {**SMALL, "calls": calls}}
    report = sacli.run(config, out=out, seed=1, workers=1, **options)
    return paid() - before, report


def test_a_study_goes_on_from_its_furthest_copy(here):
    _, first = learnt("a")
    shutil.copytree("a", "b")
    Path("a/calls.csv").write_text("".join(Path("a/calls.csv").read_text().splitlines(keepends=True)[:3]))
    made, again = learnt("c")
    assert made == 0 and again.rows == first.rows


def test_reused_calls_outlast_other_questions_in_their_folder(here):
    learnt("a")
    _, second = learnt("b", calls=6)
    shutil.rmtree("a")
    reused = {line["a"] for line in read_csv("b/reused.csv")}
    learnt("b", calls=7, force=True)
    made, again = learnt("b", calls=6, force=True)
    assert made == 0 and again.rows == second.rows
    learnt("b", calls=6, fresh=True)
    assert reused <= {line["a"] for line in read_csv("b/calls-2.csv")}


@pytest.mark.parametrize(("shift", "trusted"), [("1.00001", True), ("2", False)])
def test_calls_that_a_fresh_run_contradicts_are_not_built_on(here, shift, trusted):
    learnt("a")
    write("shift", shift)
    learnt("a", fresh=True)
    _, report = learnt("b", calls=6)
    assert (report.rows[0]["reused_calls"] > 0) == trusted
    assert any("different outputs" in note for note in report.notes) != trusted
    assert report.rows[0]["value"] == pytest.approx(stats.norm.sf(float(shift)), rel=0.2)


def test_calls_survive_a_kill_and_the_solver_does_not(here):
    config = program("while len(open(log.name).readlines()) == 10 and os.environ.get('CALLS'): time.sleep(1)")
    Path("c.yaml").write_text(yaml.safe_dump(config))
    process = start("--workers", 1)
    wait_for(lambda: paid() == 10, process)
    process.kill()
    process.communicate()
    assert_ended(Path("calls").read_text().split())
    assert len(read_csv("outputs/c/calls.csv")) == 9
    with open("outputs/c/calls.csv", "a") as file:
        file.write("0.5,0.")
    resumed = sacli.run("c.yaml", out="outputs/c", resume=True, workers=1)
    assert paid() == 15 and resumed.rows[0]["calls"] == len(read_csv("outputs/c/calls.csv")) == 14
    assert resumed.rows == sacli.run("c.yaml", fresh=True, workers=1).rows


@pytest.mark.parametrize(
    ("more", "keys", "words"),
    [
        ("print('singular matrix'); sys.exit(3)", {}, "exit code 3.*singular matrix"),
        ("print('step 1'); sys.exit('no pivot')", {}, "stdout ended with:.  step 1.Its stderr ended with:.  no pivot"),
        ("time.sleep(60)", {"timeout": 0.3}, "timed out"),
        ("", {"read": "gain = (.*)"}, "exit code 0, but wrote nothing that matches.*margin = "),
        ("", {"output": "out.dat"}, "wrote no file out.dat"),
    ],
)
def test_a_failure_shows_the_inputs_and_keeps_its_folder(here, more, keys, words):
    with pytest.raises(sacli.RunError, match=rf"(?s)failed at a = \S+, b = .*{words}.*folder is kept") as caught:
        sacli.run(program(more, **keys), out="out", workers=1)
    (deck,) = Path("out").glob("working/*/deck.txt")
    assert str(deck.parent) in str(caught.value)
    assert_ended(Path("calls").read_text().split())


def test_failed_calls_count_against_each_bound(here):
    config = {**program("if a < -1.5: sys.exit(1)", calls=40, on_failure="bound"), "goal": "bounds"}
    lower, upper = frame(config).itertuples()
    event = stats.norm.sf(3 / 2**0.5)
    assert_covers(lower, event, 1)
    assert_covers(upper, event + stats.norm.cdf(-1.5), np.inf)
    assert upper.value > event + stats.norm.cdf(-1.5) / 2 and upper.failed_share == upper.failed_calls / 40 > 0


def test_check_calls_only_when_asked(here):
    Path("c.yaml").write_text(yaml.safe_dump(program()))
    assert "at most 14 times" in cli("check", "c.yaml").stdout and paid() == 0
    (trial,) = json.loads(cli("check", "c.yaml", "--try", "--json").stdout)[0]["trials"]
    assert (trial["inputs"], trial["output"], trial["source"]) == ({"a": 0, "b": 0}, 3, "margin = 3")
    assert paid() == 1 and trial["estimated_seconds"] > 14 * trial["seconds"]


def test_a_cluster_makes_the_same_calls_and_ends_them_with_the_run(here, cluster):
    assert sacli.run(program(), scheduler=cluster[0]).rows == sacli.run(program(), workers=1).rows
    Path("c.yaml").write_text(yaml.safe_dump(program("time.sleep(60)")))
    before, process = paid(), start("--scheduler", cluster[0])
    wait_for(lambda: paid() == before + 2, process)
    process.send_signal(signal.SIGINT)
    process.communicate()
    assert_ended(Path("calls").read_text().split())


CLOSED_FORMS = {
    "filter": "1 / hypot(1 - (2 * pi * frequency)^2 * L * C, 2 * pi * frequency * R * C)",
    "beam": "4e9 * load / (modulus * width * height^3) + 2400 * load / (modulus * width * height)",
}


@pytest.mark.parametrize(("name", "solver"), [("filter", "ngspice"), ("beam", "ccx")])
def test_real_solvers_agree_with_their_closed_forms(here, name, solver):
    if shutil.which(solver) is None:
        pytest.skip(f"{solver} is not installed")
    path, keys = CONFIGS / "solvers" / f"{name}.yaml", {"goal": "upper", "budget.simulations": 30_000}
    found = sacli.run(path, overrides={**keys, "budget.calls": 32}, workers=1).to_frame().iloc[0]
    (step,) = yaml.safe_load(path.read_text())["problem"]["define"]
    exact = sacli.run(path, overrides={**keys, f"problem.define.{step}": CLOSED_FORMS[name]}, workers=1).rows[0]
    assert found.value_low < exact["value_high"] and exact["value_low"] < found.value_high < 2 * found.value_low


def test_a_quantile_within_constraints_carries_the_doubt():
    problem = costly(lambda a, b: np.exp(a / 3) + b * 0, "g", a=normal("m"), b=normal("n"))
    keys = {"box": {"m": [0, 2], "n": [0, 1]}, "constraints": ["m + n <= 1"], "measure": {"quantile": 0.99}}
    found = row(problem, goal="upper", budget={"simulations": 20_000, "evaluation": 20_000, "calls": 14}, **keys)
    assert_covers(found, np.exp((1 + stats.norm.ppf(0.99)) / 3), 0.1)
