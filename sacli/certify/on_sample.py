"""A confidence limit as a function of the parameters, on one fixed sample of noise, with its bound over a tile.

The true bound is approached at some fixed point, and the limit computed there fails with the stated risk. The greatest
limit over the set is no less, so it needs no correction for the number of points. Values are multiplied by `sign`,
which is −1 for a lower bound, so that greater is always further out.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.certify.limits import NORMAL, ChanceLimit, NormalAbove
from sacli.certify.tiles import Tile
from sacli.core.abilities import Enclosed
from sacli.core.chunks import parts
from sacli.measure import figures
from sacli.measure.figures import RiskMeasure

GLIMPSE = 200  # draws, to see which side of a tile most loosens its bound
MOST_AT_ONCE = 2_000_000  # values of points and draws
SUMMING, SORTING = 6.0, 60.0  # the work for each draw, in multiplications


class Undecided(NamedTuple):
    """The draws on which a tile's points may differ, or None for all, and the sums over the others."""

    draws: Array | None
    sums: Array


class Reading(NamedTuple):
    """The measure at a point, times `sign`. Its error is that of the mean of the terms."""

    estimate: float
    terms: Array
    spread: float  # the terms' standard deviation
    undefined: float  # the chance of a draw with no value

    def gain_over(self, other: "Reading") -> tuple[float, float]:
        """With its standard error."""
        return self.estimate - other.estimate, float(np.std(self.terms - other.terms) / np.sqrt(len(self.terms)))


class OnSample(ABC):
    """A `Relaxation`."""

    basis = NORMAL
    each_draw = SUMMING

    def __init__(self, enclosed: Enclosed, weights: Array, sign: float) -> None:
        self._enclosed, self._weights, self.sign = enclosed, weights, sign
        self.work = self.work_on_draws = 0.0  # the second is the part that grows with the sample
        self.everywhere = Undecided(None, np.zeros(()))

    @abstractmethod
    def _limits(self, least: Array, greatest: Array, within: Undecided) -> Array:
        """(T,) from the (T, n) ends of the undecided draws."""

    @abstractmethod
    def _reading(self, values: Array, about: float | None) -> tuple[float, Array]: ...

    def read(self, point: Array, about: Reading | None = None) -> Reading:
        """The terms of a reading `about` another differ from that one's as the two measures do."""
        values = self._enclosed.values(point[None], None)[0]
        defined = np.isfinite(values)
        estimate, terms = self._reading(np.where(defined, values, 0.0), about.estimate if about else None)
        return Reading(estimate, terms, float(terms.std()), float(self._weights @ ~defined / len(values)))

    def values(self, points: Array, within: Undecided) -> Array:
        """A draw with no value counts as 0, as it does in every measurement."""
        self._charge(len(points), self._count(within), wide=False)
        found = []
        for run in parts(len(points), max(self._count(within), 1), MOST_AT_ONCE):
            values = self._enclosed.values(points[run], within.draws)
            values[~np.isfinite(values)] = 0.0
            found.append(self._limits(values, values, within))
        return np.concatenate(found)

    def bounds(self, tiles: Sequence[Tile], within: Undecided) -> list[tuple[float, Undecided]]:
        least, greatest = self._ends(np.array([t.low for t in tiles]), np.array([t.high for t in tiles]), within.draws)
        limits = np.nan_to_num(self._limits(least, greatest, within), nan=np.inf, posinf=np.inf)
        each = zip(limits, least, greatest, strict=True)
        return [(float(limit), self._left(low, high, within)) for limit, low, high in each]

    def _left(self, least: Array, greatest: Array, within: Undecided) -> Undecided:
        return within

    def tightening(self, tile: Tile, axes: Array, within: Undecided) -> Array:
        """By how much the draws' ranges shrink when each side in turn is cut down to its middle."""
        count = self._count(within)
        draws = np.arange(0, count, max(count // GLIMPSE, 1))
        draws = draws if within.draws is None else within.draws[draws]
        lows, highs = np.tile(tile.low, (len(axes) + 1, 1)), np.tile(tile.high, (len(axes) + 1, 1))
        rows = np.arange(len(axes))
        lows[rows, axes] = highs[rows, axes] = (tile.low[axes] + tile.high[axes]) / 2
        on_draws = self.work_on_draws
        least, greatest = self._ends(lows, highs, draws)
        self.work_on_draws = on_draws  # a glimpse does not grow with the sample
        ranges, weights = greatest - least, self._weights[draws]
        if np.isinf(ranges[-1]).any():
            ranges = np.isinf(ranges)
        looseness = np.nan_to_num(ranges) @ np.minimum(weights, 3 * np.median(weights) if len(draws) else 0.0)
        return np.maximum(1 - looseness[:-1] / looseness[-1], 0.0) if looseness[-1] > 0 else np.zeros(len(axes))

    def cost(self, points: int, within: Undecided) -> float:
        return self._price(points, self._count(within), wide=False)

    def _price(self, tiles: int, draws: int, wide: bool) -> float:
        return self._enclosed.cost(tiles, draws, wide) + (1 + wide) * self.each_draw * tiles * draws

    def _charge(self, tiles: int, draws: int, wide: bool) -> None:
        price = self._price(tiles, draws, wide)
        self.work, self.work_on_draws = self.work + price, self.work_on_draws + price - self._price(0, 0, wide)

    def size(self, state: Undecided) -> int:
        return 0 if state.draws is None else len(state.draws)

    def _count(self, within: Undecided) -> int:
        return len(self._weights if within.draws is None else within.draws)

    def _ends(self, lows: Array, highs: Array, draws: Array | None) -> tuple[Array, Array]:
        least, greatest = self._enclosed.ends(lows, highs, draws)
        self._charge(len(lows), least.shape[1], wide=True)
        least[np.isnan(least)], greatest[np.isnan(greatest)] = self._range
        return least, greatest

    @property
    def _range(self) -> tuple[float, float]:
        return -np.inf, np.inf


class Chance(OnSample):
    """Of an event. A draw that is surely in it or surely out of it on a tile is not looked at again there."""

    _range = 0.0, 1.0

    def __init__(self, enclosed: Enclosed, weights: Array, limit: ChanceLimit) -> None:
        super().__init__(enclosed, weights, limit.sign)
        self._limit, self._terms, self.basis = limit, limit.terms(weights), limit.basis

    def _terms_of(self, within: Undecided) -> Array:
        return self._terms if within.draws is None else self._terms.take(within.draws, 0)

    def _limits(self, least: Array, greatest: Array, within: Undecided) -> Array:
        return self.sign * self._limit.of(within.sums + (greatest if self.sign > 0 else least) @ self._terms_of(within))

    def _left(self, least: Array, greatest: Array, within: Undecided) -> Undecided:
        open_ = np.flatnonzero(least < greatest).astype(np.int32)
        return Undecided(
            open_ if within.draws is None else within.draws[open_], within.sums + least @ self._terms_of(within)
        )

    def _reading(self, values: Array, about: float | None) -> tuple[float, Array]:
        terms = self.sign * values * self._weights
        return float(terms.mean()), terms


class Mean(OnSample):
    """A large-sample limit. The draws' mean square about any `centre` stands for their variance, which it exceeds."""

    def __init__(self, enclosed: Enclosed, weights: Array, sign: float, risk: float, point: Array) -> None:
        """`point` is where the limit should be tightest."""
        super().__init__(enclosed, weights, sign)
        values = np.nan_to_num(enclosed.values(point[None], None)[0], posinf=0.0, neginf=0.0)
        # Weights would add noise of their own to a level that all the draws share.
        order = np.argsort(values)
        self._level = float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])
        self._centre, self._z = float(np.mean(weights * (values - self._level))), -special.ndtri(risk)

    @np.errstate(invalid="ignore", over="ignore")
    def _limits(self, least: Array, greatest: Array, within: Undecided) -> Array:
        above = self._weights * (greatest - self._level) - self._centre
        below = above if least is greatest else self._weights * (least - self._level) - self._centre
        furthest, count = above if least is greatest else np.maximum(above, -below), len(self._weights)
        error = np.sqrt(np.einsum("tn,tn->t", furthest, furthest) / (count - 1) / count)
        return np.asarray(
            self.sign * (self._level + self._centre + (above if self.sign > 0 else below).mean(1)) + self._z * error
        )

    def _reading(self, values: Array, about: float | None) -> tuple[float, Array]:
        terms = self.sign * self._weights * (values - self._level)
        return self.sign * self._level + float(terms.mean()), terms


class _OfTail(OnSample):
    """A figure of the upper tail of y = `figure.sign` · g. Its bound is sought upwards if `more`."""

    each_draw = SORTING

    def __init__(self, enclosed: Enclosed, weights: Array, sign: float, figure: RiskMeasure) -> None:
        super().__init__(enclosed, weights, sign)
        self._figure, self._more = figure, sign * figure.sign > 0
        self._outwards = 1.0 if self._more else -1.0

    def _favourable(self, least: Array, greatest: Array) -> Array:
        return self._figure.sign * (greatest if self.sign > 0 else least)

    def _level(self, y: Array, tail: float) -> float:
        order = np.argsort(-y)
        rank = int(np.searchsorted(np.cumsum(self._weights[order]), tail * len(y), "right"))
        return float(y[order[min(rank, len(y) - 1)]])


class Quantile(_OfTail):
    """The level at which the limit on the chance of getting past it meets the tail."""

    def __init__(
        self, enclosed: Enclosed, weights: Array, sign: float, figure: RiskMeasure, limit: ChanceLimit
    ) -> None:
        super().__init__(enclosed, weights, sign, figure)
        self._limit, self._terms, self.basis = limit, limit.terms(weights), limit.basis

    def _limits(self, least: Array, greatest: Array, within: Undecided) -> Array:
        return np.asarray(self._outwards * np.array([self._crossing(y) for y in self._favourable(least, greatest)]))

    def _crossing(self, y: Array) -> float:
        order = np.argsort(-y)
        sums = np.cumsum(self._terms[order], 0)
        if self._limit.of(0 * sums[0]) > self._figure.tail:  # too few draws to bound so small a tail
            return np.inf
        rank = bisect_left(range(len(y)), True, key=lambda k: bool(self._limit.of(sums[k]) > self._figure.tail))
        return float(y[order[rank]]) if rank < len(y) else -np.inf

    def _reading(self, values: Array, about: float | None) -> tuple[float, Array]:
        y, tail = self._figure.sign * values, self._figure.tail
        level = self._level(y, tail)
        per_chance = (self._level(y, tail / 2) - self._level(y, 1.5 * tail)) / tail
        past = y > (level if about is None else self._outwards * about)
        return self._outwards * level, self._outwards * per_chance * self._weights * past


class TailMean(_OfTail):
    """A large-sample limit on c + E(g − c)₊ / tail, at the c where that is least."""

    def __init__(self, enclosed: Enclosed, weights: Array, sign: float, figure: RiskMeasure, risk: float) -> None:
        super().__init__(enclosed, weights, sign, figure)
        self._z = -special.ndtri(risk)

    @np.errstate(invalid="ignore", over="ignore")
    def _limits(self, least: Array, greatest: Array, within: Undecided) -> Array:
        found = []
        for low, high in zip(least, greatest, strict=True):
            widest = self._weights * np.maximum(high - self._level(low, self._figure.tail), 0) / self._figure.tail
            estimate, _ = self._reading(high if self._more else low, None)
            found.append(estimate + self._z * np.linalg.norm(widest) / len(widest))
        return np.array(found)

    def _reading(self, values: Array, about: float | None) -> tuple[float, Array]:
        level = self._level(values, self._figure.tail)
        terms = self.sign * self._weights * np.maximum(values - level, 0) / self._figure.tail
        return self.sign * level + float(terms.mean()), terms


def limit_on(
    enclosed: Enclosed,
    weights: Array,
    sign: float,
    figure: RiskMeasure | None,
    risk: float,
    chance: ChanceLimit | None,
    point: Array,
) -> OnSample:
    """For the config's measure. An event or a quantile needs the limit on a `chance`."""
    if chance is not None:
        return (
            Chance(enclosed, weights, chance) if figure is None else Quantile(enclosed, weights, sign, figure, chance)
        )
    if figure is None:
        return Mean(enclosed, weights, sign, risk, point)
    return TailMean(enclosed, weights, sign, figure, risk)


def needs_chance(figure: RiskMeasure | None, is_event: bool) -> bool:
    return is_event if figure is None else not isinstance(figure, figures.TailMean)


def estimate(
    enclosed: Enclosed, weights: Array, sign: float, figure: RiskMeasure | None, is_event: bool, point: Array
) -> OnSample:
    """The sample's own estimate, which is a normal limit with an even chance of failing."""
    chance = NormalAbove(len(weights), 0.5, sign * (figure.sign if figure else 1))
    return limit_on(enclosed, weights, sign, figure, 0.5, chance if needs_chance(figure, is_event) else None, point)
