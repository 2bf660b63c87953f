"""The trust region's radii. Noise favours a wide stencil, and the bias of a parabola favours a narrow one.

With noise e in the rise over a radius, and a bend of S there, the two cost about e² / 4S and S² / 8·depth. So the
ideal bend has S³ = e² · depth · roughness / 2, and draws that are smooth want no width at all.
"""

import numpy as np
from numpy import ndarray as Array

from sacli.search.optimum.local_models import LocalModel

WIDEN, WIDEN_LOG, NARROW, NARROWEST = 1.5, 2.5, 0.6, 0.35  # factors on a radius, in one round
CLEAR, FAINT, PRECISE = 2.0, 0.7, 4.0  # standard errors of a bend or a rise
ROUGH = 0.3  # a roughness above which width buys precision
LOG_BEND = 0.15  # a parabola fits a logarithm well within this bend
BLURS, BLURS_IF_SMOOTH = 1.5, 3.0  # standard errors of the minimiser, that a stencil must still span


def resized(
    model: LocalModel, step: Array, failed: bool, noise: Array, depth: float, faintest: float, span: float
) -> Array:
    """`noise` is the gradient's. No bend is sought under `faintest`, nor any change over `span`."""
    radii, on_log = model.radii, np.isfinite(span)
    rise, bend = np.abs(model.gradient) * radii, np.abs(np.diag(model.hessian)) * radii**2 / 2
    rise_error, bend_error = model.errors * radii, np.diag(model.hessian_errors) * radii**2 / 2
    ideal = np.maximum(((noise * radii) ** 2 * depth * model.roughness / 2) ** (1 / 3), faintest)
    smooth, inside = (model.roughness == 0) & ~on_log, np.abs(step) < radii

    too_wide = inside & (bend - CLEAR * bend_error > 2 * ideal)
    needlessly_wide = inside & smooth & (bend > np.maximum(2 * ideal, FAINT * bend_error))
    unseen = (bend + bend_error < ideal / 2) | (bend + rise <= CLEAR * rise_error)
    width_helps = (model.roughness > ROUGH) | (bend + bend_error < faintest / 2)
    too_narrow = unseen & width_helps & (rise <= np.maximum(PRECISE * rise_error, ideal))
    log_is_flat = on_log & (bend < PRECISE * bend_error) & (bend + bend_error < LOG_BEND)
    to_ideal = np.clip(np.sqrt(ideal / np.maximum(bend, 1e-300)), NARROWEST, 1)
    factor = np.select([log_is_flat, too_narrow, too_wide, needlessly_wide], [WIDEN_LOG, WIDEN, to_ideal, NARROW], 1.0)

    blur = model.errors / np.maximum(model.curvatures(errors=1), 1e-300)
    factor = np.maximum(factor, np.minimum(np.where(smooth, BLURS_IF_SMOOTH, BLURS) * blur / radii, 1))
    if failed:
        factor = np.where(bend + rise > faintest, np.minimum(factor, NARROW), factor)
    factor = np.minimum(factor, np.maximum(span / (rise + bend).clip(1e-9), NARROWEST))
    return np.asarray(np.maximum(radii * factor, np.minimum(np.abs(step) / 8, 2 * radii)))  # keep up with long steps
