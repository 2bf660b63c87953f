"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", show_default=False)]
Configs = Annotated[list[Path], typer.Argument(metavar="CONFIG...", help="YAML configs.", show_default=False)]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key with a YAML value. Repeatable."),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The result folder. Default: outputs/NAME.")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Override the config's seed.")]
Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Processes to use. Default: all cores, if the job is big enough."),
]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")]
Resume = Annotated[bool, typer.Option("--resume", help="Finish an interrupted run.")]
Force = Annotated[bool, typer.Option("--force", help="Write even where other results or files are.")]
Fresh = Annotated[bool, typer.Option("--fresh", help="Ignore the solver calls that earlier runs logged.")]
Try = Annotated[bool, typer.Option("--try", help="Call each solver once, show what was read, and estimate the time.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only results and warnings.")]
