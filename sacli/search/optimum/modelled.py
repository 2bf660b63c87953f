"""A bound from draws alone, by models of M near the best points.

A survey covers the box, searches from its best points race each other, and the winner is refined. Where
noise dominates, that is by a Gaussian process in a few dimensions and by smoothing in many. Where common
random numbers cancel it, the descent goes on, unless fresh draws show a kink: then smoothing takes over,
or the Gaussian process if that kink is a cliff.
Where no draw sees the event change, the search is blind, and follows the event's margin instead.
"""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.points import cover_points
from sacli.search.optimum import cliffs, creases, jags, smoothing, survey, tails
from sacli.search.optimum.descent import Descent
from sacli.search.optimum.gauges import Gauge, Plain, Recorded, noise_cancels
from sacli.search.optimum.kriging import MOST_DIMENSIONS, Kriging
from sacli.search.optimum.margins import Margin, is_plateau, outcomes
from sacli.search.optimum.race import judge_by, race
from sacli.search.optimum.readings import Pathwise, Reader, Stencil
from sacli.search.optimum.smoothing import Smoothing

MOST_RUNNERS = 12  # more would leave each too few rounds to show its basin's depth
STAGES, JUDGING = 5, 0.25  # of the race, and the share of each that compares the runners
CLEAR = 2.5  # standard deviations of a draw: a landscape this deep can be descended without pooling
MOST_JAGGED = 3  # dimensions in which a fine scan can still find a tooth
MARGIN_SETTLED = 0.1  # standard deviations of the margin: a smaller gain hardly moves the probability
WIDE, NARROW = 0.25, 0.08  # of the box: a cloud's first radius, from a seed and from a descent's answer
CHECKED_AFTER = (0.1, 0.2, 1)  # shares of what is left, after which a descent is checked for a kink
CLIFF_BUDGET, CLIFF_POINTS = 500, 16  # for each parameter plus one: the least to follow an edge, and its first points
COUPLING = 1.3  # a descent takes its regret axis by axis, and so misses about this factor
MOST_LEVELS = 100  # points at which a plateau's level is compared
MOVING = "budget, still moving"
STILL_MOVING = (
    "the search was still improving when the budget ran out, so the bound may lie further: raise budget.simulations"
)


def search(oracle: Oracle) -> Answer:
    jagged = oracle.simulator.jagged and oracle.space.dimension <= MOST_JAGGED
    work = Exploration(oracle, oracle.remaining // 2 if jagged else oracle.remaining)
    if oracle.simulator.tiltable is not None and _ends_in_tail(oracle, work):
        return tails.refine(oracle, [work.centre, *work.rivals])
    work.finish()
    stop = "budget" if oracle.remaining < oracle.allowance // 5 else "converged"
    stop = MOVING if isinstance(work.runner, Descent) and work.runner.is_racing else stop
    answer = Answer(work.centre, stop, note=f"points spread over the ranges, then {work.how}")
    if not work.blind:
        answer.search_error, answer.typical = work.search_error, work.typical
        answer.forecast = work.runner.forecast if isinstance(work.runner, Kriging) else None
    elif work.runner.search_error > MARGIN_SETTLED:
        answer.warnings.append(STILL_MOVING)
    if jagged:
        answer.point, doubt = jags.scan(oracle, answer.point, oracle.remaining)
        answer.search_error, answer.stop = max(answer.search_error or 0.0, doubt), "budget"
    return answer


def _ends_in_tail(oracle: Oracle, work: "Exploration") -> bool:
    """Look for events now, and again after some refining. Once they show, the margin is left behind."""
    for refine_first in (False, True):
        if refine_first:
            work.refine(work.left // 3)
        values = _glance(oracle, work.centre, min(oracle.allowance // 60, oracle.remaining // 2))
        if tails.worthwhile(oracle, np.count_nonzero(values) / len(values)):
            return True
        if work.blind and (not is_plateau(values) or (refine_first and work.terrace is not None)):
            work.leave_plateau()
    return False


class Exploration:
    """A survey and a race on draws alone, and then the refiner that suits the noise."""

    runner: Descent | Kriging | Smoothing
    terrace: Array | None = None  # the survey's best point, if its draws are all equal but their level moves with θ

    def __init__(self, oracle: Oracle, budget: int) -> None:
        self._oracle, self._floor = oracle, oracle.remaining - budget
        few_axes = oracle.space.dimension <= MOST_DIMENSIONS
        can_smooth = oracle.simulator.tiltable is None and _can_smooth(oracle, budget)
        noisy = (few_axes or can_smooth) and not _has_gradient(oracle) and not noise_cancels(oracle, budget // 30)
        self._record = Recorded(oracle) if noisy and few_axes else None
        gauge, found = self._survey(budget)
        self.typical = None if self.blind else oracle.sign * found.typical
        descents = [_descent(oracle, gauge, seed, found.typical) for seed in found.seeds[:MOST_RUNNERS]]
        self.runner, self.rivals, self.doubt = descents[0], list(found.seeds[1:MOST_RUNNERS]), 0.0
        if noisy and not few_axes:
            self._start_smoothing(descents, budget)
        elif self._record is None or self.blind:
            self._race(descents, gauge, budget // 9)
        else:
            if self._is_clear(found):
                self._race(descents, gauge, budget // 10)
            self._start_kriging(self._record)

    def _survey(self, budget: int) -> tuple[Gauge, survey.Survey]:
        """Cover the box, by the margin if the best point found lies on a plateau. Sets `blind`."""
        oracle, space = self._oracle, self._oracle.space
        few_axes, has_margin = space.dimension <= MOST_DIMENSIONS, oracle.simulator.tiltable is not None
        gauge: Gauge = self._record or Plain(oracle)
        covering = budget // (6 if few_axes else 12)
        found = survey.by_gauge(oracle, gauge, covering // 2 if has_margin else covering)
        self.blind = has_margin and self._needs_margin(found.seeds[0], budget // 60)
        if self.blind:
            gauge = Margin(oracle)
            found = survey.by_gauge(oracle, gauge, covering // 2)
        if few_axes and not space.informed:
            found = survey.scout(oracle, gauge, found, budget // (5 if space.dimension > 2 else 7))
        return gauge, found

    def _needs_margin(self, best: Array, size: int) -> bool:
        """The margin knows nothing of a terrace's level. It can only lead off one, which helps if 0 is better."""
        oracle = self._oracle
        values = _glance(oracle, best, size)
        if not is_plateau(values):
            return False
        level = float(np.median(values))
        if level == 0 or not _has_other_levels(oracle, best, size):
            return True
        self.terrace = best
        return oracle.sign * level > 0

    def _race(self, descents: list[Descent], gauge: Gauge, stage: int) -> None:
        """As many run as can afford a couple of rounds in each stage."""
        space = self._oracle.space
        count = int(np.clip(stage // (2.5 * descents[0].least), 1, 3 if space.informed else MOST_RUNNERS))
        judge = judge_by(Margin(self._oracle, only_on_plateaus=True) if self.blind else gauge)
        ways = None if self.blind or space.integer.any() else gauge
        finish = race(descents[:count], judge, space.width[0], [stage] * STAGES, JUDGING, ways)
        self.runner, self.rivals = finish.winner, finish.rivals
        self.doubt = 0.0 if self.blind else finish.doubt  # the margin's units are not the quantity's

    def _start_kriging(self, record: Recorded) -> None:
        self.runner, self.doubt = Kriging(record, np.array([self.centre, *self.rivals[:5]])), 0.0

    def _start_smoothing(self, descents: list[Descent], budget: int) -> None:
        """A wide cloud sees past small basins, so a short race of a few is enough. An open end needs a descent."""
        oracle = self._oracle
        if _is_open(oracle):
            descents[0].advance(budget // 4)
            descents = descents[:1]
        runners = [Smoothing(oracle, descent.centre, WIDE) for descent in descents[:3]]
        finish = race(runners, judge_by(Plain(oracle)), oracle.space.width[0], [budget // 14] * 2, JUDGING / 2)
        self.runner, self.rivals = finish.winner, finish.rivals

    @property
    def search_error(self) -> float:
        error, q = self.runner.search_error, len(self.centre)
        if isinstance(self.runner, Descent):  # from its mean regret, a χ² in q axes, to the 90% point
            error *= COUPLING * float(special.chdtri(q, 0.1)) / q
        return error + self.doubt

    @property
    def centre(self) -> Array:
        return self.runner.centre

    @property
    def left(self) -> int:
        return self._oracle.remaining - self._floor

    @property
    def how(self) -> str:
        if isinstance(self.runner, Kriging):
            return "a Gaussian process on all the draws"
        if isinstance(self.runner, Smoothing):
            return "Newton steps on the value smoothed over a cloud of points"
        source = "pathwise gradients" if _has_gradient(self._oracle) else "common random numbers"
        return f"local quadratic models from {source}"

    def refine(self, budget: int) -> None:
        if budget > 0:
            self.runner.advance(budget)

    def finish(self) -> None:
        """Spend what is left. A descent is checked for a kink as it goes, and where it ends."""
        oracle, checking = self._oracle, max(self.left // 40, creases.LEAST)
        if not isinstance(self.runner, Descent) or self.blind or not _can_smooth(oracle, self.left):
            return self.refine(self.left)
        reserve = checking + smoothing.least_budget(len(self.centre), rounds=1)
        for share in CHECKED_AFTER:
            self.runner.advance(self.left - reserve, share)
            if self.left >= reserve and creases.is_creased(oracle, self.centre, checking):
                return self._follow_cliff() if self._is_beside_cliff() else self._follow_kink()

    def _follow_kink(self) -> None:
        """The descent's answer stands if it is clearly better, but its own error no longer counts."""
        stalled, judging = self.centre, max(self.left // 30, 8)
        self.runner = Smoothing(self._oracle, stalled, NARROW)
        self.refine(self.left - judging)
        levels, errors = judge_by(Plain(self._oracle))(np.array([self.centre, stalled]), judging)
        if levels[0] > errors[0]:
            self.runner.centre = stalled

    def _is_beside_cliff(self) -> bool:
        oracle, q = self._oracle, len(self.centre)
        affordable = self.left >= CLIFF_BUDGET * (q + 1) and not oracle.simulator.chains
        return q <= MOST_DIMENSIONS and affordable and cliffs.is_beside(oracle, self.centre)

    def _follow_cliff(self) -> None:
        """Only the Gaussian process can follow an edge. It first needs independent draws around the centre."""
        space, count = self._oracle.space, CLIFF_POINTS * (len(self.centre) + 1)
        offsets = WIDE * (2 * cover_points(count, len(self.centre), self._oracle.rng) - 1)
        self._record = Recorded(self._oracle)
        self._record(
            np.vstack([self.centre, space.snap(self.centre + offsets * space.width)]), self.left // (6 * count)
        )
        self.rivals = []
        self._start_kriging(self._record)
        self.refine(self.left)

    def leave_plateau(self) -> None:
        """Go on with the quantity itself. A Gaussian process first needs some draws of it near the centre."""
        start = self.centre
        if self.terrace is not None:  # the margin may have led to a worse level
            both = np.array([start, self.terrace])
            start = both[judge_by(Plain(self._oracle))(both, self.left // 30)[0].argmin()]
        self.runner = _descent(self._oracle, self._record or Plain(self._oracle), start, None)
        if self._record is not None:
            self.refine(self.left // 8)
            self._start_kriging(self._record)
        self.blind = False

    def _is_clear(self, found: survey.Survey) -> bool:
        """Whether the landscape stands well above the noise of one draw, or has no edge to hold a cover."""
        assert self._record is not None
        depth = found.typical - self._record.table()[2].min()
        return _is_open(self._oracle) or depth > CLEAR * np.sqrt(self._record.variance_near(found.seeds[0]))


def _is_open(oracle: Oracle) -> bool:
    space = oracle.space
    return not space.informed and not np.isfinite(space.high - space.low).all()


def _can_smooth(oracle: Oracle, budget: int) -> bool:
    """A cloud needs continuous axes and a few rounds, and would blur a start that is known to be good."""
    space = oracle.space
    return not (space.integer.any() or space.informed) and budget >= smoothing.least_budget(space.dimension, rounds=5)


def _has_gradient(oracle: Oracle) -> bool:
    return oracle.simulator.pathwise is not None and not oracle.space.integer.any()


def _reader(oracle: Oracle, gauge: Gauge) -> Reader:
    if isinstance(gauge, Plain) and _has_gradient(oracle):
        return Pathwise(oracle)
    return Stencil(oracle, gauge, 8 if isinstance(gauge, Margin) else 4)


def _descent(oracle: Oracle, gauge: Gauge, centre: Array, typical: float | None) -> Descent:
    return Descent(oracle, gauge, _reader(oracle, gauge), centre, typical)


def _has_other_levels(oracle: Oracle, point: Array, budget: int) -> bool:
    """Whether the quantity takes more than one value besides 0, at this point and over the box."""
    model = oracle.simulator.tiltable
    assert model is not None
    if model.indicator:
        return False
    points = np.vstack([point, survey.spread_points(oracle, int(np.clip(budget // 2, 2, MOST_LEVELS)))])
    values = outcomes(oracle, points, oracle.rng.standard_normal((2, model.dimension)))[0]
    return len(np.unique(values[values != 0])) > 1


def _glance(oracle: Oracle, point: Array, size: int) -> Array:
    assert oracle.simulator.tiltable is not None
    noise = oracle.rng.standard_normal((int(np.clip(size, 4, 4000)), oracle.simulator.tiltable.dimension))
    return outcomes(oracle, point[None], noise)[0][0]
