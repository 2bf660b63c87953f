"""Timing, and the pieces that several benchmarks build."""

import os
import subprocess
import sys
import tempfile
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


def command_seconds(*args: object, code: Path = ROOT) -> float:
    """The CPU time of a whole command on one worker, start-up and exit included, with the sacli that is in `code`."""
    environment = {**os.environ, "PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}  # as when installed
    with tempfile.TemporaryDirectory() as folder:
        before, words = os.times(), [sys.executable, "-m", "sacli", *map(str, args), "--workers", "1"]
        subprocess.run(words, cwd=folder, env=environment, capture_output=True, check=True)
        after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def busy(duration: float) -> float:
    """Keep the processor busy, as a real simulator would. Returns the time really taken."""
    started = time.perf_counter()
    while (taken := time.perf_counter() - started) < duration:
        pass
    return taken
