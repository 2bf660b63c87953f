"""Quantiles of a `scipy.stats` family in standard form, as a function of normal noise.

Where a family has no quantile function of its own, scipy searches for each draw in turn, and takes the upper tail as
1 less the lower. The first is too slow to simulate with, and the second loses the tail. Both are replaced here.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.problems.quantiles import by_cases, by_tail, score_of_tails

Function = Callable[..., Any]

SAFE_SCORE = 5.0  # out to here, a tail taken as 1 less the other keeps nine digits
LAST_SCORE = 37.0  # a tail's probability underflows soon after
NODES = np.arange(-12, 12.01, 1 / 16)  # of a table; a cubic between them errs by about 1e-7
WIDEST = 700.0  # on the scale of `_unbounded`, where exp() is about to overflow
PRECISION = 1e-11  # on that scale
MOST_DOUBLINGS = 62  # of a bracket on a count


def quietly(function: Function) -> Function:
    """scipy warns of slow convergence far out in a tail, which the results are checked for."""

    @wraps(function)
    def call(*args: Any) -> Any:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return function(*args)

    return call


class Quantiles:
    def __init__(self, family: Any) -> None:
        from scipy import stats

        generic = stats.rv_discrete if hasattr(family, "pmf") else stats.rv_continuous
        own = {
            name for name in ("ppf", "isf", "sf") if getattr(type(family), f"_{name}") != getattr(generic, f"_{name}")
        }
        self._family, self._own = family, own
        self._table = lru_cache(maxsize=64)(self._tabulate)

    @quietly
    def from_noise(self, z: Array, *shapes: Array) -> Array:
        z = np.clip(z, -LAST_SCORE, LAST_SCORE)
        if "ppf" not in self._own:
            return self._inverted(z, *shapes)
        lost = np.asarray(z > (np.inf if "isf" in self._own else SAFE_SCORE))
        return by_cases(lost, self._inverted, self._scipys, z, *shapes)

    @quietly
    def to_noise(self, x: Array, *shapes: Array) -> Array:
        lower = np.asarray(self._family.cdf(x, *shapes))
        upper = by_cases(lower > 0.5, self._upper_tail, lambda x, *_: np.ones(np.shape(x)), x + 0 * lower, *shapes)
        return score_of_tails(lower, upper)

    @quietly
    def count(self, z: Array, *shapes: Array) -> Array:
        """The smallest k with P(X ≤ k) ≥ Φ(z), judged by the nearer tail, by bisection of all draws at once."""
        family, tail = self._family, special.ndtr(-np.minimum(np.abs(z), LAST_SCORE))

        def enough(k: Array) -> Array:
            return by_cases(
                z > 0,
                lambda k, tail, *own: _at_counts(family.sf, k, own) <= tail,
                lambda k, tail, *own: _at_counts(family.cdf, k, own) >= tail,
                *np.broadcast_arrays(k, tail, *shapes),
            ).astype(bool)

        median, (first, last) = family.ppf(0.5, *shapes), family.support(*shapes)
        short = long = median + np.zeros(np.shape(z))
        for doubling in range(MOST_DOUBLINGS):
            too_high, too_low = enough(short) & (short >= first), ~enough(long) & (long < last)
            if not (too_high | too_low).any():
                break
            short = np.where(too_high, np.maximum(median - 2.0**doubling, first - 1), short)
            long = np.where(too_low, np.minimum(median + 2.0**doubling, last), long)
        while ((middle := np.floor((short + long) / 2)) > short).any():
            fine = enough(middle) & (middle > short)
            short, long = np.where(fine, short, middle), np.where(fine, middle, long)
            short = np.where(np.floor((short + long) / 2) >= long, long, short)  # past 2^53 there is no middle
        return long

    def _scipys(self, z: Array, *shapes: Array) -> Array:
        def lower(*given: Array) -> Array:
            return np.asarray(self._family.ppf(given[-1], *given[:-1]))

        def upper(*given: Array) -> Array:
            return np.asarray(self._family.isf(given[-1], *given[:-1]))

        return by_tail(z, lower, upper, *shapes)

    def _upper_tail(self, x: Array, *shapes: Array) -> Array:
        """Where scipy has only 1 less the lower tail, a small one is the density's integral."""
        from scipy import integrate

        def integral(x: Array, tail: Array, *own: Array) -> Array:
            last, width = self._family.support(*own)[1], np.maximum(np.abs(x), 1)
            span = np.maximum(last - x, 0) / width

            def density(step: Array, x: Array, width: Array, *own: Array) -> Array:
                return width * np.nan_to_num(self._family.pdf(x + width * step, *own), posinf=0)

            return integrate.tanhsinh(density, 0, span, args=(x, width, *own), rtol=1e-9, maxlevel=6).integral

        tail = np.asarray(self._family.sf(x, *shapes))
        if "sf" in self._own:
            return tail
        lost = (tail < special.ndtr(-SAFE_SCORE)) & np.isfinite(x)
        return by_cases(lost, integral, lambda x, tail, *_: tail, x, tail, *shapes)

    def _inverted(self, z: Array, *shapes: Array) -> Array:
        """From a table, where all the draws share their shapes."""
        ends = self._family.support(*shapes)
        if not np.size(z) or any(np.ptp(shape) for shape in shapes):
            return _bounded(self._solve(z, *shapes), *ends)
        spline = self._table(*(float(np.ravel(shape)[0]) for shape in shapes))
        inside = np.clip(z, spline.x[0], spline.x[-1])
        return _bounded(spline(inside) + spline(inside, 1) * (z - inside), *ends)

    def _tabulate(self, *shapes: float) -> Any:
        """Its nodes stop where scipy's tails do. Past them, the line runs straight on."""
        from scipy import interpolate

        own = [np.array(shape) for shape in shapes]
        found = self._solve(NODES, *own)
        scores = self.to_noise(_bounded(found, *self._family.support(*own)), *own)
        sound = np.abs(scores - NODES) < 1e-4
        return interpolate.CubicSpline(NODES[sound], found[sound])

    def _solve(self, z: Array, *shapes: Array) -> Array:
        """The quantiles, on the scale of `_bounded`."""
        from scipy.optimize import elementwise

        def excess(y: Array, z: Array, *own: Array) -> Array:
            score = self.to_noise(_bounded(y, *self._family.support(*own)), *own)
            return np.clip(np.where(np.isnan(score), np.sign(y) * np.inf, score), -2 * LAST_SCORE, 2 * LAST_SCORE) - z

        given = tuple(np.broadcast_arrays(z, *shapes))
        bracket = elementwise.bracket_root(excess, -0.5, 0.5, xmin=-WIDEST, xmax=WIDEST, args=given, factor=1.05)
        return elementwise.find_root(excess, bracket.bracket, args=given, tolerances={"xatol": PRECISION}).x


def _bounded(y: Array, first: Array, last: Array) -> Array:
    """The whole line mapped onto the support, so that tails and the nearness of an end are on a log scale."""
    both = first + (last - first) * special.expit(y)
    one = np.where(np.isfinite(first), first + np.exp(y), last - np.exp(-y))
    return np.select([np.isfinite(last - first), np.isfinite(first) | np.isfinite(last)], [both, one], np.sinh(y))


def _at_counts(function: Function, counts: Array, shapes: tuple[Array, ...]) -> Array:
    """Many draws share a count, and some families add up their chances one count at a time."""
    if not counts.size or any(np.ptp(shape) for shape in shapes):
        return function(counts, *shapes)
    distinct, places = np.unique(counts, return_inverse=True)
    return function(distinct, *(shape.ravel()[0] for shape in shapes))[places].reshape(counts.shape)
