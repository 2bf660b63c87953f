"""What the commands print, and how they end. Results go to stdout, all else to stderr."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import typer

from sacli.errors import InputError, RunError
from sacli.report.grid import Grid, visible


def say(text: str, kind: str = "") -> None:
    """A line on stderr. It is never wrapped, so that paths and commands can be copied."""
    colour = (
        {"warning": "yellow", "error": "red"}.get(kind)
        if sys.stderr.isatty() and not os.environ.get("NO_COLOR")
        else None
    )
    prefix = typer.style(f"{kind}: ", fg=colour, reset=bool(colour)) if kind else ""
    print(prefix + "\n".join(map(visible, text.split("\n"))), file=sys.stderr)


@contextmanager
def exits() -> Iterator[None]:
    """Failures as a message and an exit code. SACLI_DEBUG=1 shows the traceback of an unexpected one."""
    try:
        yield
    except InputError as error:
        for fault in error.faults:
            say(visible(str(fault)))
        raise typer.Exit(2) from None
    except RunError as error:
        say(str(error), "error")
        raise typer.Exit(1) from None
    except KeyboardInterrupt as error:
        say(f"Interrupted.{error}")
        raise typer.Exit(130) from None
    except (typer.Exit, BrokenPipeError):
        raise
    except Exception as error:
        if os.environ.get("SACLI_DEBUG"):
            raise
        hint = (
            "Lower the sizes in the config."
            if isinstance(error, MemoryError)
            else "This is a fault in sacli; SACLI_DEBUG=1 shows where."
        )
        say(f"{type(error).__name__}: {error}. {hint}", "error")
        raise typer.Exit(1) from None


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Whatever a user's code prints, even from C or a subprocess, goes to stderr."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if sys.platform != "win32":
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def show(grids: list[Grid], sentences: list[str] | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False, markup=False, emoji=False)
    for position, sentence in enumerate(sentences or ()):
        console.print(Text(sentence, style="" if position else "bold"))
    if sentences:
        console.print()
    for grid in grids:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for position, header in enumerate(grid.headers):
            table.add_column(Text(header), justify="left" if position < grid.labels else "right", overflow="fold")
        for row in grid.rows:
            table.add_row(*map(Text, row))
        console.print(Text(grid.title, style="bold"), table, "", sep="\n")


def show_json(value: Any) -> None:
    from sacli.report.formats import for_json

    print(json.dumps(for_json(value), indent=2))
