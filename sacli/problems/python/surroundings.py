"""Settings of the whole process that a user's code may change. They last between its calls, and never reach sacli."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

STREAMS = ("stdin", "stdout", "stderr")


class Surroundings:
    """Holds only what the code changed, so that the rest follows whoever calls it."""

    def __init__(self) -> None:
        self._streams: dict[str, Any] = {}
        self._float_errors: dict[str, Any] = {}
        self._filters: list[Any] = []

    @contextmanager
    def entered(self) -> Iterator[None]:
        streams, float_errors, filters = {name: getattr(sys, name) for name in STREAMS}, np.geterr(), warnings.filters
        vars(sys).update(self._streams)
        warnings.filters = [*self._filters, *filters]  # `catch_warnings` would show a warning anew at each call
        with np.errstate(**self._float_errors):
            try:
                yield
            finally:
                self._streams = {name: vars(sys)[name] for name in STREAMS if vars(sys)[name] is not streams[name]}
                self._float_errors = dict(np.geterr().items() - float_errors.items())
                self._filters = [each for each in warnings.filters if each not in filters]
                vars(sys).update(streams)
                warnings.filters = filters
