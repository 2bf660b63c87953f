"""Whether a function obeys its seed: the same draws at one seed, and other draws at another.

A `Witness` picks one small job from the run's own. When the run is over, that job is done again, at its
seed and at another. These calls have no part in any result, stream or journal.
"""

import dis
import pickle
import random
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from types import CodeType, FrameType
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.problems.problem import Dispatch
from sacli.problems.python.calls import Caller, Job
from sacli.problems.python.sources import is_users
from sacli.problems.python.workspace import globals_kept, seed_globals

DECISIVE = np.log(1e6)  # draws this surprising do not come twice by chance
PAIRED_DRAWS = 100  # at each of two seeds: enough to show a fixed seed behind half of the variance
ALIKE = 4.75  # standard errors of a rank correlation, which independent draws pass once in a million
_OTHER_SEED = 1 << 40  # a bit that reaches the seeds of all the generators
_SEEDING_NAMES = {"default_rng", "RandomState", "Random", "PCG64", "MT19937", "Philox", "manual_seed", "PRNGKey"}
_SEEDING_KEYWORDS = {"random_state"}

UNREPEATABLE = (
    "{name} gave other draws when it was called again with the same seed. So this run cannot be repeated, and "
    "workers may have copied each other's draws, which makes intervals too narrow. Draw from the rng argument, "
    "not from a generator of your own; keep no state between calls; and leave the files that it reads unchanged"
)
IGNORES_SEED = (
    "{name} gave the same draws at different seeds, wholly or in part, so the value rests on a few draws and its "
    "interval is too narrow. Remove any fixed seed, such as default_rng(42) or seed(42), and draw from the rng argument"
)


@dataclass(frozen=True)
class Evidence:
    """A job and what it returned, as plain data."""

    seed: int
    theta: list[float]
    size: int
    common: bool
    checksum: int
    surprise: float  # 0 if the draws were all the same


class Witness:
    """A dispatch that keeps, for each caller's role, the first decisive job or else the most telling."""

    def __init__(self, dispatch: Dispatch) -> None:
        self.evidence: dict[str, Evidence] = {}
        self._dispatch = dispatch

    def __call__(self, caller: Any, jobs: Sequence[Job]) -> list[Array]:
        found = self._dispatch(caller, jobs)
        for job, values in zip(jobs, found, strict=True):
            kept = self.evidence.get(caller.role)
            if kept and kept.surprise >= DECISIVE:
                break
            surprises, size = _surprises(values), job.size
            if kept and kept.surprise >= surprises[-1]:
                continue
            if "size" not in caller.form:  # draws come one by one, so the first few repeat without the rest
                enough = 1 + int(np.searchsorted(surprises, min(DECISIVE, surprises[-1])))
                size = min(size, max(2, enough))  # a lone draw is seeded differently
            checksum, surprise = _checksum(values[:size]), float(surprises[size - 1])
            self.evidence[caller.role] = Evidence(job.seed, job.theta.tolist(), size, job.common, checksum, surprise)
        return found


def doubt(caller: Caller, seen: Evidence, dispatch: Dispatch) -> str | None:
    """The warning that the function has earned, if any. All the calls are made in one process."""
    job = Job(seen.seed, np.array(seen.theta), seen.size, seen.common)
    try:
        with globals_kept():
            repeats, ignores_seed = dispatch(partial(_examine, caller, seen), [job])[0][0]
    except SimulationError:  # it did not fail on this job before
        repeats = False
    if not repeats:
        return UNREPEATABLE.format(name=caller.user.name)
    return IGNORES_SEED.format(name=caller.user.name) if ignores_seed else None


def _examine(caller: Caller, seen: Evidence, job: Job) -> Array:
    """Whether the job repeats, and whether it ignores its seed.

    The other seed goes first, to move on any generator that the function keeps: in a fresh process, that
    would stand just where it stood in a fresh worker.
    """
    vectorised, other = "size" in caller.form, job._replace(seed=job.seed ^ _OTHER_SEED)
    if seen.surprise and not vectorised:  # its calls gave different draws, so they have no fixed seed
        caller(other._replace(size=1))
        return np.array([[_checksum(caller(job)) == seen.checksum, False]])
    with caller.user.running(), _watching_for_generators(caller.user.file) as made:
        other_draws, other_states = _draws_and_states(caller, other)
    with caller.user.running():
        draws, states = _draws_and_states(caller, job)
    repeats = _checksum(draws) == seen.checksum and (not seen.surprise or _checksum(caller(job)) == seen.checksum)
    # Equal draws at two seeds prove little. A rare event gives them, but leaves the generators in a state that
    # depends on the seed. A function with no noise gives them too, but neither varies nor uses a generator.
    noisy = seen.surprise > 0 or any(states) or bool(made)
    continuous = seen.surprise >= DECISIVE and len(np.unique(draws, axis=0)) == len(draws)
    suspect = continuous or (noisy and states == other_states)
    ignores_seed = suspect and np.array_equal(draws, other_draws)
    reseeded = any(state is not None and state == twin for state, twin in zip(states, other_states, strict=True))
    if vectorised and not ignores_seed and (made or reseeded):
        ignores_seed = _go_together(*(caller(each._replace(size=PAIRED_DRAWS)) for each in (job, other)))
    return np.array([[repeats, ignores_seed]])


def _go_together(draws: Array, others: Array) -> bool:
    """Whether the i-th draws at two seeds are alike, as when a part of the noise has a fixed seed."""
    from scipy.stats import rankdata

    for pair in zip(draws.T, others.T, strict=True):
        steps = np.diff(pair[0])
        in_order = (steps >= 0).all() or (steps <= 0).all()
        # The normal law of the correlation fails for rare events, whose draws are nearly all one value.
        varied = min(np.mean(values != np.median(values)) for values in pair) > 0.2
        if varied and not in_order and np.corrcoef(rankdata(pair, axis=1))[0, 1] * len(steps) ** 0.5 > ALIKE:
            return True
    return False


def _draws_and_states(caller: Caller, job: Job) -> tuple[Array, list[bytes | None]]:
    """The states are those in which the job leaves each seeded generator; None for one that it does not touch."""
    rng = np.random.default_rng(job.seed)

    def states() -> list[bytes]:
        given = rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
        return [pickle.dumps(state) for state in (given, np.random.get_state(legacy=False), random.getstate())]

    seed_globals(job.seed)
    before, draws, after = states(), caller.draws(job, rng), states()
    return draws, [None if old == new else new for old, new in zip(before, after, strict=True)]


@contextmanager
def _watching_for_generators(file: str) -> Iterator[set[int]]:
    """The lines of users' code that are run meanwhile, and that make a generator."""
    made: set[int] = set()

    def trace(frame: FrameType, event: str, value: Any) -> Any:
        own = frame.f_code.co_filename == file or is_users(frame.f_code.co_filename)
        lines = _seeding_lines(frame.f_code) if own else set()
        if event == "line" and frame.f_lineno in lines:
            made.add(frame.f_lineno)
        return trace if lines else None

    debugger = sys.gettrace()
    sys.settrace(trace)
    try:
        yield made
    finally:
        sys.settrace(debugger)


@cache
def _seeding_lines(code: CodeType) -> set[int | None]:
    lines = set()
    for step in dis.get_instructions(code):
        keywords = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else None
        named = (
            step.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "LOAD_FAST") and step.argval in _SEEDING_NAMES
        )
        if step.positions and (named or (isinstance(keywords, tuple) and _SEEDING_KEYWORDS.intersection(keywords))):
            lines.add(step.positions.lineno)
    return lines


def _surprises(values: Array) -> Array:
    """For the first 1, 2, ... draws, minus the log of the chance that fresh draws would be the same.

    A value's chance is its frequency in the job, except that long fractions with no ties are taken as continuous.
    """
    if (values == values[0]).all():
        return np.zeros(len(values))
    _, kinds, counts = np.unique(values, axis=0, return_inverse=True, return_counts=True)
    if len(counts) == len(values) > 3 and (values != np.round(values, 6)).any():
        return DECISIVE * np.arange(1, len(values) + 1)
    return np.cumsum(np.log(len(values) / counts[kinds.ravel()]))


def _checksum(values: Array) -> int:
    """Of the leading digits, since threads may add numbers up in another order."""
    fractions, exponents = np.frexp(values + 0.0)
    return zlib.crc32(fractions.astype("<f4").tobytes() + exponents.astype("<i4").tobytes())
