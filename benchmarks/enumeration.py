"""The profile search against exact answers, on random small tables whose every response can be listed."""

import argparse
import tempfile
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array
from scipy import optimize, special, stats

import sacli
from benchmarks.table import show

MISS = 0.001
MOST_COUNT = 22  # where a Poisson count's list ends


@dataclass(frozen=True)
class Case:
    """The last column of x is tested. `trials` is None for Poisson counts."""

    x: Array
    y: Array
    trials: Array | None

    @cached_property
    def responses(self) -> Array:
        most = np.full(len(self.y), MOST_COUNT) if self.trials is None else self.trials
        return np.array(list(product(*(range(int(k) + 1) for k in most))), float)

    def heights(self, eta: Array, y: Array) -> Array:
        partition = np.exp(np.minimum(eta, 50)) if self.trials is None else self.trials * np.logaddexp(0, eta)
        return (y * eta - partition).sum(-1)

    def fit(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The supremum for each row of y and where it lies, by damped Newton steps."""
        theta = np.zeros((len(y), x.shape[1]))
        for _ in range(50):
            eta = theta @ x.T
            mean = np.exp(eta) if self.trials is None else self.trials * special.expit(eta)
            variance = mean if self.trials is None else mean * special.expit(-eta)
            hessian = (x.T * variance[:, None]) @ x + 1e-13 * x.T @ x
            step, now = np.linalg.solve(hessian, ((y - mean) @ x)[..., None])[..., 0], self.heights(eta, y)
            for _ in range(25):
                if not (worse := self.heights((theta + step) @ x.T, y) < now - 1e-11).any():
                    break
                step[worse] /= 2
            theta += step * ~worse[:, None]
        return self.heights(theta @ x.T, y), theta

    @cached_property
    def extreme(self) -> Array:
        every = np.vstack([self.y, self.responses])
        ratios = self.fit(self.x, every)[0] - self.fit(self.x[:, :-1], every)[0]
        return self.responses[ratios[1:] >= ratios[0] - 1e-7]

    def tail(self, nuisance: Array) -> float:
        eta, y = self.x[:, :-1] @ nuisance, self.extreme
        return float(np.exp(y @ eta + self.heights(eta, 0 * eta) + self._ways).sum())

    @cached_property
    def _ways(self) -> Array:
        y = self.extreme
        return (-special.gammaln(y + 1) if self.trials is None else np.log(special.comb(self.trials, y))).sum(1)

    def upper(self) -> float:
        """The highest tail over the nuisance's confidence set, plus its chance of missing."""
        x, rng = self.x[:, :-1], np.random.default_rng(0)
        peak, centre = (found[0] for found in self.fit(x, self.y[None]))

        def room(nuisance: Array) -> Array:
            return self.heights(nuisance @ x.T, self.y) - peak + stats.chi2.isf(MISS, x.shape[1]) / 2

        spreads = np.exp(rng.uniform(-1.5, 2, (20_000, 1)))
        points = np.clip(centre, -3, 3) + spreads * rng.normal(size=(20_000, x.shape[1]))
        points = np.vstack([centre, points[room(points) >= 0][:1000]])
        tails = np.array([self.tail(point) for point in points])
        best, within = tails.max(), optimize.NonlinearConstraint(room, 0, np.inf)
        for start in points[np.argsort(-tails)[:6]]:
            found = optimize.minimize(
                lambda at: -self.tail(at) / tails.max(), start, method="SLSQP", constraints=within
            )
            best = max(best, self.tail(found.x) if room(found.x) > -1e-6 else 0.0)
        return min(best + MISS, 1.0)

    def problem(self, folder: Path) -> dict[str, Any]:
        names = [f"x{j}" for j in range(1, self.x.shape[1])]
        table = np.column_stack([self.x[:, 1:], self.y, 0 * self.y if self.trials is None else self.trials])
        np.savetxt(folder / "d.csv", table, "%.12g", ",", header=",".join([*names, "y", "n"]), comments="")
        return {
            "kind": "regression",
            "data": folder / "d.csv",
            "formula": f"y ~ {' + '.join(names)}",
            "assertions": f"{names[-1]} = 0",
            "statistic": "profile",
            **({"family": "poisson"} if self.trials is None else {"trials": "n"}),
        }


def random_case(kind: str, seed: int) -> Case:
    rng = np.random.default_rng(seed)
    rows, most = {"single trials": (12, 4), "groups": (4, 2), "counts": (3, 1)}[kind]
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, 1 + seed % most)).round(2)])
    eta = x @ np.append(rng.normal(0, 0.5, x.shape[1] - 1), rng.uniform(0.5, 2))
    if kind == "counts":
        return Case(x, np.minimum(rng.poisson(np.exp(eta)), 6).astype(float), None)
    trials = rng.integers(4, 11, rows) if kind == "groups" else np.ones(rows, int)
    return Case(x, rng.binomial(trials, special.expit(eta)).astype(float), trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=30, help="of each kind")
    parser.add_argument("--first", type=int, default=2000, help="the first case's seed")
    options, rows = parser.parse_args(), []
    for kind in ("single trials", "groups", "counts"):
        covered, warned, ratios = 0, 0, []
        for seed in range(options.first, options.first + options.cases):
            case = random_case(kind, seed)
            with tempfile.TemporaryDirectory() as folder:
                row: Any = sacli.run({"problem": case.problem(Path(folder)), "seed": seed}, workers=1).rows[0]
            truth = case.upper()
            covered += row["value_low"] - 1e-6 <= truth <= row["value_high"] + 1e-6
            warned += "search" in row["warnings"]
            ratios.append(row["value"] / truth)
        found = {"median": f"{np.median(ratios):.3f}", "lowest": f"{min(ratios):.3f}"}
        rows.append({"data": kind, "interval holds it": f"{covered} of {options.cases}", "warned": warned, **found})
    show("The profile upper probability over the exact one", rows)


if __name__ == "__main__":
    main()
