"""Ctrl-C and SIGTERM, remembered, so that a bare `except:` in a user's function cannot swallow them."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

ECHO_SECONDS = 1.0  # one key press can arrive twice: from the terminal, and passed on by a parent process
_received: list[float] = []


def check() -> None:
    """Call this after users' code: what it returned from a swallowed interruption is not to be trusted."""
    if _received:
        raise KeyboardInterrupt


@contextmanager
def remembered() -> Iterator[None]:
    """Takes over those signals that would raise KeyboardInterrupt. A caller's own handlers stay."""
    taken = []
    if threading.current_thread() is threading.main_thread():
        taken = [s for s in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(s) is signal.default_int_handler]
    for number in taken:
        signal.signal(number, _interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.default_int_handler)
        if taken:
            _received.clear()


def end_with(parent: int) -> None:
    """This process does not outlive its parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _interrupt(number: int, frame: object) -> None:
    if not _received or time.monotonic() - _received[-1] > ECHO_SECONDS:
        _received.append(time.monotonic())
        raise KeyboardInterrupt
