"""Certified limits at default budgets: how often they hold, how tight they are, and what they cost.

`shared` is ../shared/cases/whole-set.json and the boxes of reliability.json, `own` is benchmarks/whole_sets.py,
`growth` adds parameters, and `examples` times the shipped models with and without a certificate.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np

import sacli
from benchmarks import whole_sets
from benchmarks.store import kept
from benchmarks.table import show
from benchmarks.timing import ROOT

CASES = ROOT.parent / "shared" / "cases"
TIGHT = 0.1  # of the truth or, for a chance, of the lesser of it and its opposite
EXAMPLES = ("bounds", "ellipse", "flood-level", "newsvendor", "rare-event", "resistance", "tie-rod")
Run = dict[str, Any]


def scored(entry: dict[str, Any], runs: int, seed: int) -> list[Run]:
    """One for each bound of each run."""
    keys, found = entry.get("keys", {}), []
    for goal, truth in entry["truth"].items():
        if keys.get("goal", goal) != goal:
            continue
        config = {"problem": entry["problem"], "box": entry.get("box", {}), **keys, "goal": goal, "replications": runs}
        started = time.process_time()
        rows = sacli.run(config, seed=seed, workers=1).rows
        seconds = (time.process_time() - started) / runs
        found += [score(row, truth, entry.get("truth_precision", 1e-5)) | {"seconds": seconds} for row in rows]
    return found


def score(row: Any, truth: float, precision: float) -> Run:
    scale = min(truth, 1 - truth) if "reliability_index" in row else abs(truth)
    slack, limit = precision * scale, row["certified_limit"]
    gap = None if limit is None else (limit - truth if row["goal"] == "upper" else truth - limit)
    return {
        "covered": bool(row["value_low"] - slack <= truth <= row["value_high"] + slack),
        "warned": bool(row["warnings"]),
        "error": abs(row["value"] - truth) / scale,
        "half": (row["value_high"] - row["value_low"]) / 2 / scale,
        "gap": None if gap is None else gap / scale,
        "holds": gap is None or bool(gap >= -slack),
    }


def summary(name: str, runs: list[Run]) -> dict[str, Any]:
    def column(key: str) -> Any:
        return np.array([run[key] for run in runs], float)

    gaps = column("gap")[np.isfinite(column("gap"))]
    return {
        "problem": name,
        "covers": f"{column('covered').mean():.1%}",
        "warns": f"{column('warned').mean():.0%}",
        "worst error": f"{column('error').max():.1%}",
        "half-width": f"{np.median(column('half')):.2%}",
        "certified": f"{len(gaps) / len(runs):.0%}",
        "holds": f"{column('holds').mean():.1%}",
        "within 10%": f"{np.count_nonzero(np.abs(gaps) <= TIGHT) / len(runs):.0%}",
        "median gap": f"{np.median(gaps):.1%}" if len(gaps) else "",
        "worst gap": f"{gaps.max():.1%}" if len(gaps) else "",
        "seconds": f"{column('seconds').mean():.2f}",
    }


def study(title: str, entries: list[dict[str, Any]], runs: int, seed: int) -> None:
    each = {
        entry["name"]: kept(
            f"certified {entry['name']}, {runs} runs at seed {seed}", partial(scored, entry, runs, seed)
        )
        for entry in entries
    }
    everything = [run for own in each.values() for run in own]
    show(title, [*(summary(name, own) for name, own in each.items()), summary("**all**", everything)])


def cpu_seconds(name: str, certify: bool) -> float:
    """The least of three whole runs from the command line."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--out", folder, "--workers", "1", "--set", f"certify={certify}"]
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            command = [sys.executable, "-m", "sacli", "run", f"{ROOT}/configs/{name}.yaml", *flags]
            subprocess.run(command, check=True, capture_output=True)
            times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["shared", "own", "growth", "examples"])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    run = partial(study, runs=options.runs, seed=options.seed)
    for file in ("whole-set.json", "reliability.json") if "shared" in options.parts and CASES.exists() else ():
        run(file, [entry for entry in json.loads((CASES / file).read_text("utf-8")) if "value" not in entry["truth"]])
    if "own" in options.parts:
        run("Other models", kept("whole sets", lambda: [model.entry() for model in whole_sets.MODELS]))
    if "growth" in options.parts:
        sizes = [(2, 10, 30, 100), (1, 2, 4, 8, 30, 100)]
        entries = [whole_sets.loads(size, not kind) for kind, own in enumerate(sizes) for size in own]
        study("More parameters", entries, min(options.runs, 3), options.seed)
        print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB.\n")
    if "examples" in options.parts:
        ratios = [
            {"example": name, "ratio": f"{cpu_seconds(name, True) / cpu_seconds(name, False):.2f}"} for name in EXAMPLES
        ]
        show("CPU time with a certificate, over that without", ratios)


if __name__ == "__main__":
    main()
