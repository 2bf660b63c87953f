"""A bound on a rare event, sought on the log of an importance-sampling estimate.

Which way to the event matters most changes across the box, so every point is judged with all of them in view.
The box is surveyed by glances, and the corners that the design points lean towards are tried too. Searches from the
best points travel to their basins. Those that may be best settle there, and a last comparison picks the answer.
"""

from itertools import compress

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.measure.rare.design_points import Starts
from sacli.numerics.moments import mean_and_error, normalised
from sacli.numerics.points import far_apart
from sacli.search.optimum.margins import outcomes
from sacli.search.optimum.survey import spread_points
from sacli.search.optimum.tail_steps import TailSteps
from sacli.search.tail_gauge import UNREACHED, LogTilted

NOTE = "design points across the box, then local models of log M by importance sampling"
LEAST_BUDGET, AMPLE_BUDGET = 3000, 30_000
UNCOMMON, RARE = 0.12, 0.002  # shares of draws: at the best point of a first look, and where another search ended
FIRST_LOOK, SURVEY, CORNERS = 0.03, 0.15, 0.05  # shares of the budget
TRAVEL = 0.35  # of what the survey leaves
FIRST_POINTS, MOST_FOR_LOOK = 32, 1000  # in the first look, and draws at each
MOST_POINTS, GLANCE = 64, 200  # in the survey, and draws at each
LEANING = 0.03  # of what is left, to see which way the design points lean
MOST_RUNNERS = 3
APART = 0.3  # of the box along every axis together: runners closer than this would meet
SAME = 0.08  # likewise: runners this close are in one basin
BEHIND, DOUBT = 3.0, 1.5  # standard errors: a clear loss, and by how much a loser may yet have been better
HOPELESS = 0.25  # of the survey's range of log M: a runner that starts further behind does not catch up


def suits(oracle: Oracle) -> bool:
    """Whether a first look, which it pays for, finds the event uncommon where M is best.

    On a small budget the look is too short to rank the points, so it must find no event at all.
    """
    model, budget = oracle.simulator.tiltable, oracle.remaining
    if model is None or budget < LEAST_BUDGET:
        return False
    points = spread_points(oracle, FIRST_POINTS if budget >= AMPLE_BUDGET else FIRST_POINTS // 8)
    size = min(int(FIRST_LOOK * budget) // len(points), MOST_FOR_LOOK)
    values, _ = outcomes(oracle, points, oracle.rng.standard_normal((size, model.dimension)))
    if budget < AMPLE_BUDGET:
        return not values.any()
    best = values[(oracle.sign * values.mean(1)).argmin()]
    one_sign = values.min() >= 0 or values.max() <= 0
    return bool(one_sign and np.count_nonzero(best) < UNCOMMON * size)


def worthwhile(oracle: Oracle, events: float) -> bool:
    """Whether another search has ended where events are too rare for it, with enough budget left to do better."""
    left = oracle.remaining
    return left >= LEAST_BUDGET and events < (RARE if left >= AMPLE_BUDGET else 3 / left)


def refine(oracle: Oracle, starts: list[Array]) -> Answer:
    """`starts` are points worth trying, the best first."""
    gauge, budget = LogTilted(oracle), oracle.remaining
    gauge.aim(starts[0], checked=budget >= AMPLE_BUDGET)
    seeds = _survey(oracle, gauge, np.array(starts[:MOST_RUNNERS]), budget)
    steps, doubt = _race(oracle, gauge, seeds)
    answer = Answer(steps.centre, "budget" if oracle.remaining < budget // 10 else "converged", note=NOTE)
    if steps.level == 0:
        answer.warnings.append("the event could not be reached at the answer, even by importance sampling")
    elif np.isfinite(steps.search_error):
        answer.search_error = steps.level * _relative(steps.search_error + doubt, _wants_more(oracle, gauge))
    else:
        answer.warnings.append("the budget was too small to search among events this rare: raise budget.simulations")
    return answer


def _wants_more(oracle: Oracle, gauge: LogTilted) -> bool:
    return oracle.sign * gauge.polarity < 0


def _relative(log_error: float, more: bool) -> float:
    return float(np.expm1(min(log_error, 20)) if more else -np.expm1(-log_error))


def _survey(oracle: Oracle, gauge: LogTilted, starts: Array, budget: int) -> Array:
    """The best few points that lie well apart, the best first."""
    count = int(np.clip(SURVEY * budget // (GLANCE + gauge.cost_to_follow), 3, MOST_POINTS))
    points = np.concatenate([starts, spread_points(oracle, count, corner_share=0.5)[1:]])
    logs = gauge.glance(points, int(SURVEY * budget))
    for _ in range(2):
        best = _ranked(oracle, gauge, points[-len(gauge.design_points) :], logs[-len(gauge.design_points) :])[:2]
        place = points[-len(gauge.design_points) :]
        corners = np.concatenate([_corners(oracle, gauge, place[at], gauge.design_points[at]) for at in best])
        corners = corners[far_apart(np.concatenate([points, corners]) / oracle.space.width, 0.01)[len(points) :]]
        corners = corners[: int(CORNERS * budget) // (GLANCE + gauge.cost_to_follow)]
        if not len(corners):
            break
        spending = min(int(CORNERS * budget), 2 * len(corners) * (GLANCE + gauge.cost_to_follow))
        points, logs = np.concatenate([points, corners]), np.append(logs, gauge.glance(corners, spending))
    order = _ranked(oracle, gauge, points, logs)
    reached = logs[logs > UNREACHED]
    behind = np.abs(logs[order] - logs[order[0]])
    order = order[behind <= max(HOPELESS * np.ptp(reached) if len(reached) else 0.0, 0.5)]
    return points[order][far_apart(points[order] / oracle.space.width, APART * np.sqrt(oracle.space.dimension))]


def _ranked(oracle: Oracle, gauge: LogTilted, points: Array, logs: Array) -> Array:
    """The best first. Points at which no draw met the event are told apart by its margin."""
    assert oracle.simulator.driven is not None
    nearness = np.zeros(len(points))
    if (unreached := logs <= UNREACHED).sum() > 1:
        noise = oracle.rng.standard_normal((24, oracle.simulator.driven.dimension))
        nearness[unreached] = outcomes(oracle, points[unreached], noise)[1].mean(1)
    direction = -1 if _wants_more(oracle, gauge) else 1
    return np.lexsort((direction * nearness, direction * logs))


def _corners(oracle: Oracle, gauge: LogTilted, point: Array, design_points: Starts) -> Array:
    """The corner that the design points together lean towards and, for a larger chance, the corner of each."""
    space = oracle.space
    ends = design_points.take(slice(int(LEANING * oracle.remaining) // (2 * space.dimension)))
    if not len(ends):
        return np.empty((0, space.dimension))
    steps = np.diag(np.maximum(space.width[0] / 50, space.integer))
    margins = oracle.tilted(space.snap(point + np.concatenate([steps, -steps])), ends.noise)[1]
    rises = np.where(ends.ways, np.sign(np.subtract(*np.split(margins, 2))), 0.0)
    leanings = np.sign(rises.sum(2)).T
    together = np.sign(normalised(special.log_ndtr(-np.linalg.norm(ends.noise, axis=1))) @ leanings)
    if _wants_more(oracle, gauge):
        directions = np.concatenate([together[None], np.where(leanings != 0, leanings, together)])
    else:
        directions = -together[None]
    low, high = space.window
    return space.snap(np.select([directions > 0, directions < 0], [high, low], point))


def _race(oracle: Oracle, gauge: LogTilted, seeds: Array) -> tuple[TailSteps, float]:
    """The best search, and by how much in log M another may have been better."""
    runners = [TailSteps(oracle, gauge, seed) for seed in seeds[:MOST_RUNNERS]]
    runners = runners[: max(1, oracle.remaining // (12 * runners[0].least))]
    travel = int(TRAVEL * oracle.remaining) // len(runners)
    for runner in runners:
        runner.advance(travel)
    runners, _ = _contenders(oracle, gauge, runners, oracle.remaining // 8)
    for number, runner in enumerate(runners):
        if not gauge.is_aimed_at(runner.centre):
            gauge.aim(runner.centre)
        runner.settle(oracle.remaining // (len(runners) - number + (len(runners) > 1)))
    runners, doubt = _contenders(oracle, gauge, runners, oracle.remaining)
    return runners[0], doubt


def _contenders(
    oracle: Oracle, gauge: LogTilted, runners: list[TailSteps], budget: int
) -> tuple[list[TailSteps], float]:
    """Those that may yet be best, the likeliest first, and how much better than that one they may be."""
    runners = sorted(runners, key=lambda runner: runner.search_error)
    centres = np.array([runner.centre for runner in runners]) / oracle.space.width
    runners = list(compress(runners, far_apart(centres, SAME * np.sqrt(oracle.space.dimension))))
    if len(runners) == 1:
        return runners, 0.0
    levels, errors = mean_and_error(np.concatenate([gauge(r.centre[None], budget // len(runners)) for r in runners]))
    order, still_to_gain = np.argsort(levels), np.array([min(runner.search_error, 10) for runner in runners])
    best, others = order[0], order[1:]
    lead = levels[others] - still_to_gain[others] - levels[best]
    noise = np.hypot(errors[others], errors[best])
    alive = [runners[at] for at in [best, *others[lead < BEHIND * noise]]]
    return alive, float(np.max(DOUBT * noise - lead, initial=0.0))
