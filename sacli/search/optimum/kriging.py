"""Refining where noise dominates and common random numbers do not cancel it.

A Gaussian process pools all the draws. Each round spends its draws where they would best settle whether
the likeliest challengers, nearby or in another basin, really beat the centre.
"""

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.numerics.gaussian_process import GaussianProcess, squared_distances
from sacli.search.optimum.gauges import Recorded

MOST_DIMENSIONS = 10
ROUNDS = 10
RANGE = 30  # standard deviations of a draw, above the best mean
STRIDES = np.array([0.004, 0.012, 0.03, 0.07, 0.15, 0.3, 0.6])  # of a length, for challengers along a line
POOLED_DRAWS = 200  # enough to know a variance to a tenth
CAUTION = 1.5  # standard errors that a last move must gain


class Kriging:
    """Works in the unit cube of the space's window. `hubs` are the centres of basins worth keeping in view."""

    def __init__(self, record: Recorded, hubs: Array) -> None:
        self._record, self._oracle = record, record.oracle
        space = self._oracle.space
        self._origin, self._width = space.window[0][0], space.width[0]
        self._low, self._high, self._hubs = (self._unit(a) for a in (space.low[0], space.high[0], hubs))
        self._centre, self._logs = self._hubs[0], None
        self.search_error = 0.0

    @property
    def centre(self) -> Array:
        return self._points(self._centre[None])[0]

    def advance(self, budget: int) -> None:
        q = len(self._centre)
        count = 3 + 3 * q
        rounds = int(np.clip(budget // (12 * count), 1, ROUNDS))
        shares = 1.15 ** np.arange(rounds)
        for number, share in enumerate(shares / shares.sum()):
            size = int(budget * share / count)
            if size < 2:
                continue
            process = self._fit(30 if number == 0 else 8 if number % 2 or number < 3 else 0)
            self._centre = self._minimise(process)
            self._record(self._points(self._design(process, count, size)), size)
        self._conclude(self._fit(8))

    def _unit(self, points: Array) -> Array:
        return (points - self._origin) / self._width

    def _points(self, units: Array) -> Array:
        return self._oracle.space.snap(self._origin + units * self._width)

    def _fit(self, effort: int) -> GaussianProcess:
        points, sizes, means, variances = self._record.table()
        q = len(self._centre)
        best = np.argsort(means)[: max(5, len(means) // 10)]
        usual = variances[best].mean() or variances.mean() or 1e-12 * (means.var() or 1.0)
        # Points far above the noise say nothing about the bottom, and would swamp the arithmetic.
        enough = np.sort(means)[min(len(means) - 1, (q + 1) * (q + 2) + 20)]
        self._ceiling = max(enough, means.min() + RANGE * np.sqrt(usual))
        x, sizes, means, variances = (a[means <= self._ceiling] for a in (self._unit(points), sizes, means, variances))
        most = min(120 + 40 * q, 450)
        if len(x) > most:  # keep the heavily sampled points, and those near the centre or a hub
            gaps = squared_distances(x, np.concatenate([self._centre[None], self._hubs]))
            gaps[:, 1:] = 4 * gaps[:, 1:] + np.quantile(gaps[:, 0], 0.05)
            kept = np.argsort((gaps.min(1) + 1e-12) / sizes)[:most]
            x, sizes, means, variances = x[kept], sizes[kept], means[kept], variances[kept]
        pooled = _pooled_variances(x, sizes, variances)
        # A silent plateau must not outweigh the noisy points that matter.
        self._x, self._variances = x, np.maximum(pooled, usual / 2)
        process = GaussianProcess(x, means, self._variances / sizes, self._logs, effort)
        self._logs = process.logs
        return process

    def _minimise(self, process: GaussianProcess) -> Array:
        """The posterior mean's lowest point, within reach of the centre or of the best point sampled."""
        lengths, scale = np.minimum(process.lengths, 1), np.sqrt(np.median(self._variances))
        starts = np.array([self._centre, self._x[process.mean(self._x).argmin()]])
        start = starts[process.mean(starts).argmin()]
        level = process.mean_and_slope(start)[0]

        def objective(step: Array) -> tuple[float, Array]:
            value, slope = process.mean_and_slope(start + step * lengths)
            return (value - level) / scale, slope * lengths / scale

        bounds = np.clip((np.stack([self._low, self._high], 1) - start[:, None]) / lengths[:, None], -0.5, 0.5)
        found = scipy.optimize.minimize(
            objective, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-8, "maxfun": 60}
        )
        return self._unit(self._points((start + found.x * lengths)[None]))[0]

    def _candidates(self, process: GaussianProcess) -> Array:
        """The centre, points along the principal axes of its curvature, a cloud around it, and good points afar."""
        rng, centre, q = self._oracle.rng, self._centre, len(self._centre)
        lengths, axes = np.minimum(process.lengths, 1), np.eye(q)
        free = np.flatnonzero((centre > self._low + 1e-9) & (centre < self._high - 1e-9))
        if len(free) > 1:
            slopes = np.array([process.mean_and_slope(centre + 1e-3 * step)[1] for step in (*np.diag(lengths), 0)])
            hessian = ((slopes[:-1] - slopes[-1]) * lengths)[np.ix_(free, free)]
            axes[np.ix_(free, free)] = np.linalg.eigh(hessian + hessian.T)[1].T
        lines = np.concatenate([axes, -axes])[:, None] * STRIDES[:, None]
        cloud = rng.standard_normal((40 + 12 * q, q)) * 10 ** rng.uniform(-1.2, 0.2, (40 + 12 * q, 1)) / q**0.3
        apart = self._x[squared_distances(self._x / lengths, centre[None] / lengths)[:, 0] > 0.5]
        hopes = process.mean(apart) - 2 * np.sqrt(np.maximum(np.diag(process.covariance(apart)), 0))
        far = np.concatenate([apart[np.argsort(hopes)[:30]], self._hubs])
        around = far + 0.3 * lengths * rng.standard_normal(far.shape) / np.sqrt(q)
        steps = np.concatenate([np.zeros((1, q)), lines.reshape(-1, q), cloud]) * lengths
        found = self._unit(self._points(np.concatenate([centre + steps, far, around])))
        # Beyond the sampled region the process only guesses, so challengers there give way to the centre.
        reach = squared_distances(found / lengths, self._x / lengths).min(1)
        return np.where(((reach < 1) & ~self._is_cliff(found))[:, None], found, centre)

    def _is_cliff(self, points: Array) -> Array:
        """Whether the nearest point sampled was too bad to be fitted."""
        sampled, _, means, _ = self._record.table()
        return means[squared_distances(points, self._unit(sampled)).argmin(1)] > self._ceiling

    def _challengers(self, means: Array, covariance: Array) -> tuple[Array, Array]:
        """The best challenger on each line and a few from elsewhere, with the weight of each one's variance.

        Their expected improvements add up to the search error.
        """
        spread = np.sqrt(np.maximum(np.diag(covariance) - 2 * covariance[0] + covariance[0, 0], 1e-300))
        z = np.clip((means[0] - means) / spread, -30, 30)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        gains = spread * (density + z * scipy.special.ndtr(z))
        lines = 2 * len(self._centre) * len(STRIDES)
        chosen = list(1 + gains[1 : lines + 1].reshape(-1, len(STRIDES)).argmax(1) + np.arange(0, lines, len(STRIDES)))
        # Where the process is vaguer than a single draw it only guesses. That guides draws, but is no estimate.
        known = np.where(spread < np.sqrt(np.median(self._variances)), gains, 0.0)
        local = known[1 : lines + 1].reshape(-1, len(STRIDES)).max(1).sum()
        self.search_error, others = float(max(1.25 * local, known[lines + 1 :].max())), []
        rest = np.where(np.arange(len(gains)) > lines, gains, -1.0)
        for _ in range(4):
            others.append(best := int(rest.argmax()))
            shared = covariance[best] - covariance[0] - covariance[0, best] + covariance[0, 0]
            rest[(shared > 0.5 * spread * spread[best]) | (np.arange(len(rest)) == best)] = -1
        both = np.array([*chosen, *others])
        return both, np.where(spread[both] > 1e-100, density[both] / spread[both], 0.0)

    def _design(self, process: GaussianProcess, count: int, size: int) -> Array:
        """Greedily, the candidates that most reduce the challengers' weighted variance against the centre."""
        candidates = self._candidates(process)
        means, covariance = process.mean(candidates), process.covariance(candidates)
        targets, weights = self._challengers(means, covariance)
        noise = self._variances[squared_distances(candidates, self._x).argmin(1)] / size + process.misfit(means)
        noise[means > self._ceiling] = np.inf
        contrasts, variances = covariance[targets] - covariance[0], np.diag(covariance).copy()
        chosen, updates = [], np.zeros((0, len(means)))
        for _ in range(count):
            totals = np.maximum(variances, 0) + noise
            chosen.append(best := int((weights @ contrasts**2 / totals).argmax()))
            update = (covariance[best] - updates[:, best] @ updates) / np.sqrt(totals[best])
            contrasts -= np.outer(update[targets] - update[0], update)
            variances -= update**2
            updates = np.vstack([updates, update])
        return candidates[chosen]

    def _conclude(self, process: GaussianProcess) -> None:
        """The last move must be worth its risk, and a start that is known to be good must be clearly beaten."""
        space = self._oracle.space
        points = np.concatenate([[self._minimise(process), self._centre], self._x])
        risks = np.sqrt(np.maximum(np.diag(process.covariance(points)), 0))
        pair = np.array([points[(process.mean(points) + CAUTION * risks).argmin()], self._unit(space.start[0])])
        (ours, start), covariance = process.mean(pair), process.covariance(pair)
        doubt = np.sqrt(max(np.trace(covariance) - 2 * covariance[0, 1], 0))
        self._centre = pair[int(space.informed and ours > start - CAUTION * doubt)]
        candidates = self._candidates(process)
        self._challengers(process.mean(candidates), process.covariance(candidates))


def _pooled_variances(x: Array, sizes: Array, variances: Array) -> Array:
    """A few draws say little about their own variance, so neighbours pool theirs."""
    order = np.argsort(squared_distances(x, x), 1)[:, :24]
    draws = sizes[order] - 1
    draws = np.where(np.cumsum(draws, 1) - draws < np.maximum(POOLED_DRAWS, 3 * sizes[:, None]), draws, 0)
    return (draws * variances[order]).sum(1) / np.maximum(draws.sum(1), 1)
