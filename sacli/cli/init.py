from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sacli.cli import terminal
from sacli.errors import InputError

# Found on disk, since importing the kinds would slow `sacli --help`.
TEMPLATES = {path.parent.name: path for path in sorted(Path(__file__).parents[1].glob("problems/*/template"))}
Kind = StrEnum("Kind", list(TEMPLATES))  # type: ignore[misc]


def command(
    kind: Annotated[
        Kind, typer.Argument(metavar="KIND", help=f"One of: {', '.join(TEMPLATES)}.", case_sensitive=False)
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
        files = {out / file.name: file.read_bytes() for file in sorted(TEMPLATES[kind].iterdir()) if file.is_file()}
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
