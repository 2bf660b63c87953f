"""Simulators that end, move or hold on to the process."""

import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import sacli
from tests.helpers import COMMAND, ENVIRONMENT, calls, cli, read_csv, start, wait_for, write

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


def project(body, replications=1):
    head = "import ctypes, os, time\ndef log():\n    with open(os.environ['CALLS'], 'a') as file: file.write('1 ')\n"
    write("sim.py", f"{head}def f(theta, rng):\n    {body}\n")
    write("c.yaml", f"problem: {{kind: python, function: 'sim.py:f'}}\nbudget: 100\nreplications: {replications}")


def test_a_change_of_folder_stays_with_the_simulator(here):
    Path("data").mkdir()
    write("data/value.txt", "7")
    project("return float(open('value.txt').read())")
    write("sim.py", Path("sim.py").read_text() + "os.chdir('data')\ndef g(theta): return os.chdir('..') or 3")
    assert sacli.run("c.yaml", out="out", workers=1).rows[0]["value"] == 7
    sacli.run("c.yaml", overrides={"problem.function": "sim.py:g"}, out="other", workers=1)
    assert Path.cwd() == here and [read_csv(f"{out}/results.csv")[0]["value"] for out in ("out", "other")] == [
        "7.0",
        "3.0",
    ]


@posix
@pytest.mark.parametrize(
    ("body", "words"), [("os._exit(0)", "ended the process"), ("ctypes.string_at(0)", "sim.py:5: the process crashed")]
)
def test_a_sudden_end_is_an_error(here, body, words):
    project(body)
    assert words in cli("run", "c.yaml", "--workers", 1, code=1).stderr


@posix
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_bare_except_cannot_swallow_a_signal(here, how):
    project("try: log(); time.sleep(60)\n    except: return 0")
    run = start("--workers", 1)
    wait_for(calls, run)
    run.send_signal(how)
    assert "Interrupted" in run.communicate(timeout=60)[1] and run.returncode == 130
    assert len(calls()) == 1 and not list(Path().rglob("*.journal"))  # the 0 is no draw


@posix
def test_a_second_signal_ends_a_simulator_that_never_returns(here):
    project("while True:\n        try: log(); time.sleep(60)\n        except: pass")
    run = start("--workers", 1)
    for count in (1, 2):
        wait_for(lambda count=count: len(calls()) >= count, run)
        time.sleep(0.1)
        run.send_signal(signal.SIGINT)
    assert "--resume" in run.communicate(timeout=60)[1] and run.returncode == 130


def test_a_pooled_run_ends_without_pgrep(here):
    project("return rng.normal()", replications=4)
    command, environment = [*COMMAND, "run", "c.yaml", "--workers", "2"], {**ENVIRONMENT, "PATH": str(here)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "pgrep" not in done.stderr and len(read_csv("outputs/c/results.csv")) >= 4


def test_an_error_in_compiled_code_is_placed_at_the_users_line(here):
    project("return rng.normal(size=2.0)")
    with pytest.raises(sacli.RunError, match=r"sim\.py:5: TypeError"):
        sacli.run("c.yaml", workers=1)


def test_swapped_streams_stay_with_the_simulator(here, capsys):
    project("import sys; sys.stdout = sys.stderr = sys.modules['io'].StringIO(); return 1 / rng.integers(2).item()")
    streams = sys.stdout, sys.stderr
    sacli.run("c.yaml", overrides={"problem.on_failure": 0}, workers=1)
    assert (sys.stdout, sys.stderr) == streams and "ZeroDivisionError" in capsys.readouterr().err


def test_strict_errors_and_warnings_stay_with_the_simulator(here):
    project("return np.geterr()['under'] == 'raise' and warnings.filters[0][2] is BytesWarning")
    strict = "import warnings, numpy as np\nnp.seterr(all='raise')\nwarnings.simplefilter('error', BytesWarning)\n"
    write("sim.py", strict + Path("sim.py").read_text())
    errors = np.geterr()
    assert sacli.run("c.yaml", workers=1).rows[0]["value"] == 1
    assert np.geterr() == errors and ("error", None, BytesWarning, None, 0) not in warnings.filters


@pytest.mark.parametrize("body", ["raise SystemExit(0)", "return float('nan')", "return None"])
def test_a_failure_is_a_sentence(here, body):
    project(body)
    with pytest.raises(sacli.RunError, match=r"\)\.\sTo carry on"):
        sacli.run("c.yaml", workers=1)


def test_number_keys_sort_as_numbers_and_are_noted_even_when_quiet(here):
    write("sim.py", "def f(theta, w): return float(max(w)) + dict(w)['9']")
    write("c.yaml", "problem: {kind: python, function: 'sim.py:f', args: {w: {9: 0.5, 10: 0}}}\nbudget: 100")
    assert "in a copy such as dict(w)" in " ".join(cli("run", "c.yaml", "--quiet", "--workers", 1).stderr.split())
    assert read_csv("outputs/c/results.csv")[0]["value"] == "10.5"


@pytest.mark.parametrize(
    ("body", "advised"),
    [
        ("sum(w)", False),
        ("[1][5]", False),
        ("range(None)", False),
        ("int('a')", False),
        ("[1][theta['n']]", True),
        ("1 << theta['n']", True),
    ],
)
def test_an_integer_is_advised_only_where_a_float_may_be_at_fault(here, body, advised):
    write("sim.py", f"def f(theta, w): return {body}")
    problem = {"kind": "python", "function": "sim.py:f", "args": {"w": {"1": 0.5}}}
    with pytest.raises(sacli.RunError) as caught:
        sacli.run({"problem": problem, "box": {"n": 3}, "budget": 100}, workers=1)
    assert ("integer: true" in str(caught.value)) == advised


def test_a_caller_may_have_numpy_raise_on_underflow():
    problem = {"kind": "python", "function": lambda theta, size, rng: rng.normal(theta["a"], size=size) > 2}
    with np.errstate(all="raise"):
        result = sacli.run({"problem": problem, "goal": "lower", "box": {"a": [0, 1]}, "budget": 3000, "seed": 1})
    assert result.rows[0]["theta_a"] < 0.5
