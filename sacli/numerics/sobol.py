"""Independent scramblings of Sobol's sequence. Each gives an unbiased mean, and their spread its error.

This is `scipy.stats.qmc.Sobol`, on the table of Joe and Kuo (2008) that scipy ships, and the tests hold it to that.
It is written out because importing `scipy.stats` would take a quarter of a usual run's time.
"""

from collections.abc import Iterator
from functools import cache, reduce
from importlib import resources
from operator import xor

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

BITS = 30
MOST_DIMENSIONS = 200  # later coordinates are spread no more evenly than independent ones, and cost time to scramble
_DIGITS = (1 << np.arange(BITS - 1, -1, -1)).astype(np.int32)  # the value of each binary digit, the first leading


def scrambled(count: int, dimension: int, rng: Generator, most: int, copies: int = 1) -> Iterator[Array]:
    """One scrambling of `count` points inside the unit cube, as (copies, at most `most`, dimension) arrays.

    Each copy has a random digital shift of its own, which leaves the copies' errors uncorrelated.
    """
    even = min(dimension, MOST_DIMENSIONS)
    directions = _scrambled(direction_numbers(even, min(int(count).bit_length(), BITS)), rng)
    last = rng.integers(2**BITS, size=(copies, 1, even), dtype=np.int32)
    for first in range(0, count, most):
        numbers = np.arange(first, min(first + most, count))
        # In Gray's order, each point differs from the one before by the direction of its number's lowest set bit.
        steps = directions[(np.frexp(numbers & -numbers)[1] - 1) % len(directions)] * (numbers > 0)[:, None]
        digits = np.bitwise_xor.accumulate(steps) ^ last
        last = digits[:, -1:]
        if dimension > even:
            rest = rng.integers(2**BITS, size=(copies, len(numbers), dimension - even), dtype=np.int32)
            digits = np.concatenate([digits, rest], -1)
        yield (digits + 0.5) / 2**BITS


def _scrambled(directions: Array, rng: Generator) -> Array:
    """Matoušek's linear scrambling: each digit is added to a random choice of the later ones."""
    columns = _DIGITS | rng.integers(_DIGITS, size=(directions.shape[1], BITS), dtype=np.int32)
    return np.asarray(np.bitwise_xor.reduce(np.where(directions[..., None] & _DIGITS, columns, 0), axis=-1))


@cache
def direction_numbers(dimension: int, bits: int) -> Array:
    """(bits, dimension): enough for 2^bits points."""
    try:
        polynomials, initial = _table()
    except (OSError, KeyError):  # a later scipy may keep its table elsewhere
        return from_scipy(dimension, bits)
    numbers = np.ones((bits, dimension), np.int64)
    for axis, polynomial in enumerate(polynomials[1:dimension].tolist(), 1):
        degree = polynomial.bit_length() - 1
        own = initial[axis, :degree].tolist()
        while len(own) < bits:  # Bratley and Fox's recurrence
            terms = (own[-lag] << lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1)
            own.append(reduce(xor, terms, own[-degree]))
        numbers[:, axis] = own[:bits]
    return (numbers * _DIGITS[:bits, None]).astype(np.int32)


@cache
def _table() -> tuple[Array, Array]:
    with (resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file, np.load(file) as own:
        return own["poly"][:MOST_DIMENSIONS].copy(), own["vinit"][:MOST_DIMENSIONS].copy()


def from_scipy(dimension: int, bits: int) -> Array:
    """The same, since in Gray's order the point numbered 2^k − 1 is the k-th direction."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, scramble=False, bits=BITS)
    engine.random(1)
    points = [engine.fast_forward(2**k - 1).random(1)[0] for k in range(bits)]
    return (np.array(points) * 2**BITS).astype(np.int32)
