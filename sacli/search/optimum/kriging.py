"""Bayesian optimisation by stochastic kriging, where common random numbers leave much of the noise.

A Gaussian process pools all the draws. Each round spends its draws where they would best settle whether the likeliest
challengers, nearby or in another basin, really beat the centre. Ground far above the best is left out of the fit, so
each move is checked against landing there, and follows the edge of any hidden constraint that it meets.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.core.answers import Forecast
from sacli.core.oracle import Oracle
from sacli.numerics.gaussian_process import squared_distances
from sacli.numerics.points import cover_points, normal_draws
from sacli.numerics.response_surface import Observations, ResponseSurface
from sacli.search import gap
from sacli.search.estimators import Record, pooled_variances
from sacli.search.optimum.hidden_constraints import HALVINGS, LINE_COST, LOWEST, Ground, HiddenConstraint, is_beside
from sacli.search.optimum.trend_choice import Roughness

MOST_DIMENSIONS = 10
ROUNDS = 10
RANGE = 30  # standard deviations of the noise that points do not share: ground further above the best is not fitted
STRIDES = np.array([0.001, 0.004, 0.012, 0.03, 0.07, 0.15, 0.3, 0.6])  # of a length, for challengers along a line
KINKS_MOVE = 1.75  # scenarios hold the kinks in place, and so see only part of the regret
CAUTION = 1.5  # standard errors by which a start that is known to be good must be beaten
LUCK = 3  # standard deviations of a draw: no luck makes the forecast of a mean this much too good
MISFIT = 0.05  # of the fitted range: nor does a trend of the wrong form
LOOK_EVERY = 4  # rounds, between looks for a jump that is low enough to be in the fit
PROBING = 0.4  # of a round: the most that goes to finding a hidden constraint's edge
MOST_HUBS = 6
EDGE_BUDGET, EDGE_POINTS = 500, 16  # for each parameter plus one: the least to follow an edge, and its first points
EDGE_REACH = 0.25  # of the box, for those points


class Kriging:
    """Works in the unit cube of the space's window. `hubs` are the centres of basins worth keeping in view."""

    method = "a Gaussian process on all the draws"

    def __init__(self, record: Record, hubs: Array) -> None:
        self._record, self._oracle = record, record.oracle
        space = self._oracle.space
        travelled = np.abs(hubs[0] - space.start[0]) * space.unscaled[0]  # a better guess at their scale
        self._origin, self._width = space.window[0][0], np.maximum(space.width[0], travelled)
        self._low, self._high, self._hubs = (self._unit(a) for a in (space.low[0], space.high[0], hubs[:MOST_HUBS]))
        self._centre = self._hubs[0]
        self._models = Roughness(self._oracle.rng, smooth_only=space.hints.discontinuous or space.hints.good_start)
        self._constraint = HiddenConstraint(self._oracle, self._points, (self._low, self._high))
        self.gap = 0.0

    @property
    def centre(self) -> Array:
        return self._points(self._centre[None])[0]

    @property
    def forecast(self) -> Forecast:
        """At the centre, in the quantity's own sign, once the search has advanced."""
        process = self._models.best
        margin = max(LUCK * np.sqrt(np.median(self._variances)), MISFIT * np.ptp(process.mean(self._x)))
        return Forecast(self._oracle.sign * float(process.mean(self._centre[None])[0]), float(margin))

    def advance(self, budget: int) -> None:
        count = 3 + 3 * len(self._centre)
        rounds = int(np.clip(budget // (12 * count), 1, ROUNDS))
        shares = 1.15 ** np.arange(rounds)
        floor, surprise = self._oracle.remaining - budget, 1.0
        for number in range(rounds):
            left = self._oracle.remaining - floor - min(self._constraint.move_cost, budget // ROUNDS)
            cost = int(left * shares[number] / shares[number:].sum())
            stop = self._oracle.remaining - cost
            if self._constraint.level is None and number % LOOK_EVERY == 0 and cost >= 2 * LINE_COST:
                self._look_for_constraint()
            self._models.update(self._observe(), self._centre, reconsider=number == rounds // 3)
            self._centre = self._move(self._models.best, int(PROBING * cost))
            if (units := self._next_points(count, self._oracle.remaining - stop)) is None:
                continue
            if number < rounds - 1:
                units = np.unique(units, axis=0) if self._record.can_share else units
                self._record.together(self._points(units), self._oracle.remaining - stop)
            else:
                surprise = self._check(self._models.best, np.unique(units, axis=0), self._oracle.remaining - stop)
        self._models.update(self._observe(), self._centre, reconsider=True)
        self._centre = self._last_move(self._models.best, self._oracle.remaining - floor)
        self.gap = max(surprise * self._regret(), self._left_at_edge(self._models.best))

    def _left_at_edge(self, process: ResponseSurface) -> float:
        """What may lie between the centre and high ground. The regret drops points that the process knows less
        surely than one draw would tell, so it sees neither a long way there nor, with little noise, a short one."""
        level, slope = process.mean_and_slope(self._centre)
        if self._constraint.baffled:
            return max(float(level - process.mean_and_slope(self._minimise(process))[0]), 0.0)
        return 0.0 if self._constraint.level is None else float(np.abs(slope).sum()) / 2**HALVINGS

    def _next_points(self, count: int, budget: int) -> Array | None:
        """Where a round draws, if it can afford two draws at each."""
        if budget < 2 * count:
            return None
        # A smooth model learns most from afar, and would never look at the tip that refutes it.
        units = np.vstack([self._centre, self._design(self._models.best, count - 1, budget // count)])
        return self._constraint.bring_back(self._ground, units, (budget - 2 * count) // 2)

    def _look_for_constraint(self) -> None:
        """On the way from the best point to the nearest that is far higher."""
        points, sizes, means, _ = self._record.table()
        spread = self._record.spread_near(self.centre)
        best, units = (means + 2 * spread / np.sqrt(sizes)).argmin(), self._unit(points)
        high = units[means > means[best] + LOWEST * spread]
        if spread > 0 and len(high):
            self._constraint.find(units[best], high[squared_distances(high, units[best, None]).argmin()])

    def _move(self, process: ResponseSurface, budget: int) -> Array:
        return self._constraint.move(self._ground, partial(self._minimise, process), process.mean, budget)

    @property
    def _ground(self) -> Ground:
        sampled, _, means, _ = self._record.table()
        return Ground(self._x, self._unit(sampled[means > self._ceiling]), self._ceiling, self._ceiling - means.min())

    def _check(self, process: ResponseSurface, units: Array, budget: int) -> float:
        """The last draws, foretold before they are made. Returns how many times further they fell from the
        forecast than chance explains, and at least 1."""
        size, expected = budget // len(units), process.mean(units)
        misses = self._record.together(self._points(units), budget) - expected
        noise = self._noise_among(units) / size + np.diag(process.misfit(expected))
        chi_square = misses @ np.linalg.solve(process.covariance(units) + noise, misses)
        return max(float(np.sqrt(chi_square / scipy.special.chdtri(len(units), 1 - gap.CONFIDENCE))), 1.0)

    def _noise_among(self, units: Array) -> Array:
        """The covariance of single draws that are made together."""
        spreads = np.sqrt(self._variances[squared_distances(units, self._x).argmin(1)])
        return self._record.correlation(self._points(units)) * np.outer(spreads, spreads)

    def _unit(self, points: Array) -> Array:
        return (points - self._origin) / self._width

    def _points(self, units: Array) -> Array:
        return self._oracle.space.snap(self._origin + units * self._width)

    def _observe(self) -> Observations:
        points, sizes, means, variances = self._record.table()
        q = len(self._centre)
        usual = self._record.variance_near(self.centre) or variances.mean() or 1e-12 * (means.var() or 1.0)
        # Points far above the noise say nothing about the bottom, and would swamp the arithmetic.
        enough = np.sort(means)[min(len(means) * 9 // 10, (q + 1) * (q + 2) + 20)]
        self._ceiling = max(enough, means.min() + RANGE * np.sqrt(usual * (1 - self._record.shared)))
        if self._constraint.level is not None:
            self._ceiling = min(self._ceiling, max(self._constraint.level, means.min()))
        points, sizes, means, variances = (a[means <= self._ceiling] for a in (points, sizes, means, variances))
        x = self._unit(points)
        most = min(120 + 40 * q, 450)
        if (
            len(x) > most
        ):  # favour heavily sampled points, and those near the centre or a hub; far ones tell the curvature
            gaps = squared_distances(x, np.concatenate([self._centre[None], self._hubs]))
            gaps[:, 1:] = 4 * gaps[:, 1:] + np.quantile(gaps[:, 0], 0.05)
            kept = np.argsort(self._oracle.rng.random(len(x)) * (gaps.min(1) + 1e-12) ** 0.5 / sizes)[:most]
            x, points, sizes, means, variances = (a[kept] for a in (x, points, sizes, means, variances))
        pooled = pooled_variances(x, x, sizes, variances)
        # A silent plateau must not outweigh the noisy points that matter.
        self._x, self._variances = x, np.maximum(pooled, usual / 2)
        return Observations(x, means, self._record.covariance(points, sizes, self._variances))

    def _minimise(self, process: ResponseSurface) -> Array:
        """The posterior mean's lowest point, within reach of the centre or of the best point sampled."""
        lengths, scale = _lengths(process), np.sqrt(np.median(self._variances))
        starts = np.array([self._centre, self._x[process.mean(self._x).argmin()]])
        start = starts[process.mean(starts).argmin()]
        level = process.mean_and_slope(start)[0]

        def objective(step: Array) -> tuple[float, Array]:
            value, slope = process.mean_and_slope(start + step * lengths)
            return (value - level) / scale, slope * lengths / scale

        bounds = np.clip((np.stack([self._low, self._high], 1) - start[:, None]) / lengths[:, None], -0.5, 0.5)
        solver: dict[str, Any] = {"method": "L-BFGS-B", "options": {"ftol": 1e-8, "maxfun": 100}}
        if len(normals := self._constraint.normals):
            fence = scipy.optimize.LinearConstraint(normals * lengths, ub=self._constraint.offsets - normals @ start)
            solver = {"method": "SLSQP", "constraints": fence}
        found = scipy.optimize.minimize(objective, 0 * start, jac=True, bounds=bounds, **solver)
        return self._unit(self._points((start + found.x * lengths)[None]))[0]

    def _candidates(self, process: ResponseSurface, centre: Array) -> Array:
        """The centre, points along the principal axes of its curvature, a cloud around it, and good points afar."""
        rng, q = self._oracle.rng, len(centre)
        lengths, axes = _lengths(process), np.eye(q)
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
        found = self._unit(self._points(np.concatenate([self._constraint.project(centre + steps), far, around])))
        off_limits = self._is_infeasible(found)
        if len(self._constraint.normals):  # the fence knows better nearby, and beyond it only sampled points are safe
            unsampled = squared_distances(found, self._x).min(1) > 1e-12
            off_limits |= unsampled & (self._constraint.project(found) != found).any(1)
            off_limits[: len(steps)] = False
        # Beyond the sampled region the process only guesses, so challengers there give way to the centre.
        reach = squared_distances(found / lengths, self._x / lengths).min(1)
        return np.where(((reach < 1) & ~off_limits)[:, None], found, centre)

    def _is_infeasible(self, points: Array) -> Array:
        """Whether the nearest point sampled was too bad to be fitted."""
        sampled, _, means, _ = self._record.table()
        return means[squared_distances(points, self._unit(sampled)).argmin(1)] > self._ceiling

    def _challengers(self, means: Array, covariance: Array) -> tuple[Array, Array]:
        """The best challenger on each line and a few from elsewhere, with the weight of each one's variance."""
        spread = np.sqrt(np.maximum(np.diag(covariance) - 2 * covariance[0] + covariance[0, 0], 1e-300))
        z = np.clip((means[0] - means) / spread, -30, 30)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        gains = spread * (density + z * scipy.special.ndtr(z))
        lines = 2 * len(self._centre) * len(STRIDES)
        chosen = list(1 + gains[1 : lines + 1].reshape(-1, len(STRIDES)).argmax(1) + np.arange(0, lines, len(STRIDES)))
        others = []
        rest = np.where(np.arange(len(gains)) > lines, gains, -1.0)
        for _ in range(4):
            others.append(best := int(rest.argmax()))
            shared = covariance[best] - covariance[0] - covariance[0, best] + covariance[0, 0]
            rest[(shared > 0.5 * spread * spread[best]) | (np.arange(len(rest)) == best)] = -1
        both = np.array([*chosen, *others])
        return both, np.where(spread[both] > 1e-100, density[both] / spread[both], 0.0)

    def _design(self, process: ResponseSurface, count: int, size: int) -> Array:
        """Greedily, the candidates that most reduce the challengers' weighted variance against the centre."""
        candidates = self._candidates(process, self._centre)
        means, covariance = process.mean(candidates), process.covariance(candidates)
        targets, weights = self._challengers(means, covariance)
        contrasts, noise = covariance[targets] - covariance[0], self._noise_among(candidates) / size
        # What the points of a batch share of their noise is learned from each other, like the value itself.
        own = np.diag(noise) * (1 - self._record.shared)
        covariance = covariance + noise - np.diag(own)
        own = np.where(means > self._ceiling, np.inf, own + process.misfit(means))
        chosen, updates, variances = [], np.zeros((0, len(means))), np.diag(covariance).copy()
        for _ in range(count):
            totals = np.maximum(variances, 0) + own
            chosen.append(best := int((weights @ contrasts**2 / totals).argmax()))
            update = (covariance[best] - updates[:, best] @ updates) / np.sqrt(totals[best])
            contrasts -= np.outer(contrasts[:, best] / np.sqrt(totals[best]), update)
            variances -= update**2
            updates = np.vstack([updates, update])
        return candidates[chosen]

    def _last_move(self, process: ResponseSurface, budget: int) -> Array:
        """To the lowest point, unless the start is known to be good and is not clearly beaten."""
        space = self._oracle.space
        pair = np.array([self._move(process, budget), self._unit(space.start[0])])
        (ours, start), covariance = process.mean(pair), process.covariance(pair)
        error = np.sqrt(max(np.trace(covariance) - 2 * covariance[0, 1], 0))
        return pair[int(space.hints.good_start and ours > start - CAUTION * error)]

    def _regret(self) -> float:
        """A high quantile of what a better point could gain, over the models in proportion to their weights."""
        counts = np.round(gap.SCENARIOS * self._models.weights).astype(int)
        found = [self._regrets(p, count) for p, count in zip(self._models.processes, counts, strict=True) if count]
        return gap.upper_limit(np.concatenate(found))

    def _regrets(self, process: ResponseSurface, count: int) -> Array:
        """In draws from the process: how far the centre lies above the best point near its own minimum, or afar."""
        q = len(self._centre)
        points = np.vstack([self._candidates(process, self._minimise(process)), self._centre])
        means, covariance = process.mean(points), process.covariance(points)
        contrasts = covariance - covariance[0] - covariance[:, :1] + covariance[0, 0]
        gains = means[0] - means + normal_draws(contrasts, count, self._oracle.rng)
        # Where the process is vaguer than a single draw it only guesses. That guides draws, but is no estimate.
        gains[:, np.diag(contrasts) > np.median(self._variances)] = 0
        lines = gains[:, 1 : 1 + 2 * q * len(STRIDES)].reshape(count, 2, q, len(STRIDES))
        along_axes = lines.max((1, 3)).clip(0).sum(1)
        regrets = np.maximum(along_axes, gains.max(1)) - gains[:, -1]
        return regrets if process.kinks is None else KINKS_MOVE * regrets + process.seen.unit * process.kinks.hidden


def at_hidden_constraint(oracle: Oracle, centre: Array) -> Kriging | None:
    """A search that can follow its edge, if there is one beside the point. It first needs independent draws around."""
    space, q = oracle.space, len(centre)
    affordable = q <= MOST_DIMENSIONS and oracle.remaining >= EDGE_BUDGET * (q + 1) and not oracle.simulator.chains
    if not (affordable and is_beside(oracle, centre)):
        return None
    record, count = Record(oracle), EDGE_POINTS * (q + 1)
    offsets = EDGE_REACH * (2 * cover_points(count, q, oracle.rng) - 1)
    record(np.vstack([centre, space.snap(centre + offsets * space.width)]), oracle.remaining // (6 * count))
    return Kriging(record, centre[None])


def _lengths(process: ResponseSurface) -> Array:
    """How far it is worth looking. Under kinks the smooth part may be flat, and its lengths say nothing."""
    return np.minimum(process.lengths, 1 if process.kinks is None else np.minimum(process.seen.extent, 1) / 2)
