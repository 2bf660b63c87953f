"""Running blocks, here or on workers, and saving each as it finishes."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from threadpoolctl import threadpool_limits

from sacli.core.oracle import Oracle
from sacli.experiment.audit import Audit
from sacli.experiment.blocks import Block, Finished, run_block
from sacli.experiment.checkpoints import Checkpoints
from sacli.experiment.dispatch import Dispatcher
from sacli.experiment.journal import Journal
from sacli.experiment.workers import Workers
from sacli.problems.python.repeats import Evidence, Witness

BIG_WORK = 5e8  # numbers to simulate, past which a pool starts at once
LONG_SECONDS = 3.0  # of work left, past which it starts after the first block


class Progress:
    """Read by whoever shows it. Blocks count by their work, and the one running here by its draws."""

    def __init__(self) -> None:
        self.total, self.done = 1.0, 0.0
        self._running: tuple[Block, list[Oracle]] | None = None

    def begin(self, block: Block) -> Callable[[Oracle], None]:
        self._running = block, []
        return self._running[1].append

    def finish(self, block: Block) -> None:
        self.done, self._running = self.done + block.work, None

    @property
    def fraction(self) -> float:
        block, oracles = self._running or (None, [])
        spent = sum(float(oracle.ledger.spent.sum()) for oracle in list(oracles))
        share = 0.0 if block is None else spent / (block.arm.settings.budget.simulations * len(block.replications))
        return (self.done + (block.work * 0.8 * min(share, 1) if block else 0)) / self.total


def execute(
    blocks: list[Block], done: dict[str, Finished], workers: Workers, store: Checkpoints | None, progress: Progress
) -> None:
    """Fills `done`, which therefore holds the finished work even if this raises."""
    audit = Audit(blocks, store)

    def keep(block: Block, finished: Finished, seen: dict[str, Evidence]) -> None:
        audit.keep(block, seen)
        done[block.key] = finished
        progress.finish(block)
        if store:
            store.save(block.key, finished)

    progress.total = sum(block.work for block in blocks) or 1.0
    progress.done = sum(block.work for block in blocks if block.key in done)
    waiting = [block for block in blocks if block.key not in done and not block.copies]
    work, pace = sum(block.work for block in waiting), 0.0
    for position, block in enumerate(waiting):
        wanted = workers.eager or workers.started or work > BIG_WORK or work * pace > LONG_SECONDS
        if wanted and workers.takes(len(waiting) - position, block.arm.problem.user_code):
            left = sorted(waiting[position:], key=lambda b: -b.work)
            journals = store if workers.shares_disk else None
            tasks = [(b, journals.journal(b.key) if journals else None, audit.watches(b)) for b in left]
            for index, (finished, seen) in workers.map(_run, tasks):
                keep(left[index], finished, seen)
            break
        with threadpool_limits(1), redirect_stdout(sys.stderr):
            journal = store.journal(block.key) if store else None
            finished, seen = _run(block, journal, audit.watches(block), workers, progress.begin(block))
        keep(block, finished, seen)
        work, pace = work - block.work, finished.seconds / max(block.work, 1)
    for block in blocks:
        if block.copies and block.key not in done:
            keep(block, done[block.copies].copy_for(block.goal), {})
    with threadpool_limits(1), redirect_stdout(sys.stderr):
        audit.conclude(done, workers)


def _run(
    block: Block,
    path: Path | None,
    witnessed: bool,
    workers: Workers | None = None,
    watch: Callable[[Oracle], None] = lambda oracle: None,
) -> tuple[Finished, dict[str, Evidence]]:
    if not block.arm.problem.user_code:
        return run_block(block, watch=watch), {}
    journal = Journal(path) if path else None
    dispatcher = Dispatcher(journal, workers)
    witness = Witness(dispatcher)
    try:
        return run_block(block, witness if witnessed else dispatcher, watch), witness.evidence
    finally:
        if journal:
            journal.close()
