"""Bounds through a surrogate: their error, their coverage and sacli's own time, and a peer's calls.

Each run is kept as the suite keeps its own, so more can be added later.
"""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np

import sacli
from benchmarks.solver_problems import HARD, PUBLISHED, UNSEEN, Case
from benchmarks.store import kept
from benchmarks.table import show

Run = dict[str, Any]
FIRST_SEED = 101


def truth_of(name: str, case: Case) -> Any:
    def by_formula() -> list[Any]:
        return [row["value"] for row in sacli.run(case.config(solver=False), seed=1, workers=1).rows]

    return np.array(case.truth or kept(f"solvers truth {name}", by_formula))


def measured(case: Case, seed: int) -> Run:
    started = time.process_time()
    rows = sacli.run(case.config(), seed=seed, workers=1, fresh=True).rows
    columns = {key: [row[key] for row in rows] for key in ("value", "value_low", "value_high", "warnings")}
    return {**columns, "calls": rows[0]["calls"], "seconds": time.process_time() - started}


def scored(name: str, case: Case, count: int) -> dict[str, Any]:
    truth, seeds = truth_of(name, case), range(FIRST_SEED, FIRST_SEED + count)
    runs = [kept(f"solvers {name} {seed}", partial(measured, case, seed)) for seed in seeds]
    value, low, high = (np.array([run[key] for run in runs]) for key in ("value", "value_low", "value_high"))
    covered = (low <= truth) & (truth <= high)
    warned = np.array([[bool(text) for text in run["warnings"]] for run in runs])
    return {
        "problem": name,
        "runs": count,
        "calls": case.calls,
        "median error": _percents(np.median(np.abs(value / truth - 1), 0)),
        "median half-width": _percents(np.median((high - low) / 2 / np.abs(truth), 0)),
        "covered": f"{covered.sum()} of {covered.size}",
        "warned": warned.sum(),
        "missed unwarned": (~covered & ~warned).sum(),
        "seconds a call": f"{np.mean([run['seconds'] / run['calls'] for run in runs]):.2f}",
    }


def peer(name: str, case: Case, count: int) -> dict[str, Any]:
    from benchmarks.kriging_peer import bounds

    seeds = range(FIRST_SEED, FIRST_SEED + count)
    runs = [kept(f"solvers peer {name} {seed}", partial(bounds, case, seed)) for seed in seeds]
    errors = np.abs(np.array([found for found, _ in runs]) / truth_of(name, case) - 1)
    calls = np.median([calls for _, calls in runs])
    return {"problem": name, "runs": count, "calls": f"{calls:,.0f}", "median error": _percents(np.median(errors, 0))}


def _percents(shares: Any) -> str:
    return ", ".join(f"{share:.1%}" if share < 0.1 else f"{share:.0%}" for share in shares)


def main() -> None:
    parts = {"usual": (PUBLISHED, scored, 20), "hard": (HARD, scored, 1), "unseen": (UNSEEN, scored, 2)}
    parts["peer"] = PUBLISHED, peer, 1
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--runs", type=int)
    given = parser.parse_args()
    for part in given.parts:
        cases, score, runs = parts[part]
        show(f"{part}: lower bound, upper bound", [score(*pair, given.runs or runs) for pair in cases.items()])


if __name__ == "__main__":
    main()
