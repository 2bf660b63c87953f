"""Functions with kinks: a sum of terms, each the highest of a few planes, or a cone; and a cusp.

One term is the worst of several cases; several terms of two planes each are a sum of absolute values.
Edges are rounded by a log-sum-exp, too slightly for the data to tell, so that the function has a slope.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array
from numpy.random import Generator

SLOPE, OFFSET = 3.0, 0.5  # prior standard deviations of a plane, where the data have a range and a spread of 1
TRIED, REFINED = 120, 3  # random edges that are scored, and the best of them that are fitted
# Times the usual rounding, for a cusp's tip. A sharper one would be put on the luckiest point, and believed. A cusp
# looks the same at every scale, so the depth that cannot be resolved does not depend on its steepness.
BLUNT = 15
Whiten = Callable[[Array], Array]
"""Turns residuals, or columns of them, into independent ones of variance 1."""


@dataclass(frozen=True)
class Kinks:
    """The coefficients of `planes` are standard normal under the prior."""

    anchor: Array  # a point near which the edges are expected
    extent: Array
    rounding: float
    planes: Array  # (P, q + 1)
    terms: Array  # (P,): the term of each plane, in ascending order

    @classmethod
    def flat(cls, anchor: Array, extent: Array, rounding: float) -> "Kinks":
        return cls(anchor, extent, rounding, np.zeros((1, len(anchor) + 1)), np.zeros(1, int))

    @property
    def hidden(self) -> float:
        """How much deeper than the function the truth may be, beyond what the draws could tell."""
        return 0.0

    def rescaled(self, factor: float, rounding: float) -> "Kinks":
        return replace(self, planes=factor * self.planes, rounding=rounding)

    def value_and_basis(self, points: Array) -> tuple[Array, Array]:
        """The function, and its derivatives in the planes' coefficients."""
        features = self._features(points)
        value, shares = self._highest(features)
        return value, (shares[..., None] * features[:, None]).reshape(len(points), self.planes.size)

    def value_and_slope(self, point: Array) -> tuple[float, Array]:
        value, shares = self._highest(self._features(point[None]))
        return float(value[0]), shares[0] @ self.planes[:, :-1] * SLOPE / self.extent

    def fitted(self, x: Array, y: Array, whiten: Whiten) -> tuple["Kinks", float]:
        """The most probable planes near these, and their negative log posterior."""

        def having(flat: Array) -> Kinks:
            return replace(self, planes=flat.reshape(self.planes.shape))

        def misses(flat: Array) -> Array:
            return np.append(whiten(having(flat)._highest(features)[0] - y), flat)

        def slopes(flat: Array) -> Array:
            return np.vstack([whiten(having(flat).value_and_basis(x)[1]), np.eye(len(flat))])

        features = self._features(x)
        found = scipy.optimize.least_squares(
            misses, self.planes.ravel(), slopes, method="lm", x_scale=1.0, ftol=1e-4, max_nfev=25
        )
        return having(found.x), float(found.cost)

    def grown(self, x: Array, y: Array, whiten: Whiten, rng: Generator) -> "Kinks":
        """With one more edge: the best of many random ones, each splitting a plane or starting a term."""
        features, (value, basis) = self._features(x), self.value_and_basis(x)
        edges = rng.standard_normal((TRIED, features.shape[1]))
        edges[:, -1] *= rng.uniform(0, 1, TRIED) ** 2
        split = rng.integers(len(self.planes), size=TRIED)
        split[: TRIED // 2] = -1  # these start a term
        cells = np.column_stack([self._highest(features)[1], np.ones(len(x))])
        hinges = whiten(np.maximum(features @ edges.T, 0) * cells[:, split])
        known = np.linalg.qr(whiten(np.column_stack([basis, features])))[0]
        hinges -= known @ (known.T @ hinges)
        pulls, sizes = whiten(y - value) @ hinges, (hinges**2).sum(0) + 1
        best = np.argsort(-pulls / np.sqrt(sizes))[:REFINED]
        trials = [self._with(edges[i] * max(pulls[i] / sizes[i], 0.05), split[i]) for i in best]
        return min((trial.fitted(x, y, whiten) for trial in trials), key=lambda pair: pair[1])[0]

    def _with(self, edge: Array, split: int) -> "Kinks":
        if split < 0 and len(self.planes) > 1:
            terms = np.append(self.terms, [self.terms[-1] + 1] * 2)
            return replace(self, planes=np.vstack([self.planes, 0 * edge, edge]), terms=terms)
        split = max(split, 0)
        planes = np.insert(self.planes, split, self.planes[split] + edge, 0)
        return replace(self, planes=planes, terms=np.insert(self.terms, split, self.terms[split]))

    def _features(self, points: Array) -> Array:
        return np.column_stack([SLOPE * (points - self.anchor) / self.extent, np.full(len(points), OFFSET)])

    def _highest(self, features: Array) -> tuple[Array, Array]:
        """The function, and each plane's share in its term."""
        heights, firsts = features @ self.planes.T, np.flatnonzero(np.diff(self.terms, prepend=-1))
        tops = np.maximum.reduceat(heights, firsts, 1)
        shares = np.exp(np.maximum((heights - tops[:, self.terms]) / self.rounding, -50))
        totals = np.add.reduceat(shares, firsts, 1)
        return (tops + self.rounding * np.log(totals)).sum(1), shares / totals[:, self.terms]


class Cone(Kinks):
    """The length of the vector of all the planes: a distance in some metric, with a kink at a single point."""

    @classmethod
    def round(cls, anchor: Array, extent: Array, rounding: float) -> "Cone":
        q = len(anchor)
        return cls(anchor, extent, rounding, np.eye(q, q + 1), np.zeros(q, int))

    def _highest(self, features: Array) -> tuple[Array, Array]:
        heights = features @ self.planes.T
        lengths = np.sqrt((heights * heights).sum(1) + self.rounding**2)
        return lengths, heights / lengths[:, None]


class Cusp(Cone):
    """The square root of a cone, which grows ever steeper towards its tip."""

    @property
    def hidden(self) -> float:
        return BLUNT * self.rounding * len(self.anchor) ** 0.5

    def _highest(self, features: Array) -> tuple[Array, Array]:
        heights = features @ self.planes.T
        squares = (heights * heights).sum(1) + self.hidden**4
        return squares**0.25, heights / (2 * squares[:, None] ** 0.75)
