"""The ways in which an event comes about: each one's share of its probability, and a typical draw."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.explain.gauge import AIMING, AIMING_EACH, LOOK, Anchor, mixed_noise
from sacli.measure.rare.aim import ProposalFitter
from sacli.measure.rare.site import Site

EFFORT = 3  # gauge's aims, since a mode that is missed here would be left out
DRAWS = 8192
LEAST_SHARE = 0.002  # of the probability: a smaller mode is counted with the rest
MOST_MODES = 8
MOST_INPUTS = 6  # shown for a mode, the least ordinary first
AGREES = 0.15  # of the run's value, beyond its interval: the modes must add up to it this well
MOST_LOBES = 8  # of one way; with more, it is a ring or a shell
BETWEEN = 1.15  # times their distance from the origin: two lobes are one if the event holds there, half way round


@dataclass(frozen=True)
class Mode:
    condition: str  # empty if it is too long to write out
    share: float
    error: float  # the half-width of its interval
    typical: dict[str, float]


def modes(oracle: Oracle, anchor: Anchor) -> list[Mode]:
    """Empty unless there are several. A draw that meets more than one counts for the one that it is deepest in."""
    model = oracle.simulator.tiltable
    if model is None or model.gate is None or not anchor.value:
        return []
    effort = EFFORT * (AIMING + AIMING_EACH * oracle.simulator.width)
    site = Site(oracle.allowing(8 * effort + 3 * DRAWS), anchor.theta, LOOK)
    if (aim := ProposalFitter(site, effort).aim(checked=False)) is None:
        return []
    noise, weights = mixed_noise(oracle, [aim.proposal], DRAWS)
    hits, margins = site.look(noise)
    noise, weights, ways = noise[hits], weights[hits], model.gate.nearest_ways(margins[hits])
    if not (1 - AGREES) * anchor.low <= weights.sum() / DRAWS <= (1 + AGREES) * anchor.high or not hits.any():
        return []
    weights, found = weights / weights.sum(), []
    distinct, which = np.unique(ways, axis=0, return_inverse=True)
    shares = np.bincount(which.ravel(), weights)
    for way in np.argsort(-shares, kind="stable")[:MOST_MODES]:
        condition = model.condition(np.flatnonzero(distinct[way]))
        lobes = _lobes(site, aim.ways.noise[(aim.ways.ways == distinct[way]).all(1)], noise)
        for lobe in np.unique(lobes):
            own = (which.ravel() == way) & (lobes == lobe)
            if (share := float(weights[own].sum())) >= LEAST_SHARE:
                error = oracle.confidence.z * float(np.linalg.norm(weights * (own - share)))
                found.append(Mode(condition, share, error, _typical(site, noise[own], weights[own])))
    return sorted(found, key=lambda mode: -mode.share)[:MOST_MODES] if len(found) > 1 else []


def _lobes(site: Site, centres: Array, noise: Array) -> Array:
    """For each draw, the nearest of one way's separate parts, such as the two of `x * y > 9`."""
    kept: list[Array] = []
    for centre in centres if len(centres) <= MOST_LOBES else ():
        if all(_apart(site, centre, other) for other in kept):
            kept.append(centre)
    if len(kept) < 2:
        return np.zeros(len(noise), int)
    return np.array([((noise - centre) ** 2).sum(1) for centre in kept]).argmin(0)


def _apart(site: Site, one: Array, other: Array) -> bool:
    radii = np.linalg.norm([one, other], axis=1)
    middle = np.nan_to_num(one / radii[0] + other / radii[1])
    between = BETWEEN * radii.max() * middle / max(float(np.linalg.norm(middle)), 1e-6)
    return not site.values(between[None])[0]


def _typical(site: Site, noise: Array, weights: Array) -> dict[str, float]:
    """At the mode's mean noise or, if the event does not hold there, at the draw nearest to that."""
    centre = weights @ noise / weights.sum()
    if not site.values(centre[None])[0]:
        centre = noise[((noise - centre) ** 2).sum(1).argmin()]
    named: dict[str, float] = {}
    for name, values in site.model.draws(site.point, centre[None]).items():
        named |= {f"{name}[{at}]" if values.size > 1 else name: float(v) for at, v in enumerate(values.ravel())}
    names = list(named)
    return {names[at]: named[names[at]] for at in np.argsort(-np.abs(centre))[:MOST_INPUTS]}
