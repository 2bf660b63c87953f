"""A simulator's helpers: on resuming, and on a worker that cannot see them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sacli
from sacli.planning.plan import plan
from tests.helpers import ENVIRONMENT, python, write

HELPER = "def value():\n    return 1\n"
START = "import importlib, os, sys\nHERE = os.path.dirname(__file__)\n"
# The simulator, the helper that gives its value, and the other files.
LAYOUTS = {
    "inside": ("def f(theta):\n    import h\n    return h.value()", "h.py", {}),
    "twice_removed": (
        "def f(theta):\n    import g\n    return g.value()",
        "h.py",
        {"g.py": "def value():\n    from h import value\n    return value()"},
    ),
    "subfolder": ("sys.path.append(HERE + '/lib')\nimport h\ndef f(theta): return h.value()", "lib/h.py", {}),
    "subfolder_inside": (
        "sys.path.insert(0, HERE + '/b')\ndef f(theta):\n    import h\n    return h.value()",
        "b/h.py",
        {"a/h.py": "def value(): return 5"},
    ),
    "path_set_inside": (
        "def f(theta):\n    sys.path.insert(0, HERE + '/../lib')\n    import h\n    return h.value()",
        "../lib/h.py",
        {},
    ),
    "same_name": (
        "import p, q\ndef f(theta): return p.value() * q.value()",
        "p/__init__.py",
        {"q/__init__.py": HELPER},
    ),
    "relative": (
        "import p\ndef f(theta): return p.value()",
        "p/h.py",
        {"p/__init__.py": "def value():\n    from . import h\n    return h.value()"},
    ),
    "namespace": ("def f(theta):\n    from p import h\n    return h.value()", "p/h.py", {}),
    "computed": ("def f(theta, name='h'): return importlib.import_module(name).value()", "h.py", {}),
    "exec": ("def f(theta):\n    exec(open(HERE + '/h.py').read(), d := {})\n    return d['value']()", "h.py", {}),
    "exec_outside": ("exec(open(HERE + '/../lib/h.inc').read())\ndef f(theta): return value()", "../lib/h.inc", {}),
    "run_path": (
        "import runpy\nPATH = os.path.join(HERE, '..', 'lib', 'h.py')\nvalue = runpy.run_path(PATH)['value']\n"
        "def f(theta): return value()",
        "../lib/h.py",
        {},
    ),
    "cached": (
        "import functools, g\n@functools.cache\ndef own(): return g.cached()\ndef f(theta): return own()",
        "h.py",
        {"g.py": "import functools, h\n@functools.lru_cache(8)\ndef cached(): return h.value()"},
    ),
    "reads_data": (
        "import h\nSCALE = float(open(HERE + '/scale.txt').read())\ndef f(theta): return SCALE * h.value()",
        "h.py",
        {"scale.txt": "1"},
    ),
}


def project(name):
    simulator, helper, others = LAYOUTS[name]
    home = Path("projects", name, "home")
    for file, text in {"sim.py": START + simulator, helper: HELPER, "unused.py": "", **others}.items():
        (home / file).parent.mkdir(parents=True, exist_ok=True)
        write(home / file, text)
    write(home / "c.yaml", f"name: {name}\nproblem: {{kind: python, function: 'sim.py:f'}}\nseed: 1\nbudget: 100")
    return home / "c.yaml", home / helper


@pytest.mark.parametrize("name", LAYOUTS)
def test_an_edited_helper_stops_a_resume_and_is_loaded_anew(here, name):
    config, helper = project(name)
    assert sacli.run(config, out="out", workers=1).rows[0]["value"] == 1
    write(helper, HELPER.replace("1", "2"))
    with pytest.raises(sacli.InputError, match=f"{helper.name} changed"):
        sacli.run(config, out="out", resume=True)
    assert sacli.run(config, workers=1).rows[0]["value"] == 2


def test_a_project_may_move_and_its_other_files_change(here):
    config, _ = project("subfolder")
    first = sacli.run(config, out="out", workers=1)
    write(config.parent / "unused.py", "edited = True")
    config.parent.rename("moved")
    again = sacli.run("moved/c.yaml", out="out", resume=True)
    assert (again.rows, again.warnings) == (first.rows, [])


def test_a_callables_helpers_count_too(here):
    write("h.py", HELPER)
    script = """
        import sys
        from sacli.planning.plan import plan
        def scale(): return 1
        def f(theta):
            import h
            return scale() * h.value()
        print(plan([{"problem": {"kind": "python", "function": f}}], {}, 1)[0].arms[0].checksums)
    """
    write("script.py", script)
    said = subprocess.run([sys.executable, "script.py"], env=ENVIRONMENT, capture_output=True, text=True, check=True)
    assert "'h.py'" in said.stdout and "a function that f uses" in said.stdout and "script.py" not in said.stdout


def test_a_record_without_folders_or_late_helpers_resumes(here):
    """Release 0.1.0 kept base names, and only of what was imported at the top of the file."""
    config, _ = project("relative")
    first = sacli.run(config, out="out", workers=1)
    manifest = Path("out/.checkpoints/manifest.json")
    record = json.loads(manifest.read_text())
    sums = record["identity"]["checksums"]
    record["identity"]["checksums"] = {"sim.py": sums["sim.py"], "__init__.py": sums["p/__init__.py"]}
    del record["identity"]["all_helpers"], record["identity"]["release"]
    manifest.write_text(json.dumps(record))
    again = sacli.run(config, out="out", resume=True)
    assert again.rows == first.rows and "no checksum of p/h.py" in again.warnings[0]
    manifest.write_text(json.dumps(record))
    write(config.parent / "p/__init__.py", HELPER)
    with pytest.raises(sacli.InputError, match=r"__init__\.py changed"):
        sacli.run(config, out="out", resume=True)


def test_helpers_reach_a_dask_worker_that_lacks_the_folder(here, cluster):
    from sacli.pipeline import Options, perform

    portable = [name for name in LAYOUTS if name != "exec"]  # that one opens a path of the client's as it runs
    configs = [project(name)[0] for name in portable]
    write(
        "projects/seeds.py",
        """
        import time
        from random import gauss
        from numpy.random import normal
        from scipy import stats
        FROZEN = stats.norm()
        def f(theta):
            time.sleep(0.003)  # long enough for the workers' heartbeats to fall within calls
            return normal() + gauss(0, 1) + FROZEN.rvs()
        """,
    )
    seeds = {"name": "seeds", "problem": python("projects/seeds.py:f"), "seed": 1, "budget": 100, "replications": 4}
    local, experiments = sacli.run(seeds, workers=1), plan([*configs, seeds], {}, None)
    shutil.rmtree("projects")
    report, _ = perform(experiments, Options(store=False, scheduler=cluster[0]))
    values = {row["experiment"]: row["value"] for row in report.records if row["experiment"] != "seeds"}
    assert values == dict.fromkeys(portable, 1) and not report.warnings
    assert [row for row in report.records if row["experiment"] == "seeds"] == local.rows
