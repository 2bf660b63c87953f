"""The part of a process that a user's code treats as its own: import path, modules and working folder.

Two simulators may have helpers of one name, and a worker or a notebook outlives an edit. So only one
workspace is in force at a time, and it takes its modules with it when another comes in.
"""

import atexit
import os
import shutil
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import ClassVar

from sacli import interrupts
from sacli.problems.python.sources import Source, is_users, read

ONE_AT_A_TIME = threading.RLock()  # the threads of a Dask worker share all this, and the global generators


class Workspace:
    """`first` are the folders that lead the import path, and `last` those that end it."""

    _in_force: ClassVar["Workspace | None"] = None

    def __init__(self, first: Sequence[Path] = (), last: Sequence[Path] = ()) -> None:
        self.first, self.last = [str(folder) for folder in first], [str(folder) for folder in last]
        self.modules: dict[str, ModuleType] = {}
        self.working_folder: str | None = None  # if the code chose one
        self.copy: Path | None = None  # holds the sources, where the originals are missing

    @classmethod
    def for_sources(cls, sources: Sequence[Source], first: Sequence[Path]) -> "Workspace":
        """On a worker: the original files if it sees them unchanged, and otherwise a copy."""
        times_named = Counter(source.name for source in sources)
        last = list(dict.fromkeys(s.root for s in sources if times_named[s.name] == 1 and is_users(str(s.path))))
        if all(read(source.path) == source.content for source in sources):
            return cls(first, last)
        copy = Path(tempfile.mkdtemp(prefix="sacli-"))
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for source in sources:
            _within(copy, source.path).parent.mkdir(parents=True, exist_ok=True)
            _within(copy, source.path).write_bytes(source.content)
        workspace = cls([_within(copy, folder) for folder in first], [_within(copy, folder) for folder in last])
        workspace.copy = copy
        return workspace

    def locate(self, path: str | Path) -> str:
        return str(_within(self.copy, Path(os.path.abspath(path))) if self.copy else path)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Runs users' code. The modules and the path stay in force afterwards, since switching is slow."""
        with ONE_AT_A_TIME:
            if Workspace._in_force is not self:
                self._come_in()
            outside, path, known = _working_folder(), list(sys.path), len(sys.modules)
            if self.working_folder:
                with suppress(OSError):
                    os.chdir(self.working_folder)
            try:
                yield
            finally:
                if sys.path != path:
                    self._claim_folders(path)
                if len(sys.modules) != known:
                    self._claim_modules(known)
                inside = _working_folder()
                self.working_folder = None if inside == outside else inside
                if outside and inside != outside:
                    os.chdir(outside)
                interrupts.check()

    def _claim_folders(self, before: list[str]) -> None:
        added = [os.path.abspath(folder) for folder in sys.path if folder not in before]
        leading = [folder for folder in added if os.path.abspath(sys.path[-1]) != folder]
        self._leave_path()
        sys.path[:] = [folder for folder in sys.path if folder in before]
        self.first = list(dict.fromkeys(leading + self.first))
        self.last = list(dict.fromkeys(self.last + added))
        self._join_path()

    def _claim_modules(self, known: int) -> None:
        """sys.modules keeps the order of import, so the new ones are at its end."""
        roots = [Path(folder) for folder in (*self.first, *self.last)]
        for name, module in list(sys.modules.items())[known:]:
            attributes = getattr(module, "__dict__", {})
            place = attributes.get("__file__") or next(iter(attributes.get("__path__") or ()), None)
            if isinstance(place, str) and is_users(place):
                path = Path(os.path.abspath(place))
                if any(path.is_relative_to(root) for root in roots):
                    self.modules[name] = module

    def _come_in(self) -> None:
        if (previous := Workspace._in_force) is not None:
            previous._leave_path()
            for name, module in previous.modules.items():
                if sys.modules.get(name) is module:
                    del sys.modules[name]
        self._join_path()
        sys.modules.update(self.modules)
        Workspace._in_force = self

    def _join_path(self) -> None:
        self._joined = [*self.first, *(folder for folder in self.last if folder not in sys.path)]
        sys.path[:] = [*self.first, *sys.path, *self._joined[len(self.first) :]]
        for folder in self._joined:  # a finder remembers a folder's contents
            sys.path_importer_cache.pop(folder, None)

    def _leave_path(self) -> None:
        for folder in self._joined:
            with suppress(ValueError):
                sys.path.remove(folder)


def _within(copy: Path, path: Path) -> Path:
    return copy.joinpath(*path.parts[1:])


def _working_folder() -> str | None:
    try:
        return os.getcwd()
    except OSError:  # it was deleted
        return None
