"""Sparing Python's cycle collector the objects that libraries make, which live as long as the process.

Walking them again and again, during imports and at exit, would take a fifth of a small run.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    """For work that leaves little garbage, and so never for users' code."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # or else a calling program has frozen objects, which must stay so
            gc.freeze()
            gc.unfreeze()  # the pair moves all objects to the oldest generation, without a walk
        gc.enable()


def skip_at_exit() -> None:
    """Not after users' code, which may count on the last collection to flush a file that it left open."""
    atexit.register(gc.freeze)
