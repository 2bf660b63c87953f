"""Noise that a function draws once and then keeps, as under `lru_cache`.

By the end of a run it looks like a constant. Only the first call drew it, so that call is noted and made again.
"""

import pickle
import random
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

Function = Callable[..., Any]


def generator_states(rng: Generator) -> list[bytes]:
    """Of the three that sacli seeds."""
    given = rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
    return [pickle.dumps(state) for state in (given, np.random.get_state(legacy=False), random.getstate())]


def _moved(before: list[bytes], rng: Generator) -> set[int]:
    return {place for place, state in enumerate(generator_states(rng)) if state != before[place]}


@dataclass(frozen=True)
class _Call:
    function: Function
    given: tuple[Any, ...]
    args: dict[str, Any]
    rng: Generator  # which `given` may hold too
    global_states: tuple[Any, Any]
    used: set[int]  # the generators that it drew from

    def draws_again(self) -> bool:
        given, rng = deepcopy((self.given, self.rng))
        np.random.set_state(self.global_states[0])
        random.setstate(self.global_states[1])
        before = generator_states(rng)
        with suppress(Exception, SystemExit):  # a failure is for the check of repeats to judge
            self.function(*given, **self.args)
            return self.used <= _moved(before, rng)
        return True


_FIRST_CALLS: dict[int, _Call] = {}  # by the function's id; like its caches, they belong to the process


def noting_first_call(function: Function, rng: Generator) -> Function:
    return function if id(function) in _FIRST_CALLS else partial(_call, function, rng)


def _call(function: Function, rng: Generator, /, *given: Any, **args: Any) -> Any:
    if id(function) in _FIRST_CALLS:
        return function(*given, **args)
    given_then, rng_then = deepcopy((given, rng))
    global_states, before = (np.random.get_state(), random.getstate()), generator_states(rng)
    found = function(*given, **args)
    _FIRST_CALLS[id(function)] = _Call(function, given_then, args, rng_then, global_states, _moved(before, rng))
    return found


def keeps_noise(function: Function) -> bool:
    """Whether its first call, made again, leaves alone a generator that it drew from.

    If so the call stays on record, since a later run in this process finds the cache already full.
    """
    first = _FIRST_CALLS.get(id(function))
    if first and first.used and not first.draws_again():
        return True
    _FIRST_CALLS.pop(id(function), None)
    return False
