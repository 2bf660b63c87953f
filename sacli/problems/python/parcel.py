"""Taking a user's function to a worker.

A worker that sees the same files imports them. One that does not gets the function by value, with the
globals that it uses, and a copy of the sources for what it imports later.
"""

import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from sacli.problems.python import pickling
from sacli.problems.python.modules import load, run_module
from sacli.problems.python.sources import Sources, is_users, unchanged
from sacli.problems.python.workspace import Workspace
from sacli.processes import keeper

Function = Callable[..., Any]


@dataclass(frozen=True)
class Parcel:
    origin: str | None  # the path of a file, the name of a module, or None for a callable
    name: str
    files: tuple[tuple[Path, bytes], ...]
    roots: tuple[Path, ...]
    working_folder: str | None
    by_value: bytes | None  # the function, and the helper modules that were loaded with it


def pack(function: Function, origin: str | None, name: str, workspace: Workspace, sources: Sources) -> Parcel:
    with workspace.entered():
        by_value = pickling.dumps((function, {})) if origin is None else _with_helpers(function, origin, workspace)
    files = tuple((path, content) for path, content in sources.files.items() if is_users(path))
    on_path = [folder for folder in map(Path, workspace.path) if any(p.is_relative_to(folder) for p, _ in files)]
    return Parcel(origin, name, files, (*on_path, *sources.roots), workspace.working_folder, by_value)


def _with_helpers(function: Function, origin: str, workspace: Workspace) -> bytes | None:
    helpers = {name: module for name, module in workspace.modules.items() if vars(module).get("__file__") != origin}
    for sent in (helpers, {}):  # a part of a helper that the function never uses may be what cannot be sent
        with suppress(Exception):
            return pickling.dumps((function, sent), workspace.modules.values())
    return None


@cache
def unpack(parcel: Parcel) -> tuple[Function, Workspace]:
    origin, present = parcel.origin or "", unchanged(dict(parcel.files))
    if present and origin.endswith(".py"):
        module, workspace, _ = load(origin, Path(origin).parent, parcel.roots)
        return getattr(module, parcel.name), workspace
    locate = str if present else _copy(parcel.files)
    workspace = Workspace([*map(locate, parcel.roots), *sys.path])
    workspace.working_folder = parcel.working_folder
    if parcel.by_value is not None:
        try:
            return _from_value(parcel.by_value, workspace, locate), workspace
        except Exception:
            if not origin:
                raise
    module = run_module(locate(origin) if origin.endswith(".py") else origin, workspace)
    return getattr(module, parcel.name), workspace


def _copy(files: tuple[tuple[Path, bytes], ...]) -> Callable[[Any], str]:
    """Writes the files to a temporary folder, and returns the map from their old paths to their new."""
    copy = Path(tempfile.mkdtemp(prefix="sacli-"))
    keeper.remove_afterwards(str(copy))

    def locate(path: str | Path) -> str:
        return str(copy.joinpath(*Path(path).parts[1:]))

    for path, content in files:
        Path(locate(path.parent)).mkdir(parents=True, exist_ok=True)
        Path(locate(path)).write_bytes(content)
    return locate


def _from_value(by_value: bytes, workspace: Workspace, locate: Callable[[Any], str]) -> Function:
    with workspace.entered():
        function, helpers = pickle.loads(by_value)
        for module in helpers.values():
            if hasattr(module, "__path__"):  # a package's other modules are in the copy
                module.__path__ = [locate(folder) for folder in module.__path__]
        sys.modules.update(helpers)
        workspace.modules.update(helpers)
    return function
