"""The tables of a run and of a comparison."""

from typing import Any

from sacli.experiment.results import Group, by_column
from sacli.problems.problem import Table, Wording
from sacli.report import ratios
from sacli.report.grid import Grid, chance, count, figures_for, number, span, with_spread

MOST_PARAMETERS = 60
FORMATS = {"simulations": count, "ess": count, "lower": chance}


def title_of(group: Group, groups: list[Group]) -> str:
    """What tells this group from the others."""
    name = group.experiment.name if len({g.experiment.name for g in groups}) > 1 else ""
    goal = group.goal if len({g.goal for g in groups}) > 1 else ""
    return ", ".join(filter(None, (name, group.label, group.assertion, goal)))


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
        tables.append(_parameters(free, groups))
    if known := [group for group in groups if group.truth]:
        tables.append(_accuracy(known, groups))
    return tables


def _given(table: Table) -> Grid:
    rows = []
    for name, values in table.rows.items():
        first, *others = map(number, values, table.figures.values())
        rows.append({table.subject: name, **dict(zip(table.figures, (first or "undetermined", *others), strict=True))})
    return Grid.of(table.title, rows)


def _value(summary: Any) -> str:
    if summary["replications"] > 1:
        return with_spread(summary["value"], summary["value_sd"])
    if summary["value"] == 0 == summary["value_low"] < summary["value_high"]:
        return f"< {number(summary['value_high'], 2)}"
    return number(summary["value"], figures_for(summary["value_low"], summary["value_high"]))


def _values(searches: list[Group], groups: list[Group]) -> Grid:
    wordings = {group.arm.problem.wording for group in searches}
    wording = wordings.pop() if len(wordings) == 1 else Wording()
    heading = wording.value.format(side=searches[0].goal if len({g.goal for g in searches}) == 1 else "probability")
    rows = []
    for group in searches:
        summary: Any = group.summary
        name, ends = title_of(group, groups) or group.goal, (summary["value_low"], summary["value_high"])
        single = summary["replications"] == 1
        if single and "neighbour" in summary:
            axis = group.arm.whole[0]
            rows.append(
                {
                    wording.subject: f"neighbour, {axis} = {summary['neighbour']}",
                    heading: number(summary["neighbour_value"], figures_for(*ends)),
                    "95% interval": span(summary["neighbour_low"], summary["neighbour_high"]),
                }
            )
            name += f", {axis} = {summary[f'theta_{axis}']}"
        row = {wording.subject: name, heading if single else f"{heading} (sd)": _value(summary)}
        row["95% interval"] = span(*ends) if single else ""
        row.update({title: FORMATS.get(key, _brief)(summary.get(key)) for title, key in wording.beside})
        rows.append(row)
    most = max(len(group.records) for group in searches)
    return Grid.of(f"{wording.title}, over {most:,} replications" if most > 1 else wording.title, rows)


def _brief(value: Any) -> str:
    return number(value, 3)


def _estimate(summary: Any, name: str) -> dict[str, str]:
    if summary["replications"] > 1:
        return {"mean (sd)": with_spread(summary[f"theta_{name}"], summary[f"sd_{name}"])}
    ends = summary.get(f"low_{name}"), summary.get(f"high_{name}")
    return {
        "estimate": number(summary[f"theta_{name}"], max(5, figures_for(*ends))) or "undetermined",
        "se": number(summary.get(f"se_{name}"), 3),
        "95% interval": span(*ends),
    }


def _parameters(free: list[Group], groups: list[Group]) -> Grid:
    rows = [
        {"search": "" if position else title_of(group, groups), "parameter": name, **_estimate(group.summary, name)}
        for group in free
        for position, name in enumerate(group.arm.problem.names[:MOST_PARAMETERS])
    ]
    cut = any(len(group.arm.problem.names) > MOST_PARAMETERS for group in free)
    title = f"The answer (the first {MOST_PARAMETERS}; results.csv has all)" if cut else "The answer"
    return Grid.of(title, rows, 2)


def _fit(group: Group, groups: list[Group]) -> Grid:
    summary: Any = group.summary
    rows = [
        {
            "coefficient": name,
            **_estimate(summary, name),
            "MC error": number(summary.get(f"mc_se_{name}"), 2),
            "odds ratio": number(summary.get(f"odds_ratio_{name}")),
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
            rows.append(
                {
                    "search": "" if position else title_of(group, groups),
                    "of": name,
                    "truth": number(truth, 5),
                    "bias": number(summary[f"bias_{name}"], 2),
                    "RMSE": number(summary[f"rmse_{name}"], 3),
                    "coverage": "" if coverage is None else f"{coverage:.1%}",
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
        heading = ", ".join(filter(None, telling)) or "value"
        costs, answers = [], []
        for group in members:
            name, summary = group.label or group.experiment.name, group.summary
            main.setdefault(name, {"method": name})["method " if heading == "method" else heading] = _value(summary)
            costs.append(
                {
                    "method": name,
                    "difference (se)": with_spread(summary.get("difference"), summary.get("difference_se")),
                    "simulations": count(summary["simulations"]),
                    "seconds": f"{group.seconds:.2f}",
                    "warned": count(summary["warned"] or None),
                }
            )
            shown = group.arm.problem.names[:3] if group.arm.problem.wording.shows_point else ()
            answers.append({"method": name, **{f"{n} ": next(iter(_estimate(summary, n).values())) for n in shown}})
            if len(shown) == 1:
                answers[-1]["RMSE"] = number(summary.get(f"rmse_{shown[0]}"), 3)
        if any(len(row) > 1 for row in answers):
            details.append(Grid.of(f"{heading}: the answer", answers))
        what = "cost" if goal == "fit" else "paired difference from the first row, and cost"
        details.append(Grid.of(f"{heading}: {what}", costs))
    title = Wording().title
    if any(len(group.records) > 1 for group in groups):
        title += ": mean (sd) over replications"
    table = Grid.of(title, list(main.values()))
    return [table, *details] if len(table.headers) > 1 else details
