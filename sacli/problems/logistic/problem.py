"""Logistic or Poisson regression, on a user's data or on data sets simulated from a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from sacli import limits
from sacli.core.abilities import Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.space import Space
from sacli.data.design import Design
from sacli.errors import Faults, InputError, quoted
from sacli.problems.coefficients import Coefficients, bounds_by_name, design_facts
from sacli.problems.logistic import intervals
from sacli.problems.logistic.assertions import Region, parse_assertion
from sacli.problems.logistic.dataset import Dataset
from sacli.problems.logistic.dispersion import overdispersion
from sacli.problems.logistic.families import FAMILIES
from sacli.problems.logistic.likelihood import Likelihood
from sacli.problems.logistic.plausibility import FEW_RESPONSES, Plausibility
from sacli.problems.parameters import Numbers, Range
from sacli.problems.problem import Facts, Problem, Question, Table, Wording

EACH_ALONE, ALL_AT_ONCE = "each judged alone", "holding for all coefficients at once"
JOINT_REMARK = (
    "These results hold for all coefficients at once, so each alone is cautious. "
    "To test each alone, as R does, write `statistic: profile` under `problem`."
)


@dataclass(frozen=True)
class Factorial:
    """Every combination of the levels, with no intercept, and the coefficients that generate the data."""

    levels: Sequence[float]
    coefficients: Sequence[float]


@dataclass(frozen=True)
class Options:
    assertions: Sequence[str] | None
    profile: bool
    include_ties: bool
    coordinates: str | None
    shortcut: bool
    family: str


class LogisticProblem(Problem):
    goals = ("upper", "lower", "bounds", "fit")
    wording = Wording(
        "Probability of each assertion",
        "assertion",
        "{side}",
        (("lower", "lower"), ("Wald p", "wald_p"), ("LR p", "lr_p")),
        shows_point=False,
    )

    def __init__(
        self, data: Design | Factorial, options: Options, box: Mapping[str, Range], start: Mapping[str, Numbers]
    ) -> None:
        self._observed: Dataset | None = None
        self._holds_mle = True
        family = FAMILIES[options.family]
        self.wording = replace(self.wording, ratio=family.ratio, scope=EACH_ALONE if options.profile else ALL_AT_ONCE)
        if isinstance(data, Factorial):
            matrix = np.array(list(product(data.levels, repeat=len(data.coefficients))))
            self.names, self.facts = tuple(f"x{j + 1}" for j in range(matrix.shape[1])), Facts()
            self._likelihood = Likelihood(matrix, np.ones(len(matrix)), family)
            self._truth, coefficients = np.array(data.coefficients), Coefficients(self.names, {}, {})
        else:
            self.names, self.facts = tuple(data.names), design_facts(data)
            self._likelihood = Likelihood(data.matrix, data.trials, family, data.offset, data.successes)
            coefficients = Coefficients(self.names, data.spellings, data.dropped, data.baselines)
        faults = Faults()
        with faults.at():
            low, high, first = bounds_by_name(coefficients, box, start)
        # Whole factors come last, since a row's place is part of its checkpoint's name.
        slopes = [name for name in self.names if name != "Intercept"] or self.names
        terms = {**{name: [name] for name in slopes}, **self.facts.terms}
        self._no_effect = {
            term: Region.fixing(len(self.names), [self.names.index(name) for name in members])
            for term, members in terms.items()
        }
        self._regions: dict[str, Region] = {}
        if options.assertions is None:
            self._regions = {f"{term} = 0": region for term, region in self._no_effect.items()}
            self.sized_by = f"{slopes[-1]} = 0"
        for index, text in enumerate(options.assertions or ()):
            with faults.at("problem", "assertions", index):
                region = self._regions[text] = parse_assertion(text, coefficients)
                if options.profile and len(region.half_spaces()) > limits.PROFILE_INEQUALITIES:
                    raise InputError(f"the profile statistic takes at most {limits.PROFILE_INEQUALITIES} inequalities.")
        faults.settle()
        self.assertions = tuple(self._regions)
        raw = options.coordinates == "raw" or (options.coordinates is None and isinstance(data, Factorial))
        self._plausibility = Plausibility(
            self.names, Region.box(low, high), first, options.profile, options.include_ties, raw, options.shortcut
        )
        for text, region in self._regions.items():
            if (region & self._plausibility.box).is_empty():
                faults.add(f"no point of the box satisfies {quoted(text)}. Widen the box.", "box")
        faults.settle()
        if isinstance(data, Design):
            self._observed = Dataset.fit(self._likelihood, self._likelihood.merge(data.successes))
            self._holds_mle = self._observed.drop(self._plausibility.box)[0] < 1e-7 or options.profile
            self._describe(self._observed, data)

    def overview(self, assertions: Sequence[str]) -> list[str]:
        lines = super().overview(assertions)
        return [*lines, f"Assertions: {'; '.join(assertions)}."] if assertions else lines

    def default_budget(self, goal: str) -> int:
        """Small samples are cheap to simulate, and their contours have detail worth resolving."""
        small = self._observed is not None and not self._plausibility.profile
        if goal == "fit":  # each end takes several searches, and each must resolve a jagged contour
            jagged = small and self._likelihood.trials.sum() <= FEW_RESPONSES
            each = np.clip(round(6e7 / self._likelihood.width, -5), 200_000, 5_000_000) if jagged else 200_000
            return int(each) * len(self.names)
        return int(np.clip(round(3e7 / self._likelihood.width, -5), 200_000, 1_000_000)) if small else 200_000

    def default_evaluation(self, simulations: int) -> int:
        if self._observed is None:
            return min(max(simulations // 4, 10_000), 100_000)
        return max(min(simulations, 200_000), simulations // 3, 10_000)

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        datasets = self._datasets(question)[: 1 if self._plausibility.profile else None]
        return self._plausibility.pose(datasets, self._regions[question.assertion or self.assertions[0]])[:2]

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        datasets, plausibility = self._datasets(question), self._plausibility
        if question.goal == "fit":
            tests = {
                term: region
                for term, region in self._no_effect.items()
                if term != "Intercept" and not (region & plausibility.box).is_empty()
            }
            return [
                intervals.fit(plausibility, dataset, row, solver, tests, question.confidence)
                for row, dataset in enumerate(datasets)
            ]
        region = self._regions[question.assertion]
        outcomes = (plausibility.lower if question.goal == "lower" else plausibility.upper)(datasets, region, solver)
        for outcome in outcomes:
            dataset = datasets[outcome.row]
            outcome.columns.update(dataset.p_values(region))
            if not outcome.evaluations and dataset.separation.loose.any():
                outcome.theta = np.where(np.isinf(dataset.estimates), dataset.estimates, outcome.theta)
        if question.goal == "upper" and question.alone and self._observed is not None:
            self._add_lower(outcomes, datasets, region, solver)
        return outcomes

    def recognises(self, assertion: str, record: Mapping[str, Any]) -> bool:
        """By the figures that take no simulation."""
        if self._observed is None:
            return True
        if sum(key.startswith("theta_") for key in record) != len(self.names):
            return False
        if assertion:
            stored, ours = [record.get("lr_p")], [self._observed.p_values(self._regions[assertion])["lr_p"]]
        else:
            stored, ours = [record.get(f"theta_{name}") for name in self.names], list(self._observed.estimates)
        return np.allclose(np.array(stored, float), np.array(ours, float), rtol=1e-3, atol=1e-4, equal_nan=True)

    def _add_lower(self, outcomes: list[Outcome], datasets: list[Dataset], region: Region, solver: Solver) -> None:
        """Only where the upper probability is 1 can the lower be above 0, so one budget serves both."""
        searched = any(outcome.evaluations for outcome in outcomes)
        lowers = [None] * len(outcomes) if searched else self._plausibility.lower(datasets, region, solver)
        for outcome, lower in zip(outcomes, lowers, strict=True):
            ends = (lower.value, lower.low, lower.high) if lower else (0.0, 0.0, 0.0)
            if lower or (self._plausibility.shortcut and self._holds_mle):
                outcome.columns.update(zip(("lower", "lower_low", "lower_high"), ends, strict=True))
            if lower:
                outcome.simulations, outcome.evaluations = lower.simulations, lower.evaluations
                outcome.warnings, outcome.note = lower.warnings, lower.note

    def _datasets(self, question: Question) -> list[Dataset]:
        """A replication's data depend on the seed and its number alone, so all methods see the same."""
        if self._observed is not None:
            return [self._observed] * len(question.replications)
        streams = (np.random.SeedSequence(question.seed, spawn_key=(0, r)) for r in question.replications)
        responses = (self._likelihood.observe(self._truth, np.random.default_rng(stream)) for stream in streams)
        return [Dataset.fit(self._likelihood, successes) for successes in responses]

    def _describe(self, dataset: Dataset, data: Design) -> None:
        family, facts = self._likelihood.family, self.facts
        trials, successes = data.trials.sum(), data.successes.sum()
        peak = dataset.peak + (data.successes * data.offset).sum() + family.constant(data.successes, data.trials)
        facts.notes.append(f"{trials:,.0f} responses; the maximised log likelihood is {peak:z.4f}")
        if not self._plausibility.profile and len(self.names) > 1:
            facts.remarks.append(JOINT_REMARK)
        if not self._holds_mle:
            facts.warnings.append(
                "the box excludes the MLE, so every upper probability may be small; estimates ignore the box"
            )
        if successes == 0 or (successes == trials and family.bounded):
            facts.warnings.append(f"every response is {int(successes > 0)}, so the data say nothing about the slopes")
        elif dataset.separation.loose.any():
            facts.warnings.append(dataset.separation.describe(self.names, self._likelihood.trials))
        if warning := overdispersion(dataset, data):
            facts.warnings.append(warning)
        with np.errstate(over="ignore"):
            columns = {"MLE": dataset.estimates, "se": dataset.errors, family.ratio: np.exp(dataset.estimates)}
        if dataset.separation.loose.any():
            columns["Firth's estimate"] = dataset.firth
        rows = dict(zip(self.names, np.column_stack(list(columns.values())).tolist(), strict=True))
        figures = {**dict.fromkeys(columns, 4), "MLE": 6}
        facts.tables.append(Table("Fitted coefficients", "coefficient", rows, figures))
