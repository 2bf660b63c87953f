"""Whether a function obeys its seed: the same draws at one seed, and other draws at another.

The evidence is the run's own draws, which a `Witness` looks at as they pass. When the run is over, one
small job is done again. That job has no part in any result, stream or journal.
"""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.problems.problem import Dispatch
from sacli.problems.python.calls import Caller, Job
from sacli.problems.python.reach import reach
from sacli.problems.python.seeding import globals_kept

DECISIVE = np.log(1e9)  # draws this surprising do not come twice by chance
_MAKES_NOISE = re.compile(r"rand|rng|seed|rvs|^PCG|^Philox|^MT19|subprocess|^popen|^system$|^check_output|cdll", re.I)

UNREPEATABLE = (
    "{name} gave other draws when it was called again with the same seed. So this run cannot be repeated, and "
    "workers may have copied each other's draws, which makes intervals too narrow. Draw from the rng argument, "
    "not from a generator of your own; keep no state between calls; and leave the files that it reads unchanged"
)
IGNORES_SEED = (
    "{name} gave the same draws at different seeds, so the value rests on a few draws and its interval is too "
    "narrow. Remove any fixed seed, such as default_rng(42) or seed(42), and draw from the rng argument"
)


@dataclass
class Evidence:
    """Plain data on one function: a job to do again, and how its draws compared between seeds."""

    seed: int
    theta: list[float]
    size: int
    common: bool
    checksum: int
    surprise: float  # of that job's draws; 0 if no job's draws varied
    differed: bool = False  # whether two seeds ever gave different draws at one θ
    coincidence: float = 0.0  # the surprise of the draws that did not

    @property
    def job(self) -> Job:
        return Job(self.seed, np.array(self.theta), self.size, self.common)


class Witness:
    """A dispatch that gathers evidence, by the callers' roles."""

    def __init__(self, dispatch: Dispatch) -> None:
        self.evidence: dict[str, Evidence] = {}
        self._dispatch = dispatch
        self._previous: dict[str, tuple[Job, Array]] = {}

    def __call__(self, caller: Any, jobs: Sequence[Job]) -> list[Array]:
        found = self._dispatch(caller, jobs)
        for job, values in zip(jobs, found, strict=True) if isinstance(caller, Caller) else ():
            evidence = self.evidence.get(caller.role)
            if evidence and evidence.differed and evidence.surprise > DECISIVE:
                break
            self._keep_if_better(caller, job, values)
            self._compare(caller.role, job, values)
        return found

    def _keep_if_better(self, caller: Caller, job: Job, values: Array) -> None:
        kept, surprises = self.evidence.get(caller.role), _surprises(values)
        if kept and (kept.surprise > DECISIVE or kept.surprise >= surprises[-1]):
            return
        size = job.size
        if "size" not in caller.form:  # draws come one by one, so the first few repeat without the rest
            size = min(size, max(2, 1 + int(np.searchsorted(surprises, DECISIVE, "right"))))
        better = Evidence(
            job.seed, job.theta.tolist(), size, job.common, _checksum(values[:size]), float(surprises[size - 1])
        )
        if kept:
            better.differed, better.coincidence = kept.differed, kept.coincidence
        self.evidence[caller.role] = better

    def _compare(self, role: str, job: Job, values: Array) -> None:
        evidence, previous = self.evidence[role], self._previous.get(role)
        self._previous[role] = job, values
        if previous is None or evidence.differed:
            return
        other, others = previous
        if job.seed != other.seed and job.size == other.size and np.array_equal(job.theta, other.theta):
            evidence.differed = not np.array_equal(values, others)
            evidence.coincidence += float(_surprises(values)[-1])


def doubts(callers: Mapping[str, Caller], evidence: Mapping[str, Evidence], dispatch: Dispatch) -> list[str]:
    """Warnings about the functions that were witnessed."""
    with globals_kept():
        verdicts = {role: _verdict(callers[role], seen, dispatch) for role, seen in evidence.items()}
    return [verdict.format(name=callers[role].user.name) for role, verdict in verdicts.items() if verdict]


def _verdict(caller: Caller, seen: Evidence, dispatch: Dispatch) -> str | None:
    if seen.surprise or seen.differed:
        if _checksum(dispatch(caller, [seen.job])[0]) != seen.checksum:
            return UNREPEATABLE
        return IGNORES_SEED if not seen.differed and seen.coincidence > DECISIVE else None
    # Every draw at a point was the same: the event is rare, the function has no noise, or its seed is fixed.
    if dispatch(partial(_has_noise_of_its_own, caller), [seen.job])[0].item():
        return IGNORES_SEED
    return None


def _has_noise_of_its_own(caller: Caller, job: Job) -> Array:
    """Whether the code speaks of random numbers, and yet takes none that depend on the seed."""
    with caller.running(job):
        if not any(_MAKES_NOISE.search(name) for name in reach(caller.user.function).names):
            return np.array([[False]])
    size = job.size if "size" in caller.form else 1
    first, second = (caller.generators_moved(Job(job.seed ^ flip, job.theta, size, False)) for flip in (0, 2**62))
    return np.array([[first == second]])


def _surprises(values: Array) -> Array:
    """For the first 1, 2, ... draws, minus the log of the chance that fresh draws would be the same.

    A value's chance is its frequency in the job, and a long fraction that comes once is taken as continuous.
    """
    if (values == values[0]).all():
        return np.zeros(len(values))
    _, kinds, counts = np.unique(values, axis=0, return_inverse=True, return_counts=True)
    times = counts[kinds.ravel()]
    continuous = (times == 1) & (values != np.round(values, 6)).any(axis=1) & (len(counts) == len(values) > 3)
    return np.cumsum(np.where(continuous, DECISIVE, np.log(len(values) / times)))


def _checksum(values: Array) -> int:
    """Of the leading digits, since threads may add numbers up in another order."""
    fractions, exponents = np.frexp(values + 0.0)
    return zlib.crc32(fractions.astype("<f4").tobytes() + exponents.astype("<i4").tobytes())
