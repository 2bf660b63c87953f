"""`auto` beside the grid, tuned Robbins–Monro and three peers, on equal budgets.

A search's error is how far the true M at its answer lies from the true bound. `auto` is also scored on the
value and the interval that it reports. Runs are kept in batches, so an interrupted study carries on.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sacli
from benchmarks.peers import PEERS
from benchmarks.problems import CASES, Case
from benchmarks.store import kept
from benchmarks.table import show
from benchmarks.timing import ROOT

RUNS = {"auto": 100, "grid": 25, "tuned R-M": 25, "noisyopt": 15, "Nevergrad": 15, "PyBADS": 5}
BATCH = 10  # runs of `auto` that are kept together
FIRST_SEED = 1000  # of those batches: lower seeds are for development
Run = dict[str, Any]


def ours(case: Case, runs: int, seed: int = 1, **settings: Any) -> list[Run]:
    rows: Any = sacli.run({**case.config, "replications": runs, **settings}, seed=seed, workers=1).rows
    return [
        {
            "error": case.error(np.array([value for key, value in row.items() if key.startswith("theta_")])),
            "value error": abs(row["value"] - case.bound) / case.unit,
            "width": (row["value_high"] - row["value_low"]) / case.unit,
            "covered": bool(row["value_low"] <= case.bound <= row["value_high"]),
            "warned": bool(row["warnings"]),
            "scale": row.get("step_scale"),
        }
        for row in rows
    ]


def honesty(runs: list[Run]) -> dict[str, Any]:
    """How the reported values and intervals fared. A warning excuses nothing, and is counted apart."""

    def share(test: Callable[[Run], bool]) -> str:
        return f"{np.mean([test(run) for run in runs]):.0%}"

    return {
        "runs": len(runs),
        "covers": share(lambda run: run["covered"]),
        "warns": share(lambda run: run["warned"]),
        **{key: f"{np.median([run[key] for run in runs]):.2g}" for key in ("value error", "width")},
    }


def tuned(case: Case, runs: int) -> list[Run]:
    """The best of nine constants over four decades, chosen with hindsight and at no cost to the budget."""
    q = len(case.ends[0])
    cost = 1 if case.problem["kind"] == "model" else 2 * q
    budget = {"simulations": case.budget, "batch": max(1, case.budget // (500 * cost)), "evaluation": 100}
    usual = {"method": "robbins-monro", "budget": budget}
    middle = np.median([run["scale"] for run in ours(case, 3, 2, **usual)])
    trials = {s: ours(case, 7, 2, step={"scale": s}, **usual) for s in middle * np.logspace(-2.5, 1.5, 9)}
    best = min(trials, key=lambda scale: np.median([run["error"] for run in trials[scale]]))
    return ours(case, runs, step={"scale": best}, **usual)


def grid(case: Case, runs: int) -> list[Run]:
    if 2 ** len(case.ends[0]) > case.budget:
        return []
    return ours(case, runs, method="grid", budget={"simulations": case.budget, "evaluation": 100})


def peer(who: str, case: Case, seed: int) -> Run:
    with threadpool_limits(1):
        return {"error": case.error(PEERS[who](case, seed))}


def measure(case: Case, who: str, runs: int) -> list[Run]:
    name = f"{who} on {case.name}"
    if who == "auto":
        seeds = range(FIRST_SEED, FIRST_SEED - (-runs // BATCH))
        return [run for seed in seeds for run in kept(f"{name}, seed {seed}", partial(ours, case, BATCH, seed))]
    if who in PEERS:
        return [kept(f"{name}, seed {seed}", partial(peer, who, case, seed)) for seed in range(1, runs + 1)]
    return kept(f"{name}, {runs} runs", partial(grid if who == "grid" else tuned, case, runs))


def designs() -> None:
    """Table 1's data sets, on a tenth of its budget."""
    rows = []
    for name, budget in (("logistic-sim1", 12_000), ("logistic-sim2", 16_000)):
        overrides = {"compare": [{"method": "evaluate"}, {"method": "auto"}], "budget.simulations": budget}
        first, ours = sacli.compare(ROOT / "configs" / f"{name}.yaml", overrides=overrides).summary
        gap = f"{ours['difference']:+.4f} ({ours['difference_se']:.4f})"
        rows.append({"design": name, "constrained MLE": f"{first['value']:.4f}", "auto, less that (se)": gap})
    show("auto on the paper's designs, with a tenth of the paper's budget", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("who", nargs="*", default=list(RUNS), help=f"some of: {', '.join(RUNS)}")
    parser.add_argument("--cases", nargs="+", choices=[case.name for case in CASES], help="default: all")
    parser.add_argument("--runs", type=int, help="for each contestant, in place of its usual number")
    options = parser.parse_args()
    cases = [case for case in CASES if not options.cases or case.name in options.cases]
    errors, intervals, every_run, wins, ties = [], [], [], 0, 0
    for case in cases:
        runs = {who: measure(case, who, options.runs or RUNS[who]) for who in options.who}
        medians = {who: float(np.median([run["error"] for run in found])) for who, found in runs.items() if found}
        medians = {who: 0.0 if median < 1e-9 * abs(case.bound) else median for who, median in medians.items()}
        best = [who for who, median in medians.items() if median == min(medians.values())]
        wins, ties = wins + (best == ["auto"]), ties + ("auto" in best and len(best) > 1)
        cells = dict.fromkeys(runs, "-")
        cells.update({who: f"**{m:.2g}**" if who in best else f"{m:.2g}" for who, m in medians.items()})
        errors.append({"problem": case.name, "q": len(case.ends[0]), "budget": f"{case.budget:,}", **cells})
        if found := runs.get("auto"):
            intervals.append({"problem": case.name, "kind": case.kinds, "bound": f"{case.bound:.4g}", **honesty(found)})
            every_run += found
    show("Median error; the lowest is bold", errors)
    if intervals:
        print(f"auto alone is lowest on {wins} of {len(cases)} problems, and shares an exact answer on {ties}.\n")
        overall = {"problem": "all", "kind": "", "bound": "", **honesty(every_run), "value error": "", "width": ""}
        show("auto's reported value and interval", [*intervals, overall])
    if intervals and not options.cases:
        designs()


if __name__ == "__main__":
    main()
