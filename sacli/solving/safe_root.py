"""The nearest value to a root that fresh draws show to be on the safe side of the target.

A value is tried by examining the bound there on fresh draws. It is safe if the one-sided limit meets the target.

1. The margin that an examination needs is foretold from the one before it.
2. The next value to try is where the worst cases seen so far have that margin.
3. An examination that fails adds its worst case, and the next value lies further out.

The examinations share the risk of a false claim, by Bonferroni's inequality, so nothing is assumed of the curve.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.certify.declared import WITHHELD
from sacli.certify.limits import ENUMERATION, HOLDER
from sacli.core.answers import NO_ROOT, Outcome
from sacli.core.confidence import Confidence
from sacli.solving.line import FULL, Line, Reading
from sacli.solving.measuring import MISS, MISSES

RISK_AT_ROOT, RISKS = 0.04, (0.72, 0.15, 0.05)  # shares: for the root, which may move once, and for each value beyond
AT_ROOT = 0.15  # of the draws
LOCATING, EXAMINING = 0.25, 0.7  # of what is left: to find the next value, and of the rest to examine it
SURE = 1.1  # standard errors, by which a value's margin is planned to exceed the one needed
DECLARED_POWER, DECLARED_NOISE = (
    0.4,
    0.5,
)  # a simulator's certified gap falls as this power of its draws, and varies less
LEAST_MARGIN = 1e-5  # of the target, for an exact sum: a value of few digits can then be found
DEEPEST = 0.8  # of the way from a target to 0 or 1: the largest margin for a chance
REFUTED = 3.5  # standard errors, by which a certificate's worst case must beat the root's to replace it
ROUGHEST = 0.03  # of the target: a moved root's own error excuses no larger a miss
ROOT_DIGITS = 1e-4  # of the root, as a step: it is examined at about six digits
MOST_CASES, FEWEST_DRAWS = 3, 400
JUMPS = "the search found no root, though the value passes the target: it may jump across it"
MOVED = "the certificate found a worse case than the search, and the root was not found again: widen its range"
NO_SAFE_VALUE = "no value of {name} was shown to be safe: widen its range on the safe side, or raise budget.simulations"


@dataclass(frozen=True)
class _Examination:
    outcome: Outcome
    reading: Reading
    limit: float
    draws: int
    confidence: Confidence


class SafeRoot:
    def __init__(self, line: Line, budget: int) -> None:
        self._line, self._examiner, self._end = line, line.examiner, line.spent + budget
        self._confidence, self._is_certified = line.examiner.settings.confidence, line.examiner.is_certified

    @property
    def _left(self) -> int:
        return self._end - self._line.spent

    def complete(self, root: Outcome) -> None:
        """Gives the root its columns. Where a certificate finds a worse case than the search did, the root moves."""
        root.columns[f"safe_{self._line.name}"] = None
        if self._left < FEWEST_DRAWS or not np.isfinite(root.high - root.low):
            return
        last = self._at_root(root)
        for number, risk in enumerate(RISKS, 1):
            if self._is_safe(last) or _is_withheld(last):
                break
            if (further := self._further_out(last, risk, EXAMINING if number < len(RISKS) else 1.0)) is None:
                break
            last = further
        if _is_withheld(last):
            root.warnings += last.outcome.warnings
            root.columns["certificate"] = last.outcome.columns["certificate"]
        elif self._is_safe(last):
            self._record(root, last)
        else:
            root.warnings.append(NO_SAFE_VALUE.format(name=self._line.name))

    def _at_root(self, root: Outcome) -> _Examination:
        """The root's own measurement has no share of the risk, so unless it is exact it cannot show safety."""
        line, own = self._line, self._judged(root, root.evaluations, self._confidence)
        is_exact = root.columns.get("certificate") == ENUMERATION
        if line.whole and is_exact and self._is_safe(own):
            return own
        if not (self._is_certified or self._is_safe(own)):
            return own
        found = self._examine_root(root)
        may_move = self._is_certified and not is_exact and not _is_withheld(found)
        if may_move and self._is_refuted(own.reading, found.reading):
            self._move(root, found.reading)
            found = self._examine_root(root)
        return found

    def _examine_root(self, root: Outcome) -> _Examination:
        line, x = self._line, float(root.theta[self._line.place])
        theta = line.moved(root.theta, line.snapped(x, ROOT_DIGITS * (abs(x) or line.width)))
        found = self._examine(theta, int(AT_ROOT * self._left), RISK_AT_ROOT)
        line.cases = [found.outcome.theta]
        return found

    def _further_out(self, last: _Examination, risk: float, share: float) -> _Examination | None:
        locating = int(LOCATING * self._left)
        if (draws := int(share * (self._left - locating))) < FEWEST_DRAWS / 10:
            return None
        line, confidence = self._line, self._with_share(risk)
        ends = np.array([last.outcome.columns.get(f"{end}_{line.name}") for end in ("low", "high")], float)
        if np.ptp(ends) > 0 and last.outcome.stop not in NO_ROOT:  # it is the root itself, with an interval
            theta = line.beside_root(
                last.reading, np.ptp(ends), -self._margin(last, confidence, draws, draws), locating
            )
        else:
            place = line.nearest_under(last.reading, -self._margin(last, confidence, draws, FULL * locating), locating)
            theta = None if place is None else place.theta
        if theta is None:
            return None
        found = self._examine(theta, draws, risk)
        if not any(np.array_equal(line.moved(case, found.reading.x), found.outcome.theta) for case in line.cases):
            self._line.cases = [*self._line.cases, found.outcome.theta][-MOST_CASES:]
        return found

    def _with_share(self, risk: float) -> Confidence:
        return Confidence.with_tail(risk * self._confidence.tail)

    def _examine(self, theta: Array, draws: int, risk: float) -> _Examination:
        outcome = self._examiner.examine(theta, draws, self._with_share(risk))
        self._line.spent += outcome.simulations + outcome.evaluations
        return self._judged(outcome, outcome.simulations + outcome.evaluations, self._with_share(risk))

    def _judged(self, outcome: Outcome, draws: int, confidence: Confidence) -> _Examination:
        limit = outcome.columns.get("certified_limit")
        limit = limit if isinstance(limit, float) else outcome.high if self._line.sign > 0 else outcome.low
        return _Examination(outcome, self._line.seen(outcome, confidence), limit, draws, confidence)

    def _is_safe(self, found: _Examination) -> bool:
        return self._line.sign * (found.limit - self._line.target) <= 0

    def _margin(self, last: _Examination, confidence: Confidence, draws: int, placing: float) -> float:
        """The gap that the next limit will have from its value, and room for its noise and that of the draws that
        place it."""
        line, value = self._line, last.outcome.value
        is_declared = last.outcome.columns.get("certificate") == HOLDER
        power, noise = (DECLARED_POWER, DECLARED_NOISE) if is_declared else (0.5, 1.0)
        gap = line.sign * (last.limit - value) * confidence.z / last.confidence.z * (last.draws / draws) ** power
        room, there = min(line.target, 1 - line.target), min(value, 1 - value)
        if (
            line.is_chance and there > 0
        ):  # the error of plain draws goes as the root of a chance, and of aimed as itself
            gap *= room / there if last.outcome.columns.get("estimator") else np.sqrt(room / max(there, room / 10))
        error = noise * gap / confidence.z * np.hypot(1, noise * np.sqrt(draws / placing))
        margin = max(gap + SURE * error, LEAST_MARGIN * abs(line.target))
        return float(min(margin, DEEPEST * room) if line.is_chance else margin)

    def _is_refuted(self, root: Reading, worst: Reading) -> bool:
        """Whether a certificate's worst case is clearly worse than the root's own."""
        noise = REFUTED * np.hypot(worst.error, root.error) + ROOT_DIGITS * abs(self._line.target)
        return bool(worst.excess - max(root.excess, 0) > noise)

    def _move(self, root: Outcome, worst: Reading) -> None:
        """To where that worst case meets the target. Its interval runs between the nearest clear readings."""
        line, share = self._line, int(LOCATING * self._left)
        line.nearest_under(worst, 0.0, share * 3 // 4)
        place = min([worst, *line.readings], key=lambda reading: abs(reading.excess) + reading.error)
        there = self._examiner.read(place.theta, max(share // 4, min(self._examiner.fewest, share)), self._confidence)
        line.spent += there.evaluations
        root.theta, root.value, root.low, root.high = place.theta, there.value, there.low, there.high
        outdated = ("low_", "high_", "se_", "neighbour", "holds_from", "search_error")
        root.columns = {key: cell for key, cell in root.columns.items() if not key.startswith(outdated)}
        over = [own.x for own in (worst, *line.readings) if own.least > 0]
        under = [own.x for own in line.readings if own.most < 0]
        if not (over and under):
            root.stop, root.warnings = "missed", [MOVED]
            return
        low, high = sorted(min(side, key=lambda x: abs(x - place.x)) for side in (over, under))
        seen = line.seen(there, self._confidence)
        placing = min(place.error, ROUGHEST * abs(line.target) or np.inf)
        misses = abs(seen.excess) > MISS * np.hypot(seen.error, placing) and not line.whole
        root.stop, root.warnings = "budget", [MISSES] * bool(misses)
        root.columns.update({f"low_{line.name}": min(low, place.x), f"high_{line.name}": max(high, place.x)})

    def _record(self, root: Outcome, safe: _Examination) -> None:
        root.columns[f"safe_{self._line.name}"] = int(safe.reading.x) if self._line.whole else safe.reading.x
        root.columns.update(value_at_safe=safe.outcome.value, limit_at_safe=safe.limit)
        if basis := safe.outcome.columns.get("certificate"):
            root.columns["certificate"] = basis
        root.exhibits.update(safe.outcome.exhibits)
        if root.stop == "not bracketed" and self._line.seen(root, self._confidence).least > 0:  # it is, after all
            root.stop, root.warnings = "missed", [JUMPS]


def _is_withheld(found: _Examination) -> bool:
    return any(text.startswith(WITHHELD) for text in found.outcome.warnings)
