"""`goal: fit`: each coefficient's marginal contour, and the interval where it exceeds 1 − confidence.

The marginal contour at v is the upper probability of "coefficient = v". Its normal score is close to
linear in the square root of the profile likelihood's drop, so a few searches place each end.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import scipy  # its submodules load on first use
from numpy import ndarray as Array
from scipy import special

from sacli.core.answers import Outcome, Solver
from sacli.core.confidence import Confidence
from sacli.problems.logistic.assertions import Region
from sacli.problems.logistic.dataset import Dataset
from sacli.problems.logistic.plausibility import Plausibility

RUNGS = (0.97, 0.8, 0.5, 0.2)  # large-sample contour levels, for the plot and a first guess
LAST_RUNG = 0.2  # of the level
RUNG_SHARE, REFINEMENTS = 0.05, (0.1, 0.15, 0.2, 0.3)
HINTS = 2  # of a side's latest searches, whose peaks the next one visits
TEST_SHARE = 0.2  # of the budget, for the tests of no effect
NEAR_LEVEL = (0.4, 2.0)  # times the level: a test this close also helps to place an end, so that the two agree


@dataclass
class _Side:
    """The contour of one coefficient, on one side of its estimate."""

    plausibility: Plausibility
    dataset: Dataset
    solver: Solver
    axis: int
    sign: int
    level: float
    found: list[tuple[float, float, Outcome]] = field(default_factory=list)  # root of the drop, v, result

    @property
    def df(self) -> int:
        return 1 if self.plausibility.profile else len(self.plausibility.names)

    @property
    def is_open(self) -> bool:
        separation = self.dataset.separation
        return bool((separation.up if self.sign > 0 else separation.down)[self.axis])

    @property
    def peaks(self) -> tuple[Array, ...]:
        """Where its latest searches ended. A peak moves little with the value, so others need not find it afresh."""
        return tuple(outcome.theta for *_, outcome in self.found[-HINTS:])

    def explore(self, share: float) -> None:
        if self.is_open:
            return
        for level in (*RUNGS, LAST_RUNG * self.level):
            self._measure(np.sqrt(special.chdtri(self.df, level)), RUNG_SHARE * share)
        for part in REFINEMENTS:
            self._measure(self._crossing()[0], part * share)

    def end(self) -> tuple[float, float]:
        """Where the contour falls to the level, and that point's Monte Carlo error."""
        if self.is_open:
            return self.sign * np.inf, 0.0
        root, error = self._crossing()
        return self._value_at(root), abs(self._value_at(root + error) - self._value_at(root))

    def _region(self, value: float) -> Region:
        return Region.fixing(len(self.plausibility.names), [self.axis], value)

    def _value_at(self, root: float) -> float:
        dataset, scale = self.dataset, np.linalg.norm(self.dataset.likelihood.to_theta[self.axis])
        centre = dataset.theta[self.axis]

        def excess(distance: float) -> float:
            return np.sqrt(2 * dataset.drop(self._region(centre + self.sign * distance * scale))[0]) - root

        far = next((2.0**k for k in range(-8, 40) if excess(2.0**k) > 0), np.inf)
        distance = scipy.optimize.brentq(excess, 0, far, rtol=1e-7) if far < np.inf else far
        return centre + self.sign * scale * distance

    def _measure(self, root: float, share: float) -> None:
        value = self._value_at(root)
        region = self._region(value)
        if np.isfinite(value) and not (region & self.plausibility.box).is_empty():
            hinted = replace(self.plausibility, hints=self.peaks)
            self.found.append((root, value, hinted.upper([self.dataset], region, self.solver, share)[0]))

    def _crossing(self) -> tuple[float, float]:
        """Each result says where the level is, given the large-sample slope; the nearest count most."""
        wanted = np.sqrt(special.chdtri(self.df, self.level))
        if not self.found:
            return wanted, 0.0
        roots = np.array([root for root, _, _ in self.found])
        counts = np.array([max(outcome.evaluations, 1) for *_, outcome in self.found])
        # What a search may have missed counts too, so that the interval errs on the wide side.
        levels = np.array([o.value + float(o.columns.get("search_error") or 0) for *_, o in self.found])
        levels = np.clip(levels, 0.5 / counts, 1 - 0.5 / counts)
        scores = np.sqrt(special.chdtri(self.df, levels))
        noise = (
            np.sqrt(special.chdtri(self.df, np.maximum(levels - np.sqrt(levels * (1 - levels) / counts), 1e-12)))
            - scores
        )
        weights = 1 / (noise**2 + (0.3 * (scores - wanted)) ** 2 + 1e-12)
        guess = float(weights @ (roots + wanted - scores) / weights.sum())
        # A small sample's contour can jump across the level; then the gap around the jump decides.
        above, below = roots[scores < wanted - 3 * noise], roots[scores > wanted + 3 * noise]
        inner = above.max(initial=0.0)
        outer = below[below > inner].min(initial=np.inf)
        if not inner < guess < outer:
            return ((inner + outer) / 2, (outer - inner) / 4) if outer < np.inf else (inner + 0.3, 0.3)
        # The allowance for the searches may not have been needed, so it is part of the end's error.
        measured = np.clip([outcome.value for *_, outcome in self.found], 0.5 / counts, levels)
        allowance = weights @ (np.sqrt(special.chdtri(self.df, measured)) - scores) / weights.sum()
        return guess, float(np.hypot(weights.sum() ** -0.5, allowance))


def fit(
    plausibility: Plausibility,
    dataset: Dataset,
    row: int,
    solver: Solver,
    tests: Mapping[str, Region],
    confidence: Confidence,
) -> Outcome:
    """`tests` holds the region of no effect for each term to be tested."""
    names, outcome = plausibility.names, Outcome(row, dataset.estimates, stop="converged")
    share = (1 - TEST_SHARE if tests else 1) / (2 * len(names))
    pairs = {
        name: [_Side(plausibility, dataset, solver, axis, sign, confidence.alpha) for sign in (-1, 1)]
        for axis, name in enumerate(names)
    }
    for side in chain(*pairs.values()):
        side.explore(share)
    facing_zero = {name: pairs[name][int(dataset.theta[axis] < 0)] for axis, name in enumerate(names)}
    tested = {}
    for term, region in tests.items():
        hinted = replace(plausibility, hints=facing_zero[term].peaks if term in names else ())
        result = tested[term] = hinted.upper([dataset], region, solver, TEST_SHARE / len(tests))[0]
        _count(outcome, result, f"the test of {term}")
        if term in names and NEAR_LEVEL[0] < result.value / confidence.alpha < NEAR_LEVEL[1]:
            facing_zero[term].found.insert(0, (np.sqrt(2 * dataset.drop(region)[0]), 0.0, result))
    for axis, (name, sides) in enumerate(pairs.items()):
        ends = [side.end() for side in sides]
        curve = [(dataset.estimates[axis], 1.0)]
        for side in sides:
            for _, value, result in side.found:
                curve.append((value, result.value))
                if result is not tested.get(name):
                    _count(outcome, result, f"near an end of {name}" if result is side.found[-1][2] else None)
        outcome.exhibits[f"contour {name}"] = np.array(sorted(curve))
        outcome.columns.update(
            {f"{key}_{name}": float(v) for key, v in _figures(dataset, axis, ends, confidence.z).items()}
        )
    for term, result in tested.items():
        figures = {"upper": result.value, "upper_low": result.low, "upper_high": result.high}
        outcome.columns.update({f"{key}_{term}": value for key, value in figures.items()})
    return outcome


def _count(outcome: Outcome, result: Outcome, place: str | None) -> None:
    """Adds a search's cost to the fit's, and its warnings if it has a place to report them under."""
    outcome.simulations += result.simulations
    outcome.evaluations += result.evaluations
    outcome.note = result.note or outcome.note
    if place:
        outcome.warnings += [f"{place}: {text}" for text in result.warnings]


@np.errstate(over="ignore", invalid="ignore")
def _figures(dataset: Dataset, axis: int, ends: list[tuple[float, float]], z: float) -> dict[str, float]:
    (low, low_error), (high, high_error) = ends
    estimate, error = dataset.estimates[axis], dataset.errors[axis]
    ratio = dataset.likelihood.family.ratio.replace(" ", "_")
    figures = {
        "se": error,
        "low": low,
        "high": high,
        "mc_se": max(0.0, low_error, high_error),
        ratio: np.exp(estimate),
        f"{ratio}_low": np.exp(low),
        f"{ratio}_high": np.exp(high),
        "wald_low": estimate - z * error,
        "wald_high": estimate + z * error,
    }
    return {**figures, "firth": dataset.firth[axis]} if dataset.separation.loose.any() else figures
