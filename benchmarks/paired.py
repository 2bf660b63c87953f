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
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import sacli
from benchmarks import applications, outside
from benchmarks.generator import generate
from benchmarks.problems import CASES, Case
from benchmarks.suite import Run, ours
from benchmarks.table import show
from benchmarks.timing import ROOT

RELEASE = "daabbb8"  # 0.2.0
STORE = ROOT / "outputs" / "paired"
GENERATED = 7  # random functions for each run that is asked for: one of each shape
GROWN = 1.5  # times the release's median error
CHANCE = 0.05  # of a one-sided paired test, below which a loss is reported
# A certificate would mend the search's misses. The release has none, and no key for it.
SEARCH_ALONE = {"certify": False} if importlib.util.find_spec("sacli.certify") else {}
FAMILIES: dict[str, Callable[[], list[Case]]] = {
    "suite": lambda: CASES,
    "generated": list,  # a new function for each seed
    "applied": partial(outside.beside_checkout, "applied"),
    "blackboxes": partial(outside.beside_checkout, "blackboxes"),
    "applications": applications.cases,
    "simopt": outside.simopt,
    "bbob": outside.bbob,
    "more-wild": outside.more_wild,
}


def trials(family: str, options: argparse.Namespace) -> Iterator[tuple[str, Case, int]]:
    """The row of the table, the problem and the seed of each run."""
    if family == "generated":
        seeds = range(GENERATED * options.seed, GENERATED * (options.seed + options.runs))
        found = [((case := generate(seed)).kinds.split(";")[0], case, seed) for seed in seeds]
    else:
        seeds = range(options.seed, options.seed + options.runs)
        found = [(case.name, case, seed) for case in FAMILIES[family]() for seed in seeds]
    return (trial for trial in found if re.search(options.cases, trial[0]))


def kept_runs(code: Path) -> tuple[Path, dict[str, Run]]:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted((code / "sacli").rglob("*.py"))))
    path = STORE / f"{digest.hexdigest()[:12]}.jsonl"
    return path, dict(map(json.loads, path.read_text().splitlines())) if path.exists() else {}


def measure(family: str, options: argparse.Namespace) -> dict[str, list[Run]]:
    """With whichever sacli this process has imported."""
    path, kept = kept_runs(Path(sacli.__file__).parent.parent)
    rows: dict[str, list[Run]] = {}
    for name, case, seed in trials(family, options):
        if (key := f"{family}/{case.name}/{seed}") not in kept:
            started = time.process_time()
            kept[key] = {**ours(case, 1, seed, **SEARCH_ALONE)[0], "seconds": time.process_time() - started}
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
            FAMILIES[family]()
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
