"""Explanations as rows, tables and sentences."""

import math
from collections.abc import Iterator

from sacli.explain.explanation import Explanation, can_explain, request_of
from sacli.explain.influence import Influence
from sacli.explain.modes import Mode
from sacli.planning.groups import Group, Record
from sacli.report.digits import BRIEF_FIGURES, percent, supported
from sacli.report.grid import Grid, number, visible
from sacli.report.naming import joined
from sacli.report.tables import point_text

MOST_ROWS = 12  # of a ranking
WORTH_NAMING = 0.05  # a narrowing below this singles no parameter out


def _which(explanation: Explanation) -> Record:
    group = explanation.last
    return {
        "source": "surrogate" if explanation.study else "simulation",
        "experiment": group.experiment.name,
        "label": group.label,
        **group.arm.sweep_columns,
    }


def influence_rows(explanations: list[Explanation]) -> Iterator[Record]:
    for explanation in explanations:
        for one in explanation.influences:
            row: Record = {"parameter": one.parameter, "lower": None, "upper": None, "narrowing": one.narrowing}
            row.update(at=one.at, narrowing_error=None if one.narrowing is None else one.error)
            for goal, bound in one.bounds.items():
                row.update({goal: bound.value, f"{goal}_low": bound.low, f"{goal}_high": bound.high})
            yield {**row, "others": "searched" if one.searched else "held", **_which(explanation)}


def profile_rows(explanations: list[Explanation]) -> Iterator[Record]:
    """Where constraints move other parameters along, each row has the whole point."""
    for explanation in explanations:
        space = explanation.last.arm.space
        names = space.names if space is not None and space.constrained else ()
        for curve in explanation.profiles:
            for at, value, low, high, point in zip(
                *(part.tolist() for part in (curve.at, curve.value, curve.low, curve.high, curve.points)), strict=True
            ):
                row: Record = {"goal": curve.goal, "parameter": curve.parameter, "at": at}
                row.update(value=value, value_low=low, value_high=high, **_which(explanation))
                yield row | {f"theta_{name}": own for name, own in zip(names, point, strict=False)}


def mode_rows(explanations: list[Explanation]) -> Iterator[Record]:
    for explanation in explanations:
        for position, mode in enumerate(explanation.modes, 1):
            row: Record = {
                "mode": position,
                "condition": mode.condition,
                "share": mode.share,
                "share_error": mode.error,
            }
            yield row | {f"typical_{name}": value for name, value in mode.typical.items()} | _which(explanation)


def title_of(explanation: Explanation, explanations: list[Explanation]) -> str:
    """What tells it from the others."""
    group = explanation.last
    name = group.experiment.name if len({other.last.experiment.name for other in explanations}) > 1 else ""
    first = "first replication" if len(group.records) > 1 else ""
    return ", ".join(filter(None, (name, group.label, point_text(group.arm.point), first)))


def ranking(explanation: Explanation) -> list[Influence]:
    """Empty unless there are several parameters to choose from."""
    ranked = [one for one in explanation.influences if one.narrowing is not None]
    return sorted(ranked, key=lambda one: -(one.narrowing or 0.0)) if len(ranked) > 1 else []


def narrowing_text(one: Influence) -> str:
    assert one.narrowing is not None
    if one.narrowing < max(one.error, 0.005):
        return f"under {max(one.narrowing + one.error, 0.01):.0%}"
    return f"{'' if one.searched else 'up to '}{one.narrowing:.0%}"


def _bounds_text(one: Influence) -> list[str]:
    return [supported(bound.value, bound.low, bound.high, BRIEF_FIGURES + 1) for bound in one.bounds.values()]


def mode_name(mode: Mode, modes: list[Mode]) -> str:
    position = modes.index(mode) + 1
    alike = [other for other in modes if other.condition == mode.condition]
    if not mode.condition:
        return f"mode {position}"
    return f"{mode.condition}, part {alike.index(mode) + 1}" if len(alike) > 1 else mode.condition


def typical_text(mode: Mode) -> str:
    return ", ".join(f"{name} = {number(value, BRIEF_FIGURES)}" for name, value in mode.typical.items())


def modes_place(explanation: Explanation) -> str:
    group = explanation.last
    if group.arm.fixed:
        return ""
    return " at the root" if group.goal == "root" else f" at the {group.goal} bound"


def tables(explanations: list[Explanation]) -> list[Grid]:
    found = []
    for explanation in explanations:
        title, fitted = title_of(explanation, explanations), fitted_text(explanation)
        if ranked := ranking(explanation):
            rows = [
                {
                    "parameter": one.parameter,
                    "known to be": number(one.at, 6),
                    **dict(zip(one.bounds, _bounds_text(one), strict=True)),
                    "narrower by": narrowing_text(one),
                }
                for one in ranked[:MOST_ROWS]
            ]
            cut = f" (the first {MOST_ROWS}; influence.csv has all)" if len(ranked) > MOST_ROWS else ""
            found.append(Grid.of(": ".join(filter(None, (f"If one parameter were known{fitted}{cut}", title))), rows))
        if modes := explanation.modes:
            rows = [
                {"mode": mode_name(m, modes), "typical input": typical_text(m), "share": percent(m.share, m.error)}
                for m in modes
            ]
            heading = f"How the event comes about{modes_place(explanation)}{fitted}"
            found.append(Grid.of(": ".join(filter(None, (heading, title))), rows, 2))
    return found


def fitted_text(explanation: Explanation) -> str:
    return " (from the surrogate)" if explanation.study else ""


def conclusions(explanations: list[Explanation]) -> list[str]:
    """For a lone explanation; several are for the tables to tell."""
    if len(explanations) != 1 or len(explanations[0].last.records) > 1:
        return []
    (explanation,), found = explanations, []
    if ranked := ranking(explanation):
        found.append(f"{_advice(ranked)}{fitted_text(explanation)}.")
    if modes := explanation.modes:
        parts = [f"{mode_name(mode, modes)} ({percent(mode.share, mode.error)})" for mode in modes[:3]]
        rest = ["others"] if len(modes) > len(parts) else []
        found.append(f"The event comes about{modes_place(explanation)} through {joined([*parts, *rest])}.")
    return list(map(visible, found))


def _advice(ranked: list[Influence]) -> str:
    first, second = ranked[:2]
    most, next_most = first.narrowing or 0.0, second.narrowing or 0.0
    if most < max(WORTH_NAMING, first.error):
        return "No one parameter, if it were known exactly, would clearly narrow the bounds"
    gain = f"to be {number(first.at, 6)} would narrow the bounds by {narrowing_text(first)}"
    if most - next_most <= max(math.hypot(first.error, second.error), 0.01):
        return f"Knowing {first.parameter} {gain}, and knowing {second.parameter} about as much"
    return f"Narrow {first.parameter} first: knowing it {gain}"


def notes(explanations: list[Explanation], groups: list[Group]) -> list[str]:
    found = [f"the answer could not be explained further: {own.failure}" for own in explanations if own.failure]
    if draws := sum(explanation.draws for explanation in explanations):
        kind = "draws of the surrogate, and no call" if fitted_text(explanations[0]) else "more draws"
        found.append(f"explaining the answer took {draws:,} {kind}, on random numbers of its own")
    unasked = [g for g in groups if can_explain(g) and g.arm.free and len(g.records) == 1 and request_of(g) is None]
    if unasked and not explanations:
        found.append(f"for {_on_offer(unasked)}, add `explain: true`")
    return list(map(visible, found))


def _on_offer(groups: list[Group]) -> str:
    goals = {group.goal for group in groups}
    if goals == {"root"}:
        return "the curve around the root"
    return "the value along each parameter" + (", and which interval to narrow" if goals >= {"lower", "upper"} else "")
