import gc
from pathlib import Path

import pytest

from sacli import collector
from tests.helpers import cli, write


@pytest.mark.parametrize("enabled", [True, False])
def test_a_pause_leaves_the_collector_as_it_was_even_after_an_error(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(ZeroDivisionError), collector.paused():
            assert not gc.isenabled()
            _ = 1 / 0
        assert (gc.isenabled(), gc.get_freeze_count()) == (enabled, 0)
    finally:
        gc.enable()


def test_a_file_that_a_simulator_leaves_open_is_flushed_at_exit(here):
    write("sim.py", "log = open('log.txt', 'w')\nlog.write('kept')\ndef f(theta, rng):\n    return rng.normal()")
    write("c.yaml", "problem: {kind: python, function: 'sim.py:f'}\nbox: {a: 1}\nbudget: 100\nseed: 1")
    assert cli("run", "c.yaml", "--workers", "1").returncode == 0
    assert Path("log.txt").read_text() == "kept"
