"""Folders, interruptions, workers and clusters."""

import errno
import os
import shutil
import signal
from pathlib import Path

import pytest

import sacli
from sacli.store import checkpoints
from tests.helpers import GAUSSIAN, calls, cli, read_csv, start, wait_for, write

QUICK = {**GAUSSIAN, "name": "g", "budget": {"simulations": 300, "evaluation": 100}}
SIMULATOR = """
    import os, time
    import numpy as np
    from neighbour import CENTRE

    def f(theta, rng):
        if log := os.environ.get("CALLS"):
            with open(log, "a") as file:
                file.write(f"{os.getpid()}\\n")
            time.sleep(0.002)
        return (theta["x"] - CENTRE + rng.normal() + np.random.normal()) ** 2
"""


def project(replications=1, budget=1500):
    write("sim.py", SIMULATOR)
    write("neighbour.py", "CENTRE = 1")
    problem = "problem: {kind: python, function: 'sim.py:f'}\ngoal: lower\nbox: {x: [-3, 3]}\n"
    write(
        "c.yaml",
        f"{problem}budget: {{simulations: {budget // replications}, evaluation: 50}}\nreplications: {replications}\n",
    )


def assert_as_unbroken(folder):
    sacli.run(Path(folder, "config.yaml"), out="unbroken", workers=1)
    assert Path(folder, "results.csv").read_bytes() == Path("unbroken", "results.csv").read_bytes()


@pytest.mark.parametrize(
    ("how", "replications", "workers"),
    [(signal.SIGINT, 1, 1), (signal.SIGKILL, 1, 2), (signal.SIGKILL, 5, 2), (signal.SIGTERM, 5, 2)],
)
def test_resume_after_a_signal(here, how, replications, workers):
    project(replications)
    first = start("--workers", workers)
    wait_for(lambda: len(calls()) > 900, first)
    first.send_signal(how)
    said = first.communicate()[1]
    assert how == signal.SIGKILL or (first.returncode == 130 and "--resume" in said and "Traceback" not in said)
    before = len(calls())
    second = start("--resume", "--workers", 1)
    assert "resuming" in second.communicate()[1] and second.returncode == 0
    total = sum(int(row["simulations"]) + int(row["evaluations"]) for row in read_csv("outputs/c/results.csv"))
    assert len(calls()) - before < total - 500
    assert_as_unbroken("outputs/c")


def test_a_dead_worker_costs_only_its_work(here):
    project(5)
    run = start("--workers", 2)
    wait_for(lambda: len(calls()) > 400, run)
    os.kill(int(calls()[-1]), signal.SIGKILL)
    run.communicate()
    assert run.returncode == 0
    assert_as_unbroken("outputs/c")


def test_two_runs_cannot_share_a_folder(here):
    project(budget=50_000)
    first = start("--out", "out", "--workers", 1)
    try:
        wait_for(calls, first)
        assert "in use" in cli("run", "c.yaml", "--out", "out", "--force", code=2).stderr
    finally:
        first.kill()
        first.communicate()


def test_a_full_disk_then_a_torn_checkpoint(here, monkeypatch):
    config, sync, count = {**QUICK, "replications": 6}, os.fsync, iter(range(99))

    def filling(descriptor):
        if next(count) >= 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(sacli.RunError, match=r"(?s)No space left.*--resume"):
        patch.setattr(checkpoints.os, "fsync", filling)
        sacli.run(config, out="out", workers=1)
    blocks = sorted(Path("out/.checkpoints").glob("block-*"))
    assert len(blocks) == 3 and not Path("out/results.csv").exists()
    blocks[0].write_text(blocks[0].read_text()[:50])
    sacli.run(config, out="out", workers=1, resume=True)
    assert_as_unbroken("out")


@pytest.mark.parametrize(
    ("file", "named"), [("c.yaml", "the config"), ("sim.py", "sim.py"), ("neighbour.py", "neighbour.py")]
)
def test_resume_refuses_after_a_change(here, file, named):
    project()
    sacli.run("c.yaml", out="out")
    write(file, Path(file).read_text() + ("start: {x: 1}" if file == "c.yaml" else "\n# edited"))
    with pytest.raises(sacli.InputError, match=f"{named} changed"):
        sacli.run("c.yaml", out="out", resume=True)


def test_a_failing_simulator_keeps_finished_rows(here):
    seen = iter(range(10**6))
    problem = {"kind": "python", "function": lambda theta: 1 / (1000 - next(seen))}
    with pytest.raises(sacli.RunError, match="ZeroDivisionError"):
        sacli.run({**QUICK, "problem": problem, "method": "evaluate", "replications": 20}, out="out", workers=1)
    assert len(read_csv("out/results.partial.csv")) == 10


@pytest.mark.parametrize("good_calls", [50, 150])
def test_the_advice_after_a_failure_works_when_followed(here, good_calls):
    write("sim.py", f"calls = iter(range(10**6))\ndef f(theta):\n    return 1 / ({good_calls} - next(calls))")
    problem = {"kind": "python", "function": "sim.py:f"}
    config = {**QUICK, "problem": problem, "method": "evaluate", "replications": 3}
    with pytest.raises(
        sacli.RunError, match=r"(?s)on_failure.*If you change the config.*without --resume.*another --out"
    ):
        sacli.run(config, out="out", workers=1)
    problem["on_failure"] = 0
    if Path("out/results.partial.csv").exists():
        with pytest.raises(sacli.InputError, match=r"config changed.*without --resume, and with another --out"):
            sacli.run(config, out="out", workers=1, resume=True)
        assert len(sacli.run(config, out="other", workers=1).rows) == 3
    else:  # with no finished row to keep, --resume starts from the beginning
        assert good_calls < 100 and len(sacli.run(config, out="out", workers=1, resume=True).rows) == 3


def test_what_is_not_ours_is_never_replaced_unforced(here):
    sacli.run(QUICK, out="out")
    write("out/notes.txt", "mine")
    sacli.run(QUICK, out="out")
    with pytest.raises(sacli.InputError, match=r"different experiment.*--out"):
        sacli.run({**QUICK, "goal": "upper"}, out="out")
    sacli.run({**QUICK, "goal": "upper"}, out="out", force=True)
    assert Path("out/notes.txt").read_text() == "mine" and read_csv("out/results.csv")[0]["goal"] == "upper"
    with pytest.raises(sacli.InputError, match="did not write"):
        sacli.run(QUICK, out=".")


def test_a_changed_experiment_gets_a_folder_beside_the_old(here):
    project(budget=300)
    for seed in (1, 2, 1):
        cli("run", "c.yaml", "--seed", seed, "--quiet")
    assert sorted(os.listdir("outputs")) == ["c", "c-2"]


@pytest.mark.parametrize("name", ["finished", "interrupted"])
def test_folders_of_format_1_still_open(here, name):
    """tests/format-1 was written once and must never be made anew: it stands for what users have stored."""
    shutil.copytree(Path(__file__).parent / "format-1", here, dirs_exist_ok=True)
    said = start("--resume", "--out", name).communicate()[1]
    assert "resuming" in said and len(calls()) == {"finished": 0, "interrupted": 25}[name]
    assert ("sacli 0.1.0 began this run" in said) == (name == "interrupted")
    stored, again = read_csv(Path(__file__).parent / "format-1/finished/results.csv"), read_csv(f"{name}/results.csv")
    assert [{key: row[key] for key in stored[0]} for row in again] == stored


def test_callables_and_built_in_problems_agree_across_workers():
    for problem in (
        GAUSSIAN["problem"],
        {"kind": "python", "function": lambda theta, rng: rng.normal(theta["mu"]) ** 2},
    ):
        config = {**QUICK, "problem": problem, "seed": 1, "replications": 6}
        assert sacli.run(config, workers=2).rows == sacli.run(config, workers=1).rows


def test_dask_with_no_shared_files_and_a_worker_killed(here, cluster):
    address, workers = cluster
    project(8, 4000)
    write(
        "sim.py",
        Path("sim.py").read_text() + "\nif os.environ.get('CALLS'):\n    os.rename(__file__, __file__ + '.hidden')",
    )
    run = start("--scheduler", address)
    wait_for(lambda: len(set(calls())) == 2 and len(calls()) > 600, run)
    workers[0].kill()
    said = run.communicate()[1]
    assert run.returncode == 0, said
    assert set(calls()) == {str(worker.pid) for worker in workers}
    os.rename("sim.py.hidden", "sim.py")
    assert_as_unbroken("outputs/c")

    project(budget=300)
    write("d.csv", "x,y\n1,0\n2,1\n3,0\n4,1\n5,1\n")
    logistic = {"problem": {"kind": "logistic", "data": "d.csv", "formula": "y ~ x"}, "budget": 2000, "replications": 2}
    for config in ("c.yaml", logistic):
        assert sacli.run(config, seed=1, scheduler=address).rows == sacli.run(config, seed=1, workers=1).rows


def test_an_unreachable_scheduler_is_a_clear_error(here):
    project()
    assert "cannot reach" in cli("run", "c.yaml", "--scheduler", "tcp://127.0.0.1:1", code=2).stderr
    assert not Path("outputs").exists()
