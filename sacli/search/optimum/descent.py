"""Newton steps on local models whose radii and sample sizes follow the noise.

While a reading shows a clear way down, a line search takes it and samples stay small. Once the way is
lost in noise, samples double and the readings around the centre are averaged.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.numerics.quadratic import expected_regret, newton_step
from sacli.search.optimum.gauges import Gauge
from sacli.search.optimum.readings import Reader, Reading

MULTIPLES = np.array([0, 1, 0.5, 2, 4, 0.15])  # of the model's step, tried by a line search
FEWEST = 4  # draws at a point, to give its mean an error
LONGEST_STEP = 16  # radii: the model says nothing further out
REACH = 3  # radii within which a gain counts towards the search error
RACING = 2  # radii: a longer step outran the probes
STILL_ROUNDS = 4  # rounds with neither noise nor gain, after which the search has converged
GROWTH_TRAVELLING, GROWTH_SETTLED = 1.05, 1.7  # of a round's cost: travel needs many rounds, averaging large ones
FEW_AXES = 5  # up to here, couplings are cheap enough to read in every round
MOST_READINGS = 12  # older ones are too small to add anything
WIDEN, NARROW_FAILED, NARROWEST = 1.5, 0.6, 0.4  # factors on a radius, in one round


class Descent:
    def __init__(self, oracle: Oracle, gauge: Gauge, reader: Reader, centre: Array, typical: float | None) -> None:
        self._oracle, self._gauge, self._reader, self._typical = oracle, gauge, reader, typical
        space = oracle.space
        self.centre, self.search_error, self.travelling = centre, 0.0, True
        self.is_racing = False  # the last step went well beyond the probes
        self._widest = np.minimum((space.high[0] - space.low[0]) / 2, 1e100)
        self._radii = np.maximum(space.width[0] / 8, 2 * space.integer)
        self._total = oracle.remaining
        self._effort = max(self.least, self._total // 100)
        self._readings: list[Reading] = []
        self._coupling, self._floor = np.eye(len(centre)), 0.5
        self._coupled, self._rounds, self._still = True, 0, 0
        self._level = self._spread = 0.0

    @property
    def least(self) -> int:
        """The cost of the smallest round."""
        return self._reader.least + FEWEST * len(MULTIPLES) * 2

    def advance(self, budget: int, pause: float = 1.0) -> None:
        """Spend `budget`, or stop at the first round that takes the spending past its share `pause`."""
        floor = max(0, self._oracle.remaining - budget)
        cost = 0
        while (left := self._oracle.remaining - floor) >= max(self.least, cost // 3) and self._still < STILL_ROUNDS:
            cost = left if left < GROWTH_SETTLED * self._effort else self._effort
            self._round(cost, left)
            if self._oracle.remaining - floor < (1 - pause) * budget:
                break

    def _round(self, cost: int, left: int) -> None:
        """Read the slope, step if the way down is clear, and resize to the noise."""
        oracle = self._oracle
        searching = max(FEWEST * len(MULTIPLES), cost // 6)
        reading = self._read(cost - searching, left)
        model = self._merge(reading)
        hessian, floor = self._regular(model)
        low, high = oracle.space.low[0] - self.centre, oracle.space.high[0] - self.centre
        step = newton_step(hessian, model.gradient, low, high, floor)
        step /= max(1.0, np.abs(step / self._radii).max() / LONGEST_STEP)
        gain = -(model.gradient @ step + step @ hessian @ step / 2)
        chance = self._regret(0 * step, model.gradient_errors, hessian, low, high)  # what noise alone would promise
        clear_of_noise = abs(gain) > chance * (1.5 + 3 / np.sqrt(len(step)))  # chance varies less over many axes
        self.travelling = bool(clear_of_noise or (np.abs(step) > self._radii).any())
        failed = False
        if self.travelling or not self._rounds:
            found = line_search(oracle, self._gauge, self.centre, step, min(searching, oracle.remaining), gain)
            step, gain, failed, self._level, self._spread = found
        step = self._move(step)
        self.search_error = self._regret_after(step, failed, model, hessian, low, high)
        if self.travelling:
            self.search_error += max(gain - 2 * chance, 0)
        self._still = self._still + 1 if self._is_exact_bottom(model, gain, chance) else 0
        self._resize(model, reading, step, failed, np.sqrt(cost / max(self._total, cost)))
        growth = GROWTH_TRAVELLING if self.travelling and not failed else GROWTH_SETTLED
        self._effort = min(int(self._effort * growth), max(self._effort, self._total // 5))
        self._rounds += 1

    def _read(self, cost: int, left: int) -> Reading:
        """In many dimensions the couplings cost more than the rest, so they are refreshed only now and then."""
        q = len(self.centre)
        coupled = q <= FEW_AXES or self._rounds % (3 if self._coupled else 12) == 2
        dense = 2 * q * (q + 8)  # the smallest reading of every coupling
        if coupled and cost < dense <= left // 4:
            cost = dense
        return self._reader(self.centre, self._radii, cost, coupled)

    def _move(self, step: Array) -> Array:
        """Returns the step as the box and the whole numbers allowed it."""
        moved = self._oracle.space.snap((self.centre + step)[None])[0]
        step, self.centre = moved - self.centre, moved
        self.is_racing = bool((np.abs(step) > RACING * self._radii).any())
        return step

    def _regret(self, gradient: Array, errors: Array, hessian: Array, low: Array, high: Array) -> float:
        room = np.maximum(low, -REACH * self._radii), np.minimum(high, REACH * self._radii)
        return expected_regret(gradient, errors, np.diag(hessian), *room, self._oracle.rng)

    def _regret_after(
        self, step: Array, failed: bool, model: Reading, hessian: Array, low: Array, high: Array
    ) -> float:
        """What the model says is left to gain. A slope that the line search refuted counts for nothing."""
        integer = self._oracle.space.integer
        held = (np.abs(step) < 1e-9 * self._radii) & integer
        slope = np.where(held | failed, 0.0, model.gradient + hessian @ step)
        free = ~integer | (self._radii > 4)  # over a few whole numbers, the neighbours are compared later
        slope, errors = np.where(free, slope, 0.0), np.where(free, model.gradient_errors, 0.0)
        return self._regret(slope, errors, hessian, low - step, high - step)

    def _is_exact_bottom(self, model: Reading, gain: float, chance: float) -> bool:
        """Whether both the noise and the gain are down to rounding error, on ground that curves."""
        exact = not model.gradient_errors.any() or chance < 1e-24 * self._depth
        return bool(exact and self._depth > 0 and abs(gain) < 1e-13 * self._depth and model.hessian.any())

    @property
    def _depth(self) -> float:
        """How far the centre lies below a typical point: the scale on which a parabola stops fitting."""
        return max(0.0 if self._typical is None else self._typical - self._level, self._spread)

    def _merge(self, new: Reading) -> Reading:
        """Average the readings made near here."""
        kept = [old for old in self._readings if _overlaps(old, new)]
        self._readings = [*kept[-MOST_READINGS:], new]
        model = _average(self._readings, new)
        return replace(model, centre=new.centre, gradient=model.gradient + model.hessian @ (new.centre - model.centre))

    def _regular(self, model: Reading) -> tuple[Array, float]:
        """A Hessian that is safe to step on, and a floor for its scaled eigenvalues."""
        diagonal = _curvatures(model)
        scale = np.sqrt(np.outer(diagonal, diagonal))
        measured = np.isfinite(model.hessian_errors) & (scale > 0) & ~np.eye(len(scale), dtype=bool)
        if measured.any():  # a coupling is believed as far as it, or the couplings as a whole, stand clear of noise
            values, errors = (
                model.hessian[measured] / scale[measured],
                model.hessian_errors[measured] / scale[measured],
            )
            real = np.maximum(values**2 - 4 * errors**2, np.mean(values**2) - 1.3 * np.mean(errors**2)).clip(0)
            trust = np.divide(real, real + errors**2, out=np.zeros_like(real), where=real > 0)
            self._coupling[measured] = trust * values
            self._coupled = bool(np.abs(trust * values).sum() > 0.05 * len(scale))
            self._floor = float(np.clip(np.sqrt((trust * errors**2).sum() / len(scale)), 1e-7, 0.5))
        return self._coupling * scale, self._floor

    def _resize(self, model: Reading, reading: Reading, step: Array, failed: bool, fade: float) -> None:
        """Balance noise, which favours wide probes, against the bias of a parabola, which favours narrow.

        With noise e in the rise over a radius, and curvature worth S there, the two cost about e² / 4S
        and S² / 8·depth, so S = (e² · depth)^⅓ is best. `fade` is the share of today's noise that the
        whole budget would leave.
        """
        radii = self._radii
        rise, bow = np.abs(model.gradient) * radii, np.abs(np.diag(model.hessian)) * radii**2 / 2
        bow_error = np.diag(model.hessian_errors) * radii**2 / 2
        noise = reading.gradient_errors * radii * fade
        faintest = 0.3 * self._spread / np.sqrt(self._total)  # less than this may hide rare jumps in g
        ideal = np.maximum((noise**2 * self._depth) ** (1 / 3), faintest)
        factor = np.ones_like(radii)
        too_wide = (bow - 2 * bow_error > 2 * ideal) & (np.abs(step) < radii)
        factor[too_wide] = np.clip(np.sqrt(ideal / np.maximum(bow, 1e-300)), NARROWEST, 1)[too_wide]
        unseen = (bow + bow_error < ideal / 2) | (bow + rise <= 2 * model.gradient_errors * radii)
        factor[unseen & (rise <= np.maximum(4 * model.gradient_errors * radii, ideal))] = WIDEN
        if failed:
            factor = np.where(bow + rise > faintest, np.minimum(factor, NARROW_FAILED), factor)
        factor = np.minimum(factor, np.maximum(self._gauge.span / (rise + bow + 1e-300).clip(1e-9), NARROWEST))
        radii = np.maximum(radii * factor, np.minimum(np.abs(step) / 8, 2 * radii))
        space = self._oracle.space
        narrowest = np.maximum(1e-7 * np.maximum(np.abs(self.centre), 1e-3 * space.width[0]), 2 * space.integer)
        self._radii = np.maximum(np.minimum(radii, self._widest), narrowest)


class Stride(NamedTuple):
    step: Array
    gain: float
    failed: bool  # the model that promised a gain was wrong
    level: float  # where the step ends
    spread: float  # of one draw there


def line_search(oracle: Oracle, gauge: Gauge, centre: Array, step: Array, budget: int, promised: float) -> Stride:
    """The best multiple of a model's step. That step itself stands unless another is clearly better."""
    trials = oracle.space.snap(centre + np.outer(MULTIPLES, step))
    size = max(2, budget // len(trials))
    levels = gauge(trials, size)
    rises, errors = mean_and_error(levels - levels[0])
    best = int(np.argmin(rises + mean_and_error(levels - levels[1])[1]))
    if rises[1] == rises[best] and rises[best] < 0:
        best = 1
    spread = float(levels[best].std(ddof=1) * np.sqrt(size / levels.shape[1]))
    failed = bool(MULTIPLES[best] < 0.5 and rises[1] - errors[1] > -promised / 4)
    gain = min(-float(rises[best]), 4 * abs(promised))
    return Stride(trials[best] - centre, gain, failed, float(levels[best].mean()), spread)


def _overlaps(old: Reading, new: Reading) -> bool:
    """Whether the old centre lies among the new probes, and the old probes were not much wider."""
    gaps = np.abs(old.centre - new.centre) / new.radii
    return bool(gaps.max() < 1.2 and (gaps**2).mean() < 0.4 and (old.radii < 2.5 * new.radii).all())


def _curvatures(model: Reading) -> Array:
    """The Hessian's diagonal: positive, no smaller than its error, and enough to keep a step within six radii."""
    diagonal = np.maximum(np.abs(np.diag(model.hessian)), np.diag(model.hessian_errors))
    return np.maximum(diagonal, np.abs(model.gradient) / (6 * model.radii))


def _average(readings: list[Reading], newest: Reading) -> Reading:
    """The weighted mean of readings. Its gradient belongs to the mean of their centres."""
    weights = np.array([reading.weight for reading in readings])
    shares = weights / weights.sum(0)
    roots = np.sqrt(weights * np.array([reading.radii / newest.radii for reading in readings]) ** 2)
    errors = np.array([reading.hessian_errors for reading in readings])
    pairs = np.where(np.isfinite(errors), roots[:, None] * roots[..., None], 0.0)
    seen = pairs.sum(0) > 0
    pairs = pairs / np.where(seen, pairs.sum(0), 1.0)
    return Reading(
        (shares * [reading.centre for reading in readings]).sum(0),
        newest.radii,
        weights.sum(0),
        (shares * [reading.gradient for reading in readings]).sum(0),
        np.linalg.norm(shares * [reading.gradient_errors for reading in readings], axis=0),
        (pairs * [reading.hessian for reading in readings]).sum(0),
        np.where(seen, np.linalg.norm(pairs * np.where(np.isfinite(errors), errors, 0.0), axis=0), np.inf),
    )
