"""Timing, and the pieces that several benchmarks build."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The best of a few runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def busy(duration: float) -> float:
    """Keep the processor busy, as a real simulator would. Returns the time really taken."""
    started = time.perf_counter()
    while (taken := time.perf_counter() - started) < duration:
        pass
    return taken
