"""Roots against a worst case, beside a plain root that is told the worst case and gets a fifth of the budget.

Run it with: python -m benchmarks.worst_case [REPLICATIONS] [CASE...]
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import sacli

COST = 5  # plain roots' budgets


@dataclass(frozen=True)
class Case:
    """The parameter to find is x."""

    problem: dict[str, Any]
    box: dict[str, Any]
    bound: str
    target: float
    truth: float
    worst: dict[str, float]
    simulations: int


def t_power(n: float, sd: float) -> float:
    df, shift = 2 * n - 2, 0.5 / sd * np.sqrt(n / 2)
    critical = stats.t.ppf(0.975, df)
    return stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift)


def t_test(theta: dict[str, float], size: int, rng: np.random.Generator) -> np.ndarray:
    df, shift = 2 * theta["x"] - 2, 0.5 / theta["sd"] * np.sqrt(theta["x"] / 2)
    return np.abs(rng.normal(shift, 1, size)) > special.stdtrit(df, 0.975) * np.sqrt(rng.chisquare(df, size) / df)


def proportions(theta: dict[str, float], size: int, rng: np.random.Generator) -> np.ndarray:
    """A z-test of p against p + 0.15, which is hardest at p = 0.425."""
    p, q = theta["p"], theta["p"] + 0.15
    return rng.random(size) < special.ndtr(0.15 * np.sqrt(theta["x"] / (p * (1 - p) + q * (1 - q))) - 1.96)


def ridge(theta: dict[str, float], size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(theta["x"] + 4 * (theta["u"] - theta["x"] / 2) ** 2, 1, size)


def two_dips(theta: dict[str, float], size: int, rng: np.random.Generator) -> np.ndarray:
    """The narrow dip, at 0.85, is the deeper from x = 2 on."""
    wide, narrow = np.exp(-(((theta["u"] - 0.3) / 0.15) ** 2)), np.exp(-(((theta["u"] - 0.85) / 0.06) ** 2))
    return rng.random(size) < special.expit(theta["x"] - 1.2 * wide - 0.6 * theta["x"] * narrow)


def waiting(theta: dict[str, float], size: int, rng: np.random.Generator) -> np.ndarray:
    """Whether an exponential wait outlasts x. The chance falls steeply and then levels off."""
    return rng.exponential(theta["scale"] * (1 - (theta["a"] - 0.3) ** 2), size) > theta["x"]


def switch(theta: dict[str, float], size: int, rng: np.random.Generator) -> np.ndarray:
    """The worst case jumps from one end to the other at x = 2.05, just beside the root."""
    return rng.normal(np.log(theta["x"]) + 0.2 * theta["u"] * (theta["x"] - 2.05), 1, size)


def own(function: Any) -> dict[str, Any]:
    return {"kind": "python", "function": function}


def model(quantity: str, **variables: tuple[Any, Any]) -> dict[str, Any]:
    normals = {name: {"distribution": "normal", "mean": mean, "sd": sd} for name, (mean, sd) in variables.items()}
    return {"kind": "model", "variables": normals, "quantity": quantity}


def cases() -> dict[str, Case]:
    n = optimize.brentq(lambda n: t_power(n, 1.2) - 0.8, 10, 500)
    trial, whole = {"x": [5, 500], "sd": [0.9, 1.2]}, {"low": 5, "high": 500, "integer": True}
    z_test = (special.ndtri(0.8) + 1.96) ** 2 * 2 * 0.425 * 0.575 / 0.15**2
    plate = optimize.brentq(lambda x: special.ndtr((55 - 28 * x) / np.hypot(3 * x, 12)) - 1e-4, 1, 10)
    plate_model, plate_box = model("R * x < S", R=("r", 3), S=("s", "w")), {"r": [28, 32], "s": [45, 55], "w": [8, 12]}
    moving, moving_box = model("Y > 0", Y=("x - 2 + 3 * (a - x / 4)^2 + (b + x / 5)^2", 1)), {"a": [0, 1], "b": [-1, 1]}
    x = 2 + special.ndtri(0.9)
    return {
        "t-test": Case(own(t_test), trial, "lower", 0.8, n, {"sd": 1.2}, 80_000),
        "t-test-whole": Case(own(t_test), {**trial, "x": whole}, "lower", 0.8, 92, {"sd": 1.2}, 1_000_000),
        "inside": Case(
            own(proportions), {"x": [10, 1000], "p": [0.1, 0.8]}, "lower", 0.8, z_test, {"p": 0.425}, 80_000
        ),
        "ridge": Case(own(ridge), {"x": [0, 10], "u": [0, 5]}, "lower", 3, 3, {"u": 1.5}, 80_000),
        "two-dips": Case(own(two_dips), {"x": [0, 8], "u": [0, 1]}, "lower", 0.8, np.log(4) / 0.4, {"u": 0.85}, 80_000),
        "open-ended": Case(
            own(waiting),
            {"x": [0, np.inf], "scale": [1, 2], "a": [0, 1]},
            "upper",
            0.05,
            2 * np.log(20),
            {"scale": 2, "a": 0.3},
            80_000,
        ),
        "switch": Case(own(switch), {"x": [0.1, 20], "u": [-1, 1]}, "lower", np.log(2) - 0.01, 2, {"u": 1}, 80_000),
        "moving": Case(moving, {"x": [0, 4], **moving_box}, "lower", 0.9, x, {"a": x / 4, "b": -x / 5}, 400_000),
        "rare": Case(
            plate_model, {"x": [1, 10], **plate_box}, "upper", 1e-4, plate, {"r": 28, "s": 55, "w": 12}, 400_000
        ),
    }


def figures(case: Case, replications: int, plain: bool) -> str:
    config = {"problem": case.problem, "goal": "root", "target": case.target, "replications": replications, "seed": 1}
    if plain:
        config.update(box={**case.box, **case.worst}, budget=case.simulations // COST)
    else:
        config.update(box=case.box, solve_for="x", bound=case.bound, budget=case.simulations)
    rows = sacli.run(config, workers=1).to_frame()
    error = np.sqrt(np.mean((rows.theta_x - case.truth) ** 2))
    covered = ((rows.low_x <= case.truth) & (case.truth <= rows.high_x)).sum()
    return f"{error:.3g} | {(rows.high_x - rows.low_x).median():.3g} | {covered} | {(rows.warnings != '').sum()}"


def main(replications: str = "30", *names: str) -> None:
    headings = f"RMSE | Width | Covered of {replications} | Warned"
    print(f"| Case | Simulations | {headings} | Plain: {headings} |")
    for name, case in cases().items():
        if name in names or not names:
            both = (figures(case, int(replications), plain) for plain in (False, True))
            print(f"| {name} | {case.simulations:,} | {' | '.join(both)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
