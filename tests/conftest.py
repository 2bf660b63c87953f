import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.helpers import ENVIRONMENT, wait_for

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
    phases=set(Phase) - {Phase.explain},  # explaining one failure of a whole run takes minutes
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder of their own."""
    pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    dask, note = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", note]
    options = {
        "cwd": folder,
        "env": {**ENVIRONMENT, "CALLS": str(Path("calls").absolute())},
        "stderr": subprocess.DEVNULL,
    }
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **options)]
    try:
        wait_for(lambda: note.exists() and "}" in note.read_text(), processes[0])
        for _ in range(2):
            processes.append(subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *common], **options))
        yield next(word for word in note.read_text().split('"') if word.startswith("tcp://")), processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
