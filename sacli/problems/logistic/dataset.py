"""One observed response, its fit, and the large-sample tests that stand beside the exact ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Cell
from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.constrained import constrained_mle
from sacli.problems.logistic.firth import firth_estimate
from sacli.problems.logistic.likelihood import Likelihood
from sacli.problems.logistic.separation import Separation, find_separation


@dataclass(frozen=True)
class Dataset:
    likelihood: Likelihood
    successes: Array  # by merged row
    stats: Array
    peak: float
    beta: Array

    @classmethod
    def fit(cls, likelihood: Likelihood, successes: Array) -> "Dataset":
        stats = likelihood.columns @ successes
        peaks, betas = likelihood.maximise(stats[None])
        return cls(likelihood, successes, stats, float(peaks[0]), betas[0])

    @property
    def theta(self) -> Array:
        """Finite even under separation, where it all but attains the supremum."""
        return self.likelihood.to_theta @ self.beta

    @cached_property
    def separation(self) -> Separation:
        return find_separation(self.likelihood, self.successes, self.beta)

    @property
    def estimates(self) -> Array:
        """The MLE: infinite where separation forces a direction, NaN where it leaves the coefficient free."""
        up, down = self.separation.up, self.separation.down
        return np.select([up & down, up, down], [np.nan, np.inf, -np.inf], self.theta)

    @cached_property
    def covariance(self) -> Array:
        """The inverse information; meaningless for coefficients that separation leaves loose."""
        values, vectors = np.linalg.eigh(self.likelihood.information(self.beta))
        root = self.likelihood.to_theta @ vectors / np.sqrt(np.maximum(values, 1e-14))
        return root @ root.T

    @property
    def errors(self) -> Array:
        return np.where(self.separation.loose, np.nan, np.sqrt(np.diag(self.covariance)))

    @cached_property
    def firth(self) -> Array:
        return firth_estimate(self.likelihood, self.stats)

    def drop(self, region: Region) -> tuple[float, Array]:
        """How far the supremum over the region lies below the peak, and where."""
        height, beta = constrained_mle(self.likelihood, region, self.stats)
        return max(self.peak - height, 0.0), beta

    def p_values(self, region: Region) -> dict[str, Cell]:
        """Wald's and the likelihood ratio's, for equalities or for a single inequality."""
        sides, wald, ratio = region.half_spaces(), np.nan, np.nan
        if not sides:
            spread = np.sqrt(np.diag(region.rows @ self.covariance @ region.rows.T))
            rows, gaps = region.rows / spread[:, None], (region.rows @ self.theta - region.low) / spread
            df = np.linalg.matrix_rank(region.rows)
            wald = special.chdtrc(df, gaps @ np.linalg.pinv(rows @ self.covariance @ rows.T) @ gaps)
            ratio = special.chdtrc(df, 2 * self.drop(region)[0])
        elif len(sides) == len(region.rows) == 1:
            row, bound = sides[0]
            z = (row @ self.theta - bound) / np.sqrt(row @ self.covariance @ row)
            edge = Region.of(row[None], np.array([bound]), np.array([bound]))
            wald, ratio = special.ndtr(z), special.ndtr(np.sign(z) * np.sqrt(2 * self.drop(edge)[0]))
        if region.rows[:, self.separation.loose].any():
            wald = np.nan
        return {"wald_p": float(wald), "lr_p": float(ratio)}
