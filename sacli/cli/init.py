from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sacli.cli import terminal
from sacli.errors import InputError


class Kind(StrEnum):
    model = "model"
    python = "python"
    logistic = "logistic"
    autologistic = "autologistic"


def command(
    kind: Annotated[
        Kind, typer.Argument(metavar="KIND", help="model, python, logistic or autologistic.", case_sensitive=False)
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Write over files of the same names.")] = False,
) -> None:
    """Write and print KIND.yaml, a commented config that runs, with any file that it needs.

    \b
    Examples:
      sacli init model
      sacli init logistic --out study
    """
    with terminal.exits():
        templates = Path(__file__).parent.parent / "problems" / kind.value / "template"
        files = {out / file.name: file.read_bytes() for file in sorted(templates.iterdir()) if file.is_file()}
        try:
            for path, content in files.items():
                if path.exists() and not force and path.read_bytes() not in (b"", content):
                    raise InputError(f"{path} exists. Choose a folder with --out, or add --force to write over it.")
            out.mkdir(parents=True, exist_ok=True)
            for path, content in files.items():
                path.write_bytes(content)
        except OSError as error:
            raise InputError(f"cannot write to {out}: {error.strerror}. Choose a folder with --out.") from None
        config = out / f"{kind.value}.yaml"
        print(files[config].decode(), end="", flush=True)
        terminal.say(f"Wrote {', '.join(map(str, files))}. Next: sacli run {config}")
