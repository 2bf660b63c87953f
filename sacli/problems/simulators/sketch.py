"""What a run saw of a simulator with one or two free parameters, so that a person can spot what its search missed."""

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Request
from sacli.core.space import Space

BINS = {1: 60, 2: 24}  # along each side, by the number of free parameters
MOST_REQUESTS = 50_000  # that are kept; a method that takes more steps has long since shown the curve


class Sketch:
    """Of a block's first replication."""

    def __init__(self, is_wanted: bool) -> None:
        self._is_wanted, self._seen = is_wanted, list[tuple[Array, int, Array, Array]]()

    def add(self, request: Request, values: Array) -> None:
        if self._is_wanted and len(self._seen) < MOST_REQUESTS and not request.rows[0]:
            own = values[0]
            self._seen.append((request.theta[0].copy(), request.size, own.sum(1), np.einsum("pn,pn->p", own, own)))

    @np.errstate(all="ignore")
    def exhibits(self, space: Space) -> dict[str, Array]:
        """A row for each bin that has draws: their mean place, their number, their mean and its standard error."""
        if not self._seen:
            return {}
        thetas, sizes, sums, squares = zip(*self._seen, strict=True)
        points, draws = np.concatenate(thetas)[:, space.free], np.repeat(sizes, list(map(len, thetas)))
        shares = np.nan_to_num((points - points.min(0)) / np.ptp(points, axis=0))
        bins = np.unique(np.round(shares * BINS[len(space.free)]), axis=0, return_inverse=True)[1].ravel()
        terms = [*(points.T * draws), np.concatenate(sums), np.concatenate(squares)]
        counts = np.bincount(bins, draws)
        *places, means, squared = (np.bincount(bins, own) / counts for own in terms)
        errors = np.sqrt((squared - means**2).clip(0) / np.maximum(counts - 1, 1))
        rows = np.column_stack([*places, counts, means, errors])
        return {"seen": rows[np.isfinite(rows).all(1)]}
