"""A command as the user wrote it, turned into a list of words. No shell ever runs."""

import os
import shlex
import shutil
from pathlib import Path

from sacli.errors import InputError, quoted

_SHELL_WORDS = {"|", "||", "&&", "<", ">", ">>", "2>", "2>&1"}


def split(command: str | list[str]) -> list[str]:
    """Text is split as a shell would split it. Raises ValueError."""
    try:
        words = shlex.split(command, posix=os.name == "posix") if isinstance(command, str) else command
    except ValueError as error:
        raise ValueError(f"cannot split {quoted(command)} into words ({str(error).lower()}). Give a list.") from None
    if not words or not words[0] or any("\0" in word for word in words):
        raise ValueError("give a program and its arguments, such as [julia, sim.jl].")
    if isinstance(command, str) and (found := sorted(_SHELL_WORDS.intersection(words))):
        raise ValueError(
            f"no shell runs, so {quoted(found[0])} would not work. Put the line in a script, and run that."
        )
    return words


def find_program(name: str, folder: Path) -> str:
    """The full path of a program. A name with a slash starts at `folder`; any other is sought on PATH."""
    if os.path.dirname(name):
        path = folder / os.path.expanduser(name)
        if not path.is_file():
            raise InputError(f"there is no program {path}. Paths start at the config's folder.")
        if not os.access(path, os.X_OK):
            raise InputError(f"{path} is not executable. Run `chmod +x` on it, or name its interpreter first.")
        return str(path.absolute())
    if found := shutil.which(name):
        return os.path.abspath(found)
    beside = (folder / name).is_file()
    fix = f"Write ./{name} for the file beside the config" if beside else "Install it, or give its full path"
    raise InputError(f"there is no program {quoted(name)} on PATH. {fix}.")
