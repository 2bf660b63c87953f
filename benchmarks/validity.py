"""How often each test rejects "x1 = 0" at level 0.05 in small samples, when it is true and when it is not.

The data are synthetic, with three normal covariates that are fixed for each n. The log odds have an intercept of
−0.5 and coefficients (effect, 1, −1). The log rates have −1 and (effect, 0.5, −0.5), with exposures from 0.5 to 2.
"""

import argparse
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import loky
import numpy as np
from scipy import special

import sacli
from benchmarks.table import show

LEVEL = 0.05
TESTS = ("joint", "profile", "Wald", "likelihood ratio")
EFFECTS = {"binomial": 1.2, "poisson": 0.6}
FORMULAS = {"binomial": "y ~ x1 + x2 + x3", "poisson": "y ~ x1 + x2 + x3 + offset(log(t))"}


def data_set(family: str, n: int, effect: float, seed: int) -> np.ndarray:
    x, exposure = np.random.default_rng(n).standard_normal((n, 3)), np.geomspace(0.5, 2, n)
    rng = np.random.default_rng([n, seed])
    if family == "poisson":
        return np.column_stack([x, exposure, rng.poisson(exposure * np.exp(x @ [effect, 0.5, -0.5] - 1))])
    return np.column_stack([x, exposure, rng.random(n) < special.expit(x @ [effect, 1, -1] - 0.5)])


def rejections(family: str, n: int, effect: float, seed: int) -> list[bool]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "d.csv")
        np.savetxt(path, data_set(family, n, effect, seed), "%.6f", ",", header="x1,x2,x3,t,y", comments="")
        problem = {"kind": "regression", "family": family, "data": path, "formula": FORMULAS[family]}
        problem["assertions"] = "x1 = 0"
        found = []
        for statistic in ("joint", "profile"):
            config = {"problem": {**problem, "statistic": statistic}, "seed": seed}
            # The value at the constrained MLE is a lower bound, so most data sets need no search.
            row: Any = sacli.run({**config, "method": "evaluate", "budget": {"evaluation": 1000}}, workers=1).rows[0]
            if row["value_low"] <= LEVEL:
                row = sacli.run({**config, "budget": 10_000}, workers=1).rows[0]
            found.append(row["value"] <= LEVEL)
    return [*found, *(row[key] is not None and row[key] <= LEVEL for key in ("wald_p", "lr_p"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=1000, help="under the null; a tenth as many for power")
    parser.add_argument("--families", nargs="+", choices=EFFECTS, default=list(EFFECTS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[15, 30, 60])
    parser.add_argument("--workers", type=int, help="default: one for each core")
    options = parser.parse_args()
    with loky.ProcessPoolExecutor(options.workers, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}) as pool:
        for title, effects, sets in (
            ("Rejection rate of a true null", dict.fromkeys(EFFECTS, 0.0), options.data_sets),
            ("Power", EFFECTS, options.data_sets // 10),
        ):
            rows = []
            for family, n in product(options.families, options.sizes):
                test = partial(rejections, family, n, effects[family])
                rates = np.mean(list(pool.map(test, range(sets), chunksize=10)), 0)
                errors = np.sqrt(rates * (1 - rates) / sets)
                cells = {t: f"{r:.3f} ({e:.3f})" for t, r, e in zip(TESTS, rates, errors, strict=True)}
                rows.append({"family": family, "n": n, **cells})
            show(f"{title} (standard error), from {sets:,} data sets", rows)


if __name__ == "__main__":
    main()
