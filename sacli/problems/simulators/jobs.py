"""The unit of work for a user's simulator, and what runs it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.core.oracle import show
from sacli.problems.parameters import Parameters

CARRY_ON = "To carry on past failed draws, set problem.on_failure to skip, or to the number that they count as."


class Failure(SimulationError):
    """A call raised, died or lacked a draw. `on_failure` covers these, but not an answer of the wrong form."""


class TimedOut(Failure):
    """A call outlasted `problem.timeout`."""


class Job(NamedTuple):
    """`size` draws at θ. Its result depends on these fields alone, so it may run anywhere."""

    seed: int
    theta: Array
    size: int
    common: bool
    singly: bool = False  # each draw has a call of its own, so that it can fail alone

    @property
    def short_seed(self) -> int:
        """Below 2³¹, which every language takes."""
        return self.seed >> 33


@dataclass(frozen=True)
class Evidence:
    """A job and what it returned, as plain data."""

    seed: int
    theta: list[float]
    size: int
    common: bool
    checksum: int
    surprise: float  # 0 if the draws were all the same
    singly: bool = False
    fixed_seed: int | None = None  # that the user's code set in this job, and in one of another seed


class Verdict(NamedTuple):
    repeats: bool
    ignores_seed: bool


@dataclass(frozen=True)
class Terms:
    """What a simulator is given, and what it must return."""

    parameters: Parameters
    components: int  # the length of one draw, or 1 for a number
    lenient: bool = False  # a failed draw comes back as NaN, and does not raise
    timeout: float | None = None


class Caller(ABC):
    """Runs jobs."""

    name: str
    terms: Terms
    role = "function"  # the key that names it in the config
    one_by_one = False  # a job's first draws are the same whatever its size
    job_sizes = (4, 50)  # the fewest draws that are worth a job of their own, and the most in one
    seeds_set: list[int] | None = None  # gathers those that the user's code sets, where that can be seen
    on_seeding: tuple[str, str]  # what to do if it does not repeat, and if it ignores its seed

    @property
    def columns(self) -> int:
        """Of what it returns."""
        return self.terms.components

    @abstractmethod
    def __call__(self, job: Job) -> Array:
        """(size, components)."""

    @abstractmethod
    def examine(self, seen: Evidence, job: Job) -> Verdict:
        """Does the job again, and others like it."""

    def at(self, job: Job) -> str:
        return f"(at {show(self.terms.parameters.names, job.theta)})"

    def complete(self, values: Array, job: Job, missing: str) -> Array:
        """The draws, unless one has no value and that may not be. `missing` is the language's word for NaN."""
        if not self.terms.lenient and not np.isfinite(values).all():
            found = missing if np.isnan(values).any() else "infinity"
            raise Failure(f"{self.name} returned {found} {self.at(job)}")
        return values
