"""The user's own code that a function may run, judged by the names in it."""

import dis
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from sacli.problems.python.sources import is_users


@dataclass
class Reach:
    functions: list[FunctionType] = field(default_factory=list)
    modules: list[ModuleType] = field(default_factory=list)
    imports: list[str] = field(default_factory=list)  # made inside the functions
    names: set[str] = field(default_factory=set)  # of globals, attributes, keywords and library functions


def reach(start: Any) -> Reach:
    found, waiting, seen = Reach(), [start], {}
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, FunctionType) and _is_own(value):
            waiting += _visit(value, found)
        elif isinstance(value, partial):
            waiting += [value.func, *value.args, *value.keywords.values()]
        elif inspect.ismethod(value):
            waiting += [value.__func__, value.__self__]
        elif isinstance(value, type):
            waiting += [*vars(value).values(), *value.__bases__] if _in_own_module(value) else []
        elif _in_own_module(type(value)):
            waiting.append(type(value))
        elif callable(value):
            found.names.add(str(getattr(value, "__name__", "")))
            waiting.append(getattr(value, "__wrapped__", None))
    return found


def _visit(function: FunctionType, found: Reach) -> list[Any]:
    """Notes one function, and returns the values that it refers to."""
    codes = list(_codes(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    keywords = (word for code in codes for words in code.co_consts if isinstance(words, tuple) for word in words)
    imports = [name for code in codes for name in _imports(code)]
    found.functions.append(function)
    found.names.update(names, (word for word in keywords if isinstance(word, str)))
    found.imports += imports
    values = [function.__globals__.get(name) for name in names] + [sys.modules.get(name) for name in imports]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            values.append(cell.cell_contents)
    modules: list[ModuleType] = []
    for value in values:  # which grows as it goes, for package.module.function
        if isinstance(value, ModuleType) and _is_own_module(value) and value not in modules:
            modules.append(value)
            values += [vars(value).get(name) for name in names]
    found.modules += modules
    return [value for value in values if not isinstance(value, ModuleType)]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _imports(code: CodeType) -> Iterator[str]:
    module = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            yield (module := instruction.argval)
        elif instruction.opname == "IMPORT_FROM":
            yield f"{module}.{instruction.argval}"


def _is_own(function: FunctionType) -> bool:
    return function.__module__ == "__main__" or is_users(function.__code__.co_filename)


def _is_own_module(module: ModuleType) -> bool:
    return module.__name__ == "__main__" or is_users(vars(module).get("__file__") or "<none>")


def _in_own_module(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is not None and _is_own_module(module)
