"""Running blocks, here or on workers, and saving each as it finishes."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

from threadpoolctl import threadpool_limits

from sacli.experiment.audit import Audit
from sacli.experiment.blocks import Block, run_block
from sacli.experiment.dispatch import Dispatcher
from sacli.experiment.progress import Meter, Progress
from sacli.experiment.workers import Workers
from sacli.problems.simulators.jobs import Evidence
from sacli.problems.simulators.seeding import Witness
from sacli.store.checkpoints import Checkpoints, Finished
from sacli.store.journal import Journal

BIG_WORK = 5e8  # numbers to simulate, past which a pool starts at once
LONG_SECONDS = 3.0  # of work left, past which it starts after the first block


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

    waiting = [block for block in blocks if block.key not in done and not block.copies]
    shared = store if workers.shares_disk else None
    progress.begin(blocks, waiting, shared.folder if shared else None)
    work, pace = sum(block.work for block in waiting), 0.0
    for position, block in enumerate(waiting):
        wanted = workers.eager or workers.started or work > BIG_WORK or work * pace > LONG_SECONDS
        if wanted and workers.takes(len(waiting) - position, block.arm.problem.user_code):
            left = sorted(waiting[position:], key=lambda b: -b.work)
            tasks = [
                (b, shared.journal(b.key) if shared else None, audit.watches(b), progress.file_for(b)) for b in left
            ]
            for index, (finished, seen) in workers.map(_run_on_worker, tasks):
                keep(left[index], finished, seen)
            break
        with threadpool_limits(1), redirect_stdout(sys.stderr):
            journal = store.journal(block.key) if store else None
            progress.meter = Meter(block, progress.tell)
            finished, seen = _run(block, journal, audit.watches(block), progress.meter, workers)
        keep(block, finished, seen)
        work, pace = work - block.work, finished.seconds / max(block.work, 1)
    for block in blocks:
        if block.copies and block.key not in done:
            keep(block, done[block.copies].copy_for(block.goal), {})
    with threadpool_limits(1), redirect_stdout(sys.stderr):
        audit.conclude(done, workers)


def _run_on_worker(
    block: Block, path: Path | None, witnessed: bool, report: Path | None
) -> tuple[Finished, dict[str, Evidence]]:
    meter = Meter(block)
    with meter.reporting(report):
        return _run(block, path, witnessed, meter)


def _run(
    block: Block, path: Path | None, witnessed: bool, meter: Meter, workers: Workers | None = None
) -> tuple[Finished, dict[str, Evidence]]:
    if not block.arm.problem.user_code:
        return run_block(block, watch=meter.oracles.append), {}
    journal = Journal(path) if path else None
    dispatcher = Dispatcher(journal, workers, meter)
    witness = Witness(dispatcher, samples=witnessed)
    try:
        return run_block(block, witness, tell=meter.tell), witness.evidence
    finally:
        if journal:
            journal.close()
