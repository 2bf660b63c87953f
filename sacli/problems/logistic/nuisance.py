"""The highest tail probability of the profile statistic, over a confidence set for the other coefficients.

In a large sample the tail hardly depends on them. It moves where the data become sparse, and there it has
ridges about a standard error wide. So a survey scans the lines along which the information changes fastest,
and fills the gaps between them. Then the best points race uphill on the score gradient. A narrow peak can lie
between the points visited, so scouts climb the surface that all the draws so far give, and join each round.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.problems.logistic.ground import Ground, Look
from sacli.problems.logistic.pool import Pool
from sacli.problems.logistic.tilting import Tilted

PILOT, SURVEY = 0.03, 0.35  # shares of the draws; the race has the rest
SURVEY_BATCH = 300  # draws that rank a point to about a tenth of its value
POINTS_A_DIMENSION = 60  # at most, in the survey
POINTS_A_RUNNER = 6
SITES_A_POINT = 6  # places where the survey or a scout may start, for each point of the survey
ON_GUIDES = 1 / 2  # at most, of the survey's points
WELL_COVERED, BARELY_COVERED = 2, 6  # dimensions in which the survey's draws reach all of the set, and little of it
STEPS_A_ROUND = 2
SCOUT_STEPS, FEWEST_SCOUTS = 4, 4
CLEAR = 0.2  # a pooled value's relative error; with more, it rests on a few heavy draws
MOST_POOLED = 100_000  # draws that the scouts see, which bounds their memory and time
FIRST_GAIN, LONGEST_STEP = 3.0, 1.5  # a gain of 1 is an EM step, which is safe but slow
LONGEST_BATCH = 50_000

# How much of the budget is worth using. Precision matters most near the usual levels of a test.
USUAL_BUDGET = 200_000  # a need is a share of this at least, so a small budget is not cut down again
ALWAYS_SPENT = 20_000
FULL_NEED, LEAST_NEED, DECIDING_VALUE = 0.22, 0.08, 0.06
MEASURING = 0.6  # beside the search, whose error is the larger
CHEAP_DESIGN = 1000  # cells of the model matrix; a smaller one is quick to simulate, and its tail is rougher

NOTE = "a scan of the other coefficients' confidence set, then a race uphill, by importance sampling"


@dataclass(eq=False)
class _Runner:
    point: Array
    last: Look
    value: float
    weight: float = 0.0  # the draws behind the value; a newcomer was chosen for its luck, so it has none
    gain: float = FIRST_GAIN

    @property
    def error(self) -> float:
        return float(np.sqrt(self.last.variance / self.weight))

    @property
    def target(self) -> Array:
        """Where its next step would end, if the set had no edge."""
        return self.point + min(self.gain, LONGEST_STEP / max(self.last.length, 1e-9)) * self.last.ascent


def search(tilted: Tilted, hints: Array, oracle: Oracle, thrifty: bool) -> Answer:
    """`hints` are (k, p) coefficients at which searches much like this one ended.

    `thrifty` leaves part of a large budget unspent where more precision would decide nothing.
    """
    ground, budget, q = Ground(tilted, oracle.space), oracle.remaining, oracle.space.dimension
    race = _Race(tilted, ground, oracle)
    pilot_size = max(2, int(PILOT * min(budget, 5 * ALWAYS_SPENT)))
    pilot = race.look(oracle.space.start[0], pilot_size)
    share = _need(pilot.value, tilted.likelihood.design.size) if thrifty else 1.0
    total = min(budget, int(max(share * budget, share * USUAL_BUDGET, ALWAYS_SPENT)))
    count = int(np.clip(SURVEY * total // SURVEY_BATCH, 4, POINTS_A_DIMENSION * q))
    race.pool.stride = -(-total // MOST_POOLED)
    surveyed = race.survey(count, int(SURVEY * total), ground.nearest(hints))
    racing = total - pilot_size - int(SURVEY * total)
    winner, rivals = race.run(max(surveyed // POINTS_A_RUNNER, 2), racing)
    # Unseen: a rival that lost by luck, or a slope too slight for these draws that runs to the edge of the set.
    luck = max((rival.value + rival.error - winner.value for rival in rivals), default=0.0)
    slope = np.sqrt(winner.last.variance / total) * ground.radius
    error = float(max(luck, slope * (1 + _roughness(pilot.value, winner.value, q)), race.shortfall(winner)))
    measuring = share if share == 1 else MEASURING * share
    return Answer(ground.inside(winner.target[None])[0], note=NOTE, search_error=error, share=measuring)


def _need(value: float, cells: int) -> float:
    need = max(FULL_NEED * np.sqrt(DECIDING_VALUE / max(value, DECIDING_VALUE)), LEAST_NEED)
    return float(min(1.0, need * max(1.0, CHEAP_DESIGN / cells)))


def _roughness(centre: float, peak: float, dimension: int) -> float:
    """From 0 to 1: the share of the peak that had to be climbed, where the survey may have left a higher one unseen."""
    unseen = np.interp(dimension, (WELL_COVERED, BARELY_COVERED), (0, 1))
    return float(unseen * (1 - centre / peak)) if peak > centre else 0.0


class _Race:
    def __init__(self, tilted: Tilted, ground: Ground, oracle: Oracle) -> None:
        self._tilted, self._ground, self._oracle = tilted, ground, oracle
        self.pool = Pool(tilted.likelihood)
        self._sites = oracle.space.start

    def look(self, point: Array, size: int) -> Look:
        total, squares, gradient = 0.0, 0.0, np.zeros(len(self._tilted.likelihood.columns))
        for part in parts(size, 1, LONGEST_BATCH):
            request = self._oracle.request(point[None], part.stop - part.start)
            batch = self._tilted.batch(self._tilted.likelihood.to_beta @ request.theta[0, 0], request.size, request.rng)
            self._oracle.inspect(batch.values[None, None], request.theta)
            self.pool.add(batch)
            total, squares = total + batch.values.sum(), squares + (batch.values**2).sum()
            gradient += batch.slopes.sum(0)
        value = total / size
        return self._ground.judge(point, value, max(squares / size - value**2, 0.0), size, gradient / size)

    def survey(self, count: int, draws: int, hints: Array) -> int:
        """Spreads draws over the set, at about `count` points. Returns how many it took."""
        ground = self._ground
        room = count if self._oracle.space.dimension == 1 else int(ON_GUIDES * count)
        points = np.vstack([ground.along_guides(room), hints])
        sites = ground.scattered(SITES_A_POINT * count, self._oracle.rng)
        points = np.vstack([points, ground.filling(points, sites, count - len(points))])
        for point in points:
            self.look(point, draws // len(points))
        self._sites = np.vstack([self._sites, points, sites])
        return len(points)

    def run(self, field: int, draws: int) -> tuple[_Runner, list[_Runner]]:
        """Halves the field each round. Returns the winner, and the last round's losers.

        Runners that meet on one peak keep one place, or a broad peak would crowd out a narrow, higher one.
        """
        rounds = (field - 1).bit_length() + 1
        runners = self._distinct(self._scouts(field), field)
        losers: list[_Runner] = []
        for done in range(rounds):
            if done:
                runners += self._challengers(runners, field)
            size = draws // (rounds * len(runners) * STEPS_A_ROUND)
            for _, runner in product(range(STEPS_A_ROUND), runners):
                self._advance(runner, size)
            field = (field + 1) // 2
            kept = self._distinct(runners, field)
            runners, losers = kept, [runner for runner in runners if runner not in kept] or losers
        runners[0].gain = min(runners[0].gain, FIRST_GAIN)  # no draw will check its last step
        return runners[0], losers

    def shortfall(self, winner: _Runner) -> float:
        """How far above the winner all the draws together put the highest peak that they clearly show."""
        looks = [scout.last for scout in self._scouts(FEWEST_SCOUTS)]
        highest = max((look.value for look in looks if look.variance <= (CLEAR * look.value) ** 2), default=0.0)
        return highest - self._pooled(winner.point[None])[0].last.value

    def _challengers(self, runners: list[_Runner], field: int) -> list[_Runner]:
        """Scouts on new spots that may be higher than a runner's. Only fresh draws can put a runner out."""
        lowest = min(runner.value - runner.error for runner in runners)
        both = runners + self._distinct([scout for scout in self._scouts(field) if scout.last.value > lowest], field)
        places = self._ground.apart(np.array([runner.point for runner in both]), len(runners) + (field + 1) // 2)
        return [both[place] for place in places if place >= len(runners)]

    def _distinct(self, runners: list[_Runner], most: int) -> list[_Runner]:
        """The best, less any that stands on the same spot as a better one."""
        ranked = sorted(runners, key=lambda runner: -runner.value)
        points = np.reshape([runner.point for runner in ranked], (-1, self._oracle.space.dimension))
        return [ranked[place] for place in self._ground.apart(points, most)]

    def _advance(self, runner: _Runner, size: int) -> None:
        point = self._ground.inside(runner.target[None])[0]
        look, moved = self.look(point, size), self._ground.arcs(np.array([runner.point, point]))[-1]
        if agreement := look.ascent @ self._ground.information(point) @ runner.last.ascent:
            runner.gain = 2 * runner.gain if agreement > 0 else max(runner.gain / 3, 1.0)
        kept = runner.weight * np.exp(-((2 * moved) ** 2))
        runner.value = (kept * runner.value + size * look.value) / (kept + size)
        runner.point, runner.last, runner.weight = point, look, kept + size

    def _scouts(self, count: int) -> list[_Runner]:
        """Climbers of the pool's surface, from its best sites. They take no new draws."""
        ranked = self._sites[np.argsort(-self.pool.lower_limits(self._ground.betas(self._sites)))]
        scouts = self._pooled(ranked[self._ground.apart(ranked, max(count, FEWEST_SCOUTS))])
        for _ in range(SCOUT_STEPS):
            moved = self._pooled(self._ground.inside(np.array([scout.target for scout in scouts])))
            scouts = [
                replace(new, gain=2 * old.gain) if new.value > old.value else replace(old, gain=old.gain / 3)
                for old, new in zip(scouts, moved, strict=True)
            ]
        self._sites = np.vstack([self._sites, *(scout.point for scout in scouts)])
        return [replace(scout, gain=FIRST_GAIN) for scout in scouts]

    def _pooled(self, points: Array) -> list[_Runner]:
        """Each value is less its standard error, so that one heavy draw makes no peak."""
        found = zip(points, *self.pool.tails(self._ground.betas(points)), strict=True)
        return [
            _Runner(point, self._ground.judge(point, value, variance, 1, gradient), value - np.sqrt(variance))
            for point, value, variance, gradient in found
        ]
