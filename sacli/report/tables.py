"""The tables of a run and of a comparison."""

from typing import Any

from sacli.experiment.results import Group, by_column
from sacli.report.grid import Grid, chance, count, figures_for, number, span, with_spread

MOST_PARAMETERS = 60


def title_of(group: Group, groups: list[Group]) -> str:
    """What tells this group from the others."""
    parts = [
        group.experiment.name * (len({g.experiment.name for g in groups}) > 1),
        group.label,
        group.assertion,
        group.goal * (len({g.goal for g in groups}) > 1),
    ]
    return ", ".join(filter(None, parts))


def run_tables(groups: list[Group]) -> list[Grid]:
    fits = [group for group in groups if group.goal == "fit"]
    searches = [group for group in groups if group.goal != "fit"]
    tables = [_fit(group, groups) for group in fits]
    for problem in {id(g.arm.problem): g.arm.problem for g in searches if g.arm.problem.facts.coefficients}.values():
        rows: list[Any] = problem.facts.coefficients
        cells = [
            {
                "coefficient": r["coefficient"],
                "MLE": number(r["estimate"], 6) or "undetermined",
                "se": number(r["se"]),
                "odds ratio": number(r["odds_ratio"]),
            }
            for r in rows
        ]
        if (grid := Grid.of("Fitted coefficients", cells)) not in tables:
            tables.append(grid)
    if searches:
        tables.append(_values(searches, groups))
    if free := [group for group in searches if not group.assertion and group.arm.problem.names]:
        tables.append(_parameters(free, groups))
    if known := [group for group in groups if group.truth]:
        tables.append(_accuracy(known, groups))
    return tables


def _value(summary: Any) -> str:
    if summary["replications"] > 1:
        return with_spread(summary["value"], summary["value_sd"])
    if summary["value"] == 0 == summary["value_low"] < summary["value_high"]:
        return f"< {number(summary['value_high'], 2)}"
    return number(summary["value"], figures_for(summary["value_low"], summary["value_high"]))


def _values(searches: list[Group], groups: list[Group]) -> Grid:
    rows = []
    logistic = all(group.assertion for group in searches)
    for group in searches:
        summary: Any = group.summary
        single = summary["replications"] == 1
        name = title_of(group, groups) or group.goal
        interval = span(summary["value_low"], summary["value_high"]) if single else ""
        if logistic:
            side = group.goal if len({g.goal for g in searches}) == 1 else "probability"
            row = {"assertion": name, side + " (sd)" * (not single): _value(summary), "95% interval": interval}
            if "lower" in summary:
                row["lower"] = chance(summary["lower"])
            rows.append({**row, "Wald p": number(summary.get("wald_p"), 3), "LR p": number(summary.get("lr_p"), 3)})
            continue
        if single and "neighbour" in summary:
            axis = group.arm.whole[0]
            rows.append(
                {
                    "goal": f"neighbour, {axis} = {summary['neighbour']}",
                    "value": number(
                        summary["neighbour_value"], figures_for(summary["value_low"], summary["value_high"])
                    ),
                    "95% interval": span(summary["neighbour_low"], summary["neighbour_high"]),
                }
            )
            name += f", {axis} = {summary[f'theta_{axis}']}"
        rows.append(
            {
                "goal": name,
                "value" if single else "value (sd)": _value(summary),
                "95% interval": interval,
                "simulations": count(summary["simulations"]),
                "ESS": count(summary.get("ess")),
                "R-hat": number(summary.get("r_hat"), 3),
            }
        )
    most = max(len(group.records) for group in searches)
    title = "Probability of each assertion" if logistic else "M at the answer, from fresh draws"
    return Grid.of(title + f", over {most:,} replications" * (most > 1), rows)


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
        {"search": title_of(group, groups) * (position == 0), "parameter": name, **_estimate(group.summary, name)}
        for group in free
        for position, name in enumerate(group.arm.problem.names[:MOST_PARAMETERS])
    ]
    cut = any(len(group.arm.problem.names) > MOST_PARAMETERS for group in free)
    return Grid.of("The answer" + f" (the first {MOST_PARAMETERS}; results.csv has all)" * cut, rows, 2)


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
                    "search": title_of(group, groups) * (position == 0),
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
        heading = (
            ", ".join(filter(None, (experiment, assertion * (len(assertions) > 1), goal * (len(goals) > 1)))) or "value"
        )
        costs, answers = [], []
        for group in members:
            name, summary = group.label or group.experiment.name, group.summary
            main.setdefault(name, {"method": name})[heading + " " * (heading == "method")] = _value(summary)
            costs.append(
                {
                    "method": name,
                    "difference (se)": with_spread(summary.get("difference"), summary.get("difference_se")),
                    "simulations": count(summary["simulations"]),
                    "seconds": f"{group.seconds:.2f}",
                    "warned": count(summary["warned"] or None),
                }
            )
            shown = group.arm.problem.names[:3] if not assertion else ()
            answers.append({"method": name, **{f"{n} ": next(iter(_estimate(summary, n).values())) for n in shown}})
            if len(shown) == 1:
                answers[-1]["RMSE"] = number(summary.get(f"rmse_{shown[0]}"), 3)
        if any(len(row) > 1 for row in answers):
            details.append(Grid.of(f"{heading}: the answer", answers))
        details.append(
            Grid.of(f"{heading}: {'paired difference from the first row, and ' * (goal != 'fit')}cost", costs)
        )
    repeated = any(len(group.records) > 1 for group in groups)
    table = Grid.of(
        "M at the answer, from fresh draws" + ": mean (sd) over replications" * repeated, list(main.values())
    )
    return [table] * (len(table.headers) > 1) + details
