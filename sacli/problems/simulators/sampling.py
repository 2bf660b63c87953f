"""From a search's requests to jobs, and back."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Request
from sacli.problems.problem import Dispatch
from sacli.problems.simulators.failures import LOST, Guarded
from sacli.problems.simulators.jobs import Caller, Job
from sacli.problems.simulators.tally import Tally

JOBS = 8  # a request is cut into at least this many, so that workers can share it


class Sampling:
    """For one block. The jobs depend on the requests and the draws alone, so results do not depend on the workers.

    When a call for several draws fails as a whole, nothing says which of them was at fault. To count them
    all, or to draw just those again, would bias the value. So from then on each draw has a call of its own.
    """

    def __init__(self, caller: Caller, dispatch: Dispatch, tally: Tally) -> None:
        self._caller, self._dispatch, self._tally = caller, dispatch, tally
        self._jobs_done = 0
        self._singly = False

    def draw(self, request: Request) -> Array:
        values = self._simulate(request)
        if self._caller.terms.components > 1:
            return values
        self._tally.sketch.add(request, values[..., 0])
        return values[..., 0]

    def gradient(self, request: Request) -> tuple[None, Array]:
        return None, self._simulate(request._replace(common=True))

    def _simulate(self, request: Request) -> Array:
        jobs, guarded = self._cut(request), isinstance(self._caller, Guarded)
        found = self._in_waves(jobs) if guarded else self._dispatch(self._caller, jobs)
        values = (found[0] if len(found) == 1 else np.concatenate(found)).reshape(
            *request.theta.shape[:2], request.size, -1
        )
        if not isinstance(self._caller, Guarded):
            return values
        if self._caller.terms.lenient:
            self._tally.add(request, values[..., :-1], values[..., -1], self._caller.skips)
        return values[..., :-1]

    def _cut(self, request: Request) -> list[Job]:
        (rows, points, _), size = request.theta.shape, request.size
        fewest, most = self._caller.job_sizes
        pieces = max(min(-(-JOBS // (rows * points)), size // fewest), -(-size // most))
        sizes = [size // pieces + (piece < size % pieces) for piece in range(pieces)]
        streams = 1 if request.common else points
        seeds = request.rng.bit_generator.random_raw((rows, streams, pieces)).tolist()
        return [
            Job(seed, request.theta[row, point], count, request.common)
            for row in range(rows)
            for point in range(points)
            for seed, count in zip(seeds[row][point % streams], sizes, strict=True)
        ]

    def _in_waves(self, jobs: list[Job]) -> list[Array]:
        """A wave that loses a call is dropped whole. Waves grow, so few calls are wasted and workers stay busy."""
        found: list[Array] = []
        while len(found) < len(jobs) and not self._singly:
            wave = self._dispatch(self._caller, jobs[len(found) : len(found) + max(self._jobs_done, 1)])
            if any(values[0, -1] == LOST for values in wave):
                self._singly = self._tally.lost_a_call = True
            else:
                found += wave
                self._jobs_done += len(wave)
        rest = [job._replace(singly=True) for job in jobs[len(found) :]]
        return found + self._dispatch(self._caller, rest) if rest else found
