"""Rare events at default budgets: the value that sacli reports, and its interval, against the truth.

`shared` is the published set in ../shared/cases/reliability.json, `peers` puts OpenTURNS beside sacli on it, and
`generated` draws new problems from benchmarks/events.py. Results are kept as the suite keeps them.
"""

import argparse
import json
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

import sacli
from benchmarks.events import Entry, generated
from benchmarks.store import kept
from benchmarks.table import show
from benchmarks.timing import ROOT

SHARED = ROOT.parent / "shared" / "cases" / "reliability.json"
FAR_OFF = 0.1  # of the truth, outside the interval
PEER_RUNS = 5
Run = dict[str, Any]


def scored(problem: Entry, runs: int, seed: int) -> list[Run]:
    """One for each bound of each run. All figures are relative to the truth."""
    box, precision = problem.get("box"), problem.get("truth_precision", 0.0)
    config = {"problem": problem["problem"], "replications": runs, **({"box": box} if box else {"goal": "lower"})}
    rows: Any = sacli.run(config, seed=seed, workers=1).rows
    found = []
    for row in rows:
        truth = problem["truth"][row["goal"] if box else "value"]
        value, low, high = (row[key] / truth for key in ("value", "value_low", "value_high"))
        outside = max(low - 1, 1 - high)
        found.append(
            {
                "error": abs(value - 1),
                "half": (high - low) / 2,
                "covered": bool(outside <= precision),
                "warned": bool(row["warnings"]),
                "silent": bool(outside > FAR_OFF and not row["warnings"]),
                "calls": row["simulations"] + row["evaluations"],
            }
        )
    return found


def median(runs: list[Run], key: str) -> float:
    return float(np.median([run[key] for run in runs]))


def summary(name: str, runs: list[Run]) -> dict[str, Any]:
    return {
        "problem": name,
        "runs": len(runs),
        "covers": f"{np.mean([run['covered'] for run in runs]):.1%}",
        "warns": f"{np.mean([run['warned'] for run in runs]):.1%}",
        "far off in silence": sum(run["silent"] for run in runs),
        "median half-width": f"{median(runs, 'half'):.2%}",
        "median error": f"{median(runs, 'error'):.2%}",
    }


def honesty(title: str, runs: dict[str, list[Run]]) -> None:
    everything = [run for own in runs.values() for run in own]
    show(title, [*(summary(name, own) for name, own in runs.items()), summary("**all**", everything)])


def beside_peers(problems: list[Entry], ours: dict[str, list[Run]]) -> None:
    from benchmarks.samplers import SAMPLERS, estimates

    rows, wins = [], []
    for problem in problems:
        name, truth = problem["name"], problem["truth"]["value"]
        calls, errors = int(median(ours[name], "calls")), {}
        for peer in SAMPLERS:
            values = kept(f"{peer} on {name}", partial(estimates, peer, problem["problem"], calls, PEER_RUNS))
            if values:
                errors[peer] = float(np.median(np.abs(np.array(values) / truth - 1)))
        own = median(ours[name], "error")
        wins += [own < min(errors.values())] if errors else []
        cells = {peer: f"{errors[peer]:.2%}" if peer in errors else "fails" for peer in SAMPLERS}
        rows.append({"problem": name, "sacli": f"{own:.2%}", **cells})
    show("Median error on equal calls", rows)
    print(f"sacli is below every peer that ran on {sum(wins)} of {len(wins)} problems.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["shared", "peers", "generated"])
    parser.add_argument("--runs", type=int, default=20, help="of each shared problem, and problems of each family")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    tag = f"{options.runs} runs at seed {options.seed}"
    if "generated" in options.parts:
        families = defaultdict(list)
        for number, problem in enumerate(generated(options.runs, options.seed)):
            families[problem["name"]] += kept(f"event {number}, {tag}", partial(scored, problem, 1, number))
        honesty("Generated problems", families)
    if not SHARED.exists():
        print(f"The published problems are not beside the checkout, in {SHARED.relative_to(ROOT.parent)}.")
    elif {"shared", "peers"} & set(options.parts):
        problems = json.loads(SHARED.read_text(encoding="utf-8"))
        run = partial(scored, runs=options.runs, seed=options.seed)
        ours = {problem["name"]: kept(f"{problem['name']}, {tag}", partial(run, problem)) for problem in problems}
        honesty("Published problems", ours)
        if "peers" in options.parts:
            beside_peers([problem for problem in problems if "box" not in problem], ours)


if __name__ == "__main__":
    main()
