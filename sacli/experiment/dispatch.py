"""Calls to a user's function: remembered in a journal, and shared among workers when that pays."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numpy import ndarray as Array

from sacli.experiment.progress import Meter
from sacli.experiment.workers import Workers
from sacli.problems.problem import run_here
from sacli.store.journal import Journal

WORTH_STARTING = 1.5  # seconds spent in the function before a pool is started unasked
WORTH_SENDING = 0.008  # seconds that a request must take to outweigh the round trip
LONGEST_TASK = 1.0  # seconds of work that a worker may have in flight


class Dispatcher:
    def __init__(self, journal: Journal | None, workers: Workers | None, meter: Meter | None = None) -> None:
        self._journal, self._workers, self._meter = journal, workers, meter
        self._seconds, self._draws = 0.0, 0

    def __call__(self, function: Callable[[Any], Array], jobs: Sequence[Any]) -> list[Array]:
        journal = self._journal
        found = list(journal.replay(list(jobs))) if journal else []
        if self._meter:
            self._meter.replayed += sum(map(len, found))
        for values in self._results(function, jobs[len(found) :]):
            if journal:
                journal.add(jobs[len(found)], values)
            if self._meter:
                self._meter.made += len(values)
            found.append(values)
        return found

    def _results(self, function: Callable[[Any], Array], jobs: Sequence[Any]) -> Iterator[Array]:
        left = sum(job.size for job in jobs)
        for done, job in enumerate(jobs):
            expected = left * self._seconds / max(self._draws, 1)
            if self._should_share(expected, len(jobs) - done):
                yield from self._share(function, jobs[done:], expected)
                return
            started = time.perf_counter()
            values = function(job)
            self._seconds += time.perf_counter() - started
            self._draws, left = self._draws + job.size, left - job.size
            yield values

    def _should_share(self, expected: float, jobs: int) -> bool:
        workers = self._workers
        if workers is None or not workers.shares_disk:  # on a cluster, the client may be a login node
            return workers is not None
        if jobs < 2 or expected < WORTH_SENDING:
            return False
        return (workers.eager or self._seconds + expected > WORTH_STARTING) and workers.count > 1

    def _share(self, function: Callable[[Any], Array], jobs: Sequence[Any], expected: float) -> Iterator[Array]:
        assert self._workers is not None
        count = self._workers.count
        rounds = 1 + int(expected / count / LONGEST_TASK)
        size = -(-len(jobs) // (count * rounds))
        tasks = [(function, jobs[first : first + size]) for first in range(0, len(jobs), size)]
        ready, following = {}, 0
        for position, (values, seconds) in self._workers.map(_timed, tasks):
            ready[position] = values
            self._seconds, self._draws = self._seconds + seconds, self._draws + sum(map(len, values))
            while following in ready:
                yield from ready.pop(following)
                following += 1


def _timed(function: Callable[[Any], Array], jobs: Sequence[Any]) -> tuple[list[Array], float]:
    started = time.perf_counter()
    return run_here(function, jobs), time.perf_counter() - started
