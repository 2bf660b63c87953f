"""One search from start to result rows: run the method, measure its answer, say what to doubt."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy import ndarray as Array
from numpy.random import SeedSequence

from sacli.certify import declared, exact, exact_root, sampled
from sacli.certify.tiles import Tiling
from sacli.core.abilities import Simulator
from sacli.core.answers import NO_ROOT, Answer, Cell, Outcome, Path
from sacli.core.oracle import Oracle
from sacli.core.settings import Measure, Settings
from sacli.core.space import Space
from sacli.measure import importance
from sacli.measure.choose import LEAST_FOR_NOISE
from sacli.measure.figures import figure_of
from sacli.methods.method import OPTIMA, Method
from sacli.search import levels
from sacli.solving import second_root
from sacli.solving.band import BAND, FEWEST_POINTS, band
from sacli.solving.budgets import Kept, is_scalar_root, kept_for_root, least_budget
from sacli.solving.examiner import Examiner
from sacli.solving.line import FEWEST, Line
from sacli.solving.measuring import Measurer
from sacli.solving.safe_root import SafeRoot

OTHER_METHOD = 0.1  # of a declared simulator's budget
NO_SEARCH = "the budget is too small for a search, so this is the value at the start"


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
        confidence=settings.confidence,
    )


@dataclass(frozen=True)
class MethodSolver:
    """Each call takes the next children of the two seeds, so search and measurement never share draws."""

    method: Method
    settings: Settings
    search_seed: SeedSequence
    evaluation_seed: SeedSequence
    watch: Callable[[Oracle], None] = lambda oracle: None  # told of each oracle, to show progress
    tell: Callable[[str], None] = lambda text: None  # what the user should know before the run ends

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
        seed, outcomes = self.evaluation_seed.spawn(1)[0], []
        if goal == BAND:
            return self._bands(oracle, settings, seed)
        oracle = oracle.for_goal(settings.bound or goal)
        kept = kept_for_root(self.method, oracle, settings)
        if space.dimension and budget.simulations >= least_budget(self.method, oracle, settings):
            searching = replace(settings, budget=replace(budget, simulations=budget.simulations - sum(kept)))
            answers = self._answers(oracle.allowing(searching.budget.simulations), searching)
        else:
            answers = [Answer(point, "no search", [NO_SEARCH] if space.dimension else []) for point in space.start]
        for variant in range(self.variants):
            chosen = [[answer, *answer.others][min(variant, len(answer.others))] for answer in answers]
            found = [_outcome(space, row, answer, variant, settings.confidence.z) for row, answer in enumerate(chosen)]
            for outcome, spent in zip(found, oracle.spent, strict=True):
                outcome.simulations = int(spent)
            if goal != "fit":
                Measurer(oracle, settings, seed).complete(found, chosen)
            outcomes += found
        for outcome in outcomes if is_scalar_root(oracle, settings) else ():
            if outcome.stop != "no search":
                self._around_root(oracle.take(np.array([outcome.row])), settings, outcome, kept)
        return outcomes

    def _answers(self, oracle: Oracle, settings: Settings) -> list[Answer]:
        if settings.declaration and settings.goal in OPTIMA:
            return self._as_declared(oracle, settings)
        return self._exactly(oracle, settings) or self._search_and_certify(oracle, settings)

    def _as_declared(self, oracle: Oracle, settings: Settings) -> list[Answer]:
        """The certificate's pilot is `auto`'s search. Any other method goes first, and offers its point."""
        rivals: list[Array | None] = [None] * len(oracle.rows)
        if self.method.name != "auto":
            draws = max(int(OTHER_METHOD * oracle.remaining), self.method.minimum(oracle, settings))
            own = replace(settings, budget=replace(settings.budget, simulations=draws))
            rivals = [answer.point for answer in self.method.search(oracle.allowing(draws), own)]

        def foretell(value: float, limit: float) -> None:
            self.tell(
                f"the pilot puts the {settings.goal} bound near {value:.3g}, and the budget should certify about "
                f"{limit:.3g}; for a tighter limit, raise budget.simulations"
            )

        each = zip(oracle.each(), rivals, strict=True)
        return [declared.certify(single, settings, rival, foretell) for single, rival in each]

    def _around_root(self, oracle: Oracle, settings: Settings, root: Outcome, kept: Kept) -> None:
        """Finds the root's safe side, if it has one, and looks for a second root."""

        untold = [self.tell]

        def tell_once(text: str) -> None:
            if untold:
                untold.pop()(f"in a first look at the root, on only an eighth of the draws, {text}")

        def solve(own: Settings, space: Space, seed: SeedSequence) -> Outcome:
            search, evaluation = seed.spawn(2)
            return MethodSolver(self.method, own, search, evaluation, tell=tell_once)(
                oracle.simulator, space, own.goal
            )[0]

        fewest = LEAST_FOR_NOISE if root.columns.get("estimator") == importance.NAME else FEWEST
        error = float(root.columns.get("search_error") or 0.0)
        examiner = Examiner(solve, oracle.space, settings, self.evaluation_seed.spawn(1)[0], error, fewest)
        line = Line(examiner, root)
        if settings.bound:
            SafeRoot(line, kept.for_safe_side).complete(root)
        if kept.for_second_root and root.stop not in NO_ROOT:
            root.warnings += second_root.warnings(line, root, kept.for_second_root)
        root.simulations += line.spent

    def _exactly(self, oracle: Oracle, settings: Settings) -> list[Answer] | None:
        """By sums over every outcome, where `auto` is asked for a mean of few counts. Replications are all alike."""
        summed = settings.certify and oracle.simulator.outcomes is not None and settings.measure.kind == "mean"
        if not summed or self.method.name != "auto":
            return None
        first = oracle.take(np.zeros(1, int))
        if settings.goal == "root":
            axis = first.space.axis_of(settings.solve_for) if settings.solve_for else 0
            answer = exact_root.search(first, axis, settings.bound)
        else:
            answer = exact.bound(first) if Tiling.of(first.space).is_finite else None
        return None if answer is None else [answer] * len(oracle.rows)

    def _search_and_certify(self, oracle: Oracle, settings: Settings) -> list[Answer]:
        """The two share the budget."""
        budget = settings.budget
        if not (settings.certify and settings.goal in OPTIMA and Tiling.of(oracle.space).is_finite):
            return self._search(oracle, settings)
        spare = budget.simulations - least_budget(self.method, oracle, settings)
        kept = min(sampled.reserve(budget.simulations, budget.tolerance is not None, settings.starts_near), spare)
        budget = replace(budget, simulations=budget.simulations - kept)
        answers = self._search(oracle.allowing(budget.simulations), replace(settings, budget=budget))
        for single, answer in zip(oracle.each(), answers, strict=True):
            sampled.certify(single.allowing(kept), answer, figure_of(settings.measure))
        return answers

    def _search(self, oracle: Oracle, settings: Settings) -> list[Answer]:
        figure = figure_of(settings.measure)
        if figure is None or not self.method.searches:
            return self.method.search(oracle, settings)
        if figure.sign < 0:
            settings = settings.with_opposite_bound()
        find = levels.root if settings.goal == "root" else levels.bound
        return [find(single, partial(self._on_mean, settings), figure) for single in oracle.each()]

    def _on_mean(self, settings: Settings, oracle: Oracle) -> Answer:
        """The method's answer to whatever the oracle asks, on the oracle's whole budget."""
        goal = "root" if settings.goal == "root" else "upper" if oracle.sign < 0 else "lower"
        budget = replace(settings.budget, simulations=oracle.cap, tolerance=None)
        own = replace(settings, goal=goal, budget=budget, target=(float(oracle.target),), measure=Measure())
        return self.method.search(oracle, own)[0]

    def _bands(self, oracle: Oracle, settings: Settings, seed: SeedSequence) -> list[Outcome]:
        search = partial(self._on_mean, settings) if self.method.searches and oracle.space.dimension else None
        cap = max(settings.budget.evaluation, FEWEST_POINTS * oracle.simulator.chains)
        fresh = Oracle(oracle.simulator, oracle.space, cap, np.random.default_rng(seed), confidence=settings.confidence)
        pairs = zip(oracle.each(), fresh.each(), strict=True)
        return [band(*pair, search, settings.budget.tolerance, row) for row, pair in enumerate(pairs)]


def _outcome(space: Space, row: int, answer: Answer, variant: int, z: float) -> Outcome:
    own = space if len(space.start) == 1 else space.take(np.array([row]))

    def theta(points: Array) -> Array:
        return own.parameters(np.atleast_2d(points)[None])[0]

    def errors(covariance: Array) -> Array:
        half = own.pull_back(np.eye(len(space.names))[None], answer.point[None])[0].T
        return np.sqrt(np.maximum(np.diag(half.T @ covariance @ half), 0))

    outcome = Outcome(row, theta(answer.point)[0], variant, stop=answer.stop, note=answer.note)
    outcome.warnings, outcome.columns = list(answer.warnings), dict(answer.columns)
    outcome.exhibits = dict(answer.exhibits)
    each = {prefix: errors(covariance) for prefix, covariance in answer.per_parameter.items()}
    if answer.covariance is not None:
        error = errors(answer.covariance)
        each = {"se": error, "low": outcome.theta - z * error, "high": outcome.theta + z * error, **each}
    if answer.interval is not None:
        each["low"], each["high"] = np.sort(theta(np.array(answer.interval)), 0)  # a follower may run the other way
    for prefix, values in each.items():
        outcome.columns.update(columns_by_name(prefix, space.names, values))
    if path := answer.path:
        outcome.path = Path(path.iterations, path.simulations, theta(path.iterates), theta(path.averages))
    return outcome


def columns_by_name(prefix: str, names: tuple[str, ...], values: Array) -> dict[str, Cell]:
    return {f"{prefix}_{name}": float(value) for name, value in zip(names, values, strict=True)}
