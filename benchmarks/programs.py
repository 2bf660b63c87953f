"""What sacli adds to each draw of a user's simulator: the CPU time of a default run whose draws cost next to nothing.

The time is that of all the processes, and includes the search, the journal and starting the program.
Run it with: python -m benchmarks.programs
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import sacli
from sacli.experiment.blocks import cut
from sacli.experiment.execute import execute
from sacli.experiment.progress import Progress
from sacli.experiment.results import gather
from sacli.experiment.workers import Workers
from sacli.planning.plan import plan
from sacli.problems.simulators.programs import end_programs
from sacli.store.checkpoints import Checkpoints

FILES = {
    "draw.py": "def one(theta, rng):\n    return rng.normal(theta['m'])\n",
    "draw.R": "one <- function(theta) rnorm(1, theta$m)\nmany <- function(theta, size) rnorm(size, theta$m)\n",
    "program.py": """import json, random, sys
for request in map(json.loads, sys.stdin):
    random.seed(request["seed"])
    print(json.dumps([random.gauss(request["theta"]["m"], 1) for _ in range(request["size"])]), flush=True)
""",
}
PROBLEMS = {
    "`python`, one draw a call": {"kind": "python", "function": "draw.py:one"},
    "`r`, one draw a call": {"kind": "r", "function": "draw.R:one"},
    "`r`, with `size`": {"kind": "r", "function": "draw.R:many"},
    "`command`": {"kind": "command", "command": [sys.executable, "program.py"]},
}
QUESTIONS: dict[str, dict[str, Any]] = {
    "A bound": {"goal": "upper"},
    "A root": {"goal": "root"},
    "A bound by `spsa`": {"goal": "upper", "method": "spsa"},
    "A root with `timeout`": {"goal": "root", "problem": {"timeout": 10}},
}


def microseconds(problem: dict[str, Any], question: dict[str, Any], folder: Path) -> float:
    problem = {**problem, **question.get("problem", {}), "folder": str(folder)}
    before, done = sum(os.times()[:4]), {}
    experiments = plan([{**question, "problem": problem, "box": {"m": [-1, 2]}}], {}, seed=1)
    blocks = cut(experiments)
    execute(blocks, done, Workers(1), Checkpoints(Path(tempfile.mkdtemp(dir=folder))), Progress())
    end_programs()
    seconds, (row,) = sum(os.times()[:4]) - before, gather(experiments, blocks, done)[0].records
    return 1e6 * seconds / (row["simulations"] + row["evaluations"])


def main() -> None:
    warm = {"kind": "python", "function": lambda theta, size, rng: rng.normal(theta["m"], 1, size)}
    sacli.run({"problem": warm, "box": {"m": [-1, 2]}}, workers=1)  # so that no row pays for imports
    print(f"| Microseconds a draw | {' | '.join(QUESTIONS)} |")
    with tempfile.TemporaryDirectory() as name:
        for file, text in FILES.items():
            Path(name, file).write_text(text)
        for title, problem in PROBLEMS.items():
            if problem["kind"] != "r" or shutil.which("Rscript"):
                cells = (f"{microseconds(problem, question, Path(name)):.0f}" for question in QUESTIONS.values())
                print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
