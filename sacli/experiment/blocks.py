"""The unit of parallel work and of resuming. A block's result depends on the config alone."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sacli.core.abilities import Refusal, SimulationError
from sacli.core.answers import Cell, Outcome
from sacli.core.oracle import Oracle
from sacli.errors import InputError, RunError
from sacli.experiment.advice import followable
from sacli.methods.method import OPTIMA
from sacli.methods.registry import METHODS
from sacli.planning.arms import Arm
from sacli.planning.groups import Record
from sacli.planning.plan import Experiment
from sacli.problems.problem import Dispatch, run_here
from sacli.solving.band import BAND
from sacli.solving.solve import MethodSolver, columns_by_name
from sacli.store.checkpoints import Finished

_GOALS = ("lower", "upper", "root", "fit", BAND)


@dataclass(frozen=True)
class Block:
    key: str
    experiment: str
    arm: Arm
    goal: str
    assertion: str
    replications: range

    @property
    def work(self) -> float:
        return 0.0 if self.copies else self.arm.work * len(self.replications)

    @property
    def copies(self) -> str | None:
        """The key of the block whose rows this one repeats, if the two bounds are one value."""
        repeats = self.arm.fixed and self.arm.goals == ("lower", "upper") and self.goal == "upper"
        return self.key.replace("upper", "lower") if repeats else None


def cut(experiments: list[Experiment], done: Mapping[str, Finished] | None = None) -> list[Block]:
    """Blocks that are `done` keep their replications, since the release that stored them may have cut otherwise."""
    sizes: dict[str, dict[int, int]] = defaultdict(dict)  # for each arm, by a block's first replication
    for key, finished in (done or {}).items():
        if place := re.fullmatch(r"(\d+-\d+)-.*-(\d+)", key):
            sizes[place[1]][int(place[2])] = len({record["replication"] for record in finished.records})
    return [
        Block(f"{e}-{a}-{s}-{goal}-{replications.start}", experiment.name, arm, goal, assertion, replications)
        for e, experiment in enumerate(experiments)
        for a, arm in enumerate(experiment.arms)
        for s, assertion in enumerate(arm.assertions)
        for goal in arm.goals
        for replications in _ranges(arm, sizes[f"{e}-{a}"])
    ]


def _ranges(arm: Arm, stored: Mapping[int, int]) -> Iterator[range]:
    first = 0
    while first < arm.replications:
        end = first + (stored.get(first) or arm.block_size)
        end = min(end, arm.replications, *(start for start in stored if start > first))
        yield range(first, end)
        first = end


def run_block(
    block: Block,
    dispatch: Dispatch = run_here,
    watch: Callable[[Oracle], None] = lambda oracle: None,
    tell: Callable[[str], None] = lambda text: None,
) -> Finished:
    """Seeds leave out the label, so the rows of a comparison are paired as closely as they can be."""
    arm, started = block.arm, time.perf_counter()
    place = arm.assertions.index(block.assertion), _GOALS.index(block.goal), block.replications.start
    search, evaluation = (np.random.SeedSequence(arm.seed, spawn_key=(stream, *place)) for stream in (1, 2))
    solver = MethodSolver(METHODS[arm.method], arm.settings, search, evaluation, watch)
    if arm.replications == 1 and not arm.point:  # otherwise there would be a line for each
        solver = replace(solver, tell=tell)
    question = replace(arm.question(block.goal, block.assertion, block.replications), dispatch=dispatch)
    np.empty(3_000_000)  # once glibc has freed a block this big, it stops returning smaller ones to the system
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # the oracle reports what is not finite
            outcomes = arm.problem.solve(question, solver)
    except Refusal as error:
        raise InputError(f"{block.experiment}: {error.key}: {error}") from None
    except SimulationError as error:
        raise RunError(": ".join(filter(None, (block.experiment, arm.labels[0], str(error))))) from None
    finished = Finished(notes=list(dict.fromkeys(outcome.note for outcome in outcomes if outcome.note)))
    for outcome in outcomes:
        _file(finished, block, outcome)
    finished.seconds = time.perf_counter() - started
    return finished


def _file(finished: Finished, block: Block, outcome: Outcome) -> None:
    names, replication = block.arm.problem.names, block.replications[outcome.row] + 1
    which: Record = {
        "experiment": block.experiment,
        "label": block.arm.labels[outcome.variant],
        "assertion": block.assertion,
        "goal": block.goal,
        "replication": replication,
        **block.arm.sweep_columns,
    }
    warnings = [followable(text, block.arm, outcome) for text in outcome.warnings]
    record = {
        **which,
        "value": outcome.value,
        "value_low": outcome.low,
        "value_high": outcome.high,
        "simulations": outcome.simulations,
        "evaluations": outcome.evaluations,
        "stop": outcome.stop,
        "warnings": " | ".join(dict.fromkeys([*block.arm.warnings, *warnings])),
        **columns_by_name("theta", names, outcome.theta),
        **({"certified_limit": None} if block.goal in OPTIMA else {}),
        **outcome.columns,
    }
    for name, swept in block.arm.point.items():
        if record.get(f"theta_{name}") == swept:  # a whole number stays one
            record[f"theta_{name}"] = swept
    for name in block.arm.whole:
        for column in (f"theta_{name}", f"low_{name}", f"high_{name}"):
            if isinstance(value := record.get(column), float) and value.is_integer():
                record[column] = int(value)
    finished.records.append({key: _cell(value) for key, value in record.items()})
    # Paths are kept for the first replications only, so that memory does not grow with their number.
    if outcome.path and replication <= max(1, 100 // len(names)):
        finished.traces.append({**which, **{part: array.tolist() for part, array in vars(outcome.path).items()}})
    for name, array in outcome.exhibits.items():
        if replication == 1:
            finished.exhibits.append({**which, "name": name, "rows": array.tolist()})
        elif name == BAND:  # a result, and not only material for a plot
            finished.exhibits.append({**which, "name": f"{name} {replication}", "rows": array.tolist()})


def _cell(value: Cell) -> Cell:
    return (None if value != value else float(value) + 0.0) if isinstance(value, float) else value
