import math
from collections import Counter
from typing import TYPE_CHECKING, Any

from sacli.cli import options, running, terminal
from sacli.errors import listed
from sacli.report.grid import Grid, number, visible

if TYPE_CHECKING:  # `sacli --help` must not wait for numpy
    from sacli.problems.problem import Input

MOST_INPUTS = 60


def command(
    configs: options.Configs, overrides: options.Set = None, json: options.Json = False, try_: options.Try = False
) -> None:
    """Validate configs, read their data, and say what would run and what it would cost.

    A model's inputs are summarised. No search runs and nothing is written. A Python or R simulator's file is loaded.
    A step's function is called a few times, unless it has a surrogate; a costly solver is called only with --try.

    \b
    Examples:
      sacli check model.yaml logistic.yaml
      sacli check circuit.yaml --try
    """
    with terminal.exits():
        from sacli.cli import trial
        from sacli.report import words

        with terminal.stdout_reserved():
            experiments = running.planned(configs, overrides, None)
        for kind, texts in (("note", words.notes(experiments)), ("warning", words.cautions(experiments))):
            for text in texts:
                terminal.say(text, kind)
        plans = []
        for experiment in experiments:
            rows, total = [], 0
            points = Counter(arm.labels for arm in experiment.arms)
            for arm in {arm.labels: arm for arm in experiment.arms}.values():  # a sweep's points cost alike
                budget = arm.settings.budget
                goals = 1 if arm.fixed else len(arm.goals)
                searches = points[arm.labels] * len(arm.assertions) * goals * arm.replications
                cap = arm.search_cap
                total += searches * (cap + len(arm.labels) * budget.evaluation)
                what = {"label": listed(arm.labels), "method": arm.method, "goal": listed(arm.goals)}
                rows.append({**what, "searches": searches, "simulations": cap, "evaluation": budget.evaluation})
            problem = experiment.arms[0].problem
            assertions = list(filter(None, experiment.arms[0].assertions))
            inputs = problem.inputs()
            with terminal.stdout_reserved():
                trials, told = trial.try_solvers(experiment.arms[0], total) if try_ else ([], [])
            plans.append(
                {
                    "name": experiment.name,
                    "parameters": list(problem.names),
                    "assertions": assertions,
                    "inputs": [_plain(one) for one in inputs],
                    "rows": rows,
                    "total": total,
                    "calls": dict.fromkeys(problem.costly, experiment.arms[0].call_cap),
                    "trials": trials,
                }
            )
            if not json:
                cells = [{key: f"{v:,}" if isinstance(v, int) else str(v) for key, v in row.items()} for row in rows]
                lines = problem.overview(assertions)
                if swept := experiment.arms[0].point:
                    lines.append(f"Swept: {listed(swept)}, at {points[experiment.arms[0].labels]:,} points.")
                lines.append(f"It would cost at most {total:,} simulations in all.")
                lines += [*trial.costs(experiment.arms[0]), *told]
                grids = [Grid.of(f"{experiment.source.file} is valid", cells, 3)]
                if inputs:
                    grids.append(_inputs_grid(inputs, bool(problem.names)))
                if any(one.estimated for one in inputs):
                    lines.insert(0, "Figures marked ~ are estimated from draws of the inputs.")
                terminal.show(grids, [*map(visible, lines), ""])
        if json:
            terminal.show_json(plans)


def _inputs_grid(inputs: "list[Input]", boxed: bool) -> Grid:
    rows = [
        {"input": one.name, **{what: _span(*ends, one.estimated) for what, ends in one.spans.items()}}
        for one in inputs[:MOST_INPUTS]
    ]
    title = "The inputs, across the box" if boxed else "The inputs"
    return Grid.of(f"{title} (the first {MOST_INPUTS}; --json has all)" if len(inputs) > MOST_INPUTS else title, rows)


def _span(low: float, high: float, estimated: bool) -> str:
    ends = dict.fromkeys(number(end, 3 if estimated else 4) or "undefined" for end in (low, high))
    return ("~" if estimated else "") + " to ".join(ends)


def _plain(one: "Input") -> dict[str, Any]:
    spans = {what: [end if math.isfinite(end) else None for end in ends] for what, ends in one.spans.items()}
    return {"name": one.name, **spans, "estimated": one.estimated}
