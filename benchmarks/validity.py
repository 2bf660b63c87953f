"""How often each test rejects "x1 = 0" at level 0.05 in small samples, when it is true and when it is not.

The data are synthetic: an intercept of −0.5, and three normal covariates, fixed for each n, with
coefficients (effect, 1, −1).
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import loky
import numpy as np
from scipy import special

import sacli
from benchmarks.table import show

LEVEL = 0.05
TESTS = ("joint", "profile", "Wald", "likelihood ratio")


def rejections(n: int, effect: float, seed: int) -> list[bool]:
    x = np.random.default_rng(n).standard_normal((n, 3))
    y = np.random.default_rng([n, seed]).random(n) < special.expit(x @ [effect, 1, -1] - 0.5)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "d.csv"), np.column_stack([x, y]), "%.6f", ",", header="x1,x2,x3,y", comments="")
        problem = {"kind": "logistic", "data": Path(folder, "d.csv"), "formula": "y ~ .", "assertions": "x1 = 0"}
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
    parser.add_argument("--data-sets", type=int, default=1000, help="under the null; a fifth as many for power")
    count = parser.parse_args().data_sets
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}) as pool:
        for title, effect, sets in (
            ("Rejection rate of a true null", 0.0, count),
            ("Power at an effect of 1.2", 1.2, count // 5),
        ):
            rows = []
            for n in (15, 30, 60):
                rates = np.mean(list(pool.map(rejections, [n] * sets, [effect] * sets, range(sets), chunksize=10)), 0)
                errors = np.sqrt(rates * (1 - rates) / sets)
                rows.append({"n": n, **{t: f"{r:.3f} ({e:.3f})" for t, r, e in zip(TESTS, rates, errors, strict=True)}})
            show(f"{title} (standard error), from {sets:,} data sets", rows)


if __name__ == "__main__":
    main()
