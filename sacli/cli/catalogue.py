from sacli.cli import options, terminal
from sacli.report.grid import Grid


def command(json: options.Json = False) -> None:
    """List the problems, methods, distributions and functions.

    \b
    Examples:
      sacli list
    """
    with terminal.exits():
        from sacli.expressions.operations import FUNCTIONS
        from sacli.methods.registry import METHODS
        from sacli.problems.model.distributions import SIGNATURES
        from sacli.problems.model.spellings import keys_of
        from sacli.problems.registry import KINDS

        sections = {
            "problems": [{"kind": name, "what it is": str(model.__doc__)} for name, model in KINDS.items()],
            "methods": [
                {"method": m.name, "goals": ", ".join(m.goals), "what it does": m.summary} for m in METHODS.values()
            ],
            "distributions": [
                *(
                    {"distribution": name, "parameters": ", ".join(own), "also": ", ".join(keys_of(name)[len(own) :])}
                    for name, own in SIGNATURES.items()
                ),
                {"distribution": "scipy.NAME", "parameters": "those of scipy.stats", "also": "low, high"},
            ],
        }
        if json:
            terminal.show_json({**sections, "functions": FUNCTIONS})
        else:
            grids = [Grid.of(title.capitalize(), rows, 3) for title, rows in sections.items()]
            terminal.show(grids, [f"Functions in expressions: {', '.join(FUNCTIONS)}."])
