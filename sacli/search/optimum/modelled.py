"""A bound from draws alone, by models of M near the best points."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.search.optimum import jags, survey, tails
from sacli.search.optimum.descent import Descent
from sacli.search.optimum.gauges import Gauge, Margin, Plain, Recorded, is_plateau, noise_cancels, outcomes
from sacli.search.optimum.kriging import MOST_DIMENSIONS, Kriging
from sacli.search.optimum.race import judge_by, race
from sacli.search.optimum.readings import Pathwise, Reader, Stencil

MOST_RUNNERS = 12
MOVING = "budget, still moving"
STILL_MOVING = (
    "the search was still improving when the budget ran out, so the bound may lie further: raise budget.simulations"
)


def search(oracle: Oracle) -> Answer:
    jagged = oracle.simulator.jagged and oracle.space.dimension <= 3
    work = Exploration(oracle, oracle.remaining // (1 + jagged))
    if oracle.simulator.tiltable is not None:
        for share in (0, 3):
            work.refine(work.left // share if share else 0)
            values = _glance(oracle, work.centre, oracle.cap // 60)
            if tails.worthwhile(oracle, np.count_nonzero(values) / len(values)):
                return tails.refine(oracle, [work.centre, *work.rivals])
            if work.blind and not is_plateau(values):
                work.leave_plateau()
    work.refine(work.left)
    stop = "budget" if oracle.remaining < oracle.cap // 5 else "converged"
    stop = MOVING if isinstance(work.runner, Descent) and work.runner.is_racing else stop
    answer = Answer(work.centre, stop, note=f"a cover of the box, then {work.how}")
    if not work.blind:
        answer.search_error = work.runner.search_error + work.doubt
    elif work.runner.search_error > 0.1:
        answer.warnings.append(STILL_MOVING)
    if jagged:
        answer.point, doubt = jags.scan(oracle, answer.point, oracle.remaining)
        answer.search_error, answer.stop = max(answer.search_error or 0.0, doubt), "budget"
    return answer


class Exploration:
    """A survey and a race on draws alone, and then the refiner that suits the noise."""

    runner: Descent | Kriging

    def __init__(self, oracle: Oracle, budget: int) -> None:
        self._oracle, self._floor = oracle, oracle.remaining - budget
        space, simulator = oracle.space, oracle.simulator
        self._record = None
        if space.dimension <= MOST_DIMENSIONS and not _has_gradient(oracle) and not noise_cancels(oracle, budget // 30):
            self._record = Recorded(oracle)
        plain: Gauge = self._record or Plain(oracle)
        covering = budget // (6 if space.dimension <= MOST_DIMENSIONS else 12)
        found = survey.by_gauge(oracle, plain, covering // (1 + (simulator.tiltable is not None)))
        self.blind = simulator.tiltable is not None and is_plateau(_glance(oracle, found.seeds[0], budget // 60))
        gauge = Margin(oracle) if self.blind else plain
        if self.blind:
            found = survey.by_gauge(oracle, gauge, covering // 2)
        if space.dimension <= MOST_DIMENSIONS and not space.informed:
            found = survey.scout(oracle, gauge, found, budget // (5 if space.dimension > 2 else 7))
        descents = [_descent(oracle, gauge, seed, found.typical) for seed in found.seeds[:MOST_RUNNERS]]
        self.runner, self.rivals, self.doubt = descents[0], list(found.seeds[1:MOST_RUNNERS]), 0.0
        kriged = self._record is not None and not self.blind
        if not kriged or self._is_clear(found):
            stage = budget // (10 if kriged else 9)
            count = int(np.clip(stage // (2.5 * descents[0].least), 1, 3 if space.informed else MOST_RUNNERS))
            judge = judge_by(Margin(oracle, only_on_plateaus=True) if self.blind else gauge)
            finish = race(descents[:count], judge, space.width[0], [stage] * 5, 0.25)
            self.runner, self.rivals, self.doubt = finish.winner, finish.rivals, finish.doubt * (not self.blind)
            if kriged:
                self.runner.advance(stage)
        if kriged:
            self.leave_plateau()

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
        source = "pathwise gradients" if _has_gradient(self._oracle) else "common random numbers"
        return f"local quadratic models from {source}"

    def refine(self, budget: int) -> None:
        if budget > 0:
            self.runner.advance(budget)

    def leave_plateau(self) -> None:
        """Go on with the quantity itself."""
        if self._record is None or self.blind:
            self.runner = _descent(self._oracle, self._record or Plain(self._oracle), self.centre, None)
        if self._record is not None:
            self.refine(self.blind * self.left // 8)
            self.runner, self.doubt = Kriging(self._record, np.array([self.centre, *self.rivals[:5]])), 0.0
        self.blind = False

    def _is_clear(self, found: survey.Survey) -> bool:
        """Whether the landscape stands well above the noise of one draw, or has no edge to hold a cover."""
        assert self._record is not None
        space, (_, _, means, variances) = self._oracle.space, self._record.table()
        best = np.argsort(means)[: max(3, len(means) // 10)]
        unbounded = not space.informed and not np.isfinite(space.high - space.low).all()
        return unbounded or found.typical - means.min() > 4 * np.sqrt(variances[best].mean())


def _has_gradient(oracle: Oracle) -> bool:
    return oracle.simulator.pathwise is not None and not oracle.space.integer.any()


def _reader(oracle: Oracle, gauge: Gauge) -> Reader:
    if isinstance(gauge, Plain) and _has_gradient(oracle):
        return Pathwise(oracle)
    return Stencil(oracle, gauge, 8 if isinstance(gauge, Margin) else 4)


def _descent(oracle: Oracle, gauge: Gauge, centre: Array, typical: float | None) -> Descent:
    return Descent(oracle, gauge, _reader(oracle, gauge), centre, typical)


def _glance(oracle: Oracle, point: Array, size: int) -> Array:
    assert oracle.simulator.tiltable is not None
    noise = oracle.rng.standard_normal((int(np.clip(size, 4, 4000)), oracle.simulator.tiltable.dimension))
    return outcomes(oracle, point[None], noise)[0][0]
