"""Minimising a pool's estimate of M, only as far as the effective sample size supports."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.moments import effective_size
from sacli.methods.pool import Pool
from sacli.methods.quadratic import expected_regret, newton_step, sandwich

KEPT_SHARE = 0.15  # of the effective sample size, in one move
SCARCE = 12  # effective draws of the rarer outcome, below which the margin leads
LEVEL = 0.15


class Climb:
    """Draw at the centre, move the centre to the pooled estimate's minimum, and repeat."""

    def __init__(self, pool: Pool, centre: Array, size: int) -> None:
        self.pool, self.centre, self._size = pool, centre, size
        self._space = pool.oracle.space
        self.travelling, self.blind = True, False
        self._gain = 0.0

    def advance(self, budget: int) -> None:
        pool = self.pool
        while (left := min(budget, pool.room)) >= max(pool.unit, self._size // 4, 4):
            size = left if left < 1.5 * self._size else self._size
            pool.add(self.centre[None], size)
            budget -= size
            self.move()
            if not self.travelling:
                self._size = min(2 * self._size, max(self._size, pool.oracle.cap // 4))
            if pool.model.fixed:
                self._size *= 4

    def move(self, iterations: int = 30) -> None:
        from scipy.optimize import minimize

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
        least = np.log(max(KEPT_SHARE * effective_size(weights), min(20, effective_size(weights) / 2)))

        def objective(x: Array) -> tuple[float, Array]:
            point = space.project((origin + x * lengths)[None])[0]
            value, terms, weights, scores = self._terms(point, surrogate)
            value, gradient = (value - level) / spread, weights @ terms / spread
            if scores is not None:
                size = max(float(effective_size(weights)), 1e-9)
                short = max(least - np.log(size), 0.0)
                value, gradient = value + short**2, gradient + 4 * short * size * (weights**2 @ scores)
            return value, gradient * lengths

        reach = np.inf if pool.model.fixed else 4.0
        low, high = (np.clip((end[0] - origin) / lengths, -reach, reach) for end in (space.low, space.high))
        options = {"maxiter": iterations * (5 if pool.model.fixed else 1), "ftol": 1e-10, "gtol": 1e-6}
        found = minimize(
            objective,
            0 * origin,
            jac=True,
            method="L-BFGS-B",
            bounds=np.stack([low, high], 1),
            options=options,
        )
        self.centre = space.project((origin + found.x * lengths)[None])[0]
        self._gain = 0.0 if self.blind else -found.fun * spread
        kept = effective_size(pool.weights(self.centre))
        self.travelling = bool(np.log(max(kept, 1e-9)) < least + 0.7 or np.abs(found.x).max() >= reach)

    def polish(self) -> None:
        """Damped Newton steps, which finish what a quasi-Newton search leaves in a narrow valley."""
        low, high = self._space.low[0], self._space.high[0]
        hessian, _, _ = self.curvature()
        for _ in range(3):
            value, terms, weights, _ = self._terms(self.centre)
            step = newton_step(hessian, weights @ terms, low - self.centre, high - self.centre)
            trials = (np.clip(self.centre + step / 4**k, low, high) for k in range(3))
            better = next((point for point in trials if self._terms(point)[0] < value), None)
            if better is None:
                return
            self.centre = better

    def lengths(self, weights: Array) -> Array:
        """For each axis, the move that changes the distribution by about one standard deviation."""
        width = self._space.width[0]
        if self.pool.model.fixed:
            return width / 4
        information = weights @ self.pool.scores(self.centre, weights) ** 2
        return np.maximum(1 / np.sqrt(information + 16 / width**2), width * 1e-9)

    def curvature(self) -> tuple[Array, Array, Array]:
        """The estimate's Hessian at the centre, its gradient, and the gradient's covariance."""
        pool, centre, space = self.pool, self.centre, self._space
        _, terms, weights, _ = self._terms(centre)
        gradient = weights @ terms
        pieces = weights[:, None] * (terms - gradient)
        if pool.unit > 1:  # draws of one chain are correlated, but the chains are independent
            pieces = pieces.reshape(-1, pool.unit, len(centre)).sum(0)
        noise = pieces.T @ pieces
        errors, columns = np.sqrt(np.diag(noise)), []
        for axis, length in enumerate(self.lengths(weights) / 10):
            for _ in range(8):  # wide enough to see through kinks in g, and no wider
                ends = space.project((centre + np.outer([1, -1], length * np.eye(len(centre))[axis]))[None])[
                    0
                ]
                ahead, behind = (w @ t for _, t, w, _ in map(self._terms, ends))
                if (
                    not pool.model.moving_quantity
                    or abs(ahead - behind)[axis] <= 60 * errors[axis]
                    or len(centre) > 8
                ):
                    break
                length /= 4
            columns.append((ahead - behind) / (ends[0] - ends[1])[axis])
        return (np.array(columns) + np.array(columns).T) / 2, gradient, noise

    def uncertainty(self) -> tuple[Array, float]:
        """The centre's covariance, and how much lower the true minimum may be."""
        hessian, gradient, noise = self.curvature()
        low, high = self._space.low[0] - self.centre, self._space.high[0] - self.centre
        reach = 2 * self.lengths(self.pool.weights(self.centre))
        room = np.maximum(low, -reach), np.minimum(high, reach)
        regret = expected_regret(
            gradient, np.sqrt(np.diag(noise)), np.diag(hessian), *room, self.pool.oracle.rng
        )
        return sandwich(hessian, noise, (low < 0) & (high > 0)), regret + 3 * self._gain * self.travelling

    @property
    def search_error(self) -> float:
        return self.uncertainty()[1]

    def _terms(
        self, point: Array, surrogate: Array | None = None
    ) -> tuple[float, Array, Array, Array | None]:
        """The estimate, each draw's term in its gradient, the weights and the scores."""
        pool = self.pool
        weights = pool.weights(point)
        values = pool.values(point) if surrogate is None else surrogate
        value = float(weights @ values)
        scores = None if pool.model.fixed else pool.scores(point, weights)
        terms = np.zeros((len(pool), len(point))) if scores is None else (values - value)[:, None] * scores
        if pool.model.moving_quantity:
            terms += pool.slopes(point, weights)
        return value, terms, weights, scores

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
        level = margins[order[min(np.searchsorted(np.cumsum(weights[order]), share), len(order) - 1)]]
        passed = margins > level if weights @ (margins > level) > 0.02 else margins >= level
        return (np.sign(values.sum()) or pool.oracle.sign) * passed
