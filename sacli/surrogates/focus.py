"""Where the surrogate's doubt matters: the draws, near one goal's answer, at which it could change the quantity."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator, SeedSequence
from scipy import special

from sacli.core.abilities import SimulationError
from sacli.core.oracle import BudgetExceeded, Oracle
from sacli.core.settings import Budget, Settings
from sacli.expressions.evaluate import values_of
from sacli.measure.rare.aim import ProposalFitter
from sacli.measure.rare.site import Site
from sacli.methods.registry import METHODS
from sacli.planning.arms import WORST_CASE_COST, Arm
from sacli.planning.measures import COSTS
from sacli.problems.model.solver_problem import SolverProblem
from sacli.solving.solve import MethodSolver
from sacli.surrogates.knowledge import REACH, Knowledge, Reaches, Source

SEARCH, SEARCH_EACH = 3500, 500  # draws of the surrogate in a search for the answer, and more for each parameter
MEASURING = 50  # draws; only the point is wanted
RETRY = 5  # times as many, if that search fails
AIMING, DRAWS = 3000, 3000  # to find an event, and to weigh the doubt about it
COMMON = 0.03  # a share of hits at which plain draws see an event well enough
WIDER = 1.6  # the scale of half the plain draws, which so reach the tails
REACHES = (0.4, 1.0, REACH, 3.5)  # doubt is averaged over these: the first finds the edge, and the last looks past it
JOINT = 0.05  # the weight of doubt that takes several sources to be wrong at once
USUAL_DEPTH, MOST_DEPTH = 2.5, 9.0  # standard deviations of the noise that matter to a mean, and to any event


@dataclass(frozen=True)
class Focus:
    problem: SolverProblem
    theta: Array
    noise: Array
    scores: dict[Source, Array]  # each draw's part in the doubt, as a share of the value
    doubt: float  # half the distance between the lowest and the highest value
    relative: float  # that distance, over the value's size
    depth: float  # how far out in the noise the draws that matter lie


@dataclass(frozen=True)
class Search:
    """One goal of one arm."""

    arm: Arm
    problem: SolverProblem
    goal: str

    def answer(self, knowledge: Knowledge, hopeful: bool, rng: Generator) -> Array:
        """A hopeful bound is sought where the doubt favours it, so that a rival to the answer is looked at too."""
        given, span = self.arm.settings, knowledge.span(self.problem, self.goal)
        quantity = {"lower": span.low, "upper": span.high}.get(self.goal if hopeful else "", span.middle)
        least = (SEARCH + SEARCH_EACH * len(self.arm.free)) * (WORST_CASE_COST if given.bound else 1)
        least *= COSTS[given.measure.kind][0]
        question = self.arm.question(self.goal, "", range(1))
        for draws in (least, RETRY * least) if self.arm.free else ():
            settings = Settings(Budget(draws, MEASURING), self.goal, given.target, measure=given.measure)
            settings = replace(settings, solve_for=given.solve_for, bound=given.bound)
            seeds = SeedSequence(int(rng.integers(2**63))).spawn(2)
            solver = MethodSolver(METHODS["auto"], settings, seeds[0], seeds[1])
            # An early surrogate may leave the quantity's domain, or have more regions than so few draws can follow.
            with suppress(SimulationError, BudgetExceeded):
                return self.problem.with_quantity(quantity).solve(question, solver)[0].theta
        return self.anywhere(1, rng)[0]

    def anywhere(self, count: int, rng: Generator) -> Array:
        """Parameters across the box."""
        space = self.arm.example(self.goal, "").space
        low, high = space.window
        return space.parameters(space.snap(low + (high - low) * rng.random((count, space.dimension)))[None])[0]

    def focus(self, knowledge: Knowledge, theta: Array, rng: Generator) -> Focus:
        problem = self.problem
        highest = problem.with_quantity(knowledge.span(problem, self.goal).high)
        simulator, space = highest.pose(self.arm.question("upper", "", range(1)))
        noise, weights = _weighted_noise(Oracle(simulator, space.only_at(theta), 10 * AIMING, rng))
        values = problem.values_at(theta, noise)

        def quantities(reaches: Reaches | float) -> Array:
            span = knowledge.span(problem, self.goal, reaches)
            with np.errstate(all="ignore"):
                found = np.broadcast_arrays(*values_of([span.low, span.high], values), weights)[:2]
            return np.where(np.isfinite(found).all(0), found, 0.0)

        measure = self.arm.settings.measure
        level = 0.0 if measure.kind == "mean" else _quantile(quantities(0.0)[0], weights, measure.level)

        def ends(reaches: Reaches | float) -> Array:
            """Each draw's part in the lowest and the highest value; for a quantile, in the chance past it."""
            found = quantities(reaches)
            if measure.kind == "quantile":
                found = found > level if measure.level >= 0.5 else found < level
            elif measure.kind == "tail_mean":
                found = np.maximum(found - level, 0) / (1 - measure.level)
            return found * weights

        def gap(reaches: Reaches | float) -> Array:
            return np.abs(np.diff(ends(reaches), axis=0)[0])

        sizes, joint = np.abs(ends(knowledge.reach)).max(0), gap(knowledge.reach)
        size, doubt = float(sizes.sum()), float(joint.sum())
        scale = size or float(gap(REACHES[-1]).sum()) or 1.0
        scores = {
            source: (np.mean([gap({source: reach}) * knowledge.reach / reach for reach in REACHES], 0) + JOINT * joint)
            / scale
            for source in knowledge.sources
        }
        depth = _depth(float(weights[sizes > 0].sum()))
        relative = doubt / size if size else 1.0
        if measure.kind == "quantile":
            doubt = float(np.ptp([_quantile(end, weights, measure.level) for end in quantities(knowledge.reach)]))
        return Focus(problem, theta, noise, scores, doubt / 2, relative, depth)


def _quantile(values: Array, weights: Array, level: float) -> float:
    """Counted from the nearer tail, where the weights are the surer."""
    order = np.argsort(-values if level >= 0.5 else values)
    rank = int(np.searchsorted(np.cumsum(weights[order]), min(level, 1 - level)))
    return float(values[order[min(rank, len(order) - 1)]])


def _depth(chance: float) -> float:
    """Where no event has been found, it is sought twice as far out as usual."""
    if not chance:
        return 2 * USUAL_DEPTH
    return float(np.clip(-special.ndtri(min(chance, 0.5)), USUAL_DEPTH, MOST_DEPTH))


def _weighted_noise(oracle: Oracle) -> tuple[Array, Array]:
    """Draws where the quantity may be other than 0, with weights that add up to about 1."""
    site = Site(oracle, oracle.space.start[0], AIMING // 15)
    if site.plain.hits.mean() < COMMON and (aim := ProposalFitter(site, AIMING).aim(checked=False)):
        noise, log_weights = aim.proposal.sample(DRAWS, oracle.rng)
        return noise, np.exp(log_weights) / DRAWS
    noise = oracle.rng.standard_normal((DRAWS, site.dimension))
    noise[::2] *= WIDER
    log_ratio = (noise**2).sum(1) * (1 - WIDER**-2) / 2 - site.dimension * np.log(WIDER)
    return noise, 2 * special.expit(-log_ratio) / DRAWS
