"""The profile statistic's tail probability, by importance sampling.

At 0.05, nineteen plain draws in twenty are spent on responses that are not extreme. So the draws come from a
mixture of coefficients under which the observed ratio is typical, and are weighted back. The tested
coefficients are tilted along their efficient scores, which leaves the others' statistics where they were.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import linalg

from sacli.core.abilities import Request
from sacli.core.chunks import parts
from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.contour import Profile
from sacli.problems.logistic.likelihood import Likelihood

UNTILTED = 0.15  # the share of plain draws, which keeps every weight below its inverse
LEAST_TILT = 0.25  # the log likelihood ratio below which a tilt gains nothing
LEAST_DRAWS = 40  # fewer do not repay finding the tilts
FRAMES = 3  # with several coefficients tested at once, sets of perpendicular directions to tilt along
MOST_TESTED = 6  # past this many coefficients, a few directions cover too little of the sphere
_STRETCHES = np.geomspace(1 / 32, 2, 13)  # of the normal approximation's tilt, tried for the right divergence


@dataclass(frozen=True)
class Tilted:
    likelihood: Likelihood
    profile: Profile
    normals: Array  # (d, q) independent rows on β, which the assertion constrains
    one_sided: bool  # the assertion is normals[0] @ β ≥ a bound

    @classmethod
    def of(cls, likelihood: Likelihood, profile: Profile, region: Region) -> "Tilted":
        sides = region.half_spaces()
        if len(sides) == len(region.rows) == 1:
            return cls(likelihood, profile, sides[0][0][None] @ likelihood.to_theta, True)
        normals = region.rows @ likelihood.to_theta
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return cls(likelihood, profile, linalg.orth(normals.T).T, False)

    def __call__(self, request: Request) -> Array:
        """Several points at once are a search's probes, which plain draws let share their random numbers."""
        return self.profile(request) if request.theta.shape[1] > 1 else self.gradients(request)[0]

    def gradients(self, request: Request) -> tuple[Array, Array]:
        """Weighted indicators, whose mean is the tail probability, and unbiased draws of its gradient in θ."""
        betas = request.theta @ self.likelihood.to_beta.T
        found = [self._draw(beta, request.size, request.rng) for beta in betas.reshape(-1, betas.shape[2])]
        values, slopes = (np.array(part) for part in zip(*found, strict=True))
        shape = (*betas.shape[:2], request.size)
        return values.reshape(shape), (slopes @ self.likelihood.to_beta).reshape(*shape, -1)

    def _draw(self, beta: Array, size: int, rng: Generator) -> tuple[Array, Array]:
        likelihood = self.likelihood
        tilts = self._tilts(beta, rng) if size >= LEAST_DRAWS else np.zeros((0, len(beta)))
        each = int(size * (1 - UNTILTED)) // max(len(tilts), 1)
        counts = np.array([size - each * len(tilts), *[each] * len(tilts)])
        tilts = np.vstack([0 * beta, tilts])
        chances, partitions = likelihood.chances(beta + tilts)
        stats = np.concatenate(
            [
                likelihood.simulate(means, part.stop - part.start, rng, False)[0, 0]
                for means, count in zip(chances[:, None, None, 0], counts, strict=True)
                for part in parts(count, likelihood.width)
            ]
        )
        densities = np.exp(np.minimum(stats @ tilts.T - (partitions - partitions[0]), 600))
        weights = size / (densities @ counts)
        values = weights * self.profile.extreme(beta, stats)
        # A weighted score has mean 0, so a multiple of it takes out noise and no signal.
        baselines = (values.sum() - values) / max(size - 1, 1)
        return values, (values - baselines * weights)[:, None] * (stats - likelihood.expected(chances[0]))

    def _tilts(self, beta: Array, rng: Generator) -> Array:
        """Moves of β that are as far from it, in Kullback–Leibler divergence, as the data are from the assertion."""
        likelihood, tested = self.likelihood, len(self.normals)
        divergence = self.profile.ratio - (tested - 1) / 2
        if divergence < LEAST_TILT or tested > MOST_TESTED:
            return np.zeros((0, len(beta)))
        efficient = np.linalg.solve(likelihood.ridged_information(beta), self.normals.T)
        units = np.linalg.solve(np.linalg.cholesky(self.normals @ efficient), efficient.T)
        if tested > 1:
            units = np.vstack([np.linalg.qr(rng.normal(size=(tested, tested)))[0] @ units for _ in range(FRAMES)])
        moves = np.sqrt(2 * divergence) * (-units if self.one_sided else np.vstack([units, -units]))
        tried = _STRETCHES[:, None] * moves[:, None]
        chances, partitions = likelihood.chances(beta + tried)
        reached = (tried * likelihood.expected(chances)).sum(2) - partitions + likelihood.chances(beta)[1]
        stretches = [np.interp(divergence, row, _STRETCHES) for row in reached]
        return np.array(stretches)[:, None] * moves
