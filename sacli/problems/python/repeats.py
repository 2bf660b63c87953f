"""Whether a Python function obeys its seed, judged by its draws and by the generators that it uses."""

import dis
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import CodeType, FrameType
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.problems.python.calls import FunctionCaller
from sacli.problems.python.fixed_seeds import rests_on_fixed_seed
from sacli.problems.python.kept_noise import generator_states, keeps_noise
from sacli.problems.python.sources import is_users
from sacli.problems.python.workspace import globals_kept, seed_globals
from sacli.problems.simulators.jobs import Evidence, Job, Verdict
from sacli.problems.simulators.seeding import DECISIVE, PAIRED_DRAWS, at_other_seed, checksum, go_together

_SEEDING_NAMES = {"default_rng", "RandomState", "Random", "PCG64", "MT19937", "Philox", "manual_seed", "PRNGKey"}
_SEEDING_KEYWORDS = {"random_state"}


class ExaminedCaller(FunctionCaller):
    """Calls the function in this process, and can tell whether it obeys its seed."""

    def examine(self, seen: Evidence, job: Job) -> Verdict:
        """Whether the job repeats, and whether the function ignores its seed, wholly or in part."""
        with globals_kept():
            repeats, ignores_seed = _at_two_seeds(self, seen, job)
            ignores_seed = ignores_seed or rests_on_fixed_seed(self, job)
            with self.user.running():
                return Verdict(repeats, keeps_noise(self.user.function) or ignores_seed)


def _at_two_seeds(caller: FunctionCaller, seen: Evidence, job: Job) -> Verdict:
    """The other seed goes first, to move on any generator that the function keeps: in a fresh process, that
    would stand just where it stood in a fresh worker."""
    vectorised, other = not caller.one_by_one, at_other_seed(job)
    if seen.surprise and not vectorised:  # its calls gave different draws, so some noise has no fixed seed
        caller(other._replace(size=1))
        return Verdict(checksum(caller(job)) == seen.checksum, False)
    with caller.user.running(), _watching_for_generators(caller.user.file) as made:
        other_draws, other_states = _draws_and_states(caller, other)
    with caller.user.running():
        draws, states = _draws_and_states(caller, job)
    repeats = checksum(draws) == seen.checksum and (not seen.surprise or checksum(caller(job)) == seen.checksum)
    # Equal draws at two seeds prove little. A rare event gives them, but leaves the generators in a state that
    # depends on the seed. A function with no noise gives them too, but neither varies nor uses a generator.
    noisy = seen.surprise > 0 or any(states) or bool(made)
    continuous = seen.surprise >= DECISIVE and len(np.unique(draws, axis=0)) == len(draws)
    suspect = continuous or (noisy and states == other_states)
    ignores_seed = suspect and np.array_equal(draws, other_draws, equal_nan=True)
    reseeded = any(state is not None and state == twin for state, twin in zip(states, other_states, strict=True))
    if vectorised and not ignores_seed and (made or reseeded):
        ignores_seed = go_together(*(caller(each._replace(size=PAIRED_DRAWS)) for each in (job, other)))
    return Verdict(repeats, bool(ignores_seed))


def _draws_and_states(caller: FunctionCaller, job: Job) -> tuple[Array, list[bytes | None]]:
    """The states are those in which the job leaves each seeded generator; None for one that it does not touch."""
    rng = np.random.default_rng(job.seed)
    seed_globals(job.seed)
    before, draws, after = generator_states(rng), caller.draws(job, rng), generator_states(rng)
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
