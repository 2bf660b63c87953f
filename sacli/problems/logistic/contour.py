"""One simulation: draw a response vector at θ, and ask whether its statistic is as extreme as the data's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Draws, Request
from sacli.core.oracle import CHUNK
from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.constrained import faces_of, supremum
from sacli.problems.logistic.likelihood import Likelihood

TIE = 1e-7  # statistics this close are equal: ties are real, and fits are exact to about 1e-10
WORTH_STAGING = 8  # with fewer open draws, the calls cost more than the fits that they save
ROUGH = 0.15  # how closely the null's gain is bounded before the full one is judged against it


@dataclass(frozen=True)
class Joint:
    """T(y, θ) = sup ℓ − ℓ(θ). `observed` holds each replication's statistics, `peaks` its supremum."""

    likelihood: Likelihood
    observed: Array
    peaks: Array
    include_ties: bool

    def __call__(self, request: Request) -> Array:
        likelihood, rows = self.likelihood, request.rows
        beta = request.theta @ likelihood.to_beta.T
        chances, partition = likelihood.chances(beta)
        stats = likelihood.simulate(chances[:, :, 0], request.size, request.rng, request.common)
        seen = self.peaks[rows, None] - (beta * self.observed[rows, None]).sum(2) + partition
        threshold = (seen + (-TIE if self.include_ties else TIE) * (1 + np.abs(seen) / 100)).reshape(-1, 1)
        flat = stats.reshape(len(threshold), request.size, -1)
        at_most = np.array(1e300)
        if likelihood.family.bounded and not likelihood.offset.any():
            # No likelihood exceeds 1, which settles most draws where θ fits the data badly.
            at_most = partition.reshape(-1, 1) - (flat @ beta.reshape(len(flat), -1, 1))[..., 0] + 1e-9
        lower = likelihood.gains(chances.reshape(len(flat), 2, -1), flat, threshold, at_most=at_most)[..., 0]
        return (lower >= threshold).astype(float).reshape(stats.shape[:3])


class Profile:
    """The likelihood ratio for the assertion, sup ℓ − sup ℓ over the region, for one data set."""

    def __init__(self, likelihood: Likelihood, region: Region, observed: Array, include_ties: bool) -> None:
        self._likelihood, self._region = likelihood, region
        self._faces = faces_of(likelihood, region)
        self.ratio = float(self._ratios(observed[None], None)[0])
        self._threshold = self.ratio + (-TIE if include_ties else TIE) * (1 + self.ratio / 100)

    def __call__(self, request: Request) -> Array:
        return self.simulate(request)[0]

    def simulate(self, request: Request) -> tuple[Array, Array]:
        """Whether each draw is extreme, and its statistics."""
        likelihood = self._likelihood
        beta = request.theta @ likelihood.to_beta.T
        stats = likelihood.simulate(likelihood.chances(beta)[0][:, :, 0], request.size, request.rng, request.common)
        shape, q = stats.shape[:3], stats.shape[3]
        stats = stats.reshape(-1, request.size, q)
        extreme = [self.extreme(start, drawn) for start, drawn in zip(beta.reshape(-1, q), stats, strict=True)]
        return np.array(extreme, float).reshape(shape), stats

    def extreme(self, beta: Array, stats: Array) -> Array:
        """Whether each of (B, q) statistics reaches the observed ratio. β is any point of the region near them.

        The ratio is the full gain from β less the gain within the region. Each stage bounds the two more closely,
        for the draws that the last one left open.
        """
        likelihood, threshold = self._likelihood, self._threshold
        chances, partition = likelihood.chances(beta[None])

        def gains(rows: Array, needed: Array | float = 0.0, **options: Any) -> Array:
            return likelihood.gains(chances, stats[None, rows], needed, **options)[0, :, :2].T

        extreme, open_ = np.zeros(len(stats), bool), np.arange(len(stats))
        full = gains(open_, steps=0)
        open_ = open_[full[1] >= threshold]
        if len(self._faces) == 1:
            null = gains(open_, plane=self._faces[0], steps=0)
            open_ = _settle(extreme, open_, full[:, open_], null, threshold)
        if len(self._faces) == 1 and len(open_) >= WORTH_STAGING:
            null = gains(open_, plane=self._faces[0], width=ROUGH)
            open_ = _settle(extreme, open_, gains(open_, threshold + null.mean(0)), null, threshold)
        if len(open_):
            within = supremum(likelihood, self._region, self._faces, stats[open_], beta)[0]
            needed = threshold + np.maximum(within - stats[open_] @ beta + partition[0], 0)
            extreme[open_] = gains(open_, needed)[0] >= needed
        return extreme

    def _ratios(self, stats: Array, start: Array | None) -> Array:
        within = supremum(self._likelihood, self._region, self._faces, stats, start)[0]
        return np.maximum(self._likelihood.maximise(stats)[0] - within, 0)


def _settle(extreme: Array, rows: Array, full: Array, null: Array, threshold: float) -> Array:
    """Marks the rows whose (2, B) bounds prove them extreme, and returns those that they leave open."""
    extreme[rows] = full[0] - null[1] >= threshold
    return rows[~extreme[rows] & (full[1] - null[0] >= threshold)]


@dataclass(frozen=True)
class Reweighted:
    """The profile statistic does not depend on θ, so a draw serves at every θ, weighted by its likelihood."""

    likelihood: Likelihood
    profile: Profile
    normalised = smooth = True
    fixed = moving_quantity = False

    @property
    def dimension(self) -> int:
        return len(self.likelihood.columns)

    def sample(self, request: Request) -> Draws:
        stride, parts = max(1, CHUNK // self.likelihood.width), []
        for theta in request.theta[0]:
            for done in range(0, request.size, stride):
                size = min(stride, request.size - done)
                parts.append(self.profile.simulate(request._replace(theta=theta[None, None], size=size)))
        return {
            "extreme": np.concatenate([g[0, 0] for g, _ in parts]),
            "stats": np.concatenate([s[0] for _, s in parts]),
        }

    def log_density(self, theta: Array, draws: Draws) -> Array:
        beta = theta @ self.likelihood.to_beta.T
        return beta @ draws["stats"].T - self.likelihood.chances(beta)[1][:, None]

    def quantity(self, theta: Array, draws: Draws) -> Array:
        return np.tile(draws["extreme"], (len(theta), 1))

    def margin(self, theta: Array, draws: Draws) -> None:
        return None

    def score(self, theta: Array, draws: Draws) -> Array:
        likelihood = self.likelihood
        chances = likelihood.chances(likelihood.to_beta @ theta)[0]
        return (draws["stats"] - likelihood.expected(chances)) @ likelihood.to_beta

    def slope(self, theta: Array, draws: Draws) -> Array:
        return np.zeros_like(draws["stats"])
