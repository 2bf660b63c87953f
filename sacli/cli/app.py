"""The `sacli` command."""

import os
import signal
import sys
from typing import Annotated

import typer

from sacli import interrupts
from sacli.cli import catalogue, check, compare, init, run, schema, tune_step
from sacli.cli.supervisor import supervised
from sacli.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
app.command("run")(run.command)
app.command("compare")(compare.command)
app.command("tune-step")(tune_step.command)
app.command("check")(check.command)
app.command("init")(init.command)
app.command("list")(catalogue.command)
app.command("schema")(schema.command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"sacli {__version__}")
        raise typer.Exit


@app.callback()
def _sacli(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """How high, or how low, can a probability or an expectation be, when its parameters are only known
    to lie in a set and all you can do is simulate?

    \b
    Examples:
      sacli init model          write model.yaml, a commented config
      sacli run model.yaml      find its bounds, with error bars
    """


def main() -> None:
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's time limit is an interruption
    with supervised(), interrupts.remembered():
        app(prog_name="sacli")
