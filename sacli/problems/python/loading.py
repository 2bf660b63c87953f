"""Finding a user's function, sending it to workers, and saying where it failed."""

import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from sacli.errors import InputError, quoted, suggest

Function = Callable[..., Any]
_NEIGHBOURS: dict[str, ModuleType] = {}  # modules that users' files imported from their own folders


class UserFunction:
    """`file.py:name`, `package.module:name`, or a callable.

    A worker that can see the same file imports it. One that cannot gets the function by value, with the
    globals and the neighbouring modules that it uses.
    """

    def __init__(self, reference: str | Function, folder: Path) -> None:
        self._origin: tuple[str, str, str] | None = None
        self._modules: list[ModuleType] = []
        self._parcel: bytes | None = None
        self.function = reference if callable(reference) else self._find(reference, folder)
        code = getattr(inspect.unwrap(getattr(self.function, "func", self.function)), "__code__", None)
        self.file = code.co_filename if code else ""
        self.name = getattr(self.function, "__name__", type(self.function).__name__)
        self.place = f"{Path(self.file).name}:{code.co_firstlineno}" if code else self.name
        self.checksums = {Path(str(m.__file__)).name: _digest(Path(str(m.__file__))) for m in self._modules}
        if callable(reference):
            self.checksums = {self.name: _digest_callable(reference)}

    def explain(self, error: BaseException) -> str:
        return _explain(error, self.file) or f"{self.place}: {type(error).__name__}: {error}"

    def __getstate__(self) -> dict[str, Any]:
        if self._parcel is None:
            self._parcel = _by_value(self.function, self._modules, required=self._origin is None)
        return {**vars(self), "function": None, "_modules": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.function = self._arrive

    def _arrive(self, *args: Any, **kwargs: Any) -> Any:
        """Unpack at the first call, where a failure is reported like any other in the user's code."""
        if self._origin is not None and _digest(Path(self._origin[0])) == self._origin[1]:
            self.function = getattr(_load_file(*self._origin[:2])[0], self._origin[2])
        elif self._parcel:
            self.function = _unpack(self._parcel)
        else:
            raise ImportError("the worker cannot see this file, and its globals cannot be sent")
        return self.function(*args, **kwargs)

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
        try:
            with redirect_stdout(sys.stderr):
                if path.suffix == ".py":
                    self._origin = str(path), _digest(path), name
                    self._modules = list(_load_file(*self._origin[:2]))
                else:
                    self._modules = _importing(folder.absolute(), lambda: importlib.import_module(source))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"loading it failed: {_explain(error, str(path)) or f'{type(error).__name__}: {error}'}"
            ) from None
        module = self._modules[0]
        self._modules = [m for m in self._modules if getattr(m, "__file__", None)]
        if not callable(function := getattr(module, name, None)):
            offered = [key for key, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(f"{source} has no function {quoted(name)}. {suggest(name, offered)}")
        return function


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return ""


def _digest_callable(function: Function) -> str:
    """Its source and the values that it closes over, which stay the same from one process to the next."""
    try:
        used = inspect.getclosurevars(function)
        plain = {
            k: v for k, v in {**used.globals, **used.nonlocals}.items() if isinstance(v, int | float | str | tuple)
        }
        content = repr((inspect.getsource(function), function.__defaults__, plain)).encode()
    except (OSError, TypeError):
        content = _by_value(function, [], required=False)
    return hashlib.sha256(content).hexdigest()


_LOADED: dict[tuple[str, str], tuple[list[ModuleType], list[str]]] = {}


def _load_file(path: str, digest: str) -> list[ModuleType]:
    """The file as a module, then the neighbours that it imported. Loaded anew if any of them changed."""
    modules, digests = _LOADED.get((path, digest), ([], []))
    if modules and digests == [_digest(Path(str(module.__file__))) for module in modules]:
        return modules

    def load() -> ModuleType:
        module = sys.modules[f"_sacli_user_{digest[:12]}"] = ModuleType(f"_sacli_user_{digest[:12]}")
        module.__file__ = path
        exec(compile(Path(path).read_bytes(), path, "exec"), vars(module))
        return module

    modules = _importing(Path(path).parent, load)
    _LOADED[path, digest] = modules, [_digest(Path(str(module.__file__))) for module in modules]
    return modules


def _importing(folder: Path, load: Callable[[], ModuleType]) -> list[ModuleType]:
    for name in _NEIGHBOURS:  # another simulator's neighbours may have the same names
        sys.modules.pop(name, None)
    _NEIGHBOURS.clear()
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    before, module = set(sys.modules), None
    try:
        module = load()
    finally:
        for name in sorted(set(sys.modules) - before):
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            top = folder / name.partition(".")[0]
            if not name.startswith("sacli") and (file == top.with_suffix(".py") or file.is_relative_to(top)):
                _NEIGHBOURS[name] = sys.modules[name]
    return [module, *(neighbour for neighbour in _NEIGHBOURS.values() if neighbour is not module)]


def _by_value(function: Function, modules: list[ModuleType], required: bool) -> bytes:
    own = [m for m in modules if sys.modules.get(m.__name__) is m and "site-packages" not in str(m.__file__)]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(function)
    except Exception:
        if required:
            raise
        return b""
    finally:
        for module in own:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)


@cache
def _unpack(parcel: bytes) -> Function:
    return cloudpickle.loads(parcel)


def _explain(error: BaseException, file: str) -> str | None:
    """The last line of the user's own code that the error passed through, and the error."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{Path(error.filename).name}:{error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.filename == file or (file and Path(f.filename).parent == Path(file).parent)]
    if not own:
        return None
    return f"{Path(own[-1].filename).name}:{own[-1].lineno}: {type(error).__name__}: {str(error)[:300]}"
