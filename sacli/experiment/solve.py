"""One search from start to result rows: run the method, measure its answer, say what to doubt."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from numpy.random import SeedSequence

from sacli.core.abilities import Simulator
from sacli.core.answers import Z95, Answer, Cell, Outcome, Path
from sacli.core.oracle import Oracle
from sacli.core.settings import Budget, Settings
from sacli.core.space import Space
from sacli.measure.choose import measure
from sacli.measure.measurement import Measurement
from sacli.methods.method import Method

FIRST_LOOK = 1000  # with a tolerance, the fresh draws that size the rest
SMALL_SHARE = 0.05  # of the way from a typical M to the bound: a search that came this close has done its job
ALWAYS_MEASURED = 20_000  # fresh draws that are made, budget allowing, however little an answer needs them
LEARNED_NOTHING = "the search learned nothing, because every draw was equal"
NO_SEARCH = "the budget is too small for a search, so this is M at the start"
UNSEEN_OUTLIERS = (
    "the value rests on rare, large draws that the search could hardly see, so the point may be wrong: "
    "raise budget.simulations"
)
FEWEST_EVENTS_FOR_ROOT = 100  # expected in the search; with fewer, the normal interval for a root fails
FEWEST_EVENTS_FOR_BOUND = 50  # with fewer, the search cannot have ranked the box's parts
SEARCH_DOMINATES = 4  # half-widths of search error, past which more search is worth more than more measuring


def oracle_for(simulator: Simulator, space: Space, settings: Settings, seed: SeedSequence) -> Oracle:
    target = settings.target[0] if len(set(settings.target)) == 1 else np.array(settings.target)
    return Oracle(
        simulator,
        space,
        settings.budget.simulations,
        np.random.default_rng(seed),
        sign=-1.0 if settings.goal == "upper" else 1.0,
        target=target if settings.goal == "root" else 0.0,
        interpolate=settings.integer == "interpolate",
    )


@dataclass(frozen=True)
class MethodSolver:
    """Each call takes the next children of the two seeds, so search and measurement never share draws."""

    method: Method
    settings: Settings
    search_seed: SeedSequence
    evaluation_seed: SeedSequence
    watch: Callable[[Oracle], None] = lambda oracle: None  # told of each oracle, to show progress

    @property
    def variants(self) -> int:
        return len(self.settings.averages)

    def __call__(self, simulator: Simulator, space: Space, goal: str, share: float = 1.0) -> list[Outcome]:
        full = self.settings.budget
        budget = replace(
            full, simulations=int(full.simulations * share), evaluation=max(2, int(full.evaluation * share))
        )
        settings = replace(self.settings, goal=goal, budget=budget)
        oracle = oracle_for(simulator, space, settings, self.search_seed.spawn(1)[0])
        self.watch(oracle)
        if space.dimension and budget.simulations >= self.method.minimum(oracle, settings):
            answers = self.method.search(oracle, settings)
        else:
            answers = [Answer(point, "no search", [NO_SEARCH] if space.dimension else []) for point in space.start]
        seed, outcomes = self.evaluation_seed.spawn(1)[0], []
        for variant in range(self.variants):
            chosen = [[answer, *answer.others][min(variant, len(answer.others))] for answer in answers]
            found = [_outcome(space, row, answer, variant) for row, answer in enumerate(chosen)]
            for outcome, spent in zip(found, oracle.spent, strict=True):
                outcome.simulations = int(spent)
            if goal != "fit":
                _Measurer(oracle, settings, seed).complete(found, chosen)
            outcomes += found
        return outcomes


def _outcome(space: Space, row: int, answer: Answer, variant: int) -> Outcome:
    own = space if len(space.start) == 1 else space.take(np.array([row]))

    def theta(points: Array) -> Array:
        return own.parameters(np.atleast_2d(points)[None])[0]

    def errors(covariance: Array) -> Array:
        half = np.eye(len(space.names))[space.free] if own.basis is None else own.basis[0]
        return np.sqrt(np.maximum(np.diag(half.T @ covariance @ half), 0))

    outcome = Outcome(row, theta(answer.point)[0], variant, stop=answer.stop, note=answer.note)
    outcome.warnings, outcome.columns = list(answer.warnings), dict(answer.columns)
    each = {prefix: errors(covariance) for prefix, covariance in answer.per_parameter.items()}
    if answer.covariance is not None:
        error = errors(answer.covariance)
        each = {"se": error, "low": outcome.theta - Z95 * error, "high": outcome.theta + Z95 * error, **each}
    if answer.interval is not None:
        each["low"], each["high"] = theta(np.array(answer.interval))
    for prefix, values in each.items():
        outcome.columns.update(columns_by_name(prefix, space.names, values))
    if path := answer.path:
        outcome.path = Path(path.iterations, path.simulations, theta(path.iterates), theta(path.averages))
    return outcome


def columns_by_name(prefix: str, names: tuple[str, ...], values: Array) -> dict[str, Cell]:
    return {f"{prefix}_{name}": float(value) for name, value in zip(names, values, strict=True)}


@dataclass(frozen=True)
class _Measurer:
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
        twice = any(answer.neighbour is not None for answer in answers)
        share = replace(budget, evaluation=max(2, budget.evaluation // 2 if twice else budget.evaluation))
        found, spent = self._measure([answer.point for answer in answers], answers[0].t, share, tolerance)
        for row, (outcome, answer) in enumerate(zip(outcomes, answers, strict=True)):
            outcome.evaluations = int(spent[row])
            self._record(outcome, answer, found[row], bool(self.search.ledger.varied[row]))
        if twice:
            points = [answer.point if answer.neighbour is None else answer.neighbour for answer in answers]
            found, spent = self._measure(points, answers[0].t, share, tolerance)
            for outcome, point, beside, count in zip(outcomes, points, found, spent, strict=True):
                outcome.evaluations += int(count)
                outcome.columns.update(
                    neighbour=int(point[0]),
                    neighbour_value=float(beside.value[0]),
                    neighbour_low=float(beside.low[0]),
                    neighbour_high=float(beside.high[0]),
                )

    def _measure(
        self, points: list[Array], t: int, budget: Budget, tolerance: Array | None
    ) -> tuple[list[Measurement], Array]:
        simulator = self.search.simulator
        cap = max(budget.evaluation, simulator.chains)
        oracle = Oracle(simulator, self.search.space, cap, np.random.default_rng(self.seed)).at(t)
        size = cap if tolerance is None else min(cap, FIRST_LOOK * (20 if simulator.driven else 1))
        return measure(oracle, np.array(points), size, tolerance), oracle.spent

    def _record(self, outcome: Outcome, answer: Answer, found: Measurement, varied: bool) -> None:
        settings, worst = self.settings, 0
        if len(found.value) > 1:
            misses = np.abs(found.value - settings.target) / np.maximum(found.high - found.low, 1e-300)
            worst = int(misses.argmax())
            for name, values in (("value", found.value), ("value_low", found.low), ("value_high", found.high)):
                outcome.columns.update({f"{name}[{i}]": float(value) for i, value in enumerate(values)})
        outcome.value, outcome.low, outcome.high = (float(a[worst]) for a in (found.value, found.low, found.high))
        outcome.columns.update(found.columns)
        outcome.warnings += found.warnings
        if found.outlying and outcome.simulations and not answer.weighted:
            outcome.warnings.append(UNSEEN_OUTLIERS)
        # From a start known to be near the answer, silence only means that the probability is tiny.
        if outcome.simulations and not varied and not (self.search.space.informed and outcome.value < 0.01):
            outcome.warnings.insert(0, f"{LEARNED_NOTHING}: widen the box, start elsewhere or raise the budget")
        if found.constant and settings.goal != "root":
            outcome.warnings += self._doubt_constant(outcome, found, varied)
        if settings.goal == "root" and outcome.simulations and not outcome.warnings:
            self._check_root(outcome, answer, found)
        if answer.search_error is not None:
            outcome.warnings += self._doubt_few_events(outcome, found)
            self._allow_for_search(outcome, answer.search_error, found, answer.typical)
        tolerance = settings.budget.tolerance
        if tolerance is not None and (half := (outcome.high - outcome.low) / 2) > tolerance:
            outcome.warnings.append(
                f"the interval's half-width is {half:.2g}, not the {tolerance:g} asked for: "
                "raise budget.simulations and budget.evaluation"
            )
        elif tolerance is not None and outcome.simulations:
            outcome.stop = "tolerance"

    def _check_root(self, outcome: Outcome, answer: Answer, found: Measurement) -> None:
        """The fresh draws have the last word: M must meet the target, within both their error and the search's."""
        search, miss = self.search, np.abs(found.value - self.settings.target)
        allowed = (found.high - found.low) * np.sqrt(1 + 5 * outcome.evaluations / outcome.simulations)
        exact = 1e-6 * np.maximum(np.abs(self.settings.target), found.constant)
        if (miss > 1.1 * allowed + exact).any() and not (search.space.integer.any() or search.simulator.drifts):
            outcome.stop = "missed"
            outcome.warnings.append(
                "fresh draws show that M misses the target here, so this is no root: "
                "check that M reaches the target within the box, or raise budget.simulations"
            )
        elif found.probability and not answer.weighted and len(miss) == 1:
            target = self.settings.target[0]
            if 0 < min(target, 1 - target) * outcome.simulations < FEWEST_EVENTS_FOR_ROOT:
                outcome.warnings.append("too few events were seen to trust the interval: raise budget.simulations")

    def _doubt_few_events(self, outcome: Outcome, found: Measurement) -> list[str]:
        unguided = self.search.simulator.tiltable is None and not self.search.space.informed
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
        if outcome.simulations and varied and (worst or (not probability and self.search.simulator.stepwise)):
            doubts.append(
                "the search ended on a plateau, where every draw is equal, and learned nothing there: "
                "use a smaller step, set max_move, or use method: auto"
            )
        return doubts

    def _allow_for_search(self, outcome: Outcome, error: float, found: Measurement, typical: float | None) -> None:
        """The true bound lies beyond M at the answer, so the interval reaches further on that side."""
        half, probability = max((outcome.high - outcome.low) / 2, found.slight), found.probability
        outcome.columns["search_error"] = error
        if self.settings.goal == "upper":
            outcome.high = min(outcome.high + error, 1.0 if probability else np.inf)
        else:
            outcome.low = max(outcome.low - error, 0.0 if probability else -np.inf)
        negligible = 0.005 if self.search.space.informed else max(1e-4 * abs(outcome.value), 1e-12 * (half == 0))
        if typical is not None:  # small beside both the range of M and the spread of one draw
            spread = half * np.sqrt(outcome.evaluations) / Z95
            negligible = max(negligible, min(SMALL_SHARE * abs(typical - outcome.value), spread))
        if error > max(SEARCH_DOMINATES * half, negligible):
            outcome.warnings.append(
                f"the search may have stopped about {error:.2g} short of the bound, which is more than the "
                "sampling error: raise budget.simulations"
            )
