"""The manual is true: its commands run, and its reference matches the models."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from sacli import limits
from sacli.config.models import json_schema
from sacli.expressions.operations import FUNCTIONS
from sacli.methods.registry import METHODS
from sacli.problems.model.distributions import SIGNATURES
from sacli.problems.model.spellings import keys_of
from tests.helpers import CONFIGS, ROOT, cli, read_csv

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = " ".join((ROOT / "docs" / "config.md").read_text().split())


def blocks(language):
    found = [
        (page.name, code) for page in PAGES for code in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]
    once = {code: name for name, code in reversed(found)}  # a block that two pages print is run once
    return [pytest.param(code, id=name) for code, name in reversed(once.items())]


@pytest.mark.parametrize("code", blocks("sh"))
def test_commands_run_as_printed(here, code):
    """Make's targets are long or build an environment, so they are only resolved. The cluster has its own test."""
    shutil.copytree(CONFIGS, "configs")
    configs = (path.read_text() for path in map(Path, re.findall(r"configs/\S+\.yaml", code)))
    if not shutil.which("Rscript") and (
        "init r" in code or "kind=r" in code or any("kind: r\n" in text for text in configs)
    ):
        pytest.skip("R is not installed")
    for example, solver in (("filter.yaml", "ngspice"), ("beam.yaml", "ccx")):
        if example in code and not shutil.which(solver):
            pytest.skip(f"{solver} is not installed")
    for line in [] if "dask scheduler" in code else code.splitlines():
        program, *args = shlex.split(line.partition(" > ")[0], comments=True)
        if program == "sacli":
            assert cli(*args).stdout
        elif program == "make":
            assert subprocess.run(["make", "--dry-run", *args], cwd=ROOT, capture_output=True).returncode == 0
        else:
            assert line.startswith("pip install .")
    for path in Path().glob("outputs/*/summary.csv"):
        assert_near_the_known_answers(read_csv(path))


def assert_near_the_known_answers(summaries):
    """Two half-widths are four standard errors."""
    for summary in summaries:
        for name in (key.removeprefix("bias_") for key in summary if key.startswith("bias_")):
            ends = ("value_low", "value_high") if name == "value" else (f"low_{name}", f"high_{name}")
            if summary.get(ends[0]):
                assert abs(float(summary[f"bias_{name}"])) <= float(summary[ends[1]]) - float(summary[ends[0]])


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(here, capsys, code):
    names = {}
    exec(code, names)
    assert capsys.readouterr().out or names["METHOD"].design


def test_the_reference_has_every_key_and_no_other():
    schema = json_schema()
    entries = [pair for section in (schema, *schema["$defs"].values()) for pair in section["properties"].items()]
    for key, entry in entries:
        if "description" in entry:
            assert re.search(
                rf"\| `{key}` \| (Required\. )?{re.escape(' '.join(entry['description'].split()))}", REFERENCE
            ), key
    for table in re.findall(r"\| Key \| Meaning \|\n(.*?)\n\n", (ROOT / "docs" / "config.md").read_text(), re.S):
        assert set(re.findall(r"(?m)^\| `(\w+)`", table)) <= dict(entries).keys()


def test_the_manual_names_everything_on_offer():
    for name in (*FUNCTIONS, *SIGNATURES, *(key for known in SIGNATURES for key in keys_of(known))):
        assert f"`{name}`" in (ROOT / "docs" / "models.md").read_text()
    assert all(f"`{name}`" in (ROOT / "docs" / "methods.md").read_text() for name in METHODS)
    stated = re.findall(r"\d[\d,]*\d|\d", REFERENCE.partition("## Limits")[2])
    assert all(f"{value:,}" in stated for name, value in vars(limits).items() if name.isupper())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
        assert not anchor or anchor in (re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings)


@pytest.mark.parametrize(
    "imports",
    [
        "from sacli.methods.approximation import GRADIENT_OPTIONS, Design, choose_gradient, stepping_method",
        "from sacli.methods.method import stepping_method\n"
        "from sacli.search.stepping.approximation import GRADIENT_OPTIONS, Design, choose_gradient",
    ],
    ids=["0.1.0", "0.2.0"],
)
def test_the_imports_in_a_released_manual_still_make_a_method(imports):
    names = {}
    exec(f"{imports}\nmethod = stepping_method('sign', 'Steps.', lambda *_: None, GRADIENT_OPTIONS)", names)
    assert names["method"].name == "sign"
