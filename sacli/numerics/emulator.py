"""A Gaussian process that stands in for a costly function, and says how far it may be wrong.

Its prior is a trend in each input and its square, plus a stationary process with a length for each input, plus a
nugget for rounding and mesh noise. The evidence chooses the scales of the inputs and the output, and how smooth the
process is. Its standard deviation is then checked on calls that the fit had not seen, and widened if they surprise it.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.numerics.gaussian_process import (
    JITTER,
    GaussianProcess,
    Kernel,
    gaussian,
    matern_12,
    matern_32,
    matern_52,
    squared_distances,
)
from sacli.numerics.warps import InputScale, OutputScale, output_scales

GLANCE, THOROUGH = 16, 50  # trials of the hyperparameters, to compare forms and to settle the best
MOST_TUNED = 250  # observations, the latest, from which the hyperparameters are found
HELD_OUT = 0.3  # of the observations, the latest
MOST_WIDENING = 4.0  # a greater surprise is a feature newly found, which the final fit has taken in
CHUNK_ROWS = 512  # predicted at once, so that the work stays in the cache
LEVEL = 4.0  # the prior variance of the overall level

HANDICAPS: dict[Kernel, float] = {gaussian: 4.0, matern_52: 0.0, matern_32: 0.0, matern_12: 2.0}
"""Log evidence that a kernel must make up. The smoothest is too sure of itself when it is wrong."""
WARP_HANDICAP = 2.0


@dataclass(frozen=True)
class _Form:
    inputs: InputScale
    output: OutputScale
    kernel: Kernel


class _Fit:
    """`logs` holds the logs of the lengths, and of the sizes of the process, the two trends and the nugget."""

    def __init__(
        self, form: _Form, x: Array, y: Array, logs: Array | None = None, effort: int = 0, noise: Array | float = 0.0
    ) -> None:
        """`noise` is the covariance of the observations' known errors."""
        self.form, self.x, self.y = form, form.inputs.forward(x), form.output.forward(y)
        dimension = x.shape[1]
        trends = [basis @ basis.T for basis in _bases(self.x)]
        self._process = GaussianProcess(self.x, form.kernel, [*trends, np.ones(len(x))], LEVEL + noise)
        self._usual = np.append(np.full(dimension, np.log(2 * np.sqrt(dimension))), [-0.5, -0.5, -2.5, -5.0])
        self.logs = self._usual if logs is None else logs
        if effort:
            bounds = [*[(-2.5, 7.0)] * dimension, (-9.0, 4.0), (-9.0, 3.0), (-12.0, 2.0), (-13.0, 0.0)]
            self.logs, evidence = self._process.tuned(self.y, self.logs, self._prior, bounds, effort)
            handicap = HANDICAPS[form.kernel] + (0.0 if form.output.plain else WARP_HANDICAP)
            self.evidence = form.output.log_slopes(y).sum() + evidence - handicap

    def factor(self) -> Array:
        return self._process.factor(self.logs)

    def _prior(self, logs: Array) -> tuple[float, Array]:
        """Weak: the lengths resemble each other, and are a few times the inputs' spread."""
        gaps = logs - self._usual
        lengths, common = gaps[:-4], gaps[:-4].mean()
        pull = np.append((lengths - common) + common / len(lengths), gaps[-4:] / [4, 4, 9, 16])
        return float(pull @ gaps / 2), pull


def _bases(x: Array) -> tuple[Array, Array]:
    root = np.sqrt(x.shape[1])
    return x / root, (x * x - 1) / root


class Emulator:
    """Fitted to (n, d) inputs and their outputs, in the order in which they were chosen.

    Means and standard deviations are on the scale `output`. With `sign_matters`, that scale must allow both signs.
    """

    def __init__(self, x: Array, y: Array, sign_matters: bool = True) -> None:
        tuned = _best_fit(x[-MOST_TUNED:], y[-MOST_TUNED:], InputScale.choices(x), output_scales(y, sign_matters))
        self.surprise = _surprise(tuned.form, x[-MOST_TUNED:], y[-MOST_TUNED:])
        self._widening = float(np.clip(self.surprise, 1, MOST_WIDENING)) * (1 + (x.shape[1] + 2) / len(x))
        self._condition(_Fit(tuned.form, x, y, tuned.logs))

    def _condition(self, fit: _Fit) -> None:
        self.output, self._inputs, self._kernel = fit.form.output, fit.form.inputs, fit.form.kernel
        self._lengths = np.exp(fit.logs[:-4])
        self._process, self._linear, self._square, self.nugget = np.exp(2 * fit.logs[-4:])
        self.scaled_inputs, self._basis = fit.x / self._lengths, self._trend(fit.x)
        self._whitener = scipy.linalg.solve_triangular(fit.factor(), np.eye(len(fit.x)), lower=True).T
        self.seen_inputs, self._weights = fit.x, self._whitener @ (fit.y @ self._whitener)

    def predict(self, points: Array, with_sd: bool) -> tuple[Array, Array]:
        means, sds = np.zeros((2, len(points)))
        for first in range(0, len(points), CHUNK_ROWS):
            run = slice(first, first + CHUNK_ROWS)
            x = self._inputs.forward(points[run])
            across = self._across(x)[0]
            means[run] = across @ self._weights
            if with_sd:
                sds[run] = self._widening * np.sqrt(self._variance(x, across @ self._whitener))
        return means, sds

    def level_and_slopes(self, points: Array, reach: float) -> tuple[Array, Array]:
        """The mean plus `reach` standard deviations, and its gradient."""
        x = self._inputs.forward(points)
        across, falls = self._across(x)
        level, weights = across @ self._weights, np.broadcast_to(self._weights, across.shape)
        own = np.zeros((len(x), self._basis.shape[1]))
        if reach:
            whitened = across @ self._whitener
            sds = np.sqrt(self._variance(x, whitened))
            level, rate = level + reach * self._widening * sds, (reach * self._widening / sds)[:, None]
            weights, own = weights - rate * (whitened @ self._whitener.T), rate * self._trend(x)
        pulls = self._process * weights * falls
        slopes = (pulls @ self.scaled_inputs - pulls.sum(1)[:, None] * x / self._lengths) / self._lengths
        linear, square = np.split(weights @ self._basis + own, 2, 1)
        slopes += (np.sqrt(self._linear) * linear + np.sqrt(self._square) * 2 * x * square) / np.sqrt(x.shape[1])
        return level, slopes * self._inputs.slopes(points)

    def left_out_errors(self) -> Array:
        """Each observation, less the mean that the others give there."""
        return self._weights / (self._whitener**2).sum(1)

    def standardised(self, points: Array) -> Array:
        """On the scale of `seen_inputs`."""
        return self._inputs.forward(points)

    def covariance(self, points: Array) -> Array:
        """Before any widening, and without the nugget."""
        x = self._inputs.forward(points)
        scaled, basis, whitened = x / self._lengths, self._trend(x), self._across(x)[0] @ self._whitener
        prior = self._process * self._kernel(squared_distances(scaled, scaled))[0] + basis @ basis.T + LEVEL
        return prior - whitened @ whitened.T

    def _trend(self, x: Array) -> Array:
        linear, square = _bases(x)
        return np.hstack([np.sqrt(self._linear) * linear, np.sqrt(self._square) * square])

    def _across(self, x: Array) -> tuple[Array, Array]:
        correlations, falls = self._kernel(squared_distances(x / self._lengths, self.scaled_inputs))
        return self._process * correlations + (self._trend(x) @ self._basis.T + LEVEL), falls

    def _variance(self, x: Array, whitened: Array) -> Array:
        prior = self._process + (self._trend(x) ** 2).sum(1) + LEVEL
        return np.maximum(prior - np.einsum("ij,ij->i", whitened, whitened), JITTER * prior) + self.nugget


def _best_fit(x: Array, y: Array, inputs: list[InputScale], outputs: list[OutputScale]) -> _Fit:
    def evidence(fit: _Fit) -> float:
        return fit.evidence

    forms = [_Form(scale, output, matern_52) for scale in inputs for output in outputs]
    first = max((_Fit(form, x, y, None, GLANCE) for form in forms), key=evidence)
    others = [_Form(first.form.inputs, first.form.output, kernel) for kernel in HANDICAPS]
    best = max((_Fit(form, x, y, first.logs, GLANCE) for form in others), key=evidence)
    return _Fit(best.form, x, y, best.logs, THOROUGH)


def _surprise(form: _Form, x: Array, y: Array) -> float:
    """The root mean square of the latest observations' standardised errors. Each is predicted from those before it,
    with hyperparameters that none of them has shaped."""
    seen = len(y) - int(HELD_OUT * len(y))
    if seen == len(y):
        return 1.0
    whole = _Fit(form, x, y, _Fit(form, x[:seen], y[:seen], None, THOROUGH).logs)
    errors = scipy.linalg.solve_triangular(whole.factor(), whole.y, lower=True)[seen:]
    return float(np.sqrt(np.mean(errors**2)))
