"""The nearest value to a root that fresh draws show to be on the safe side of the target.

A value is tried by examining the bound there on fresh draws. It is safe if the bound's one-sided limit meets the target.

1. The margin that an examination needs is foretold from the one before it.
2. The next value to try is where the worst cases seen so far have that margin.
3. An examination that fails adds its worst case, and the next value lies further out.

The examinations share the risk of a false claim, by Bonferroni's inequality, so nothing is assumed of the value's shape.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array

from sacli.certify.limits import NONE
from sacli.core.answers import Outcome
from sacli.core.confidence import Confidence
from sacli.solving.line import FULL, Line, Reading

Examine = Callable[[Array, int, Confidence], Outcome]
"""The bound over the other parameters, on so many fresh draws, from a parameter vector that is near its worst case."""

RISKS = (0.08, 0.72, 0.15, 0.05)  # shares, for the root itself and then for each value further out
AT_ROOT = 0.15  # of the draws, for a certificate at the root
LOCATING, EXAMINING = 0.25, 0.7  # of what is left: to find the next value, and of the rest to examine it
SURE = 1.1  # standard errors, by which a value's margin is planned to exceed the one needed
LEAST_MARGIN = 1e-5  # of the target, for an exact sum: a value of few digits can then be found
DEEPEST = 0.8  # of the way from a target to 0 or 1: the largest margin for a chance
REFUTED = 3.5  # standard errors, by which a certificate's worst case must beat the root's to replace it
ROOT_DIGITS = 1e-4  # of the root, as a step: it is examined at about six digits
FEWEST_DRAWS = 400
MOVED = "the certificate found a worse case than the search, and the root was not found again: widen its range"
NO_SAFE_VALUE = "no value of {name} was shown to be safe: widen its range on the safe side, or raise budget.simulations"


@dataclass
class SafeRoot:
    line: Line
    examine: Examine
    is_certified: bool
    name: str
    confidence: Confidence
    budget: int
    examined: int = 0

    @property
    def spent(self) -> int:
        return self.examined + self.line.spent

    def complete(self, root: Outcome) -> None:
        """Gives the root its columns. Where a certificate finds a worse case than the search did, the root moves."""
        root.columns[f"safe_{self.name}"] = None
        if self.budget < FEWEST_DRAWS or not np.isfinite(root.high - root.low):
            return
        self.line.cases = [root.theta]
        last, size, level = root, root.evaluations, self.confidence
        if self._is_safe(root) and root.columns.get("estimator") == "enumeration" and self.line.whole:
            return self._record(root, root)
        for number, risk in enumerate(RISKS):
            level_before, level = level, Confidence.with_tail(risk * self.confidence.tail)
            start, left = self.line.seen(last, level_before), self.budget - self.spent
            if number:
                locating = int(LOCATING * left)
                draws = int((left - locating) * (EXAMINING if number + 1 < len(RISKS) else 1))
                margin = self._margin(
                    last, start, level.z / level_before.z, size / max(draws, 1), level.z, locating / max(draws, 1)
                )
                if draws < FEWEST_DRAWS / 10 or (place := self.line.nearest_under(start, -margin, locating)) is None:
                    break
            elif self.is_certified or start.most <= 0:
                x = self.line.snapped(start.x, ROOT_DIGITS * (abs(start.x) or self.line.width))
                place, draws = replace(start, theta=self.line.moved(start.theta, x)), int(AT_ROOT * left)
            else:
                level = level_before
                continue
            last = self.examine(place.theta, draws, level)
            size = last.simulations + last.evaluations
            self.examined += size
            if self._is_withheld(last):
                root.warnings += last.warnings
                root.columns["certificate"] = last.columns["certificate"]
                return
            if self._is_safe(last):
                return self._record(root, last)
            if self.is_certified:
                self.line.cases = [*self.line.cases[-2:], last.theta] if number else [last.theta]
            if not number and self.is_certified:
                self._mend(root, self.line.seen(last, level))
        root.warnings.append(NO_SAFE_VALUE.format(name=self.name))

    def _limit(self, outcome: Outcome) -> float:
        limit = outcome.columns.get("certified_limit")
        return limit if isinstance(limit, float) else outcome.high if self.line.sign > 0 else outcome.low

    def _is_safe(self, outcome: Outcome) -> bool:
        return self.line.sign * (self._limit(outcome) - self.line.target) <= 0

    def _is_withheld(self, outcome: Outcome) -> bool:
        return str(outcome.columns.get("certificate")).startswith(NONE) and any(
            "certified" in w for w in outcome.warnings
        )

    def _margin(self, last: Outcome, seen: Reading, stricter: float, fewer: float, z: float, locating: float) -> float:
        """The gap from a value to its limit, on `1 / fewer` times the draws, and an allowance for the noise."""
        line = self.line
        gap = line.sign * (self._limit(last) - last.value) * stricter * fewer ** (0.4 if self.is_certified else 0.5)
        room = min(line.target, 1 - line.target)
        if line.is_chance and (there := min(last.value, 1 - last.value)) > 0:
            gap *= min(np.sqrt(room / there), 3) if last.columns.get("estimator") is None else room / there
        error = gap / z / (2 if self.is_certified else 1)
        margin = gap + SURE * error * np.sqrt(1 + (0.25 if self.is_certified else 1) / (FULL * locating))
        margin = max(margin, LEAST_MARGIN * abs(line.target))
        return float(min(margin, DEEPEST * room) if line.is_chance else margin)

    def _mend(self, root: Outcome, worst: Reading) -> None:
        line, before = self.line, self.line.seen(root, self.confidence)
        if worst.excess - max(before.excess, 0) <= REFUTED * np.hypot(worst.error, before.error) + 1e-9 * abs(
            line.target
        ):
            return
        share = int(LOCATING / 2 * (self.budget - self.spent))
        if (place := line.nearest_under(worst, 0.0, share)) is None:
            place, root.stop = worst, "missed"
        there = line.read(place.theta, max(share // 2, min(line.fewest, share)), self.confidence)
        self.examined += there.evaluations
        root.theta, root.value, root.low, root.high = place.theta, there.value, there.low, there.high
        for key in [key for key in root.columns if key.startswith(("low_", "high_", "se_", "neighbour", "holds_from"))]:
            del root.columns[key]
        over = [own.x for own in (worst, *line.readings) if own.least > 0]
        under = [own.x for own in line.readings if own.most < 0]
        if over and under:  # the nearest places that are clearly on each side
            ends = sorted(min(side, key=lambda x: abs(x - root.theta[line.place])) for side in (over, under))
            root.columns.update({f"low_{self.name}": ends[0], f"high_{self.name}": ends[1]})
        root.warnings = [] if over and under else [MOVED]

    def _record(self, root: Outcome, safe: Outcome) -> None:
        x = float(safe.theta[self.line.place])
        root.columns[f"safe_{self.name}"] = int(x) if self.line.whole else x
        root.columns.update(value_at_safe=safe.value, limit_at_safe=self._limit(safe))
        root.columns.update({key: safe.columns[key] for key in ("certificate",) if key in safe.columns})
        root.exhibits.update(safe.exhibits)
