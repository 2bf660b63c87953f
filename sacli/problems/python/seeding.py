"""The global generators of numpy and `random`, which users' code may draw from."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sacli.problems.python.workspace import ONE_AT_A_TIME


def seed_globals(seed: int) -> None:
    np.random.seed((seed >> 20) % 2**32)
    random.seed(seed)


@contextmanager
def globals_kept() -> Iterator[None]:
    """A caller of the Python API finds them as they were."""
    states = np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        with ONE_AT_A_TIME:
            np.random.set_state(states[0])
            random.setstate(states[1])
