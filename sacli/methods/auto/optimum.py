"""A bound with nothing tuned: survey the box, race the best basins, refine the winner."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.methods.auto import jags, survey, tails
from sacli.methods.auto.descent import Descent
from sacli.methods.auto.gauges import Gauge, Margin, Plain, Recorded, is_plateau, noise_cancels, outcomes
from sacli.methods.auto.kriging import MOST_DIMENSIONS, Kriging
from sacli.methods.auto.race import Finish, judge_by, race
from sacli.methods.auto.readings import Pathwise, Reader, Stencil
from sacli.methods.climb import Climb
from sacli.methods.neighbours import best_neighbour
from sacli.methods.pool import Pool

MOST_RUNNERS = 12
MOVING = "budget, still moving"
WIDEST_POOLED = 30  # standard deviations across the box, past which draws overlap too little to pool
STILL_MOVING = (
    "the search was still improving when the budget ran out, so the bound may lie further: raise budget.simulations"
)


def minimum(oracle: Oracle) -> int:
    return max(40 * oracle.space.dimension + 110, 8 * oracle.simulator.chains)


def search(oracle: Oracle) -> Answer:
    integer = bool(oracle.space.integer.any())
    reserve = integer * oracle.remaining // 4
    oracle.cap -= reserve
    answer = _pooled(oracle) if _poolable(oracle) else _modelled(oracle)
    oracle.cap += reserve
    if integer:
        answer.point = best_neighbour(oracle, answer.point, oracle.remaining)
    space = oracle.space
    open_ended = ~np.isfinite(space.high[0] - space.low[0]) & (not space.informed)
    distance = np.abs(answer.point - space.start[0]) / space.width[0]
    if (distance[open_ended] > (100 if answer.stop == MOVING else 1e8)).any():
        answer.warnings.append(
            "the search ran off along an open end, so there may be no bound: give the box finite ends"
        )
    return answer


def _poolable(oracle: Oracle) -> bool:
    simulator = oracle.simulator
    model = simulator.reweighable
    if model is None or not model.smooth or oracle.space.integer.any():
        return False
    return simulator.pathwise is None or bool(simulator.chains)


def _pooled(oracle: Oracle) -> Answer:
    space, q, pool = oracle.space, oracle.space.dimension, Pool(oracle.stratifying())
    total = min(oracle.remaining, pool.capacity)
    size = int(np.clip(total // 50, 20, 100 + 40 * q))
    size = max(size, 8 * pool.unit * (total > 200 * pool.unit))
    pool.add(space.start, size)
    lengths = Climb(pool, space.start[0], size).lengths(pool.weights(space.start[0]))
    bounded = np.isfinite(space.high - space.low).all()
    if not bounded or (space.width[0] / lengths).max() > max(
        WIDEST_POOLED, 1.5 * survey.pooled_count(pool, total // 5) ** (1 / q)
    ):
        rough = _Modelled(oracle, oracle.remaining * 2 // 3)
        rough.refine(rough.left)
        finish = Finish(Climb(pool, rough.centre, size), rough.rivals, rough.doubt)
        note = "local models to travel, then pooled importance weights"
    else:
        found = survey.by_pool(pool, total // (5 if q <= 5 else 12))
        count = int(np.clip(total // (3 * size * (3 + q)), 1, MOST_RUNNERS // 2))
        climbs = [Climb(pool, seed, size) for seed in found.seeds[: count if q <= 10 else 2]]
        stages = [min(total // 8, len(climbs) * size * rounds) for rounds in (12, 12, 40, 150, 600)]
        finish = race(climbs, lambda points, _: survey.judge_pooled(pool, points), space.width[0], stages, 0.0)
        note = "a cover of the box, then all draws pooled by importance weights"
    climb = finish.winner
    climb.alone = True
    climb.advance(min(pool.room // 3, 40 * size))
    pool.keep_near(climb.centre[None])
    events = pool.weights(climb.centre) @ (pool.values(climb.centre) != 0)
    if oracle.simulator.tiltable is not None and tails.worthwhile(oracle, events):
        return tails.refine(oracle, [climb.centre, *finish.rivals])
    climb.advance(pool.room)
    stop = "budget" if oracle.remaining < oracle.cap // 10 else "sample limit"
    answer = Answer(climb.centre, stop, note=note, search_error=climb.search_error + finish.doubt)
    if climb.travelling and not (climb.blind and events > 0.5 and oracle.sign < 0):
        answer.warnings.append(STILL_MOVING)
    return answer


def _modelled(oracle: Oracle) -> Answer:
    jagged = oracle.simulator.jagged and oracle.space.dimension <= 3
    search = _Modelled(oracle, oracle.remaining // (1 + jagged))
    if oracle.simulator.tiltable is not None:
        for share in (0, 3):
            search.refine(search.left // share if share else 0)
            values = _glance(oracle, search.centre, oracle.cap // 60)
            if tails.worthwhile(oracle, np.count_nonzero(values) / len(values)):
                return tails.refine(oracle, [search.centre, *search.rivals])
            if search.blind and not is_plateau(values):
                search.leave_plateau()
    search.refine(search.left)
    stop = "budget" if oracle.remaining < oracle.cap // 5 else "converged"
    stop = MOVING if isinstance(search.runner, Descent) and search.runner.is_racing else stop
    answer = Answer(search.centre, stop, note=f"a cover of the box, then {search.how}")
    if not search.blind:
        answer.search_error = search.runner.search_error + search.doubt
    elif search.runner.search_error > 0.1:
        answer.warnings.append(STILL_MOVING)
    if jagged:
        answer.point, doubt = jags.scan(oracle, answer.point, oracle.remaining)
        answer.search_error, answer.stop = max(answer.search_error or 0.0, doubt), "budget"
    return answer


class _Modelled:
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
            self.runner, self.rivals, self.doubt = (finish.winner, finish.rivals, finish.doubt * (not self.blind))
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
