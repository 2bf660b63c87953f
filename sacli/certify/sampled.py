"""A certified limit for a model, by branch and bound on one fixed sample of its noise.

1. Draws are aimed at the search's answer, and wherever a scout finds a rare event likelier. A small pilot sample is
   searched over the whole set. If it shows a far better point, or a rival that its draws serve badly, draws are aimed
   there too and the pilot is repeated.
2. A fresh sample is drawn, as large as is useful and affordable. Parameters in which every draw is monotone go to
   their ends, and branch and bound finds the greatest confidence limit over the rest.
3. The best point of that sample becomes the answer if it clearly beats the search's.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.certify import on_sample
from sacli.certify.branch_and_bound import Effort, Optimum, maximise
from sacli.certify.limits import NORMAL, BettingBelow, ChanceLimit, ClopperPearson, NormalAbove
from sacli.certify.on_sample import OnSample, Reading
from sacli.certify.sampling import COMMON, LOOK, Proposals
from sacli.certify.scout import scout
from sacli.certify.tiles import Tiling
from sacli.core.abilities import Enclosed
from sacli.core.answers import Answer, Certificate
from sacli.core.cuts import OPPOSITE, Cut
from sacli.core.oracle import Oracle, show
from sacli.core.space import Space
from sacli.measure.figures import RiskMeasure

USUAL_DRAWS = 100_000  # that a default budget gains for the certificate
LEAST_DRAWS = 50
MOST_NUMBERS, MOST_DRAWS = 12_000_000, 1_000_000  # in a sample, which is copied a few times
PILOT, MOST_PILOTS = 0.06, 4  # of the draws
SCOUT, SCOUT_WORK = 0.03, 2.0  # likewise, and its work in the unit below
FINAL_OVER_PILOT = 2  # the final sample is at least so many times a pilot, if the budget allows
LEAST_PILOT = 1000  # draws; with under four times as many in all there is no pilot
WORK_EACH, LEAST_WORK = 1000.0, 3e7  # multiplications for each draw of the budget: a few tenths of a second by default
PILOT_WORK, FINAL_WORK = (0.3, 2.0), (2.0, 60.0)  # the usual and the most, in that unit
PLANNED_WORK = 5.0  # likewise: the pilot's own tiles may take this much on the final sample, which will need more
FINE_ERROR = 0.004  # a standard error, over the value's scale, that a default budget does not try to better
PILOT_RISK = 1e-5  # so small that a pilot's limit is greatest where its draws are thin, which shows such places
ILL_SERVED = 2.0  # times the spread of the draws at the point that they were aimed at
TOLERABLE = 0.03  # a gap, over the value's scale
CONCLUSIVE = 0.15  # likewise: a limit this near the value leaves no room for the search's own doubts
FAR_BETTER = 0.25  # likewise: a pilot's gain that calls for another aim
LEAST_TOLERANCE = 1e-3  # likewise, where the draws have no noise
CLEAR = 3.0  # standard errors of a gain. The best of many points is lucky, so 2 would be too few
FEWEST_HITS = 10  # in effect, for a large-sample limit on a chance
UNDEFINED = 0.05  # of a chance, or for another measure of all the draws


def reserve(budget: int, to_tolerance: bool, is_near: bool) -> int:
    """The certificate's part of a budget: a tenth of a small one, half of the default, a quarter of a large one.

    Where the search starts near the worst case, the certificate gets most of any budget.
    """
    if is_near:
        return int(0.8 * budget)
    most = USUAL_DRAWS if to_tolerance else max(USUAL_DRAWS, budget // 4)
    return min(int(budget * np.clip(budget / (4 * USUAL_DRAWS), 0.1, 0.5)), most)


def certify(oracle: Oracle, answer: Answer, figure: RiskMeasure | None) -> None:
    """Gives the answer its certificate, and perhaps a better point. For one replication."""
    if oracle.remaining < LEAST_DRAWS:
        answer.certificate = Certificate.none("the budget leaves too few draws for one; raise budget.simulations")
        return
    space, start = oracle.space, oracle.space.parameters(answer.point[None, None])[0, 0]
    certifier = _Certifier(oracle, Tiling.of(space), figure, oracle.confidence.tail, answer.cut)
    point, answer.certificate = certifier.run(start)
    if not np.array_equal(point, start):
        answer.point, answer.weighted = point[space.free], True


@dataclass(frozen=True)
class _Pass:
    """Branch and bound on one sample."""

    relaxation: OnSample
    tiling: Tiling  # once its monotone parameters are settled
    optimum: Optimum
    best: Reading  # at the optimum
    size: int


class _Certifier:
    """It works on the event or on its opposite, whichever is the rarer at the bound."""

    def __init__(
        self, oracle: Oracle, tiling: Tiling, figure: RiskMeasure | None, risk: float, cut: Cut | None
    ) -> None:
        assert oracle.simulator.enclosure is not None
        self._own = self._oracle = oracle.asking(Space.open(tiling.whole.low, oracle.space.names), 1.0, 0.0)
        self._names, self._tiling, self._figure, self._risk, self._cut = oracle.space.names, tiling, figure, risk, cut
        self._sign, self._is_chance = -oracle.sign, figure is None and oracle.simulator.enclosure.is_event
        self._is_mean = not on_sample.needs_chance(figure, self._is_chance)  # or a tail mean
        self._budget, self._proposals = oracle.remaining, Proposals(oracle.remaining)
        self._unit = max(WORK_EACH * self._budget, LEAST_WORK)
        self._start = tiling.whole.low  # the search's answer, once it is given
        self._moments: tuple[float, float] | None = None  # of the latest pilot's weighted hits

    def run(self, start: Array) -> tuple[Array, Certificate]:
        assert self._oracle.simulator.driven is not None
        self._start = start
        points, size = [start], min(MOST_DRAWS, MOST_NUMBERS // self._oracle.simulator.driven.dimension)
        if self._budget >= 4 * LEAST_PILOT:
            pilot = self._pilots(points, min(max(int(PILOT * self._budget), LEAST_PILOT), size))
            size = min(size, self._size_after(pilot))
        return self._conclude(self._pass(points, min(size, self._oracle.remaining), self._risk, FINAL_WORK), start)

    def _size_after(self, pilot: _Pass) -> int:
        affordable = pilot.size * PLANNED_WORK * self._unit / max(pilot.relaxation.work_on_draws, 1.0)
        scale = _scale(pilot.best, self._is_chance, pilot.best.estimate)
        useful = (pilot.best.spread / scale / FINE_ERROR) ** 2 * self._budget / USUAL_DRAWS if scale else np.inf
        return int(max(min(affordable, useful), FINAL_OVER_PILOT * pilot.size))

    def _pilots(self, points: list[Array], size: int) -> _Pass:
        """Adds each pilot's best point to `points`."""
        for number in range(MOST_PILOTS):
            points[:0] = self._aim(points[-1], first=not number)
            pilot = self._pass(points, size, PILOT_RISK, PILOT_WORK)
            best, aimed = pilot.best, pilot.relaxation.read(pilot.tiling.inside(points[-1][None])[0])
            if self._figure is not None:
                self._cut = Cut(self._figure.sign * self._sign * best.estimate, self._figure.sign)
            scale = _scale(aimed, self._is_chance, aimed.estimate)
            outdone = self._is_far(pilot.tiling, points[-1]) or best.estimate - aimed.estimate > FAR_BETTER * scale
            ill_served = not self._proposals.are_plain and best.spread > ILL_SERVED * aimed.spread
            points.append(pilot.optimum.point)
            if not (outdone or ill_served) or self._oracle.remaining < self._budget // 2 + size:
                break
            if outdone:
                self._proposals.outdo()
        if self._is_chance and self._sign > 0 and _effective_hits(best) < FEWEST_HITS:
            self._proposals = Proposals(self._budget)  # no aim reached the event, and plain draws can bound it still
        return pilot

    def _is_far(self, settled: Tiling, point: Array) -> bool:
        """Whether settling the monotone parameters moved the point a long way."""
        whole = self._tiling.whole
        return bool((np.abs(settled.inside(point[None])[0] - point) > FAR_BETTER * (whole.high - whole.low)).any())

    def _aim(self, point: Array, first: bool) -> list[Array]:
        """Returns the other places that it has found worth an aim."""
        if self._is_chance and (first or self._sign > 0) and self._share_of_hits(point) > 1 - COMMON:
            self._oracle = self._own.cutting(OPPOSITE) if self._oracle is self._own else self._own
            self._sign, self._proposals, self._moments, first = -self._sign, Proposals(self._budget), None, True
        oracle, outwards = self._oracle, self._sign
        if self._figure is not None:
            if self._cut is not None and np.isfinite(self._cut.level) and self._figure.tail < COMMON:
                oracle = oracle.cutting(replace(self._cut, excess=self._is_mean))
            elif not self._is_mean:
                return []
            outwards *= self._figure.sign
        self._proposals.aim_at(oracle, point)
        if self._is_chance and outwards > 0 and self._share_of_hits(point) >= COMMON:
            self._proposals = Proposals(self._budget)  # the bound is likelier still
        elif first and (outwards > 0 or self._is_mean):
            self._proposals.aim_anywhere(oracle, self._tiling.whole, point, int(outwards))
            if self._proposals.looked_anywhere:
                size, work = int(SCOUT * self._budget), SCOUT_WORK * self._unit
                for rival in (rivals := scout(oracle, self._tiling, point, outwards, size, work)):
                    self._proposals.aim_at(oracle, rival)
                return rivals
        return []

    def _share_of_hits(self, point: Array) -> float:
        assert self._oracle.simulator.driven is not None
        noise = self._oracle.rng.standard_normal(
            (min(LOOK, self._budget // 50), self._oracle.simulator.driven.dimension)
        )
        return float(np.mean(self._oracle.from_shared_noise(point[None], noise) == 1))

    def _pass(self, points: list[Array], size: int, risk: float, work: tuple[float, float]) -> _Pass:
        model, whole = self._oracle.simulator.enclosure, self._tiling.whole
        assert model is not None
        noise, weights = self._proposals.draw(self._oracle, points[-1], size)
        enclosed = model.on(noise, whole.low, whole.high)
        tiling = self._tiling.settled(self._sign * enclosed.trends, self._start)
        if not whole.within(tiling.whole) and not tiling.whole.is_point:
            enclosed = model.on(noise, tiling.whole.low, tiling.whole.high)
        starts = tiling.inside(np.array(points))
        relaxation = self._relaxation(enclosed, weights, starts[-1], risk)
        values = relaxation.values(starts, relaxation.everywhere)
        start, reading = starts[values.argmax()], relaxation.read(starts[values.argmax()])
        effort = effort_for(reading, self._is_chance, self._risk, (work[0] * self._unit, work[1] * self._unit))
        optimum = maximise(relaxation, tiling, start, effort)
        return _Pass(relaxation, tiling, optimum, relaxation.read(optimum.point), size)

    def _relaxation(self, enclosed: Enclosed, weights: Array, best: Array, risk: float) -> OnSample:
        figure, sign, chance = self._figure, self._sign, None
        if not self._is_mean:
            values = enclosed.values(best[None], None)[0]
            hits = values == 1 if figure is None else self._cut.of(values) == 1 if self._cut else np.ones(len(values))
            chance = self._chance_limit(weights * hits, sign * (figure.sign if figure else 1), risk)
        return on_sample.limit_on(enclosed, weights, sign, figure, risk, chance, best)

    def _chance_limit(self, hits: Array, sign: float, risk: float) -> ChanceLimit:
        """A lower limit's stake comes from the sample before this one. Only the first pilot's is its own."""
        size, earlier = len(hits), self._moments
        self._moments = (float(hits.mean()), float(np.mean(hits**2))) if hits.any() else earlier
        if self._proposals.are_plain:
            return ClopperPearson(size, risk, sign)
        if sign > 0:
            return NormalAbove(size, risk, sign)
        return BettingBelow.tuned(size, risk, *(earlier or self._moments or (1.0, 1.0)))

    def _conclude(self, last: _Pass, start: Array) -> tuple[Array, Certificate]:
        relaxation, optimum = last.relaxation, last.optimum
        point = last.tiling.inside(start[None])[0]
        held = relaxation.read(point)
        best = relaxation.read(optimum.point, about=held)
        gain, error = best.gain_over(held)
        error = min(error, np.hypot(_error(last.best), _error(held)))  # a quantile's pairing fails for a large gain
        moves = gain > CLEAR * error
        point, reading = (optimum.point, best) if moves else (point, held)
        if reason := self._flaw(last, best):
            return point, Certificate.none(reason)
        gap, margin = max(optimum.limit - reading.estimate, 0.0), abs(optimum.value - best.estimate)
        conclusive = gap <= CONCLUSIVE * _scale(reading, self._is_chance, reading.estimate)
        if conclusive and last.tiling.whole.is_point:
            gap = 0.0  # the value is monotone in every parameter, so this is the very point
        limit = self._sign * optimum.limit
        if self._is_chance:
            limit = float(np.clip(limit if self._oracle is self._own else 1 - limit, 0, 1))
        return point, Certificate(
            limit, relaxation.basis, optimum.closed and conclusive, conclusive, gap, gain * moves, margin
        )

    def _flaw(self, last: _Pass, best: Reading) -> str | None:
        if not np.isfinite(last.optimum.value):
            return "the draws are too few for so far a tail; raise budget.simulations"
        if best.undefined > UNDEFINED * (abs(best.estimate) if self._is_chance else 1.0):
            return f"the quantity has no value at {show(self._names, last.optimum.point)}"
        if not np.isfinite(last.optimum.limit):
            return "on some draws the formulas have no value or no finite limit in part of the set"
        assert self._oracle.simulator.driven is not None
        if self._is_mean and self._oracle.simulator.driven.gate is not None and not self._proposals.looked_anywhere:
            return "the draws are too few to look behind the quantity's switches; raise budget.simulations"
        if self._is_chance and last.relaxation.basis == NORMAL and _effective_hits(best) < FEWEST_HITS:
            return "a few draws carry the whole estimate; raise budget.simulations"
        return None


def effort_for(reading: Reading, is_chance: bool, risk: float, work: tuple[float, float]) -> Effort:
    """A gap is closed to about the sampling error at the point that was read: a finer one would add little."""
    scale, margin = _scale(reading, is_chance, reading.estimate), -special.ndtri(risk) * _error(reading)
    share = float(np.clip(margin / scale, LEAST_TOLERANCE, 1.0)) if scale else LEAST_TOLERANCE
    return Effort(
        lambda value: share * _scale(reading, is_chance, value),
        lambda value: max(share, TOLERABLE) * _scale(reading, is_chance, value),
        *work,
    )


def _scale(reading: Reading, is_chance: bool, value: float) -> float:
    """Of a chance, the lesser of it and its opposite. Of another value its size, kept near the spread of one draw."""
    if is_chance:
        return min(abs(value), 1 - abs(value))
    size = abs(value) if np.isfinite(value) else 0.0
    return float(np.clip(size, reading.spread / 5, reading.spread)) or size


def _error(reading: Reading) -> float:
    return float(reading.spread / np.sqrt(len(reading.terms)))


def _effective_hits(reading: Reading) -> float:
    return float(reading.terms.sum() ** 2 / (reading.terms @ reading.terms)) if reading.terms.any() else 0.0
