"""Newton steps on log M, which is so smooth that a few large rounds reach the bound.

A round probes each axis twice, and each pair of free axes once, on common noise. An axis on a face is held there
while both of its probes are worse, and once that is beyond doubt it is not probed again until the others move.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.numerics.quadratic import expected_regret, newton_step
from sacli.search.tail_gauge import LogTilted

FEWEST, USUAL = 64, 400  # draws at a probe: in the smallest round, and while travelling
# Changes in log M.
BOW = 0.15  # from bending, over a radius: enough to stand clear of noise, and little enough for a parabola
CLOSE_BOW = 6  # standard errors: all the bending that is needed near the bound, where less fits a parabola better
LEAST_BOW = 1e-5
MISFIT = 0.06  # of a bow: what a parabola misses of an optimum as skewed as a resonance, or one beside a wall
RISE = 1.2  # from the slope, over a radius: further out, the proposal serves a probe badly
NEARLY_THERE = 0.05  # a promised gain below this ends the travelling
MOVED_ON = 1.5  # since the proposal was aimed
MISSTEP = 0.15  # a loss that the proposals' differences cannot explain
RESIZING, AFTER_MISSTEP = (0.3, 2.5), 0.7  # factors of a radius: the most in one round, and after a step back
MOST_COUPLING, FLATTEST = 0.95, 0.05  # of the axes' own bends: limits that keep a noisy Hessian clear of singular
LONGEST_STEP = 4.0  # radii
MOST_COUPLED = 6  # free axes, past which their pairs cost too much
LAST_ROUNDS = (0.05, 0.08, 0.12, 0.2, 0.4, 1.0)  # shares of what is left
UNTRUSTED = 0.3  # of the last step's gain, which no draws have confirmed
CLEAR = 2.0  # standard errors
SEVERAL = 4  # groups


@dataclass(frozen=True)
class _Model:
    """A parabola through the probes of the axes that were probed."""

    slope: Array
    slope_error: Array
    hessian: Array
    bend_error: Array
    rise: Array  # (2, axes), from the centre to the near and the far probe
    rise_error: Array
    one_way: Array  # whether no group found a probe better, and several found the far one worse

    def bows(self, radii: Array) -> Array:
        return np.abs(np.diag(self.hessian)) * radii**2 / 2


class TailSteps:
    def __init__(self, oracle: Oracle, gauge: LogTilted, centre: Array, spacing: float) -> None:
        """`spacing` is the share of the box within which a survey found nothing better than `centre`."""
        self._oracle, self._gauge, self.centre = oracle, gauge, centre
        self._low, self._high, self._whole = oracle.space.low[0], oracle.space.high[0], oracle.space.integer
        self._radii = np.maximum(spacing * oracle.space.width[0], self._whole)
        self._reach = np.full(len(centre), LONGEST_STEP)
        self._held, self._sure = self._on_face, np.zeros(len(centre), bool)
        self._step, self._level, self._unaimed = 0 * centre, np.inf, 0.0
        self.travelling, self.search_error = True, np.inf  # of log M
        self.level = np.nan  # |M| at the centre
        self.roughness = 0.0  # the relative spread of one draw there

    @property
    def least(self) -> int:
        """The cost of the smallest round."""
        return FEWEST * (2 * len(self.centre) + 1)

    def advance(self, budget: int) -> None:
        """Small rounds, until little is left to gain."""
        floor = max(0, self._oracle.remaining - budget)
        while self.travelling and (left := self._oracle.remaining - floor) >= self.least:
            self._round(min(left, self.least * USUAL // FEWEST, max(left // 2, 2 * self.least)))

    def settle(self, budget: int) -> None:
        """Large rounds, until the budget is spent or the faces plainly hold every axis."""
        floor = max(0, self._oracle.remaining - budget)
        for share in LAST_ROUNDS:
            self.advance((self._oracle.remaining - floor) // 3)
            if (left := self._oracle.remaining - floor) >= self.least and not self._sure.all():
                self._round(max(int(share * left), self.least))

    @property
    def _on_face(self) -> Array:
        return (self.centre == self._low) | (self.centre == self._high)

    def _round(self, cost: int) -> None:
        if self._unaimed > MOVED_ON:
            self._gauge.aim(self.centre)
            self._unaimed = 0.0
        axes = np.flatnonzero(~self._sure)
        offsets, free = self._offsets()[axes], np.flatnonzero(~self._held[axes])
        pairs = free[np.array(np.triu_indices(len(free) if len(free) <= MOST_COUPLED else 0, 1))]
        shifts = offsets.T[:, :, None] * np.eye(len(self.centre))[axes]
        probes = np.concatenate([0 * shifts[0, :1], *shifts, shifts[1, pairs[0]] + shifts[1, pairs[1]]])
        levels = self._gauge(self._oracle.space.snap(self.centre + probes), cost // len(probes))
        (level,), (error,) = mean_and_error(levels[:1])
        self.level, self.roughness = self._gauge.level, float(error) * np.sqrt(cost / len(probes))
        if level > self._level + MISSTEP + CLEAR * error and self._step.any():
            self._step_back()
        else:
            self._level = float(level + CLEAR * error)
            self._step_on(axes, np.abs(offsets[:, 1]), _fit(offsets, pairs, levels[1:] - levels[0]))

    def _offsets(self) -> Array:
        """(q, 2): on both sides, or near and far on one side if a face is close."""
        below, above = self.centre - self._low, self._high - self.centre
        inward, room = np.where(above >= below, 1.0, -1.0), np.minimum(below, above)
        far = np.min([self._radii, np.maximum(below, above), self._gauge.widest(self.centre)], 0)
        offsets = inward[:, None] * np.stack([np.where(room > far / 3, -np.minimum(room, far), far / 3), far], 1)
        return np.where(self._whole[:, None], np.sign(offsets) * np.ceil(np.abs(offsets)), offsets)

    def _step_back(self) -> None:
        self._radii = np.where(self._step != 0, np.maximum(self._radii * AFTER_MISSTEP, self._whole), self._radii)
        self._reach = np.maximum(self._reach / 2, 1.0)
        self._move(-self._step / 2)
        self._step, self.travelling, self._sure = -self._step, True, np.zeros_like(self._sure)

    def _step_on(self, axes: Array, radii: Array, model: _Model) -> None:
        held = self._held[axes] = self._on_face[axes] & (model.rise >= 0).all(0)
        hidden = np.where(held & ~model.one_way, np.maximum(CLEAR * model.rise_error - model.rise, 0).max(0), 0.0)
        free, reach = ~held, radii * (self._reach[axes] if self.travelling else 1.0)
        low, high = (
            np.maximum((self._low - self.centre)[axes], -reach),
            np.minimum((self._high - self.centre)[axes], reach),
        )
        step, slope, hessian = np.zeros(len(self.centre)), model.slope[free], _safe(model, reach)[np.ix_(free, free)]
        if free.any():
            step[axes[free]] = newton_step(hessian, slope, low[free], high[free], FLATTEST)
        self._reach = np.where(step * self._step < 0, np.maximum(self._reach / 2, 1.0), self._reach)
        self._move(step)

        step = self._step[axes[free]]
        gain, room = abs(float(slope @ step + step @ hessian @ step / 2)), (low[free] - step, high[free] - step)
        regret = expected_regret(
            slope + hessian @ step, model.slope_error[free], np.diag(hessian), *room, self._oracle.rng
        )
        self.travelling = gain > NEARLY_THERE + 3 * regret
        misfit = MISFIT * float(model.bows(radii)[free].sum())
        self.search_error = CLEAR * regret + misfit + float(hidden.sum()) + gain * (1 if self.travelling else UNTRUSTED)
        self._unaimed += gain
        self._sure[axes] = held & (hidden == 0) & model.rise.any(0)
        self._sure &= not self.travelling
        self._resize(axes, radii, model)

    def _move(self, step: Array) -> None:
        moved = self._oracle.space.snap((self.centre + step)[None])[0]
        for face in (self._low, self._high):  # a step to a face must land on it exactly
            moved = np.where(np.abs(moved - face) < 1e-9 * self._radii, face, moved)
        self._step, self.centre = moved - self.centre, moved

    def _resize(self, axes: Array, radii: Array, model: _Model) -> None:
        """A radius narrows only for a bend that is beyond doubt, since noise would otherwise feed on itself."""
        bow, error = model.bows(radii), model.bend_error * radii**2 / 2
        wanted = BOW if self.travelling else np.clip(CLOSE_BOW * error, LEAST_BOW, BOW)
        widest, narrowest = (np.sqrt(wanted / np.maximum(end, 1e-9)) for end in (bow - CLEAR * error, bow))
        by_bend = np.where(self._held[axes], np.inf, np.clip(1.0, narrowest, widest))
        factor = np.minimum(by_bend, RISE / np.maximum(np.abs(model.rise).max(0), 1e-9)).clip(*RESIZING)
        if not self.travelling:  # a wider probe could land on a wall, so one that already shows enough stays
            showing = ~self._held[axes] & (np.abs(model.rise) > CLOSE_BOW * model.rise_error).any(0)
            factor = np.where(showing, np.minimum(factor, 1.0), factor)
        self._radii[axes] = np.maximum(radii * factor, self._whole[axes])


def _fit(offsets: Array, pairs: Array, rises: Array) -> _Model:
    """`rises` has a row of groups for each near probe, then each far one, then each pair."""
    count, (near, far) = len(offsets), offsets.T[..., None]
    along, paired = rises[: 2 * count].reshape(2, count, -1), rises[2 * count :]
    bends = 2 * (along[1] / far - along[0] / near) / np.where(far == near, np.inf, far - near)
    bend, bend_error = mean_and_error(bends)
    hessian, areas = np.diag(bend), far[pairs, 0].prod(0)
    coupling, error = mean_and_error(paired - along[1, pairs[0]] - along[1, pairs[1]])
    believed = coupling * np.clip(1 - error**2 / (coupling**2 + 1e-300), 0, 1)
    hessian[pairs[0], pairs[1]] = hessian[pairs[1], pairs[0]] = believed / areas
    one_way = (along >= 0).all((0, 2)) & ((along[1] > 0).sum(1) >= SEVERAL)
    return _Model(
        *mean_and_error(along[1] / far - bends * far / 2), hessian, bend_error, *mean_and_error(along, 2), one_way
    )


def _safe(model: _Model, reach: Array) -> Array:
    """The Hessian with bends that are positive, no smaller than their errors, and enough to keep a step in reach."""
    bends = np.maximum(np.diag(model.hessian), model.bend_error)
    bends = np.maximum(bends, np.abs(model.slope) / reach).clip(1e-12 / reach**2)
    limit = MOST_COUPLING * np.sqrt(np.outer(bends, bends))
    hessian = np.clip(model.hessian, -limit, limit)
    np.fill_diagonal(hessian, bends)
    return hessian
