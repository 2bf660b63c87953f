"""Randomised smoothing (Nesterov and Spokoiny, 2017): Newton steps on the value as averaged over a cloud of points.

That average is smooth even where the value has kinks. Each round draws along fresh random lines through the centre.
The cloud shrinks while its near and far slopes disagree, and most where the value bends most, so that it comes to lie
along a valley. The last round is the largest. The gap rests on its draws, with any bias that they cannot rule out,
and on a check of progress.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.numerics.quadratic import newton_step
from sacli.search import gap
from sacli.search.estimators import SampleMean
from sacli.search.optimum.race import COMPARING, Finish, race
from sacli.search.optimum.random_lines import STOPS, Gradients, Lines, random_directions, read_lines
from sacli.search.optimum.survey import Survey
from sacli.search.optimum.trust_region import MULTIPLES, TrustRegion, line_search
from sacli.search.selection import compare

FIRST_PART = 150  # one part in this many of the budget goes to the first round
GROWTH_TRAVELLING, GROWTH_SETTLED = 1.1, 1.5  # of a round's cost: travel needs many rounds, and noise large ones
SEARCHING = 10  # one part in this many of a round is kept for its line search
LONGEST_STEP = 3  # radii of the cloud: the model says nothing further out
LONGEST_GUESS = 0.4  # radii, for a step that is lost in noise: the cloud must stay astride a kink
CLEAR = 3  # times what noise alone would promise: such a gain is worth a line search
OVERRULES = 0.83  # the confidence at which a line search leaves the model's step: a cloud's curvature is rough
SHORTEST_SHARE = 0.4  # of a step that is lost in noise, so that successive rounds are averaged
PRESSED = 3  # standard errors of outward slope, at which an axis is held on its face
REOPEN = 3  # rounds, after which held axes are read again
LEAST_ROOM = 0.05  # of the box: nearer a face than this, the cloud moves inwards rather than narrowing
NARROW, WIDEN = 0.4, 1.3  # the most that a radius changes in one round
SHRINK = 0.75  # the most that the whole cloud shrinks: any faster, and it stalls short of a valley's end
RECENT = 2  # rounds, whose gain is checked
WIDE, NEAR = 0.25, 0.08  # of the box: a cloud's first radius, from a survey's seed and from a trust region's answer
MOST_RACED = 3
KINK_CHECK = 1 / 40  # of the budget
KINK_RADIUS, KINK_LINES = 0.02, 15  # of the box, and the lines that are read twice, in a check for a kink
KINK_RATIO, KINK_T = 6, 4  # a variance ratio and a t statistic: noise alone exceeds each once in 1500 checks
KINK_SHARE = 0.1  # of the rise: a smooth function's fourth derivative fakes less than this, so near


@dataclass(frozen=True)
class _Model:
    """One round's quadratic, in the coordinates of its cloud, with the centre at the origin."""

    frame: Array  # (k, k): turns these coordinates into offsets along the moving axes
    lines: Lines
    gradients: Gradients  # at the hub
    hub: Array
    hessian: Array
    blur: float  # smaller curvatures cannot be told from 0

    def curvatures(self, floor: float = 1.0) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.hessian)
        return np.maximum(np.abs(values), floor * self.blur), vectors

    def along_axes(self, gradients: Array, at: Array, floor: float = 1.0) -> tuple[Array, Array]:
        """The hub's `gradients`, carried to the offset `at`, and a positive Hessian: both along the box's axes."""
        back, (values, vectors) = np.linalg.inv(self.frame), self.curvatures(floor)
        turned = back @ vectors
        return (gradients + self.hessian @ (at @ back - self.hub)) @ back.T, (turned * values) @ turned.T

    @property
    def noise(self) -> Array:
        """The gradient's covariance along the box's axes."""
        back = np.linalg.inv(self.frame)
        return back @ self.gradients.noise @ back.T

    def length(self, step: Array) -> float:
        """In radii, on a typical axis of the cloud."""
        return float(np.sqrt(np.mean(np.linalg.solve(self.frame.T, step) ** 2)))


class Smoothing:
    """Works in widths of the box. `reach` is the cloud's first radius."""

    method = "Newton steps under randomised smoothing"

    def __init__(self, oracle: Oracle, centre: Array, reach: float = NEAR) -> None:
        self._oracle, self.centre, self.gap = oracle, centre, 0.0
        q = len(centre)
        self._width = oracle.space.width[0]
        self._cloud, self._hessian = reach**2 * np.eye(q), np.zeros((q, q))
        self._held, self._rounds = np.zeros(q, bool), 0

    def advance(self, budget: int) -> None:
        checking, least = max(budget // 25, 8), _least_round(len(self.centre))
        floor, effort = self._oracle.remaining - budget + checking, max(least, budget // FIRST_PART)
        path, last = [], False
        while not last and (left := self._oracle.remaining - floor) >= least:
            last = left < (1 + GROWTH_SETTLED) * effort
            if self._held.all() or (self._rounds % REOPEN == 0 and not last):
                self._held[:] = False
            path.append((self.centre, left))
            clear = self._round(left if last else effort)
            effort = int(effort * (GROWTH_TRAVELLING if clear else GROWTH_SETTLED))
            self._rounds += 1
        if path:
            earlier, recent = path[-RECENT:][0]
            self.gap = max(self.gap, self._still_to_go(earlier, recent / budget, checking))

    def _still_to_go(self, earlier: Array, share: float, budget: int) -> float:
        """A check that needs no model. Fresh draws bound what the last `share` of the search gained, and that
        bounds what is left, even if the error falls as slowly as at a kink: by the square root of the draws."""
        levels = SampleMean(self._oracle)(np.array([earlier, self.centre]), budget // 2)
        gain, error = mean_and_error(levels[0] - levels[1], 0)
        kept = np.sqrt(max(1 - share, 0.25))  # of the earlier error; a search of a round or two has no trend to go by
        return float((abs(gain) + error) * kept / (1 - kept))

    def _round(self, cost: int) -> bool:
        """Read the cloud, step, and reshape the cloud. Returns whether the way down was clear."""
        moving, searching = np.flatnonzero(~self._held), max(2 * len(MULTIPLES), cost // SEARCHING)
        space = self._oracle.space
        low, high = (((end[0] - self.centre) / self._width)[moving] for end in (space.low, space.high))
        model = self._read(moving, low, high, cost - searching)
        step, clear = self._step(model, moving, low, high, searching)
        self.centre = space.snap(self.centre + self._offsets(step[None], moving))[0]
        self.gap = self._regret(model, step, low, high)
        z = model.along_axes(model.gradients.best, step)[0] / np.sqrt(np.diag(model.noise))
        self._held[moving] = (step == 0) & (((low == 0) & (z > PRESSED)) | ((high == 0) & (z < -PRESSED)))
        self._cloud[np.ix_(moving, moving)] = _reshaped(model, model.length(step), clear)
        return clear

    def _offsets(self, rows: Array, moving: Array) -> Array:
        return rows @ np.diag(self._width)[moving]

    def _read(self, moving: Array, low: Array, high: Array, budget: int) -> _Model:
        block, k = np.ix_(moving, moving), len(moving)
        self._cloud[np.ix_(self._held, moving)] = self._cloud[np.ix_(moving, self._held)] = 0
        cloud = _fitted(self._cloud[block], np.clip(np.minimum(-low, high), LEAST_ROOM, 1e100))
        radii = np.sqrt(np.diag(cloud))
        values, vectors = np.linalg.eigh(cloud / np.outer(radii, radii))
        frame = (vectors * np.sqrt(values.clip(1e-10))) @ vectors.T * radii
        back = np.linalg.inv(frame)
        hub = _nearest(back @ back.T, low + radii, np.maximum(high - radii, low + radii))
        lines = budget // len(STOPS)
        size = -(-lines // _most_lines(k))
        point = self.centre + self._offsets(hub, moving)
        directions = random_directions(lines // size, k, self._oracle.rng)
        drawn = read_lines(self._oracle, point, self._offsets(frame, moving), directions, size)
        hessian, blur = drawn.hessian(frame @ self._hessian[block] @ frame.T)
        self._hessian[block] = back @ hessian @ back.T
        gradients = drawn.gradients()
        blur = max(blur, 1e-3 * np.abs(gradients.quiet).max(), 1e-100)  # a plane has no curvature at all
        return _Model(frame, drawn, gradients, hub @ back, hessian, blur)

    def _step(self, model: _Model, moving: Array, low: Array, high: Array, budget: int) -> tuple[Array, bool]:
        """A line search if the way down is clear, and otherwise the part of the step that noise does not explain."""
        gradient, hessian = model.along_axes(model.gradients.best, 0 * low)
        step = newton_step(hessian, gradient, low, high)
        gain, free = -(gradient @ step + step @ hessian @ step / 2), (low < step) & (step < high)
        chance = np.trace(np.linalg.solve(hessian[np.ix_(free, free)], model.noise[np.ix_(free, free)])) / 2
        if gain <= CLEAR * chance:
            step = np.where(free, max(1 - chance / max(gain, 1e-300), SHORTEST_SHARE) * step, step)
            return step / max(1.0, model.length(step) / LONGEST_GUESS), False
        step /= max(1.0, model.length(step) / LONGEST_STEP)
        oracle = self._oracle
        offset = self._offsets(step, moving)
        found = line_search(oracle, SampleMean(oracle), self.centre, offset, budget, gain, overrules=OVERRULES)
        return (found.step / self._width)[moving], True

    def _regret(self, model: _Model, step: Array, low: Array, high: Array) -> float:
        """A high quantile of what a better point could gain. At a kink that grows with the distance to it."""
        rng = self._oracle.rng
        gradients, hessian = model.along_axes(model.gradients.possible(100, rng), step, floor=0.5)
        mean = gradients.mean(0)
        best = newton_step(hessian, mean, low - step, high - step)
        free = (low - step < best) & (best < high - step)
        errors = (gradients - mean)[:, free]
        wander = np.sum(errors * np.linalg.solve(hessian[np.ix_(free, free)], errors.T).T, 1) / 2
        gains = np.maximum(wander - gradients @ best - best @ hessian @ best / 2, 0)
        rise = model.curvatures()[0].sum() / 4
        kink, error = model.lines.kink
        kinks = np.clip(rng.normal(kink, error, len(gains)), 0, rise)
        return gap.upper_limit(gains + 2 * kinks * np.sqrt(np.minimum(gains / rise, 1)))


def suits(oracle: Oracle) -> bool:
    """A cloud needs continuous axes and a few rounds, and would blur a start that is known to be good."""
    space = oracle.space
    affordable = oracle.remaining >= _least_budget(space.dimension, rounds=5)
    return affordable and not (space.integer.any() or space.hints.good_start)


def race_clouds(oracle: Oracle, found: Survey) -> Finish[Smoothing]:
    """A wide cloud sees past small basins, so a short race of a few is enough. It cannot travel along an open end."""
    estimate, seeds = SampleMean(oracle), found.seeds[:MOST_RACED]
    if oracle.space.is_open:
        scout = TrustRegion(oracle, estimate, seeds[0], found.typical)
        scout.advance(oracle.allowance // 4)
        seeds = scout.centre[None]
    clouds, stages = [Smoothing(oracle, seed, WIDE) for seed in seeds], [oracle.allowance // 14] * 2
    return race(clouds, partial(compare, estimate), oracle.space.width[0], stages, COMPARING / 2)


def costs_of_kink(oracle: Oracle) -> tuple[int, int]:
    """Of a check for one, and of that check with one round of smoothing."""
    checking = max(int(KINK_CHECK * oracle.remaining), 2 * KINK_LINES * len(STOPS))
    return checking, checking + _least_budget(oracle.space.dimension, rounds=1)


def has_kink(oracle: Oracle, centre: Array, budget: int) -> bool:
    """Whether two readings of the same lines agree that the value rises with the distance, and not with its square.

    Axes that a face holds are left out.
    """
    space = oracle.space
    radii = KINK_RADIUS * space.width[0]
    inside = np.minimum(centre - space.low[0], space.high[0] - centre) > radii / 2
    if not inside.any():
        return False
    directions = random_directions(KINK_LINES, int(inside.sum()), oracle.rng)
    size = max(budget // (2 * KINK_LINES * len(STOPS)), 1)
    first, second = (read_lines(oracle, centre, np.diag(radii)[inside], directions, size) for _ in range(2))
    misfit = np.linalg.norm(first.linear_rises + second.linear_rises)
    noise = np.linalg.norm(first.linear_rises - second.linear_rises)
    rise = np.linalg.norm(first.rises[:, 0] + second.rises[:, 0])
    rounding = 1e-9 * np.linalg.norm(first.slopes)
    mean, error = mean_and_error(first.linear_rises + second.linear_rises, 0)
    beyond_noise = misfit > np.sqrt(KINK_RATIO) * noise or mean > KINK_T * error
    return bool(beyond_noise and misfit > max(KINK_SHARE * rise, rounding))


def _nearest(metric: Array, low: Array, high: Array) -> Array:
    """The point of a box that is nearest the origin."""
    clipped = np.clip(0.0, low, high)
    return clipped + newton_step(metric, metric @ clipped, low - clipped, high - clipped)


def _fitted(cloud: Array, room: Array) -> Array:
    """The cloud, squeezed along each axis that has too little room, and still lying along the same valleys."""
    for axis, most in enumerate(room**2):
        if (own := cloud[axis, axis]) > most:
            cloud = cloud - np.outer(cloud[axis] / own, cloud[axis] / own) * (own - most)
    return cloud


def _reshaped(model: _Model, stride: float, clear: bool) -> Array:
    """The next cloud. Its size balances bias against noise; where noise cancels, it follows the steps.

    It narrows most where M bends most, and along the difference of the near and far gradients, which
    points across any kink (as in Shor's r-algorithm).
    """
    k, gradients = len(model.frame), model.gradients
    usual = 1 + 2 * np.sqrt(2 / k)  # a χ² ratio's mean, plus two standard deviations
    narrowing = np.clip((usual / gradients.disagreement) ** 0.4, NARROW, WIDEN)
    factor = narrowing
    if model.lines.cancels:  # width buys no precision then, so the cloud follows clear steps and otherwise stays
        factor = min(factor, 3 * stride if clear else max(3 * stride, 1))
    if clear:  # a search that still travels needs its reach
        factor = max(factor, stride)
    factor = np.clip(factor, SHRINK, WIDEN)
    if min(factor, narrowing) >= 1:
        return factor**2 * model.frame.T @ model.frame
    values, vectors = model.curvatures()
    stiff = np.average(values, weights=values / values.max())
    turn = (vectors * np.clip(factor * (stiff / values) ** 0.3, NARROW, WIDEN)) @ vectors.T
    across = gradients.correction / max(np.linalg.norm(gradients.correction), 1e-150)
    frame = (turn - (1 - min(narrowing / factor, 1)) * np.outer(across, across @ turn)) @ model.frame
    return frame.T @ frame + 1e-18 * np.eye(k)


def _most_lines(dimension: int) -> int:
    """Enough to learn the Hessian over a few rounds. Each line costs five calls of the simulator."""
    return max(min(30 + 6 * dimension, 400), 2 * dimension)


def _least_round(dimension: int) -> int:
    return len(STOPS) * (12 + 3 * dimension) * SEARCHING // (SEARCHING - 1) + 2 * len(MULTIPLES)


def _least_budget(dimension: int, rounds: int) -> int:
    """With room for the comparisons that follow the rounds."""
    return rounds * _least_round(dimension) * 11 // 10 + 20
