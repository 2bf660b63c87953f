"""M's Jacobian near a point, from probes whose distance adapts to the noise and the curvature."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error, z_score
from sacli.search.roots.locate import residuals

USELESS = 0.6  # a slope with a larger relative error may have the wrong sign
VISIBLE = 3  # standard errors, for a rise between the probes
BENT, BENDING = 0.12, 0.05  # bend over rise, at which the probes must narrow, and may no longer widen


@dataclass(frozen=True)
class Slope:
    jacobian: Array  # (m, q)
    errors: Array  # (m, q)
    residual: Array  # (groups, m), at the point itself
    radii: Array  # where the probes were
    next_radii: Array  # where they should be
    size: int

    @property
    def relative_error(self) -> float:
        """The relative error of the worst-known column."""
        return worst_relative_error(self.jacobian, self.errors, self.radii)


def worst_relative_error(jacobian: Array, errors: Array, radii: Array) -> float:
    units = _units(jacobian * radii, errors * radii)
    signal, noise = (np.linalg.norm(a / units, axis=0) for a in (jacobian, errors))
    return float(np.where(signal > 0, noise / np.where(signal > 0, signal, 1.0), np.inf).max())


def _units(rises: Array, errors: Array) -> Array:
    """A size for each equation, so that their units do not matter."""
    size = np.hypot(rises, errors).max(1, keepdims=True)
    return np.where(size > 0, size, 1.0)


def inverse(jacobian: Array, radii: Array) -> Array:
    units = _units(jacobian * radii, 0 * jacobian)
    return radii[:, None] * np.linalg.pinv(jacobian * radii / units, rcond=1e-10) / units.T


def measure_slope(oracle: Oracle, point: Array, radii: Array, budget: int, headroom: float = np.inf) -> Slope:
    space, q = oracle.space, len(point)
    point = oracle.space.snap(point[None])[0]
    radii = np.maximum(radii, np.maximum(space.integer, 1e-9 * (np.abs(point) + 1e-3 * space.width[0])))
    size = budget // (2 * q + 1)
    groups = 16 if size >= 16 else 4
    size = max(size // groups, 1) * groups
    probes = oracle.space.snap(point + np.concatenate([np.zeros((1, q)), np.diag(radii), -np.diag(radii)]))
    means = residuals(oracle, probes, size, groups)
    centre, ahead, behind = means[0], means[1 : q + 1], means[q + 1 :]
    forward, backward = (probes[1 : q + 1] - point).sum(1), (point - probes[q + 1 :]).sum(1)
    span = (forward + backward)[:, None]
    rise, rise_error = mean_and_error(ahead - behind)
    chord = (ahead * backward[:, None, None] + behind * forward[:, None, None]) / span[..., None]
    bend, bend_error = mean_and_error(chord - centre)

    units = _units(rise.T, rise_error.T).T
    signal, noise = (np.linalg.norm(a / units, axis=1) for a in (rise, rise_error))
    curve = np.linalg.norm(np.maximum(np.abs(bend) - 2 * bend_error, 0) / units, axis=1)
    spread = centre.std(0, ddof=1) * np.sqrt(size / groups)
    # A rise of under one standard deviation of a draw stays within the linear part of most functions.
    reach = z_score(np.abs(rise), np.broadcast_to(spread, rise.shape)).max(1)
    reach = np.maximum(reach / min(0.7, 40 / np.sqrt(size)), np.abs(rise).max(1) / (1.3 * headroom))
    next_radii = np.minimum(radii * _resizing(reach, signal, noise, curve), space.high[0] - space.low[0])
    return Slope((rise / span).T, (rise_error / span).T, centre, radii, next_radii, size)


def _resizing(reach: Array, signal: Array, noise: Array, curve: Array) -> Array:
    """Factors on the radii: towards a reach of 1, wider while the rise is lost in noise, narrower where M bends."""
    factor = np.clip(1 / np.maximum(reach, 1e-9), 0.2, 2.0)
    factor = np.where(signal <= VISIBLE * noise, np.maximum(factor, np.where(reach < 1.5, 1.5, 0.8)), factor)
    factor = np.where((curve > BENT * signal) & (signal > VISIBLE * noise), np.minimum(factor, 0.5), factor)
    return np.where((curve > BENDING * signal) & (signal > (VISIBLE + 1) * noise), np.minimum(factor, 1.0), factor)
