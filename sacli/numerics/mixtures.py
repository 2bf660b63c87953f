"""Mixtures of normals, as proposals for standard normal noise."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.numerics.moments import effective_size, log_sum_exp, normalised

MOST_CLUSTERS = 8


@dataclass(frozen=True)
class Tilt:
    shares: Array  # (C,)
    means: Array  # (C, d)
    scales: Array  # (C, d)

    @classmethod
    def none(cls, dimension: int) -> "Tilt":
        return cls(np.ones(1), np.zeros((1, dimension)), np.ones((1, dimension)))

    def mixed(self, other: "Tilt", share: float) -> "Tilt":
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        means, scales = np.concatenate([self.means, other.means]), np.concatenate([self.scales, other.scales])
        return Tilt(shares, means, scales)

    def draw(self, size: int, rng: Generator) -> tuple[Array, Array]:
        """Noise, and the log of its importance weight."""
        picks = rng.choice(len(self.shares), size, p=self.shares / self.shares.sum())
        noise = self.means[picks] + self.scales[picks] * rng.standard_normal((size, self.means.shape[1]))
        logs = [
            np.log(share) - np.log(scale).sum() - 0.5 * _squares((noise - mean) / scale)
            for share, mean, scale in zip(self.shares, self.means, self.scales, strict=True)
        ]
        return noise, -0.5 * _squares(noise) - log_sum_exp(np.array(logs), 0)


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def fit_tilt(noise: Array, log_weights: Array) -> Tilt:
    """Two components for each cluster: a tight one for precision, and one at least as wide as the
    noise itself, which keeps the weights' variance finite."""
    clusters = _clusters(noise)
    masses = normalised(np.array([log_sum_exp(log_weights[cluster], 0) for cluster in clusters]))
    shares, means, scales = [], [], []
    for cluster, mass in zip(clusters, masses, strict=True):
        power = 1.0
        while effective_size(weights := normalised(power * log_weights[cluster])) < len(cluster) / 4:
            power *= 0.7
        size = float(effective_size(weights))
        mean = weights @ noise[cluster]
        variance = weights @ (noise[cluster] - mean) ** 2 + 1e-30
        # In many dimensions, noise in the estimates would itself ruin the weights.
        mean = mean * np.clip(1 - variance / (size * mean**2 + 1e-300), 0, 1)
        typical = np.median(variance) if len(variance) > 4 else 1.0
        variance = np.where(np.abs(np.log(variance / typical)) < 3 * np.sqrt(2 / size), typical, variance)
        share = (mass + 1 / len(clusters)) / 2  # a minor cluster may matter at the next level
        shares += [0.35 * share, 0.65 * share]
        means += [mean, mean]
        scales += [np.sqrt(np.where(variance < 0.5, 2 * variance, variance)), np.sqrt(np.maximum(variance, 1))]
    return Tilt(np.array(shares), np.array(means), np.array(scales))


def _clusters(noise: Array) -> list[Array]:
    """Normal noise confined to one convex region has variance at most 1, so more means several regions."""
    dimension = noise.shape[1]
    waiting = [np.arange(len(noise))]
    done: list[Array] = []
    while waiting:
        members = waiting.pop(0)
        centred = noise[members] - noise[members].mean(0)
        _, values, axes = np.linalg.svd(centred, full_matrices=False)
        variances = values**2 / len(members)
        usual = max(1.0, float(np.median(variances))) if dimension > 4 else 1.0
        wide = variances[0] > 1.25 * usual * (1 + np.sqrt(dimension / len(members))) ** 2
        side = _two_means(centred, centred @ axes[0] > 0) if wide else np.zeros(len(members), bool)
        if min(side.sum(), (~side).sum()) >= 3 and len(waiting) + len(done) + 2 <= MOST_CLUSTERS:
            waiting += [members[side], members[~side]]
        else:
            done.append(members)
    return done


def _two_means(points: Array, side: Array) -> Array:
    for _ in range(5):
        if side.any() and not side.all():
            side = _squares(points - points[side].mean(0)) < _squares(points - points[~side].mean(0))
    return side
