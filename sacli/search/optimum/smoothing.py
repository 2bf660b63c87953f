"""Newton steps on M as averaged over a cloud of points, which is smooth even where M has kinks.

Each round reads fresh spokes around the centre. The cloud shrinks while its near and far slopes disagree,
and most of all where M bends most, so that it comes to lie along a valley. The last round is the largest,
and the search error rests on its draws, with any bias that they cannot rule out, and on a check of progress.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.numerics.quadratic import newton_step
from sacli.search.optimum.descent import MULTIPLES, line_search
from sacli.search.optimum.gauges import Plain
from sacli.search.optimum.spokes import STOPS, Gradients, Spokes, random_directions, read_spokes

FIRST_PART = 150  # one part in this many of the budget goes to the first round
GROWTH_TRAVELLING, GROWTH_SETTLED = 1.1, 1.5  # of a round's cost: travel needs many rounds, and noise large ones
SEARCHING = 10  # one part in this many of a round is kept for its line search
LONGEST_STEP = 3  # radii of the cloud: the model says nothing further out
LONGEST_GUESS = 0.4  # radii, for a step that is lost in noise: the cloud must stay astride a kink
CLEAR = 3  # times what noise alone would promise: such a gain is worth a line search
SHORTEST_SHARE = 0.4  # of a step that is lost in noise, so that successive rounds are averaged
PRESSED = 3  # standard errors of outward slope, at which an axis is held on its face
REOPEN = 3  # rounds, after which held axes are read again
LEAST_ROOM = 0.05  # of the box: nearer a face than this, the cloud moves inwards rather than narrowing
NARROW, WIDEN = 0.4, 1.3  # the most that a radius changes in one round
SHRINK = 0.75  # the most that the whole cloud shrinks: any faster, and it stalls short of a valley's end
RECENT = 2  # rounds, whose gain is checked
CONFIDENCE = 0.9


@dataclass(frozen=True)
class _Model:
    """One round's quadratic, in the coordinates of its cloud, with the centre at the origin."""

    frame: Array  # (k, k): turns these coordinates into offsets along the moving axes
    spokes: Spokes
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

    def __init__(self, oracle: Oracle, centre: Array, reach: float) -> None:
        self._oracle, self.centre, self.search_error = oracle, centre, 0.0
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
            self.search_error = max(self.search_error, self._still_to_go(earlier, recent / budget, checking))

    def _still_to_go(self, earlier: Array, share: float, budget: int) -> float:
        """A check that needs no model. Fresh draws bound what the last `share` of the search gained, and that
        bounds what is left, even if the error falls as slowly as at a kink: by the square root of the draws."""
        levels = Plain(self._oracle)(np.array([earlier, self.centre]), budget // 2)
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
        self.search_error = self._regret(model, step, low, high)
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
        spokes = read_spokes(self._oracle, point, self._offsets(frame, moving), directions, size)
        hessian, blur = spokes.hessian(frame @ self._hessian[block] @ frame.T)
        self._hessian[block] = back @ hessian @ back.T
        gradients = spokes.gradients()
        blur = max(blur, 1e-3 * np.abs(gradients.quiet).max(), 1e-100)  # a plane has no curvature at all
        return _Model(frame, spokes, gradients, hub @ back, hessian, blur)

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
        found = line_search(oracle, Plain(oracle), self.centre, self._offsets(step, moving), budget, gain)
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
        crease, error = model.spokes.crease
        creases = np.clip(rng.normal(crease, error, len(gains)), 0, rise)
        return float(np.quantile(gains + 2 * creases * np.sqrt(np.minimum(gains / rise, 1)), CONFIDENCE))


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
    if model.spokes.cancels:  # width buys no precision then, so the cloud follows clear steps and otherwise stays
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


def least_budget(dimension: int, rounds: int) -> int:
    """With room for the comparisons that follow the rounds."""
    return rounds * _least_round(dimension) * 11 // 10 + 20
