from collections import Counter

from sacli.cli import options, running, terminal
from sacli.errors import listed
from sacli.report.grid import Grid, visible


def command(configs: options.Configs, overrides: options.Set = None, json: options.Json = False) -> None:
    """Validate configs, read their data, and say what would run and what it would cost.

    Nothing is simulated and nothing is written. A Python or R simulator's file is loaded.

    \b
    Examples:
      sacli check model.yaml logistic.yaml
    """
    with terminal.exits():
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
            plans.append(
                {
                    "name": experiment.name,
                    "parameters": list(problem.names),
                    "assertions": assertions,
                    "rows": rows,
                    "total": total,
                }
            )
            if not json:
                cells = [{key: f"{v:,}" if isinstance(v, int) else str(v) for key, v in row.items()} for row in rows]
                lines = problem.overview(assertions)
                if swept := experiment.arms[0].point:
                    lines.append(f"Swept: {listed(swept)}, at {points[experiment.arms[0].labels]:,} points.")
                lines.append(f"It would cost at most {total:,} simulations in all.")
                terminal.show([Grid.of(f"{experiment.source.file} is valid", cells, 3)], [*map(visible, lines), ""])
        if json:
            terminal.show_json(plans)
