"""`auto` as it is now, beside release 0.2.0, on the same problems and seeds.

Coverage, warnings and the median error are reported apart: a warning excuses nothing. The release is taken from
git. Runs are kept in outputs/paired under a digest of the code that made them, so each is made once.
"""

import argparse
import hashlib
import importlib.util
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import sacli
from benchmarks import applications, events, outside, reliability, sets
from benchmarks.generator import generate
from benchmarks.problems import CASES, Case
from benchmarks.suite import Run, ours
from benchmarks.table import show
from benchmarks.timing import ROOT

RELEASE = "daabbb8"  # 0.2.0
STORE = ROOT / "outputs" / "paired"
GENERATED = 7  # random functions for each run that is asked for: one of each shape
GROWN = 1.5  # times the release's median error
NEGLIGIBLE = 1e-3  # of the interval's width: a smaller error has not grown, whatever it was
CHANCE = 0.05  # of a one-sided paired test, below which a loss is reported
# A certificate would mend the search's misses. The release has none, and no key for it.
SEARCH_ALONE = {"certify": False} if importlib.util.find_spec("sacli.certify") else {}
Trial = tuple[str, str, Callable[[], Run]]  # the row of the table, the run's own name, and how to make it


def black_boxes(cases: Callable[[], list[Case]], seeds: range) -> list[Trial]:
    return [(case.name, f"{case.name}/{seed}", partial(run_case, case, seed)) for case in cases() for seed in seeds]


def generated(seeds: range) -> list[Trial]:
    """A new function for each run."""
    made = {seed: generate(seed) for seed in range(GENERATED * seeds.start, GENERATED * seeds.stop)}
    return [(c.kinds.split(";")[0], f"{c.name}/{seed}", partial(run_case, c, seed)) for seed, c in made.items()]


def models(entries: Callable[[int], list[events.Entry]], seeds: range) -> list[Trial]:
    """Only their bounds are known, so the error is that of the value reported, as a share of the truth."""
    return [
        (row := f"{entry['name']}, {goal}", f"{row}/{seed}", partial(run_model, entry, goal, seed))
        for seed in seeds
        for entry in entries(seed)
        for goal in ("lower", "upper")
        if goal in entry["truth"] and "box" in entry
    ]


def run_case(case: Case, seed: int) -> Run:
    return ours(case, 1, seed, **SEARCH_ALONE)[0]


def run_model(entry: events.Entry, goal: str, seed: int) -> Run:
    (run,) = reliability.scored({**entry, "keys": {**entry.get("keys", {}), "goal": goal, **SEARCH_ALONE}}, 1, seed)
    return {**run, "width": 2 * run["half"]}


FAMILIES: dict[str, Callable[[range], list[Trial]]] = {
    "applied": partial(black_boxes, partial(outside.beside_checkout, "applied")),
    "applications": partial(black_boxes, applications.cases),
    "suite": partial(black_boxes, lambda: CASES),
    "generated": generated,
    "simopt": partial(black_boxes, outside.simopt),
    "bbob": partial(black_boxes, outside.bbob),
    "more-wild": partial(black_boxes, outside.more_wild),
    "reliability": partial(models, lambda _: json.loads(reliability.SHARED.read_text(encoding="utf-8"))),
    "events": partial(models, partial(events.generated, 1)),
    "sets": partial(models, lambda _: sets.CASES),
}


def trials(family: str, options: argparse.Namespace) -> list[Trial]:
    found = FAMILIES[family](range(options.seed, options.seed + options.runs))
    return [trial for trial in found if re.search(options.cases, trial[0])]


def kept_runs(code: Path) -> tuple[Path, dict[str, Run]]:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted((code / "sacli").rglob("*.py"))))
    path = STORE / f"{digest.hexdigest()[:12]}.jsonl"
    return path, dict(map(json.loads, path.read_text().splitlines())) if path.exists() else {}


def measure(family: str, options: argparse.Namespace) -> dict[str, list[Run]]:
    """With whichever sacli this process has imported."""
    path, kept = kept_runs(Path(sacli.__file__).parent.parent)
    rows: dict[str, list[Run]] = {}
    for name, run, make in trials(family, options):
        if (key := f"{family}/{run}") not in kept:
            started = time.process_time()
            kept[key] = {**make(), "seconds": time.process_time() - started}
            with path.open("a") as file:
                print(json.dumps([key, kept[key]]), file=file)
        rows.setdefault(name, []).append(kept[key])
    return rows


def measure_release(family: str, options: argparse.Namespace) -> dict[str, list[Run]]:
    """The same in another process, which finds the release's package first and today's benchmarks after it."""
    folder = STORE / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE, "sacli"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    paths = os.pathsep.join(filter(None, [str(folder), str(ROOT), os.environ.get("PYTHONPATH")]))
    asked = [f"--{key}={getattr(options, key)}" for key in ("runs", "seed", "cases")]
    command = [sys.executable, "-P", "-m", "benchmarks.paired", family, "--json", *asked]
    done = subprocess.run(command, env={**os.environ, "PYTHONPATH": paths}, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def losses(before: list[Run], after: list[Run]) -> list[str]:
    """What has become worse beyond chance: coverage by McNemar's exact test, and the error by the sign test."""

    def often_worse(worse: np.ndarray, better: np.ndarray) -> bool:
        return bool(stats.binom.sf(worse.sum() - 1, worse.sum() + better.sum(), 0.5) < CHANCE)

    (was, old), (now, new) = (np.array([[r["covered"], r["error"]] for r in runs]).T for runs in (before, after))
    grown = np.median(new) > GROWN * np.median(old) and often_worse(new > old, new < old)
    grown = grown and np.median(new) > NEGLIGIBLE * np.median([run["width"] for run in before])
    return ["coverage"] * often_worse(was > now, was < now) + ["error"] * bool(grown)


def compared(name: str, before: list[Run], after: list[Run]) -> dict[str, object]:
    def both(key: str, summary: Callable, form: str) -> str:
        return " → ".join(format(summary([run[key] for run in runs]), form) for runs in (before, after))

    return {
        "problem": name,
        "runs": len(after),
        "covers": both("covered", np.mean, ".0%"),
        "warns": both("warned", np.mean, ".0%"),
        "median error": both("error", np.median, ".2g"),
        "median width": both("width", np.median, ".2g"),
        "seconds": both("seconds", np.mean, ".2f"),
        "lost": ", ".join(losses(before, after)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES), help=f"some of: {', '.join(FAMILIES)}")
    parser.add_argument("--cases", default="", help="a regular expression, to choose problems by name")
    parser.add_argument("--runs", type=int, default=20, help="of each problem")
    parser.add_argument("--seed", type=int, default=2000, help="the first; those under 2000 are for development")
    parser.add_argument("--json", action="store_true", help="print the runs of one version, and compare nothing")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    STORE.mkdir(parents=True, exist_ok=True)
    for family in options.families:
        try:
            FAMILIES[family](range(1))
        except (FileNotFoundError, ModuleNotFoundError) as absent:
            print(f"{family} is skipped: {absent}\n", file=sys.stderr)
            continue
        after = measure(family, options)
        if options.json:
            print(json.dumps(after))
        elif after:
            before = measure_release(family, options)
            rows = [compared(name, before[name], after[name]) for name in after]
            pooled = compared("all", *([run for runs in side.values() for run in runs] for side in (before, after)))
            pooled.update({"median error": "", "median width": ""})  # the problems' units differ
            show(f"{family}: release 0.2.0 → now", [*rows, pooled])


if __name__ == "__main__":
    main()
