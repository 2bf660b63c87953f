"""A certified limit for a simulator whose user has declared how the parameters enter it.

1. A pilot sees the chance over the whole set, and plans the tiles and the draws at their corners.
2. Fresh draws give Clopper and Pearson's limit at each corner, and Hölder's inequality carries those across each tile.
   Only the tile that holds the true worst case must be right, so the risk is shared among its corners alone.
3. The corners that set the limit draw again. Their sample sizes are fixed beforehand, and each look spends a part of
   the corner's risk, as in a group-sequential trial.
4. The limit is withheld if the draws contradict the declaration.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy import ndarray as Array

from sacli.certify import convexity, holder
from sacli.certify.counts import Counts, Event
from sacli.certify.limits import HOLDER
from sacli.certify.null_space import NullSpace
from sacli.certify.pilot import Pilot
from sacli.certify.planner import Plan, corner_risks, fewest_corners
from sacli.certify.tiles import Tiling
from sacli.core.answers import Answer, Certificate
from sacli.core.declaration import Declaration
from sacli.core.oracle import Oracle, show
from sacli.core.settings import Settings
from sacli.core.space import Space

NOTE = "a pilot over the whole set, then fresh draws at the corners of its tiles"
WITHHELD = "there is no certified limit, since "
LOOKS = np.array([0.4, 1.0, 2.0, 4.0, 12.0, 50.0])  # a corner's sample sizes, over the planned one
SPENDING = np.array([0.15, 0.45, 0.22, 0.1, 0.05, 0.03])  # the share of its risk for each
PLANNED = 0.8  # of the fresh draws; the rest are for the corners that need more
GRAIN = 2**0.25  # planned sizes are powers of this, so that many corners share a request
TANGENTS = {1: 17, 2: 9, 3: 5, 4: 5}  # to each side's bulge, by the number of parameters; with more, 3
LEADING = 0.15  # of the way from the limit down to the best estimate: tiles above that are tightened together
ELSEWHERE = 0.01  # the weight of a tile's other places, which are next if its highest is lowered
TIGHTNESS = 0.7  # of a tolerance, for the limit. The rest is for the error of the value that it is compared with
LUCK = 0.01  # the risk of the lower limits by which points are ranked
DRAWS_EACH, FEWEST_DRAWS = 60, 1000  # the least budget: for each corner that is needed, and in all
LOOSE = 0.5  # of the chance: a limit further from it than this is said not to be tight
NO_PLAN = "the budget cannot cover so wide a set; raise budget.simulations, or narrow the box"


def corners_needed(space: Space, declaration: Declaration) -> float:
    return fewest_corners(NullSpace(Tiling.of(space), declaration))


def least_budget(space: Space, settings: Settings) -> int:
    assert settings.declaration is not None
    return max(int(DRAWS_EACH * corners_needed(space, settings.declaration)), FEWEST_DRAWS)


def certify(oracle: Oracle, settings: Settings, rival: Array | None, tell: Callable[[float, float], None]) -> Answer:
    """For one replication. The `rival` is a search's point. `tell` is given the bound and the limit that it expects."""
    assert settings.declaration is not None and oracle.simulator.failing_as is not None
    space, is_lower, tolerance = (
        NullSpace(Tiling.of(oracle.space), settings.declaration),
        oracle.sign > 0,
        settings.budget.tolerance,
    )
    against = oracle.simulating(replace(oracle.simulator, draw=oracle.simulator.failing_as(float(not is_lower))))
    event = Event(against.asking(Space.open(oracle.space.origin[0], oracle.space.names), 1.0, 0.0), space, is_lower)

    def own(chance: float) -> float:
        """Of the user's event, and back."""
        return 1 - min(chance, 1.0) if is_lower else min(chance, 1.0)

    def answer_at(point: Array) -> Answer:
        return Answer(space.parameters(space.inside(point[None]))[0, oracle.space.free], note=NOTE)

    pilot = Pilot(event, oracle.confidence.tail * SPENDING.max())
    forecast = pilot.run(tolerance and TIGHTNESS * tolerance, PLANNED)
    if forecast.plan is None:
        return _withheld(answer_at(forecast.point), NO_PLAN)
    tell(own(forecast.peak), own(forecast.plan.limit))
    rivals = [] if rival is None else [oracle.space.parameters(rival[None, None])[0, 0, space.places]]
    fresh = _Fresh(event, forecast.plan, np.array([forecast.point, *rivals]), oracle.confidence.tail)
    fresh.tighten(tolerance)
    point, estimate = fresh.best()
    if (odd := fresh.contradiction(pilot.counts)) is not None:
        return _withheld(answer_at(point), _contradicted(show(oracle.space.names, space.parameters(odd[None])[0])))
    closed = fresh.limit - estimate <= max(LOOSE * estimate, tolerance or 0.0)
    certificate = Certificate(own(fresh.limit), HOLDER, closed, conclusive=True)
    return replace(answer_at(point), certificate=certificate, exhibits=fresh.exhibits())


def _withheld(answer: Answer, reason: str) -> Answer:
    return replace(answer, certificate=Certificate.none(reason), warnings=[f"{WITHHELD}{reason}"])


def _contradicted(place: str) -> str:
    return (
        f"the draws contradict `certify` near {place}: the chance changes faster there than the declared data allow. "
        "Count all the data that each parameter can drive, and list under `breaks` each value where the event changes"
    )


class _Fresh:
    """The corners of a plan's tiles, and then some probes: other points that may be the highest."""

    def __init__(self, event: Event, plan: Plan, probes: Array, risk: float) -> None:
        self._event, self._space = event, event.space
        self._tiles, self._corners, self._rows, self._sizes, self._risks = plan.tiles, *_corners(plan, risk)
        self._probes = Counts.at(probes, self._space.piece_of(probes))
        self._looks, self._logs = np.zeros(len(self._sizes), int), np.zeros(len(self._sizes))
        self._peaks = holder.Peaks(np.zeros(len(self._rows)), np.zeros(self._rows.shape))
        self._sizes = _rounded(self._sizes)
        size = min(int(LOOKS[0] * self._sizes.max()), event.oracle.remaining // 50 // len(probes))
        event.draw(self._probes, np.full(len(probes), size))
        self._look(np.arange(len(self._sizes)))

    @property
    def limit(self) -> float:
        return float(np.exp(self._peaks.logs.max())) + self._space.sliver

    def best(self) -> tuple[Array, float]:
        """The point of the set with the highest lower limit, which discounts luck, and its estimate."""
        counts = self._probes + self._corners.take(self._inside)
        row = counts.limits(LUCK, -1).argmax()
        return counts.points[row], float((counts.hits[row] + 0.5) / (counts.draws[row] + 1))

    @cached_property
    def _inside(self) -> Array:
        return self._space.holds(self._corners.points)

    def tighten(self, tolerance: float | None) -> None:
        """Until the tolerance is met, or no look is left."""
        while self.limit - (estimate := self.best()[1]) > TIGHTNESS * (tolerance or 0.0):
            if not len(corners := self._worth_a_look(np.log(estimate))):
                return
            self._look(corners)

    def _worth_a_look(self, floor: float) -> Array:
        """In each of the highest tiles, the corners whose error does most to its bound for what a look would cost."""
        logs, corners, remaining = self._peaks.logs, self._corners, self._event.oracle.remaining
        tiles = np.argsort(-logs, kind="stable")[
            : np.count_nonzero(logs >= logs.max() - LEADING * max(logs.max() - floor, 0))
        ]
        costs = self._next_sizes() - corners.draws
        errors = (self._logs - np.log((corners.hits + 0.5) / (corners.draws + 1))).clip(1e-9)
        worth = np.where((costs > 0) & (costs <= remaining), errors / costs.clip(1), 0.0)
        gains = (self._peaks.weights[tiles] + ELSEWHERE / self._rows.shape[1]) * worth[self._rows[tiles]]
        if not gains[0].any():
            return np.empty(0, int)
        chosen = self._rows[tiles][(gains > 0) & (gains >= gains.max(1, keepdims=True) / 2)]
        chosen = chosen[np.sort(np.unique(chosen, return_index=True)[1])]
        return np.asarray(chosen[np.cumsum(costs[chosen]) <= remaining])

    def _next_sizes(self) -> Array:
        return np.ceil(self._sizes * np.append(LOOKS, 0)[self._looks]).astype(np.int64)

    def _look(self, corners: Array) -> None:
        more = np.zeros(len(self._sizes), np.int64)
        more[corners] = (self._next_sizes() - self._corners.draws)[corners]
        self._event.draw(self._corners, more)
        limits = self._corners.take(corners).limits(self._risks[corners] * SPENDING[self._looks[corners]], 1)
        self._logs[corners] = np.minimum(self._logs[corners], np.log(limits))
        self._looks[corners] += 1
        tiles = np.flatnonzero((more > 0)[self._rows].any(1))
        tangents = TANGENTS.get(self._space.dimension, 3)
        found = holder.peaks(self._space, self._tiles.take(tiles), self._logs[self._rows[tiles]], tangents)
        self._peaks.logs[tiles], self._peaks.weights[tiles] = found

    def contradiction(self, pilot: Counts) -> Array | None:
        return convexity.contradiction(self._space, self._corners, self._tiles, self._rows, pilot + self._probes)

    def exhibits(self) -> dict[str, Array]:
        """Each tile's ends and limit, and the draws and events at each point of the set."""
        whole, counts = self._space.parameters, self._probes + self._corners.take(self._inside)
        limits = np.minimum(np.exp(self._peaks.logs) + self._space.sliver, 1.0)
        if self._event.is_opposite:
            counts, limits = counts.opposite(), 1 - limits
        return {
            "tiles": np.column_stack([whole(self._tiles.low), whole(self._tiles.high), limits]),
            "corners": np.column_stack([whole(counts.points), counts.draws, counts.hits]),
        }


def _corners(plan: Plan, risk: float) -> tuple[Counts, Array, Array, Array]:
    """Each distinct one, the rows of each tile's own, and each one's planned draws and share of the risk."""
    every = holder.corners_of(plan.tiles)
    points, first, rows = np.unique(every.reshape(-1, every.shape[2]), axis=0, return_index=True, return_inverse=True)
    sizes, tiles = np.zeros(len(points)), first // every.shape[1]
    np.maximum.at(sizes, rows.ravel(), plan.draws.ravel())
    risks = corner_risks(plan.tiles, risk)[tiles]
    return Counts.at(points, plan.pieces[tiles]), rows.reshape(every.shape[:2]), sizes, risks


def _rounded(sizes: Array) -> Array:
    return np.asarray(GRAIN ** np.round(np.log(sizes.clip(1)) / np.log(GRAIN)))
