"""Draws from several proposals at once, weighted by their mixture (Veach and Guibas's balance heuristic)."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.measure.rare.proposal import Proposal


def mixed(proposals: Sequence[Proposal | None], cubes: Sequence[Array]) -> tuple[Array, Array]:
    """Noise and its weights, from each proposal's points of the unit cube. None is the noise's own distribution."""
    pairs = list(zip(proposals, cubes, strict=True))
    parts = [(special.ndtri(cube), np.zeros(len(cube))) if own is None else own.draw(cube) for own, cube in pairs]
    total, weights = sum(map(len, cubes)), []
    for source, (noise, logs) in zip(proposals, parts, strict=True):
        ratios = (logs if own is source else 0.0 if own is None else own.log_weights(noise) for own in proposals)
        with np.errstate(over="ignore"):
            density = sum(len(cube) / total * np.exp(-log) for cube, log in zip(cubes, ratios, strict=True))
        weights.append(1 / np.broadcast_to(density, len(noise)))
    return np.concatenate([noise for noise, _ in parts]), np.concatenate(weights)
