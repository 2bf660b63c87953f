"""Where in the set the rare part of a value is greatest, which draws aimed at another point could never show.

On widened noise, taken with no weights, a rare event is common enough to count, and it is still likelier where it was
likelier. So branch and bound on such a sample finds a way to fail that only a small part of the set opens.
"""

from functools import partial

import numpy as np
from numpy import ndarray as Array

from sacli.certify import on_sample
from sacli.certify.branch_and_bound import Effort, maximise
from sacli.certify.tiles import Tiling
from sacli.core.oracle import Oracle

WIDENINGS = (1.5, 2.2, 3.3, 5.0)  # of the noise, for an event: the first is taken that shows it at the known point
FOR_MEANS = (1.8, 3.0)  # both are tried, since the wider favours the largest cost and the other the likeliest
SHOWN = 0.01  # of the draws
TOLERANCE = 0.1  # of the value on that sample: only a clearly better place is sought
MOST_NUMBERS = 400_000


def scout(oracle: Oracle, tiling: Tiling, point: Array, sign: float, size: int, work: float) -> list[Array]:
    """Places at which `sign` times the widened value is clearly above that at the point."""
    model, driven, whole = oracle.simulator.enclosure, oracle.simulator.driven, tiling.whole
    assert model is not None and driven is not None
    size = min(size, MOST_NUMBERS // driven.dimension + 1)
    oracle.request(point[None], size)
    noise, found = oracle.rng.standard_normal((size, driven.dimension)), list[Array]()
    for widening in WIDENINGS if model.is_event else FOR_MEANS:
        enclosed = model.on(widening * noise, whole.low, whole.high)
        settled = tiling.settled(sign * enclosed.trends, point)
        if settled.whole.is_point:
            break
        start = settled.inside(point[None])[0]
        relaxation = on_sample.estimate(enclosed, np.ones(size), sign, None, model.is_event, start)
        there = relaxation.read(start)
        if model.is_event and there.estimate < SHOWN and widening < WIDENINGS[-1]:
            continue
        gap = TOLERANCE * (there.estimate if model.is_event else there.spread)
        enough = partial(_enough, there.estimate, gap)
        best = maximise(relaxation, settled, start, Effort(enough, enough, work, work))
        if best.value > there.estimate + gap:
            found.append(best.point)
        if model.is_event:
            break
    return found


def _enough(start: float, least: float, value: float) -> float:
    return max(least, TOLERANCE * (value - start))
