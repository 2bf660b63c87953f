"""The mean of independent draws, or of Markov chains: the estimator that needs no ability."""

from numpy import ndarray as Array

from sacli.core.oracle import Oracle
from sacli.measure.measurement import HEAVY, Measurement, effective_draws, read
from sacli.measure.tally import Tally

UNMIXED = 1.1  # Gelman and Rubin's usual limit for R-hat
FEWEST_EFFECTIVE = 100  # draws' worth, below which the chains' own error is unreliable


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    tally, chains = Tally(oracle, points), oracle.simulator.chains
    tally.fill(size, tolerance)
    all_found = read(tally.moments, oracle.confidence, chains)
    for row, found in enumerate(all_found):
        if chains:
            _report_mixing(found, float(effective_draws(tally.moments, chains)[row].min()), tally.r_hat[row])
        if ceiling := oracle.simulator.ceiling:
            _allow_for_ceiling(found, ceiling / float(tally.moments.count[row, 0]))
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
