import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

import sacli
from tests.helpers import CONFIGS, GAUSSIAN, cli, frame, model, normal, read_csv, write

SMALL = {**GAUSSIAN, "goal": "bounds", "budget": {"simulations": 500, "evaluation": 500}}
CONTRACT = (
    "experiment label assertion goal replication value value_low value_high simulations evaluations stop warnings"
)


def saved(config, name="c.yaml"):
    return write(name, yaml.safe_dump(config, sort_keys=False))


def test_a_run_fills_a_folder_that_reruns_byte_for_byte(here):
    done = cli("run", saved(SMALL))
    assert "95% interval" in done.stdout and max(map(len, done.stdout.splitlines())) <= 80 and "\x1b" not in done.stdout
    folder = here / "outputs" / "c"
    rows, facts = read_csv(folder / "results.csv"), json.loads((folder / "run.json").read_text())
    assert list(rows[0])[:16] == [*CONTRACT.split(), "theta_mu", "se_mu", "low_mu", "high_mu"]
    assert [row["goal"] for row in rows] == ["lower", "upper"]
    assert f"--seed {facts['seed']}" in done.stderr and facts["format"] == 1
    assert {"summary.csv", "trace.csv", "values.png", "report.html"} < {file.name for file in folder.iterdir()}
    printed = json.loads(cli("run", folder / "config.yaml", "--out", "again", "--json").stdout)
    assert (here / "again" / "results.csv").read_bytes() == (folder / "results.csv").read_bytes()
    assert [row["value"] for row in printed["results"]] == [float(row["value"]) for row in rows]


def test_bad_input_exits_2_and_writes_nothing(here):
    done = cli("run", saved(SMALL), "--set", "method=gird", code=2)
    assert 'c.yaml (--set method): method.kind: "gird" is not a method' in done.stderr and not done.stdout
    assert "no file" in cli("check", "missing.yaml", code=2).stderr
    assert not (here / "outputs").exists()


def test_a_failed_run_exits_1_and_leaves_no_folder(here):
    assert "NaN at mu = " in cli("run", saved({**SMALL, "problem": model("log(X)", X=normal("mu"))}), code=1).stderr
    assert not (here / "outputs").exists()


def test_what_a_simulator_prints_does_not_spoil_json(here):
    write(
        "sim.py",
        "import os\nprint('loading')\ndef f(theta):\n    print('x'); os.write(1, b'y')\n    return theta['mu']",
    )
    done = cli("run", saved({**SMALL, "problem": {"kind": "python", "function": "sim.py:f"}}), "--json", "--workers", 2)
    assert [row["value"] for row in json.loads(done.stdout)["results"]] == [-7, 7]


def test_users_text_stays_text(here):
    labels = ["=1+1", "<script>alert(1)</script>", "[bold red]a_b|50%[/]", "$\\nope$ \x1b[31m"]
    saved({**SMALL, "goal": "lower", "name": "../<b>", "compare": [{"label": label} for label in labels]})
    table = cli("compare", "c.yaml").stdout
    assert labels[2] in table and "\x1b" not in table
    (folder,) = (here / "outputs").iterdir()
    assert [row["label"] for row in read_csv(folder / "results.csv")] == ["'=1+1", *labels[1:]]
    page = (folder / "report.html").read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page and 'src="data:image/png' in page
    assert r"a\_b\|50%" in cli("compare", "c.yaml", "--format", "markdown").stdout
    assert r"a\_b\textbar{}50\%" in cli("compare", "c.yaml", "--format", "latex").stdout


def test_comparisons_are_paired(here):
    configs = [
        {**SMALL, "name": name, "goal": "lower", "method": name, "replications": 30} for name in ("grid", "spsa")
    ]
    result = sacli.compare(*configs, seed=1, out="out")
    values = result.to_frame().pivot(index="replication", columns="experiment", values="value")
    gaps = values.spsa - values.grid
    assert (result.summary[1]["difference"], result.summary[1]["difference_se"]) == pytest.approx(
        (gaps.mean(), gaps.sem())
    )
    assert sacli.compare("out/config.yaml").rows == result.rows


@pytest.mark.parametrize("unit", [1, 1000])
def test_tune_step_finds_a_good_constant_in_any_units(here, unit):
    config = yaml.safe_load((CONFIGS / "gaussian.yaml").read_text())
    config.update(
        problem=model(f"abs(X) > {2 * unit}", X=normal("mu", 2 * unit)),
        box={"mu": [-7 * unit, 7 * unit]},
        start={"mu": 6 * unit},
    )
    scale = float(cli("tune-step", saved(config), "--quiet").stdout)
    assert np.sqrt(np.mean(frame(config, step={"scale": scale, "power": 0.5}).theta_mu ** 2)) <= 0.22 * unit


def test_tune_step_writes_the_config_with_its_comments(here):
    found = json.loads(cli("tune-step", CONFIGS / "gaussian.yaml", "--json", "--write", "tuned.yaml").stdout)
    expected = (CONFIGS / "gaussian.yaml").read_text().replace("scale: 20", f"scale: {found['scale']:g}")
    assert (here / "tuned.yaml").read_text() == expected and len(found["candidates"]) > 5


def test_tune_step_says_when_nothing_moves(here):
    flat = {**SMALL, "problem": model("X > 99", X=normal("mu")), "method": "robbins-monro"}
    assert "no step constant moves" in cli("tune-step", saved(flat), code=1).stderr


@pytest.mark.parametrize("kind", ["model", "python", "logistic", "autologistic"])
def test_init_writes_a_config_that_runs(here, kind):
    assert cli("init", kind).stdout == (here / f"{kind}.yaml").read_text()
    result = sacli.run(f"{kind}.yaml", workers=1)
    assert result.rows and not result.warnings
    write(f"{kind}.yaml", "mine")
    cli("init", kind, code=2)
    assert (here / f"{kind}.yaml").read_text() == "mine"


def test_check_counts_the_cost():
    plans = json.loads(cli("check", CONFIGS / "logistic-sim1.yaml", "--json").stdout)
    assert plans[0]["total"] == 200 * (121_500 + 2 * 120_000 + 6 * 4000)


def test_help_needs_no_heavy_module():
    code = "import sys, sacli.cli.app; print({'numpy', 'pydantic', 'rich', 'yaml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "Examples:" in cli("run", "--help").stdout
    assert cli("--version").stdout == f"sacli {sacli.__version__}\n"
