"""From mean residuals near a root to the answer: its interval, or why there is none."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.search.roots.locate import Place
from sacli.search.roots.slope import USELESS, inverse

MISS = 3.5  # standard errors: a larger residual is no accident


@dataclass(frozen=True)
class Evidence:
    """M − target is about `residual` at `centre`, and linear around it."""

    centre: Array
    residual: Array
    noise: Array  # the residual's covariance
    jacobian: Array
    relative_error: float  # of the Jacobian
    radii: Array

    @property
    def root(self) -> Array:
        return self.centre - inverse(self.jacobian, self.radii) @ self.residual

    @property
    def covariance(self) -> Array:
        solve = inverse(self.jacobian, self.radii)
        return solve @ self.noise @ solve.T + np.diag((min(self.relative_error, 1) * (self.root - self.centre)) ** 2)

    @property
    def misses(self) -> bool:
        rounding = np.abs(self.jacobian) @ (1e-9 * self.radii + 1e-14 * np.abs(self.centre))
        return bool((np.abs(self.residual) > MISS * np.sqrt(np.diag(self.noise)) + rounding).any())


def conclude(oracle: Oracle, evidence: Evidence, answer: Answer, place: Place) -> Answer:
    """Give `answer` its interval, or a warning in its place."""
    space, root = oracle.space, evidence.root
    low, high = space.low[0], space.high[0]
    error = np.sqrt(np.diag(evidence.covariance))
    flat = evidence.relative_error > USELESS
    beyond = np.where(root > high, 1, np.where(root < low, -1, 0))
    if flat:
        beyond = -np.sign(evidence.residual[:1] * place.trend).astype(int) * np.ones(len(root), int)
    unreached = evidence.residual + evidence.jacobian @ (root - evidence.centre)
    distant = (np.abs(root - evidence.centre) > 3 * evidence.radii).any()  # further than the slope is known to hold
    unsolved = (np.abs(unreached) > np.abs(evidence.residual) / 2).all()
    stuck = evidence.misses and (flat or beyond.any() or unsolved or distant)
    if stuck and place.bracketed:
        answer.warnings.append(
            "the value crosses the target within the box, but the search ended elsewhere, on a plateau or at a jump: "
            "narrow the box, raise step.scale, or raise budget.simulations"
        )
    elif stuck:
        answer.stop = "not bracketed"
        answer.warnings.append(_not_bracketed(oracle, evidence, beyond))
    elif flat:
        answer.warnings.append("the value is too flat or too noisy here to place the root: raise budget.simulations")
    else:
        # Student's t: the noise has about 60 degrees of freedom, and the slope 1 / (2 relative error²).
        z = oracle.confidence.z
        half = (z + (z**3 + z) / 4 * (1 / 60 + 2 * evidence.relative_error**2)) * error + 1e-14 * np.abs(root)
        answer.covariance = evidence.covariance
        answer.miss_error = np.sqrt(np.abs(np.diag(evidence.jacobian @ answer.covariance @ evidence.jacobian.T)))
        answer.interval = np.minimum(root - half, answer.point), np.maximum(root + half, answer.point)
        if beyond.any():
            answer.warnings.append(f"the root may lie just outside the box: {_widen(oracle, beyond)}")
        elif (np.abs(root - answer.point) > 2 * half + 1e-9 * space.width[0]).any():
            answer.warnings.append(
                "the iterates had not reached the root when the budget ran out: "
                "raise step.scale, raise budget.simulations, or use method: auto"
            )
    return answer


def _widen(oracle: Oracle, beyond: Array) -> str:
    ends = [
        f"the {'upper' if side > 0 else 'lower'} end of {oracle.space.axis_name(axis)}"
        for axis, side in enumerate(beyond)
        if side
    ]
    return "widen " + " and ".join(ends) if ends else "widen the box at both ends, or check the target"


def _not_bracketed(oracle: Oracle, evidence: Evidence, beyond: Array) -> str:
    side = "away from" if len(evidence.residual) > 1 else "above" if evidence.residual[0] > 0 else "below"
    return (
        f"the box does not bracket the target: the value stays {side} it, so this is no root; {_widen(oracle, beyond)}"
    )
