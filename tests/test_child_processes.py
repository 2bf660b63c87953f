"""Running other programs: time limits, and nothing left behind."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from sacli.errors import InputError
from sacli.processes.child import Child
from sacli.processes.commands import find_program, split
from tests.helpers import ENVIRONMENT, assert_ended, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these use sh")

# It names itself, a child, and an orphan in a process group of its own; then it waits.
FAMILY = [
    "sh",
    "-c",
    "sleep 60 & child=$!; orphan=$(timeout 60 sleep 60 >/dev/null & echo $!); echo $$ $child $orphan; wait",
]


def test_a_run_gives_its_output_its_code_and_its_last_words(here):
    with Child(["sh", "-c", "pwd; seq 100 >&2; exit 3"], here) as child, child.within(60):
        child.close_input()
        assert list(child.lines()) == [f"{here}\n"]
        assert child.wait() == 3
    assert child.ending == "ended with exit code 3" and not child.timed_out
    assert child.last_words.split()[-10:] == [str(n) for n in range(91, 101)] and "90" not in child.last_words


def test_a_time_limit_ends_the_whole_family(here):
    (here / "scratch").mkdir()
    with Child(FAMILY, here, scratch=here / "scratch") as child:
        family = next(child.lines()).split()
        with child.within(0.1):
            assert not list(child.lines())
    assert child.timed_out and len(family) == 3 and not (here / "scratch").exists()
    assert_ended(family)


def test_a_descendant_cannot_hold_the_output_open(here):
    with Child(["sh", "-c", "sleep 600 & echo $!"], here) as child:
        assert_ended(list(child.lines()))


def test_no_child_outlives_kill_9(here):
    code = f"""if True:
        import pathlib, time
        from sacli.processes.child import Child
        print(next(Child({FAMILY!r}, pathlib.Path()).lines()), flush=True)
        time.sleep(60)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, env=ENVIRONMENT) as owner:
        family = owner.stdout.readline().split()
        assert len(family) == 3 and all(psutil.pid_exists(int(pid)) for pid in family)
        owner.send_signal(signal.SIGKILL)
    assert_ended(family)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows whether a pipe has been read")
def test_starting_up_is_not_timed(here):
    with Child(["sh", "-c", "sleep 1.5; read line; echo $line"], here) as child:
        with child.within(1):
            child.send("hello")
            assert next(child.lines()) == "hello\n"
        time.sleep(0.1)
        assert not child.timed_out


def test_no_shell_reads_the_words(here):
    words = split("""echo '$HOME; touch x' "a b" *""")
    with Child([find_program(words[0], here), *words[1:]], here) as child:
        assert list(child.lines()) == ["$HOME; touch x a b *\n"]
    with pytest.raises(ValueError, match="no shell runs"):
        split("solver < deck")
    (here / "mine").write_text("")
    for name, words in (("mine", "Write ./mine"), ("./mine", "not executable"), ("./other", "there is no program")):
        with pytest.raises(InputError, match=words):
            find_program(name, here)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no keeper")
def test_a_killed_worker_leaves_no_copy_of_a_simulator(here):
    code = """if True:
        import pathlib, time
        from sacli.problems.python.parcel import _copy
        print(_copy(((pathlib.Path("/gone/sim.py"), b"pass"),))("/gone/sim.py"), flush=True)
        time.sleep(60)
    """
    environment = {**ENVIRONMENT, "TMPDIR": str(here)}
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, env=environment, text=True) as owner:
        copied = owner.stdout.readline().startswith(str(here)) and list(here.glob("sacli-*/gone/sim.py"))
        owner.kill()
    assert copied
    wait_until(lambda: not list(here.glob("sacli-*")))
