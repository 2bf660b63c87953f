"""Where a solver fails: Gaussian process classification, by expectation propagation.

A call says only on which side of the edge it lies, so a latent function is known only by its signs. Its posterior then
leaves the edge anywhere between the calls that failed and those that did not. Expectation propagation puts a noisy
observation in the place of each sign, which makes the posterior that of an ordinary regression (Rasmussen and
Williams, Gaussian Processes for Machine Learning, sections 3.6 and 5.5.2).
"""

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.numerics.emulator import GLANCE, Emulator, _Fit, _Form
from sacli.numerics.gaussian_process import matern_52
from sacli.numerics.warps import InputScale, OutputScale

CYCLES = 3  # of matching the observations to the signs, and then tuning the hyperparameters to those
SWEEPS, DAMPING, CONVERGED = 60, 0.5, 0.01  # all observations move at once, by half, until no mean moves by 0.01 sd
LEAST_PRECISION = 1e-6  # of an observation that the others imply, against a prior variance of about 5


class Classifier(Emulator):
    """Its level is above 0 where calls fail."""

    def __init__(self, x: Array, failed: Array) -> None:
        signs = np.where(failed, 1.0, -1.0)
        form = _Form(InputScale.choices(x)[0], OutputScale("plain", 0.0, 1.0), matern_52)
        fit = _SignFit(form, x, signs, np.ones(len(x)))
        for _ in range(CYCLES):
            fit = _SignFit(form, x, *fit.matched(signs), fit.logs, GLANCE)
        self._widening = 1 + (x.shape[1] + 2) / len(x)
        y, precisions = fit.matched(signs)
        self._condition(_SignFit(form, x, y, precisions, fit.logs))
        self._fix_scale(y, precisions)

    def information(self, points: Array) -> Array:
        """For a call at each point, the share of the level's variance there that its sign is expected to remove."""
        means, sds = self.predict(points, True)
        z = np.abs(means / sds * self._widening)
        return np.exp(-z * z - scipy.special.log_ndtr(z) - scipy.special.log_ndtr(-z)) / (2 * np.pi)

    def _fix_scale(self, y: Array, precisions: Array) -> None:
        """Signs say nothing of the latent function's size, but a normal posterior lets that size pass through 0, which
        turns every sign at once. So it is conditioned on the size: on the function's projection onto its mean."""
        residuals = self._weights / precisions
        direction = self._whitener @ (residuals @ self._whitener)
        variance = (y - residuals) @ direction
        if variance > 0:
            self._whitener = np.column_stack([self._whitener, direction / np.sqrt(variance)])


class _SignFit(_Fit):
    """A regression whose observations each have a precision of their own."""

    def __init__(
        self, form: _Form, x: Array, y: Array, precisions: Array, logs: Array | None = None, effort: int = 0
    ) -> None:
        self._precisions = precisions
        super().__init__(form, x, y, logs, effort, np.diag(1 / precisions))

    def matched(self, signs: Array) -> tuple[Array, Array]:
        """The observations and precisions that give each call the mean and variance that its sign implies."""
        factor, y, precisions = self.factor(), self.y, self._precisions
        prior = factor @ factor.T - np.diag(1 / precisions)
        for _ in range(SWEEPS):
            inverse = np.linalg.inv(prior + np.diag(1 / precisions))
            # What the other calls say of each: the cavity distribution.
            variances = np.maximum(1 / inverse.diagonal() - 1 / precisions, 1e-12)
            means, sds = y - inverse @ y / inverse.diagonal(), np.sqrt(variances)
            # The moments of that normal, truncated to the call's side of 0.
            z = signs * means / sds
            hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(-z / np.sqrt(2))
            shrink = np.clip(hazard * (hazard + z), 1e-12, 1 - 1e-6)
            wanted = np.maximum(shrink / (1 - shrink) / variances, LEAST_PRECISION)
            pulls = wanted * means + signs * hazard * sds * (wanted + 1 / variances)
            before = (means / variances + precisions * y) / (1 / variances + precisions)
            pulls, precisions = pulls + DAMPING * (precisions * y - pulls), wanted + DAMPING * (precisions - wanted)
            y = pulls / precisions
            if (np.abs(means + signs * hazard * sds - before) < CONVERGED * sds * np.sqrt(1 - shrink)).all():
                break
        return y, precisions
