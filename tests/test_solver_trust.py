"""What makes a call stale or failed, named outputs, and the advice that goes with them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import integrate, stats

import sacli
from sacli.core.abilities import SimulationError
from sacli.planning.plan import plan
from sacli.problems.simulators.files import LARGEST_SENT
from sacli.surrogates.classifier import Classifier
from tests.helpers import CONFIGS, ROOT, assert_value, cli, frame, model, normal, read_csv, refusal, row, write

ADD = "awk -v x=\"$1\" 'BEGIN { print x + 1 }'\n"
ONE = np.array([1.0])


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")


def config(step, quantity="y", calls=8, more=None, **variables):
    problem = {**model(quantity, **(variables or {"x": normal()})), "define": {"y": step, **(more or {})}}
    budget = {"evaluation": 4000, **({"calls": calls} if calls else {})}
    return {"problem": problem, "goal": "upper", "budget": budget, "explain": False, "seed": 1}


def solver(step, quantity="y"):
    return plan([config(step, quantity)], {}, 1)[0].arms[0].problem.solvers["y"]


def run(given, **options):
    return sacli.run(given, workers=1, **options)


def append(path, text="\n"):
    with open(path, "a") as file:
        file.write(text)


@pytest.mark.parametrize("home", ["plain", "load=2 kN"])
@pytest.mark.parametrize(
    "words",
    [
        ["sh", "{folder}/s.sh", "{x}"],
        ["sh", "-c", "sh '{folder}/s.sh' {x} | tail -1"],
        ["sh", "-c", "cd '{folder}' && sh ./s.sh {x}"],
        ["sh", "-c", "sh < 'HOME/s.sh'; echo {x}"],
        ["env", "DECKS=a.txt,{folder}/s.sh", "echo", "{x}"],
        ["awk", "-f{folder}/s.sh", "{x}"],
    ],
)
def test_a_script_counts_wherever_the_command_names_it(here, home, words):
    Path(home).mkdir()
    write(f"{home}/s.sh", ADD)
    step = {"command": [word.replace("HOME", str(Path(home).absolute())) for word in words], "folder": home}
    before = solver(step).key
    assert solver(step).key == before
    append(f"{home}/s.sh")
    assert solver(step).key != before


def test_a_file_that_the_command_writes_does_not_count(here):
    step = {"command": ["sh", "-c", "echo {x} | tee -a {folder}/a.txt; echo >> {folder}/b.txt"]}
    before = solver(step)
    assert before.call(ONE).output == 1 and solver(step).key == before.key


@pytest.mark.parametrize("step", [{"command": "echo {x}"}, {"function": "f.py:f"}])
def test_files_that_swap_contents_make_another_solver(here, step):
    write("f.py", "def f(x): return x")
    step = {**step, "files": [write("a.txt", "1"), write("b.txt", "2")]}
    before = solver(step).key
    write("a.txt", "2"), write("b.txt", "1")
    assert solver(step).key != before


@pytest.mark.parametrize(
    "line",
    [".include HERE/lib/a.txt", '.INC "lib/a.txt"', ".lib 'HERE/lib/a.txt' tt", "*Include, input=HERE/lib/a.txt"],
)
def test_include_lines_are_followed_to_any_depth(here, line):
    Path("lib").mkdir()
    write("lib/a.txt", ".include b.txt\n"), write("lib/b.txt", ".include a.txt\n")
    step = {"command": "cat {input}", "template": write("deck", line.replace("HERE", str(Path.cwd())) + "\n{x}\n")}
    before = solver(step)
    append("lib/b.txt")
    assert solver(step).key != before.key and {"lib/a.txt", "lib/b.txt", "cat"} <= set(before.rests_on)


@needs("ngspice")
def test_an_edited_include_is_not_answered_from_old_calls(here):
    write("d.cir", "t\n.include leg.inc\nV1 a 0 {x}\nR1 a b 1k\n.control\nop\nprint v(b)\nquit\n.endc\n.end\n")
    given = config({"command": "ngspice -b {input}", "template": "d.cir", "read": r"v\(b\) = (\S+)"}, x=normal(8))
    for leg, truth, reused in (("1k", 4, False), ("3k", 6, False), ("3k", 6, True)):
        write("leg.inc", f"R2 b 0 {leg}\n")
        report = run(given, out=f"{leg}-{reused}")
        assert report.rows[0]["value"] == pytest.approx(truth, rel=0.01)
        assert any("rests on d.cir, leg.inc, ngspice" in note for note in report.notes) == reused


@pytest.mark.parametrize("step", [{"command": "echo {x}"}, {"function": lambda x: x}])
def test_a_large_file_that_changes_stops_the_calls(here, step):
    found = solver({**step, "files": write("mesh", "0" * (LARGEST_SENT + 1))})
    Path("mesh").touch()
    assert found.call(ONE).output == 1
    write("mesh", "1" * (LARGEST_SENT + 1))
    with pytest.raises(SimulationError, match="mesh changed during the run"):
        found.call(ONE)


def test_a_small_file_that_changes_is_used_as_it_was(here):
    write("s.sh", ADD)
    found = solver({"command": ["sh", "-c", "sh {folder}/s.sh $(cat {input})"], "template": write("deck", "{x}")})
    write("deck", "7")
    assert found.call(ONE).output == 2


def test_calls_after_an_edit_during_the_run_are_flagged_and_not_reused(here):
    script = ADD + "echo >> calls; [ $(wc -l < calls) = 5 ] && sed -i.old 's/x + 1/x + 9/' s.sh; true\n"
    given = config({"command": ["sh", "-c", "cd {folder}; sh s.sh {x}"]})
    write("s.sh", script)
    assert "s.sh, which the command names, changed" in run(given, out="a").to_frame().warnings[0]
    write("s.sh", script)
    assert run(given, out="b").rows[0]["value"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("key", ["files", "template"])
def test_an_output_that_the_call_did_not_write_is_a_failure(here, key):
    step = {key: write("out.dat", "7\n"), "output": "out.dat"}
    assert "did not write out.dat" in solver({**step, "command": "echo {x}"}).call(ONE, Path("w")).failure
    assert solver({**step, "command": ["sh", "-c", "echo 7 > out.dat; : {x}"]}).call(ONE).output == 7


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("echo diverged", {"fails_if": "^diverged|singular"}),
        ("echo a singular one >&2; seq 50 >&2", {"fails_if": "^diverged|singular"}),
        ("echo singular 1 > o", {"fails_if": "singular", "output": "o"}),
        ("echo 'tran simulation(s) aborted' >&2", {"fails_if": "other"}),
        ("echo ' *ERROR in e_c3d: nonpositive jacobian'", {}),
    ],
)
def test_a_sign_of_failure_outweighs_the_exit_code(here, line, keys):
    reply = solver({"command": ["sh", "-c", f"{line}; echo {{x}}"], **keys}).call(ONE, Path("w"))
    assert reply.output is None and "exit code 0, but said" in reply.failure


def test_calls_are_not_reused_under_another_sign_of_failure(here):
    assert solver({"command": "echo {x}"}).key != solver({"command": "echo {x}", "fails_if": "bad"}).key


@needs("ngspice")
def test_an_aborted_analysis_is_a_failure(here):
    deck = (CONFIGS / "solvers" / "filter.cir").read_text().replace("{R}", "{x}").replace("{frequency}", "4000")
    deck = deck.replace("{L}", "0.01").replace("{C}", "1e-7")
    no_solution = "B1 m 0 V = time > 3m ? (v(m) > 0.5 ? 0 : 1) : 0\nR2 m 0 1k\n.control"
    deck = re.sub("ac lin.*", "tran 10u 5m", deck).replace(".control", no_solution)
    step = {"command": "ngspice -b {input}", "template": write("d.cir", deck), "read": r"^0\s+(\S+)"}
    assert "exit code 1" in solver(step).call(ONE, Path("w")).failure  # the example's own way to quit
    write("d.cir", re.sub("(?m)^quit.*", "quit", deck))
    assert "Timestep too small" in solver(step).call(ONE, Path("w")).failure


@needs("ccx")
def test_calculix_reads_a_long_number_whole(here):
    deck = (CONFIGS / "solvers" / "beam.inp").read_text().replace("{load}", "-{x}")
    deck = deck.replace("{modulus}", "210000.").replace("{width}", "30.").replace("{height}", "40.")
    step = {"command": "ccx -i b", "template": write("b.inp", deck), "output": "b.dat", "read": r"^\s*21\s+\S+\s+(\S+)"}
    load = 8.6 * 1e-6
    assert solver(step).call(np.array([load])).output == pytest.approx(-4e9 * load / (210000 * 30 * 40**3), rel=0.01)


def test_slips_in_a_template_are_reported(here):
    step, both = {"command": "cat {input}", "template": "deck"}, {"x": normal(), "b": normal()}
    write("deck", "{B}\n{x}")
    assert re.search(r'y.template: "\{B\}" on line 1.*nothing uses the variable b', refusal(config(step, **both)))
    write("deck", "{3*x}\n{x}")
    warnings = row(config(step, **both)).warnings
    assert '"{3*x}" on line 1 is not filled in' in warnings and "the variable b is never used" in warnings


def test_the_edge_of_failure_may_lie_anywhere_between_the_calls():
    x = np.append(np.linspace(-2, 1, 20), np.linspace(2, 4, 15))[:, None]
    means, sds = Classifier(x, x[:, 0] > 1.5).predict(np.array([[-1], [1.1], [1.5], [1.9], [3]]), True)
    assert (np.abs(means) < 2 * sds).tolist() == [False, True, True, True, False]


def test_the_interval_allows_for_where_failure_begins():
    def total(a, b):
        if a > 1.5:
            raise RuntimeError("no convergence")
        return a + b

    given = config({"function": total, "on_failure": "bound"}, "y > 2", 60, a=normal(), b=normal())
    rows = frame(given, goal="bounds", budget={"calls": 60, "evaluation": 40_000})
    lower = integrate.quad(lambda a: stats.norm.pdf(a) * stats.norm.sf(2 - a), -9, 1.5)[0]
    for found, truth in zip(rows.itertuples(), (lower, lower + stats.norm.sf(1.5)), strict=True):
        assert found.value_low < truth < found.value_high < 1.5 * found.value_low


TWO = {
    "command": ["awk", 'BEGIN { print "note" > "/dev/stderr"; print "up =", {x} + 1; print "down =", 1 - {x} }'],
    "read": {"up": r"up = (\S+)", "down": r"down = (\S+)"},
}


def two(x):
    return {"up": x + 1, "down": 1 - x, "status": "ok", "field": [x, x]}


@pytest.mark.parametrize(
    ("step", "calls"),
    [
        (TWO, 14),
        ({"function": two}, 14),
        ({"function": two}, None),
        ({"function": two, "timeout": 30}, 14),
        ({"function": two, "vectorized": True}, None),
    ],
)
def test_outputs_may_have_names(here, step, calls):
    found = row(config(step, "rise > 2 or y.down > 3", calls, {"rise": "y.up"}))
    assert_value(found, stats.norm.sf(1) + stats.norm.sf(2))


def test_a_named_output_feeds_a_template_and_an_unused_one_is_logged(here):
    write("f.py", "def f(x):\n    return dict(up=x + 1, down=5 - x)\n")
    step = {"function": "f.py:f"}
    first = run(config(step, "z", more={"z": {"command": "echo {y.up:.8f}"}}), out="a")
    assert first.rows[0]["value"] == pytest.approx(1, abs=0.1)
    assert {"y.up", "y.down"} <= read_csv("a/calls.csv")[0].keys()
    (second,) = run(config(step, "y.down"), out="b").rows
    assert second["value"] == pytest.approx(5, abs=0.1) and second["reused_calls"] == 8


@pytest.mark.parametrize(
    ("step", "quantity", "words"),
    [
        (TWO, "y", "has named outputs. Write one of: y.down, y.up"),
        (TWO, "y.dwon", 'Did you mean "y.down"'),
        ({"command": "echo {x}"}, "y.up", "y has no named outputs"),
        ({**TWO, "read": {"a b": "x"}}, "y", "cannot name an output"),
        ({**TWO, "read": {"a": "(.)(.)"}}, "y.a", "several groups"),
        ({**TWO, "fails_if": "bad|"}, "y.up", "every call would fail"),
        ({"function": two, "fails_if": "bad"}, "y.up", "goes with `command`"),
        ({"function": two}, "y", "Use its outputs by name: y.up, y.down"),
        ({"function": two}, "y.dwon", 'no output "dwon". Did you mean "down"'),
        ({"function": two}, "y.field", 'a vector as "field"'),
        ({"function": lambda x: x}, "y.up", "needs it to return a dict"),
    ],
)
def test_faults_in_names_are_explained(here, step, quantity, words):
    assert words in refusal(config(step, quantity, None))


def test_a_trial_shows_each_output_and_stderr(here):
    Path("c.yaml").write_text(yaml.safe_dump(config(TWO, "y.up")))
    shown = " ".join(cli("check", "c.yaml", "--try").stdout.split())
    assert "y.down = 1, y.up = 1" in shown and "y.up was read from the line: up = 1" in shown
    assert "Its stderr ended with: note" in shown and "until one of these changes: awk" in shown


def test_modes_go_by_the_names_of_steps(here):
    def margins(x, b):
        if b > 1.5:
            raise RuntimeError("no convergence")
        return [x, -x]

    steps = {"sag": "y[0]", "cracked": "y[1] > 1.5"}
    given = config(
        {"function": margins, "on_failure": "bound"}, "sag > 1.5 or cracked", 30, steps, x=normal(), b=normal()
    )
    run({**given, "explain": True}, out="a")
    assert {line["condition"] for line in read_csv("a/modes.csv")} == {"sag > 1.5", "cracked", "y fails"}


@pytest.mark.parametrize("last", ["echo version 7", "echo took $(echo {x} | cksum | cut -c2-4) ticks"])
def test_more_calls_are_not_advised_for_a_misread_output(here, last):
    found = row(config({"command": ["sh", "-c", f"echo {{x}}; {last}"]}, "y > 900", 40))
    assert "sacli check --try" in found.warnings and "raise budget.calls" not in found.warnings


def test_an_output_that_the_model_does_not_use_may_stay_the_same(here):
    step = {"command": "echo {x} 7", "read": {"moving": r"^(\S+)", "fixed": r"(\S+)$"}}
    assert "--try" not in row(config(step, "y.moving")).warnings
    assert "y.fixed = 7" in row(config(step, "y.moving + y.fixed")).warnings


def test_bounding_failures_is_advised_only_where_it_would_help(here):
    def advised(given):
        with pytest.raises(sacli.RunError) as caught:
            run(given, out="a", force=True)
        return "on_failure: bound" in str(caught.value)

    root = {"goal": "root", "target": 0.5, "box": {"limit": [0, 1]}}
    assert advised(config({"command": "false {x}"}, "y > 1"))
    assert not advised({**config({"command": "false {x}"}, "y > limit"), **root})
    assert not advised(config({"command": "echo {x} 1,5"}, "y > 1"))


def with_former_log(sign, folder):
    shutil.copytree(ROOT / "tests" / "calls-0.2.0", ".", dirs_exist_ok=True)
    Path(folder).mkdir(exist_ok=True)
    shutil.copy(f"{sign}.csv", f"{folder}/calls.csv")


def paid():
    return len(Path("calls").read_text())


def test_calls_of_the_last_release_are_checked_once_and_reused(here):
    with_former_log("positive", "old")
    (found,) = run("positive.yaml", out="a").rows
    assert found["value"] == pytest.approx(9, abs=0.1) and found["calls"] == 8 and (repeats := paid()) <= 4
    assert run("positive.yaml", out="b").rows == [found] and paid() == repeats


def test_calls_that_the_last_release_misread_are_not_reused(here):
    with_former_log("negative", "old")
    assert run("negative.yaml", out="a").rows[0]["value"] == pytest.approx(-9, abs=0.1)


def test_a_finished_folder_with_such_calls_resumes_without_a_call(here):
    with_former_log("negative", "old")
    shutil.rmtree("old")
    first, before = run("negative.yaml", out="a"), paid()
    with_former_log("negative", "a")
    assert run("negative.yaml", out="a", resume=True).rows == first.rows and paid() == before
    assert Path("a/calls.csv").read_text() == Path("negative.csv").read_text()
