"""Constraints, measures and envelopes at default budgets, against exact answers."""

import argparse
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import sacli
from benchmarks.events import NORMAL, Entry, entry, normal
from benchmarks.reliability import Run, honesty, score, scored
from benchmarks.store import kept

tail = NORMAL.sf
PAIR, SQUARE = {"x": normal("a"), "y": normal("b")}, {"a": [-2, 2], "b": [-2, 2]}
SPREAD, RANGES = {"x": normal("m", "s"), "y": normal()}, {"m": [0, 1], "s": [1, 2]}
SDS = np.hypot([1, 2], 1)  # of x + y, at the ends of those ranges


def case(name: str, known: Entry, **keys: Any) -> Entry:
    return {"name": name, **known, "keys": keys}


def envelope(mean: str) -> Entry:
    return normal(mean, envelope=True)


def simulator(theta: dict[str, float], rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.normal(theta["m"], theta["s"], size) + rng.normal(size=size)


def in_tail(measure: str, level: float) -> Entry:
    z = NORMAL.ppf(level)
    figure = z if measure == "quantile" else NORMAL.pdf(z) / (1 - level)
    known = entry("x + y", SPREAD, figure * SDS + [0, 1], RANGES)
    return case(f"{measure} {level:g}", known, measure={measure: level})


def opaque(known: Entry) -> Entry:
    return {**known, "name": f"{known['name']}, black box", "problem": {"kind": "python", "function": simulator}}


VARIANCES = np.array([1, 4, 2.25, 9])
CASES = [
    case(
        "disc", entry("x + 2*y > 4", PAIR, tail(4 / 5**0.5 + np.array([1, -1])), SQUARE), constraints=["a^2 + b^2 <= 1"]
    ),
    case(
        "simplex",
        entry(
            "sum(w * x)^2",
            {"x": normal(0, np.sqrt(VARIANCES).tolist())},
            (1 / (1 / VARIANCES).sum(), VARIANCES.max()),
            {"w": {"low": 0, "high": 1, "size": 4}},
        ),
        constraints=["sum(w) = 1"],
    ),
    case("ordered", entry("x - 2*y > 3", PAIR, tail(np.array([9, 1]) / 5**0.5), SQUARE), constraints=["a <= b"]),
    in_tail("quantile", 0.99),
    in_tail("quantile", 1 - 1e-6),
    in_tail("tail_mean", 0.99),
    in_tail("tail_mean", 1 - 1e-6),
    opaque(in_tail("quantile", 0.99)),
    opaque(in_tail("tail_mean", 0.99)),
    case("envelope", entry("abs(x) > 2", {"x": envelope("-1 to 1")}, (2 * tail(3), 2 * tail(1)), {})),
    case(
        "two envelopes and a box",
        entry(
            "x + y > r",
            {"x": envelope("0 to 1"), "y": normal("m"), "r": envelope("8 to 9")},
            tail(np.array([9, 6]) / 3**0.5),
            {"m": [0, 1]},
        ),
    ),
]


def band(runs: int, seed: int) -> list[Run]:
    """One for each edge of each run, at the row where it is nearest each of three chances."""
    config = {"problem": {"kind": "model", "variables": SPREAD, "quantity": "x + y"}, "box": RANGES, "measure": "cdf"}
    result, found = sacli.run({**config, "replications": runs}, seed=seed, workers=1), []
    for replication, row in enumerate(result.rows, 1):
        levels: Any = [level for level in result.band if level["replication"] == replication]
        for edge, mean, pick in (("lower", 1, min), ("upper", 0, max)):
            truths = np.array([pick(stats.norm.cdf(level["x"], mean, SDS)) for level in levels])
            for at in (np.abs(truths - chance).argmin() for chance in (0.1, 0.4, 0.9)):
                cells = {f"value{end}": levels[at][edge + end] for end in ("", "_low", "_high")}
                found.append(score({**row, **cells}, float(truths[at])))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    tag = f"{options.runs} runs at seed {options.seed}"
    runs = {c["name"]: kept(f"{c['name']}, {tag}", partial(scored, c, options.runs, options.seed)) for c in CASES}
    runs["band"] = kept(f"band, {tag}", partial(band, options.runs, options.seed))
    honesty("Sets and measures", runs)


if __name__ == "__main__":
    main()
