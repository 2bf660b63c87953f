"""From planned experiments to a report and its folder. The command line and the API both come here."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sacli import interrupts
from sacli.errors import InputError, RunError, listed
from sacli.experiment.blocks import Block, cut
from sacli.experiment.execute import execute
from sacli.experiment.progress import Progress
from sacli.experiment.results import gather, summarise
from sacli.experiment.workers import Cluster, Workers
from sacli.explain.explanation import request_of
from sacli.planning.plan import Experiment
from sacli.report.files import Report
from sacli.store.checkpoints import Finished, write_atomically
from sacli.store.folder import PARTIAL, Folder, claim, how_to_start_afresh
from sacli.store.identity import Identity


@dataclass(frozen=True)
class Options:
    store: bool = True
    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    resume: bool = False
    force: bool = False
    fresh: bool = False


def perform(
    experiments: list[Experiment],
    options: Options,
    tell: Callable[[str], None] = lambda text: None,
    progress: Progress | None = None,
) -> tuple[Report, Path | None]:
    name, started = "-vs-".join(experiment.name for experiment in experiments), time.perf_counter()
    if options.workers is not None and not 1 <= options.workers <= 1024:
        raise InputError(f"--workers: found {options.workers}; give a number from 1 to 1024.")
    # Underflow is routine here, whatever a caller of the Python API has asked of numpy.
    with interrupts.remembered(), np.errstate(under="ignore"), ExitStack() as stack:
        progress = progress or Progress()
        progress.tell = tell
        workers = Cluster(options.scheduler, tell) if options.scheduler else Workers(options.workers)
        stack.callback(workers.close)
        folder = _open_folder(name, experiments, options, stack) if options.store else None
        stored = folder.checkpoints.finished() if folder and folder.resumed else {}
        identity, blocks = Identity.of(experiments) if folder else None, cut(experiments, stored)
        done = {block.key: stored[block.key] for block in blocks if block.key in stored}
        if folder and folder.resumed:
            _check_stored(blocks, done, folder)
            tell(f"resuming {folder.path}: {len(done)} of {len(blocks)} blocks are done")
            if len(done) < len(blocks) and (version := folder.other_version):
                tell(
                    f"sacli {version} began this run. Its finished rows are kept; "
                    "a search in progress starts again if its method has changed since"
                )
        elif options.resume:
            tell("there is nothing to resume, so the run starts from the beginning")
        for seed in {experiment.seed for experiment in experiments if experiment.seed_drawn}:
            tell(f"no seed was given, so {seed} was drawn; --seed {seed} repeats this run")
        try:
            if folder and identity:
                folder.begin(identity)
            studies = []
            if any(block.arm.problem.costly for block in blocks):
                from sacli.experiment.learn import learn_surrogates

                path, resumed = (folder.path, folder.resumed) if folder else (None, False)
                studies = learn_surrogates(experiments, workers, path, options.fresh, resumed, progress, tell)
            execute(blocks, done, workers, folder.checkpoints if folder else None, progress)
            report = Report(name, experiments, gather(experiments, blocks, done), studies)
            summarise(report.groups, report.comparing)
            if any(map(request_of, report.groups)):
                _ = report.explanations  # now, while the user's programs are still running
            if folder and identity:
                folder.publish(report.files(), identity, report.facts(time.perf_counter() - started))
        except BaseException as error:
            workers.close()
            progress.clear()
            kept = ""
            failed = isinstance(error, RunError | InputError)
            if folder and identity and folder.abandon(identity, failed):
                kept = _keep(folder, Report(name, experiments, gather(experiments, blocks, done)))
                kept += _after_a_failure(options.out) if failed else " Add --resume to carry on."
            if isinstance(error, OSError):
                raise RunError(
                    f"cannot write to {folder.path if folder else 'the disk'}: {error.strerror or error}.{kept}"
                ) from None
            if isinstance(error, RunError | KeyboardInterrupt):
                raise type(error)(f"{error}{kept}") from None
            raise
    return report, folder.path if folder else None


def _open_folder(name: str, experiments: list[Experiment], options: Options, stack: ExitStack) -> Folder:
    identity = Identity.of(experiments)
    folder = claim(name, options.out, identity, options.resume, options.force)
    stack.callback(folder.unlock)
    if folder.resumed and folder.manifest:
        stored = folder.stored(folder.manifest, identity)
        budgets = iter(stored["budgets"])
        for experiment, seed in zip(experiments, stored["seeds"], strict=True):
            experiment.reseed(seed)
            for row in experiment.rows:
                experiment.rebudget(row, next(budgets))
        if unrecorded := identity.unrecorded(stored):
            experiments[0].arms[0].notices.append(
                f"{folder.path} was begun by a release that kept no checksum of {listed(unrecorded)}. "
                "If that code has changed since, these results mix old and new: run without --resume"
            )
    return folder


def _check_stored(blocks: list[Block], done: dict[str, Finished], folder: Folder) -> None:
    for block in (block for block in blocks if block.key in done):
        if not all(block.arm.problem.recognises(block.assertion, record) for record in done[block.key].records[:1]):
            raise InputError(
                f"cannot resume {folder.path}: the version of sacli that began it read the data differently. "
                "Its rows are untouched. Run without --resume, and with another --out, to start afresh."
            )


def _keep(folder: Folder, report: Report) -> str:
    """Write the finished rows where a user can read them."""
    rows = ""
    with suppress(OSError):
        if report.groups:
            write_atomically(folder.path / PARTIAL, report.results_csv())
            rows = f" ({PARTIAL} has the finished rows: {len(report.records):,})"
    return f"\nFinished work is kept in {folder.path}{rows}."


def _after_a_failure(out: Path | None) -> str:
    """The remedy for a failure is usually a change, which --resume refuses."""
    return (
        f" If you change the config or its files, {how_to_start_afresh(out)}. "
        "If you change neither, add --resume to carry on."
    )
