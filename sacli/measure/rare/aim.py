"""Fitting an importance-sampling proposal to an event's regions, while subset simulation looks for any missed.

1. Design points are sought for every minimal cut set of the event, and from the hits of widened noise.
2. A proposal around them learns from its own draws. Hits that only its wide part explains become new regions.
3. Particles reach the event by another road. If they arrive where the proposal rarely draws, or find a larger
   chance, their regions join the proposal, it learns again, and fresh particles check that.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from sacli.measure.rare import outliers
from sacli.measure.rare.design_points import (
    MOST_LISTED,
    USUAL_STEPS,
    Starts,
    cones_at,
    design_points,
    listed_starts,
    widened_starts,
)
from sacli.measure.rare.particles import SubsetEstimate, carry
from sacli.measure.rare.proposal import Hits, Proposal
from sacli.measure.rare.site import Site, Widened
from sacli.numerics.moments import normalised
from sacli.numerics.points import far_apart

# Shares of the effort. Mending takes the last two again.
WIDENING, LISTED, FROM_HITS, LEARNING, CHECKING = 0.012, 0.3, 0.1, (0.06, 0.1, 0.16), 0.4
FEW_DIMENSIONS = 10  # in more, a single hit carries too much noise of its own to centre a region on
FEWEST_HITS = 10  # from which a proposal can learn
SLIM = 0.04  # a share of hits that teaches less than the particles did
APART = 1.5  # hits closer than this are covered by one new region
MOST_NEW_REGIONS = 12  # at a time
STRAY_MASS = 2e-4  # of the event: strays that weigh less cannot move the answer by a tenth of its usual error
ENOUGH_TO_START = 0.04  # the share of hits at which widened noise is a good start for particles
UNCOVERED = 50  # times the usual weight of a hit, past which the proposal draws too seldom at a particle
DISAGREES = 3.0  # standard errors of the particles' log chance
KIN = 8  # particles that are worth about one independent draw
UNKNOWN_CHANCE = 1e-8  # a guess, to size the swarm when nothing has met the event
MOST_FOR_STRAYS, MENDED_MASS = 0.5, (0.1, 0.9)  # of the mass, for new regions: a few draws can misjudge it either way
HEAVIEST_USUAL = 100  # times the event's chance: a usual weight above this is itself a sign of a poor proposal
MOST_CHECKS = 3


@dataclass(frozen=True)
class FittedProposal:
    proposal: Proposal
    hits: Hits  # of its last round of learning
    ways: Starts  # the design points
    subset: SubsetEstimate | None = None


class ProposalFitter:
    """Spends about `effort` simulations, up to twice that if the proposal needs mending, and never all that remain."""

    def __init__(self, site: Site, effort: int, nearby: FittedProposal | None = None) -> None:
        """`nearby` is an aim at other parameters, whose regions may have moved but not vanished."""
        self._site, self._effort, self._nearby = site, effort, nearby
        self._widened = site.widen(max(20, self._share(WIDENING)))
        self._ways = self._find_design_points()

    def aim(self, checked: bool = True) -> FittedProposal | None:
        """None if nothing reached the event. Without `checked`, particles are used only if design points fail."""
        proposal = self._first_proposal()
        aim = None if proposal is None else self._learn(proposal)
        if aim is not None and not checked:
            return aim
        scales, subset = self._particle_scales(), None
        for check in range(MOST_CHECKS if checked else len(scales)):
            scale, guess = scales[check % len(scales)]
            guess = guess or (UNKNOWN_CHANCE if aim is None else aim.hits.chance)
            if (found := carry(self._site, scale, guess, self._share(CHECKING))) is None:
                if check + 1 >= len(scales) and aim is None:
                    break
                continue
            subset = found
            if aim is not None and _agree(aim, subset):
                break
            aim = self._learn(self._mended(aim, subset), persist=True) or aim
            if not checked:
                break
        return aim and replace(aim, subset=subset)

    def _share(self, share: float) -> int:
        return min(int(share * self._effort), self._site.oracle.remaining // 2)

    def _find_design_points(self) -> Starts:
        site = self._site
        found = Starts(site.plain.noise[:0], np.zeros((0, site.plain.margins.shape[1]), bool))
        if site.gate is None:
            return found
        budget, listed = self._share(FROM_HITS), listed_starts(site, self._share(LISTED))
        if listed is not None:
            found = design_points(site, listed, self._share(LISTED))
        others = widened_starts(site, self._widened)
        if self._nearby is not None:
            others = self._nearby.ways + others
        return (found + design_points(site, others.within(budget), budget)).distinct()

    def _first_proposal(self) -> Proposal | None:
        site, centres = self._site, self._ways.noise
        if site.common:
            return outliers.probe(site, centres)
        if self._nearby is not None:
            proposal = self._nearby.proposal.moved_to(centres, site.model.indicator)
        elif len(centres):
            proposal = Proposal.around(centres, site.model.indicator)
        else:
            return None
        return proposal.with_cones(cones_at(site, self._ways))

    def _learn(self, proposal: Proposal, persist: bool = False) -> FittedProposal | None:
        """None if the proposal misses the event. With `persist`, it is known to be near, and gets every round."""
        site, hits = self._site, None
        for share in LEARNING:
            if (size := self._share(share)) < FEWEST_HITS:
                break
            hits = draw_hits(site, proposal, size)
            if len(hits.noise) < FEWEST_HITS and not persist:
                return None
            if persist and len(hits.noise) < max(FEWEST_HITS, size * SLIM):
                continue
            weights, strays = normalised(hits.log_weights + hits.log_sizes), proposal.strays(hits.noise)
            proposal = proposal.learned(hits, site.model.groups, last=share == LEARNING[-1])
            if (mass := float(weights[strays].sum())) > STRAY_MASS:
                heaviest_first = np.argsort(-weights[strays])
                proposal = self._covering(proposal, hits.noise[strays][heaviest_first], min(mass, MOST_FOR_STRAYS))
            elif proposal.cones_fit:
                break
        return FittedProposal(proposal, hits, self._ways) if hits and len(hits.noise) else None

    def _covering(self, proposal: Proposal, hits: Array, mass: float) -> Proposal:
        """With regions for these hits: at their design points and, in few dimensions, at the hits themselves."""
        site, noise = self._site, hits[far_apart(hits, APART)][:MOST_NEW_REGIONS]
        centres = noise[:0]
        if site.gate is not None and (budget := self._share(FROM_HITS / 4)) > len(noise):
            starts = Starts(noise, site.gate.nearest_ways(site.look(noise)[1]))
            centres = design_points(site, starts.within(budget), budget).noise
        known = np.concatenate([proposal.regions.means, centres])
        if site.dimension <= FEW_DIMENSIONS:
            known = np.concatenate([known, noise])
        elif len(hits) >= 2 * FEWEST_HITS:
            known = np.concatenate([known, _lobes(hits)])
        new = far_apart(known, APART / 2)[len(proposal.regions) :]
        return proposal.with_regions(known[len(proposal.regions) :][new], mass)

    def _mended(self, aim: FittedProposal | None, subset: SubsetEstimate) -> Proposal:
        noise = self._site.rng.permutation(subset.noise)
        if aim is None:
            proposal, missed = Proposal.around(_lobes(noise)), noise
        else:
            uncovered = _uncovered(aim, noise)
            proposal, missed = aim.proposal, noise[uncovered] if uncovered.any() else noise
        proposal = self._covering(proposal, missed, float(np.clip(len(missed) / len(noise), *MENDED_MASS)))
        if aim is not None and len(missed) < len(noise) / 2:
            return proposal
        # In many dimensions, a shape fitted to all the particles would follow their kinship.
        proposal = proposal.fitted_to(noise if self._site.dimension <= FEW_DIMENSIONS else noise[:: KIN // 2])
        even = np.full(len(noise), 1 / len(noise))
        return proposal.with_marginals(noise, even, len(noise) / KIN, self._site.model.groups)

    def _particle_scales(self) -> list[tuple[float, float]]:
        """The scales that particles can start from, the more promising first, with the share of hits at each."""
        plain = 1.0, float(self._site.plain.hits.mean())
        wider = self._widened[1:]
        ample = [draws for draws in wider if draws.hits.mean() >= ENOUGH_TO_START]
        best = ample[0] if ample else max(wider, key=lambda draws: draws.hits.mean())
        if not best.hits.any():
            return [plain]
        widened = best.scale, float(best.hits.mean())
        few = self._site.dimension <= FEW_DIMENSIONS and bool(ample)
        return [widened, plain] if few or _is_flat(self._site, self._site.plain) else [plain, widened]


def effort_to_list(site: Site) -> int:
    """The least at which an aim follows every way to the event. 0 if they are too many at any effort."""
    ways = None if site.gate is None else site.gate.all_ways(site.plain.margins.shape[1], MOST_LISTED)
    return 0 if ways is None else int((USUAL_STEPS + 2) * ways.sum() / LISTED)


def draw_hits(site: Site, proposal: Proposal, size: int) -> Hits:
    noise, log_weights = proposal.sample(size, site.rng)
    sizes = np.abs(site.values(noise))
    hit, defined = (sizes != 0) & (log_weights > -700), np.isfinite(sizes) & (sizes != 0)
    sizes = np.where(defined, sizes, np.median(sizes[defined]) if defined.any() else 1.0)
    return Hits(noise[hit], log_weights[hit], np.log(sizes[hit]), size)


def _lobes(hits: Array) -> Array:
    """The mean of the hits on each side of the origin, along their main axis. It has less noise than a single hit."""
    forward = hits @ np.linalg.svd(hits, full_matrices=False)[2][0] > 0
    return np.array([side.mean(0) for side in (hits[forward], hits[~forward]) if len(side) >= FEWEST_HITS])


def _is_flat(site: Site, draws: Widened) -> bool:
    """Whether the margin takes so few values that it cannot lead particles far."""
    return len(np.unique(site.nearness(draws.hits, draws.margins))) < len(draws.hits) / 10


def _uncovered(aim: FittedProposal, noise: Array) -> Array:
    """Which draws from the event would weigh far more than the proposal's own hits do."""
    own = aim.proposal.log_weights(aim.hits.noise)
    order = np.argsort(own)
    usual = own[order[np.searchsorted(np.cumsum(normalised(aim.hits.log_weights)[order]), 0.5)]]
    return aim.proposal.log_weights(noise) > min(usual, np.log(HEAVIEST_USUAL * aim.hits.chance)) + np.log(UNCOVERED)


def _agree(aim: FittedProposal, subset: SubsetEstimate) -> bool:
    too_low = subset.chance > aim.hits.chance * np.exp(DISAGREES * subset.log_error)
    return not too_low and not _uncovered(aim, subset.noise).any()
