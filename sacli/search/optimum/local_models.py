"""Local quadratic models of the objective, from a stencil of points or from pathwise gradients.

Every coefficient is computed for each independent group of draws, so their spread gives its error.
"""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.oracle import Oracle
from sacli.core.space import Space
from sacli.numerics.moments import mean_and_error
from sacli.search.estimators import Estimator, groups_in

CLOSE = 1 / 16  # of a radius: the step of a forward difference
FOR_STENCIL = 0.5  # of a model's budget, where forward differences have the rest
STRATIFIED_GROUPS = 8  # draws left over from the groups spoil an even spread, and more groups leave more
SURE = 0.995  # the confidence at which a probe is better than the centre
LONGEST_STEP = 6  # radii: a curvature is taken to be at least what keeps Newton's step within this
NEAR, WIDER = 1.8, 2.5  # in a new model's radii: how far off, and how wide, an old one may be and still be averaged
WITHIN_NOISE = 1.5  # times an unbiased gradient's own cost in noise, that carrying it to a new centre may cost


@dataclass(frozen=True)
class LocalModel:
    centre: Array
    radii: Array
    draws: int  # behind the gradient
    gradient: Array
    noise: Array  # (k, q): the gradient's covariance is noise.T @ noise
    hessian: Array
    hessian_errors: Array  # infinite where an entry was not measured
    roughness: Array
    """For each axis, the gradient's variance falls as the radius to this power.

    It is 2 under independent noise, 1 where common random numbers leave draws that jump, and 0 where each is smooth.
    """
    level: float = np.nan  # at the centre, if it was measured
    spread: float = np.nan  # of one draw there
    best_probe: Array = field(default_factory=lambda: np.empty(0))  # as an offset from the centre
    probe_gain: float = 0.0  # a lower confidence limit for what it gains

    @property
    def errors(self) -> Array:
        return np.asarray(np.linalg.norm(self.noise, axis=0))

    def curvatures(self, errors: float = 0.0) -> Array:
        """The Hessian's diagonal, positive and no smaller than its error, plus so many standard errors."""
        sizes, error = np.abs(np.diag(self.hessian)), np.diag(self.hessian_errors)
        least = np.maximum(error, np.abs(self.gradient) / (LONGEST_STEP * self.radii))
        return np.asarray(np.maximum(sizes + errors * error, least))

    def informs(self, new: "LocalModel", curvatures: Array | None) -> bool:
        """Whether this model is near enough to a newer one for the two to be averaged."""
        offset = self.centre - new.centre
        gaps = np.abs(offset) / (NEAR * new.radii)
        if gaps.max() < 1 and (gaps**2).mean() < 0.28 and (self.radii < WIDER * new.radii).all():
            return True
        if curvatures is None or self.roughness.any():
            return False
        return bool(curvatures @ offset**2 < WITHIN_NOISE * np.sum(self.errors**2 / curvatures.clip(1e-300)))


class Design(Protocol):
    """Where to draw for a model."""

    def least(self, coupled: bool) -> int:
        """The cost of the smallest model, with or without the Hessian's off-diagonal."""

    def fit(self, centre: Array, radii: Array, budget: int, coupled: bool) -> LocalModel:
        """`coupled` asks for the Hessian's off-diagonal too, if the budget allows."""


@dataclass(frozen=True)
class Stencil:
    """Interpolates the centre, two points on each axis, and one for each pair of axes, on common random numbers."""

    space: Space
    estimate: Estimator
    rng: np.random.Generator

    def least(self, coupled: bool) -> int:
        q = self.space.dimension
        return self.estimate.fewest * (2 * q + 1 + coupled * q * (q - 1) // 2)

    def fit(self, centre: Array, radii: Array, budget: int, coupled: bool) -> LocalModel:
        q, offsets = len(centre), self.offsets(centre, radii)
        first, second = np.triu_indices(q, 1)
        if not coupled or self.least(coupled) > budget:
            first = second = first[:0]
        shifts = offsets[:, :, None] * np.eye(q)
        points = centre + np.concatenate([np.zeros((1, q)), *shifts, shifts[1, first] + shifts[1, second]])
        size = max(2, budget // len(points))
        levels = self.estimate(self.space.snap(points), size)
        rises, groups = levels[1:] - levels[0], levels.shape[1]
        along, (near, far) = rises[: 2 * q].reshape(2, q, -1), offsets[..., None]

        bends = 2 * (along[1] / far - along[0] / near) / np.where(far == near, np.inf, far - near)
        slopes = along[1] / far - bends * far / 2
        hessian, errors = np.zeros((q, q)), np.full((q, q), np.inf)
        hessian[range(q), range(q)], errors[range(q), range(q)] = mean_and_error(bends)
        couplings = (rises[2 * q :] - along[1, first] - along[1, second]) / (far[first] * far[second])
        for rows, columns in ((first, second), (second, first)):
            hessian[rows, columns], errors[rows, columns] = mean_and_error(couplings)
        level, spread = float(levels[0].mean()), float(levels[0].std(ddof=1) * np.sqrt(size / groups))
        roughness = _roughness(slopes, bends, near, far)
        rise, error = mean_and_error(rises)
        gains = -rise - special.stdtrit(groups - 1, SURE) * error
        model = LocalModel(centre, radii, size, *_mean_and_noise(slopes.T), hessian, errors, roughness, level, spread)
        return replace(model, best_probe=points[1 + gains.argmax()] - centre, probe_gain=float(gains.max()))

    def offsets(self, centre: Array, radii: Array) -> Array:
        """(2, q): on both sides of the centre, or near and far on one side if a face is close."""
        below, above = centre - self.space.low[0], self.space.high[0] - centre
        room = np.minimum(below, above)
        inward = np.where(room >= radii, self.rng.choice([-1.0, 1.0], len(centre)), np.where(above >= below, 1.0, -1.0))
        far = np.minimum(np.minimum(radii, np.maximum(below, above)), self.estimate.reach(centre))
        offsets = inward * np.stack([np.where(room > far / 3, -np.minimum(room, far), 0.4 * far), far])
        return np.where(self.space.integer, np.sign(offsets) * np.ceil(np.abs(offsets)), offsets)


def _roughness(slopes: Array, bends: Array, near: Array, far: Array) -> Array:
    """From the noise of a second difference beside that of a first. For a process whose increments have the Hurst
    exponent H, the ratio of their variances is 2^(2 − 2H) − 1."""
    low, high = np.minimum(np.minimum(near, far), 0), np.maximum(np.maximum(near, far), 0)
    second, first = (bends * (high - low) / 4).var(1), (slopes + bends * (low + high) / 2).var(1)
    return np.asarray(np.log2(1 + np.minimum(second, 3 * first) / np.where(first > 0, first, np.inf)))


def _mean_and_noise(groups: Array) -> tuple[Array, Array]:
    mean = groups.mean(0)
    return mean, (groups - mean) / np.sqrt(len(groups) * (len(groups) - 1))


@dataclass(frozen=True)
class ForwardDifferences:
    """For draws that are continuous on common random numbers. Then a tiny step adds no noise, and has no bias.

    So the gradient comes from q + 1 points close together. The stencil gives the curvature, and its own gradient
    counts as far as the two agree.
    """

    stencil: Stencil

    def least(self, coupled: bool) -> int:
        return self.stencil.least(coupled) + 2 * self.stencil.estimate.fewest * (self.stencil.space.dimension + 1)

    def fit(self, centre: Array, radii: Array, budget: int, coupled: bool) -> LocalModel:
        stencil, coupled = self.stencil, coupled and self.least(coupled) <= budget
        wide = max(int(FOR_STENCIL * budget), stencil.least(coupled))
        model, size = stencil.fit(centre, radii, wide, coupled), (budget - wide) // (len(centre) + 1)
        steps = CLOSE * stencil.offsets(centre, radii)[1]
        levels = stencil.estimate(stencil.space.snap(centre + np.vstack([0 * steps, np.diag(steps)])), size)
        gradient, noise = _mean_and_noise((levels[1:] - levels[0]).T / steps - np.diag(model.hessian) * steps / 2)
        variance, bias = model.errors**2 + (noise**2).sum(0), model.gradient - gradient
        share = model.draws / (model.draws + size) * variance / np.maximum(np.maximum(bias**2 / 2, variance), 1e-300)
        gradient, noise = gradient + share * bias, np.vstack([(1 - share) * noise, share * model.noise])
        return replace(model, draws=size + model.draws, gradient=gradient, noise=noise, roughness=np.zeros(len(centre)))


@dataclass(frozen=True)
class Pathwise:
    """Most draws go to the gradient at the centre; the rest compare gradients a radius apart."""

    oracle: Oracle

    def least(self, coupled: bool) -> int:
        return 8 * self.oracle.space.dimension + 16

    def fit(self, centre: Array, radii: Array, budget: int, coupled: bool) -> LocalModel:
        q = len(centre)
        each = max(4, budget // (6 * q))
        probes = self.oracle.space.snap(centre + np.concatenate([np.diag(radii), -np.diag(radii)]))
        seed, before = int(self.oracle.rng.integers(2**63)), self.oracle.remaining
        groups = np.array([self._groups(self.oracle.replaying(seed), probe, each) for probe in probes])
        ahead, behind = groups[:q], groups[q:]
        on, back = (probes[:q] - centre).sum(1), (centre - probes[q:]).sum(1)
        hessian, errors = mean_and_error((ahead - behind) / (on + back)[:, None, None])
        size = max(4, budget - (before - self.oracle.remaining))
        gradient, noise = _mean_and_noise(self._groups(self.oracle.stratifying(), centre, size))
        hessian, errors = (hessian + hessian.T) / 2, np.hypot(errors, errors.T) / np.sqrt(2)
        return LocalModel(centre, radii, size, gradient, noise, hessian, errors, np.zeros(q))

    def _groups(self, oracle: Oracle, point: Array, size: int) -> Array:
        assert oracle.simulator.pathwise is not None
        groups = min(groups_in(size), STRATIFIED_GROUPS)
        total, count = np.zeros((groups, len(point))), 0
        for draws in oracle.gradients(oracle.simulator.pathwise, point[None], size // groups * groups):
            rows = draws.shape[1] // groups
            total += draws[0, : rows * groups].reshape(rows, groups, len(point)).sum(0)
            count += rows
        return total / max(count, 1)


def averaged(models: list[LocalModel]) -> LocalModel:
    """Their mean, weighted by precision, about the centre of the last."""
    newest = models[-1]
    draws, widths = np.array([[m.draws] for m in models]), np.array([m.radii / newest.radii for m in models])
    roughness = np.sum(draws * [m.roughness for m in models], 0) / draws.sum()
    shares = draws * widths ** np.minimum(roughness, 1)  # a wide model is more precise, but also more biased
    roots, shares = np.sqrt(shares) * widths, shares / shares.sum(0)
    errors = np.array([m.hessian_errors for m in models])
    pairs = np.where(np.isfinite(errors), roots[:, None] * roots[..., None], 0.0)
    seen = pairs.sum(0) > 0
    pairs = pairs / np.where(seen, pairs.sum(0), 1.0)
    hessian = (pairs * [m.hessian for m in models]).sum(0)
    errors = np.where(seen, np.linalg.norm(pairs * np.where(np.isfinite(errors), errors, 0.0), axis=0), np.inf)
    gradient = (shares * [m.gradient + hessian @ (newest.centre - m.centre) for m in models]).sum(0)
    noise = np.concatenate([share * m.noise for share, m in zip(shares, models, strict=True)])
    rest = roughness, newest.level, newest.spread
    return LocalModel(newest.centre, newest.radii, int(draws.sum()), gradient, noise, hessian, errors, *rest)
