"""Plots take nothing from the user's matplotlib settings, and never cost the results."""

import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import sacli
from sacli.report import plots
from tests.helpers import ENVIRONMENT, GAUSSIAN, read_csv, write

QUICK = {**GAUSSIAN, "method": "evaluate", "budget": {"evaluation": 100}, "seed": 1, "explain": False}


@pytest.mark.parametrize("backend", ["no-such-backend", "svg"])
def test_a_backend_and_a_matplotlibrc_change_no_plot(here, backend):
    sacli.run(QUICK, out="plain", workers=1)
    write("matplotlibrc", "text.usetex: True\nfigure.facecolor: black\nsavefig.bbox: tight\nlines.linewidth: 9")
    script = f"""
        import os, sacli
        assert not sacli.run({QUICK!r}, out="out", workers=1).warnings
        import matplotlib
        assert os.environ["MPLBACKEND"] == {backend!r} and matplotlib.rcParams["text.usetex"]
        assert {backend!r} != "svg" or matplotlib.get_backend() == "svg"
    """
    subprocess.run([sys.executable, write("script.py", script)], env=ENVIRONMENT | {"MPLBACKEND": backend}, check=True)
    assert Path("out/values.png").read_bytes() == Path("plain/values.png").read_bytes()


def test_the_calling_programs_settings_change_no_plot(here):
    sacli.run(QUICK, out="plain", workers=1)
    with matplotlib.rc_context({"text.usetex": True, "axes.grid": True}):
        sacli.run(QUICK, out="out", workers=1)
    assert Path("out/values.png").read_bytes() == Path("plain/values.png").read_bytes()


@pytest.mark.parametrize("part", ["draw", "_values", "rendered"])
def test_a_failed_plot_is_a_warning(here, monkeypatch, part):
    def broken(*given):
        raise OSError("no such font")

    monkeypatch.setattr(plots, part, broken)
    (warning,) = sacli.run(QUICK, out="out", workers=1).warnings
    assert "could not be drawn (OSError: no such font)" in warning
    assert len(read_csv("out/results.csv")) == 1 and "no such font" in Path("out/report.html").read_text()
