"""Finding a user's function, sending it to workers, and saying where it failed."""

import importlib.util
import inspect
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from sacli.errors import InputError, quoted, suggest
from sacli.problems.python import pickling
from sacli.problems.python.reach import reach
from sacli.problems.python.seeding import globals_kept, seed_globals
from sacli.problems.python.sources import Search, Source, checksums, digest, is_users, read
from sacli.problems.python.workspace import Workspace

Function = Callable[..., Any]
LOADING_SEED = 0x9E3779B97F4A7C15  # so that what a module draws as it loads is the same in every process


class Loaded(NamedTuple):
    module: ModuleType
    workspace: Workspace
    sources: list[Source]


@dataclass(frozen=True)
class Parcel:
    """All that a worker needs to rebuild a function."""

    origin: str | None  # the path of a file, the name of a module, or None for a callable
    name: str
    sources: tuple[Source, ...]
    first: tuple[Path, ...]
    working_folder: str | None
    by_value: bytes | None  # the function, and the helper modules that were loaded with it


_LOADED: dict[Path, Loaded] = {}
_UNPACKED: dict[Parcel, tuple[Function, Workspace]] = {}


class UserFunction:
    """`file.py:name`, `package.module:name`, or a callable. Call `function` only inside `running()`.

    A worker that sees the same files imports them. One that does not gets the function by value, with the
    globals that it uses, and a copy of the sources for what it imports later.
    """

    def __init__(self, reference: str | Function, folder: Path) -> None:
        self._origin: str | None = None
        self._parcel: Parcel | None = None
        self._workspace: Workspace | None = None
        self._sources: list[Source] = []
        self._attribute = ""
        self.function = reference if callable(reference) else self._find(reference, folder)
        code = getattr(inspect.unwrap(getattr(self.function, "func", self.function)), "__code__", None)
        self.file = code.co_filename if code else ""
        self.name = getattr(self.function, "__name__", type(self.function).__name__)
        self.place = f"{Path(self.file).name}:{code.co_firstlineno}" if code else self.name
        if callable(reference):
            self._adopt(reference)

    @contextmanager
    def running(self) -> Iterator[None]:
        """On a worker this unpacks the function, so that a failure is reported like any other in users' code."""
        if self._workspace is None:
            assert self._parcel is not None
            if self._parcel not in _UNPACKED:
                _UNPACKED[self._parcel] = _unpack(self._parcel)
            self.function, self._workspace = _UNPACKED[self._parcel]
        with self._workspace.entered():
            yield

    def explain(self, error: BaseException) -> str:
        return _explain(error) or f"{self.place}: {type(error).__name__}: {error}"

    def __getstate__(self) -> dict[str, Any]:
        if self._parcel is None:
            assert self._workspace is not None
            first, working_folder = tuple(map(Path, self._workspace.first)), self._workspace.working_folder
            with self.running():
                by_value = self._by_value(self._workspace)
            self._parcel = Parcel(self._origin, self._attribute, tuple(self._sources), first, working_folder, by_value)
        return {**vars(self), "function": None, "_workspace": None, "_sources": []}

    def _by_value(self, workspace: Workspace) -> bytes | None:
        if self._origin is None:
            return pickling.dumps((self.function, {}))
        modules = workspace.modules
        helpers = {name: module for name, module in modules.items() if name != _module_name(self._sources[0])}
        for sent in (helpers, {}):  # a part of a helper that the function never uses may be what cannot be sent
            with suppress(Exception):
                return pickling.dumps((self.function, sent), modules.values())
        return None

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
                module, self._workspace, self._sources = _load(self._origin, home)
        except (Exception, SystemExit) as error:
            raise InputError(f"loading it failed: {_explain(error) or f'{type(error).__name__}: {error}'}") from None
        if not callable(function := getattr(module, name, None)):
            offered = [key for key, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(f"{source} has no function {quoted(name)}. {suggest(name, offered)}")
        self._attribute, self.checksums = name, checksums(self._sources, home)
        return function

    def _adopt(self, function: Function) -> None:
        """A callable's own file also holds the call of sacli, so only the functions used from it count."""
        reached = reach(function)
        home = Path(os.path.abspath(self.file)).parent
        search, self._workspace = Search(home), Workspace()
        others = [inspect.getmodule(f) for f in reached.functions if f.__code__.co_filename != self.file]
        with self._workspace.entered():
            for name in (*reached.imports, *(module.__name__ for module in (*reached.modules, *others) if module)):
                search.add_import(name)
            helpers = [source for source in search.sources() if source.path != Path(os.path.abspath(self.file))]
            search.add_import(getattr(function, "__module__", None) or "")  # a worker imports it by this name
            self._sources = search.sources()
        self._workspace.last = list(dict.fromkeys(str(source.root) for source in self._sources))
        self.checksums = {self.name: _digest_callable(function), **checksums(helpers, home)}
        own = [f for f in reached.functions if f is not function and inspect.getmodule(f) not in filter(None, others)]
        if texts := sorted(_text_of(f) for f in own):
            self.checksums[f"a function that {self.name} uses"] = digest("".join(texts).encode())


def _text_of(function: Any) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return function.__code__.co_code.hex()


def _digest_callable(function: Function) -> str:
    """Its source and the values that it closes over, which stay the same from one process to the next."""
    content = b""
    try:
        used = inspect.getclosurevars(function)
        plain = {
            k: v for k, v in {**used.globals, **used.nonlocals}.items() if isinstance(v, int | float | str | tuple)
        }
        content = repr((inspect.getsource(function), function.__defaults__, plain)).encode()
    except (OSError, TypeError):
        with suppress(Exception):
            content = pickling.dumps(function)
    return digest(content)


def _load(origin: str, home: Path) -> Loaded:
    """Loaded anew if any of its files changed."""
    known = _LOADED.get(home / origin)
    if known and all(read(source.path) == source.content for source in known.sources):
        return known
    for source in known.sources[1:] if known else ():
        _forget_bytecode(source)
    workspace, search = Workspace([home]), Search(home)
    module = _import(origin, workspace)
    with workspace.entered():
        if file := getattr(module, "__file__", None):
            search.add_file(file, Path(origin).stem if origin.endswith(".py") else origin)
        for name, helper in sorted(workspace.modules.items()):
            if file := vars(helper).get("__file__"):
                search.add_file(file, name)
        sources = search.sources()
    if not sources:
        raise ImportError(f"{origin} is not a file of Python code")
    # So that helpers which are imported later, from anywhere, leave with the workspace.
    workspace.last += [str(source.root) for source in sources if is_users(str(source.path)) and _is_on_path(source)]
    _LOADED[home / origin] = Loaded(module, workspace, sources)
    return _LOADED[home / origin]


def _is_on_path(source: Source) -> bool:
    return str(source.root) in map(os.path.abspath, sys.path)


def _forget_bytecode(source: Source) -> None:
    """Python's cache misses an edit that keeps the file's size and second."""
    if source.path.suffix == ".py" and read(source.path) != source.content:
        with suppress(OSError):
            os.unlink(importlib.util.cache_from_source(str(source.path)))


def _import(origin: str, workspace: Workspace) -> ModuleType:
    importlib.invalidate_caches()
    with globals_kept(), workspace.entered():
        seed_globals(LOADING_SEED)
        if not origin.endswith(".py"):
            return importlib.import_module(origin)
        path = Path(workspace.locate(origin))
        source = Source(path, path.stem, path.read_bytes())
        module = ModuleType(_module_name(source))
        module.__file__ = str(path)
        sys.modules[module.__name__] = workspace.modules[module.__name__] = module
        exec(compile(source.content, str(path), "exec"), vars(module))
        return module


def _module_name(source: Source) -> str:
    """A file's own name may be that of a library."""
    return f"_sacli_user_{digest(source.content)[:12]}"


def _unpack(parcel: Parcel) -> tuple[Function, Workspace]:
    is_file = parcel.origin is not None and parcel.origin.endswith(".py")
    if is_file and all(read(source.path) == source.content for source in parcel.sources):
        module, workspace, _ = _load(str(parcel.origin), Path(str(parcel.origin)).parent)
        return getattr(module, parcel.name), workspace
    workspace = Workspace.for_sources(parcel.sources, parcel.first)
    workspace.working_folder = parcel.working_folder
    if parcel.by_value is not None:
        try:
            return _from_value(parcel.by_value, workspace), workspace
        except Exception:
            if parcel.origin is None:
                raise
    return getattr(_import(str(parcel.origin), workspace), parcel.name), workspace


def _from_value(by_value: bytes, workspace: Workspace) -> Function:
    with workspace.entered():
        function, helpers = pickle.loads(by_value)
        sys.modules.update(helpers)
        workspace.modules.update(helpers)
        # Code finds its helpers from its own place, so that must lead into the copy.
        for module in helpers.values():
            if hasattr(module, "__path__"):
                module.__path__ = [workspace.locate(folder) for folder in module.__path__]
        for names in (used.__globals__ for used in reach(function).functions):
            if names.get("__file__") and not os.path.exists(names["__file__"]):
                names["__file__"] = workspace.locate(names["__file__"])
    return function


def _explain(error: BaseException) -> str | None:
    """The last line of the user's own code that the error passed through, and the error."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{Path(error.filename).name}:{error.lineno}: SyntaxError: {error.msg}"
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)]
    if not own:
        return None
    return f"{Path(own[-1].filename).name}:{own[-1].lineno}: {type(error).__name__}: {str(error)[:300]}"
