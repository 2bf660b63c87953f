"""Speed on one core, as ratios to plain alternatives timed in the same run."""

import math
import random
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray as Array
from scipy import special
from threadpoolctl import threadpool_limits

import sacli
from benchmarks.table import show
from benchmarks.timing import DATA, ROOT, busy, seconds
from sacli.data.design import read_design
from sacli.data.table import Source
from sacli.experiment.blocks import cut, run_block
from sacli.methods.registry import METHODS
from sacli.planning.plan import plan
from sacli.problems.autologistic.lattice import Lattice
from sacli.problems.autologistic.samplers import CHAINS, Field

REAL = {
    "orings": "Fail ~ Temperature",
    "endometrial": "HG ~ NV + PI + EH",
    "birthwt": "low ~ age + lwt + smoke + ht + ui",
    "mtcars": "am ~ hp + wt",
    "pima": "type ~ npreg + glu + bp + skin + bmi + ped + age",
    "beetles": "y ~ ldose",
    "titanic": "survived ~ sex + age + passengerClass",
    "kyphosis": "Kyphosis ~ Age + Number + Start",
}


def statsmodels_loop(x: Array, theta: Array, trials: Array, count: int = 200) -> float:
    """Seconds for one simulation: draw a response, and fit it."""
    import statsmodels.api as sm

    rng, chances = np.random.default_rng(0), special.expit(x @ theta)

    def loop() -> None:
        for _ in range(count):
            y = rng.binomial(trials.astype(int), chances)
            try:
                if trials.max() == 1:
                    _ = sm.Logit(y, x).fit(disp=0).llf
                else:
                    _ = sm.GLM(np.column_stack([y, trials - y]), x, sm.families.Binomial()).fit().llf
            except np.linalg.LinAlgError:  # separated
                continue

    with warnings.catch_warnings(action="ignore"):
        return seconds(loop, 2) / count


def designs() -> None:
    """Whole blocks of Table 1, with their searches, measurements and bookkeeping."""
    rows = []
    for name in ("logistic-sim1", "logistic-sim2"):
        experiment = plan([ROOT / "configs" / f"{name}.yaml"], {})[0]
        section: Any = experiment.rows[0].config.problem
        x = (
            np.array(np.meshgrid(*[section.design.levels] * len(section.coefficients)))
            .reshape(len(section.coefficients), -1)
            .T
        )
        theta, rng = np.array(section.coefficients), np.random.default_rng(0)
        loop, chances = statsmodels_loop(x, theta, np.ones(len(x))), special.expit(x @ theta)
        drawing = seconds(lambda rng=rng, p=chances: [rng.random((2000, len(p))) < p for _ in range(100)]) / 200_000
        first = [block for block in cut([experiment]) if block.replications.start == 0]
        run_block(replace(first[0], replications=range(1)))  # compile
        for block in first[1:]:
            finished = run_block(block)
            spent = sum(r["simulations"] / len(block.arm.labels) + r["evaluations"] for r in finished.records)
            each = finished.seconds / spent
            ratios = {"× statsmodels": f"{loop / each:,.0f}", "cost / drawing alone": f"{each / drawing:.1f}"}
            rows.append(
                {
                    "design": name,
                    "row": block.arm.labels[0].split(",")[0],
                    "simulations/s": f"{1e-6 / each:.1f}M",
                    **ratios,
                }
            )
    show("Contour simulations on the paper's designs", rows)


def real_data() -> None:
    """At the constrained MLE of the first slope = 0."""
    if not DATA.exists():
        print("The public data sets are not beside the checkout, so their benchmark is skipped.\n")
        return
    rows, ratios = [], []
    for name, formula in REAL.items():
        extras = {"trials": "n"} if name == "beetles" else {}
        problem = {"kind": "logistic", "data": DATA / f"{name}.csv", "formula": formula, **extras}
        arm = plan([{"problem": problem, "budget": 10**9}], {}, 1)[0].arms[0]
        oracle = arm.example("upper", arm.assertions[0])
        start = oracle.space.start[:, None]
        each = seconds(partial(oracle.mean, start, 50_000)) / 50_000
        design = read_design(Source(DATA / f"{name}.csv"), formula, None, extras)
        ratios.append(statsmodels_loop(design.matrix, oracle.space.parameters(start)[0, 0], design.trials) / each)
        rows.append(
            {
                "data": name,
                "responses": int(design.trials.sum()),
                "simulations/s": f"{1e-6 / each:.2f}M",
                "× statsmodels": f"{ratios[-1]:,.0f}",
            }
        )
    show(f"Contour simulations on public data; the median ratio is {np.median(ratios):,.0f}", rows)


def profile_tests() -> None:
    """Whole runs in this process, with their reports, in CPU time."""
    if not DATA.exists():
        return
    import pandas as pd
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    def cpu_seconds(work: Callable[[], Any]) -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    formula, rows = "low ~ age + lwt + C(race) + smoke + ptl + ht + ui + ftv", []
    model = smf.logit(formula, pd.read_csv(DATA / "birthwt.csv"))
    problem = {"kind": "logistic", "data": DATA / "birthwt.csv", "formula": formula, "statistic": "profile"}
    sacli.run({"problem": problem, "method": "evaluate", "budget": {"evaluation": 100}}, workers=1)  # compile
    for goal in ("upper", "fit"):
        one_fit = cpu_seconds(lambda: [sm.Logit(model.endog, model.exog).fit(disp=0) for _ in range(2000)]) / 2000
        with tempfile.TemporaryDirectory() as folder:
            ours = cpu_seconds(partial(sacli.run, {"problem": problem, "goal": goal, "seed": 1}, out=folder, workers=1))
        rows.append(
            {"goal": goal, "CPU time": f"{ours:.1f} s", "in statsmodels fits": f"{round(ours / one_fit, -2):,.0f}"}
        )
    show("All of birthwt's default profile tests, and its fit", rows)


def replications() -> None:
    import noisyopt

    def draw(mu: Array) -> float:
        return float(abs(np.random.normal(mu[0], 2)) > 2)

    spsa = partial(
        noisyopt.minimizeSPSA, draw, np.array([6.0]), bounds=np.array([[-7.0, 7.0]]), niter=500, paired=False
    )
    theirs = seconds(lambda: [spsa() for _ in range(1000)], 1)
    arm = plan([ROOT / "configs" / "gaussian.yaml"], {})[0].arms[0]
    ours = seconds(lambda: METHODS[arm.method].search(arm.example("lower", "", 1000), arm.settings))
    row = {"noisyopt SPSA": f"{theirs:.1f} s", "robbins-monro": f"{ours:.3f} s", "ratio": f"{theirs / ours:.0f}"}
    show("1000 searches of 1000 simulations on the Gaussian example", [row])


def overhead() -> None:
    """Everything but the function itself, with checkpoints on. Writing the report, a fixed cost, is apart."""
    rows, inside = [], [0.0]

    def simulate(theta: dict[str, float], rng: np.random.Generator) -> float:
        inside[0] += busy(0.001)
        return (theta["x"] + rng.normal()) ** 2

    usual = {
        "problem": {"kind": "python", "function": simulate},
        "box": {"x": [0, 4]},
        "target": 5,
        "budget": 5000,
        "seed": 1,
    }
    cases = [("lower", "auto"), ("root", "auto"), ("lower", "spsa"), ("root", "robbins-monro")]
    for goal, method, batch in [*((*case, None) for case in cases), ("root", "robbins-monro", 1)]:
        with tempfile.TemporaryDirectory() as folder:
            inside[0] = 0.0
            config = {**usual, "goal": goal, "compare": [{"method": method, "budget": {"batch": batch}}]}
            total: Any = sacli.run(config, out=folder, workers=1).summary[0]["seconds"]
        rows.append(
            {"goal": goal, "method": method, "batch": batch or "default", "overhead": f"{total / inside[0] - 1:.1%}"}
        )
    show("Overhead on a simulator that takes 1 ms a call", rows)


def gibbs() -> None:
    def plain(side: int = 100, sweeps: int = 10) -> None:
        cells = [[0] * (side + 2) for _ in range(side + 2)]
        for _ in range(sweeps):
            for r in range(1, side + 1):
                for c in range(1, side + 1):
                    around = cells[r - 1][c] + cells[r + 1][c] + cells[r][c - 1] + cells[r][c + 1]
                    cells[r][c] = int(random.random() < 1 / (1 + math.exp(1.5 - 0.6 * around)))

    loop, rows = seconds(plain) / 100_000, []
    for side in (100, 316):
        count = side * side
        field = Field(Lattice.of(*np.divmod(np.arange(count), side), 4), np.ones((count, 1)), np.zeros(count))
        sweeps = CHAINS * (4_000_000 // count)
        run = partial(field.statistics, np.array([-1.5, 0.6]), sweeps, np.random.default_rng(0), "gibbs", 0)
        each = seconds(run) / (sweeps * count)
        rows.append(
            {"lattice": f"{side} × {side}", "ns an update": f"{1e9 * each:.1f}", "× plain Python": f"{loop / each:.0f}"}
        )
    show("Gibbs site updates, with their sufficient statistics", rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        for benchmark in (designs, real_data, profile_tests, replications, overhead, gibbs):
            benchmark()
