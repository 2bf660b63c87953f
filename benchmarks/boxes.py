"""`auto` on random black boxes that it was not developed on, and on the sawtooth of exact tests.

Each generated function is run once. Its errors and widths are in standard deviations of one draw.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import stats

import sacli
from benchmarks.generator import SHAPES, generate
from benchmarks.store import kept
from benchmarks.suite import Run, honesty, ours
from benchmarks.table import show

FIRST_SEED = 10_000  # lower seeds are for development
SIZES = {"1 to 3": range(1, 4), "4 to 8": range(4, 9), "12 to 50": range(9, 51)}
POWER = 0.8
EXACT_TESTS = [  # the null and the true rate, the one-sided level, and the budget
    (0.2, 0.3, 0.025, 1_000_000),
    (0.2, 0.3, 0.025, 100_000),
    (0.2, 0.3, 0.025, 20_000),
    (0.3, 0.45, 0.05, 1_000_000),
    (0.02, 0.06, 0.025, 1_000_000),
    (0.4, 0.45, 0.05, 1_000_000),
]


def generated(seed: int) -> Run:
    case = generate(seed)
    return {**ours(case, 1, seed)[0], "shape": case.kinds.split(";")[0], "q": len(case.ends[0])}


def random_functions(count: int) -> None:
    runs = [kept(f"generated {seed}", partial(generated, seed)) for seed in range(FIRST_SEED, FIRST_SEED + count)]
    groups = {shape: [run for run in runs if run["shape"] == shape] for shape in SHAPES}
    groups.update({f"q = {name}": [run for run in runs if run["q"] in sizes] for name, sizes in SIZES.items()})
    rows = [
        {"functions": name, **honesty(found), "search's error": f"{np.median([run['error'] for run in found]):.2g}"}
        for name, found in {**groups, "all": runs}.items()
        if found
    ]
    show("Random black boxes", rows)


def exact_test(null: float, rate: float, level: float, budget: int, runs: int) -> dict[str, Any]:
    sizes = np.arange(2001)
    limits = stats.binom.isf(level, sizes, null)
    reaches = stats.binom.sf(limits, sizes, rate) >= POWER
    smallest, holds = int(sizes[reaches][0]), int(sizes[~reaches][-1] + 1)

    def rejects(theta: dict[str, int], size: int, rng: Generator) -> Array:
        return rng.binomial(theta["n"], rate, size) > limits[theta["n"]]

    config = {
        "problem": {"kind": "python", "function": rejects},
        "goal": "root",
        "target": POWER,
        "box": {"n": {"low": 5, "high": int(sizes[-1]), "integer": True}},
        "budget": {"simulations": budget, "evaluation": 1000},
        "replications": runs,
    }
    rows = sacli.run(config, seed=FIRST_SEED, workers=1).to_frame()
    shares = {
        "n right": rows.theta_n == smallest,
        "holds_from right": rows.holds_from == holds,
        "covers n": (rows.low_n <= smallest) & (smallest <= rows.high_n),
        "warns": rows.warnings != "",
    }
    return {
        "rates": f"{null} against {rate}",
        "budget": f"{budget:,}",
        "n, holds_from": f"{smallest}, {holds}",
        **{name: f"{hits.mean():.0%}" for name, hits in shares.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--functions", type=int, default=300)
    parser.add_argument("--runs", type=int, default=50, help="of each exact test")
    options = parser.parse_args()
    random_functions(options.functions)
    rows = [
        kept(f"exact test {(*test, options.runs)}", partial(exact_test, *test, options.runs)) for test in EXACT_TESTS
    ]
    show(f"Sample sizes of one-arm binomial tests, for a power of {POWER}", rows)


if __name__ == "__main__":
    main()
