"""The mean of one replication's draws, with its interval, when they come in independent scramblings."""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.abilities import SimulationError
from sacli.core.oracle import Oracle, show

SCRAMBLINGS = 16  # fewer would inflate Student's quantile, and more would each be less even
THINNER = 0.6  # of an interval's tails. The means are skewed, and without it 95% intervals covered only 92% when hard
STRAY_DRAWS = 2  # all the scramblings may miss a sliver worth this many draws, and then agree by chance
NEGLIGIBLE = 0.05  # of the value: undefined draws that could add less than this are allowed for, and no fault


class Scramblings:
    """Arrays have one entry for each component of the quantity. Undefined draws count as 0, and are weighed apart."""

    def __init__(self, oracle: Oracle, point: Array) -> None:
        self._oracle, self._point = oracle, point
        self._sums: list[Array] = []
        self._counts: list[int] = []
        self._terms = self._values = np.empty((2, 0))  # the least and the greatest of each, so far
        self._undefined, self._example, self._example_distance = 0.0, np.empty(0), np.inf

    def begin(self) -> None:
        self._sums.append(np.zeros(1))
        self._counts.append(0)

    def add(self, noise: Array, values: Array, weights: Array | None = None) -> Array:
        """Adds (n, m) draws to the latest scrambling. Returns them as they were counted, but unweighted."""
        if not np.isfinite(values).all():
            values = self._set_aside(noise, values, np.ones(len(noise)) if weights is None else weights)
        terms = values if weights is None else values * weights[:, None]
        self._sums[-1], self._counts[-1] = self._sums[-1] + terms.sum(0), self._counts[-1] + len(terms)
        self._terms = _extremes(self._terms, terms)
        self._values = self._terms if weights is None else _extremes(self._values, values)
        return values

    @property
    def count(self) -> int:
        return sum(self._counts)

    @property
    def value(self) -> Array:
        return np.sum(self._sums, 0) / self.count

    @property
    def half_width(self) -> Array:
        means, shares = np.array(self._sums) / np.array(self._counts)[:, None], np.array(self._counts) / self.count
        variance = shares**2 @ (means - self.value) ** 2 * len(means) / (len(means) - 1)
        sliver = STRAY_DRAWS * (self._terms[1] - self._terms[0]) / self.count
        confidence = self._oracle.confidence
        quantile = special.stdtrit(len(means) - 1, 1 - THINNER * confidence.tail)
        return np.hypot(quantile * np.sqrt(variance), confidence.widening * sliver)

    @property
    def extremes(self) -> Array:
        """(2, m): the least and the greatest draw."""
        return self._values

    @property
    def undefined(self) -> float:
        """The chance of a draw at which the quantity has no value."""
        return self._undefined / self.count

    def allowance(self) -> tuple[Array, Array]:
        """How far below and above the value the undefined draws could put it, if they are like any that were seen.

        Stops the run if that is too far to call the value an answer.
        """
        least, greatest = self._values
        below, above = self.undefined * np.maximum(-least, 0), self.undefined * np.maximum(greatest, 0)
        scale = np.maximum(np.abs(self.value), self.half_width)
        if self.undefined and ((below + above > NEGLIGIBLE * scale) | (scale == 0)).any():
            raise SimulationError(self._explanation())
        # The chance of an undefined draw is itself an estimate, from few of them.
        return 2 * below, 2 * above

    def _set_aside(self, noise: Array, values: Array, weights: Array) -> Array:
        undefined = ~np.isfinite(values).all(1)
        self._undefined += float(weights[undefined].sum())
        distances = np.where(undefined, (noise**2).sum(1), np.inf)
        if distances.min() < self._example_distance:
            self._example, self._example_distance = noise[distances.argmin()], distances.min()
        return np.where(undefined[:, None], 0.0, values)

    def _explanation(self) -> str:
        model, space = self._oracle.simulator.driven, self._oracle.space
        assert model is not None
        theta = space.parameters(self._point[None, None])[0, 0]
        place = f" at {show(space.names, theta)}" if len(theta) else ""
        narrow = ", or narrow the box" if space.dimension else ""
        return (
            f"the quantity is infinite or NaN{place} with probability {self.undefined:.2g}, which is too much to "
            f"ignore beside a value of {self.value[0]:.2g}. One such draw has {model.describe(theta, self._example)}. "
            f"Guard the quantity with where() or max(), or choose distributions that stay in its range{narrow}."
        )


def _extremes(so_far: Array, draws: Array) -> Array:
    least, greatest = draws.min(0), draws.max(0)
    return np.array(
        [np.minimum(least, so_far[0]), np.maximum(greatest, so_far[1])] if so_far.size else [least, greatest]
    )


def sizes_of(total: int) -> list[int]:
    """`total` draws, shared among the scramblings."""
    each, extra = divmod(total, SCRAMBLINGS)
    return [each + (number < extra) for number in range(SCRAMBLINGS)]
