"""Packs result folders as a release writes them, for tests/test_stored_folders.py.

Run it once for each release, with that release first on the path: `PYTHONPATH=release python pack.py`.
An archive is never made anew, since it stands for what users have stored. It holds a project, and for each config
finished/NAME and, unless it takes default budgets and so is slow, interrupted/NAME. The project's path is replaced
by /project, and pictures and pages are emptied to save space.
"""

import contextlib
import random
import shutil
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import sacli
from sacli.experiment import execute

CODE = {
    "sim.py": """from helper import CENTRE
def loss(theta, rng, sd=1, shift=0):
    return (theta["x"] - CENTRE - shift + sd * rng.normal()) ** 2
def slope(theta, rng, sd=1, shift=0):
    return 2 * (theta["x"] - CENTRE - shift + sd * rng.normal())
def rejects(theta, rng, size, effect, critical):
    return rng.normal(effect * theta["n"] ** 0.5 / theta.get("sd", 1), 1, size) > critical
def inside(theta):
    return {"x": max(theta["x"], -2)}
""",
    "helper.py": "CENTRE = 1\n",
    "sim.R": "loss <- function(theta, size, sd, shift) rnorm(size, theta$x - shift, sd)^2\n",
    "program.py": """import json, random, sys
for request in map(json.loads, sys.stdin):
    random.seed(request["seed"])
    draws = [random.gauss(request["theta"]["x"], request["args"]["sd"]) ** 2 for _ in range(request["size"])]
    print(json.dumps(draws), flush=True)
""",
    "solver.py": "def sag(X):\n    return X + X**3 / 10\n",
    "solve.py": "import sys\nx = float(open(sys.argv[1]).read())\nprint('sag =', x + x**3 / 10)\n",
    "deck.txt": "{X}\n",
}

X = "variables: {X: {sd: 2, mean: mu, distribution: normal}}"
MODEL = f"problem: {{kind: model, {X}, quantity: abs(X) > edge, constants: {{edge: 2, all: [1, 2]}}}}\n"
MU = "box: {mu: [-3, 3]}\n"
LEVEL = f"problem: {{kind: model, {X}, quantity: X}}\n{MU}"
LOSS = "box: {x: [-3, 3]}\n"
PYTHON = "problem: {kind: python, function: 'sim.py:loss', args: {shift: 0.5, sd: 2}}\n" + LOSS
POWER = "problem: {kind: python, function: 'sim.py:rejects', args: {effect: 0.5, critical: 1.96}}\n"
SIZE = "goal: root\ntarget: 0.8\nbox: {n: {low: 2, high: 99, integer: true}"
DOSES = "problem: {kind: logistic, data: doses.csv, formula: y ~ dose"
FIELD = "problem: {kind: autologistic, data: field.csv, formula: y ~ 1, row: i, column: j, neighbours: 4}\n"
SMALL = "budget: {evaluation: 200, simulations: 2000}\n"
TWICE = SMALL + "replications: 2\n"
SOLVED = f"problem:\n  kind: model\n  {X}\n  quantity: sag > 2\n  define:\n    sag: "
CALLS = "\nbox: {mu: [0, 1]}\nexplain: false\nbudget: {calls: 8, simulations: 2000, evaluation: 200}\n"

SINCE_0_1 = {
    "model": MODEL + MU + TWICE + "start: {mu: 1}\ntruth: {upper: {value: 0.7}}\n",
    "model-root": LEVEL + TWICE + "goal: root\ntarget: 1\n",
    "model-steps": MODEL + MU + "budget: {batch: 2, simulations: 100, evaluation: 50}\nreplications: 3\n"
    "method: {kind: kiefer-wolfowitz, stop: {patience: 2, window: 5}, radius: {power: 0.2, scale: 1}, "
    "average: {last: 5}, max_move: 1}\nstep: {power: 0.7, scale: 2}\n",
    "model-data": "problem: {kind: model, quantity: sum(D) > mu, where: dose > 1, variables: "
    "{D: {column: dose, data: doses.csv, distribution: empirical, size: 1}}}\nbox: {mu: 4}\n" + TWICE,
    "model-compare": MODEL + MU + "goal: lower\nbudget: {simulations: 200, evaluation: 50}\nreplications: 2\ncompare:\n"
    "- {label: plain, step: 1, method: {kind: robbins-monro, average: none}}\n"
    "- {label: averaged, step: 1, method: {kind: robbins-monro, average: all}}\n"
    "- {label: grid, method: {points: 5, kind: grid}, seed: 5, budget: 300, goal: upper, box: {mu: [0, 1]}}\n",
    "python": PYTHON + SMALL,
    "python-unseeded": PYTHON + SMALL,
    "python-gradient": "problem: {kind: python, folder: ., gradient: 'sim:slope', function: 'sim:loss', args: {sd: 2}}"
    f"\n{LOSS}budget: {{simulations: 100, evaluation: 50}}\nstep: 0.3\n"
    "method: {kind: robbins-monro, projection: 'sim.py:inside'}\n",
    "python-root": POWER + SIZE + "}\n" + TWICE,
    "python-compare": PYTHON + "goal: lower\nbudget: 200\nmethod: evaluate\n"
    "compare: [{label: a}, {label: b, problem: {args: {sd: 1}}}]\n",
    "logistic": DOSES + " + arm}\n" + SMALL,
    "logistic-fit": DOSES + ", statistic: profile}\ngoal: fit\nbudget: {simulations: 8000, evaluation: 200}\n"
    "replications: 2\n",
    "logistic-design": "problem: {kind: logistic, design: {predictors: 2, levels: [-1, 0, 1, 2]}, "
    "coefficients: [1, 0], assertions: [x1 <= 0]}\n" + TWICE,
    "autologistic": FIELD + "budget: 4000\nreplications: 2\n",
    "default-model": MODEL + MU,
    "default-model-root": LEVEL + "goal: root\ntarget: 1\n",
    "default-tolerance": MODEL + MU + "goal: lower\nbudget: {tolerance: 0.02}\n",
    "default-python-root": POWER + SIZE + "}\n",
    "default-logistic": DOSES + "}\n",
    "default-logistic-fit": DOSES + "}\ngoal: fit\n",
    "default-autologistic": FIELD,
}
SINCE_0_2 = {
    "r": "problem: {kind: r, function: 'sim.R:loss', args: {shift: 1, sd: 2}, on_failure: skip}\n" + LOSS + SMALL,
    "command": "problem: {kind: command, command: [python3, -S, program.py], args: {sd: 2}, timeout: 60}\n"
    f"{LOSS}{SMALL}",
    "solver-function": SOLVED + "{timeout: 60, function: 'solver.py:sag'}" + CALLS,
    "solver-command": SOLVED + "{read: 'sag = (\\S+)', template: deck.txt, "
    "command: [python3, -S, '{folder}/solve.py', '{input}']}" + CALLS,
    "sweep": POWER + "sweep: {sd: [1, 2], n: {to: 30, from: 10, points: 2}}\nbudget: {evaluation: 200}\n",
    "worst-case-root": POWER + SIZE + ", sd: [1, 1.2]}\nsolve_for: n\nbound: lower\nreplications: 2\n"
    "budget: {simulations: 20000, evaluation: 200}\n",
    "quantile": LEVEL + "measure: {quantile: 0.8}\nconstraints: mu^2 <= 4\nexplain: false\n"
    "budget: {simulations: 13000, evaluation: 500}\n",
    "band": LEVEL + "measure: cdf\nreplications: 2\nbudget: {simulations: 20000, evaluation: 500}\n",
    "envelope": "problem: {kind: model, quantity: E > 2, variables: "
    "{E: {envelope: true, distribution: normal, mean: -1 to 1, sd: 1}}}\n" + TWICE,
    "poisson": "problem: {kind: regression, family: poisson, data: doses.csv, formula: dose ~ y}\n" + TWICE,
    "default-tail-mean": LEVEL + "goal: upper\nmeasure: {tail_mean: 0.9}\nconstraints: mu^2 <= 4\nexplain: false\n",
    "default-worst-case-root": POWER + SIZE + ", sd: [1, 1.2]}\nsolve_for: n\nbound: lower\n",
}


def write_project():
    """The tables are synthetic."""
    rng = random.Random(1)
    doses = [f"{dose},{'abc'[dose % 3]},{int(rng.random() < dose / 19)}\n" for dose in range(1, 19)]
    cells = [f"{i},{j},{int(rng.random() < 0.5)}\n" for i in range(6) for j in range(6)]
    tables = {"doses.csv": "".join(["dose,arm,y\n", *doses]), "field.csv": "".join(["i,j,y\n", *cells])}
    configs = SINCE_0_1 | ({} if sacli.__version__ == "0.1.0" else SINCE_0_2)
    seeded = {f"{name}.yaml": text + ("" if "unseeded" in name else "seed: 1\n") for name, text in configs.items()}
    for name, text in (CODE | tables | seeded).items():
        Path(name).write_text(text)
    return list(configs)


def interrupt(name):
    """Ctrl-C comes at the very end of the second block, so its draws are in a journal."""
    run_block, finished = execute.run_block, []

    def run_one(*given, **named):
        finished.append(run_block(*given, **named))
        if len(finished) > 1:
            raise KeyboardInterrupt
        return finished[0]

    with mock.patch.object(execute, "run_block", run_one), contextlib.suppress(KeyboardInterrupt):
        sacli.run(f"{name}.yaml", out=f"interrupted/{name}", workers=1)


def anonymous(entry):
    return entry.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name(f"{sacli.__version__}.tar.xz")
    with tempfile.TemporaryDirectory() as scratch:
        (project := Path(scratch, "project").resolve()).mkdir()
        with contextlib.chdir(project):
            for name in write_project():
                print(name, flush=True)
                sacli.run(f"{name}.yaml", out=f"finished/{name}", workers=1)
                if not name.startswith("default"):
                    interrupt(name)
        shutil.rmtree(project / "__pycache__", ignore_errors=True)
        for file in filter(Path.is_file, project.rglob("*")):
            emptied = file.suffix in (".png", ".html")
            file.write_bytes(b"" if emptied else file.read_bytes().replace(bytes(project), b"/project"))
        with tarfile.open(archive, "x:xz") as packed:
            packed.add(project, "project", filter=anonymous)
