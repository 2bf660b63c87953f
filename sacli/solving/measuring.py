"""The fresh measurement of a search's answers, and what to doubt in them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from numpy.random import SeedSequence

from sacli.certify.declared import TIGHTNESS
from sacli.certify.limits import HOLDER, NONE, NORMAL
from sacli.core.answers import Answer, Cell, Certificate, Outcome
from sacli.core.confidence import Z95
from sacli.core.oracle import Oracle
from sacli.core.settings import Budget, Settings
from sacli.measure import enumeration
from sacli.measure.choose import measure
from sacli.measure.figures import figure_of
from sacli.measure.measurement import HEAVY, Measurement

FIRST_LOOK = 1000  # with a tolerance, the fresh draws that size the rest
SMALL_SHARE = 0.05  # of the way from a typical M to the bound: a search that came this close has done its job
ALWAYS_MEASURED = 20_000  # fresh draws that are made, budget allowing, however little an answer needs them
FIRST_IN_TAIL, MOST_FIRST = 100, 100_000  # likewise for a tail: its plain draws, and the most in all
REFUTED = 2  # times a limit's own sampling error: fresh draws this far past it show that its sample missed something
LEARNED_NOTHING = "the search learned nothing, because every draw was equal"
FIND_VARIATION = "move the box or `start` to where the quantity varies, or raise budget.simulations"
UNSEEN_OUTLIERS = (
    "the value rests on rare, large draws that the search could hardly see, so the point may be wrong: "
    "raise budget.simulations"
)
WORSE_THAN_FORECAST = (
    "fresh draws at the answer are far worse than the search expected, so it may lie past a jump, or among rare costs "
    "that the search did not see: narrow the box, write any rule under constraints, or raise budget.simulations"
)
FEWEST_EVENTS_FOR_ROOT = 100  # expected in the search; with fewer, the normal interval for a root fails
FEWEST_EVENTS_FOR_BOUND = 50  # with fewer, the search cannot have ranked the box's parts
SEARCH_DOMINATES = 4  # half-widths of search error, past which more search is worth more than more measuring
PLACING = 0.2  # of a root's search: the least that goes to placing it
LARGE_MISS = 0.15  # of a chance: however rough the search was, that does not excuse so large a miss
MISS = 3.0  # standard errors of the fresh draws and the search together
MISSES = "fresh draws at the root miss the target by more than chance explains: raise budget.simulations"


def missed_tolerance(half: float, tolerance: float, searched: bool = True) -> str:
    keys = "budget.simulations and budget.evaluation" if searched else "budget.evaluation"
    return f"the interval's half-width is {half:.2g}, not the {tolerance:g} asked for: raise {keys}"


@dataclass(frozen=True)
class Measurer:
    search: Oracle
    settings: Settings
    seed: SeedSequence

    def complete(self, outcomes: list[Outcome], answers: list[Answer]) -> None:
        budget = self.settings.budget
        worth = int(budget.evaluation * max(answer.share for answer in answers))
        budget = replace(budget, evaluation=max(worth, min(budget.evaluation, ALWAYS_MEASURED)))
        errors = np.array([answer.search_error or 0.0 for answer in answers])
        tolerance = None
        if budget.tolerance is not None:
            tolerance = np.maximum(budget.tolerance - errors / 2, budget.tolerance / 2)
            if self.settings.declaration and self.settings.goal != "root":
                tolerance = np.full(len(answers), (1 - TIGHTNESS) * budget.tolerance)
        twice = any(answer.neighbour is not None for answer in answers)
        share = replace(budget, evaluation=max(2, budget.evaluation // 2 if twice else budget.evaluation))
        found, spent = self._measure([answer.point for answer in answers], answers[0].t, share, tolerance)
        for row, (outcome, answer) in enumerate(zip(outcomes, answers, strict=True)):
            outcome.evaluations = int(spent[row])
            self._record(outcome, answer, found[row], bool(self.search.ledger.varied[row]))
        if twice:
            points = [answer.point if answer.neighbour is None else answer.neighbour for answer in answers]
            found, spent = self._measure(points, answers[0].t, share, tolerance)
            axis = self.search.space.axis_of(self.settings.solve_for) if self.settings.solve_for else 0
            for outcome, point, beside, count in zip(outcomes, points, found, spent, strict=True):
                outcome.evaluations += int(count)
                outcome.columns.update(
                    neighbour=int(point[axis]),
                    neighbour_value=float(beside.value[0]),
                    neighbour_low=float(beside.low[0]),
                    neighbour_high=float(beside.high[0]),
                )
                self._check_whole_root(outcome, beside)

    def _measure(
        self, points: list[Array], t: int, budget: Budget, tolerance: Array | None
    ) -> tuple[list[Measurement], Array]:
        simulator = self.search.simulator
        cap = max(budget.evaluation, simulator.chains)
        space, rng = self.search.space.as_stated(), np.random.default_rng(self.seed)
        oracle = Oracle(simulator, space, cap, rng, confidence=self.settings.confidence).at(t)
        figure = figure_of(self.settings.measure)
        if self.settings.certify and figure is None and (summed := enumeration.measure(oracle, np.array(points))):
            return summed, oracle.spent
        size = cap if tolerance is None else min(cap, FIRST_LOOK * (20 if simulator.driven else 1))
        if figure is None:
            return measure(oracle, np.array(points), size, tolerance), oracle.spent
        size = cap if tolerance is None else min(cap, max(size, int(FIRST_IN_TAIL / figure.tail)), MOST_FIRST)
        each = zip(oracle.each(), points, strict=True)
        return [figure.measure(single, point, size, budget.tolerance) for single, point in each], oracle.spent

    def _record(self, outcome: Outcome, answer: Answer, found: Measurement, varied: bool) -> None:
        settings, worst, searched = self.settings, 0, outcome.simulations > 0
        if len(found.value) > 1:
            misses = np.abs(found.value - settings.target) / np.maximum(found.high - found.low, 1e-300)
            worst = int(misses.argmax())
            for name, values in (("value", found.value), ("value_low", found.low), ("value_high", found.high)):
                outcome.columns.update({f"{name}[{i}]": float(value) for i, value in enumerate(values)})
        outcome.value, outcome.low, outcome.high = (float(a[worst]) for a in (found.value, found.low, found.high))
        outcome.columns.update(found.columns)
        outcome.is_chance = found.probability
        outcome.warnings += found.warnings
        certificate = _upheld(answer.certificate, outcome, found, self._is_upper)
        if certificate and certificate.conclusive:  # the search's doubts are settled
            outcome.warnings, searched = list(found.warnings), False
        if found.outlying and searched and not answer.weighted:
            outcome.warnings.append(UNSEEN_OUTLIERS)
        # From a start known to be near the answer, silence only means that the probability is tiny.
        if searched and not varied and not (self.search.space.hints.good_start and outcome.value < 0.01):
            outcome.warnings.insert(0, f"{LEARNED_NOTHING}: {FIND_VARIATION}")
        if found.constant and settings.goal != "root":
            outcome.warnings += self._doubt_constant(outcome, found, searched and varied)
        if settings.goal == "root" and answer.stop != "no search" and not outcome.warnings:
            self._check_root(outcome, answer, found)
        error = None
        if answer.search_error is not None:
            error = self._search_error(answer, found) * settings.confidence.widening
            outcome.warnings += self._doubt_few_events(outcome, found) if searched else []
            if searched and varied and (shortfall := self._short_of_forecast(outcome, answer)):
                outcome.warnings.append(WORSE_THAN_FORECAST)
                error += shortfall
        if certificate and certificate.limit is not None:  # a search that was beaten may be as far out again
            error = min(certificate.gap, np.inf if error is None else error + certificate.gain)
        if certificate and certificate.limit is not None and certificate.basis == HOLDER:  # the interval ends at it
            error = max(certificate.limit - outcome.high if self._is_upper else outcome.low - certificate.limit, 0.0)
        if error is not None:
            self._allow_for_search(outcome, error, found, answer, bool(certificate and certificate.conclusive))
        if certificate:
            outcome.columns.update(_limit_columns(certificate, outcome, self._is_upper))
        tolerance = settings.budget.tolerance
        if tolerance is not None and certificate and certificate.basis == HOLDER:
            if (gap := max(outcome.high - outcome.value, outcome.value - outcome.low)) > tolerance:
                outcome.warnings.append(
                    f"the certified limit is {gap:.2g} from the value, not the {tolerance:g} asked for: "
                    "raise budget.simulations"
                )
            outcome.stop = "budget" if gap > tolerance else "tolerance"
        elif tolerance is not None and (half := (outcome.high - outcome.low) / 2) > tolerance:
            outcome.warnings.append(missed_tolerance(half, tolerance, outcome.simulations > 0))
        elif tolerance is not None and outcome.simulations:
            outcome.stop = "tolerance"

    @property
    def _is_upper(self) -> bool:
        return "upper" in (self.settings.goal, self.settings.bound)

    def _short_of_forecast(self, outcome: Outcome, answer: Answer) -> float:
        """How much worse the value is than the search foretold, if that is beyond all doubt, and otherwise 0."""
        if answer.forecast is None or answer.cut is not None:
            return 0.0
        expected = answer.forecast.mean
        least = expected - outcome.high if self._is_upper else outcome.low - expected
        return abs(outcome.value - expected) if least > answer.forecast.margin else 0.0

    def _search_error(self, answer: Answer, found: Measurement) -> float:
        """In the units of the measure."""
        figure, error = figure_of(self.settings.measure), answer.search_error or 0.0
        if figure is None or answer.cut is None or found.sample is None:
            return error
        return figure.shortfall(found.sample, answer.cut, error, more=self._is_upper == (figure.sign > 0))

    def _check_root(self, outcome: Outcome, answer: Answer, found: Measurement) -> None:
        """The fresh draws have the last word: M must meet the target, within both their error and the search's."""
        search, miss = self.search, np.abs(found.value - self.settings.target)
        width = (found.high - found.low) / self.settings.confidence.widening  # as at 95%
        fewer = outcome.evaluations / max(PLACING * outcome.simulations, 1)  # the ratio of their variances
        allowed = width * np.sqrt(1 + fewer)
        if answer.miss_error is not None and not answer.weighted:  # Sobol points may be far surer than the search
            allowed = np.maximum(allowed, np.hypot(width, 2 * Z95 * answer.miss_error))
        if answer.cut is not None:  # the search's error may be that of plain draws
            allowed = np.maximum(allowed, self._plain_width(found, outcome.simulations))
        exact = 1e-6 * np.maximum(np.abs(self.settings.target), found.constant)
        can_miss = not (search.space.integer.any() or search.simulator.drifts)
        is_plain = can_miss and answer.cut is None and not answer.weighted
        search_error = np.inf if answer.miss_error is None else answer.miss_error
        if "estimator" not in found.columns:  # a jump's slope inflates the search's own figure
            search_error = np.minimum(search_error, width / 2 / Z95 * np.sqrt(fewer))
        rarer = min(self.settings.target[0], 1 - self.settings.target[0])
        events = rarer * outcome.simulations
        if found.probability and miss[0] > LARGE_MISS * rarer:
            search_error = np.zeros(1)
        if can_miss and (miss > 1.1 * allowed + exact).any():
            outcome.stop = "missed"
            outcome.warnings.append(
                "fresh draws show that the value misses the target here, so this is no root: "
                "check that it reaches the target within the box and does not jump across it, "
                "or raise budget.simulations"
            )
        elif is_plain and (miss > MISS * np.hypot(width / 2 / Z95, search_error) + exact).any():
            outcome.warnings.append(MISSES)
        elif found.probability and not answer.weighted and len(miss) == 1 and 0 < events < FEWEST_EVENTS_FOR_ROOT:
            outcome.warnings.append("too few events were seen to trust the interval: raise budget.simulations")

    def _check_whole_root(self, outcome: Outcome, beside: Measurement) -> None:
        """The target must lie between the values at the answer and at its neighbour."""
        target, reach = self.settings.target[0], MISS / self.settings.confidence.z
        both = (outcome.value, outcome.low, outcome.high), (beside.value[0], beside.low[0], beside.high[0])
        lows = [value - reach * (value - low) for value, low, _ in both]
        highs = [value + reach * (high - value) for value, _, high in both]
        if not outcome.warnings and not min(lows) <= target <= max(highs):
            outcome.warnings.append(MISSES)

    def _plain_width(self, found: Measurement, draws: int) -> float:
        """That of a quantile's interval, had it rested on a quarter of so many independent draws."""
        figure = figure_of(self.settings.measure)
        assert figure is not None and found.sample is not None
        share = min(2 * Z95 / np.sqrt(figure.tail * draws), 0.5)
        return found.sample.level_with(figure.tail * (1 - share)) - found.sample.level_with(figure.tail * (1 + share))

    def _doubt_few_events(self, outcome: Outcome, found: Measurement) -> list[str]:
        unguided = self.search.simulator.tiltable is None and not self.search.space.hints.good_start
        if (
            unguided
            and found.probability
            and self.settings.goal == "upper"
            and 0 < outcome.value * outcome.simulations < FEWEST_EVENTS_FOR_BOUND
        ):
            return ["the search saw too few events to be sure of the highest point: raise budget.simulations"]
        return []

    def _doubt_constant(self, outcome: Outcome, found: Measurement, varied: bool) -> list[str]:
        goal, probability = self.settings.goal, found.probability
        doubts = []
        if probability and outcome.value == 0:
            doubts.append(
                f"no event was seen in {outcome.evaluations:,} fresh draws, so 0 is not an estimate: "
                f"the upper limit for the chance of one is {outcome.high:.2g}"
            )
        worst = probability and outcome.value == {"lower": 1, "upper": 0}.get(goal)
        if varied and (worst or (not probability and self.search.simulator.stepwise)):
            doubts.append(
                "the search ended on a plateau, where every draw is equal, and learned nothing there: "
                "lower step.scale, set method.max_move, narrow the box, or use method: auto"
            )
        return doubts

    def _allow_for_search(self, outcome: Outcome, error: float, found: Measurement, answer: Answer, sure: bool) -> None:
        """The true bound lies beyond M at the answer, so the interval reaches further on that side."""
        half, probability = max((outcome.high - outcome.low) / 2, found.slight), found.probability
        upper = self._is_upper
        room = max(1 - outcome.value if upper else outcome.value, 0.0) if probability else np.inf
        outcome.columns["search_error"] = error = min(error, room)
        if upper:
            outcome.high = min(outcome.high + error, 1.0 if probability else np.inf)
        else:
            outcome.low = max(outcome.low - error, 0.0 if probability else -np.inf)
        negligible = (
            0.005 if self.search.space.hints.good_start else max(1e-4 * abs(outcome.value), 1e-12 * (half == 0))
        )
        if answer.typical is not None and answer.cut is None:  # small beside the range of M, and the spread of one draw
            spread = half * np.sqrt(outcome.evaluations) / self.settings.confidence.z
            negligible = max(negligible, min(SMALL_SHARE * abs(answer.typical - outcome.value), spread))
        if not sure and error > max(SEARCH_DOMINATES * half, negligible):
            distance = f"about {error:.2g}" if error < room else "far"
            outcome.warnings.append(
                f"the search may have stopped {distance} short of the bound, which is more than the "
                "sampling error: raise budget.simulations"
            )


def _upheld(certificate: Certificate | None, outcome: Outcome, found: Measurement, upper: bool) -> Certificate | None:
    """The fresh draws check the certificate's. If they fall well inside it, its sample missed a part of the value,
    so it holds but says nothing of the search. If they pass it, a large-sample limit is withheld."""
    if certificate is None or certificate.limit is None:
        return certificate
    outwards, slack = 1.0 if upper else -1.0, REFUTED * certificate.margin + 1e-9 * abs(certificate.limit)
    inner, outer = (outcome.low, outcome.high) if upper else (outcome.high, outcome.low)
    if certificate.basis == HOLDER:
        return certificate
    if certificate.basis == NORMAL and HEAVY in found.warnings:
        return Certificate.none("the quantity's tails are too heavy for a large-sample limit")
    if certificate.basis == NORMAL and outwards * (inner - certificate.limit) > slack:
        return Certificate.none("its draws missed a part of the value that fresh ones found; raise budget.simulations")
    if (gap := outwards * (certificate.limit - outer)) > certificate.gap + certificate.margin + slack:
        return replace(certificate, closed=False, conclusive=False, gap=gap)
    return certificate


def _limit_columns(certificate: Certificate, outcome: Outcome, upper: bool) -> dict[str, Cell]:
    """A limit that is moved outwards still holds, so it is never inside the interval."""
    if certificate.limit is None:
        return {"certified_limit": None, "certificate": NONE + certificate.basis}
    return {
        "certified_limit": max(certificate.limit, outcome.high) if upper else min(certificate.limit, outcome.low),
        "certificate": certificate.basis,
        "certificate_stop": "closed" if certificate.closed else "budget",
    }
