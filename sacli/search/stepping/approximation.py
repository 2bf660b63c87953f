"""From a method's parts and the user's settings to a run of the loop, and from the run to answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer, Path
from sacli.core.averages import LAST_ITERATE, Average
from sacli.core.gradients import Batch, Estimator, FiniteDifference, Simultaneous, Unbiased
from sacli.core.loop import Plain, Recipe, Rule, Run, iterate
from sacli.core.oracle import Oracle
from sacli.core.schedules import LogSchedule, PowerSchedule, Schedule
from sacli.core.settings import Settings
from sacli.core.space import Space
from sacli.search import lattice
from sacli.search.stepping import tuning

STEP_OPTIONS = ("step", "batch", "average", "max_move", "max_sample", "stop", "projection", "integer")
DIFFERENCE_OPTIONS = ("radius", "common_random_numbers")
GRADIENT_OPTIONS = (*STEP_OPTIONS, *DIFFERENCE_OPTIONS, "gradient")
FEWEST_ITERATIONS, MOST_ITERATIONS = 100, 10_000  # the default batch keeps a run between these
DRIFTING = 4.5  # standard errors of late pull one way, which chance almost never gives


@dataclass(frozen=True)
class Design:
    """A method's parts and default schedule. With no `scale`, the tuning rule finds one."""

    estimator: Estimator
    rule: Callable[[Batch], Rule] = lambda batch: Plain()
    power: float = 0.6
    scale: float | None = None
    offset_share: float = 0.0
    burn_in: float = 0.5


Designer = Callable[[Oracle, Settings], Design]


def choose_gradient(oracle: Oracle, settings: Settings) -> Estimator:
    """The estimator asked for, or else the least noisy that is valid."""
    simulator = oracle.simulator
    offered = {"pathwise": simulator.pathwise, "score": simulator.score}
    if not oracle.space.integer.any():
        for name, sampler in offered.items():
            if sampler is not None and settings.gradient in (name, None):
                return Unbiased(sampler)
    return differences(settings, simultaneous=settings.gradient == "spsa")


def differences(settings: Settings, simultaneous: bool) -> FiniteDifference | Simultaneous:
    given = settings.radius
    power = given.power if given.power is not None else 0.101 if simultaneous else 1 / 6
    radius = PowerSchedule(given.scale or (0.4 if simultaneous else 0.6), power, given.offset or 0.0)
    kind = Simultaneous if simultaneous else FiniteDifference
    return kind(radius, given.scale is None, settings.common_random_numbers)


def missing_gradient(oracle: Oracle, settings: Settings) -> str | None:
    name = settings.gradient
    if name not in ("score", "pathwise"):
        return None
    if oracle.space.integer.any():
        reason = "an integer parameter has no derivative"
    elif getattr(oracle.simulator, name) is None:
        reason = oracle.simulator.lacks.get(name, "the problem offers none")
    else:
        return None
    return f"the {name} gradient is not valid, since {reason}; leave `gradient` out to get one that is"


def recipe_for(oracle: Oracle, settings: Settings, design: Design, scale: float | Array) -> Recipe:
    unit = design.estimator.cost(oracle)
    singles, simulator = settings.budget.simulations / unit, oracle.simulator
    usual_batch = min(simulator.usual_batch, int(singles / FEWEST_ITERATIONS))
    size = settings.budget.batch or max(ceil(singles / MOST_ITERATIONS), usual_batch, simulator.chains)
    batch = Batch(design.estimator, max(size, oracle.simulator.least_batch), settings.max_sample)
    step = settings.step
    power = step.power if step.power is not None else 0.0 if oracle.simulator.drifts else design.power
    offset = (
        step.offset
        if step.offset is not None
        else design.offset_share * settings.budget.simulations / batch.cost(oracle)
    )
    schedule: Schedule = LogSchedule(scale, offset) if step.log else PowerSchedule(scale, power, offset)
    plain = step.log or power >= 1 or oracle.simulator.drifts
    usual = LAST_ITERATE if plain else Average(burn_in=design.burn_in)
    projection = settings.projection and partial(_project, settings.projection, oracle.space)
    averages = tuple(average or usual for average in settings.averages)
    return Recipe(batch, design.rule(batch), schedule, averages, settings.max_move, projection, settings.stop)


def _project(projection: Callable[[Array], Array], space: Space, points: Array) -> Array:
    theta = np.repeat(space.origin[:1], len(points), 0)
    theta[:, space.free] = points
    return projection(theta)[:, space.free]


def needs_tuning(design: Design, settings: Settings) -> bool:
    return settings.step.tune or (settings.step.scale is None and design.scale is None)


def minimum(designer: Designer, oracle: Oracle, settings: Settings) -> int:
    design = designer(oracle, settings)
    iteration = ceil(recipe_for(oracle, settings, design, 1.0).cost(oracle))
    extra = 3 if oracle.space.integer.any() else 1
    return iteration * extra * (tuning.LEAST_ITERATIONS if needs_tuning(design, settings) else 1)


def optimise(designer: Designer, oracle: Oracle, settings: Settings) -> list[Answer]:
    design = designer(oracle, settings)
    scale: float | Array = settings.step.scale or design.scale or 1.0
    moved = np.ones(len(oracle.rows), bool)
    if needs_tuning(design, settings):
        scale, moved = tuning.tune(oracle, lambda part, s: recipe_for(part, settings, design, s))
    whole = oracle.space.integer.any()
    recipe = recipe_for(oracle, settings, design, scale)
    kept_for_neighbours = oracle.cap // 7 if whole else 0
    iterations = int((oracle.remaining - kept_for_neighbours) // recipe.cost(oracle))
    run = iterate(oracle, recipe, oracle.space.start, iterations, iterations // 2)
    answers = read_answers(run)
    late = run.monitor.late
    unsettled = (late.pull(oracle.space) > DRIFTING) & (settings.projection is None and not oracle.simulator.drifts)
    for row, answer in enumerate(answers):
        for variant in (answer, *answer.others):
            if isinstance(scale, np.ndarray):
                variant.columns["step_scale"] = float(scale[row, 0])
            if not moved[row]:
                variant.warnings.append(tuning.NO_MOVEMENT)
            elif unsettled[row] and not _has_arrived(run, row, oracle.space):
                variant.warnings.append(
                    "the iterates were still drifting one way when the budget ran out: "
                    "raise step.scale, raise budget.simulations, or use method: auto"
                )
    if whole:
        for answer, single in zip(answers, oracle.at(answers[0].t).each(), strict=True):
            lattice.settle(single, answer)
    return answers


def _has_arrived(run: Run, row: int, space: Space) -> bool:
    """With no noise the pull never fades, though the iterates have stopped moving."""
    gap = np.abs(run.iterates[-1][row] - run.monitor.late.centre[row])
    return bool((gap < 1e-5 * space.width[row]).all())


def read_answers(run: Run) -> list[Answer]:
    recorded, spent = np.array(run.recorded), np.stack(run.spent, 1)
    iterates, paths = np.stack(run.iterates, 1), np.array(run.paths).transpose(2, 1, 0, 3)
    answers = []
    for row, stopped in enumerate(run.monitor.stopped):
        first, *others = (
            Answer(
                points[row],
                "converged" if stopped else "budget",
                path=Path(recorded, spent[row], iterates[row], path),
                t=max(run.recorded[-1], 1),
            )
            for points, path in zip(run.answers, paths[row], strict=True)
        )
        first.others = others
        answers.append(first)
    return answers
