"""The density that importance sampling draws its noise from, and how it learns from its own draws.

It mixes three parts. Regions are normals, one at each place where the event lies. Marginals stand in where the
regions are countless, and cones take their place where the event has corners. One wide normal at the origin bounds every weight, and stumbles on what the others miss.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special

from sacli.numerics import sobol
from sacli.numerics.cones import Cones
from sacli.numerics.marginals import Marginals, fit_marginals
from sacli.numerics.mixtures import FEWEST_TO_MOVE, MOST_AXES, Normals, refitted, tempered
from sacli.numerics.moments import effective_size, log_sum_exp, normalised
from sacli.numerics.points import far_apart

WIDE_SHARE = 0.08
TIGHT_SHARE = 0.65  # of a shaped region; the rest goes to a twin no narrower than the noise, for finite variance
EVEN_SHARE = 0.12  # of the regions' draws, spread almost evenly, so that a misjudged region can recover
UNKNOWN_SIZES = 0.5  # of the first masses, when the quantity is not just 0 or 1
PRIOR_DRAWS = 10  # what a region's earlier mass counts for beside its new draws
NEGLIGIBLE = 1e-7  # of the mass; a region below this is dropped
MOST_REGIONS = 2000
REPLACED = 1.0  # a design point this close to a region found at other parameters takes its place
MOST_CARRIED, CARRIED_MASS = 8, 0.25  # of the other regions found there, which no design point may stand for
MOST_SHAPED = 100  # each shaped region costs several times as much to evaluate
FEWEST_FOR_MARGINALS = 4  # dimensions; in fewer, the regions can tile any event
TRIAL_SHARE = 0.4  # for marginals that have not been tried
MARGINAL_SHARES = (0.0, 0.3, 0.6, 0.9)
CONES_FIT = 0.6  # a share that shows the event's edges to be nearly flat, so that nothing is left to learn
CARRIED_MARGINALS = 0.6  # the most that they keep at other parameters, where they may not fit
LEAST_VARIANCE = 0.1  # relative; a smaller estimate is luck
BY_MASS = 0.85  # the power of its mass that sets a region's draws: a little flatter, since masses are estimates
STRAY = 0.8  # the wide normal's part in a draw's density, past which no region explains it
SOME_CLAIM, MAIN_CLAIM = 0.01, 0.5  # a region's part in a hit: worth counting, and enough to call the hit its own
FITTING = 15  # a relative variance of the weights below which the regions face the event's edge
SOBOL_GAIN = 6  # Sobol points then cut their variance this much more than that of the marginals
# Weights are flattened until this share of the draws is effective. Everyday values must not outvote huge ones.
EVEN_FOR_ALL, EVEN_FOR_REGION, EVEN_WITH_SIZES = 0.05, 0.1, 0.02
SLIM, FEWEST_TO_JUDGE, ZOOM = 0.02, 40, 0.4  # a region with so small a share of hits in so many draws narrows


@dataclass(frozen=True)
class Hits:
    """The draws of a proposal that met the event."""

    noise: Array
    log_weights: Array
    log_sizes: Array  # of the quantity
    drawn: int  # misses too

    @property
    def chance(self) -> float:
        return float(np.exp(self.log_weights).sum() / self.drawn)


@dataclass(frozen=True)
class Proposal:
    regions: Normals
    masses: Array  # each region's share of the event
    wide: float  # the wide normal's scale
    marginals: Marginals | Cones | None = None
    marginal_share: float = 0.0

    @classmethod
    def around(cls, centres: Array, indicator: bool = True) -> "Proposal":
        """From design points, with the masses that flat edges would give them.

        Unless the quantity is an `indicator`, the rarest way may be the costliest, so some mass is spread evenly.
        """
        masses = normalised(special.log_ndtr(-np.linalg.norm(centres, axis=1)))
        if not indicator:
            masses = (1 - UNKNOWN_SIZES) * masses + UNKNOWN_SIZES / len(masses)
        return cls(Normals.round(centres), masses, _wide_scale(centres, masses))._pruned(NEGLIGIBLE**2)

    def draw(self, cube: Array) -> tuple[Array, Array]:
        """Noise and the logs of its weights, from points of the unit cube.

        The first coordinate picks the part, and is then stretched to serve within it. Each part so gets a whole
        slab of the cube, in which a Sobol sequence is as even as in the cube itself.
        """
        normals, shares = self._normals
        ends = np.cumsum([0.0, *shares * (1 - self.marginal_share), self.marginal_share])
        ends /= ends[-1]
        which = np.searchsorted(ends, cube[:, 0], "right") - 1
        cube, noise, normal = cube.copy(), np.empty_like(cube), which < len(normals)
        cube[:, 0] = ((cube[:, 0] - ends[which]) / np.diff(ends)[which]).clip(1e-12, 1 - 1e-12)
        noise[normal] = normals.place(which[normal], cube[normal])
        if self.marginals is not None:
            noise[~normal] = self.marginals.place(cube[~normal])
        return noise, self.log_weights(noise)

    def sample(self, size: int, rng: Generator, groups: int = 1) -> tuple[Array, Array]:
        """`size` draws in each of some uncorrelated groups, one group after another."""
        dimension = self.regions.means.shape[1]
        return self.draw(next(sobol.scrambled(size, dimension, rng, size, groups)).reshape(-1, dimension))

    def log_weights(self, noise: Array) -> Array:
        return -_blend(*self._log_ratios(noise), self.marginal_share)

    def strays(self, noise: Array) -> Array:
        """Which draws only the wide normal is likely to give."""
        wide = Normals.round(0 * noise[:1], self.wide).log_ratios(noise)[:, 0]
        return np.log(WIDE_SHARE * (1 - self.marginal_share)) + wide + self.log_weights(noise) > np.log(STRAY)

    def with_regions(self, centres: Array, mass: float, indicator: bool = True) -> "Proposal":
        """New regions at `centres`, which together hold the share `mass` of the event."""
        if not len(centres):
            return self
        new = Proposal.around(centres, indicator)
        masses = np.append((1 - mass) * self.masses, mass * new.masses)
        return replace(self, regions=Normals.joined(self.regions, new.regions), masses=masses)._pruned(0.0)

    def moved_to(self, centres: Array, indicator: bool) -> "Proposal":
        """For other parameters, at which the design points are `centres`. Regions that they replace are dropped."""
        if not len(centres):
            return self
        apart = far_apart(np.concatenate([centres, self.regions.means]), REPLACED)[len(centres) :]
        kept = np.flatnonzero(apart)[:MOST_CARRIED]
        new = Proposal.around(centres, indicator)
        new = replace(new, marginals=self.marginals, marginal_share=min(self.marginal_share, CARRIED_MARGINALS))
        masses = np.append(new.masses, CARRIED_MASS * self.masses[kept])
        return replace(new, regions=Normals.joined(new.regions, self.regions.take(kept)), masses=masses)._pruned(0.0)

    def fitted_to(self, noise: Array) -> "Proposal":
        """With its regions shaped to equally weighted draws from the event."""
        hits = Hits(noise, np.zeros(len(noise)), np.zeros(len(noise)), len(noise))
        regions, masses = self._refitted_regions(hits, normalised(hits.log_weights))
        return replace(self, regions=regions, masses=masses)._pruned(0.0)

    def with_marginals(self, noise: Array, weights: Array, count: float, groups: Array) -> "Proposal":
        if noise.shape[1] < FEWEST_FOR_MARGINALS:
            return self
        marginals = fit_marginals(noise, weights, count, groups)
        return replace(self, marginals=marginals, marginal_share=max(self.marginal_share, TRIAL_SHARE))

    def with_cones(self, cones: Cones | None) -> "Proposal":
        """On trial. Those of other parameters are no use here."""
        if cones is None:
            return replace(self, marginals=None, marginal_share=0.0) if isinstance(self.marginals, Cones) else self
        return replace(self, marginals=cones, marginal_share=TRIAL_SHARE)

    def learned(self, hits: Hits, groups: Array, last: bool) -> "Proposal":
        """Refitted to its own hits. Until the `last` time, the marginals keep a share in which to prove themselves."""
        targets = hits.log_weights + hits.log_sizes
        weights = tempered(targets, EVEN_FOR_ALL)
        share = self._best_marginal_share(hits)
        if isinstance(self.marginals, Cones):
            if share >= CONES_FIT:
                return replace(self, marginal_share=share)
            share = 0.0
        regions, masses = self._refitted_regions(hits, normalised(targets))
        new = Proposal(regions, masses, _wide_scale(hits.noise, weights), None, share)._pruned(NEGLIGIBLE)
        if last and not share:
            return new
        new = new.with_marginals(hits.noise, weights, float(effective_size(weights)), groups)
        return replace(new, marginal_share=share) if last else new

    @cached_property
    def _region_shares(self) -> Array:
        logs = np.log(self.masses)
        return (1 - EVEN_SHARE) * normalised(BY_MASS * logs) + EVEN_SHARE * normalised((1 - BY_MASS) * logs)

    @cached_property
    def _normals(self) -> tuple[Normals, Array]:
        """The regions, the twins of the shaped ones, and the wide normal, with their shares."""
        regions, shares = self.regions, (1 - WIDE_SHARE) * self._region_shares
        shaped = (regions.scales < 1).any(1) | (regions.rest < 1)
        wide = Normals.round(0 * regions.means[:1], self.wide)
        normals = Normals.joined(regions, regions.take(shaped).at_least(1.0), wide)
        own, twins = np.where(shaped, TIGHT_SHARE, 1.0) * shares, (1 - TIGHT_SHARE) * shares[shaped]
        return normals, np.concatenate([own, twins, [WIDE_SHARE]])

    def _log_ratios(self, noise: Array) -> tuple[Array, Array]:
        """Of the normals together, and of the marginals, over the noise's own density."""
        normals, shares = self._normals
        by_normals = normals.mixed_log_ratio(noise, shares)
        return by_normals, by_normals if self.marginals is None else self.marginals.log_ratio(noise)

    def _best_marginal_share(self, hits: Hits) -> float:
        """The one that would have given these hits the least variance. Neither part was fitted to them."""
        if self.marginals is None:
            return 0.0
        ratios, values = self._log_ratios(hits.noise), hits.log_weights + hits.log_sizes
        mean = log_sum_exp(values, 0) - np.log(hits.drawn)
        logs = [values + hits.log_sizes - _blend(*ratios, share) - 2 * mean for share in MARGINAL_SHARES]
        variances = np.maximum(np.exp(logs).sum(1) / hits.drawn - 1, LEAST_VARIANCE)
        if variances[0] < FITTING:
            variances *= 1 + (SOBOL_GAIN - 1) * np.sqrt(MARGINAL_SHARES)
        return MARGINAL_SHARES[int(np.argmin(variances))]

    def _refitted_regions(self, hits: Hits, weights: Array) -> tuple[Normals, Array]:
        """One step of weighted EM."""
        owners = normalised(self.regions.at_least(1.0).log_ratios(hits.noise) + np.log(self._region_shares))
        draws = hits.drawn * (1 - self.marginal_share) * self._region_shares
        masses = (draws * (weights @ owners) + PRIOR_DRAWS * self.masses) / (draws + PRIOR_DRAWS)
        regions = [self.regions.take(np.array([at])) for at in range(min(len(masses), MOST_SHAPED))]
        least_share = EVEN_WITH_SIZES if np.ptp(hits.log_sizes) else EVEN_FOR_REGION
        for at, region in enumerate(regions):
            own = np.flatnonzero(owners[:, at] > SOME_CLAIM)
            if draws[at] >= FEWEST_TO_JUDGE and owners[:, at].sum() < min(SLIM * draws[at], FEWEST_TO_MOVE):
                regions[at] = _zoomed(region, hits.noise[owners[:, at] > MAIN_CLAIM])
            elif len(own):
                logs = hits.log_weights[own] + hits.log_sizes[own] + np.log(owners[own, at])
                regions[at] = refitted(region, hits.noise[own], tempered(logs, least_share))
        return Normals.joined(*regions, self.regions.take(np.arange(len(regions), len(masses)))), masses

    def _pruned(self, least: float) -> "Proposal":
        """With the heaviest regions first, and none lighter than `least`."""
        order = np.argsort(-self.masses, kind="stable")[:MOST_REGIONS]
        kept = order[self.masses[order] > least * self.masses.sum()]
        return replace(self, regions=self.regions.take(kept), masses=self.masses[kept] / self.masses[kept].sum())


def _zoomed(region: Normals, hits: Array) -> Normals:
    """For a part of the event that is too small to be hit often. In many dimensions, none is found this way."""
    if hits.shape[1] > MOST_AXES:
        return region
    centre = hits.mean(0, keepdims=True) if len(hits) else region.means
    return replace(region, means=centre, scales=ZOOM * region.scales, rest=ZOOM * region.rest)


def _blend(by_normals: Array, by_marginals: Array, share: float) -> Array:
    return np.logaddexp(np.log1p(-share) + by_normals, np.log(share) + by_marginals) if share else by_normals


def _wide_scale(noise: Array, weights: Array) -> float:
    """The scale at which a round normal puts most density at the event's distance."""
    return float(np.sqrt(max(weights @ (noise**2).mean(1), 1.0)))
