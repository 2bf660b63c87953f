"""What identifies a function that was handed to the Python API.

Its file also holds the call of sacli, so of that file only the functions that it uses count.
"""

import dis
import inspect
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from sacli.problems.python import pickling
from sacli.problems.python.sources import FILE_RUNNERS, Sources, checksums, digest, is_users


def identify(function: Callable[..., Any], name: str, file: Path) -> tuple[dict[str, str], Sources]:
    """Its checksums, and the files that a worker may need."""
    sources, texts = Sources(file.parent), []
    for value in _reached(function):
        if not isinstance(value, FunctionType):
            sources.add_import(value.__name__)
            continue
        for imported in _imports(value.__code__):
            sources.add_import(imported)
        if any(FILE_RUNNERS.intersection(code.co_names) for code in _codes(value.__code__)):
            sources.add_every_module()
        if value is not function:
            texts.append(_text_of(value))
    helpers = {path: content for path, content in sources.files.items() if path != file}
    found = {name: _checksum(function), **checksums(helpers, file.parent)}
    if texts:
        found[f"a function that {name} uses"] = digest("".join(sorted(texts)).encode())
    if (module := _module_of(function)) != "__main__":
        sources.add_import(module)  # a worker imports the function by this name
    return found, sources


def _module_of(value: Any) -> str:
    return str(getattr(value.func if isinstance(value, partial) else value, "__module__", "__main__"))


def _reached(start: Any) -> Iterator[Any]:
    """The functions of its own module that `start` may call, and the other modules that they use."""
    own, waiting, seen = _module_of(start), [start], set()
    for value in waiting:
        if id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, partial):
            waiting += [value.func, *value.args, *value.keywords.values()]
        elif inspect.ismodule(value):
            yield value
        elif _module_of(value) != own:
            if _module_of(value) != "__main__" and (module := sys.modules.get(_module_of(value))):
                waiting.append(module)
        elif isinstance(value, FunctionType):
            if own == "__main__" or is_users(value.__code__.co_filename):
                yield value
                waiting += _referents(value)
        elif isinstance(value, type):
            waiting += [*vars(value).values(), *value.__bases__]
        else:  # an instance, a method, or a function under a decorator
            waiting += [type(value), *(getattr(value, part, None) for part in ("__self__", "__wrapped__"))]


def _referents(function: FunctionType) -> Iterator[Any]:
    yield from (function.__globals__.get(name) for code in _codes(function.__code__) for name in code.co_names)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            yield cell.cell_contents


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _imports(outer: CodeType) -> Iterator[str]:
    module = ""
    for instruction in (step for code in _codes(outer) for step in dis.get_instructions(code)):
        if instruction.opname == "IMPORT_NAME":
            yield (module := instruction.argval)
        elif instruction.opname == "IMPORT_FROM":
            yield f"{module}.{instruction.argval}"


def _text_of(function: FunctionType) -> str:
    try:
        return inspect.getsource(function)
    except OSError:
        return function.__code__.co_code.hex()


def _checksum(function: Callable[..., Any]) -> str:
    """Of its source and the values that it closes over, which stay the same from one process to the next."""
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


def state_of(function: Callable[..., Any]) -> str:
    """A digest of its code and of the data that it reads now, arrays included, which `identify` leaves out.

    Where that cannot be told, no two calls of this give the same.
    """
    parts: list[Any] = [] if isinstance(function, FunctionType) else [function]
    try:
        for reached in (value for value in _reached(function) if isinstance(value, FunctionType)):
            used = inspect.getclosurevars(reached)
            data = [v for v in {**used.globals, **used.nonlocals}.values() if not inspect.isroutine(v)]
            constants = [value for value in reached.__code__.co_consts if not isinstance(value, CodeType)]
            parts += [reached.__code__.co_code, constants, reached.__defaults__, reached.__kwdefaults__]
            parts += [value for value in data if not inspect.ismodule(value) and not inspect.isclass(value)]
        return digest(pickling.dumps(parts))
    except Exception:
        return secrets.token_hex(32)
