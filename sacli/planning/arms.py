"""One row of a config as something to run: a problem, a method and its settings, checked together."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sacli import limits
from sacli.certify.declared import corners_needed
from sacli.certify.sampled import USUAL_DRAWS
from sacli.config.load import Row
from sacli.config.models import Config, MethodSection
from sacli.config.sweep import Point, notices_on
from sacli.core.averages import Average
from sacli.core.confidence import Confidence
from sacli.core.cuts import Cut
from sacli.core.declaration import Declaration
from sacli.core.oracle import Oracle
from sacli.core.settings import Budget, Decay, Measure, Settings
from sacli.core.space import Space
from sacli.core.stopping import StopRule
from sacli.errors import Fault, Faults, InputError, listed, under
from sacli.methods.registry import METHODS, obstacle
from sacli.notation.scalars import to_finites
from sacli.planning.certifying import check_certify, is_certifying, why_uncertified
from sacli.planning.declaring import assumption, declaration_of
from sacli.planning.measures import COSTS, check_measure
from sacli.planning.solve_for import check_solve_for
from sacli.problems.parameters import Parameters, locate
from sacli.problems.problem import Problem, Question
from sacli.solving.band import BAND
from sacli.solving.budgets import MODEL_SHARE, PLAIN_SHARE, least_budget
from sacli.solving.solve import oracle_for

Truth = dict[str, float]
NOT_CONVEX = "the constraints leave a set that is not convex, so a search can miss a thin or separate part of it"
CONSTRAINED_COST = 2  # boxes' budgets, since only the last of several searches settles the answer
WORST_CASE_COST = 4  # plain roots' budgets, at which a root against the worst case is about as precise
DECLARED_DRAWS = (500_000, 2_000_000, 8_000_000, 20_000_000)  # by the number of free parameters
TIGHT_COST = 50  # of those budgets, as a cap for a tolerance
USUAL_CALLS, USUAL_ROUNDS, FEWEST_AT_ONCE = 200, 20, 4  # of a costly solver


@dataclass
class Arm:
    """Rows that differ only in averaging share one arm, with one label for each average."""

    labels: tuple[str, ...]
    problem: Problem
    method: str
    settings: Settings
    goals: tuple[str, ...]
    replications: int
    seed: int
    point: Point = field(default_factory=dict)  # of the sweep
    block_size: int = 1
    work: float = 0.0  # numbers simulated for one replication, roughly
    shareable: bool = False
    fixed: bool = False  # no parameter is free, so both bounds are one value
    free: tuple[str, ...] = ()  # the parameters that are searched, with any that is solved for first
    whole: tuple[str, ...] = ()  # the integer parameters
    space: Space | None = None  # where the parameters are those of `box`
    truths: dict[str, Truth] = field(default_factory=dict)  # by goal; never sent to a method
    uncertified: str | None = None  # why its bounds get no certified limit
    assumption: str = ""  # that a simulator's certified limit rests on, in words
    notices: list[str] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)

    @property
    def search_cap(self) -> int:
        return self.settings.budget.simulations if METHODS[self.method].searches and not self.fixed else 0

    @property
    def loads_user_code(self) -> bool:
        return bool(self.problem.runs_user_code or self.settings.projection)

    @property
    def call_cap(self) -> int:
        return self.settings.budget.calls or USUAL_CALLS

    @property
    def calls_at_once(self) -> int:
        """Never the number of workers, on which the results must not depend."""
        return self.settings.budget.calls_at_once or max(FEWEST_AT_ONCE, self.call_cap // USUAL_ROUNDS)

    @property
    def warnings(self) -> list[str]:
        """The problem's own, which go in every row."""
        if METHODS[self.method].design and not self.fixed:
            return self.problem.warnings("chosen")
        return self.problem.warnings("automatic" if self.method == "auto" and not self.fixed else "none")

    @property
    def assertions(self) -> tuple[str, ...]:
        return ("",) if self.goals == ("fit",) else self.problem.assertions

    @property
    def sweep_columns(self) -> dict[str, float]:
        return {f"sweep_{name}": value for name, value in self.point.items()}

    def question(self, goal: str, assertion: str, replications: range) -> Question:
        alone, solve_for = len(self.goals) == 1, self.settings.solve_for
        of_mean = self.settings.measure.kind == "mean"
        asked = Question(goal, assertion, replications, self.seed, alone=alone, solve_for=solve_for, of_mean=of_mean)
        covers_set = METHODS[self.method].searches and not self.settings.projection
        of_tail_mean, confidence = self.settings.measure.kind == "tail_mean", self.settings.confidence
        return replace(asked, of_tail_mean=of_tail_mean, covers_set=covers_set, confidence=confidence)

    def example(self, goal: str, assertion: str, rows: int = 1) -> Oracle:
        """An oracle for the first replications, to judge the problem by or to tune on."""
        simulator, space = self.problem.pose(self.question(goal, assertion, range(rows)))
        settings = Settings(self.settings.budget, goal, self.settings.target, integer=self.settings.integer)
        return oracle_for(simulator, space, settings, np.random.SeedSequence(self.seed, spawn_key=(3,)))


def make_arm(row: Row, problem: Problem, folder: Path, seed: int, point: Point) -> Arm:
    config = row.config
    goal = config.goal or problem.goals[0]
    if goal not in problem.goals:
        raise InputError(
            Fault(
                f"the {config.problem.kind} problem has no goal {goal}. Choose from: {listed(problem.goals)}.",
                ("goal",),
            )
        )
    if config.constraints and not problem.projectable:
        message = f"the {config.problem.kind} problem takes no constraints. Use `box`, or an assertion."
        raise InputError(Fault(message, ("constraints",)))
    problem.facts.warnings += [text for text in row.warnings if text not in problem.facts.warnings]
    check_measure(config, goal, problem)
    goals = (BAND,) if config.measure.kind == "cdf" else ("lower", "upper") if goal == "bounds" else (goal,)
    faults, projection = Faults(), None
    with faults.at("method", "projection"):
        projection = _projection(config, problem, folder, point)
    with faults.at():
        check_solve_for(config, goal, problem)
    faults.settle()
    with faults.at("certify"):
        check_certify(config, problem, goal)
        declaration = _declaration(config, problem, goal)
    faults.settle()
    settings = _settings(config, _budget(config, problem, goal, declaration), projection)
    settings = replace(settings, certify=is_certifying(config, problem), declaration=declaration)
    arm = Arm((row.label,), problem, config.method.kind, settings, goals, config.replications, seed, point)
    arm.checksums = {**problem.facts.checksums, **(projection.user.checksums if projection else {})}
    with faults.at("truth"):
        arm.truths = {name: _truth(config.truth, name, problem.names) for name in goals}
    with faults.at():
        _fit_method(arm, config)
    faults.settle()
    arm.uncertified = why_uncertified(config, problem, goal)
    arm.notices = _notices(config, problem, goal, row.index is None)
    if isinstance(config.certify, dict) and declaration and problem.declarable:
        arm.assumption = assumption(config.certify, problem.declarable, declaration)
    elif isinstance(config.certify, dict):
        arm.notices.append("`certify` has no effect, since no parameter is left to be uncertain")
    return arm


def _declaration(config: Config, problem: Problem, goal: str) -> Declaration | None:
    """None too if no parameter is left to be uncertain."""
    if not isinstance(config.certify, dict) or (parameters := problem.declarable) is None:
        return None
    solve_for = config.solve_for or parameters.space(1).axis_name(0) if goal == "root" else None
    declaration = declaration_of(config.certify, parameters, solve_for)
    space = parameters.space(1).without(solve_for) if solve_for else parameters.space(1)
    if declaration and (corners := corners_needed(space, declaration)) > limits.CORNERS:
        raise InputError(
            f"the box is so many standard errors wide that its tiles would have {corners:.2g} corners, but the limit "
            f"is {limits.CORNERS:,}. Narrow it to where the event can happen, or fix a parameter."
        )
    problem.facts.is_event |= bool(declaration)  # any other draw is refused
    return declaration or None


def _budget(config: Config, problem: Problem, goal: str, declaration: Declaration | None) -> Budget:
    given = config.budget
    to_tolerance = given.tolerance and config.method.kind == "auto" and goal != "root"
    simulations = given.simulations or problem.default_budget(goal) * (problem.headroom if to_tolerance else 1)
    evaluation = problem.default_evaluation(simulations)
    if config.bound and not given.simulations:
        simulations *= WORST_CASE_COST
    if not given.simulations:
        searching, measuring = COSTS[config.measure.kind]
        simulations, evaluation = simulations * searching, evaluation * measuring
    if config.constraints and not given.simulations and goal != "root":
        simulations *= CONSTRAINED_COST
    if not given.simulations and declaration:
        simulations = DECLARED_DRAWS[min(len(declaration), len(DECLARED_DRAWS)) - 1]
        simulations *= WORST_CASE_COST if config.bound else TIGHT_COST if given.tolerance else 1
        evaluation = problem.default_evaluation(simulations)
    elif not given.simulations:
        is_certified = why_uncertified(config, problem, goal) is None
        if config.bound:
            simulations = int(round(simulations / (1 - (MODEL_SHARE if is_certified else PLAIN_SHARE)), -4))
        elif is_certified:
            simulations += USUAL_DRAWS
    if given.tolerance and problem.most_evaluations:
        evaluation = max(simulations, problem.most_evaluations)
    return Budget(
        simulations, given.evaluation or evaluation, given.batch, given.tolerance, given.calls, given.calls_at_once
    )


def _projection(config: Config, problem: Problem, folder: Path, point: Point) -> Any:
    if config.method.projection is None or "projection" not in METHODS[config.method.kind].options:
        return None
    if not problem.projectable:
        raise InputError("a projection is for models and your own simulators. Use `box` or an assertion here.")
    from sacli.problems.python.loading import UserFunction
    from sacli.problems.python.projection import Projection

    box = config.problem.whole_box(config.setting(folder, point))
    return Projection(UserFunction(config.method.projection, folder), Parameters(box, {}))


def _settings(config: Config, budget: Budget, projection: Any) -> Settings:
    method, step = config.method, config.step
    radius, average, stop = method.radius, method.average, method.stop
    same = ("max_move", "max_sample", "gradient", "common_random_numbers", "integer", "points")
    return Settings(
        budget,
        target=tuple(np.atleast_1d(config.target).tolist()),
        solve_for=config.solve_for,
        bound=config.bound,
        measure=Measure(config.measure.kind, config.measure.level),
        confidence=Confidence(config.confidence),
        step=Decay(
            None if step.scale == "auto" else step.scale,
            step.power,
            step.offset,
            step.schedule == "log",
            step.scale == "auto",
        ),
        radius=Decay(radius.scale, radius.power, radius.offset) if radius else Decay(),
        averages=(Average(average.burn_in or 0.0, average.last) if average else None,),
        stop=StopRule(stop.tolerance, stop.window, stop.patience) if stop else None,
        projection=projection,
        **{name: getattr(method, name) for name in (*same, "hessian", "rho", "eta", "slope", "sampler")},
    )


def _fit_method(arm: Arm, config: Config) -> None:
    """Refuse a method that cannot serve, and size the blocks. Sizes depend on the config alone."""
    method, budget, goal = METHODS[arm.method], arm.settings.budget, arm.goals[0]
    for assertion in arm.assertions:
        oracle = arm.example(goal, assertion)
        # A logistic fit is made of searches for upper probabilities.
        settings = replace(arm.settings, goal="upper" if goal == "fit" and oracle.simulator.family is None else goal)
        if goal == BAND:
            settings = replace(settings, goal="upper")
        if goal == "root" and len(settings.target) not in (1, oracle.space.dimension):
            raise InputError(Fault(f"give one target, or {oracle.space.dimension}.", ("target",)))
        if not oracle.space.dimension:
            continue
        on_mean = oracle if settings.measure.kind == "mean" else oracle.cutting(Cut(0.0))
        if reason := obstacle(method, on_mean, settings):
            usual = Settings(budget, settings.goal)
            able = [name for name, other in METHODS.items() if not obstacle(other, on_mean, usual)]
            raise InputError(
                Fault(f"{arm.method} cannot serve this problem: {reason}. These can: {listed(able)}.", ("method",))
            )
        least = least_budget(method, oracle, settings)
        if least > budget.simulations and config.budget.simulations is None and least <= 10**9:
            arm.settings = replace(arm.settings, budget=replace(budget, simulations=least))
        elif least > budget.simulations:
            sizes = [key for key in ("budget.batch", "method.points") if key.partition(".")[2] in method.options]
            fix = f"Raise it, or lower {' or '.join(sizes)}" if sizes else "Raise it"
            who = "`certify`" if settings.declaration else arm.method
            message = f"{who} needs at least {least:,} simulations here, but the cap is {budget.simulations:,}."
            raise InputError(Fault(f"{message} {fix}.", ("budget", "simulations")))
    if arm.problem.sized_by in arm.assertions:
        oracle = arm.example(goal, arm.problem.sized_by)
    simulator, count = oracle.simulator, arm.replications
    searching = budget.simulations if method.searches else 0
    arm.work = (searching + (0 if budget.tolerance else budget.evaluation)) * simulator.width
    searched = oracle.space.names if oracle.space.basis is not None else np.take(oracle.space.names, oracle.space.free)
    free = (str(name) for name in searched if name not in arm.point)
    arm.free = tuple(sorted(free, key=lambda name: name != config.solve_for))
    if oracle.space.region is not None and not oracle.space.region.convex:
        arm.problem.facts.notes.append(NOT_CONVEX)
    arm.space = oracle.space if arm.problem.projectable else None
    arm.whole = tuple(oracle.space.axis_name(int(axis)) for axis in np.flatnonzero(oracle.space.integer))
    arm.fixed = arm.problem.projectable and not oracle.space.dimension and not arm.problem.two_sided
    of_mean = arm.settings.measure.kind == "mean"
    smooth_optimum = of_mean and goal in ("lower", "upper") and not oracle.space.integer.any()
    arm.shareable = method.design is not None and smooth_optimum
    if (method.vectorised or method.design) and of_mean and not (arm.problem.user_code or goal == "fit"):
        most = min(
            1000,
            2.6e8 / max(arm.work, 1),
            5000 / max(len(arm.problem.names), 1),
            2e5 / simulator.width / max(oracle.space.dimension, 1),
        )
        arm.block_size = -(-count // -(-count // max(1, int(most))))
    else:
        arm.block_size = min(-(-count // 32), 20)


def _truth(given: dict[str, Any], goal: str, names: tuple[str, ...]) -> Truth:
    """`value` and parameters, from the top level and from under the goal's own name."""
    sides = {"lower", "upper"} - set(names)
    own = given.get(goal, {}) if goal in sides else {}
    entries = {
        **{k: v for k, v in given.items() if k not in sides},
        **(own if isinstance(own, dict) else {"value": own}),
    }
    truth, faults = {}, Faults()
    for name, typed in entries.items():
        with faults.at(), under(*(() if name in given else (goal,)), name):
            try:
                value = to_finites(typed)
            except ValueError as error:
                raise InputError(str(error)) from None
            if name == "value" and np.shape(value) == (2,):
                value = np.array(value)[int(goal == "upper")]
            places = locate(name, value, ("value", *names))
            values = np.broadcast_to(value, places.shape).tolist()
            truth.update(
                {"value" if i == 0 else f"theta_{names[i - 1]}": v for i, v in zip(places, values, strict=True)}
            )
    faults.settle()
    return truth


def _notices(config: Config, problem: Problem, goal: str, alone: bool) -> list[str]:
    """Keys that were set and have no effect. `compare` rows inherit such keys all the time."""
    method = METHODS[config.method.kind]
    idle = [
        f"method.{key}"
        for key in MethodSection.model_fields
        if key in config.method.model_fields_set and key not in (*method.options, "kind")
    ]
    if config.budget.tolerance is not None and not problem.most_evaluations:
        idle.append("budget.tolerance")
    if not problem.costly:
        idle += [f"budget.{key}" for key in ("calls", "calls_at_once") if getattr(config.budget, key)]
    if alone and "step" in config.model_fields_set and "step" not in method.options:
        idle.append("step")
    if alone and config.budget.batch is not None and "batch" not in method.options:
        idle.append("budget.batch")
    notices = [f"{method.name} does not use {listed(idle)}"] if idle else []
    if "target" in config.model_fields_set and goal != "root":
        notices.append(f"target is for goal: root, and the goal is {goal}")
    return notices + notices_on(config.sweep)
