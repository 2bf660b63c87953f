"""Minimising a pool's estimate of M, only as far as the effective sample size supports.

Each round draws at the centre, then moves it by L-BFGS on the pooled estimate, with a penalty for
losing effective draws. Once a move stops short of that limit, the batches double. On a plateau, the
estimate is of an easier event, set by the margin.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray as Array

from sacli.numerics.moments import effective_size
from sacli.numerics.points import normal_draws
from sacli.numerics.quadratic import greatest_gains, newton_step, sandwich
from sacli.search import gap
from sacli.search.optimum.pool import Pool

KEPT_SHARE = 0.15  # of the effective sample size, in one move
SCARCE = 12  # effective draws of the rarer outcome, below which the margin leads
LEVEL = 0.15  # the chance of the easier event that leads there
REACH = 4.0  # standard deviations in one move, past which the draws say nothing
HELD_BY_NOISE = 2.5  # standard errors, within which a slope against a face may be chance
THROUGH_KINKS = 60  # standard errors of change in the slope, past which a difference is wider than it need be
FEW = 6  # parameters, up to which the whole Hessian is cheap


class Reweighting:
    """Draw at the centre, move the centre to the pooled estimate's minimum, and repeat."""

    method = "all draws pooled by importance weights"

    def __init__(self, pool: Pool, centre: Array, size: int) -> None:
        self.pool, self.centre, self._size = pool, centre, size
        self._space = pool.oracle.space
        self.travelling, self.blind = True, False
        self.alone = False  # no other search needs the draws that this one leaves behind
        self._gain, self._stride = 0.0, 0 * centre

    def advance(self, budget: int) -> None:
        pool = self.pool
        while (left := min(budget, pool.room)) >= max(pool.unit, self._size // 4, 4):
            size = left if left < 1.5 * self._size else self._size
            # Drawing a step ahead lends weight to where the search is heading.
            before = self.centre
            pool.add(self._space.project((before + self._stride)[None]), size)
            budget -= size
            self.move()
            self._stride = 0 * before if self.travelling else self.centre - before + self._off_faces()
            if self.alone and self.travelling:
                pool.keep_near(self.centre[None])
            if not self.travelling:
                self._size = min(2 * self._size, max(self._size, pool.oracle.allowance // 4))
            if pool.model.fixed:
                self._size *= 4

    def _off_faces(self) -> Array:
        """A step inwards from each face that only noise may be holding the centre against."""
        space = self._space
        inward = 1.0 * (self.centre <= space.low[0]) - (self.centre >= space.high[0])
        if self.pool.model.fixed or not inward.any():
            return 0 * inward
        gradient, noise = self._noise()
        inward *= np.abs(gradient) < HELD_BY_NOISE * np.sqrt(np.diag(noise))
        return 2 * inward * self.lengths(self.pool.weights(self.centre)) / max(np.linalg.norm(inward), 1.0)

    def move(self, iterations: int = 30) -> None:
        pool, origin, space = self.pool, self.centre, self._space
        weights = pool.weights(origin)
        surrogate = self._surrogate(weights)
        values = pool.values(origin) if surrogate is None else surrogate
        level = weights @ values
        spread = np.sqrt(weights @ (values - level) ** 2)
        self.blind = surrogate is not None
        if spread <= 1e-12 * abs(level) and not pool.model.moving_quantity:
            self.travelling = False
            return
        lengths, spread = self.lengths(weights), spread or abs(level) or 1.0
        least = np.log(max(KEPT_SHARE * effective_size(weights), min(20, effective_size(weights) / 2)))  # log draws

        def objective(x: Array) -> tuple[float, Array]:
            point = space.project((origin + x * lengths)[None])[0]
            value, gradient, weights, scores = self._estimate(point, surrogate)
            value, gradient = (value - level) / spread, gradient / spread
            if scores is not None:
                size = max(float(effective_size(weights)), 1e-9)
                short, caution = max(least - np.log(size), 0.0), np.sqrt(len(x) / size) / 4
                # Few effective draws can promise anything, so their estimate is marked down.
                value += short**2 + caution
                gradient = gradient + (4 * short + caution) * ((size * weights**2 - weights) @ scores)
            return value, gradient * lengths

        step, at_limit = self._minimise(objective, lengths, iterations)
        self.centre = space.project((origin + step)[None])[0]
        self._gain = 0.0 if self.blind else max(level - self._estimate(self.centre)[0], 0.0)
        kept = float(effective_size(pool.weights(self.centre)))
        short_of_draws = np.log(max(kept, 1e-9)) < least + 0.7  # within a factor of two of the fewest allowed
        self.travelling = bool(short_of_draws or at_limit)

    def _minimise(self, objective: Callable, lengths: Array, iterations: int) -> tuple[Array, bool]:
        """The best step, found no more exactly than the noise deserves, and whether it is as long as allowed."""
        from scipy.optimize import minimize

        fixed, q = self.pool.model.fixed, len(lengths)
        reach = np.inf if fixed else REACH
        ends = [np.clip((end[0] - self.centre) / lengths, -reach, reach) for end in (self._space.low, self._space.high)]
        close = 1e-7 if fixed else 0.05 / np.sqrt(len(self.pool) * q) * min(q, 10)
        options = {"maxiter": iterations * (5 if fixed else 1), "ftol": 1e-10, "gtol": close}
        x = minimize(
            objective, 0 * self.centre, jac=True, method="L-BFGS-B", bounds=np.stack(ends, 1), options=options
        ).x
        return x * lengths, bool(np.abs(x).max() >= reach)

    def polish(self) -> None:
        """Damped Newton steps, which finish what a quasi-Newton search leaves in a narrow valley."""
        low, high = self._space.low[0], self._space.high[0]
        hessian = self._hessian(self._noise()[1])
        for _ in range(3):
            value, gradient, _, _ = self._estimate(self.centre)
            step = newton_step(hessian, gradient, low - self.centre, high - self.centre)
            trials = (np.clip(self.centre + step / 4**k, low, high) for k in range(3))
            better = next((point for point in trials if self._estimate(point)[0] < value), None)
            if better is None:
                return
            self.centre = better

    def lengths(self, weights: Array) -> Array:
        """For each axis, the move that changes the distribution by about one standard deviation."""
        width = self._space.width[0]
        if self.pool.model.fixed:
            return width / 4
        scores = self.pool.scores(self.centre, weights)
        information = weights @ (scores - weights @ scores) ** 2
        return np.maximum(1 / np.sqrt(information + 16 / width**2), width * 1e-9)

    @property
    def covariance(self) -> Array:
        """Of the centre, as an estimate of the true minimiser."""
        noise, space = self._noise()[1], self._space
        return sandwich(self._hessian(noise), noise, (self.centre > space.low[0]) & (self.centre < space.high[0]))

    @property
    def gap(self) -> float:
        """In each scenario the gradient is drawn from its error."""
        (gradient, noise), space, rng = self._noise(), self._space, self.pool.oracle.rng
        lengths = self.lengths(self.pool.weights(self.centre))
        if len(lengths) <= FEW:
            curvatures = np.diag(self._hessian(noise))
        else:  # Hutchinson's estimate of the diagonal, from a few random directions
            ends = space.project((self.centre + lengths * rng.choice([-0.02, 0.02], (FEW, len(lengths))))[None])[0]
            changes = np.array([self._estimate(end)[1] - gradient for end in ends])
            steps = ends - self.centre
            curvatures = (changes * steps).sum(0) / np.maximum((steps**2).sum(0), 1e-300)
        room = (
            np.maximum(space.low[0] - self.centre, -2 * lengths),
            np.minimum(space.high[0] - self.centre, 2 * lengths),
        )
        gradients = gradient + normal_draws(noise, gap.SCENARIOS, rng)
        regret = gap.upper_limit(greatest_gains(gradients, np.diag(np.abs(curvatures)), *room))
        # A slope that is flat at a face may steepen inside, where no parabola would look.
        regret += float(np.sqrt(np.diag(noise)) @ np.abs(self._off_faces()))
        return regret + self._gain * (3 if self.travelling else 1)

    def _hessian(self, noise: Array) -> Array:
        pool, centre, columns = self.pool, self.centre, []
        for axis, length in enumerate(self.lengths(pool.weights(centre)) / 10):
            for _ in range(8):  # wide enough to see through kinks in g, and no wider
                ends = self._space.project((centre + np.outer([1, -1], length * np.eye(len(centre))[axis]))[None])[0]
                change = self._estimate(ends[0])[1] - self._estimate(ends[1])[1]
                narrow = abs(change[axis]) <= THROUGH_KINKS * np.sqrt(noise[axis, axis])
                if narrow or not pool.model.moving_quantity or len(centre) > FEW:
                    break
                length /= 4
            columns.append(change / (ends[0] - ends[1])[axis])
        return (np.array(columns) + np.array(columns).T) / 2

    def _noise(self) -> tuple[Array, Array]:
        """The estimate's gradient at the centre, and that gradient's covariance."""
        pool, centre = self.pool, self.centre
        value, gradient, weights, scores = self._estimate(centre)
        terms = np.zeros((len(pool), len(centre))) - gradient
        if scores is not None:
            terms += (pool.values(centre) - value)[:, None] * (scores - weights @ scores)
        if pool.model.moving_quantity:
            terms += pool.slopes(centre, weights)
        terms *= weights[:, None]
        if pool.unit > 1:  # draws of one chain are correlated, but the chains are independent
            terms = terms.reshape(-1, pool.unit, len(centre)).sum(0)
        return gradient, terms.T @ terms

    def _estimate(self, point: Array, surrogate: Array | None = None) -> tuple[float, Array, Array, Array | None]:
        """The pooled estimate, its gradient, the weights and the scores."""
        pool = self.pool
        weights = pool.weights(point)
        values = pool.values(point) if surrogate is None else surrogate
        value = float(weights @ values)
        scores = None if pool.model.fixed else pool.scores(point, weights)
        gradient = np.zeros(len(point)) if scores is None else (weights * (values - value)) @ scores
        if pool.model.moving_quantity:
            gradient += weights @ pool.slopes(point, weights)
        return value, gradient, weights, scores

    def _surrogate(self, weights: Array) -> Array | None:
        """On a plateau, an easier event: that the margin passes a level which some draws do pass."""
        pool = self.pool
        values = pool.values(self.centre)
        events = weights @ (values != 0)
        if min(events, 1 - events) * effective_size(weights) >= SCARCE or (
            events > 0.5 and np.ptp(values[values != 0])
        ):
            return None
        margins = pool.margins(self.centre)
        if margins is None or 0.1 < events < 0.9:
            return None
        order = np.argsort(margins)
        share = 1 - LEVEL if events < 0.5 else LEVEL
        level = margins[order[min(int(np.searchsorted(np.cumsum(weights[order]), share)), len(order) - 1)]]
        passed = margins > level if weights @ (margins > level) > 0.02 else margins >= level
        return (np.sign(values.sum()) or pool.oracle.sign) * passed
