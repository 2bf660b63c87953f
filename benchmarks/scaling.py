"""How the whole command scales: with workers, with rows of data, and in memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.table import show
from benchmarks.timing import DATA, ROOT

SLOW = """
import time

def f(theta, rng):
    started = time.process_time()
    while time.process_time() - started < 0.005:
        pass
    return (theta["a"] + rng.normal()) ** 2 + (theta["b"] - 1) ** 2
"""


def command(folder: Path, *args: object) -> tuple[float, float, bytes]:
    """Seconds, the peak memory in MB of all its processes together, and results.csv."""
    words = [sys.executable, "-m", "sacli", *map(str, args), "--out", str(folder / "out"), "--force"]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
        except psutil.Error:
            continue
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{' '.join(words)} failed")
    return time.perf_counter() - started, peak / 1e6, (folder / "out" / "results.csv").read_bytes()


def workers(folder: Path) -> None:
    (folder / "slow.py").write_text(SLOW)
    config = "problem: {kind: python, function: 'slow.py:f'}\ngoal: lower\n"
    config += "box: {a: [-2, 3], b: [-2, 3]}\nbudget: 6000\nseed: 1"
    (folder / "slow.yaml").write_text(config)
    table1 = [ROOT / "configs" / f"logistic-sim{n}.yaml" for n in (1, 2)]
    rows = []
    for name, args in (("Table 1", ["compare", *table1]), ("one search, 5 ms a call", ["run", folder / "slow.yaml"])):
        one, two = (command(folder, *args, "--workers", count) for count in (1, 2))
        times = {"1 worker": f"{one[0]:.0f} s", "2 workers": f"{two[0]:.0f} s", "ratio": f"{one[0] / two[0]:.2f}"}
        rows.append(
            {
                "job": name,
                **times,
                "memory on 2": f"{two[1]:.0f} MB",
                "same results": "yes" if one[2] == two[2] else "NO",
            }
        )
    show("Workers", rows)


def data_sizes(folder: Path) -> None:
    if not DATA.exists():
        print("The public data sets are not beside the checkout, so their benchmark is skipped.\n")
        return
    header, *lines = (DATA / "titanic.csv").read_text().splitlines()
    # Each copy gets slightly different ages, or merging equal rows would make the copies free.
    copies = [line.rsplit(",", 2) for line in lines]
    tenfold = [f"{a},{age and float(age) + k / 100},{b}" for k in range(10) for a, age, b in copies]
    (folder / "titanic × 10.csv").write_text("\n".join([header, *tenfold]))
    rows, titanic = [], "survived ~ sex + age + passengerClass"
    for path, formula in (
        (DATA / "birthwt.csv", "low ~ age + lwt + smoke + ht + ui"),
        (DATA / "titanic.csv", titanic),
        (folder / "titanic × 10.csv", titanic),
    ):
        (folder / "c.yaml").write_text(f"problem: {{kind: logistic, data: '{path}', formula: {formula}}}\nseed: 1")
        taken, memory, _ = command(folder, "run", folder / "c.yaml")
        rows.append({"data": path.stem, "time": f"{taken:.1f} s", "memory": f"{memory:.0f} MB"})
    show("All the slopes, with defaults", rows)


def memory(folder: Path) -> None:
    rows = []
    for name, change in (
        ("as shipped", "seed=1"),
        ("10 × iterations", "budget.simulations=10000"),
        ("10 × replications", "replications=10000"),
    ):
        taken, peak, _ = command(folder, "run", ROOT / "configs" / "gaussian.yaml", "--set", change, "--workers", 1)
        rows.append({"gaussian.yaml": name, "time": f"{taken:.1f} s", "memory": f"{peak:.0f} MB"})
    show("Memory", rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in (memory, data_sizes, workers):
            benchmark(Path(scratch))
