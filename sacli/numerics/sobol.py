"""Independent scramblings of Sobol's sequence. Each gives an unbiased mean, and their spread its error."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

BITS = 30
MOST_DIMENSIONS = 200  # later coordinates are spread no more evenly than independent ones, and cost time to scramble


def scrambled(count: int, dimension: int, rng: Generator, most: int, copies: int = 1) -> Iterator[Array]:
    """One scrambling of `count` points inside the unit cube, as (copies, at most `most`, dimension) arrays.

    Each copy has a random digital shift of its own, which leaves the copies' errors uncorrelated.
    """
    from scipy.stats import qmc

    even = min(dimension, MOST_DIMENSIONS)
    engine = qmc.Sobol(even, bits=BITS, seed=int(rng.integers(2**63)))
    shifts = rng.integers(2**BITS, size=(copies, 1, even), dtype=np.int32)
    for first in range(0, count, most):
        size = min(most, count - first)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a count that is no power of 2 is a little less even, but unbiased
            digits = (engine.random(size) * 2**BITS).astype(np.int32) ^ shifts
        if dimension > even:
            rest = rng.integers(2**BITS, size=(copies, size, dimension - even), dtype=np.int32)
            digits = np.concatenate([digits, rest], -1)
        yield (digits + 0.5) / 2**BITS
