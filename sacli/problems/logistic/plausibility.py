"""The upper probability of a region: the supremum of the contour over it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.space import Space
from sacli.problems.logistic import nuisance
from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.contour import TIE, Joint, Profile, Reweighted
from sacli.problems.logistic.dataset import Dataset
from sacli.problems.logistic.frame import coordinates, nuisance_space, search_space
from sacli.problems.logistic.tilting import UNTILTED, Tilted

FEW_RESPONSES = 50  # up to which single outcomes are likely enough to make the contour jump
NEGLIGIBLE = 0.2  # doubts about a tail this far below what is added to it cannot matter
STEPS = "the contour's indicator is a step function of the coefficients"


@dataclass(frozen=True)
class Plausibility:
    names: tuple[str, ...]
    box: Region
    start: Array  # NaN where the constrained MLE is wanted
    profile: bool
    include_ties: bool
    raw: bool
    shortcut: bool
    hints: tuple[Array, ...] = ()  # coefficients at which similar searches ended, for the profile search to visit

    def pose(self, datasets: list[Dataset], region: Region) -> tuple[Simulator, Space, float]:
        """What to maximise, where, and what to add. The profile statistic takes one data set."""
        likelihood, searched = datasets[0].likelihood, region & self.box
        betas = np.array([dataset.drop(searched)[1] for dataset in datasets])
        space, added = search_space(likelihood, self.names, searched, betas, self.raw), 0.0
        stats = np.array([dataset.stats for dataset in datasets])
        if self.profile and space.dimension:
            space, added = nuisance_space(likelihood, space, stats[0])
        if not np.isnan(self.start).all():
            start = np.where(np.isnan(self.start), space.origin, self.start)
            space = replace(space, start=coordinates(likelihood, space, start[:, None])[:, 0])
        draw = (
            Profile(likelihood, region, stats[0], self.include_ties)
            if self.profile
            else Joint(likelihood, stats, np.array([dataset.peak for dataset in datasets]), self.include_ties)
        )
        lacks = dict.fromkeys(("score", "pathwise", "density"), STEPS)
        hints = replace(space.hints, discontinuous=not self.profile and likelihood.trials.sum() <= FEW_RESPONSES)
        simulator = Simulator(draw, lacks=lacks, width=likelihood.width, stepwise=True)
        # A confidence set in several dimensions is curved, and the weights' gradient would not follow it.
        if isinstance(draw, Profile) and (not added or space.dimension == 1):
            simulator = replace(simulator, reweighable=Reweighted(likelihood, draw))
        if isinstance(draw, Profile) and added:
            tilted = Tilted.of(likelihood, draw, region)
            simulator = replace(simulator, draw=tilted, ceiling=1 / UNTILTED)
            earlier = np.reshape(self.hints, (-1, len(self.names)))
            hints = replace(hints, search=partial(nuisance.search, tilted, earlier))
        return simulator, replace(space, hints=hints), added

    def upper(self, datasets: list[Dataset], region: Region, solver: Solver, share: float = 1.0) -> list[Outcome]:
        outcomes, waiting = [], []
        for row, dataset in enumerate(datasets):
            drop, beta = dataset.drop(region if self.profile else region & self.box)
            if self.shortcut and drop < TIE:
                theta = dataset.likelihood.to_theta @ beta
                outcomes += certain(row, theta, 1.0, "the MLE satisfies it", solver)
            else:
                waiting.append(row)
        together = waiting and not self.profile
        for rows in [waiting] if together else [[row] for row in waiting]:
            simulator, space, added = self.pose([datasets[row] for row in rows], region)
            for outcome in solver(simulator, space, "upper", share):
                outcome.row = rows[outcome.row]
                if added:
                    _add_miss(outcome, added)
                outcomes.append(outcome)
        return sorted(outcomes, key=lambda outcome: (outcome.variant, outcome.row))

    def lower(self, datasets: list[Dataset], region: Region, solver: Solver) -> list[Outcome]:
        """1 less the upper probability of everything else."""
        others = [other for other in region.complements() if not (other & self.box).is_empty()]
        if not others:
            value, why = (0.0, "an equality has none") if region.equal.any() else (1.0, "the box satisfies it")
            found = [o for row, d in enumerate(datasets) for o in certain(row, d.theta, value, why, solver)]
            return sorted(found, key=lambda outcome: (outcome.variant, outcome.row))
        outcomes = []
        for rivals in zip(*(self.upper(datasets, other, solver, 1 / len(others)) for other in others), strict=True):
            best = max(rivals, key=lambda outcome: outcome.value)
            outcomes.append(
                replace(
                    best,
                    value=1 - best.value,
                    low=1 - max(rival.high for rival in rivals),
                    high=1 - best.low,
                    simulations=sum(rival.simulations for rival in rivals),
                    evaluations=sum(rival.evaluations for rival in rivals),
                    stop=best.stop if best.evaluations else "the MLE contradicts it",
                )
            )
        return outcomes


def _add_miss(outcome: Outcome, miss: float) -> None:
    """Adds the chance that the nuisance's confidence set misses."""
    # Tilted draws can overlook an event that plain ones would rarely see, so the rule of three applies.
    outcome.high = max(outcome.high, outcome.value + 3 / outcome.evaluations)
    if outcome.high < NEGLIGIBLE * miss:
        outcome.warnings = []
    outcome.value, outcome.low, outcome.high = (
        round(min(max(value, 0.0) + miss, 1.0), 15) for value in (outcome.value, outcome.low, outcome.high)
    )


def certain(row: int, theta: Array, value: float, why: str, solver: Solver) -> list[Outcome]:
    """An answer that needs no simulation."""
    return [Outcome(row, theta, variant, value, value, value, stop=why) for variant in range(solver.variants)]
