"""Whether counts vary more than their family allows. Every test is exact only if they do not."""

import numpy as np
from scipy import special

from sacli.data.design import Design
from sacli.problems.logistic.dataset import Dataset

LEAST_VARIANCE = 0.2  # a sparser row's Pearson term is too skewed for a chi-squared law
FALSE_ALARMS = 0.01
HARMFUL = 1.3  # from this ratio of variances on, a 95% interval covers 91% of the time or less


def overdispersion(dataset: Dataset, data: Design) -> str | None:
    """A warning, from Pearson's statistic on the rows as the file has them."""
    family = dataset.likelihood.family
    p, c, _ = family.moments(data.matrix @ dataset.theta + data.offset)
    trials_a_copy = data.trials / np.maximum(data.copies, 1)
    telling = trials_a_copy * p * c >= LEAST_VARIANCE
    if family.bounded:
        telling &= trials_a_copy > 1  # a single trial's variance follows from its mean
    matrix, copies, unit = data.matrix[telling], data.copies[telling], (p * c)[telling]
    variances = data.trials[telling] * unit
    leverages = variances * ((matrix @ dataset.covariance) * matrix).sum(1)
    freedom = copies.sum() - leverages.sum()
    if freedom < 0.5:
        return None
    pearson = ((data.successes - data.trials * p)[telling] ** 2 / variances).sum()
    kurtosis = (1 - 6 * unit if family.bounded else 1) * copies / variances
    # The chi-squared law with the statistic's own variance, which small counts raise.
    matched = freedom / max(1 + np.average(kurtosis, weights=copies) / 2, 1)
    ratio = pearson / freedom
    if ratio < HARMFUL or special.chdtrc(matched, ratio * matched) > FALSE_ALARMS:
        return None
    return (
        f"the counts vary {ratio:,.1f} times as much as the model allows (Pearson's statistic is {pearson:,.1f} on "
        f"{freedom:,.0f} degrees of freedom). A term may be missing, or the events may cluster. The results assume the "
        f"model, so honest intervals may be {np.sqrt(ratio):,.1f} times as wide"
    )
