"""The parameters' set, as lines through a point and as slices on which one parameter is known."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.core.space import Space

CHORD_TRIALS = 401  # points tried along a line, to see which of it the constraints allow
SHORT_CHORD = 0.02  # of a parameter's range
SHARES = np.linspace(1, 0, 65)  # of a ray, tried from its far end
ROUNDS = 3  # of such trials, each within the last one's step
CENTRE_FIGURES = 6  # of a range; the ends that constraints leave are known no better
ON_SLICE = 1e-7  # of a parameter's range


class Domain:
    """Points are whole parameter vectors. A `place` is a position among the parameters."""

    def __init__(self, space: Space) -> None:
        self.space, self.region = space, space.region if space.constrained else None
        self.low, self.high = space.origin[0].copy(), space.origin[0].copy()
        self.low[space.free], self.high[space.free] = space.low[0], space.high[0]
        self.width, self.whole = np.zeros(len(space.names)), np.zeros(len(space.names), bool)
        self.width[space.free], self.whole[space.free] = space.width[0], space.integer
        self.held = np.empty(0, int)  # the places that constraints tie together
        self.extremes = cache(self._extremes)
        if self.region is not None:
            self.held = np.append(self.region.places, self.region.followers.places)
            for place in self.held.tolist():
                ends = self.filled(space.origin[0], self.extremes(place))[:, place]
                if place in self.region.followers.places or np.isfinite(self.high[place] - self.low[place]):
                    self.low[place], self.high[place] = np.round(ends) if self.whole[place] else ends
                    self.width[place] = self.high[place] - self.low[place]
        self.places: list[int] = np.flatnonzero(self.low < self.high).tolist()

    def is_finite(self, place: int) -> bool:
        return bool(np.isfinite(self.high[place] - self.low[place]))

    def holds(self, points: Array) -> Array:
        """Which of (n, p) points of the box meet the constraints."""
        return np.ones(len(points), bool) if self.region is None else self.region.holds(points[:, self.region.places])

    def centre(self, place: int) -> float:
        middle = float(self.low[place] / 2 + self.high[place] / 2)
        middle = round(middle, CENTRE_FIGURES - int(np.log10(self.width[place]))) + 0.0
        return float(round(middle)) if self.whole[place] else middle

    def line(self, theta: Array, place: int, low: float, high: float, count: int) -> Array:
        """Up to `count` points of the set, in which the parameter goes from `low` to `high`."""
        if place not in self.held:
            steps = np.linspace(low, high, count)
            steps = np.unique(steps.round()) if self.whole[place] else steps
            points = np.tile(theta, (len(steps), 1))
            points[:, place] = steps
            return points
        assert self.region is not None
        normal, leaders = self.normal(place), theta[self.region.places]
        moves = np.linspace(low, high, CHORD_TRIALS) - theta[place]
        trials = self.rounded(leaders + moves[:, None] * normal / (normal @ normal))
        inside = trials[self.region.holds(trials)]
        if len(inside) < SHORT_CHORD * CHORD_TRIALS and len(self.region.followers.places):
            # At a vertex of an equality's set nothing can move alone, so the others make way.
            first, last = self.extremes(place)
            trials = np.concatenate(
                [np.linspace(first, leaders, CHORD_TRIALS), np.linspace(leaders, last, CHORD_TRIALS)]
            )
            trials = self.rounded(trials)
            inside = trials[self.region.holds(trials)]
        points = self.filled(theta, np.concatenate([inside, leaders[None]]))
        wanted = np.linspace(points[:, place].min(), points[:, place].max(), count)
        return points[np.unique(np.abs(points[:, place] - wanted[:, None]).argmin(1))]

    def normal(self, place: int) -> Array:
        """How a held parameter changes with the leaders."""
        assert self.region is not None
        weights = np.hstack([np.eye(len(self.region.places)), self.region.followers.weights])
        return np.asarray(weights[:, self.held.tolist().index(place)])

    def rounded(self, leaders: Array) -> Array:
        assert self.region is not None
        return np.where(self.region.whole, leaders.round(), leaders)

    def filled(self, theta: Array, leaders: Array) -> Array:
        """(n, p) points with these (n, k) leaders, their followers, and all else from `theta`."""
        assert self.region is not None
        points = np.array(np.broadcast_to(theta, (len(leaders), len(self.low))))
        points[:, self.region.places] = leaders
        return self.region.confine(points)

    def furthest(self, slope: Array, start: Array, directions: Array) -> Array:
        """The leaders that go furthest up `slope`, from `start` along the rows of `directions`."""
        from scipy import optimize

        assert self.region is not None
        faces, gains = self.region.faces, directions @ slope
        if not gains.any():
            return start
        gains = gains / np.linalg.norm(gains)
        scales = np.linalg.norm(faces.gradients(start[None], self.region.width)[0] @ directions.T, axis=1)
        scales = np.maximum(np.maximum(scales, np.abs(faces.slacks(start[None])[0])), np.finfo(float).tiny)
        inside = {"type": "ineq", "fun": lambda z: faces.slacks((start + z @ directions)[None])[0] / scales}
        box = [(-2.0 * len(gains), 2.0 * len(gains))] * len(gains)
        best = optimize.minimize(
            lambda z: -gains @ z, 0 * gains, jac=lambda z: -gains, method="SLSQP", bounds=box, constraints=inside
        )
        return np.asarray(start + np.nan_to_num(best.x) @ directions)

    def _extremes(self, place: int) -> Array:
        """(2, k): the leaders at which a held parameter is lowest, and highest."""
        assert self.region is not None
        normal, directions = self.normal(place), np.diag(self.region.width)
        ends = [self.furthest(side * normal, self.region.centre, directions) for side in (-1, 1)]
        return self.region.retract(self.rounded(np.array(ends)))

    def slice(self, place: int) -> "Slice | None":
        """Where the parameter is at its centre. None if it has none, or if no point of the set was found there."""
        if not self.is_finite(place):
            return None
        at, region = self.centre(place), self.region
        loose = [other for other in self.places if other != place and other not in self.held]
        if region is None:
            return Slice(self, place, at, loose, np.empty(0), np.empty((0, 0)))
        if place not in self.held:
            return Slice(self, place, at, loose, region.centre, np.diag(region.width))
        normal, extremes = self.normal(place), self.extremes(place)
        starts = np.concatenate([region.centre[None], region.sample(CHORD_TRIALS, np.random.default_rng(0))])
        gaps = at - self.filled(self.space.origin[0], starts)[:, place]
        rays = extremes[(gaps > 0).astype(int)] - starts
        hubs = self.rounded(starts + np.nan_to_num(gaps / (rays @ normal))[:, None] * rays)
        there = np.abs((hubs - starts) @ normal - gaps) <= ON_SLICE * self.width[place]
        if not len(hubs := hubs[there & region.holds(hubs)]):
            return None
        return Slice(
            self, place, at, loose, hubs[0], scipy.linalg.null_space((normal * region.width)[None]).T * region.width
        )


@dataclass(frozen=True)
class Slice:
    domain: Domain
    place: int
    at: float
    loose: list[int]  # the other parameters that no constraint holds
    hub: Array  # leaders inside the slice
    directions: Array  # in which the leaders can move and stay on it, each about as long as the set is wide

    @property
    def dimension(self) -> int:
        return len(self.loose) + len(self.directions)

    def nearest(self, points: Array) -> Array:
        """(n, p) points, moved onto the slice."""
        domain = self.domain
        points = np.where(domain.whole, points.round(), points)
        points[:, self.loose] = points[:, self.loose].clip(domain.low[self.loose], domain.high[self.loose])
        points[:, self.place] = self.at
        if domain.region is None:
            return points
        rays = self._coordinates(points) @ self.directions
        shares, step = np.zeros(len(points)), 1.0
        for _ in range(ROUNDS):
            trials = np.minimum(shares[:, None] + step * SHARES, 1.0)
            allowed = self._allows(self.hub + trials[..., None] * rays[:, None])
            shares, step = trials[np.arange(len(points)), allowed.argmax(1)], step / (len(SHARES) - 1)
        return domain.filled(points, domain.rounded(self.hub + shares[:, None] * rays))

    def _allows(self, leaders: Array) -> Array:
        domain = self.domain
        assert domain.region is not None
        flat = domain.rounded(leaders.reshape(-1, leaders.shape[-1]))
        allowed = domain.region.holds(flat)
        if self.place in domain.held:
            allowed &= np.abs((flat - self.hub) @ domain.normal(self.place)) <= ON_SLICE * domain.width[self.place]
        return allowed.reshape(leaders.shape[:-1])

    def _coordinates(self, points: Array) -> Array:
        """Of the leaders, along `directions` from the hub."""
        region = self.domain.region
        assert region is not None
        return np.asarray(((points[:, region.places] - self.hub) / region.width) @ (self.directions / region.width).T)

    def _axes(self) -> Array:
        """(dimension, p) moves, each across the whole set."""
        axes = np.zeros((self.dimension, len(self.domain.low)))
        axes[np.arange(len(self.loose)), self.loose] = self.domain.width[self.loose]
        if self.domain.region is not None:
            axes[len(self.loose) :, self.domain.region.places] = self.directions
        return axes

    def scattered(self, theta: Array, count: int, rng: Generator) -> Array:
        """Points all over the slice, many of them on its boundary."""
        middle = theta.copy()
        middle[self.loose] = [self.domain.centre(at) if self.domain.is_finite(at) else theta[at] for at in self.loose]
        if self.domain.region is not None:
            middle[self.domain.region.places] = self.hub
        return self.nearest(middle + rng.uniform(-1.5, 1.5, (count, self.dimension)) @ self._axes())

    def neighbours(self, theta: Array, strides: list[float]) -> Array:
        """Points at each stride along each axis. A stride of 1 reaches the boundary."""
        return self.nearest(
            theta + np.concatenate([side * stride * self._axes() for stride in strides for side in (-1, 1)])
        )

    def leap(self, theta: Array, points: Array, gains: Array, clear: Array) -> Array:
        """The point that makes all the clear moves among `neighbours` at once, and follows the constraints' slope."""
        best, region = theta.copy(), self.domain.region
        for place in self.loose:
            own = np.flatnonzero(clear & (points[:, place] != theta[place]))
            if len(own):
                best[place] = points[own[gains[own].argmax()], place]
        if region is not None and len(self.directions):
            own = (points[:, self.loose] == theta[self.loose]).all(1)
            slope = np.linalg.lstsq((points[own] - theta)[:, region.places] / region.width, gains[own])[0]
            best[region.places] = self.domain.furthest(slope / region.width, self.hub, self.directions)
        return np.asarray(self.nearest(best[None])[0])
