"""Certified limits of declared simulators: how often they fail, how tight they are, and what they cost.

`validity` is benchmarks/designs.py, `shared` is ../shared/cases/trials.py, and `tilt` sets the draws that Hölder's
bound needs beside those of the Tilt-Bound (Sklar and Yang), under one planner.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy.stats import norm

import sacli
from benchmarks.designs import DESIGNS, binomial
from benchmarks.table import show
from benchmarks.timing import ROOT
from sacli.certify import planner
from sacli.certify.declared import SPENDING
from sacli.certify.null_space import NullSpace
from sacli.certify.tiles import Tile, Tiling
from sacli.core.declaration import Entry

CASES = ROOT.parent / "shared" / "cases"
SLOW_DRAW = 1e-5  # seconds, of the simulator that sacli's own time is set against
SIZE, LIMIT, RISK = 0.025, 0.0275, 0.025 * SPENDING.max()
SHAPES = {"at a corner": (-4.0, 0.0), "inside": (-3.7, 4.3)}  # each side of the box, in standard errors


def validity(runs: int, seed: int) -> None:
    rows, failed = [], 0
    for design in DESIGNS:
        config, truth = (
            {**design.config, "budget": 200_000 * 4 ** (len(design.certify) > 1 or "basket" in design.name)},
            design.truth(),
        )
        found = sacli.run({**config, "replications": runs}, seed=seed, workers=1).to_frame()
        sign = 1 if config["goal"] == "upper" else -1
        gaps = sign * (found.certified_limit - truth) / min(truth, 1 - truth)
        failed += int((gaps < 0).sum())
        rows.append(
            {
                "design": design.name,
                "bound": f"{truth:.4f}",
                "budget": f"{config['budget']:,}",
                "limits that fail": int((gaps < 0).sum()),
                "withheld": int(gaps.isna().sum()),
                "covers": f"{((found.value_low <= truth) & (truth <= found.value_high)).mean():.0%}",
                "warns": f"{(found.warnings != '').mean():.0%}",
                "median gap": f"{gaps.median():.1%}",
            }
        )
    show(f"{failed} of {runs * len(DESIGNS)} limits fail", rows)


class Timed:
    """A simulator that keeps its own time."""

    def __init__(self, simulator: Callable[..., Array]) -> None:
        self._simulator, self.seconds = simulator, 0.0

    def function(self) -> Callable[..., Array]:
        def timed(theta: dict[str, Any], size: int, rng: Generator) -> Array:
            started = time.process_time()
            draws = self._simulator(theta, size, rng)
            self.seconds += time.process_time() - started
            return draws

        return timed


def shared(runs: int, seed: int) -> None:
    sys.path.insert(0, str(CASES))
    import applied
    import trials

    trials.chance_of_benefit(), trials.basket_succeeds()
    one, root = {"p": binomial(90)}, {"goal": "root", "solve_for": "c", "bound": "upper", "target": 0.025}
    baskets = {"p": {"low": 0.05, "high": 0.7, "size": 4}}
    cases: list[tuple[str, Any, Any, Any, int, float, Any]] = [
        ("borrowing", trials.borrowing, {"p": [0.01, 0.99], "c": 0.975}, one, 500_000, 0.1244, {}),
        (
            "barnard",
            applied.barnard,
            {"x": {"low": 0, "high": 1, "size": 1}},
            {"x": binomial(330)},
            2_000_000,
            0.0611,
            {},
        ),
        ("baskets", trials.baskets, baskets, {"p": binomial(20, breaks=[0.2])}, 20_000_000, 0.2091, {}),
        (
            "borrowing: the size at safe_c",
            trials.borrowing,
            {"p": [0.01, 0.99], "c": [0.9, 0.9999]},
            one,
            4_000_000,
            0.025,
            root,
        ),
    ]
    rows = []
    for name, simulator, box, certify, budget, truth, keys in cases:
        timed, count = Timed(simulator), runs if budget < 10**7 else max(runs // 4, 1)
        config = {
            "problem": {"kind": "python", "function": timed.function()},
            "box": box,
            "certify": certify,
            "goal": "upper",
        }
        started = time.process_time()
        found = sacli.run({**config, "budget": budget, "replications": count, **keys}, seed=seed, workers=1).to_frame()
        own = time.process_time() - started - timed.seconds
        figures = found.safe_c.map(trials.borrowing_size) if keys else found.certified_limit
        rows.append(
            {
                "design": name,
                "simulations": f"{budget:,}",
                "runs": count,
                "truth or target": truth,
                **dict(
                    zip(
                        ("least", "median", "greatest"),
                        (f"{x:.4f}" for x in figures.quantile([0, 0.5, 1])),
                        strict=True,
                    )
                ),
                "own time": f"{own / SLOW_DRAW / (found.simulations + found.evaluations).sum():.0%}",
            }
        )
    show("Limits, and sacli's own time over that of a simulator at 10 µs a draw", rows)


def chance(shape: str, points: Array) -> Array:
    if shape == "inside":
        return np.asarray(SIZE * np.exp(-(points**2).sum(-1) / 4))
    return np.asarray(norm.sf(norm.isf(SIZE) - points.sum(-1) / np.sqrt(points.shape[-1])))


def simulate(theta: dict[str, Any], size: int, rng: Generator, shape: str) -> Array:
    return rng.random(size) < chance(shape, theta["mu"])


def tilt_needs(shape: str, tiles: Tile, pieces: Array) -> planner.Needs:
    """From each tile's centre: at r standard errors from a chance M, it is at most exp(−(√(−2 log M) − r)² / 2)."""
    sides, centres = tiles.high - tiles.low, chance(shape, (tiles.low + tiles.high) / 2)
    allowed = np.exp(-((np.sqrt(-2 * np.log(LIMIT)) + np.linalg.norm(sides, axis=1) / 2) ** 2) / 2)
    draws = planner.draws_to_show(centres, allowed, np.array(RISK))
    cramped = np.log(LIMIT / allowed) > planner.CRAMPED * np.log(LIMIT / centres)
    return planner.Needs(draws[:, None], draws, sides.argmax(1), cramped)


def tilt(seed: int) -> None:
    rows = []
    for shape, (low, high) in SHAPES.items():
        for count in range(1, 5):
            whole = Tiling(Tile(np.full(count, low), np.full(count, high)), np.zeros(count, bool))
            space = NullSpace(whole, tuple(Entry(place, "normal", (), lambda theta: 1.0) for place in range(count)))
            needs = partial(
                planner.holder_needs, space, lambda points, pieces, shape=shape: chance(shape, points), LIMIT, RISK
            )
            ours, theirs = (planner.subdivide(space, LIMIT, own, 10**8) for own in (needs, partial(tilt_needs, shape)))
            assert ours is not None and theirs is not None
            row = {
                "highest": shape,
                "parameters": count,
                "Hölder": f"{ours.real_cost():.2g}",
                "Tilt": f"{theirs.cost:.2g}",
            }
            config = {
                "problem": {"kind": "python", "function": simulate, "args": {"shape": shape}},
                "box": {"mu": {"low": low, "high": high, "size": count}},
                "certify": {"mu": {"family": "normal", "n": 1, "sd": 1}},
            }
            (run,) = sacli.run(
                {**config, "goal": "upper", "budget": int(2 * ours.real_cost())}, seed=seed, workers=1
            ).rows
            rows.append(
                {
                    **row,
                    "ratio": f"{theirs.cost / ours.real_cost():,.1f}",
                    "a real run's limit": f"{run['certified_limit']:.4f}",
                }
            )
    show("Draws to show that 2.5% is under 2.75%, planned from the true curve; and a run on twice Hölder's", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["validity", "shared", "tilt"])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if "validity" in options.parts:
        validity(50, options.seed)
    if "shared" in options.parts and CASES.exists():
        shared(20, options.seed)
    if "tilt" in options.parts:
        tilt(options.seed)


if __name__ == "__main__":
    main()
