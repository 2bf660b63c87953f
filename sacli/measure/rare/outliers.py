"""Means that rest on rare, huge values: a cost of failure beside an everyday cost, or a heavy tail.

Plain draws may see none of those values, and then agree on a wrong mean. So a probe draws where they would be: on
both sides of every switch in the quantity, far along its trend, and from widened noise.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.measure.rare.design_points import design_points, switch_starts
from sacli.measure.rare.proposal import Proposal
from sacli.measure.rare.site import WIDENINGS, Site
from sacli.numerics.mixtures import Normals

LEAST_TO_LOOK = 600  # draws
PLAIN, SEARCH, PROBE = 0.25, 0.25, 0.5  # shares of a look
ALONG_TREND = np.array([-6.5, -4.5, -2.5, 0.0, 2.5, 4.5, 6.5])  # unit normals this far apart leave no gap
FEW_DRAWS = (3, 10, 30, 100, 300, 1000)  # numbers of plain draws, too small to measure well what they stand for
WIDEST_TAIL = 0.01
HEAVY = 1.0  # a tail's mean excess over its threshold, in thresholds. A Pareto tail with no variance has more
HEAVY_ALONE = 6.0  # the same, if it rests on one draw, whose weight may be a fluke


def probe(site: Site, design_points: Array) -> Proposal:
    """A first proposal for a quantity that is usually not 0, with equal masses until its draws say more."""
    centres = np.concatenate([design_points, ALONG_TREND[:, None] * _trend(site)])
    widened = [Normals.round(0 * centres[:1], scale) for scale in WIDENINGS[1:3]]
    regions = Normals.joined(Normals.round(centres), *widened)
    return Proposal(regions, np.full(len(regions), 1 / len(regions)), WIDENINGS[0])


def matter(oracle: Oracle, point: Array, effort: int, draws: int) -> bool:
    """Whether so many plain `draws` would misjudge the mean at `point`. It takes up to `effort` simulations to tell."""
    site = Site(oracle, point, int(PLAIN * effort))
    usual = site.plain_values[np.isfinite(site.plain_values)]
    if not len(usual):
        return False
    if (switches := _switch_points(site, int(SEARCH * effort))) is None:
        return True
    noise, log_weights = probe(site, switches).sample(int(PROBE * effort), site.rng)
    distances = np.nan_to_num(np.abs(site.values(noise) - np.median(usual)), posinf=0.0)
    chances = np.exp(log_weights) / len(noise)
    return any(_is_heavy(distances, chances, min(few / draws, WIDEST_TAIL)) for few in FEW_DRAWS)


def _is_heavy(distances: Array, chances: Array, tail: float) -> bool:
    """Whether the furthest draws, whose chances add up to `tail`, lie far beyond the first draw that is not one."""
    order = np.argsort(-distances)
    in_tail = int(np.searchsorted(np.cumsum(chances[order]), tail))
    threshold = distances[order[min(in_tail, len(order) - 1)]]
    excesses, usual = chances * np.maximum(distances - threshold, 0), tail * threshold
    return bool(excesses.sum() - excesses.max() > HEAVY * usual or excesses.sum() > HEAVY_ALONE * usual)


def _switch_points(site: Site, budget: int) -> Array | None:
    """None if the rare switches are too many to follow. Any of them may be the costly one."""
    if site.gate is None:
        return site.plain.noise[:0]
    starts = switch_starts(site)
    affordable = starts.within(2 * budget)  # a switch's margin is mostly straight, and takes half the steps
    return design_points(site, starts, budget).noise if len(affordable) == len(starts) else None


def _trend(site: Site) -> Array:
    """The unit vector along which the plain draws' ranks rise."""
    values = np.nan_to_num(site.plain_values)
    ranks = np.searchsorted(np.sort(values), values)
    rise = np.linalg.lstsq(site.plain.noise - site.plain.noise.mean(0), ranks - ranks.mean(), rcond=None)[0]
    return rise / np.linalg.norm(rise) if rise.any() else rise
