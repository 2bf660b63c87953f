"""`tune-step`: the tuning rule on its own, with enough pilots to show every candidate."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from sacli import limits
from sacli.core.abilities import SimulationError
from sacli.errors import Fault, InputError, RunError, listed
from sacli.methods.registry import METHODS
from sacli.planning.plan import Experiment
from sacli.search.stepping import tuning
from sacli.search.stepping.approximation import recipe_for


@dataclass(frozen=True)
class Tuning:
    method: str
    label: str
    candidates: list[tuning.Candidate]
    threshold: float
    simulations: int

    @property
    def scale(self) -> float | None:
        return next((candidate.scale for candidate in self.candidates if candidate.enough), None)

    @property
    def reason(self) -> str:
        if self.scale is not None:
            return (
                f"{self.scale:g} is the smallest constant at which {tuning.PILOT_ITERATIONS} iterations of "
                f"{self.method} typically range over {self.threshold:.0%} of the box. Smaller steps would crawl, "
                "and larger ones add noise."
            )
        if any(candidate.share for candidate in self.candidates):
            return "no step constant moves the iterates far enough: a face of the box holds them. Start elsewhere."
        return tuning.NO_MOVEMENT + ". If the start is the answer already, there is nothing to tune."


def tune_step(experiment: Experiment) -> Tuning:
    """Tunes the first row that takes steps."""
    arm = next((arm for arm in experiment.arms if METHODS[arm.method].design), experiment.arms[0])
    designer, goal = METHODS[arm.method].design, arm.goals[0]
    oracle = arm.example(goal, arm.assertions[0])
    if designer is None or goal == "fit" or not oracle.space.dimension:
        stepping = listed(name for name, method in METHODS.items() if method.design)
        what = "a fit" if goal == "fit" else arm.method if designer is None else "a box with no free parameter"
        fault = Fault(f"{what} has no step to tune. For a bound or a root, use one of: {stepping}.", ("method",))
        raise InputError(experiment.source.locate(fault))
    settings = replace(arm.settings, goal=goal)
    oracle = oracle.allowing(limits.SIMULATIONS)
    try:
        with threadpool_limits(1):
            design = designer(oracle, settings)
            effort = recipe_for(oracle, settings, design, 1.0).cost(oracle) * oracle.simulator.width
            # Enough pilots for the median to pick the same constant each time, where they come cheap.
            pilots = int(np.clip(400 / effort if arm.problem.user_code else 100_000 / effort, 11, 1001))
            found = tuning.candidates(oracle, lambda part, scale: recipe_for(part, settings, design, scale), pilots)
    except SimulationError as error:
        raise RunError(f"{experiment.name}: {error}") from None
    threshold = float((oracle.space.reach / oracle.space.width).max())
    return Tuning(arm.method, arm.labels[0], found, threshold, int(oracle.spent.sum()))
