"""The mean of independent draws, or of Markov chains: the estimator that needs no ability."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.measure.measurement import HEAVY, Measurement, effective_draws, read, still_needed
from sacli.numerics.moments import Moments

UNMIXED = 1.1  # Gelman and Rubin's usual limit for R-hat
FEWEST_EFFECTIVE = 100  # draws' worth, below which the chains' own error is unreliable


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    tally = _Tally(oracle, points)
    tally.draw(np.arange(len(points)), size)
    for row, own in enumerate(() if tolerance is None else tolerance):
        tally.draw_to(row, own)
    return tally.measurements()


class _Tally:
    moments: Moments

    def __init__(self, oracle: Oracle, points: Array) -> None:
        self._oracle, self._points = oracle, points
        self.r_hat = np.ones(len(points))

    def draw(self, rows: Array, size: int) -> None:
        simulator = self._oracle.simulator
        unit = simulator.chains or 1
        if not len(rows):
            return
        # Chains need long runs, so with MCMC the replications take turns.
        for part in np.split(rows, len(rows)) if simulator.chains else [rows]:
            for values in self._oracle.take(part).chunks(self._points[part, None], max(size // unit, 1) * unit):
                values = values.reshape(len(part), values.shape[2], -1)
                if not hasattr(self, "moments"):
                    self.moments = Moments(len(self._points), values.shape[2], simulator.chains)
                self.moments.add(part, values)
                if simulator.mixing is not None and values.shape[1] >= min(size // 2, 50 * unit):
                    self.r_hat[part] = np.maximum(self.r_hat[part], simulator.mixing())

    def draw_to(self, row: int, tolerance: float) -> None:
        """Draw until the half-width meets the tolerance, or the oracle's cap is reached."""
        rows = np.array([row])
        while more := still_needed(self._oracle.take(rows), self.moments, row, tolerance):
            self.draw(rows, more)

    def measurements(self) -> list[Measurement]:
        chains = self._oracle.simulator.chains
        all_found = read(self.moments, self._oracle.confidence, chains)
        for row, found in enumerate(all_found):
            if chains:
                _report_mixing(found, float(effective_draws(self.moments, chains)[row].min()), self.r_hat[row])
            if ceiling := self._oracle.simulator.ceiling:
                _allow_for_ceiling(found, ceiling / float(self.moments.count[row, 0]))
        return all_found


def _allow_for_ceiling(found: Measurement, one_draw: float) -> None:
    """Bounded draws have no heavy tail, only large ones too rare to count well: the rule of three covers those."""
    found.slight = one_draw
    if HEAVY in found.warnings:
        found.warnings.remove(HEAVY)
        found.high = found.high + 3 * one_draw


def _report_mixing(found: Measurement, effective: float, r_hat: float) -> None:
    found.columns.update(ess=effective, r_hat=float(r_hat))
    if r_hat > UNMIXED or (effective < FEWEST_EFFECTIVE and not found.constant):
        found.warnings.append(
            f"the Markov chains mix poorly (R-hat {r_hat:.2f}, effective sample size {effective:.0f}), "
            "so the value may be wrong: raise budget.evaluation, or the variable's burn_in or thin"
        )
