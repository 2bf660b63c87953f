"""The one stochastic approximation loop: estimate, move, project, average."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy import ndarray as Array

from sacli.core.averages import LAST_ITERATE, Average, Averager
from sacli.core.gradients import Batch
from sacli.core.oracle import Oracle
from sacli.core.schedules import Schedule
from sacli.core.space import Space
from sacli.core.stopping import Monitor, StopRule

PATH_POINTS = 200


class Rule(Protocol):
    """Turns an estimate into a direction, which the loop scales by the step and subtracts.

    One that scales the estimate may keep `roots`: for each live replication, a square root of its latest scaling.
    """

    def cost(self, oracle: Oracle) -> float:
        """Simulations that the rule itself spends in an iteration, on average."""

    def direction(self, oracle: Oracle, live: Array | slice, points: Array, estimate: Array, t: int) -> Array:
        """`live` picks the replications that are still running; the other arguments hold only those."""


class Plain:
    """The estimate itself (Robbins and Monro, 1951)."""

    def cost(self, oracle: Oracle) -> float:
        return 0

    def direction(self, oracle: Oracle, live: Array | slice, points: Array, estimate: Array, t: int) -> Array:
        return estimate


@dataclass(frozen=True)
class Recipe:
    """The parts of a method. A rule keeps state, so each run needs a new one."""

    estimate: Batch
    rule: Rule
    step: Schedule
    averages: tuple[Average, ...] = (LAST_ITERATE,)
    max_move: float | Array | None = None
    projection: Callable[[Array], Array] | None = None
    stop: StopRule | None = None

    def cost(self, oracle: Oracle) -> float:
        return self.estimate.cost(oracle) + self.rule.cost(oracle)


@dataclass
class Run:
    """`answers` holds one (R, q) array for each average; `paths` the same at the `recorded` iterations."""

    monitor: Monitor
    answers: list[Array] = field(default_factory=list)
    recorded: list[int] = field(default_factory=list)
    spent: list[Array] = field(default_factory=list)
    iterates: list[Array] = field(default_factory=list)
    paths: list[list[Array]] = field(default_factory=list)


def iterate(oracle: Oracle, recipe: Recipe, start: Array, iterations: int, watch_from: int = 0) -> Run:
    """θ ← project(θ − step · direction), for all replications at once."""
    points = start
    averagers = [Averager(average, iterations, start) for average in recipe.averages]
    monitor = Monitor(oracle.space, recipe.stop, watch_from)
    run = Run(monitor, answers=[start.copy() for _ in averagers])
    marks = _marks(iterations)
    live: Array | slice = slice(None)
    active = oracle

    def answers() -> list[Array]:
        for answer, averager in zip(run.answers, averagers, strict=True):
            answer[live] = oracle.space.project(averager.value)[live]  # rounding may overstep the box
        return [answer.copy() for answer in run.answers]

    for t in range(iterations + 1):
        if t:
            active = active.at(t)
            estimate = recipe.estimate(active, points[live], t)
            move = np.zeros_like(points)
            move[live] = recipe.rule.direction(active, live, points[live], estimate, t)
            move *= recipe.step(t)
            if recipe.max_move is not None:
                move = np.minimum(np.maximum(move, -recipe.max_move), recipe.max_move)
            moved = points - move
            if recipe.projection is not None:
                moved = recipe.projection(moved)
            if oracle.space.constrained:
                moved[live], estimate = _within_region(active.space, recipe.rule, points[live], moved[live], estimate)
            moved = oracle.space.project(moved)
            ending = monitor.observe(t, live, points, estimate, moved)
            points = moved
            for averager in averagers:
                averager.add(points)
            if ending:
                answers()
                live = np.flatnonzero(~monitor.stopped)
                active = oracle.take(live)
        finished = t > 0 and not len(active.rows)
        if t in marks or finished:
            run.recorded.append(t)
            run.spent.append(oracle.spent)
            run.iterates.append(points)
            run.paths.append(answers())
        if finished:
            break
    return run


def _within_region(space: Space, rule: Rule, points: Array, moved: Array, estimate: Array) -> tuple[Array, Array]:
    """The moved points, projected, and the part of the estimate that the boundary does not block."""
    assert space.region is not None
    roots = getattr(rule, "roots", None)
    if roots is None:
        roots = np.broadcast_to(np.eye(space.dimension), (*points.shape, space.dimension))
    inside = space.region.project(points, moved, space.leading_axes, roots)
    lengths = np.linalg.norm(estimate, axis=1) / np.maximum(np.linalg.norm(moved - points, axis=1), 1e-300)
    return inside, (points - inside) * lengths[:, None]


def _marks(iterations: int) -> set[int]:
    """Iterations to record: dense early, where paths move most, and even throughout."""
    early = np.geomspace(1, max(iterations, 1), PATH_POINTS // 4)
    even = np.linspace(0, iterations, PATH_POINTS * 3 // 4 + 1)
    return set(np.concatenate([early, even]).round().astype(int).tolist())
