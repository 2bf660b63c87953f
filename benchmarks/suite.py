"""`auto` beside the grid, tuned Robbins–Monro and three peers, on equal budgets.

The error is how far the true M at the answer lies from the true bound. Results are kept in
outputs/suite, so an interrupted run carries on; delete a file there to measure it again.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sacli
from benchmarks.peers import PEERS
from benchmarks.problems import CASES, Case
from benchmarks.table import show
from benchmarks.timing import ROOT

RUNS = {"auto": 100, "grid": 25, "tuned R-M": 25, "noisyopt": 15, "Nevergrad": 15, "PyBADS": 5}
STORE = Path("outputs/suite")


def ours(case: Case, runs: int, seed: int = 1, **settings: Any) -> list[dict[str, Any]]:
    rows: Any = sacli.run({**case.config, "replications": runs, **settings}, seed=seed, workers=1).rows
    return [
        {
            "error": case.error(np.array([value for key, value in row.items() if key.startswith("theta_")])),
            "covered": bool(row["value_low"] <= case.bound <= row["value_high"]),
            "warned": bool(row["warnings"]),
            "scale": row.get("step_scale"),
        }
        for row in rows
    ]


def tuned(case: Case, runs: int) -> list[dict[str, Any]]:
    """The best of nine constants over four decades, chosen with hindsight and at no cost to the budget."""
    q = len(case.ends[0])
    cost = 1 if case.problem["kind"] == "model" else 2 * q
    budget = {"simulations": case.budget, "batch": max(1, case.budget // (500 * cost)), "evaluation": 100}
    usual = {"method": "robbins-monro", "budget": budget}
    middle = np.median([run["scale"] for run in ours(case, 3, 2, **usual)])
    trials = {s: ours(case, 7, 2, step={"scale": s}, **usual) for s in middle * np.logspace(-2.5, 1.5, 9)}
    best = min(trials, key=lambda scale: np.median([run["error"] for run in trials[scale]]))
    return ours(case, runs, step={"scale": best}, **usual)


def measure(case: Case, who: str) -> list[dict[str, Any]]:
    if who == "auto":
        return ours(case, RUNS[who])
    if who == "tuned R-M":
        return tuned(case, RUNS[who])
    if who == "grid":
        fits = 2 ** len(case.ends[0]) <= case.budget
        return (
            ours(case, RUNS[who], method="grid", budget={"simulations": case.budget, "evaluation": 100}) if fits else []
        )
    with threadpool_limits(1):
        return [{"error": case.error(PEERS[who](case, seed))} for seed in range(1, RUNS[who] + 1)]


def stored(case: Case, who: str) -> list[dict[str, Any]]:
    path = STORE / f"{who} on {case.name}.json"
    if not path.exists():
        STORE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(measure(case, who)))
    return json.loads(path.read_text())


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
    contestants = parser.parse_args().who
    errors, honesty, wins, ties = [], [], 0, 0
    for case in CASES:
        runs = {who: stored(case, who) for who in contestants}
        medians = {who: float(np.median([run["error"] for run in found])) for who, found in runs.items() if found}
        medians = {who: 0.0 if median < 1e-9 * abs(case.bound) else median for who, median in medians.items()}
        best = [who for who, median in medians.items() if median == min(medians.values())]
        wins, ties = wins + (best == ["auto"]), ties + ("auto" in best and len(best) > 1)
        cells = {
            who: "-" if who not in medians else f"{'**' * (who in best)}{medians[who]:.2g}{'**' * (who in best)}"
            for who in runs
        }
        errors.append({"problem": case.name, "q": len(case.ends[0]), "budget": f"{case.budget:,}", **cells})
        if found := runs.get("auto"):
            shares = {
                "covers the bound": np.mean([run["covered"] for run in found]),
                "covers or warns": np.mean([run["covered"] or run["warned"] for run in found]),
                "warns though it covers": np.mean([run["covered"] and run["warned"] for run in found]),
            }
            honesty.append(
                {
                    "problem": case.name,
                    "kind": case.kinds,
                    "bound": f"{case.bound:.4g}",
                    **{k: f"{v:.0%}" for k, v in shares.items()},
                }
            )
    show("Median error; the lowest is bold", errors)
    if honesty:
        print(f"auto alone is lowest on {wins} of {len(CASES)} problems, and shares an exact answer on {ties}.\n")
        show("Honesty of auto's interval", honesty)
        designs()


if __name__ == "__main__":
    main()
