"""Building configs, running the command, and judging estimates by their standard errors."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import sacli
from sacli.planning.plan import plan

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
COMMAND = [sys.executable, "-m", "sacli"]
ENVIRONMENT = {**os.environ, "COLUMNS": "80", "NO_COLOR": "1", "SACLI_DEBUG": "1"}
SIGMAS = 4  # a correct estimate fails once in 16,000 checks


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not beside the checkout")
    return str(path)


def normal(mean=0, sd=1, **more):
    return {"distribution": "normal", "mean": mean, "sd": sd, **more}


def model(quantity, constants=None, **variables):
    return {"kind": "model", "variables": variables, "quantity": quantity, "constants": constants or {}}


def python(function, **more):
    return {"kind": "python", "function": function, **more}


needs_r = pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")


def r(code, **more):
    """Writes sim.R, whose function is f."""
    return {"kind": "r", "function": f"{write('sim.R', code)}:f", **more}


def command(body, **more):
    """Writes program.py, which runs `body` for each request."""
    loop = """
        import json, os, random, sys, time
        def answer(draws):
            print(json.dumps(draws), flush=True)
        for request in map(json.loads, sys.stdin):
            theta, size = request["theta"], request["size"]
            random.seed(request["seed"])
    """
    write("program.py", textwrap.dedent(loop) + textwrap.indent(textwrap.dedent(body), "    "))
    return {"kind": "command", "command": [sys.executable, "-S", "program.py"], **more}


GAUSSIAN = {"problem": model("abs(X) > 2", X=normal("mu", 2)), "goal": "lower", "box": {"mu": [-7, 7]}}


def frame(config, **keys):
    """The result rows of a config, or of a problem with the other keys given here."""
    config = {"problem": config} if "kind" in config else config
    return sacli.run({"seed": 1, **config, **keys}, workers=1).to_frame()


def row(config, **keys):
    return frame(config, **keys).iloc[0]


def oracle_of(problem, goal="lower", rows=1, **keys):
    arm = plan([{"problem": problem, "goal": goal, "budget": {"simulations": 10**9}, **keys}], {}, 1)[0].arms[0]
    return arm.example(goal, arm.assertions[0], rows)


def refusal(config, **keys):
    with pytest.raises(sacli.InputError) as caught:
        frame(config, **keys)
    return str(caught.value)


def assert_mean(draws, truth, slack=0.0):
    draws = np.asarray(draws, float)
    error = draws.std(0, ddof=1) / np.sqrt(len(draws))
    assert (np.abs(draws.mean(0) - truth) <= SIGMAS * error + slack + 1e-12).all(), (draws.mean(0), truth, error)


def assert_value(result, truth, slack=0.0):
    error = (result.value_high - result.value_low) / 3.92
    assert abs(result.value - truth) <= SIGMAS * error + slack, (result.value, truth, error)


def assert_values(rows, truth):
    """For the runs of a search. Rounding steers a search as a seed does, so on some machine any one run goes astray."""
    errors = (rows.value_high - rows.value_low) / 3.92
    astray = ~((rows.value - truth).abs() <= SIGMAS * errors)
    assert len(rows) >= 3 and astray.sum() <= 1, rows[astray].filter(like="value")


def assert_rate(hits, rate, at_least=False):
    gap = np.mean(hits) - rate
    assert (-gap if at_least else abs(gap)) <= SIGMAS * np.sqrt(rate * (1 - rate) / len(hits)), np.mean(hits)


def write(path, text):
    Path(path).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return str(path)


def cli(*args, code=0, **options):
    done = subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, env=ENVIRONMENT, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_ended(pids):
    """An orphan stays a zombie where nothing reaps it, as in some containers."""

    def running(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    assert pids
    wait_until(lambda: not any(map(running, pids)))


def start(*args):
    environment = {**ENVIRONMENT, "CALLS": str(Path("calls").absolute())}
    # A test runner in the background may be ignoring Ctrl-C, and its children would inherit that.
    options = {
        "stderr": subprocess.PIPE,
        "stdout": subprocess.DEVNULL,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    return subprocess.Popen([*COMMAND, "run", "c.yaml", *map(str, args)], env=environment, text=True, **options)


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
