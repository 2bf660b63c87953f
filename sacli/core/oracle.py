"""The one gate to a simulator: it counts simulations, and enforces the cap and the box."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.core.abilities import Draws, GradientSampler, Request, SimulationError, Simulator
from sacli.core.chunks import CHUNK, parts
from sacli.core.confidence import USUAL, Confidence
from sacli.core.cuts import Cut
from sacli.core.integers import corners, round_at_random
from sacli.core.space import Space

STRAY_SHARE = 0.001  # of a batch: so few undefined draws cannot mislead a search
STRAY_BATCHES = 5  # a single stray is a large share of a small batch, so a few such batches pass too


class BudgetExceeded(Exception):
    """A method asked for more simulations than remain."""


@dataclass
class Ledger:
    """What each replication has spent, and whether its draws ever differed."""

    spent: Array
    first: Array
    varied: Array
    undefined: Array  # batches in which more than a stray share of the draws had no value

    @classmethod
    def blank(cls, count: int) -> "Ledger":
        spent, undefined = np.zeros((2, count), dtype=np.int64)
        return cls(spent, np.full(count, np.nan), np.zeros(count, bool), undefined)


class Oracle:
    """Simulates sign · (g − target), so that every method minimises, or seeks a zero.

    It never changes. A method that needs other terms asks for a view, which shares the ledger.
    """

    def __init__(
        self,
        simulator: Simulator,
        space: Space,
        cap: int,
        rng: Generator,
        sign: float = 1.0,
        target: Array | float = 0.0,
        interpolate: bool = False,
        confidence: Confidence = USUAL,
    ) -> None:
        self.simulator, self.sign, self.target = simulator, sign, target
        count = len(space.start)
        self.ledger = Ledger.blank(count)
        self.space: Final = space
        self.cap: Final = cap  # on all that the ledger holds
        self.allowance: Final = cap  # what this view was given to spend, and so what a search plans by
        self.rng: Final = rng
        self.confidence: Final = confidence  # of the intervals that rest on its draws
        self.rows: Final = np.arange(count)
        self._interpolate, self._stratified, self._t = interpolate, False, 1
        self._shifted = bool(np.any(target))
        self._whole = bool(space.integer.any())

    def take(self, rows: Array) -> "Oracle":
        """Some of the replications, possibly repeated."""
        return self._view(rows=self.rows[rows], space=self.space.take(rows))

    def each(self) -> Iterator["Oracle"]:
        """One replication at a time, each with a random stream of its own."""
        for row, rng in enumerate(self.rng.spawn(len(self.rows))):
            yield self.take(np.array([row]))._view(rng=rng)

    def allowing(self, simulations: int) -> "Oracle":
        """A view that may spend this many more."""
        return self._view(cap=int(self.spent.max()) + simulations, allowance=simulations)

    def sharing(self, share: float) -> "Oracle":
        """A view that may spend this share of what remains."""
        return self.allowing(int(share * self.remaining))

    def asking(self, space: Space, sign: float, target: Array | float) -> "Oracle":
        """A view that puts another question, in a part of the box."""
        shifted, whole = bool(np.any(target)), bool(space.integer.any())
        return self._view(space=space, sign=sign, target=target, _shifted=shifted, _whole=whole)

    def simulating(self, simulator: Simulator) -> "Oracle":
        """A view of another quantity, with no target."""
        return self._view(simulator=simulator, target=0.0, _shifted=False)

    def cutting(self, cut: Cut) -> "Oracle":
        """A view whose quantity is what lies past the cut."""
        return self.simulating(self.simulator.cut(cut))

    def for_goal(self, goal: str) -> "Oracle":
        """A view of the quantity behind the lower or the upper bound, where those differ."""
        return self._view(simulator=self.simulator.for_goal(goal)) if self.simulator.for_goal else self

    @contextmanager
    def apart(self, simulations: int) -> Iterator["Oracle"]:
        """A view that has spent nothing yet. What it spends is charged here afterwards."""
        ledger = Ledger.blank(len(self.ledger.spent))
        try:
            yield self._view(ledger=ledger, cap=simulations, allowance=simulations)
        finally:
            self.ledger.spent += ledger.spent
            self.ledger.varied |= ledger.varied

    def at(self, t: int) -> "Oracle":
        """A view of a problem that drifts, as it is at iteration t."""
        return self._view(_t=t) if self.simulator.drifts else self

    def on_whole_numbers(self) -> "Oracle":
        """A view for a search that never asks between whole numbers, and so pays for no interpolation."""
        return self._view(_interpolate=False)

    def stratifying(self) -> "Oracle":
        """A view that lets the simulator spread its draws evenly, if it can."""
        return self._view(_stratified=True)

    def replaying(self, seed: int) -> "Oracle":
        """A view whose next draws depend on `seed` alone."""
        return self._view(rng=np.random.default_rng(seed))

    def _view(self, **changes: Any) -> "Oracle":
        view = copy(self)
        vars(view).update(changes)
        return view

    @property
    def spent(self) -> Array:
        return self.ledger.spent[self.rows]

    @property
    def remaining(self) -> int:
        return self.cap - int(self.spent.max())

    @property
    def cost(self) -> int:
        """Simulations behind one draw between whole numbers."""
        return 1 + int(self.space.integer.sum()) if self._interpolate else 1

    def draw(self, points: Array, size: int, common: bool = False) -> Array:
        """(R, P, size) draws at (R, P, q) points."""
        chunks = list(self.chunks(points, size, common))
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks, 2)

    def mean(self, points: Array, size: int, common: bool = False) -> Array:
        """(R, P) means, in memory that does not grow with `size`."""
        total = 0.0
        for part in self.chunks(points, size, common):
            total = total + part.sum(2)
        return np.asarray(total / size)

    def group_means(self, points: Array, size: int, groups: int, common: bool = True) -> Array:
        """(P, groups) independent means at (P, q) points of one replication, from `size` draws or just under.

        Their spread gives a standard error for any contrast, with common random numbers or with MCMC.
        """
        each = max(1, size // groups)
        total = 0.0
        for part in parts(each, len(points) * groups):
            values = self.draw(points[None], (part.stop - part.start) * groups, common)[0]
            total = total + values.reshape(len(points), -1, groups, *values.shape[2:]).sum(1)
        return np.asarray(total / each)

    def chunks(self, points: Array, size: int, common: bool = False) -> Iterator[Array]:
        for count in self._sizes(points.shape[0] * points.shape[1], size):
            if self._whole and (points[..., self.space.integer] % 1).any():
                yield self._between_integers(points, count, common)
            else:
                yield self._simulate(points, count, common)

    def gradients(self, sampler: GradientSampler, points: Array, size: int) -> Iterator[Array]:
        """(R, n, q) draws of the gradient at (R, q) points, in chunks that make up `size`."""
        for count in self._sizes(points.size, size, self.simulator.least_batch):
            request = self._admit(points[:, None], count, False)
            values, gradients = sampler(request)
            if values is not None:
                self.inspect(values, request.theta)
            gradients = self._finite(gradients, request.theta, "the gradient")
            yield self.sign * self.space.pull_back(gradients[:, 0], points)

    def sample(self, points: Array, size: int) -> Draws:
        """Draws to keep, at (P, q) points of a single replication."""
        assert self.simulator.reweighable is not None
        return self.simulator.reweighable.sample(self._admit(points[None], size, False))

    def request(self, points: Array, size: int) -> Request:
        """Counts draws at (P, q) points of a single replication, for a problem's own search to make."""
        return self._admit(points[None], size, False)

    def from_noise(self, points: Array, noise: Array) -> Array:
        """g, with its own sign and NaN where undefined, at (R, q) points from (R, n, d) noise."""
        assert self.simulator.driven is not None
        return self.simulator.driven.values(self._admit(points[:, None], noise.shape[1], False).theta[:, 0], noise)

    def from_shared_noise(self, points: Array, noise: Array) -> Array:
        """The same at (P, q) points of a single replication, which share (n, d) noise."""
        assert self.simulator.driven is not None
        values = self.simulator.driven.values(self._admit(points[None], len(noise), True).theta[0], noise[None])
        self._note_variation(values[None])
        return values

    def tilted(self, points: Array, noise: Array) -> tuple[Array, Array]:
        """The same, and the (P, n, L) margins."""
        assert self.simulator.driven is not None
        theta = self._admit(points[None], len(noise), True).theta
        values, margins = self.simulator.driven.outcomes(theta[0], noise[None])
        self._note_variation(values[None])
        return values, margins

    def margin_slopes(self, points: Array, noise: Array, leaves: Array) -> tuple[Array, Array]:
        """A margin and its gradient in the noise for each of n rows, at the cost of one simulation each."""
        assert self.simulator.driven is not None
        return self.simulator.driven.margin_slopes(self._admit(points[None], 1, False).theta[0], noise, leaves)

    def statistics(self, point: Array, size: int, sampler: str, settle: int) -> Array:
        """(size, q) sufficient statistics less the observed ones, for a single replication."""
        family = self.simulator.family
        assert family is not None
        theta = self._admit(point[None, None], size + settle, False).theta[0, 0]
        excess = family.statistics(theta, size, self.rng, sampler, settle) - family.observed
        return self.space.pull_back(excess[None], point[None])[0]

    def inspect(self, values: Array, theta: Array) -> Array:
        """Draws that a search can use. Notes whether they differ."""
        values = self._finite(values, theta, "the quantity")
        self._note_variation(values)
        return values

    def _note_variation(self, values: Array) -> None:
        ledger, rows = self.ledger, self.rows
        waiting = ~ledger.varied[rows]
        if waiting.any():
            rows, flat = rows[waiting], values[waiting].reshape(int(waiting.sum()), -1)
            ledger.first[rows] = np.where(np.isnan(ledger.first[rows]), flat[:, 0], ledger.first[rows])
            ledger.varied[rows[(flat != ledger.first[rows, None]).any(1)]] = True

    def _sizes(self, points: int, size: int, least: int = 1) -> list[int]:
        unit = self.simulator.chains or least
        most = max(1, CHUNK // (max(points, 1) * self.simulator.width * unit)) * unit
        if size < most + unit:
            return [size]
        whole, rest = divmod(size - unit, most)
        return [most] * whole + [rest + unit]

    def _admit(self, points: Array, size: int, common: bool) -> Request:
        space = self.space
        if not ((points >= space.low[:, None]) & (points <= space.high[:, None])).all():
            raise SimulationError("the search overflowed or left the box. Use a smaller step, or set max_move.")
        np.add.at(self.ledger.spent, self.rows, points.shape[1] * size)
        if self.spent.max() > self.cap:
            np.subtract.at(self.ledger.spent, self.rows, points.shape[1] * size)
            raise BudgetExceeded
        return Request(space.parameters(points), size, self.rng, self.rows, common, self._t, self._stratified)

    def _simulate(self, points: Array, size: int, common: bool) -> Array:
        assert self.simulator.draw is not None
        request = self._admit(points, size, common)
        runs = list(parts(points.shape[1], len(points) * size * self.simulator.width, 2 * CHUNK))
        if len(runs) == 1 or self.simulator.chains:
            values = self.simulator.draw(request)
        else:  # too many points for memory: in parts, which replay one seed if they must share their numbers
            seed, found = self.rng.integers(2**63), []
            for run in runs:
                rng = np.random.default_rng(seed) if common else self.rng
                found.append(self.simulator.draw(request._replace(theta=request.theta[:, run], rng=rng)))
            values = np.concatenate(found, 1)
        values = self.inspect(values, request.theta)
        if self._shifted:
            if np.ndim(self.target) and values.shape[3:] != np.shape(self.target):
                raise SimulationError("the quantity and `target` have different lengths.")
            values = values - self.target
        return values if self.sign == 1 else -values

    def _between_integers(self, points: Array, size: int, common: bool) -> Array:
        if not self._interpolate:
            return self._simulate(round_at_random(points, self.space.integer, self.rng), size, common)
        vertices, weights = corners(points, self.space.integer)
        values = self._simulate(self.space.project(vertices.reshape(len(points), -1, points.shape[2])), size, common)
        return np.einsum("rpc,rpc...->rp...", weights, values.reshape(*weights.shape, *values.shape[2:]))

    def _finite(self, values: Array, theta: Array, what: str) -> Array:
        """A model's stray undefined draws are replaced by a typical one, since measuring the answer weighs them.
        Any others stop the run."""
        finite = np.isfinite(values)
        if finite.all():
            return values
        if self.simulator.driven is not None and self._are_strays(finite):
            return np.where(finite, values, np.median(values[finite]) if finite.any() else 0.0)
        place = np.argwhere(~finite)[0]
        found = "NaN" if np.isnan(values[tuple(place)]) else "infinite"
        raise SimulationError(
            f"{what} was {found} at {show(self.space.names, theta[place[0], place[1]])}. "
            "Narrow the box to where it is defined, or guard it with where() or max()."
        )

    def _are_strays(self, finite: Array) -> bool:
        if finite.mean() >= 1 - STRAY_SHARE:
            return True
        self.ledger.undefined[self.rows] += ~finite.reshape(len(self.rows), -1).all(1)
        return bool((self.ledger.undefined <= STRAY_BATCHES).all())


def show(names: tuple[str, ...], theta: Array, most: int = 12) -> str:
    pairs = [f"{name} = {value:.6g}" for name, value in zip(names[:most], theta, strict=False)]
    return ", ".join(pairs) + (", ..." if len(names) > most else "") or "the only point"
