"""Whether a simulator obeys its seed: the same draws at one seed, and other draws at another.

A `Witness` picks one small job from the run's own. When the run is over, that job is done again, at its
seed and at another. A seed that the code sets on a rare branch may not show in that job, so where such seeds
can be seen, all jobs are watched for one that comes twice. These calls have no part in any result, stream or journal.
"""

import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.problems.problem import Dispatch
from sacli.problems.simulators.jobs import Caller, Evidence, Job, Verdict

DECISIVE = np.log(1e6)  # draws this surprising do not come twice by chance
PAIRED_DRAWS = 100  # at each of two seeds: enough to show a fixed seed behind half of the variance
ALIKE = 4.75  # standard errors of a rank correlation, which independent draws pass once in a million
# Code may take honest seeds from its generator, and those repeat by chance. Among this many, taken from a million,
# that happens once in 1,300 blocks. A fixed seed counts once, so it never ends the watch.
MOST_SEEDS, SEEDS_OF_A_JOB = 40, 5
_OTHER_SEED = 1 << 40  # a bit that reaches the seeds of all the generators

UNREPEATABLE = (
    "{name} gave other draws when it was called again with the same seed. So this run cannot be repeated, and "
    "workers may have copied each other's draws, which makes intervals too narrow. {fix}; keep no state between "
    "calls; and leave the files that it reads unchanged"
)
IGNORES_SEED = (
    "{name} gave the same draws at different seeds, wholly or in part, so the value rests on a few draws and its "
    "interval is too narrow. {fix}"
)


class Witness:
    """A dispatch that keeps one job for each caller's role.

    That is the first to repeat a seed of the user's. With `samples`, it is otherwise the first decisive job, or else
    the most telling.
    """

    def __init__(self, dispatch: Dispatch, samples: bool) -> None:
        self.evidence: dict[str, Evidence] = {}
        self._dispatch, self._samples = dispatch, samples
        self._set_in: dict[int, int] | None = {}  # for each seed of the user's, that of the first job to set it

    def __call__(self, caller: Any, jobs: Sequence[Job]) -> list[Array]:
        if caller.seeds_set is None:
            found = self._dispatch(caller, jobs)
        else:
            noted = self._dispatch(partial(_with_seeds_set, caller), jobs)
            found = [values[:, : caller.columns] for values in noted]
            for job, values in zip(jobs, noted, strict=True):
                self._watch_seeds(caller, job, values)
        if self._samples:
            self._sample(caller, jobs, found)
        return found

    def _watch_seeds(self, caller: Caller, job: Job, noted: Array) -> None:
        """An earlier release's journal has no column of seeds."""
        values, seeds = noted[:, : caller.columns], noted[:, caller.columns :]
        for seed in map(int, seeds[~np.isnan(seeds)]):
            if self._set_in is None or len(self._set_in) >= MOST_SEEDS:
                return
            if self._set_in.setdefault(seed, job.seed) != job.seed:
                returned = checksum(values), float(DECISIVE)
                evidence = Evidence(job.seed, job.theta.tolist(), job.size, job.common, *returned, job.singly, seed)
                self.evidence[caller.role], self._set_in = evidence, None

    def _sample(self, caller: Caller, jobs: Sequence[Job], found: list[Array]) -> None:
        for job, values in zip(jobs, found, strict=True):
            kept = self.evidence.get(caller.role)
            if kept and kept.surprise >= DECISIVE:
                break
            surprises, size = _surprises(values), job.size
            if kept and kept.surprise >= surprises[-1]:
                continue
            if caller.one_by_one:  # draws come one by one, so the first few repeat without the rest
                enough = 1 + int(np.searchsorted(surprises, min(DECISIVE, surprises[-1])))
                size = min(size, max(2, enough))  # a lone draw is seeded differently
            returned = checksum(values[:size]), float(surprises[size - 1])
            self.evidence[caller.role] = Evidence(job.seed, job.theta.tolist(), size, job.common, *returned, job.singly)


def _with_seeds_set(caller: Caller, job: Job) -> Array:
    """The draws, and a column that begins with the seeds that were set, so that workers and journals pass them on."""
    assert caller.seeds_set is not None
    caller.seeds_set.clear()
    values, column = caller(job), np.full(job.size, np.nan)
    seeds = list(dict.fromkeys(caller.seeds_set))[: min(job.size, SEEDS_OF_A_JOB)]
    column[: len(seeds)] = seeds
    return np.column_stack([values, column])


def doubt(caller: Caller, seen: Evidence, dispatch: Dispatch) -> str | None:
    """The warning that the simulator has earned, if any. All the calls are made in one process."""
    job = Job(seen.seed, np.array(seen.theta), seen.size, seen.common, seen.singly)
    try:
        repeats, ignores_seed = dispatch(partial(_examine, caller, seen), [job])[0][0]
    except SimulationError:  # it did not fail on this job before
        repeats = False
    if not repeats:
        return UNREPEATABLE.format(name=caller.name, fix=caller.on_seeding[0])
    return IGNORES_SEED.format(name=caller.name, fix=caller.on_seeding[1]) if ignores_seed else None


def is_of_shared_noise(warning: str) -> bool:
    return IGNORES_SEED.removeprefix("{name}").partition("{fix}")[0] in warning


def _examine(caller: Caller, seen: Evidence, job: Job) -> Array:
    return np.array([caller.examine(seen, job)])


def at_other_seed(job: Job) -> Job:
    return job._replace(seed=job.seed ^ _OTHER_SEED)


def judge_by_draws(caller: Caller, seen: Evidence, job: Job) -> Verdict:
    """For a simulator whose generator cannot be seen. The other seed goes first, to move on any that it keeps."""
    others, draws = caller(at_other_seed(job)), caller(job)
    copied = _surprises(np.nan_to_num(draws))[-1] >= DECISIVE and np.array_equal(draws, others, equal_nan=True)
    return Verdict(checksum(draws) == seen.checksum, copied or go_together(draws, others))


def go_together(draws: Array, others: Array) -> bool:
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


def checksum(values: Array) -> int:
    """Of the leading digits, since threads may add numbers up in another order."""
    fractions, exponents = np.frexp(values + 0.0)
    return zlib.crc32(fractions.astype("<f4").tobytes() + exponents.astype("<i4").tobytes())
