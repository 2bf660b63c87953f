"""Mixtures of normals, as proposals for standard normal noise."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.numerics.moments import effective_size, log_sum_exp, normalised

MOST_AXES = 5  # directions in which one normal has a scale of its own
FEWEST_TO_MOVE = 10  # effective draws that place a normal along its first axis
DRAWS_FOR_SHAPE = 8  # effective draws for each dimension, from which a covariance is worth estimating
NARROW = 0.5  # a variance
CELLS = 1 << 16  # pairs of a point and a normal that are worked on at once, so as to stay in the cache


@dataclass(frozen=True)
class Normals:
    """K normals in d dimensions. Each has r orthogonal axes with their own scales, and one scale across the rest."""

    means: Array  # (K, d)
    axes: Array  # (K, r, d); a row of zeros is no axis
    scales: Array  # (K, r)
    rest: Array  # (K,)

    @classmethod
    def round(cls, means: Array, scale: float = 1.0) -> "Normals":
        """The first axis points along the mean: at a design point, that is across the event's edge."""
        lengths = np.linalg.norm(means, axis=1, keepdims=True)
        axes = np.where(lengths > 0, means, np.eye(1, means.shape[1])) / np.where(lengths > 0, lengths, 1.0)
        return cls(means, axes[:, None], np.full((len(means), 1), scale), np.full(len(means), scale))

    @classmethod
    def joined(cls, *groups: "Normals") -> "Normals":
        rank = max(group.rank for group in groups)
        padded = [group._padded(rank) for group in groups]
        return cls(*(np.concatenate([getattr(group, field.name) for group in padded]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.means)

    @property
    def rank(self) -> int:
        return self.axes.shape[1]

    def take(self, chosen: Array) -> "Normals":
        return Normals(self.means[chosen], self.axes[chosen], self.scales[chosen], self.rest[chosen])

    def at_least(self, scale: float) -> "Normals":
        return replace(self, scales=np.maximum(self.scales, scale), rest=np.maximum(self.rest, scale))

    def place(self, which: Array, cube: Array) -> Array:
        """Draws of the normals `which`, from points of the unit cube. The first coordinates, which a Sobol sequence
        spreads best, go along the axes."""
        steps = special.ndtri(cube)
        steps[:, : self.rank] *= self.scales[which]
        steps[:, self.rank :] *= self.rest[which, None]
        for axis in reversed(range(self.rank)):
            mirror = self._mirrors[which, axis]
            steps -= 2 * np.einsum("nd,nd->n", steps, mirror)[:, None] * mirror
        return steps + self.means[which]

    def log_ratios(self, noise: Array) -> Array:
        """(n, K): the log of each normal's density over the standard one."""
        precision, squares = self.rest**-2.0, np.einsum("nd,nd->n", noise, noise)
        constant = -np.log(self.scales).sum(1) - (noise.shape[1] - self.rank) * np.log(self.rest)
        logs = noise @ (self.means.T * precision) + (constant - precision * (self.means**2).sum(1) / 2)
        logs += np.outer(squares, (1 - precision) / 2)
        for axis in range(self.rank):
            extra = (self.scales[:, axis] ** -2.0 - precision) / 2
            if len(shaped := np.flatnonzero(extra)):
                directions = self.axes[shaped, axis]
                along = noise @ directions.T - np.einsum("kd,kd->k", self.means[shaped], directions)
                logs[:, shaped] -= extra[shaped] * along**2
        return logs

    def mixed_log_ratio(self, noise: Array, shares: Array) -> Array:
        """(n,): the log of their mixture's density over the standard one."""
        runs = np.array_split(noise, 1 + len(noise) * len(self) // max(CELLS, 256 * len(self)))
        return np.concatenate([log_sum_exp(self.log_ratios(run) + np.log(shares), 1) for run in runs])

    @cached_property
    def _mirrors(self) -> Array:
        """(K, r, d) Householder reflections, which together turn coordinate i onto axis i."""
        axes, mirrors = self.axes.copy(), np.zeros_like(self.axes)
        for axis in range(self.rank):
            mirror = axes[:, axis].copy()
            mirror[:, axis] += np.copysign(np.linalg.norm(mirror, axis=1), mirror[:, axis])
            mirror /= np.maximum(np.linalg.norm(mirror, axis=1, keepdims=True), 1e-300)
            axes -= 2 * np.einsum("krd,kd->kr", axes, mirror)[..., None] * mirror[:, None]
            mirrors[:, axis] = mirror
        return mirrors

    def _padded(self, rank: int) -> "Normals":
        more = rank - self.rank
        scales = np.concatenate([self.scales, np.repeat(self.rest[:, None], more, 1)], 1)
        return replace(self, axes=np.pad(self.axes, ((0, 0), (0, more), (0, 0))), scales=scales)


def refitted(normal: Normals, noise: Array, weights: Array) -> Normals:
    """One normal, moved and shaped to weighted draws only as far as their number bears out.

    In many dimensions, the errors of a freely fitted mean and covariance would themselves ruin the weights.
    """
    count, dimension = float(effective_size(weights)), noise.shape[1]
    if count < FEWEST_TO_MOVE:
        return normal
    average = weights @ noise
    centred, first = noise - average, normal.axes[0, 0]
    shift = average - normal.means[0]
    across = shift - (shift @ first) * first
    chance_square = weights @ np.einsum("nd,nd->n", centred, centred) / count
    mean = average - across * min(1.0, chance_square / max(across @ across, 1e-300))  # James and Stein's rule
    if count >= DRAWS_FOR_SHAPE * dimension + FEWEST_TO_MOVE:
        axes, variances, rest = _principal_axes((centred.T * weights) @ centred, count)
    else:
        axes, variances = first[None], np.array([weights @ (centred @ first) ** 2])
        rest = _plainly_narrow((chance_square * count - variances[0]) / max(dimension - 1, 1))
    # The tail beyond an edge is exponential, and a normal of the same variance would fall short of it.
    variances = np.clip(variances, np.minimum(2 * variances, 1.0), None).clip(1e-12)
    return Normals(mean[None], axes[None], np.sqrt(variances)[None], np.sqrt([rest]))


def _plainly_narrow(variance: float) -> float:
    """One variance for all the other directions takes few draws to estimate, but only a cone's is far from 1."""
    return variance if 0 < variance < NARROW else 1.0


def _principal_axes(covariance: Array, count: float) -> tuple[Array, Array, float]:
    """The axes that stand out, narrowest first, their variances, and the variance across the rest."""
    variances, vectors = np.linalg.eigh(covariance)
    variances, dimension = variances.clip(1e-12), len(variances)
    chosen, rest = np.arange(dimension), 1.0
    if dimension > MOST_AXES:
        oddness = np.abs(np.log(variances / np.median(variances)))
        by_chance = -2.5 * np.log1p(-np.sqrt(dimension / count))  # a little past Marchenko and Pastur's edge
        standing_out = int(np.clip(np.count_nonzero(oddness > by_chance), 1, MOST_AXES))
        chosen = np.sort(np.argsort(-oddness)[:standing_out])
        rest = float(np.delete(variances, chosen).mean())
    return vectors.T[chosen], variances[chosen], rest


def tempered(log_weights: Array, least_share: float) -> Array:
    """Normalised weights, flattened until their effective number is `least_share` of them all."""
    power = 1.0
    while effective_size(weights := normalised(power * log_weights)) < least_share * len(log_weights):
        power *= 0.8
    return weights
