"""A bound on a rare event, sought on the log of an importance-sampling estimate.

Which way to the event matters most changes across the box, so every point is judged with all of them in view.
The box is surveyed by glances, and the corners that the design points lean towards are tried too. Searches from the
best points travel to their basins. Those that may be best settle there, and a last comparison picks the answer.
"""

from functools import partial

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Answer
from sacli.core.cuts import OPPOSITE
from sacli.core.oracle import Oracle
from sacli.measure.rare import outliers
from sacli.measure.rare.design_points import Starts
from sacli.numerics.moments import mean_and_error, normalised
from sacli.numerics.points import far_apart
from sacli.search.log_estimator import UNREACHED, LogEstimator
from sacli.search.optimum.plateaus import outcomes
from sacli.search.optimum.race import Finish, race
from sacli.search.optimum.survey import MANY_AXES, spread_points
from sacli.search.optimum.trust_region import TrustRegion
from sacli.search.selection import Selection

NOTE = "design points across the box, then local models of the value's logarithm by importance sampling"
LEAST_BUDGET, AMPLE_BUDGET = 3000, 30_000
UNCOMMON, RARE = 0.12, 0.002  # shares of draws: at the best point of a first look, and where another search ended
NEARLY_CERTAIN = 0.02  # likewise, of the draws that miss the event
FIRST_LOOK, SURVEY, CORNERS, SECOND_GLANCE = 0.03, 0.15, 0.05, 0.06  # shares of the budget
RACE_STAGES, COMPARING = (0.25, 0.2, 0.2), 0.25  # shares of what the survey leaves, and of a stage
FIRST_ROUND = 0.03  # of what the survey leaves: the logarithm is so smooth that a few large rounds serve best
SETTLING = 0.25  # of what is left, before the last aim
FIRST_POINTS, MOST_FOR_LOOK = 32, 1000  # in the first look, and draws at each
FEW_FOR_SIGN = 50  # draws at each point
MOST_POINTS, GLANCE = 64, 200  # in the survey, and draws at each
FEWEST_ROUNDS = 12  # that the budget must allow each runner
NUDGE = 0.02  # of the box: enough to move a margin
LEANING = 0.03  # of what is left, to see which way the design points lean
CORNER_ROUNDS, MOST_LEANING = 2, 2  # times that corners are tried, and the best points from which, each time
MOST_PEAKS, MOST_RUNNERS = 8, 4  # that get a second glance, and that are searched
APART = 0.3  # of the box along every axis together: runners closer than this would meet
NEIGHBOURS = 2.0  # spacings of the survey: likewise, where it is dense enough to show narrower basins
ROUGH = 5.0  # one draw's relative spread, past which a thorough aim repays its draws
DISAGREE = 4  # standard errors, which uneven weights understate
HOPELESS = 0.25  # of the survey's range of log M: a runner that starts further behind does not catch up
LEAST_HOPELESS = 0.5  # in log M, since a glance is that rough
OUT_OF_REACH = "the event could not be reached at the answer, even by importance sampling"


def suited(oracle: Oracle) -> Oracle | None:
    """The oracle to refine on, if a first look, which it pays for, shows that the bound turns on rare draws."""
    if oracle.remaining < LEAST_BUDGET:
        return None
    return _with_uncommon_event(oracle) or (oracle if _outliers_matter(oracle) else None)


def _with_uncommon_event(oracle: Oracle) -> Oracle | None:
    """The event, or its opposite, must be uncommon where M is best. On a small budget the look is too short to rank
    the points, so it must find none at all."""
    model, budget = oracle.simulator.tiltable, oracle.remaining
    if model is None:
        return None
    points = spread_points(oracle, FIRST_POINTS if budget >= AMPLE_BUDGET else FIRST_POINTS // 8)
    size = min(int(FIRST_LOOK * budget) // len(points), MOST_FOR_LOOK)
    values, _ = outcomes(oracle, points, oracle.rng.standard_normal((size, model.dimension)))
    seen, few = (values[(oracle.sign * values.mean(1)).argmin()], UNCOMMON) if budget >= AMPLE_BUDGET else (values, 0.0)
    if _has_one_sign(values) and np.mean(seen != 0) <= few:
        return oracle
    # A short look, or one in many parameters, misses a dip that may be deep. The margin is the surer way into it.
    hidden_dip = oracle.sign > 0 and (oracle.space.dimension > MANY_AXES or budget < AMPLE_BUDGET)
    if model.indicator and not hidden_dip and np.mean(seen == 0) <= min(few, NEARLY_CERTAIN):
        return oracle.cutting(OPPOSITE).asking(oracle.space, -oracle.sign, 0.0)
    return None


def _outliers_matter(oracle: Oracle) -> bool:
    """Anywhere in the box. M must keep one sign too, or it has no log."""
    model, budget = oracle.simulator.driven, oracle.remaining
    if model is None or model.indicator or budget < AMPLE_BUDGET:
        return False
    count = min(int(FIRST_LOOK * budget) // outliers.LEAST_TO_LOOK, FIRST_POINTS)
    points = spread_points(oracle, max(count, 2), corner_share=0.8)
    looks = 2 if model.gate is None else 1  # with no switch to aim at, one look may overrate a tail by chance

    def matter_at(point: Array) -> bool:
        return all(outliers.matter(oracle, point, outliers.LEAST_TO_LOOK, budget) for _ in range(looks))

    if not any(map(matter_at, points)):
        return False
    noise = oracle.rng.standard_normal((FEW_FOR_SIGN, model.dimension))
    return _has_one_sign(np.nan_to_num(oracle.from_shared_noise(spread_points(oracle, FIRST_POINTS), noise)).mean(1))


def _has_one_sign(values: Array) -> bool:
    return bool(values.min() >= 0 or values.max() <= 0)


def worthwhile(oracle: Oracle, events: float) -> bool:
    """Whether another search has ended where events are too rare for it, with enough budget left to do better."""
    left = oracle.remaining
    return left >= LEAST_BUDGET and events < (RARE if left >= AMPLE_BUDGET else 3 / left)


def refine(oracle: Oracle, starts: list[Array]) -> Answer:
    """`starts` are points worth trying, the best first."""
    estimate, budget = LogEstimator(oracle), oracle.remaining
    estimate.aim(starts[0], checked=budget >= AMPLE_BUDGET)
    count = int(np.clip(SURVEY * budget // (GLANCE + estimate.cost_to_follow), 3, MOST_POINTS))
    spacing = min(APART, NEIGHBOURS * count ** (-1 / oracle.space.dimension))
    points = np.concatenate([starts[:MOST_RUNNERS], spread_points(oracle, count, corner_share=0.5)[1:]])
    seeds = _survey(oracle, estimate, points, spacing, budget)[:MOST_RUNNERS]
    surveyed = estimate.polarity
    finish = _race(oracle, estimate, seeds, spacing)
    search = finish.winner
    log_level = oracle.sign * estimate.polarity * search.level
    stop = "budget" if oracle.remaining < budget // 10 else "converged"
    answer = Answer(search.centre, stop, note=NOTE, weighted=True)
    if log_level <= UNREACHED + 1:
        answer.warnings.append(OUT_OF_REACH)
    elif estimate.polarity != surveyed:
        answer.warnings.append(
            "the value changed sign late in the search, so the point may be wrong: raise budget.simulations"
        )
    elif np.isfinite(log_gap := search.gap + finish.gap):
        answer.search_error = float(np.exp(log_level)) * _relative(log_gap, _wants_more(oracle, estimate))
    else:
        answer.warnings.append("the budget was too small to search among events this rare: raise budget.simulations")
    return answer


def _wants_more(oracle: Oracle, estimate: LogEstimator) -> bool:
    return oracle.sign * estimate.polarity < 0


def _relative(log_error: float, more: bool) -> float:
    return float(np.expm1(min(log_error, 20)) if more else -np.expm1(-log_error))


def _survey(oracle: Oracle, estimate: LogEstimator, points: Array, spacing: float, budget: int) -> Array:
    """The best few points that lie well apart, the best first."""
    logs = estimate.glance(points, int(SURVEY * budget))
    for _ in range(CORNER_ROUNDS):
        latest = slice(-len(estimate.design_points), None)
        place, polarity = points[latest], estimate.polarity
        best = _ranked(oracle, estimate, place, logs[latest])[:MOST_LEANING]
        corners = np.concatenate([_corners(oracle, estimate, place[at], estimate.design_points[at]) for at in best])
        corners = corners[far_apart(np.concatenate([points, corners]) / oracle.space.width, NUDGE / 2)[len(points) :]]
        corners = corners[: int(CORNERS * budget) // (GLANCE + estimate.cost_to_follow)]
        if not len(corners):
            break
        spending = min(int(CORNERS * budget), 2 * len(corners) * (GLANCE + estimate.cost_to_follow))
        at_corners = estimate.glance(corners, spending)
        if estimate.polarity != polarity:  # only the corners have the better sign
            logs[:] = UNREACHED
        points, logs = np.concatenate([points, corners]), np.append(logs, at_corners)
    radius = spacing * np.sqrt(oracle.space.dimension)
    order = _ranked(oracle, estimate, points, logs)
    peaks = order[_first_among_neighbours(points[order] / oracle.space.width, radius)][:MOST_PEAKS]
    reached = logs[logs > UNREACHED]
    hopeless = max(HOPELESS * np.ptp(reached) if len(reached) else 0.0, LEAST_HOPELESS)
    return _second_glance(oracle, estimate, points[peaks], hopeless, int(SECOND_GLANCE * budget))


def _second_glance(oracle: Oracle, estimate: LogEstimator, peaks: Array, hopeless: float, budget: int) -> Array:
    """The peaks that are within `hopeless` of the best on fresh draws, since the best of many glances was lucky."""
    if len(peaks) == 1:
        return peaks
    logs = estimate.glance(peaks, budget)
    order = _ranked(oracle, estimate, peaks, logs)
    return peaks[order[np.abs(logs[order] - logs[order[0]]) <= hopeless]]


def _first_among_neighbours(points: Array, radius: float) -> Array:
    """Which points have no earlier one within `radius`."""
    near = np.linalg.norm(points[:, None] - points, axis=2) < radius
    return ~np.tril(near, -1).any(1)


def _ranked(oracle: Oracle, estimate: LogEstimator, points: Array, logs: Array) -> Array:
    """The best first. Points at which no draw met the event are told apart by its margin."""
    assert oracle.simulator.driven is not None
    nearness = np.zeros(len(points))
    if (unreached := logs <= UNREACHED).sum() > 1:
        noise = oracle.rng.standard_normal((24, oracle.simulator.driven.dimension))
        nearness[unreached] = outcomes(oracle, points[unreached], noise)[1].mean(1)
    direction = -1 if _wants_more(oracle, estimate) else 1
    return np.lexsort((direction * nearness, direction * logs))


def _corners(oracle: Oracle, estimate: LogEstimator, point: Array, design_points: Starts) -> Array:
    """The corner that the design points together lean towards and, for a larger chance, the corner of each."""
    space = oracle.space
    ends = design_points.take(slice(int(LEANING * oracle.remaining) // (2 * space.dimension)))
    if not len(ends):
        return np.empty((0, space.dimension))
    steps = np.diag(np.maximum(space.width[0] * NUDGE, space.integer))
    margins = oracle.tilted(space.snap(point + np.concatenate([steps, -steps])), ends.noise)[1]
    rises = np.where(ends.ways, np.sign(np.subtract(*np.split(margins, 2))), 0.0)
    leanings = np.sign(rises.sum(2)).T
    together = np.sign(normalised(special.log_ndtr(-np.linalg.norm(ends.noise, axis=1))) @ leanings)
    if _wants_more(oracle, estimate):
        directions = np.concatenate([together[None], np.where(leanings != 0, leanings, together)])
    else:
        directions = -together[None]
    low, high = space.window
    return space.snap(np.select([directions > 0, directions < 0], [high, low], point))


def _race(oracle: Oracle, estimate: LogEstimator, seeds: Array, spacing: float) -> Finish[TrustRegion]:
    """Spends what is left. The proposal is aimed afresh as the winner moves, with care if its draws are uneven."""
    searches = [TrustRegion(oracle, estimate, seed, radius=spacing, first_round=FIRST_ROUND) for seed in seeds]
    searches = searches[: max(1, oracle.remaining // (FEWEST_ROUNDS * searches[0].least))]
    stages = [int(share * oracle.remaining) for share in RACE_STAGES]
    finish = race(searches, partial(_compare, estimate), oracle.space.width[0], stages, COMPARING, spared=MOST_RUNNERS)
    search = finish.winner
    search.advance(int(SETTLING * oracle.remaining))
    if search.spread > ROUGH or not estimate.is_aimed_at(search.centre):
        estimate.aim(search.centre, checked=search.spread > ROUGH)
    if finish.gap <= search.gap:
        search.advance(oracle.remaining)
        return finish
    # The race left more open than the search has, so most of the rest goes to comparing its finalists again.
    search.advance(int(SETTLING * oracle.remaining))
    finalists = [search, *(s for s in searches if any((s.centre == rival).all() for rival in finish.rivals[:2]))]
    found = _compare(estimate, np.array([each.centre for each in finalists]), oracle.remaining)
    return Finish(finalists[found.best], [], found.gap)


def _compare(estimate: LogEstimator, points: Array, budget: int) -> Selection:
    """Half the draws are common to all points, from the first one's proposal, which makes differences precise.

    That proposal may miss what matters at another point. So the other half come from each point's own, and replace
    the common ones wherever the two disagree.
    """
    size = budget // (2 * len(points))
    common = estimate(points, size)
    own = np.concatenate([estimate(point[None], size) for point in points])
    common, own = common - common[0], own - own[0]
    difference, error = mean_and_error(common - own)
    worse = (np.abs(difference) > DISAGREE * error) | (common.std(1) > own.std(1))
    levels = np.where(worse[:, None], own, common)
    return Selection.by_groups(points, levels, int(levels.mean(1).argmin()))
