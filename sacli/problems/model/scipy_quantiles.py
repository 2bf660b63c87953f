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

from sacli.problems.quantiles import by_cases, by_tail, gamma_quantile, gamma_score, score_of_tails

Function = Callable[..., Any]

SAFE_SCORE = 5.0  # out to here, a tail taken as 1 less the other keeps nine digits
AGREES = 1e-6  # of the noise: a far quantile is trusted if the distribution function leads back to it
AT_END = 1e-9  # relative distance from an end of the support, within which rounding spoils that check
LAST_SCORE = 37.0  # a tail's probability underflows soon after
LANDMARKS = np.arange(-12.0, 13.0)  # scores that are solved for, to place a table's nodes
NODES_PER_UNIT = 16  # a cubic between them errs by about 1e-7
POWER_LAW = 0.01  # the most that such a tail's index changes over half a score; a lognormal's changes by over 0.04
WIDEST = 700.0  # on the scale of `_bounded`, where exp() is about to overflow
PRECISE, ROUGH = 1e-11, 1e-3  # on that scale: for a draw, and for a landmark
MOST_DOUBLINGS = 62  # of a bracket on a count
LISTED = (2**10, 2**14, 2**19)  # counts whose chances are added up, as a longer tail needs more
MOST_LISTED = 10**7  # where the support has an end
ROUNDING = 1e-13  # of a sum of chances
NO_SKEW = 1e-7  # below this, a Pearson III is nearer to a normal than rounding leaves its gamma
NEGLIGIBLE = 1e-30  # a chance past which no more counts are listed


def quietly(function: Function) -> Function:
    """scipy warns of slow convergence far out in a tail, which the results are checked for."""

    @wraps(function)
    def call(*args: Any) -> Any:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return function(*args)

    return call


def _has_own(family: Any, method: str) -> bool:
    """Overriding `_ppf` and the like is scipy's documented way for a family to supply a formula."""
    from scipy import stats

    generic = stats.rv_discrete if hasattr(family, "pmf") else stats.rv_continuous
    return getattr(type(family), f"_{method}") is not getattr(generic, f"_{method}")


def support_of(family: Any, *shapes: Array) -> tuple[Array, Array]:
    """In standard form. scipy reports the whole line for two families that may have an end."""
    if family.name == "pearson3":
        side = np.where(np.abs(shapes[0]) < NO_SKEW, 0, np.sign(shapes[0]))
        end = -2 / np.where(side, shapes[0], 1)
    elif family.name == "levy_stable":
        alpha, beta = shapes
        side, end = np.where((alpha < 1) & (np.abs(beta) == 1), beta, 0), np.zeros(())
    else:
        return family.support(*shapes)
    return np.where(side > 0, end, -np.inf), np.where(side < 0, end, np.inf)


def _shared(shapes: tuple[Array, ...]) -> list[float] | None:
    """The shapes, if all the draws have the same."""
    if any(not np.size(shape) or np.ptp(shape) for shape in shapes):
        return None
    return [float(np.ravel(shape)[0]) for shape in shapes]


class Continuous:
    def __init__(self, family: Any) -> None:
        self._family = family
        self._table = lru_cache(maxsize=64)(self._tabulate)
        self._median = lru_cache(maxsize=64)(family.median)

    @quietly
    def from_noise(self, z: Array, *shapes: Array) -> Array:
        z = np.clip(z, -LAST_SCORE, LAST_SCORE)
        if not _has_own(self._family, "ppf") or not _has_own(self._family, "cdf"):
            return self._inverted(z, *shapes)
        return by_cases(np.abs(z) > SAFE_SCORE, self._far, self._scipys, z, *shapes)

    @quietly
    def to_noise(self, x: Array, *shapes: Array) -> Array:
        scores = self._scipys_score(x, *shapes)
        far = ~(np.abs(scores) <= SAFE_SCORE) & np.isfinite(x)
        return by_cases(far, self._integrated_score, lambda x, scores, *_: scores, x, scores, *shapes)

    def _scipys_score(self, x: Array, *shapes: Array) -> Array:
        lower = np.asarray(self._family.cdf(x, *shapes))
        return score_of_tails(lower, np.where(lower > 0.5, self._family.sf(x, *shapes), 1.0))

    def _scipys(self, z: Array, *shapes: Array) -> Array:
        def lower(*given: Array) -> Array:
            return np.asarray(self._family.ppf(given[-1], *given[:-1]))

        def upper(*given: Array) -> Array:
            return np.asarray(self._family.isf(given[-1], *given[:-1]))

        return by_tail(z, lower, upper, *shapes)

    def _far(self, z: Array, *shapes: Array) -> Array:
        x = self._scipys(z, *shapes)
        sound = np.asarray(np.abs(self._scipys_score(x, *shapes) - z) < AGREES)
        if not _has_own(self._family, "sf") and not _has_own(self._family, "isf"):
            sound &= z < 0  # both ways round 1 - p alike, so they agree on a wrong answer
        for end in support_of(self._family, *shapes):
            sound |= np.isfinite(x) & np.isclose(x, end, rtol=AT_END, atol=0)
        return by_cases(sound, lambda x, *_: x, lambda x, z, *own: self._inverted(z, *own), x, z, *shapes)

    def _integrated_score(self, x: Array, rough: Array, *shapes: Array) -> Array:
        """From the integral of the density, which scipy has to full precision more often than a far tail."""
        from scipy import integrate

        def density(scaled: Array, unit: Array, *own: Array) -> Array:
            return unit * np.nan_to_num(self._family.pdf(unit * scaled, *own), posinf=0)

        (first, last), unit = support_of(self._family, *shapes), np.maximum(np.abs(x), 1)
        inside, shared = np.clip(x, first, last), _shared(shapes)
        below = rough < 0 if shared is None else x < self._median(*shared)  # far out, even scipy's side may be wrong
        start, stop = np.where(below, first, inside) / unit, np.where(below, inside, last) / unit
        tail = integrate.tanhsinh(density, start, stop, args=(unit, *shapes), rtol=PRECISE, minlevel=4, maxlevel=7)
        settled = tail.error <= AGREES * tail.integral
        return np.where(settled, np.where(below, 1, -1) * special.ndtri(tail.integral), rough)

    def _inverted(self, z: Array, *shapes: Array) -> Array:
        """From a table, where the draws share their shapes."""
        if not np.size(z):
            return z
        ends = support_of(self._family, *shapes)
        if (shared := _shared(shapes)) is None:
            return _bounded(self._solve(z, shapes, PRECISE), *ends)
        spline = self._table(*shared)
        first, last = spline.x[[0, -1]]
        past = np.where(z < first, _past_end(spline, first, -1, z), _past_end(spline, last, 1, z))
        return _bounded(np.where((z < first) | (z > last), past, spline(z)), *ends)

    def _tabulate(self, *shapes: float) -> Any:
        """Its nodes stop where scipy's distribution function no longer rises."""
        from scipy import interpolate

        own = tuple(np.array(shape) for shape in shapes)
        landmarks = self._solve(LANDMARKS, own, ROUGH)
        found = np.isfinite(landmarks)
        even = np.arange(LANDMARKS[found][0], LANDMARKS[found][-1], 1 / NODES_PER_UNIT)
        nodes = interpolate.PchipInterpolator(LANDMARKS[found], landmarks[found])(even)
        scores = self.to_noise(_bounded(nodes, *support_of(self._family, *own)), *own)
        rises = np.diff(scores)
        breaks, middle = np.flatnonzero(~((rises > 0) & (rises < 1))), np.abs(even).argmin()
        kept = slice(breaks[breaks < middle].max(initial=-1) + 1, breaks[breaks >= middle].min(initial=len(rises)) + 1)
        return interpolate.CubicSpline(scores[kept], nodes[kept])

    def _solve(self, z: Array, shapes: tuple[Array, ...], precision: float) -> Array:
        """The quantiles, on the scale of `_bounded`."""
        from scipy.optimize import elementwise

        def excess(y: Array, z: Array, *own: Array) -> Array:
            score = self.to_noise(_bounded(y.clip(-WIDEST, WIDEST), *support_of(self._family, *own)), *own)
            return np.clip(np.where(np.isnan(score), np.sign(y) * np.inf, score), -2 * LAST_SCORE, 2 * LAST_SCORE) - z

        given = tuple(np.broadcast_arrays(z, *shapes))
        bracket = elementwise.bracket_root(excess, -0.5, 0.5, args=given, maxiter=int(np.log2(WIDEST)) + 1).bracket
        return elementwise.find_root(excess, bracket, args=given, tolerances={"xatol": precision}).x


class Pearson3(Continuous):
    """A gamma that starts at −2 / skew, and is mirrored if the skew is negative. scipy's loses the mirrored tail."""

    @quietly
    def from_noise(self, z: Array, *shapes: Array) -> Array:
        z, (flat, skew) = np.clip(z, -LAST_SCORE, LAST_SCORE), self._skew(*shapes)
        return np.where(flat, z, skew / 2 * gamma_quantile(np.sign(skew) * z, 4 / skew**2) - 2 / skew)

    @quietly
    def to_noise(self, x: Array, *shapes: Array) -> Array:
        flat, skew = self._skew(*shapes)
        return np.where(flat, x, np.sign(skew) * gamma_score((x + 2 / skew) * 2 / skew, 4 / skew**2))

    @staticmethod
    def _skew(skew: Array) -> tuple[Array, Array]:
        flat = np.abs(skew) < NO_SKEW
        return flat, np.where(flat, 1.0, skew)


class Counts:
    """A count's quantile is the smallest k with P(X ≤ k) ≥ Φ(z), judged by the nearer tail."""

    def __init__(self, family: Any) -> None:
        self._family = family
        self._list = lru_cache(maxsize=8)(self._listed)

    @quietly
    def from_noise(self, z: Array, *shapes: Array) -> Array:
        z = np.clip(z, -LAST_SCORE, LAST_SCORE)
        if _has_own(self._family, "cdf"):
            return self._bisected(z, *shapes)
        z, *each = np.broadcast_arrays(z, *shapes)
        found = np.empty(z.shape)
        for case in np.unique(np.stack(np.broadcast_arrays(*shapes), -1).reshape(-1, len(shapes)), axis=0):
            chosen = np.all([shape == value for shape, value in zip(each, case, strict=True)], 0)
            counts, up_to, above = self._list(*case)
            tail = special.ndtr(-np.abs(z[chosen]))
            places = np.where(z[chosen] > 0, np.searchsorted(-above, -tail), np.searchsorted(up_to, tail))
            found[chosen] = np.append(counts, np.nan)[places]
        return found

    def _listed(self, *shapes: float) -> tuple[Array, Array, Array]:
        """Counts, with the chances up to each and above it. A draw past the last has no value."""
        first, last = self._family.support(*shapes)
        for length in (last - first + 1,) if last - first < MOST_LISTED else LISTED:
            counts = first + np.arange(length, dtype=float)
            chances = self._family.pmf(counts, *shapes)
            beyond = 0.0 if counts[-1] == last else 1 - chances.sum()
            if beyond < ROUNDING and chances[-1] < NEGLIGIBLE:
                break
        above = np.append(np.cumsum(chances[:0:-1])[::-1], 0) + (beyond if beyond > ROUNDING else 0.0)
        return counts, np.cumsum(chances), above

    def _bisected(self, z: Array, *shapes: Array) -> Array:
        family, tail = self._family, special.ndtr(-np.abs(z))

        def enough(counts: Array) -> Array:
            return by_cases(
                z > 0,
                lambda k, tail, *own: _at_counts(family.sf, k, own) <= tail,
                lambda k, tail, *own: _at_counts(family.cdf, k, own) >= tail,
                *np.broadcast_arrays(counts, tail, *shapes),
            ).astype(bool)

        median, (first, last) = family.ppf(0.5, *shapes), family.support(*shapes)
        short = long = median + np.zeros(np.shape(z))
        for doubling in range(MOST_DOUBLINGS):
            too_high, too_low = enough(short) & (short >= first), ~enough(long) & (long < last)
            if not (too_high | too_low).any():
                break
            short = np.where(too_high, np.maximum(median - 2.0**doubling, first - 1), short)
            long = np.where(too_low, np.minimum(median + 2.0**doubling, last), long)
        while True:
            middle = np.floor((short + long) / 2)
            if not (open_ := (short < middle) & (middle < long)).any():
                return np.where(long - median < 2.0 ** (MOST_DOUBLINGS - 1), long, np.inf)  # past the last bracket
            fine = enough(middle)
            short, long = np.where(open_ & ~fine, middle, short), np.where(open_ & fine, middle, long)


def _past_end(spline: Any, end: float, side: int, z: Array) -> Array:
    """A table runs straight on: against the log of the tail's chance if it is a power law there, or else the score."""
    scores = end - side * np.array([1.5, 1.0, 0.5])  # the last nodes are the roughest
    near, far = np.diff(spline(scores)) / np.diff(special.log_ndtr(-side * scores))
    if abs(far - near) < POWER_LAW * abs(far):
        return spline(end) + far * (special.log_ndtr(-side * z) - special.log_ndtr(-side * end))
    return spline(end) + side * (spline(end) - spline(end - side)) * (z - end)


def _bounded(y: Array, first: Array, last: Array) -> Array:
    """The whole line mapped onto the support, so that tails and the nearness of an end are on a log scale."""
    both = first + (last - first) * special.expit(y)
    one = np.where(np.isfinite(first), first + np.exp(y), last - np.exp(-y))
    return np.select([np.isfinite(last - first), np.isfinite(first) | np.isfinite(last)], [both, one], np.sinh(y))


def _at_counts(function: Function, counts: Array, shapes: tuple[Array, ...]) -> Array:
    """Many draws share a count, so each is asked for once."""
    if (shared := _shared(shapes)) is None:
        return function(counts, *shapes)
    distinct, places = np.unique(counts, return_inverse=True)
    return function(distinct, *shared)[places].reshape(counts.shape)
