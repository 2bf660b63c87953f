"""Finished blocks, gathered into result rows and summarised over replications."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from sacli.experiment.blocks import Block
from sacli.planning.groups import BOTH, Group, Record
from sacli.planning.plan import Experiment
from sacli.store.checkpoints import Finished

KEYS = ("experiment", "label", "assertion", "goal")


def gather(experiments: list[Experiment], blocks: list[Block], done: dict[str, Finished]) -> list[Group]:
    """In the configs' order, whatever order the blocks finished in."""
    groups = {
        (id(arm), row.label, assertion, goal): Group(experiment, arm, row.label, assertion, goal)
        for experiment in experiments
        for row in experiment.rows
        for arm in experiment.arms_of(row.label)
        for assertion in arm.assertions
        for goal in arm.goals
    }
    for block in blocks:
        finished = done.get(block.key, Finished())
        for label in block.arm.labels:
            group = groups[id(block.arm), label, block.assertion, block.goal]
            group.records += [record for record in finished.records if record["label"] == label]
            group.traces += [trace for trace in finished.traces if trace["label"] == label]
            group.exhibits.update({e["name"]: np.array(e["rows"]) for e in finished.exhibits if e["label"] == label})
            group.notes.update(finished.notes)
            group.seconds += finished.seconds
    return [group for group in groups.values() if group.records]


def without_copies(groups: list[Group]) -> list[Group]:
    """For people to read: where no parameter is free, one group stands for both bounds."""
    kept: list[Group] = []
    for group in groups:
        last = kept[-1] if kept else group
        paired = group.arm.fixed and group.goal == "upper" and last.arm is group.arm and last.goal == "lower"
        if paired and last.label == group.label and np.array_equal(last.column("value"), group.column("value"), True):
            kept[-1] = replace(last, goal=BOTH)
        else:
            kept.append(group)
    return kept


def by_sweep(groups: list[Group]) -> tuple[list[Group], list[Group]]:
    """The groups that belong to no sweep, and those that do."""
    return [group for group in groups if not group.arm.point], [group for group in groups if group.arm.point]


def summarise(groups: list[Group], comparing: bool) -> None:
    """Fills each group's summary. In a comparison, each is also paired with the first of its column and point."""
    for group in groups:
        group.summary = _summary(group)
    alike: dict[tuple[Any, ...], list[Group]] = defaultdict(list)
    for column, members in by_column(groups).items() if comparing else ():
        for group in members:
            alike[column, frozenset(group.arm.point.items())].append(group)
    for first, *others in alike.values():
        for group in (first, *others):
            group.summary["seconds"] = group.seconds
        for group in others:
            count = min(len(first.records), len(group.records))
            gaps = group.column("value")[:count] - first.column("value")[:count]
            # With one replication there are no pairs, so the two intervals supply the error.
            widths = [(g.column("value_high") - g.column("value_low"))[0] / 2 / g.confidence.z for g in (first, group)]
            error = gaps.std(ddof=1) / np.sqrt(count) if count > 1 else np.hypot(*widths)
            group.summary.update(difference=_number(gaps.mean()), difference_se=_number(error))


def by_column(groups: list[Group]) -> dict[tuple[str, str, str], list[Group]]:
    """A comparison's columns, by experiment, assertion and goal. Configs with no `compare:` rows share theirs."""
    columns: dict[tuple[str, str, str], list[Group]] = defaultdict(list)
    for group in groups:
        columns[group.experiment.name if group.label else "", group.assertion, group.goal].append(group)
    return columns


@np.errstate(all="ignore")
def _summary(group: Group) -> Record:
    first, count = group.records[0], len(group.records)
    summary: Record = {**{key: first[key] for key in KEYS}, **group.arm.sweep_columns, "replications": count}
    numeric = dict.fromkeys(
        key for record in group.records[:200] for key, v in record.items() if not isinstance(v, str)
    )
    for key in numeric:
        values = group.column(key)
        known = values[~np.isnan(values)]
        if key != "replication" and key not in summary:
            summary[key] = first[key] if count == 1 else _number(known.mean()) if len(known) else None
        if count > 1 and (key == "value" or key.startswith("theta_")):
            summary["value_sd" if key == "value" else f"sd_{key[6:]}"] = _number(values.std(ddof=1))
    for key, truth in group.truth.items():
        name = key.removeprefix("theta_")
        misses = group.column(key) - truth
        ends = ("value_low", "value_high") if key == "value" else (f"low_{name}", f"high_{name}")
        low, high = map(group.column, ends)
        summary.update({f"bias_{name}": _number(misses.mean()), f"rmse_{name}": _number(np.sqrt(np.mean(misses**2)))})
        if not np.isnan(low).all():
            summary[f"coverage_{name}"] = float(np.mean((low <= truth) & (truth <= high)))
    summary["warned"] = sum(bool(record["warnings"]) for record in group.records)
    return summary


def _number(value: Any) -> float | None:
    return None if np.isnan(value) else float(value)
