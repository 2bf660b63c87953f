"""The part of a process that a user's code treats as its own: import path, modules, folder and settings.

Two simulators may have helpers of one name, and a worker or a notebook outlives an edit. So only one
workspace is in force at a time, and it takes its modules with it when another comes in.
"""

import os
import random
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import ClassVar

import numpy as np

from sacli import interrupts
from sacli.problems.python.sources import is_users
from sacli.problems.python.surroundings import Surroundings

_ONE_AT_A_TIME = threading.RLock()  # the threads of a Dask worker share all this, and the global generators
_seed_numpy, _seed_random = np.random.seed, random.seed  # bound now, out of sight of the watch for fixed seeds


class Workspace:
    _in_force: ClassVar["Workspace | None"] = None

    def __init__(self, path: Iterable[str | Path], owns_modules: bool = True) -> None:
        self._owns_modules = owns_modules
        self.path = [os.path.abspath(folder) for folder in path]
        self.modules: dict[str, ModuleType] = {}
        self.working_folder: str | None = None  # if the code chose one
        self._surroundings = Surroundings()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Runs users' code. Its modules stay in force afterwards, since switching is slow."""
        with _ONE_AT_A_TIME:
            if Workspace._in_force is not self:
                self._come_in()
            outer_folder, outer_path, known = _working_folder(), sys.path, len(sys.modules)
            sys.path = self.path
            if self.working_folder:
                with suppress(OSError):
                    os.chdir(self.working_folder)
            try:
                with self._surroundings.entered():
                    yield
            finally:
                self.path, sys.path = sys.path, outer_path
                if self._owns_modules and len(sys.modules) != known:
                    self._claim_modules(known)
                inner_folder = _working_folder()
                self.working_folder = None if inner_folder == outer_folder else inner_folder
                if outer_folder and inner_folder != outer_folder:
                    os.chdir(outer_folder)
                interrupts.check()

    def _claim_modules(self, known: int) -> None:
        """sys.modules keeps the order of import, so the new ones are at its end."""
        for name, module in list(sys.modules.items())[known:]:
            attributes = getattr(module, "__dict__", {})
            place = attributes.get("__file__") or next(iter(attributes.get("__path__") or ()), None)
            if isinstance(place, str) and os.path.exists(place) and is_users(place):
                self.modules[name] = module

    def _come_in(self) -> None:
        for name, module in Workspace._in_force.modules.items() if Workspace._in_force else ():
            if sys.modules.get(name) is module:
                del sys.modules[name]
        sys.modules.update(self.modules)
        Workspace._in_force = self


def _working_folder() -> str | None:
    try:
        return os.getcwd()
    except OSError:  # it was deleted
        return None


def seed_globals(seed: int) -> None:
    _seed_numpy((seed >> 20) % 2**32)
    _seed_random(seed)


@contextmanager
def globals_kept() -> Iterator[None]:
    """A caller of the Python API finds the global generators as they were."""
    states = np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        with _ONE_AT_A_TIME:
            np.random.set_state(states[0])
            random.setstate(states[1])
