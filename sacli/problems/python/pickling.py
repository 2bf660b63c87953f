"""Sending users' functions and values to workers. cloudpickle does the work, with two corrections."""

import functools
import io
import random
import sys
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

_CACHED = type(functools.cache(len))


def dumps(value: Any, by_value: Iterable[ModuleType] = ()) -> bytes:
    """What the modules in `by_value` define is sent whole, not by its name."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [m for m in by_value if sys.modules.get(m.__name__) is m and m.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with io.BytesIO() as file:
            _Pickler(file).dump(value)
            return file.getvalue()
    finally:
        for module in set(modules):
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # `from numpy.random import normal`, `from random import gauss` and scipy's distributions all hold a
        # global generator. A copy of it would escape seeding, and give every worker the same draws.
        if type(value) is np.random.RandomState and value is _numpy_generator():
            return _numpy_generator, ()
        if value is _python_generator():
            return _python_generator, ()
        if type(value) is _CACHED and not _is_importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _is_importable(function: Any) -> bool:
    module = function.__module__ or "__main__"
    sent_whole = cloudpickle.list_registry_pickle_by_value()
    return module in sys.modules and module not in ("__main__", *sent_whole) and "<" not in function.__qualname__


def _numpy_generator() -> Any:
    return np.random.mtrand._rand


def _python_generator() -> Any:
    return random.seed.__self__  # type: ignore[attr-defined]


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)
