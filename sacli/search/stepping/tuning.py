"""The step constant, by the rule of Syring and Martin (2021, section 3.6).

Run ten iterations at each constant, and take the smallest whose iterates vary enough. Enough is the
space's reach: a third of the box.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.loop import Recipe, iterate
from sacli.core.oracle import Oracle

PILOT_ITERATIONS = 10
LEAST_ITERATIONS = 8  # of the budget, for tuning inside a run to be possible at all
NO_MOVEMENT = (
    "no step constant moves the iterates, because the gradients seen at the start were 0: "
    "start elsewhere, raise budget.batch, or use method: auto"
)
Builder = Callable[[Oracle, float | Array], Recipe]


@dataclass(frozen=True)
class Candidate:
    scale: float
    share: float  # the pilots' median range, as a share of the box
    enough: bool


def ranges(oracle: Oracle, build: Builder, scale: Array, pilots: int, iterations: int) -> Array:
    """(R, pilots) ranges of short runs, in units of the reach, on the axis that moved most."""
    copies = oracle.take(np.repeat(np.arange(len(oracle.rows)), pilots))
    recipe = build(copies, np.repeat(scale, pilots, 0))
    # A cap on moves would hide what the constant does.
    run = iterate(copies, replace(recipe, stop=None, max_move=None), copies.space.start, iterations)
    return (np.ptp(run.iterates, axis=0) / copies.space.reach).max(1).reshape(-1, pilots)


def first_guess(oracle: Oracle, build: Builder, pilots: int) -> tuple[Array, Array]:
    """The (R, 1) constant at which a typical first move is a third of the reach, and whether any moved."""
    copies = oracle.take(np.repeat(np.arange(len(oracle.rows)), pilots))
    recipe, start = build(copies, 1.0), copies.space.start
    move = recipe.rule.direction(copies, slice(None), start, recipe.estimate(copies, start, 1), 1)
    shares = (move * recipe.step(1) / copies.space.reach).reshape(len(oracle.rows), pilots, -1)
    size = np.sqrt((shares**2).mean(1)).max(1, keepdims=True)
    return 1 / (3 * np.where(size > 0, size, 1.0)), size[:, 0] > 0


def tune(oracle: Oracle, build: Builder) -> tuple[Array, Array]:
    """A constant for each replication, on at most a seventh of the budget, and whether it moves anything."""
    affordable = int(oracle.cap / 7 / build(oracle, 1.0).cost(oracle))
    probes = int(np.clip(affordable // 4, 1, 100))
    scale, moved = first_guess(oracle, build, probes)
    pilots = min(9, (affordable - probes) // (2 * PILOT_ITERATIONS))
    for _ in range(2 if pilots else 0):
        found = ranges(oracle, build, scale, pilots, PILOT_ITERATIONS)
        moved |= found.any(1)
        middle = np.median(found, 1)[:, None]
        scale = scale / np.where(middle > 0, np.clip(middle, 1 / 3, 3), 1.0)
    return scale, moved


def candidates(oracle: Oracle, build: Builder, pilots: int) -> list[Candidate]:
    """A 1-2-5 ladder around the problem's own scale, tried on all the oracle's replications."""
    guess, moved = first_guess(oracle, build, 5 * pilots)
    decade = int(np.floor(np.log10(np.median(guess[moved]) if moved.any() else 1.0)))
    reach = float((oracle.space.reach / oracle.space.width).max())
    found: list[Candidate] = []
    for power in range(decade - 1, decade + 5):
        for scale in (float(f"{digit}e{power}") for digit in (1, 2, 5)):
            middle = float(np.median(ranges(oracle, build, np.full_like(guess, scale), pilots, PILOT_ITERATIONS)))
            found.append(Candidate(scale, middle * reach, middle >= 1))
        if power >= decade + 1 and (not moved.any() or found[-1].enough):
            break
    return found
