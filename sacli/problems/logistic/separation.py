"""Finding coefficients whose maximum likelihood estimate is infinite, by linear programming (Konis, 2007)."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.problems.logistic.likelihood import Likelihood


@dataclass(frozen=True)
class Separation:
    """`up` and `down` mark the coefficients that can run off that way without lowering the likelihood."""

    rows: Array  # the merged rows that are predicted perfectly
    up: Array
    down: Array

    @property
    def loose(self) -> Array:
        return self.up | self.down

    def describe(self, names: tuple[str, ...], trials: Array) -> str:
        forced = self.up != self.down
        parts = [
            f"{names[j]} ({'+∞' if self.up[j] else '−∞'})" if forced[j] else names[j]
            for j in np.flatnonzero(forced if forced[[name != "Intercept" for name in names]].any() else self.loose)
        ]
        count = trials[self.rows].sum()
        predicted = "1 response is" if count == 1 else f"{count:,.0f} responses are"
        return (
            f"{'complete' if self.rows.all() else 'quasi-complete'} separation: {predicted} "
            f"predicted perfectly, and there is no finite MLE for {', '.join(parts)}. "
            "Wald tests fail here; upper and lower probabilities remain valid"
        )


def find_separation(likelihood: Likelihood, successes: Array, beta: Array) -> Separation:
    n, p = likelihood.matrix.shape
    signs = ((successes == likelihood.trials) & likelihood.family.bounded).astype(float) - (successes == 0)
    none = Separation(np.zeros(n, bool), np.zeros(p, bool), np.zeros(p, bool))
    suspects = np.flatnonzero(signs * likelihood.predictor(beta) > 12)
    if not len(suspects):
        return none
    from scipy import linalg, optimize, sparse

    design = likelihood.design * np.sqrt(n)
    others = np.delete(design, suspects, 0)
    # Directions that leave every other row's prediction alone.
    free = linalg.null_space(others.T @ others, 1e-12) if len(others) else np.eye(p)
    k = free.shape[1]
    if not k:
        return none
    pushes = signs[suspects, None] * design[suspects] @ free
    pushes[np.abs(pushes) < 1e-10] = 0
    most = optimize.linprog(
        np.append(np.zeros(k), -np.ones(len(suspects))),
        sparse.hstack([sparse.csr_array(-pushes), sparse.eye_array(len(suspects))]),
        np.zeros(len(suspects)),
        bounds=[(None, None)] * k + [(0, 1)] * len(suspects),
    )
    if not most.success or -most.fun < 0.5:
        return none
    none.rows[suspects[most.x[k:] > 0.5]] = True
    for j, row in enumerate(likelihood.to_theta / np.linalg.norm(likelihood.to_theta, axis=1, keepdims=True)):
        for side, marks in ((1, none.up), (-1, none.down)):
            reach = optimize.linprog(-side * row @ free, -pushes, np.zeros(len(pushes)), bounds=(-1, 1))
            marks[j] = reach.success and -reach.fun > 1e-6
    return none
