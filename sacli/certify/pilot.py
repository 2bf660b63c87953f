"""A pilot's picture of the chance over the whole set, from which the tiles and their draws are planned.

On the scale of standard errors the chance is smooth whatever the design, so a Gaussian process on each piece estimates
it well from few draws. It is fitted to arcsin √M, whose sampling variance is 1 / 4n.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array

from sacli.certify.counts import Counts, Event
from sacli.certify.holder import corners_of
from sacli.certify.planner import FEWEST_DRAWS, MOST_TILES, Plan, hashes, holder_needs, subdivide
from sacli.core.chunks import parts
from sacli.numerics.gaussian_process import GaussianProcess, rational_quadratic, squared_distances
from sacli.numerics.points import cover_points

ROUNDS = (0.04, 0.05, 0.06)  # shares of the draws: one spread evenly, and then where the plan so far needs most
CROSS, CROSS_SHARE = (-1.0, -0.5, -0.25, 0.0, 0.25, 0.5, 1.0), 0.3  # standard errors, and of the last round's draws
SPACING = 0.4, 1.2  # standard errors between the first points: in one parameter, and in more
MOST_FIRST, MOST_LATER = 360, 90  # points in a piece, for the first round and for each other
MOST_POINTS, FEWEST_EACH = 3000, 20  # in a round, and the draws at each
FIRST_TO_TOLERANCE = 2000  # draws at each first point, when the budget is only a cap
USUAL_LENGTH, LENGTHS, SIZES = 3.0, (0.7, 40.0), (1e-3, 1.0)  # of the process, in standard errors and in radians
LEVEL = 0.01  # the prior variance of a piece's mean angle, about that of its draws
TUNING = 15  # trials of the hyperparameters
CAUTION = 1.0  # standard deviations of the process, that a plan adds to its mean
PLANS, NEAR_ENOUGH = 7, 0.85  # tried for one budget, and the share of it that one must spend to end the trying
NO_LIMIT = 10.0  # on a chance: if even this is too dear to show, there is no plan
TRIED = 6  # tiles, for each that a budget could pay for
FIRST_SLACK, LEAST_SLACK = 0.3, 1e-4  # of the log of the limit over the peak


@dataclass(frozen=True)
class Forecast:
    plan: Plan | None  # None if the budget buys none
    point: Array  # the highest that the pilot sees in the set
    peak: float  # the chance there


class _Surface:
    """Of one piece."""

    def __init__(self, units: Array, counts: Counts, logs: Array | None) -> None:
        angles = np.arcsin(np.sqrt((counts.hits + 0.25) / (counts.draws + 0.5)))  # which leaves no bias of order 1 / n
        self._level, self._origin, dimension = float(np.average(angles, weights=counts.draws)), units[0], units.shape[1]
        process = GaussianProcess(units - self._origin, rational_quadratic, [], np.diag(0.25 / counts.draws) + LEVEL)
        usual = np.log([*[USUAL_LENGTH] * dimension, 0.1])
        bounds = np.log([*[LENGTHS] * dimension, SIZES]).tolist()

        def prior(trial: Array) -> tuple[float, Array]:
            return float((trial - usual) @ (trial - usual) / 2), trial - usual

        self.logs = process.tuned(angles - self._level, usual, prior, bounds, TUNING)[0] if logs is None else logs
        self._scaled, self._variance = process.x / np.exp(self.logs[:-1]), np.exp(2 * self.logs[-1])
        self._whitener = scipy.linalg.solve_triangular(process.factor(self.logs), np.eye(len(units)), lower=True).T
        self._weights = self._whitener @ ((angles - self._level) @ self._whitener)

    def chances(self, units: Array) -> Array:
        """(2, n): the estimates, and the cautious ones."""
        angles = np.empty((2, len(units)))
        for run in parts(len(units), len(self._scaled)):
            squares = squared_distances((units[run] - self._origin) / np.exp(self.logs[:-1]), self._scaled)
            across = self._variance * rational_quadratic(squares)[0] + LEVEL
            variances = self._variance + LEVEL - ((across @ self._whitener) ** 2).sum(1)
            angles[:, run] = self._level + across @ self._weights + np.outer([0, CAUTION], np.sqrt(variances.clip(0)))
        return np.sin(angles.clip(0, np.pi / 2)) ** 2


class _Memo:
    """A figure for each point that has been asked about."""

    def __init__(self) -> None:
        self._keys, self._figures = np.empty(0, np.uint64), np.empty(0)

    def at(self, points: Array, compute: Callable[[Array], Array]) -> Array:
        """`compute` is given the rows of the new points."""
        known = len(self._keys)
        self._keys, first, rows = np.unique(
            np.append(self._keys, hashes(points)), return_index=True, return_inverse=True
        )
        figures, is_new = np.empty(len(first)), first >= known
        figures[~is_new], figures[is_new] = self._figures, compute(first[is_new] - known)
        self._figures = figures
        return figures[rows[known:]]


class Pilot:
    def __init__(self, event: Event, risk: float) -> None:
        """`risk` is that of a corner's usual look, before Bonferroni's correction."""
        self._event, self._space, self._risk, self._rng = event, event.space, risk, event.oracle.rng
        self.counts = Counts.at(np.empty((0, event.space.dimension)), np.empty(0, int))
        self._surfaces: dict[int, _Surface] = {}
        self._known = _Memo()  # the cautious chance at each corner that a plan has tried
        self._slack = FIRST_SLACK

    def run(self, tolerance: float | None, kept: float) -> Forecast:
        """Plans to spend the share `kept` of the draws that it leaves, or with a tolerance what that takes."""
        oracle, points = self._event.oracle, self._first_points()
        budget = oracle.remaining
        first = ROUNDS[0] * budget
        self._draw(points, first if tolerance is None else min(first, FIRST_TO_TOLERANCE * len(points.pieces)), True)
        for number, share in enumerate(ROUNDS[1:], 1):
            forecast = self._forecast(kept * (oracle.remaining - sum(ROUNDS[number:]) * budget), tolerance, rough=True)
            if forecast.plan is None:
                return forecast
            wanted = share * min(budget, forecast.plan.real_cost() / kept)
            self._draw(self._costly_points(forecast.plan, wanted), wanted, number == 1)
        self._draw(self._cross(forecast.point), CROSS_SHARE * wanted, False)
        return self._forecast(kept * oracle.remaining, tolerance, rough=False)

    def _first_points(self) -> Counts:
        """The corners of each piece, and points spread evenly inside it."""
        space, pieces = self._space, self._space.pieces
        sides = space.standard(pieces.high) - space.standard(pieces.low)
        spacing = np.where((sides > 0).sum(1, keepdims=True) > 1, SPACING[1], SPACING[0])
        wanted = np.minimum((1 + sides / spacing).prod(1), MOST_FIRST)
        most = min(MOST_POINTS, ROUNDS[0] * self._event.oracle.remaining / FEWEST_EACH)
        counts = np.ceil(wanted * min(1, most / wanted.sum())).astype(int)
        cube = cover_points(counts.max(), space.dimension, self._rng)
        inner = np.arange(len(counts)).repeat(counts)
        points = space.between(pieces.take(inner), np.concatenate([cube[:many] for many in counts]))
        corners = corners_of(pieces)
        points = np.concatenate([points, corners.reshape(-1, space.dimension)])
        points, rows = np.unique(points, axis=0, return_index=True)
        return Counts.at(points, np.append(inner, np.arange(len(counts)).repeat(corners.shape[1]))[rows])

    def _costly_points(self, plan: Plan, budget: float) -> Counts:
        """Corners, each with a chance that grows with its planned draws."""
        corners = corners_of(plan.tiles)
        weights = np.sqrt(plan.draws.ravel())
        many = int(np.clip(budget / FEWEST_EACH, 1, min(MOST_POINTS, MOST_LATER * len(self._surfaces))))
        rows = self._rng.choice(len(weights), many, p=weights / weights.sum())
        pieces = plan.pieces[rows // corners.shape[1]]
        rows = np.concatenate([rows[pieces == piece][:MOST_LATER] for piece in np.unique(pieces)])
        return Counts.at(corners.reshape(-1, self._space.dimension)[rows], plan.pieces[rows // corners.shape[1]])

    def _cross(self, point: Array) -> Counts:
        """Along each axis through the peak. They place it better, and are where a wrong declaration shows best."""
        space, piece = self._space, self._piece_near(point[None]).clip(0)
        own, moves = space.pieces.take(piece), np.kron(np.eye(space.dimension), np.array(CROSS)[:, None])
        centre = point.clip(own.low, own.high)
        points = np.unique(np.where(moves == 0, centre, space.moved(centre, moves, own)), axis=0)
        return Counts.at(points, piece.repeat(len(points)))

    def _piece_near(self, points: Array) -> Array:
        pieces = self._space.pieces
        return self._space.piece_of(points.clip(pieces.low.min(0), pieces.high.max(0)))

    def _draw(self, new: Counts, budget: float, tune: bool) -> None:
        self._event.draw(new, np.full(len(new.pieces), max(int(budget / len(new.pieces)), 1)))
        self.counts, self._known = (self.counts + new).pooled(), _Memo()
        for piece in np.unique(new.pieces).tolist():
            own, logs = self.counts.take(self.counts.pieces == piece), None if tune else self._surfaces[piece].logs
            self._surfaces[piece] = _Surface(self._space.standard(own.points), own, logs)

    def _chances(self, points: Array, pieces: Array) -> Array:
        found, units = np.zeros((2, len(points))), self._space.standard(points)
        for piece in np.unique(pieces[pieces >= 0]).tolist():
            found[:, pieces == piece] = self._surfaces[piece].chances(units[pieces == piece])
        return found

    def _peak(self) -> tuple[Array, Array]:
        """The best point of the set, and both its chances. Random steps around the best so far shrink to it."""
        space, points = self._space, self.counts.points
        for reach in (1.0, 0.3, 0.1, 0.03):
            points = space.inside(points)
            pieces = self._piece_near(points)
            chances = self._chances(points, pieces)
            best = np.argsort(-chances[0], kind="stable")[: 4 if reach > 0.1 else 1]
            point, rows = points[best[0]], best.repeat(32 * space.dimension)
            moves = reach * self._rng.standard_normal((len(rows), space.dimension))
            points = np.concatenate([points[best], space.moved(points[rows], moves, space.pieces.take(pieces[rows]))])
        return point, chances[:, best[0]]

    def _cautious(self, peak: float, points: Array, pieces: Array) -> Array:
        """No point of the set is taken to be above the peak. One outside it is lowered as its nearest in the set is."""

        def estimate(rows: Array) -> Array:
            chances = self._chances(points[rows], pieces[rows])[1]
            nearest, outside = chances.copy(), ~self._space.holds(points[rows])
            if outside.any():
                nearest[outside] = self._chances(self._space.inside(points[rows][outside]), pieces[rows][outside])[1]
            return np.asarray(chances * peak / np.maximum(nearest, peak))

        return self._known.at(points, estimate)

    def _forecast(self, budget: float, tolerance: float | None, rough: bool) -> Forecast:
        """The lowest limit that the budget buys, or one that meets the tolerance."""
        point, (estimate, peak) = self._peak()
        peak = max(peak, 1 / budget)
        least = max(LEAST_SLACK, np.log(max(estimate + tolerance, peak) / peak) if tolerance else 0.0)
        slack, best, dear = max(self._slack, least), None, 0.0
        for trial in count(1):
            plan = self._plan(peak, min(peak * np.exp(slack), NO_LIMIT), budget)
            spent = plan.real_cost() / budget if plan else np.inf
            if plan and spent <= (1.5 if rough else 1):
                best, self._slack = plan, slack
                if slack == least or spent > (0.6 if rough else NEAR_ENOUGH):
                    break
            else:
                dear = slack
            if (best and trial >= PLANS) or (not best and peak * np.exp(slack) >= NO_LIMIT):
                break
            # The draws grow as 1 / slack², and the tiles as 1 / √slack along each axis that is level.
            slack *= np.clip(spent / (1 + NEAR_ENOUGH) * 2, 0.02, 30) ** (1 / (2 + self._space.dimension / 3))
            slack = np.sqrt(dear * self._slack) if best and not dear < slack < self._slack else slack
            slack = max(slack, least)
        return Forecast(best, point, float(estimate))

    def _plan(self, peak: float, limit: float, budget: float) -> Plan | None:
        needs = partial(holder_needs, self._space, partial(self._cautious, peak), limit, self._risk)
        return subdivide(self._space, limit, needs, min(MOST_TILES, int(TRIED * budget / FEWEST_DRAWS)))
