"""A second process that waits for the command, since a process cannot report its own sudden end.

Users' code can crash it, leave it with exit code 0, or keep it from seeing a signal.
"""

import faulthandler
import mmap
import os
import re
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from sacli import interrupts
from sacli.cli import terminal

GRACE_SECONDS = 2  # after a second signal, for an orderly stop that is already under way
_PR_SET_PDEATHSIG = 1
_RESUME = "A run keeps its finished work: add --resume to carry on."
_AFTER_A_CRASH = (
    "If you change the config or its files, start afresh: run without --resume, and with another --out if you gave "
    "one. If you change neither, add --resume to keep the finished work."
)


@contextmanager
def supervised() -> Iterator[None]:
    """The body runs in a child. The parent never returns: it exits as the child did, or says why not."""
    with ExitStack() as stack:
        try:
            crash_log = stack.enter_context(tempfile.TemporaryFile())
            orderly, parent = mmap.mmap(-1, 1), os.getpid()
            child = os.fork()
        except (AttributeError, OSError):  # Windows, or a system that cannot spare a process or a file
            child = None
        if child is None:
            yield
            return
        if child:
            os._exit(_wait(child, orderly, crash_log))
        _end_with(parent)
        faulthandler.enable(crash_log, all_threads=False)
        stack.callback(faulthandler.disable)
        command = os.getpid()
        try:
            yield
        finally:
            if os.getpid() == command:  # users' code may fork too
                orderly[0] = 1


def _end_with(parent: int) -> None:
    """`kill -9` reaches only the parent, and must end the command too. Linux sees to that at once."""
    if sys.platform == "linux":
        import ctypes

        if ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL) == 0 and os.getppid() == parent:
            return
    interrupts.end_with(parent)


def _wait(child: int, orderly: mmap.mmap, crash_log: IO[bytes]) -> int:
    received: list[int] = []

    def send(number: int) -> None:
        with suppress(ProcessLookupError):
            os.kill(child, number)

    def pass_on(number: int, frame: object) -> None:
        received.append(number)
        send(number)
        if len(received) == 2:
            signal.alarm(GRACE_SECONDS)

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, the child's status is thrown away
    signal.signal(signal.SIGALRM, lambda number, frame: send(signal.SIGKILL))
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, pass_on)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if orderly[0] and code >= 0:
        return code
    if received:
        if not orderly[0]:
            terminal.say(f"Interrupted. {_RESUME}")
        return 130
    crash_log.seek(0)
    terminal.say(f"{_cause(code, crash_log.read().decode(errors='replace'))} {_AFTER_A_CRASH}", "error")
    return 1


def _cause(code: int, crash_log: str) -> str:
    if code >= 0:
        return (
            f"the simulator ended the process before the work was done (exit code {code}). "
            "Look for os._exit in it, or for exit or STOP in compiled code."
        )
    if -code == signal.SIGKILL:
        return "the process was killed before the work was done; memory may be short."
    frames = re.findall(r'File "(.+)", line (\d+)', crash_log)
    if not frames:
        return f"the process was ended by a signal ({signal.strsignal(-code)})."
    from sacli.problems.python.sources import is_users

    file, line = next((frame for frame in frames if is_users(frame[0])), frames[0])
    return f"{Path(file).name}:{line}: the process crashed ({signal.strsignal(-code)}) in compiled code called here."
