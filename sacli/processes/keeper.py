"""A small process that ends our children and removes our temporary folders if we cannot, as after `kill -9`.

It is told of each child on a pipe. The pipe closes however we end, and it then ends those that are left.
This file is also its script, so it imports only the standard library.
"""

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO

_lock = threading.Lock()
_pipe: IO[bytes] | None = None


def adopt(session: int, scratch: str | None) -> None:
    """`session` is the id of a child that leads one. `scratch` is a folder to remove with it."""
    _tell(["adopt", session, scratch])


def release(session: int) -> None:
    _tell(["release", session, None])


def remove_afterwards(folder: str) -> None:
    """For a folder that is needed for as long as this process lives."""
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if os.name == "posix":
        _tell(["remove", None, folder])


def kill_session(session: int) -> None:
    """Tools such as `timeout` and `mpirun` start process groups of their own, so the first is not enough."""
    with suppress(OSError):
        os.killpg(session, signal.SIGKILL)
    for name in os.listdir("/proc") if os.path.isdir("/proc") else ():
        with suppress(OSError):
            if name.isdecimal() and os.getsid(int(name)) == session:
                os.kill(int(name), signal.SIGKILL)


def _tell(message: list[object]) -> None:
    global _pipe
    with _lock:
        if _pipe is None:
            _pipe = _start()
        try:
            _pipe.write(json.dumps(message).encode() + b"\n")
        except OSError:  # someone ended the keeper; the next child gets a new one
            _pipe = None


def _start() -> IO[bytes]:
    starter = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    starter.wait()
    assert starter.stdin is not None
    return starter.stdin


def _keep() -> None:
    if os.fork():  # leave the family, so that whoever kills our owner's descendants spares the keeper
        os._exit(0)
    children: dict[int, str | None] = {}
    folders: list[str] = []
    for action, session, scratch in map(json.loads, sys.stdin):
        if action == "adopt":
            children[session] = scratch
        elif action == "remove":
            folders.append(scratch)
        else:
            children.pop(session, None)
    for session, scratch in children.items():
        kill_session(session)
        if scratch:
            folders.append(scratch)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _keep()
