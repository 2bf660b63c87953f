"""An integer root of an M that is not monotone, such as the power of an exact test.

Scans around a first crossing look for dips. If there are any, M is taken as a smooth trend plus a tooth
of its own at each whole number. Draws then go to the numbers that may yet be the first to reach the
target, or the last to fall short of it.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array
from numpy.polynomial import Polynomial

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.numerics.moments import z_score
from sacli.search.roots import whole
from sacli.search.roots.locate import residuals

GROUPS = 32  # behind each mean, to give its variance
SCANNED = 20  # whole numbers in one scan
REACH = 0.25  # of a sample size: its power changes by about 0.1 over this, and the longest teeth fit in it
NEAREST, FURTHEST = 8, 50_000  # limits on that reach; beyond the second, single whole numbers hardly matter
ZOOM = 4  # from the reach of one scan to that of the next
LOOK, MOST_FIRST, LEFT_OVER = 0.1, 0.35, 0.45  # of the budget: a look, a thorough first one, and when looks stop
THOROUGH = 1500  # draws at each number, which show teeth of 0.01 in a power; a third as many show none
SUSPECT, PROVEN = 0.2, 0.003  # p-values of a monotone M: worth another look, and rejected
TALLEST = 3  # standard deviations of the teeth: where the trend is further from the target, none reaches it
USUAL = 1.5  # the same, within which an ordinary tooth still does
WIDENINGS = 3
ROUNDS, MOST_AT_ONCE = 40, 64
SETTLED = 1e-4  # the chance of a wrong answer at which drawing stops
NOTE = "bracketing, then draws at each whole number near the root, since the value is not monotone"


class _Tally:
    """The draws of M less the target, kept for each whole number."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._sums: dict[float, Array] = {}  # of the count, the count times the mean, and times the variance

    def draw(self, numbers: Array, budget: int) -> Array:
        """Returns their (P, groups) means, or none if the budget does not go round."""
        size = budget // (len(numbers) * GROUPS) * GROUPS
        if not size:
            return np.zeros((0, GROUPS))
        found = residuals(self._oracle, numbers[:, None], size, GROUPS, common=False)[..., 0]
        for number, means in zip(numbers, found, strict=True):
            sums = size * np.array([1, means.mean(), means.var(ddof=1) * size / GROUPS])
            self._sums[number] = self._sums.get(number, 0) + sums
        return found

    def spread_over(self, low: float, high: float) -> Array:
        """Every whole number from low to high, or a sample so uneven that no period of the teeth can hide in it."""
        if high - low < SCANNED:
            return np.arange(low, high + 1)
        places = (np.arange(SCANNED) + self._oracle.rng.random(SCANNED)) / SCANNED
        return np.unique(np.floor(low + places * (high - low + 1)))

    def table(self) -> tuple[Array, Array, Array]:
        """The numbers in order, their means, and the variances of those means."""
        numbers = np.array(sorted(self._sums))
        counts, sums, variances = np.transpose([self._sums[number] for number in numbers])
        means, variances = sums / counts, variances / counts
        # A few draws may all agree by chance, and exact ones still carry rounding error.
        floor = max(float(np.median(variances)) / 2, (1e-12 * np.abs(means).max()) ** 2, 1e-200)
        return numbers, means, np.maximum(variances, floor) / counts

    def chance_if_monotone(self, low: float = -np.inf, high: float = np.inf) -> float:
        """The p-value of the misses from the best monotone fit, rising or falling."""
        numbers, means, variances = self.table()
        means, variances = (a[(low <= numbers) & (numbers <= high)] for a in (means, variances))
        weights = variances.min() / variances
        fits = [scipy.optimize.isotonic_regression(means, weights=weights, increasing=up) for up in (True, False)]
        misfit, levels = min((np.sum((means - fit.x) ** 2 / variances), len(fit.weights)) for fit in fits)
        return float(scipy.special.chdtrc(max(len(means) - levels, 1), misfit))


@dataclass(frozen=True)
class _Belief:
    """For each of a run of whole numbers."""

    numbers: Array
    heights: Array  # of the trend over the target, in standard deviations of the teeth, and signed to rise
    reaches: Array  # the chance that M reaches the target

    @property
    def none_before(self) -> Array:
        """The chance that no smaller number reaches the target. It has one more entry, for past the end."""
        return np.append(1, np.cumprod(1 - self.reaches))

    @property
    def all_from(self) -> Array:
        """The chance that a number and all larger ones reach the target, with one more entry likewise."""
        return np.append(np.cumprod(self.reaches[::-1])[::-1], 1)

    @property
    def error_chances(self) -> Array:
        """The chance that a number is misjudged, and that this changes an answer."""
        return np.minimum(self.reaches, 1 - self.reaches) * (self.none_before[:-1] + self.all_from[1:])

    def quantiles(self, chance_by: Array, tail: float) -> Array:
        """The lower end, middle and upper end of an answer's interval, from its distribution function."""
        return self.numbers[0] + np.searchsorted(chance_by, [tail, 0.5, 1 - tail])


class Scan:
    """Looks for dips around a first `crossing`, and places the root among them if it finds any."""

    def __init__(self, oracle: Oracle, crossing: float) -> None:
        self._oracle, self._tally, self._crossing = oracle, _Tally(oracle), round(crossing)
        self._reach = max(round(REACH * abs(crossing)), NEAREST)
        self.dips = False

    def look_around(self) -> None:
        """Wide windows show long teeth, and narrow ones short teeth. Drawing goes on while the answer is in doubt."""
        reaches, budget = [self._reach], self._oracle.remaining
        while reaches[-1] > 1.5 * NEAREST:
            reaches.append(max(reaches[-1] // ZOOM, NEAREST))
        numbers = np.unique(np.concatenate([self._numbers(self._crossing, reach) for reach in reaches]))
        look = int(LOOK * budget)
        if self._reach > FURTHEST or len(numbers) < 4 or look < GROUPS * len(numbers):
            return
        thorough = min(THOROUGH * len(numbers), int(MOST_FIRST * budget))
        self._tally.draw(numbers, max(look, thorough) if thorough > THOROUGH * len(numbers) / 3 else look)
        while PROVEN < self._tally.chance_if_monotone() < SUSPECT and self._oracle.remaining > LEFT_OVER * budget:
            self._tally.draw(numbers, look)
        self.dips = self._tally.chance_if_monotone() <= PROVEN

    def look_closely(self, centre: float, reach: float, budget: int) -> tuple[Array, Array] | None:
        """For teeth too small for the first look. Returns the numbers and their (P, groups) means, which tell a
        smooth M's level as well as draws at `centre` would."""
        numbers = self._numbers(round(centre), max(round(reach), 2))
        if self._reach > FURTHEST or len(numbers) < 4 or budget < GROUPS * len(numbers):
            return None
        means = self._tally.draw(numbers, budget)
        self.dips = self._tally.chance_if_monotone(numbers[0], numbers[-1]) <= PROVEN
        return numbers, means

    def settle(self) -> Answer:
        """Spend what is left where it may change the first number to reach the target, or the last to miss it."""
        oracle, tally = self._oracle, self._tally
        belief = _enclose(oracle, tally)
        each = max(oracle.remaining // ROUNDS, GROUPS)
        while oracle.remaining >= each and (error_chances := belief.error_chances).sum() > SETTLED:
            order = np.argsort(-error_chances)[: min(each // GROUPS, MOST_AT_ONCE)]
            tally.draw(belief.numbers[order[error_chances[order] > error_chances.max() / 10]], each)
            belief = _believe(tally, belief.numbers)
        return _conclude(oracle, belief)

    def _numbers(self, centre: float, reach: float) -> Array:
        space = self._oracle.space
        return self._tally.spread_over(max(centre - reach, space.low[0, 0]), min(centre + reach, space.high[0, 0]))


def _enclose(oracle: Oracle, tally: _Tally) -> _Belief:
    """Widen the run of numbers until the trend at its ends is beyond the reach of any tooth."""
    first, last = oracle.space.low[0, 0], oracle.space.high[0, 0]
    low, high = tally.table()[0][[0, -1]]
    belief = _believe(tally, np.arange(low, high + 1))
    for _ in range(WIDENINGS):
        more = (high - low) // 3 + 1
        if low > first and belief.heights[0] > -TALLEST:
            low, before = max(low - more, first), low
            tally.draw(tally.spread_over(low, before - 1), oracle.remaining // ROUNDS)
        if high < last and belief.heights[-1] < TALLEST:
            high, before = min(high + more, last), high
            tally.draw(tally.spread_over(before + 1, high), oracle.remaining // ROUNDS)
        belief = _believe(tally, np.arange(low, high + 1))
    return belief


def _believe(tally: _Tally, numbers: Array) -> _Belief:
    """Each number's own draws, shrunk towards a parabola through them all as far as the teeth's size allows."""
    seen, means, variances = tally.table()
    teeth = float(means.var())  # their variance, which is refined along with the trend
    for _ in range(4):
        weights = 1 / (teeth + variances)
        trend = Polynomial.fit(seen, means, 2, w=np.sqrt(weights))
        squares = (means - trend(seen)) ** 2 * len(seen) / max(len(seen) - 3, 1)
        teeth = max(float(np.average(squares - variances, weights=(weights / weights.max()) ** 2)), variances.min())
    usual, rising = trend(numbers), np.sign(trend(seen[-1]) - trend(seen[0])) or 1.0
    usual = rising * np.maximum.accumulate(rising * usual)  # a power levels off, where a parabola would turn back
    expected, variance = usual.copy(), np.full(len(numbers), teeth)
    at, shrinking = np.searchsorted(numbers, seen), variances / (teeth + variances)
    expected[at], variance[at] = means + shrinking * (usual[at] - means), (1 - shrinking) * variances
    exact = variance < 1e-20 * teeth  # there M may equal the target, which counts as reaching it
    reaches = scipy.special.ndtr(z_score(rising * expected, np.sqrt(variance)))
    reaches[exact] = rising * expected[exact] > -1e-9 * np.sqrt(teeth)
    return _Belief(numbers, rising * usual / np.sqrt(teeth), reaches)


def _conclude(oracle: Oracle, belief: _Belief) -> Answer:
    name, (start, end) = oracle.space.axis_name(0), belief.numbers[[0, -1]]
    low, n, high = np.minimum(belief.quantiles(1 - belief.none_before[1:], oracle.confidence.tail), end)
    earliest, holds, latest = belief.quantiles(belief.all_from, oracle.confidence.tail)
    answer = whole.conclude(oracle, Answer(np.array([n]), note=NOTE), n, low, high)
    answer.columns["holds_from"] = int(max(holds, n)) if holds <= end else None
    near_start = n == start or belief.heights[0] > -USUAL
    if near_start and start == oracle.space.low[0, 0]:
        answer.warnings.append(
            f"the value is not monotone, and may reach the target below the box: widen the lower end of {name}"
        )
    if latest > end or belief.heights[-1] < USUAL:
        advice = f": widen the upper end of {name}" if end == oracle.space.high[0, 0] else ""
        answer.warnings.append(
            f"the value is not monotone, and may fall short of the target again beyond {end:.0f}{advice}"
        )
    elif earliest < latest:
        answer.warnings.append(
            f"the value is not monotone, and the {name} from which it holds the target lies from {earliest:.0f} to "
            f"{latest:.0f}: raise budget.simulations to place it"
        )
    return answer
