"""Importing the file or the module that holds a user's function."""

import importlib.util
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from sacli.problems.python.sources import Sources, digest, read, unchanged
from sacli.problems.python.workspace import Workspace, globals_kept, seed_globals

LOADING_SEED = 0x9E3779B97F4A7C15  # so that what a module draws as it loads is the same in every process


class Loaded(NamedTuple):
    module: ModuleType
    workspace: Workspace
    sources: Sources


_LOADED: dict[Path, Loaded] = {}


def load(origin: str, home: Path, roots: Iterable[Path] = ()) -> Loaded:
    """`origin` is a file's path or a module's name. It is loaded anew if any of its files changed."""
    if known := _LOADED.get(home / origin):
        if unchanged(known.sources.files):
            return known
        _forget_bytecode(known.sources)
    workspace, sources = Workspace([home, *sys.path, *roots]), Sources(home)
    content = read(Path(origin)) if origin.endswith(".py") else None  # as it was run, whatever happens to it next
    module = run_module(origin, workspace)
    with workspace.entered():
        if content is None:
            sources.add_import(origin)
        else:
            sources.add_file(origin, content)
        for part in (module, *(helper for _, helper in sorted(workspace.modules.items()))):
            if file := vars(part).get("__file__"):
                sources.add_file(file)
    _LOADED[home / origin] = Loaded(module, workspace, sources)
    return _LOADED[home / origin]


def run_module(origin: str, workspace: Workspace) -> ModuleType:
    importlib.invalidate_caches()
    with globals_kept(), workspace.entered():
        seed_globals(LOADING_SEED)
        if not origin.endswith(".py"):
            return importlib.import_module(origin)
        content = Path(origin).read_bytes()
        module = ModuleType(f"_sacli_user_{digest(content)[:12]}")  # the file's own name may be a library's
        module.__file__ = origin
        sys.modules[module.__name__] = workspace.modules[module.__name__] = module
        exec(compile(content, origin, "exec"), vars(module))
        return module


def _forget_bytecode(sources: Sources) -> None:
    """Python's cache misses an edit that keeps the file's size and second."""
    for path, content in sources.files.items():
        if read(path) != content:
            with suppress(OSError):
                os.unlink(importlib.util.cache_from_source(str(path)))
