from enum import StrEnum
from typing import Annotated

import typer

from sacli.cli import options, running, terminal


class Format(StrEnum):
    table = "table"
    markdown = "markdown"
    latex = "latex"


def command(
    configs: options.Configs,
    form: Annotated[Format, typer.Option("--format", help="How to print the tables.")] = Format.table,
    overrides: options.Set = None,
    out: options.Out = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    force: options.Force = False,
    fresh: options.Fresh = False,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Compare methods or configs side by side.

    Rows are a config's `compare:` entries, and columns are the configs. Configs with no `compare:` are
    compared with each other, one row each.

    \b
    Examples:
      sacli compare methods.yaml
      sacli compare small.yaml large.yaml --format latex
    """
    with terminal.exits():
        where = {"out": out, "workers": workers, "scheduler": scheduler, "resume": resume, "force": force}
        running.run_and_show(configs, overrides, seed, "json" if json else form.value, quiet, fresh=fresh, **where)
