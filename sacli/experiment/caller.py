"""Making a round's calls, here or on the workers, and logging each as it ends."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.experiment.progress import Progress
from sacli.experiment.workers import Workers
from sacli.problems.solvers.solver import Reply, UserSolver
from sacli.store.call_log import CallLog
from sacli.surrogates.calls import Call

WORTH_STARTING = 0.3  # seconds that a call must take before a pool is started unasked
ROUNDS_IN_FLIGHT = 2  # calls for each worker; all of them end, and are logged, before a failure stops the run


class Caller:
    def __init__(self, workers: Workers, log: CallLog, progress: Progress) -> None:
        self._workers, self._log, self._progress = workers, log, progress
        self._slowest = 0.0

    def make(self, solver: UserSolver, rows: Sequence[Array], study: str, round_: int, hint: str) -> Iterator[Call]:
        """Raises SimulationError after a failure that is not allowed, with `hint` at the end of its message."""
        waiting = list(rows)
        while waiting:
            size = ROUNDS_IN_FLIGHT * self._workers.count if self._shares() else 1
            group, waiting, stopper = waiting[:size], waiting[size:], None
            for position, reply in self._replies(solver, group):
                row = group[position]
                call = Call(
                    solver.name, round_, row, reply.output, reply.seconds, reply.failure, reply.named, reply.changed
                )
                self._log.add(call, study, solver)
                self._slowest = max(self._slowest, reply.seconds)
                if reply.output is None and not solver.lenient:
                    stopper = stopper or solver.explain(row, reply) + ("" if reply.misread else hint)
                yield call
            if stopper:
                raise SimulationError(stopper)

    def show(self, spent: int, cap: int) -> None:
        self._progress.learning = f"{spent} of at most {cap} calls made"

    def _shares(self) -> bool:
        workers = self._workers
        return (workers.eager or workers.started or self._slowest > WORTH_STARTING) and workers.count > 1

    def _replies(self, solver: UserSolver, rows: list[Array]) -> Iterator[tuple[int, Reply]]:
        if not self._shares():
            return ((at, solver.call(row, self._log.workplace)) for at, row in enumerate(rows))
        workplace = self._log.workplace if self._workers.shares_disk else None
        return self._workers.map(_call, [(solver, row, workplace) for row in rows])


def _call(solver: UserSolver, row: Array, workplace: Path | None) -> Reply:
    return solver.call(row, workplace)
