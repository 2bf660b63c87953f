"""The optimality gap: how far the value at a point lies above the lowest value there is.

`search_error` is an upper limit for it at CONFIDENCE. A search draws scenarios of the value that agree with its
draws, and finds the gap in each. The limit is their quantile.
"""

import numpy as np
from numpy import ndarray as Array

CONFIDENCE = 0.9
SCENARIOS = 400


def upper_limit(gaps: Array) -> float:
    """From the gap in each scenario."""
    return max(float(np.quantile(gaps, CONFIDENCE)), 0.0)
