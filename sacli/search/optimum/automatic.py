"""How `auto` finds a bound. The oracle carries the goal's sign, so everything here seeks a minimum.

A problem takes one of three routes, by what it offers:

- a rare event: a trust region on the logarithm of an importance-sampling estimate (rare_events.py);
- a known density: all the draws, pooled by importance weights (pooled.py);
- draws alone, as from a black box: `_from_draws` below.

Every route surveys the box, races local searches from its best basins, and refines the winner. It returns a point,
and an upper limit for that point's optimality gap (gap.py). Whole numbers are then settled among their neighbours.
Constraints wrap all this in a few searches of boxes that lie along them (constrained.py).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.search import lattice
from sacli.search.estimators import Record, SampleMean
from sacli.search.optimum import constrained, discontinuities, kriging, pilot, pooled, rare_events, smoothing, survey
from sacli.search.optimum.kriging import Kriging
from sacli.search.optimum.pilot import Noise
from sacli.search.optimum.plateaus import Plateau, glance
from sacli.search.optimum.race import STILL_MOVING, Finish, LocalSearch, race_trust_regions
from sacli.search.optimum.smoothing import Smoothing
from sacli.search.optimum.trust_region import TrustRegion
from sacli.search.selection import CLEAR, select

RACE_STAGE, LAST_CHECK, WHOLE_NUMBERS = 1 / 9, 0.03, 0.4  # shares of the budget
KINK_CHECKS, ONE_KINK_CHECK = (0.1, 0.2, 1), (0.3,)  # shares of what is left, after each of which a check comes
DEEP = 2.5  # standard deviations of a draw: a trust region can descend so deep a landscape even if noise remains
MARGIN_SETTLED = 0.1  # standard deviations of a margin: a smaller gain hardly moves the probability
FAR, FAR_AND_MOVING = 1e8, 100  # widths from the start: no answer is meant so far out, or so far and still speeding
MOVING = "budget, still moving"


def minimum(oracle: Oracle) -> int:
    return _least_for_box(oracle) * (constrained.SEARCHES if oracle.space.constrained else 1)


def _least_for_box(oracle: Oracle) -> int:
    return max(40 * oracle.space.dimension + 110, 8 * oracle.simulator.chains)


def search(oracle: Oracle) -> Answer:
    if oracle.space.constrained:
        return constrained.search(oracle, _in_box, _least_for_box(oracle))
    return _in_box(oracle)


def _in_box(oracle: Oracle) -> Answer:
    whole = oracle.space.integer.any()
    main = oracle.sharing(1 - WHOLE_NUMBERS * whole)
    if (in_tail := rare_events.suited(main)) is not None:
        answer = rare_events.refine(in_tail, [main.space.start[0]])
    elif pooled.suits(main):
        answer = pooled.search(main, _travel)
    else:
        answer = _from_draws(main)
    if whole:
        lattice.settle(oracle, answer)
    _warn_if_unbounded(oracle, answer)
    return answer


@dataclass
class _Progress:
    """A search from draws alone, once its race is over."""

    estimate: SampleMean
    search: LocalSearch
    rivals: list[Array]  # the best points of other basins
    rival_gap: float  # an upper limit for how much lower one of those is
    typical: float | None  # the objective's median over the box
    plateau: Plateau | None = None  # while no draw sees the event change, and the search follows its margin
    ran_off: bool = False  # whether the objective still fell at the furthest point tried along an open end


def _from_draws(oracle: Oracle) -> Answer:
    noise, q = pilot.run(oracle), oracle.space.dimension
    jumps = discontinuities.are_present(oracle, noise)
    if jumps and q == 1 and not oracle.space.hints.good_start:
        return discontinuities.scan_window(oracle)
    main = oracle.sharing(1 / 2 if jumps else 1 - LAST_CHECK)
    progress = _explore(main, noise)
    if oracle.simulator.tiltable is not None and _ends_in_rare_event(main, progress):
        return rare_events.refine(oracle, [progress.search.centre, *progress.rivals])
    search = _refine(main, progress)
    stop = "budget" if main.remaining < main.allowance // 5 else "converged"
    stop = MOVING if progress.ran_off or (isinstance(search, TrustRegion) and search.is_striding) else stop
    answer = Answer(search.centre, stop, note=f"points spread over the ranges, then {search.method}")
    if progress.plateau is not None:  # the gap is in the margin's units
        return replace(answer, warnings=[STILL_MOVING] if search.gap > MARGIN_SETTLED else [])
    answer.search_error = search.gap + progress.rival_gap
    answer.typical = None if progress.typical is None else oracle.sign * progress.typical
    answer.forecast = search.forecast if isinstance(search, Kriging) else None
    if jumps:
        return discontinuities.scan_around(oracle, answer)
    return _checked(oracle, answer, progress.estimate.best_seen)


def _explore(oracle: Oracle, noise: Noise) -> _Progress:
    """Survey the box, race its best basins, and choose the local search that suits the noise.

    | Common random numbers | Parameters | Local search                                       |
    | cancel the noise      | any number | a stochastic trust region                          |
    | leave it              | up to 10   | a Gaussian process, which pools all the draws      |
    | leave it              | more       | randomised smoothing, where every draw serves all  |
    """
    noisy, stage = not noise.cancels, int(RACE_STAGE * oracle.remaining)
    if noisy and oracle.space.dimension <= kriging.MOST_DIMENSIONS:
        estimate: SampleMean = Record(oracle, can_share=not noise.discrete)
    else:
        estimate = SampleMean(oracle, noise.smooth)
    found = survey.cover(oracle, estimate)
    if plateau := Plateau.under(oracle, found.seeds[0]):
        crossed = plateau.race(stage)
        return _Progress(estimate, crossed.winner, crossed.rivals, 0.0, None, plateau)
    found = survey.scout(oracle, estimate, found)
    finish: Finish
    ran_off = False
    if isinstance(estimate, Record):
        hubs = found.seeds
        if oracle.space.is_open or found.typical - estimate.lowest > DEEP * estimate.spread_near(hubs[0]):
            finish = race_trust_regions(oracle, estimate, found, stage)
            centre, ran_off = survey.follow_open_ends(oracle, estimate, finish.winner.centre)
            hubs = np.array([centre, *finish.rivals])
        finish = Finish(Kriging(estimate, hubs), list(hubs[1:]))  # it keeps the other basins in view itself
    elif noisy and oracle.simulator.tiltable is None and smoothing.suits(oracle):
        finish = smoothing.race_clouds(oracle, found)
    else:
        finish = race_trust_regions(oracle, estimate, found, stage)
    return _Progress(estimate, finish.winner, finish.rivals, finish.gap, found.typical, ran_off=ran_off)


def _ends_in_rare_event(oracle: Oracle, progress: _Progress) -> bool:
    """Look for events now, and again after some refining. Once they show, the margin is left behind."""
    for last in (False, True):
        if last:
            progress.search.advance(oracle.remaining // 3)
        values = glance(oracle, progress.search.centre)
        if rare_events.worthwhile(oracle, np.count_nonzero(values) / len(values)):
            return True
        if progress.plateau is not None and progress.plateau.has_ended(values, last):
            search = TrustRegion(oracle, progress.estimate, progress.plateau.way_off(progress.search.centre))
            progress.search, progress.plateau = search, None
            if isinstance(progress.estimate, Record):  # a Gaussian process first needs some draws nearby
                search.advance(oracle.remaining // 8)
                progress.search = Kriging(progress.estimate, np.array([search.centre, *progress.rivals]))
    return False


def _refine(oracle: Oracle, progress: _Progress) -> LocalSearch:
    """Spend what is left. A trust region stalls on a kink that follows no axis, so fresh draws look for one.

    Randomised smoothing takes over at a kink, and the Gaussian process at the jump of a hidden constraint.
    """
    search, (checking, reserve) = progress.search, smoothing.costs_of_kink(oracle)
    affordable = smoothing.suits(oracle) and reserve <= oracle.remaining / 3
    if isinstance(search, TrustRegion) and progress.plateau is None and affordable:
        checks = KINK_CHECKS if checking <= smoothing.KINK_CHECK * oracle.remaining else ONE_KINK_CHECK
        for share in checks:
            search.advance(oracle.remaining - reserve, share)
            if oracle.remaining >= reserve and smoothing.has_kink(oracle, search.centre, checking):
                search = kriging.at_hidden_constraint(oracle, search.centre) or Smoothing(oracle, search.centre)
                break
            if share == 1:
                return search
    search.advance(oracle.remaining)
    return search


def _checked(oracle: Oracle, answer: Answer, best_seen: Array) -> Answer:
    """No answer may be worse than a point that the search has clearly seen, whatever its model says.

    A search that fresh draws refute may be as far out again, so the gain joins the gap.
    """
    budget = min(oracle.remaining, int(LAST_CHECK * oracle.allowance))
    found = select(SampleMean(oracle), np.array([answer.point, best_seen]), budget, caution=CLEAR)
    gap = (answer.search_error or 0.0) + float(found.rises[0])
    return replace(answer, point=found.winner, search_error=gap)


def _travel(oracle: Oracle) -> Finish:
    """For a box so wide that draws at one place say nothing of another."""
    progress = _explore(oracle, pilot.run(oracle))
    progress.search.advance(oracle.remaining)
    return Finish(progress.search, progress.rivals, progress.rival_gap)


def _warn_if_unbounded(oracle: Oracle, answer: Answer) -> None:
    space = oracle.space
    distance = np.abs(answer.point - space.start[0]) / space.width[0]
    if (distance[space.unscaled[0]] > (FAR_AND_MOVING if answer.stop == MOVING else FAR)).any():
        answer.warnings.append(
            "the search ran off along an open end, so there may be no bound: give the box finite ends"
        )
