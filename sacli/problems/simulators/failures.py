"""`on_failure` and `timeout`: what becomes of a draw that raises, is missing or takes too long."""

import sys
import zlib
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.problems.simulators.jobs import Caller, Evidence, Failure, Job, TimedOut, Verdict
from sacli.problems.simulators.seeding import checksum

OnFailure = Literal["stop", "skip"] | float

MOST_IN_A_ROW = 200  # failures at one θ; even if nine draws in ten fail, this comes under once in a billion
LOST = -1.0  # in place of the counts of failures: a call for several draws failed as a whole
_shown: list[str] = []


def show_first_failure(message: str) -> None:
    """Results hold numbers alone, so the process that met the failure says why, once in a run."""
    if not _shown:
        _shown.append(message)
        lines = ("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in message.split("\n"))
        print("note: the first failure:", "\n".join(lines), file=sys.stderr)


def forget_failures() -> None:
    _shown.clear()


class Guarded(Caller):
    """Its draws have one column more: how many failures lie behind each, or LOST."""

    def __init__(self, caller: Caller, on_failure: OnFailure, role: str = "") -> None:
        self._caller, self._on_failure = caller, on_failure
        self.name, self.terms, self.role = caller.name, caller.terms, role or caller.role
        self.job_sizes, self.on_seeding = caller.job_sizes, caller.on_seeding
        self.seeds_set, self.skips = caller.seeds_set, on_failure == "skip"

    @property
    def columns(self) -> int:
        return self._caller.columns + 1

    def __call__(self, job: Job) -> Array:
        try:
            values = self._attempt(job)
            failures = np.isnan(values[:, 0]).astype(float)
            if self._on_failure == "skip":
                self._draw_again(job, values, failures)
            elif self._on_failure != "stop":
                values[failures > 0] = self._on_failure
        except Failure as error:
            merely_long = isinstance(error, TimedOut) and job.size > 1 and not self._caller.one_by_one
            if job.singly or not (self.terms.lenient or merely_long):
                raise
            if self.terms.lenient:
                show_first_failure(str(error))
            values, failures = np.zeros((job.size, self.terms.components)), np.full(job.size, LOST)
        return np.column_stack([values, failures])

    def examine(self, seen: Evidence, job: Job) -> Verdict:
        ignores_seed = False
        with suppress(Failure):
            ignores_seed = self._caller.examine(seen, job).ignores_seed
        return Verdict(checksum(self(job)) == seen.checksum, ignores_seed)

    def _attempt(self, job: Job) -> Array:
        """With NaN throughout each draw that failed."""
        if job.singly:
            seeds = np.random.PCG64(job.seed).random_raw(job.size).tolist()
            values = np.concatenate([self._one(Job(seed, job.theta, 1, job.common)) for seed in seeds])
        else:
            values = self._caller(job)
        return np.where(np.isfinite(values).all(1, keepdims=True), values, np.nan)

    def _one(self, job: Job) -> Array:
        try:
            return self._caller(job)
        except Failure as error:
            if not self.terms.lenient:
                raise
            show_first_failure(str(error))
            return np.full((1, self.terms.components), np.nan)

    def _draw_again(self, job: Job, values: Array, failures: Array) -> None:
        """Fills the gaps in place, so that the draws are independent ones of g given that it has a value.

        Jobs that share a seed and have the same gaps share the new seed too, which keeps them paired.
        """
        gaps = np.flatnonzero(failures).tolist()
        seeds, in_a_row = np.random.PCG64([job.seed, zlib.crc32(failures.tobytes())]), 0
        while gaps:
            size = max(len(gaps), min(in_a_row, self.job_sizes[0]))
            for draw in self._attempt(job._replace(seed=int(seeds.random_raw()), size=size)):
                if gaps and np.isnan(draw[0]):
                    failures[gaps[-1]] += 1
                    in_a_row += 1
                elif gaps:
                    values[gaps.pop()], in_a_row = draw, 0
            if in_a_row >= MOST_IN_A_ROW:
                raise SimulationError(
                    f"{in_a_row:,} draws of {self.name} failed in a row {self.at(job)}, so skipping them leaves no "
                    "value there. Narrow the box, or set problem.on_failure to the number that a failed draw counts "
                    "as; `stop` shows why they fail."
                )
