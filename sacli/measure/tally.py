"""The running totals behind a measurement, however its draws are made."""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.chunks import CHUNK
from sacli.core.oracle import Oracle
from sacli.measure.measurement import interval
from sacli.measure.rare.proposal import Proposal
from sacli.measure.scramblings import SCRAMBLINGS, Scramblings, sizes_of
from sacli.numerics import sobol
from sacli.numerics.moments import Moments

MOST_GROWTH = 10  # of the draws, in one step towards a tolerance


class Tally:
    """For one point of each replication. The draws are independent, or in Markov chains, or `scrambled` Sobol points.

    Those may come from an importance-sampling `proposal`, for a single replication. `moments` ignores its weights.
    """

    moments: Moments

    def __init__(
        self, oracle: Oracle, points: Array, scrambled: bool = False, proposal: Proposal | None = None
    ) -> None:
        self._oracle, self._points, self._proposal = oracle, points, proposal
        self.r_hat = np.ones(len(points))
        rows = np.arange(len(points) * scrambled)
        self.scramblings = [Scramblings(oracle.take(rows[row, None]), points[row]) for row in rows]

    def fill(self, size: int, tolerances: Array | None) -> None:
        """`size` draws for each. With tolerances, more until the half-width meets them or the cap is reached."""
        draw = self._draw_scrambled if self.scramblings else self._draw_plainly
        if len(self._points):
            draw(np.arange(len(self._points)), size)
        for row, tolerance in enumerate(() if tolerances is None else tolerances):
            while more := self._still_needed(row, tolerance):
                draw(np.array([row]), more)

    def _still_needed(self, row: int, tolerance: float) -> int:
        """A few scramblings give only a rough half-width, so their number at least doubles."""
        oracle, count = self._oracle.take(np.array([row])), int(self.moments.count[row, 0])
        if self.scramblings:
            ratio, unit = float(self.scramblings[row].half_width.max()) / tolerance, SCRAMBLINGS
            more = int(count * (np.clip(1.2 * ratio**2, 2, MOST_GROWTH) - 1))
        else:
            low, high = interval(self.moments, oracle.confidence, oracle.simulator.chains)
            ratio, unit = float((high[row] - low[row]).max() / 2 / tolerance), oracle.simulator.chains or 1
            more = int(count * (1.05 * min(ratio**2, MOST_GROWTH) - 1)) + unit
        return min(more, oracle.remaining) if ratio > 1 and oracle.remaining >= unit else 0

    def _draw_plainly(self, rows: Array, size: int) -> None:
        simulator = self._oracle.simulator
        unit = simulator.chains or 1
        # Chains need long runs, so with MCMC the replications take turns.
        for part in np.split(rows, len(rows)) if simulator.chains else [rows]:
            for values in self._oracle.take(part).chunks(self._points[part, None], max(size // unit, 1) * unit):
                self._add(part, values.reshape(len(part), values.shape[2], -1), simulator.chains)
                if simulator.mixing is not None and values.shape[2] >= min(size // 2, 50 * unit):
                    self.r_hat[part] = np.maximum(self.r_hat[part], simulator.mixing())

    def _draw_scrambled(self, rows: Array, size: int) -> None:
        oracle, each = self._oracle.take(rows), [self.scramblings[row] for row in rows]
        assert oracle.simulator.driven is not None
        most = max(1, CHUNK // (len(rows) * oracle.simulator.width))
        for count in sizes_of(size):
            for own in each:
                own.begin()
            for cube in sobol.scrambled(count, oracle.simulator.driven.dimension, oracle.rng, most, len(rows)):
                noise, weights = self._noise(cube)
                values = oracle.from_noise(self._points[rows], noise).reshape(*noise.shape[:2], -1)
                counted = [own.add(z, draws, weights) for own, z, draws in zip(each, noise, values, strict=True)]
                self._add(rows, np.array(counted))

    def _noise(self, cube: Array) -> tuple[Array, Array | None]:
        if self._proposal is None:
            return special.ndtri(cube), None
        noise, log_weights = self._proposal.draw(cube[0])
        return noise[None], np.exp(log_weights)

    def _add(self, rows: Array, values: Array, chains: int = 0) -> None:
        if not hasattr(self, "moments"):  # only the first draws show how many components there are
            self.moments = Moments(len(self._points), values.shape[2], chains)
        self.moments.add(rows, values)
