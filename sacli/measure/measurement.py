"""M at an answer, from fresh draws: the best value seen in a search is biased."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Cell
from sacli.core.confidence import Confidence
from sacli.numerics.moments import Moments

if TYPE_CHECKING:
    from sacli.measure.sample import Sample

DOMINANT = 0.4  # share of the variance in one draw, which light tails all but never give
FEWEST_FOR_TAILS = 500  # draws; among fewer, one may dominate by chance
HEAVY = "one draw carries much of the variance, so the tails are heavy and the interval may be too narrow"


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
    slight: float = 0.0  # an error too small to warn of, however narrow the interval
    sample: "Sample | None" = None  # the draws, if a figure other than the mean was read from them
    outlying: bool = False  # whether the value rests on draws too rare and large for plain sampling


def interval(moments: Moments, confidence: Confidence, chains: int = 0) -> tuple[Array, Array]:
    """Clopper and Pearson's for a 0/1 quantity, else Student's, stretched on the skewed side."""
    mean, error, tail, z = moments.mean, moments.error, confidence.tail, confidence.z
    count = np.maximum(moments.count, 1) * np.ones_like(mean)
    quantile = special.stdtrit(chains - 1 if chains else np.maximum(count - 1, 1), 1 - tail)
    shift = np.clip(moments.skewness * (2 * z**2 + 1) / (6 * np.sqrt(count)), -1, 1)
    low, high = mean + error * (np.minimum(shift, 0) - quantile), mean + error * (np.maximum(shift, 0) + quantile)
    if chains:
        count = np.minimum(effective_draws(moments, chains) * (z / quantile) ** 2, count)
    hits = np.where(moments.binary, mean, 0.5) * count
    exact_low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1e-9), count - hits + 1, tail), 0.0)
    exact_high = np.where(hits < count, special.betaincinv(hits + 1, np.maximum(count - hits, 1e-9), 1 - tail), 1.0)
    return np.where(moments.binary, exact_low, low), np.where(moments.binary, exact_high, high)


def effective_draws(moments: Moments, chains: int) -> Array:
    """Independent draws worth as much as the chains' were; with no variation, one for each chain."""
    square = moments.error**2
    return np.divide(moments.variance, square, out=np.full_like(square, chains), where=square > 0)


def read(moments: Moments, confidence: Confidence, chains: int = 0) -> list[Measurement]:
    low, high = interval(moments, confidence, chains)
    constant, binary = moments.variance.max(1) == 0, np.all(moments.binary, axis=1)
    wild = np.any((moments.dominance > DOMINANT) & ~moments.binary & (moments.count >= FEWEST_FOR_TAILS), axis=1)
    all_found = []
    for row, mean in enumerate(moments.mean):
        all_found.append(found := Measurement(mean, low[row], high[row], bool(constant[row]), bool(binary[row])))
        if wild[row]:
            found.warnings.append(HEAVY)
        if not np.isfinite(found.high - found.low).all():
            found.warnings.append("the quantity is too large for its interval to be computed: rescale it")
    return all_found
