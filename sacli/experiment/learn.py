"""Gives every arm with a costly solver its surrogates, and says what they cost."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, redirect_stdout
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sacli.config import rewrite
from sacli.core.abilities import SimulationError
from sacli.core.answers import Cell
from sacli.errors import Fault, InputError, RunError, listed
from sacli.experiment.caller import Caller
from sacli.experiment.former_calls import adopt_former_calls
from sacli.experiment.progress import Progress
from sacli.experiment.workers import Workers
from sacli.planning.arms import Arm
from sacli.planning.plan import Experiment
from sacli.problems.model.solver_problem import SolverProblem
from sacli.problems.solvers.command import CommandSolver
from sacli.problems.solvers.solver import UserSolver
from sacli.store.call_log import CallLog, places_near
from sacli.surrogates.emulated import RAISE, Emulated
from sacli.surrogates.knowledge import Knowledge
from sacli.surrogates.study import Study

IRRELEVANT = ("name", "label", "compare", "seed", "method", "step", "start", "replications", "truth")  # to the calls
FEWEST_EACH, FEWEST_MORE = 3, 20  # calls for each input, and more, below which a surrogate cannot check itself
TIED = 0.5  # the share of calls with one same output, past which the solver is no smooth function
UNEXPLAINED = 0.8  # the share of an output's variance that the other calls cannot predict, past which it may be misread
CHECK = (
    "before you pay for more calls, run `sacli check --try` to see which line is read, and set `read` if it is wrong"
)
CHECK_FIRST = "check what is read from the solver before you add calls"


def learn_surrogates(
    experiments: list[Experiment],
    workers: Workers,
    folder: Path | None,
    fresh: bool,
    resumed: bool,
    progress: Progress,
    tell: Callable[[str], None],
) -> list[Study]:
    studies = []
    places = places_near([experiment.source.folder for experiment in experiments], folder)
    log = CallLog(folder, places, fresh, resumed)
    caller = Caller(workers, log, progress)
    with closing(log), threadpool_limits(1), redirect_stdout(sys.stderr), np.errstate(over="ignore", invalid="ignore"):
        for experiment in experiments:
            for study in _studies(experiment, log, caller, tell):
                try:
                    knowledge = study.run()
                except SimulationError as error:
                    raise RunError(f"{experiment.name}: {error}") from None
                except InputError as error:  # what the solver returned does not fit the expressions
                    faults = (Fault(fault.message, ("problem", *fault.key)) for fault in error.faults)
                    raise InputError(*(experiment.source.locate(fault, None) for fault in faults)) from None
                _hand_over(study, knowledge, tell)
                studies.append(study)
    progress.learning = ""
    return studies


def _studies(experiment: Experiment, log: CallLog, caller: Caller, tell: Callable[[str], None]) -> Iterator[Study]:
    """Rows and sweep points that call the same solvers under the same cap share one study, and so the cap."""
    groups: dict[str, list[tuple[Arm, SolverProblem]]] = {}
    for arm in experiment.arms:
        if isinstance(problem := arm.problem, SolverProblem) and problem.costly:
            groups.setdefault(_setup(arm, problem, lambda solver: solver.key), []).append((arm, problem))
    for setup, members in groups.items():
        arm, problem = members[0]
        asked, former = _asked(experiment, [arm for arm, _ in members]), _setup(arm, problem, lambda s: s.former_key)
        try:
            adopted = [adopt_former_calls(problem.solvers[name], log, caller, tell) for name in problem.costly]
        except SimulationError as error:
            raise RunError(f"{experiment.name}: {error}") from None
        if all(adopted):
            log.rename(_question(former, asked), _question(setup, asked))
        yield Study(_question(setup, asked), members, log, caller)


def _setup(arm: Arm, problem: SolverProblem, key: Callable[[UserSolver], str]) -> str:
    solvers = [(name, key(solver), solver.lenient, *solver.outputs) for name, solver in problem.solvers.items()]
    return json.dumps([solvers, arm.call_cap, arm.calls_at_once])


def _question(setup: str, asked: list[dict[str, object]]) -> str:
    return hashlib.sha256(json.dumps([setup, asked], sort_keys=True).encode()).hexdigest()[:12]


def _asked(experiment: Experiment, arms: list[Arm]) -> list[dict[str, object]]:
    """The parts of the config that decide which calls are worth making."""
    config = rewrite.without_places(experiment.resolved(), experiment.source.folder)
    labels = {label for arm in arms for label in arm.labels}
    rows = [
        {**config, **row} for row in config.get("compare", [{"label": arms[0].labels[0]}]) if row["label"] in labels
    ]
    kept = [{key: value for key, value in row.items() if key not in IRRELEVANT} for row in rows]
    return [{**row, "budget": row["budget"].get("tolerance")} for row in kept]


def _hand_over(study: Study, knowledge: Knowledge, tell: Callable[[str], None]) -> None:
    """The columns are the study's, and so the same in a rerun. The note says what this run paid for."""
    own, failed = sum(call.round > 0 for call in study.calls), sum(call.output is None for call in study.calls)
    columns: dict[str, Cell] = {"calls": own, "reused_calls": len(study.calls) - own}
    note = f"{listed(study.solvers)}: made {study.made:,} new calls, and reused {len(study.calls) - study.made:,}"
    if study.problems[0].two_sided:
        columns.update(failed_calls=failed, failed_share=failed / len(study.calls))
        note += f"; {failed:,} failed ({failed / len(study.calls):.1%}), and such calls count against you in each bound"
    if any(arm.replications > 1 for arm in study.arms):
        note += "; the replications share it, so their spread leaves out its error"
    files = dict.fromkeys(file for solver in study.solvers.values() for file in solver.rests_on)
    if len(study.calls) > study.made and files:
        note += (
            f"; the reuse rests on {listed(files)}, unchanged since: if the solver reads anything else that has "
            "changed, list that in `files`"
        )
    if study.disputed:
        note += (
            f"; earlier calls of {listed(study.disputed)} gave different outputs for the same inputs, so no new "
            "question builds on them: list in `files` all that the solver reads"
        )
    tell(note)
    misread = list(_misread(study, knowledge))
    doubts = [*misread, *_doubts(study, knowledge)]
    for arm, problem in zip(study.arms, study.problems, strict=True):
        arm.problem.facts.notes.append(note)
        arm.problem = Emulated(problem, knowledge, arm, columns, doubts, CHECK_FIRST if misread else RAISE)


def _misread(study: Study, knowledge: Knowledge) -> Iterator[str]:
    """A version, a count of steps or a time that is read for the result does not follow the inputs."""
    for step, solver in study.solvers.items():
        labels = [label for label in solver.labels(step, knowledge.shapes[step]) if label not in solver.unused]
        signs = []
        for label in labels if isinstance(solver, CommandSolver) else ():
            outputs, predicted = knowledge.left_out[label]
            enough = len(outputs) >= FEWEST_EACH * len(solver.inputs.labels) + FEWEST_MORE
            if not np.ptp(outputs):
                signs.append(f"every call gave the same output, {label} = {outputs[0]:.10g}: {CHECK}")
            elif enough and np.mean((outputs - predicted) ** 2) > UNEXPLAINED * outputs.var():
                signs.append(f"{label} does not seem to follow the solver's inputs: {CHECK}")
        if solver.outputs or len(signs) == len(labels):  # a vector's elements come from one match
            yield from signs


def _doubts(study: Study, knowledge: Knowledge) -> Iterator[str]:
    for step, solver in study.solvers.items():
        outputs = [call.output.ravel() for call in study.calls if call.step == step and call.output is not None]
        inputs = len(solver.inputs.labels)
        if len(outputs) < FEWEST_EACH * inputs + FEWEST_MORE:
            yield f"{len(outputs)} calls of {step} are too few for its surrogate to know its own error: {RAISE}"
        if np.unique(outputs, axis=0, return_counts=True)[1].max() > max(TIED * len(outputs), 2):
            yield (
                f"most calls of {step} gave the same output, so the surrogate may have missed where it changes: "
                "let it return a margin that varies smoothly, such as a stress and not whether the part broke"
            )
    if study.changed:
        yield (
            f"{listed(sorted(study.changed))}, which the command names, changed during the run. If the solver reads "
            "that, this result mixes two solvers: run again. The calls since the change will not be reused"
        )
    if knowledge.stray_share:
        yield (
            f"{knowledge.stray_share:.1%} of the calls failed among others that did not, so that share of all draws "
            "counts against you too"
        )
