"""Finding a user's function, and saying where it failed."""

import inspect
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from sacli.errors import InputError, quoted, suggest
from sacli.problems.python.callables import identify
from sacli.problems.python.modules import load
from sacli.problems.python.parcel import Function, Parcel, pack, unpack
from sacli.problems.python.sources import checksums, is_users
from sacli.problems.python.workspace import Workspace


class UserFunction:
    """`file.py:name`, `package.module:name`, or a callable. Call `function` only inside `running()`."""

    def __init__(self, reference: str | Function, folder: Path) -> None:
        self._origin: str | None = None
        self._parcel: Parcel | None = None
        self._attribute = ""
        self.function = reference if callable(reference) else self._find(reference, folder)
        code = getattr(inspect.unwrap(getattr(self.function, "func", self.function)), "__code__", None)
        self.file = code.co_filename if code else ""
        self.name = getattr(self.function, "__name__", type(self.function).__name__)
        self.place = f"{Path(self.file).name}:{code.co_firstlineno}" if code else self.name
        if callable(reference):
            self._workspace = Workspace(sys.path, owns_modules=False)  # the caller may import and alter them too
            with self.running():
                self.checksums, self._sources = identify(reference, self.name, Path(os.path.abspath(self.file or "_")))

    @contextmanager
    def running(self) -> Iterator[None]:
        """On a worker this unpacks the function, so that a failure is reported like any other in users' code."""
        if self._parcel and self.function is None:
            self.function, self._workspace = unpack(self._parcel)
        with self._workspace.entered():
            yield

    def namespaces(self) -> list[dict[str, Any]]:
        """The globals of the function and of its helpers."""
        own = getattr(inspect.unwrap(getattr(self.function, "func", self.function)), "__globals__", {})
        return [own, *map(vars, self._workspace.modules.values())]

    def explain(self, error: BaseException) -> str:
        return _explain(error, self.file) or f"{self.place}: {type(error).__name__}: {error}"

    def __getstate__(self) -> dict[str, Any]:
        if self._parcel is None:
            self._parcel = pack(self.function, self._origin, self._attribute, self._workspace, self._sources)
        return {**vars(self), "function": None, "_workspace": None, "_sources": None}

    def _find(self, reference: str, folder: Path) -> Function:
        source, _, name = reference.strip().rpartition(":")
        if not source or not name.isidentifier():
            raise InputError(f"found {quoted(reference)}; write file.py:function or package.module:function.")
        path = (folder / Path(source).expanduser()).absolute()
        if not source.endswith(".py") and (local := folder / f"{source}.py").is_file():
            path = local.absolute()
        if path.suffix == ".py" and not path.is_file():
            near = [file.name for file in path.parent.glob("*.py")]
            hint = suggest(path.name, near) if near else "Paths start at the config's folder."
            raise InputError(f"there is no file {path}. {hint}")
        if path.suffix == ".py":
            path = path.parent.resolve() / path.name
            self._origin, home = str(path), path.parent
        else:
            self._origin, home = source, folder.resolve()
        try:
            with redirect_stdout(sys.stderr):
                module, self._workspace, self._sources = load(self._origin, home)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"loading it failed: {_explain(error, str(path)) or f'{type(error).__name__}: {error}'}"
            ) from None
        if not callable(function := getattr(module, name, None)):
            offered = [key for key, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(f"{source} has no function {quoted(name)}. {suggest(name, offered)}")
        self._attribute, self.checksums = name, checksums(self._sources.files, home)
        return function


def _explain(error: BaseException, file: str) -> str | None:
    """The last line of the user's own code that the error passed through, and the error."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{Path(error.filename).name}:{error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    # A compiled library's frames name files, such as numpy/random/_common.pyx, that are on no disk.
    own = [f for f in frames if f.filename == file or (is_users(f.filename) and os.path.isabs(f.filename))]
    if not own:
        return None
    return f"{Path(own[-1].filename).name}:{own[-1].lineno}: {type(error).__name__}: {str(error)[:300]}"
