"""A quantile or a tail mean is sought through ordinary means: those of what lies past a threshold, the cut."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array


@dataclass(frozen=True)
class Cut:
    """Whether `sign` · g is above `level` or, with `excess`, by how much."""

    level: float
    sign: float = 1.0
    excess: bool = False
    inclusive: bool = False  # a draw at the level counts too

    def of(self, values: Array) -> Array:
        over = self.sign * values - self.level
        if self.excess:
            return np.maximum(over, 0.0)
        return np.where(np.isnan(over), np.nan, over >= 0 if self.inclusive else over > 0)


OPPOSITE = Cut(-0.5, sign=-1.0)  # of an event
