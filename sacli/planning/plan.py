"""Whole configs, read and checked, before anything is simulated or written."""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sacli.config import rewrite
from sacli.config.load import ConfigLike, Row, Source, read_sources, validate
from sacli.config.models import BudgetSection
from sacli.config.sweep import points_of
from sacli.core.settings import Budget
from sacli.errors import Fault, InputError
from sacli.planning.arms import Arm, make_arm
from sacli.problems.problem import Problem
from sacli.problems.swept import build_at

# Rows that are alike in these share a problem.
PROBLEM_KEYS = ("problem", "box", "start", "constraints", "callables", "capped", "point")
UNSTORED = {"name", "explain"}  # of a row; `explain` changes no result, so a finished run can be resumed with it
DEFAULTED = ("simulations", "evaluation")  # the keys of a budget that the problem fills in

Entry = dict[str, Any]


@dataclass
class Experiment:
    name: str
    source: Source
    rows: list[Row]
    arms: list[Arm]
    seed: int
    seed_drawn: bool

    def reseed(self, seed: int) -> None:
        self.seed = seed
        for arm in self.arms:
            if next(row for row in self.rows if row.label == arm.labels[0]).config.seed is None:
                arm.seed = seed

    def arms_of(self, label: str) -> list[Arm]:
        """One for each point of the row's sweep."""
        return [arm for arm in self.arms if label in arm.labels]

    def rebudget(self, row: Row, budget: Mapping[str, int]) -> None:
        """A run that is resumed keeps the budgets that it began with, whatever the defaults are now."""
        for arm in self.arms_of(row.label):
            kept = replace(arm.settings.budget, simulations=budget["simulations"], evaluation=budget["evaluation"])
            arm.settings = replace(arm.settings, budget=kept)

    def entries(self) -> list[Entry]:
        """For each row, the keys that were given, with its goal, seed, method and budget."""
        entries = []
        for row in self.rows:
            arm = self.arms_of(row.label)[0]
            entry = row.config.model_dump(exclude_unset=True, exclude_none=True, exclude=UNSTORED, warnings=False)
            entry.update(goal=row.config.goal or arm.problem.goals[0], seed=arm.seed)
            entry["method"] = {"kind": arm.method, **entry.get("method", {})}
            entry["budget"] = {key: getattr(arm.settings.budget, key) for key in DEFAULTED} | entry.get("budget", {})
            entries.append(rewrite.storable(entry))
        return entries

    def resolved(self, entries: list[Entry] | None = None) -> dict[str, Any]:
        """A config that gives the same results from any folder: with the seed, the budgets and full paths."""
        entries = entries or self.entries()
        shared = {key: value for key, value in entries[0].items() if all(entry.get(key) == value for entry in entries)}
        config = {"name": self.name, **shared}
        if self.rows[0].index is not None:
            config["compare"] = [
                {"label": row.label, **{key: value for key, value in entry.items() if key not in shared}}
                for row, entry in zip(self.rows, entries, strict=True)
            ]
        return rewrite.with_full_paths(config, self.source.folder)


def plan(configs: Sequence[ConfigLike], overrides: Mapping[str, Any], seed: int | None = None) -> list[Experiment]:
    """Raises one InputError with the faults of all the configs."""
    experiments: list[Experiment] = []
    faults: list[Fault] = []
    drawn = secrets.randbelow(10**9)  # shared, so that configs with no seed see the same data sets
    for config in configs:
        try:
            for source in read_sources(config):
                for key, value in overrides.items():
                    source.override(key, value, f"--set {key}")
                if seed is not None:
                    source.override("seed", seed, "--seed")
                experiments.append(_experiment(source, drawn))
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    taken: set[str] = set()
    for experiment in experiments:
        names = (f"{experiment.name}-{n}" if n > 1 else experiment.name for n in range(1, len(experiments) + 2))
        experiment.name = next(name for name in names if name not in taken)
        taken.add(experiment.name)
    return experiments


def _experiment(source: Source, drawn: int) -> Experiment:
    rows, faults = validate(source)
    valid = not faults
    problems: dict[str, Problem | None] = {}
    arms: dict[str, Arm] = {}
    for row in rows:
        config = rewrite.storable(row.config.model_dump(warnings=False))
        sections = [row.config.problem, *getattr(row.config.problem, "define", {}).values()]
        functions = [getattr(section, "function", None) for section in sections]
        config["callables"] = [id(function) for function in functions if callable(function)]  # lambdas share a name
        config["capped"] = row.config.budget.calls is not None
        seed, budgeted = drawn if row.config.seed is None else row.config.seed, row
        try:
            for point in points_of(row.config.sweep):
                config["point"] = point
                key = json.dumps([config[part] for part in PROBLEM_KEYS])
                if key not in problems:
                    problems[key] = None
                    problems[key] = build_at(row.config.problem, row.config.setting(source.folder, point))
                if not valid or (problem := problems[key]) is None:  # that has been reported
                    break
                arm = make_arm(budgeted, problem, source.folder, seed, point)
                config["method"]["average"] = None if arm.shareable and not arm.settings.projection else row.label
                _add(arms, json.dumps(config), arm)
                budgeted = _with_budget(row, arm.settings.budget)
        except InputError as error:
            faults += [source.locate(fault, row.index) for fault in error.faults]
    if faults:
        raise InputError(*sorted(faults, key=_line))
    first = rows[0].config
    unseeded = any(row.config.seed is None for row in rows)
    return Experiment(
        first.name or source.stem, source, rows, list(arms.values()), drawn if unseeded else first.seed or 0, unseeded
    )


def _with_budget(row: Row, budget: Budget) -> Row:
    """A stored config has one budget, so a sweep's later points take the first's."""
    return replace(row, config=row.config.model_copy(update={"budget": BudgetSection.model_construct(**vars(budget))}))


def _add(arms: dict[str, Arm], key: str, arm: Arm) -> None:
    if (twin := arms.setdefault(key, arm)) is not arm:
        twin.labels += arm.labels
        twin.settings = replace(twin.settings, averages=twin.settings.averages + arm.settings.averages)


def _line(fault: Fault) -> int:
    number = fault.place.rpartition(":")[2]
    return int(number) if number.isdecimal() else 0
