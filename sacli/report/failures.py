"""The draws that failed: a table, and a sentence for each experiment."""

from typing import Any

import numpy as np

from sacli.planning.groups import Group
from sacli.report.grid import Grid, count, figures_for, number, visible
from sacli.report.tables import title_of


def tables(groups: list[Group]) -> list[Grid]:
    counted = [group for group in groups if "failures" in group.summary]
    if not counted:
        return []
    skipped = any("skipped_low" in group.summary for group in counted)
    title = "Failed draws, and the answer had they all gone one way" if skipped else "Failed draws"
    return [Grid.of(title, [_row(group, groups) for group in counted])]


def _row(group: Group, groups: list[Group]) -> dict[str, str]:
    summary = group.summary
    row = {
        "search": title_of(group, groups) or group.goal,
        "failed": count(group.column("failures").sum()),
        "share": _percent(summary["failure_share"]),
        "at the answer": _percent(summary["failure_share_at_answer"]) if group.arm.free else "",
        "value": _range(summary, ""),
    }
    return row | {f"{name} ": _range(summary, f"_{name}") for name in group.arm.free[:1]}


def _percent(share: Any) -> str:
    return f"{number(100 * share, 3)}%"


def _range(summary: Any, suffix: str) -> str:
    ends = summary.get(f"skipped_low{suffix}"), summary.get(f"skipped_high{suffix}")
    return "" if ends[0] is None else " to ".join(number(end, figures_for(*ends)) for end in ends)


def conclusions(groups: list[Group]) -> list[str]:
    by_row: dict[tuple[str, str], list[Group]] = {}
    for group in groups:
        if "failures" in group.summary:
            by_row.setdefault((group.experiment.name, group.label), []).append(group)
    found = []
    for (name, label), members in by_row.items():
        lead = f"{label or name}: " if len(by_row) > 1 or label else ""
        found.append(visible(lead + _sentence(members)))
    return found


def _sentence(groups: list[Group]) -> str:
    shares = np.concatenate([group.column("failure_share") for group in groups])
    if not shares.any():
        return "No draw failed."
    low, high = _percent(shares.min()), _percent(shares.max())
    on_failure = groups[0].arm.problem.on_failure
    fate = "were skipped" if on_failure == "skip" else f"were counted as {number(on_failure)}"
    sentence = f"{low if low == high else f'From {low} to {high}'} of the draws failed, and {fate}."
    if len(shares) > 1 or not (reach := _range(groups[0].summary, "")):
        return sentence
    roots = (
        f", and {name} from {ends}" for name in groups[0].arm.free if (ends := _range(groups[0].summary, f"_{name}"))
    )
    return f"{sentence} Had they all gone one way, the value could be from {reach}{''.join(roots)}."
