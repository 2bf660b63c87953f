"""The tables of a run and of a comparison."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sacli.experiment.results import by_column
from sacli.planning.groups import BOTH, Group
from sacli.problems.problem import Table, Wording
from sacli.report import bands, certified, ratios
from sacli.report.digits import limits, supported
from sacli.report.grid import Grid, chance, count, figures_for, number, span, with_spread
from sacli.report.naming import heading, measure_cell
from sacli.report.places import Place, places_of
from sacli.solving.band import BAND

MOST_PARAMETERS = 60
MOST_BANDS = 8  # each has a table of its own
FORMATS = {
    **dict.fromkeys(("simulations", "ess", "calls", "reused_calls", "failed_calls"), count),
    "lower": chance,
    "reliability_index": lambda index: "" if index is None else f"{index:.2f}",
}


def title_of(group: Group, groups: list[Group]) -> str:
    """What tells this group from the others."""
    name = group.experiment.name if len({g.experiment.name for g in groups}) > 1 else ""
    goal = group.goal if len({g.goal for g in groups}) > 1 else ""
    return ", ".join(filter(None, (name, group.label, point_text(group.arm.point), group.assertion, goal)))


def title_for_values(groups: list[Group]) -> str:
    wordings = {group.arm.problem.wording.title for group in groups}
    return (len(wordings) == 1 and wordings.pop()) or heading(groups)


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value, 6)}" for name, value in point.items())


def run_tables(groups: list[Group]) -> list[Grid]:
    searches = [group for group in groups if group.goal != "fit"]
    tables = [_fit(group, groups) for group in groups if group.goal == "fit"]
    tables += [ratios.table(group, title_of(group, groups)) for group in groups if ratios.lines_of(group)]
    for table in (table for group in searches for table in group.arm.problem.facts.tables):
        if (grid := _given(table)) not in tables:
            tables.append(grid)
    if searches:
        tables.append(_values(searches, groups))
    if free := [group for group in searches if group.arm.problem.wording.shows_point and group.arm.problem.names]:
        tables += _places(free, groups)
    return tables + accuracy_tables(groups)


def band_tables(groups: list[Group]) -> list[Grid]:
    """A band has no one value and lies at no one point, so it shares no table with other searches."""
    banded = [group for group in groups if group.goal == BAND]
    found = [bands.table(group, title_of(group, banded)) for group in banded[:MOST_BANDS]]
    if len(banded) > MOST_BANDS:
        found[-1] = replace(found[-1], title=f"{found[-1].title} (band.csv has {len(banded) - MOST_BANDS:,} more)")
    return found


def accuracy_tables(groups: list[Group]) -> list[Grid]:
    known = [group for group in groups if group.truth]
    return [_accuracy(known, groups)] if known else []


def _given(table: Table) -> Grid:
    rows = []
    for name, values in table.rows.items():
        first, *others = map(number, values, table.figures.values())
        rows.append({table.subject: name, **dict(zip(table.figures, (first or "undetermined", *others), strict=True))})
    return Grid.of(table.title, rows)


def value_of(summary: Any) -> str:
    if summary["replications"] > 1:
        return with_spread(summary["value"], summary["value_sd"])
    if summary["value"] == 0 == summary["value_low"] < summary["value_high"]:
        return f"< {number(summary['value_high'], 2)}"
    return supported(summary["value"], summary["value_low"], summary["value_high"])


def _values(searches: list[Group], groups: list[Group]) -> Grid:
    wordings = {group.arm.problem.wording for group in searches}
    wording = wordings.pop() if len(wordings) == 1 else Wording()
    header = wording.value.format(side=searches[0].goal if len({g.goal for g in searches}) == 1 else "probability")
    rows = []
    for group in searches:
        summary: Any = group.summary
        name, ends = title_of(group, groups) or _lone_name(group), (summary["value_low"], summary["value_high"])
        single = summary["replications"] == 1
        if single and "neighbour" in summary:
            axis = group.arm.settings.solve_for or group.arm.whole[0]
            beside = summary["neighbour_low"], summary["neighbour_high"]
            rows.append(
                {
                    wording.subject: f"neighbour, {axis} = {summary['neighbour']}",
                    header: supported(summary["neighbour_value"], *beside),
                    f"{group.confidence} interval": limits(*beside),
                }
            )
            name += f", {axis} = {summary[f'theta_{axis}']}"
        row = {wording.subject: name, header if single else f"{header} (sd)": value_of(summary)}
        row[f"{group.confidence} interval"] = limits(*ends) if single else ""
        row["certified limit"] = certified.limit_text(group)
        row.update({title: FORMATS.get(key, _brief)(summary.get(key)) for title, key in wording.beside})
        rows.append(row)
    most = max(len(group.records) for group in searches)
    title = title_for_values(searches)
    return Grid.of(f"{title}, over {most:,} replications" if most > 1 else title, rows)


def _lone_name(group: Group) -> str:
    return "" if group.goal == BOTH else group.goal


def _brief(value: Any) -> str:
    return number(value, 3)


def estimate_of(group: Group, name: str) -> dict[str, str]:
    summary: Any = group.summary
    if summary["replications"] > 1:
        return {"mean (sd)": with_spread(summary[f"theta_{name}"], summary[f"sd_{name}"])}
    ends = summary.get(f"low_{name}"), summary.get(f"high_{name}")
    return {
        "estimate": number(summary[f"theta_{name}"], figures_for(*ends)) or "undetermined",
        "se": number(summary.get(f"se_{name}"), 2),
        f"{group.confidence} interval": span(*ends),
    }


def _places(free: list[Group], groups: list[Group]) -> list[Grid]:
    """Where the answers lie. The bounds of a single run stand side by side."""
    if all(group.arm.fixed for group in free):
        return []
    many = any(len(group.arm.problem.names) > MOST_PARAMETERS for group in free)
    cut = f" (the first {MOST_PARAMETERS}; results.csv has all)" if many else ""
    if len(free) == 2 and free[0].arm is free[1].arm and free[0].goal != free[1].goal and len(free[0].records) == 1:
        rows = [
            {"parameter": low.name, "at the lower bound": _place_text(low), "at the upper bound": _place_text(high)}
            for low, high in zip(*map(places_of, free), strict=True)
        ]
        return [Grid.of(f"Where the bounds lie{cut}", rows[:MOST_PARAMETERS])]
    rows = []
    for group in free:
        single = {place.name: place for place in places_of(group)} if len(group.records) == 1 else {}
        for position, name in enumerate(group.arm.problem.names[:MOST_PARAMETERS]):
            cells = estimate_of(group, name)
            if single:
                ends = group.summary.get(f"low_{name}"), group.summary.get(f"high_{name}")
                cells |= {"estimate": _place_text(single[name]), f"{group.confidence} interval": limits(*ends)}
            cells["safe"] = (
                certified.safe_value(group) if group.arm.settings.bound and name == group.arm.free[0] else ""
            )
            rows.append({"search": "" if position else title_of(group, groups), "parameter": name, **cells})
    return [Grid.of(f"The answer{cut}", rows, 2)]


def _place_text(place: Place) -> str:
    return f"{place.text} (hardly matters)" if place.flat else place.text


def _fit(group: Group, groups: list[Group]) -> Grid:
    summary: Any = group.summary
    has_ratio_table = bool(ratios.lines_of(group))
    rows = [
        {
            "coefficient": name,
            **estimate_of(group, name),
            "MC error": number(summary.get(f"mc_se_{name}"), 2),
            "odds ratio": "" if has_ratio_table else number(summary.get(f"odds_ratio_{name}")),
            "pseudo-fit": number(summary.get(f"pseudo_{name}"), 5),
        }
        for name in group.arm.problem.names
    ]
    return Grid.of(": ".join(filter(None, ("Maximum likelihood fit", title_of(group, groups)))), rows)


def _accuracy(known: list[Group], groups: list[Group]) -> Grid:
    rows = []
    for group in known:
        for position, (key, truth) in enumerate(list(group.truth.items())[:MOST_PARAMETERS]):
            name, summary = key.removeprefix("theta_"), group.summary
            coverage = summary.get(f"coverage_{name}")
            errors = {"error": number(summary[f"bias_{name}"], 2)}
            if len(group.records) > 1:
                errors = {
                    "bias": errors["error"],
                    "RMSE": number(summary[f"rmse_{name}"], 3),
                    "coverage": "" if coverage is None else f"{coverage:.1%}",
                }
            rows.append(
                {
                    "search": "" if position else title_of(group, groups),
                    "of": name,
                    "truth": number(truth, 5),
                    **errors,
                }
            )
    return Grid.of("Against the known answer", rows, 2)


def comparison_tables(groups: list[Group]) -> list[Grid]:
    """The main table, with a column for each config, then each column's costs and differences."""
    columns = by_column(groups)
    goals, assertions = ({key[part] for key in columns} for part in (2, 1))
    main: dict[str, dict[str, str]] = {}
    details = []
    for (experiment, assertion, goal), members in columns.items():
        telling = experiment, assertion if len(assertions) > 1 else "", goal if len(goals) > 1 else ""
        header = ", ".join(filter(None, telling)) or "value"
        costs, answers = [], []
        for group in members:
            name, summary = group.label or group.experiment.name, group.summary
            row = main.setdefault(name, {"method": name, **measure_cell(group, members)})
            row[f"{header} " if header in ("method", "measure") else header] = value_of(summary)
            costs.append(
                {
                    "method": name,
                    "difference (se)": with_spread(summary.get("difference"), summary.get("difference_se")),
                    "certified limit": certified.limit_text(group),
                    "safe value": certified.safe_text(group) if group.arm.settings.bound else "",
                    "simulations": count(summary["simulations"]),
                    "seconds": f"{group.seconds:.2f}",
                    "warned": count(summary["warned"] or None),
                }
            )
            shown = group.arm.problem.names[:3] if group.arm.problem.wording.shows_point else ()
            answers.append({"method": name, **{f"{n} ": next(iter(estimate_of(group, n).values())) for n in shown}})
            if len(shown) == 1 and len(group.records) > 1:
                answers[-1]["RMSE"] = number(summary.get(f"rmse_{shown[0]}"), 3)
        if any(len(row) > 1 for row in answers):
            details.append(Grid.of(f"{header}: the answer", answers))
        what = "cost" if goal == "fit" else "paired difference from the first row, and cost"
        details.append(Grid.of(f"{header}: {what}", costs))
    title = title_for_values(groups) if groups else ""
    if any(len(group.records) > 1 for group in groups):
        title += ": mean (sd) over replications"
    table = Grid.of(title, list(main.values()))
    return [table, *details] if len(table.headers) > 1 else details
