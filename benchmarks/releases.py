"""The CPU time of whole commands, beside that of earlier releases. It needs a clone with its history."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.table import show
from benchmarks.timing import ROOT, command_seconds

COMMITS = {"0.1.0": "d8a9726", "0.2.0": "daabbb8"}
CONFIGS = ROOT / "configs"
README, TABLE_1 = ["run", CONFIGS / "resistance.yaml"], ["compare", *sorted(CONFIGS.glob("logistic-sim?.yaml"))]
WARM_UP = ("--set", "replications=1")  # it leaves bytecode and compiled loops on disk, as any first run does


def unpacked(release: str, scratch: Path) -> Path:
    if not (folder := scratch / release).exists():
        words = ["git", "archive", COMMITS[release], "sacli"]
        archive = subprocess.run(words, cwd=ROOT, stdout=subprocess.PIPE, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def compared(job: str, args: list, old: Path, pairs: int, *new_args: str) -> dict[str, object]:
    """The two take turns, so that a change in the machine's load falls on both."""
    for code in (old, ROOT):
        command_seconds(*args, *WARM_UP, code=code)
    turns = [(command_seconds(*args, code=old), command_seconds(*args, *new_args)) for _ in range(pairs)]
    then, now = np.transpose(turns)
    times = {"then": f"{np.median(then):.2f} s", "now": f"{np.median(now):.2f} s"}
    return {"job": job, "release": old.name, **times, "ratio": f"{np.median(now / then):.2f}", "pairs": pairs}


def examples(scratch: Path) -> list[dict[str, object]]:
    return [
        compared("resistance.yaml", README, unpacked("0.2.0", scratch), 7),
        compared("the same, with `certify: false`", README, unpacked("0.2.0", scratch), 7, "--set", "certify=false"),
        compared("gaussian.yaml", ["run", CONFIGS / "gaussian.yaml"], unpacked("0.1.0", scratch), 7),
    ]


def table_1(scratch: Path) -> list[dict[str, object]]:
    return [compared("Table 1", TABLE_1, unpacked("0.1.0", scratch), 1)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        show("Whole commands on one worker, in CPU time", examples(Path(folder)) + table_1(Path(folder)))
