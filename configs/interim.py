"""A two-arm trial with a binary outcome and one interim look. It may stop early for efficacy, or for futility."""

import numpy as np


def z_score(control: np.ndarray, treated: np.ndarray, n: int) -> np.ndarray:
    pooled = (control + treated) / (2 * n)
    return (treated - control) / n / np.sqrt(np.maximum(2 * pooled * (1 - pooled) / n, 1e-12))


def rejects(theta: dict[str, float], size: int, rng: np.random.Generator, per_stage: int) -> np.ndarray:
    """Under the null hypothesis both arms respond with chance p. The same boundary c serves both looks."""
    control, treated, more_control, more_treated = rng.binomial(per_stage, theta["p"], (4, size))
    first = z_score(control, treated, per_stage)
    final = z_score(control + more_control, treated + more_treated, 2 * per_stage)
    return (first > theta["c"]) | ((first > 0) & (final > theta["c"]))
