"""M at an answer, from fresh draws: the best value seen in a search is biased."""

from dataclasses import dataclass, field

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Z95, Cell
from sacli.core.chunks import CHUNK
from sacli.core.oracle import Oracle
from sacli.measure import cross_entropy
from sacli.numerics.moments import Moments

RARE = 0.002  # below this share of non-zero draws, importance sampling takes over
LEAST_FOR_TILT = 4000


@dataclass
class Measurement:
    """Arrays have one entry for each component of the quantity."""

    value: Array
    low: Array
    high: Array
    constant: bool
    probability: bool
    warnings: list[str] = field(default_factory=list)
    columns: dict[str, Cell] = field(default_factory=dict)


def interval(moments: Moments, chains: int = 0) -> tuple[Array, Array]:
    """95% limits: Clopper and Pearson's for a 0/1 quantity, else Student's, stretched on the skewed side."""
    mean, error = moments.mean, moments.error
    count = np.maximum(moments.count, 1) * np.ones_like(mean)
    quantile = special.stdtrit(chains - 1 if chains else np.maximum(count - 1, 1), 0.975)
    shift = np.clip(moments.skewness * (2 * Z95**2 + 1) / (6 * np.sqrt(count)), -1, 1)
    low, high = mean + error * (np.minimum(shift, 0) - quantile), mean + error * (np.maximum(shift, 0) + quantile)
    if chains:
        count = np.minimum(effective_draws(moments, chains) * (Z95 / quantile) ** 2, count)
    hits = np.where(moments.binary, mean, 0.5) * count
    exact_low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1e-9), count - hits + 1, 0.025), 0.0)
    exact_high = np.where(hits < count, special.betaincinv(hits + 1, np.maximum(count - hits, 1e-9), 0.975), 1.0)
    return np.where(moments.binary, exact_low, low), np.where(moments.binary, exact_high, high)


def effective_draws(moments: Moments, chains: int) -> Array:
    """Independent draws worth as much as the chains' were; with no variation, one for each chain."""
    square = moments.error**2
    return np.divide(moments.variance, square, out=np.full_like(square, chains), where=square > 0)


def measure(oracle: Oracle, points: Array, size: int, tolerance: Array | None) -> list[Measurement]:
    """`size` draws at each replication's point; with a tolerance, more until the half-width meets it
    or the oracle's cap is reached."""
    simulator, rows = oracle.simulator, np.arange(len(points))
    tally = _Tally(oracle, points)
    tiltable = simulator.tiltable is not None and oracle.cap >= LEAST_FOR_TILT
    tally.draw(rows, size // 5 if tiltable else size)
    moments = tally.moments
    tilted: dict[int, Measurement] = {}
    if tiltable:
        scarce = rows[moments.nonzero[:, 0] < np.maximum(RARE * moments.count[:, 0], 10)]
        for row, single in zip(scarce, oracle.take(scarce).each(), strict=True):
            found = _measure_rare(single, points[row], size, None if tolerance is None else tolerance[row])
            if found is not None:
                tilted[int(row)] = found
            elif size > single.spent[0]:
                tally.draw(rows[row, None], size - int(single.spent[0]))
        tally.draw(np.setdiff1d(rows, scarce), size - size // 5)
    if tolerance is not None:
        for row in np.setdiff1d(rows, list(tilted)):
            while more := _still_needed(oracle.take(rows[row, None]), moments, row, tolerance[row]):
                tally.draw(rows[row, None], more)
    plain = _read(moments, simulator.chains)
    for row, found in enumerate(plain if simulator.chains else []):
        _report_mixing(found, float(effective_draws(moments, simulator.chains)[row].min()), tally.r_hat[row])
    for found in plain:
        if not np.isfinite(found.high - found.low).all():
            found.warnings.append("the quantity is too large for its interval to be computed: rescale it")
    return [tilted.get(row, found) for row, found in enumerate(plain)]


class _Tally:
    moments: Moments

    def __init__(self, oracle: Oracle, points: Array) -> None:
        self._oracle, self._points = oracle, points
        self.r_hat = np.ones(len(points))

    def draw(self, rows: Array, size: int) -> None:
        simulator = self._oracle.simulator
        unit = simulator.chains or 1
        # Chains need long runs, so with MCMC the replications take turns.
        for part in np.split(rows, len(rows)) if simulator.chains and len(rows) else [rows][: len(rows)]:
            for values in self._oracle.take(part).chunks(self._points[part, None], max(size // unit, 1) * unit):
                values = values.reshape(len(part), values.shape[2], -1)
                if not hasattr(self, "moments"):
                    self.moments = Moments(len(self._points), values.shape[2], simulator.chains)
                self.moments.add(part, values)
                if simulator.mixing is not None and values.shape[1] >= min(size // 2, 50 * unit):
                    self.r_hat[part] = np.maximum(self.r_hat[part], simulator.mixing())


def _still_needed(oracle: Oracle, moments: Moments, row: int, tolerance: float) -> int:
    low, high = interval(moments, oracle.simulator.chains)
    ratio = float((high[row] - low[row]).max() / 2 / tolerance)
    count, unit = int(moments.count[row, 0]), oracle.simulator.chains or 1
    if ratio <= 1 or oracle.remaining < unit:
        return 0
    return min(int(count * (min(ratio**2, 10) * 1.05 - 1)) + unit, oracle.remaining)


def _read(moments: Moments, chains: int = 0) -> list[Measurement]:
    low, high = interval(moments, chains)
    constant = moments.variance.max(1) == 0
    wild = (moments.dominance * ~moments.binary * (moments.count >= 500)).max(1) > 0.4
    heavy = "one draw carries much of the variance, so the tails are heavy and the interval may be too narrow"
    return [
        Measurement(
            mean, low[row], high[row], bool(constant[row]), bool(moments.binary[row].all()), [heavy] * bool(wild[row])
        )
        for row, mean in enumerate(moments.mean)
    ]


def _report_mixing(found: Measurement, effective: float, r_hat: float) -> None:
    found.columns.update(ess=effective, r_hat=float(r_hat))
    if r_hat > 1.1 or (effective < 100 and not found.constant):
        found.warnings.append(
            f"the Markov chains mix poorly (R-hat {r_hat:.2f}, effective sample size {effective:.0f}), "
            "so the value may be wrong: raise budget.evaluation, or the variable's burn_in or thin"
        )


def _measure_rare(oracle: Oracle, point: Array, size: int, tolerance: float | None) -> Measurement | None:
    tilt = cross_entropy.adapt(oracle, point, min(oracle.remaining * 2 // 3, max(size // 2, 20_000)))
    if tilt is None:
        return None
    moments, row = Moments(1, 1), np.zeros(1, int)
    most = max(1, CHUNK // oracle.simulator.width)
    owed = min(oracle.remaining, max(size - int(oracle.spent[0]), size // 4))
    while owed:
        noise, log_weights = tilt.draw(min(owed, most), oracle.rng)
        moments.add(row, (oracle.tilted(point[None], noise)[0] * np.exp(log_weights))[..., None])
        owed -= len(noise)
        if not owed and tolerance is not None:
            owed = _still_needed(oracle, moments, 0, tolerance)
    if not moments.nonzero.any():
        return None
    found = _read(moments)[0]
    if found.value[0] > 0:
        found.low, found.probability = np.maximum(found.low, 0), bool(found.high[0] < 1)
    found.columns["estimator"] = "importance sampling"
    return found
