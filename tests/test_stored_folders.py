"""Folders that earlier releases wrote, and identities that outlast later releases. See released/pack.py."""

import json
import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import sacli
from sacli.config import load
from sacli.config.models import BudgetSection, Config
from sacli.planning import arms
from sacli.planning.plan import plan
from sacli.report import plots
from sacli.report.files import Report
from sacli.store.folder import Folder
from sacli.store.identity import Identity
from tests.helpers import GAUSSIAN, needs_r, read_csv, write

ARCHIVES = {path.name.removesuffix(".tar.xz"): path for path in sorted(Path(__file__).parent.glob("released/*.xz"))}
NEEDS = {"r": needs_r}
WHICH = ("label", "assertion", "goal", "replication", "sweep_")  # the columns that tell rows apart


def stored(*states):
    for release, path in ARCHIVES.items():
        with tarfile.open(path) as archive:
            folders = [Path(name).parts[1:] for name in archive.getnames() if name.count("/") == 2]
        for state, name in folders:
            if state in states:
                yield pytest.param(release, state, name, marks=NEEDS.get(name, ()), id=f"{release}-{state}-{name}")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for release, path in ARCHIVES.items():
        with tarfile.open(path) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder / release)
    return folder


@pytest.fixture
def restore(unpacked, tmp_path, monkeypatch):
    """Enters a copy of a release's project, with one of its folders as `out`. Plots and explanations are slow."""

    def enter(release, state, name):
        source, project = unpacked / release / "project", tmp_path / "project"
        shutil.copytree(source, project, ignore=shutil.ignore_patterns("finished", "interrupted"))
        shutil.copytree(source / state / name, project / "out")
        monkeypatch.chdir(project)

    monkeypatch.setattr(plots, "draw", lambda *given, **named: [])
    monkeypatch.setattr(Report, "explanations", [])
    return enter


@pytest.fixture
def later_release(monkeypatch):
    """Call it for new keys with defaults, keys declared in another order, other budgets and other blocks."""

    class LaterBudget(BudgetSection):
        patience: int = 3

    class LaterConfig(Config):
        budget: LaterBudget = LaterBudget()
        novelty: float = 0.95

        def model_dump(self, **options):
            return reversed_sections(self, super().model_dump(**options))

    LaterConfig.model_fields["budget"].metadata = Config.model_fields["budget"].metadata
    LaterConfig.model_rebuild(force=True)
    budget, fit = arms._budget, arms._fit_method

    def other_budget(config, *more):
        usual, own = budget(config, *more), config.budget
        simulations, evaluation = own.simulations or 3 * usual.simulations, own.evaluation or usual.evaluation + 7
        return replace(usual, simulations=simulations, evaluation=evaluation)

    def other_blocks(arm, config):
        fit(arm, config)
        arm.block_size = 2 if arm.block_size == 1 else 1

    def arrive():
        monkeypatch.setattr(load, "Config", LaterConfig)
        monkeypatch.setattr(arms, "_budget", other_budget)
        monkeypatch.setattr(arms, "_fit_method", other_blocks)

    return arrive


def reversed_sections(section, dumped):
    """With the declared keys of every section in the opposite order."""
    if not isinstance(dumped, dict):
        return dumped
    if isinstance(section, dict):
        return {key: reversed_sections(section.get(key), value) for key, value in dumped.items()}
    declared = [key for key in reversed(getattr(type(section), "model_fields", {})) if key in dumped]
    return {key: reversed_sections(getattr(section, key, None), dumped[key]) for key in [*declared, *dumped]}


def changes(config, folder="out", **overrides):
    identity, folder = Identity.of(plan([config], overrides)), Folder(Path(folder))
    return identity.changes(folder.stored(folder.manifest, identity))


def assert_rows_kept(old, new):
    kept = [{key: row[key] for key in old[0]} for row in new]
    assert [row for row in kept if row in old] == old
    keys = [[value for key, value in row.items() if key.startswith(WHICH)] for row in new]
    assert len(set(map(tuple, keys))) == len(new)


@pytest.mark.parametrize(("release", "state", "name"), list(stored("finished", "interrupted")))
def test_a_released_folder_resumes_whole(restore, unpacked, release, state, name):
    restore(release, state, name)
    files = {file.name for file in Path("out").iterdir()} - {"results.partial.csv"}
    rows = read_csv("out/results.csv" if state == "finished" else "out/results.partial.csv")
    calls = read_csv("out/calls.csv") if "calls.csv" in files else None
    sacli.run(f"{name}.yaml", out="out", resume=True, workers=1)
    assert_rows_kept(rows, read_csv("out/results.csv"))
    assert len(read_csv("out/results.csv")) >= len(
        read_csv(unpacked / release / f"project/finished/{name}/results.csv")
    )
    assert files <= {file.name for file in Path("out").iterdir()}
    if calls:
        assert [{key: call[key] for key in calls[0]} for call in read_csv("out/calls.csv")][: len(calls)] == calls


@pytest.mark.parametrize(("release", "state", "name"), list(stored("finished")))
def test_a_later_release_knows_it_from_its_manifest_but_not_after_a_change(
    restore, later_release, release, state, name
):
    restore(release, state, name)
    later_release()
    assert changes(f"{name}.yaml", replications=7) == ["the config"]
    Path("out/config.yaml").unlink()
    assert changes(f"{name}.yaml") == []


@pytest.mark.parametrize("name", ["python-root", "model-steps", "default-python-root"])
def test_a_later_release_keeps_the_budgets_and_blocks_of_a_released_folder(restore, later_release, unpacked, name):
    restore("0.1.0", "finished" if "default" in name else "interrupted", name)
    later_release()
    whole = unpacked / "0.1.0/project/finished" / name
    rows = sacli.run(f"{name}.yaml", out="out", resume=True, workers=1).rows
    assert [(row["goal"], str(row["replication"])) for row in rows] == [
        (row["goal"], row["replication"]) for row in read_csv(whole / "results.csv")
    ]
    old, new = (yaml.safe_load(Path(folder, "config.yaml").read_text()) for folder in (whole, "out"))
    assert new["budget"] == old["budget"]


def test_a_later_release_resumes_a_folder_of_this_one(here, later_release):
    config = {**GAUSSIAN, "goal": "bounds", "method": "evaluate", "replications": 3, "seed": 1}
    rows = sacli.run(config, out="out", workers=1).rows
    Path("out/.checkpoints/block-0-0-0-upper-0.json").unlink()
    before = Identity.of(plan([config], {})).config
    later_release()
    assert Identity.of(plan([config], {})).config == before
    assert changes(config, **{"budget.evaluation": 999}) == changes(config, goal="upper") == ["the config"]
    assert sacli.run(config, out="out", workers=1, resume=True).rows == rows
    assert changes("out/config.yaml") == []


def test_a_budget_that_was_given_may_not_be_dropped(restore):
    restore("0.2.0", "finished", "python")
    write("python.yaml", Path("python.yaml").read_text().replace(", simulations: 2000", ""))
    assert changes("python.yaml") == ["the config"]


def test_old_plots_outlast_resuming_but_not_another_experiment(restore):
    restore("0.1.0", "finished", "default-python-root")
    for _ in range(2):
        sacli.run("default-python-root.yaml", out="out", resume=True, workers=1)
        assert Path("out/values.png").exists()
    sacli.run("python.yaml", out="out", force=True, workers=1)
    assert not Path("out/values.png").exists()


def test_a_finished_folder_of_a_release_allows_keys_to_be_reordered(restore):
    restore("0.1.0", "finished", "python")
    write("python.yaml", Path("python.yaml").read_text().replace("shift: 0.5, sd: 2", "sd: 2, shift: 0.5"))
    assert changes("python.yaml") == []
    assert changes("python.yaml", **{"problem.args.sd": 3}) == ["the config"]


def test_a_file_that_only_a_later_release_finds_is_no_change(restore):
    restore("0.2.0", "finished", "python")
    manifest = Path("out/.checkpoints/manifest.json")
    record = json.loads(manifest.read_text())
    del record["identity"]["checksums"]["helper.py"]
    manifest.write_text(json.dumps(record))
    assert "no checksum of helper.py" in sacli.run("python.yaml", out="out", resume=True, workers=1).warnings[0]


RICH = {
    "problem": {
        "kind": "model",
        "variables": {"X": {"distribution": "normal", "mean": "a", "sd": "c"}},
        "constants": {"c": 1, "d": 2},
        "quantity": "X + b > d",
    },
    "box": {"a": {"low": 0, "high": 1}, "b": [0, 2]},
    "start": {"a": 0.5, "b": 1},
    "method": {"kind": "spsa", "radius": {"scale": 1, "power": 0.1}},
    "budget": {"batch": 2, "simulations": 999},
    "compare": [{"label": "one", "goal": "lower", "step": {"scale": 1, "power": 1}}, {"label": "two", "seed": 2}],
    "seed": 1,
}


def checksum(config):
    return Identity.of(plan([config], {})).config


@settings(max_examples=15)
@given(st.randoms(use_true_random=True))
def test_the_order_of_keys_is_no_part_of_an_identity(rng):
    def shuffled(value, key=None):
        if isinstance(value, dict):
            names = list(value) if key == "box" else rng.sample(list(value), len(value))
            return {name: shuffled(value[name], name) for name in names}
        return list(map(shuffled, value)) if isinstance(value, list) else value

    assert checksum(shuffled(RICH)) == checksum(RICH)


def test_an_order_with_a_meaning_is_part_of_an_identity():
    assert checksum({**RICH, "box": dict(reversed(RICH["box"].items()))}) != checksum(RICH)
    assert checksum({**RICH, "sweep": {"m": [1, 2], "n": [3]}}) != checksum({**RICH, "sweep": {"n": [3], "m": [1, 2]}})


def test_this_releases_identities_are_fixed():
    """Users have stored these, so a change in how they are made needs a migration."""
    assert checksum(RICH)[:16] == "f90a325130653873"
