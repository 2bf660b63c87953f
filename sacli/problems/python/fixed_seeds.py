"""A fixed seed behind nearly all of a function's noise, whether its own code or a library makes the generator.

In the draws such noise is a constant, and so is an honest fixed design. What tells them apart is how far the draws
move when that seed is changed.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.problems.python.calls import FunctionCaller
from sacli.problems.simulators.jobs import Job

TRIALS = 25  # draws with the fixed seeds as they are, and as many with them changed
STRAYS = 10  # of the latter, far outside the former's range; if the seeds do not matter, under once in 10,000
_MAKERS = {np.random: ("default_rng", "RandomState", "seed", "PCG64", "MT19937"), random: ("Random", "seed")}
_SEED_KEYWORDS = ("seed", "a", "x")  # as those makers name it


def rests_on_fixed_seed(caller: FunctionCaller, job: Job) -> bool:
    seeds = np.random.PCG64(job.seed).random_raw(TRIALS).tolist()
    jobs = [Job(seed, job.theta, 1 if caller.one_by_one else caller.job_sizes[0], False) for seed in seeds]
    try:
        fixed = _seeds_used(caller, jobs[0])
        if not fixed or not (fixed := fixed & _seeds_used(caller, jobs[1])):
            return False
        usual = np.array([_first_draw(caller, each, int) for each in jobs])
        changed = np.array([_first_draw(caller, each, _changing(fixed, each.short_seed)) for each in jobs])
    except SimulationError:  # it may work with its own seed alone
        return False
    low, high = np.fmin.reduce(usual), np.fmax.reduce(usual)
    margin = (high - low) / 2
    return bool((((changed < low - margin) | (changed > high + margin)).sum(0) >= STRAYS).any())


def _changing(fixed: set[int], shift: int) -> Callable[[int], int]:
    """Equal seeds stay equal, since the function may pair its draws by them."""
    return lambda seed: (seed + shift) % 2**32 if seed in fixed else seed


def _seeds_used(caller: FunctionCaller, job: Job) -> set[int]:
    seeds = set()

    def note(seed: int) -> int:
        seeds.add(seed)
        return seed

    _first_draw(caller, job, note)
    return seeds


def _first_draw(caller: FunctionCaller, job: Job, change: Callable[[int], int]) -> Array:
    rng = np.random.default_rng(job.seed)
    with caller.user.running(), _seeds_passed_through(change, caller.user.namespaces()):
        draws = caller.draws(job, rng)
    caller.after_draw()
    return draws[0]


@contextmanager
def _seeds_passed_through(change: Callable[[int], int], namespaces: list[dict[str, Any]]) -> Iterator[None]:
    """Swaps the makers of generators, in their own modules and wherever users' code has imported them."""
    changes = [change]  # emptied afterwards, in case the code keeps a stand-in
    makers = [getattr(module, name) for module, names in _MAKERS.items() for name in names]
    stand_ins = {id(maker): _stand_in(maker, changes) for maker in makers}
    places = [
        (namespace, name, value)
        for namespace in (*map(vars, _MAKERS), *namespaces)
        for name, value in namespace.items()
        if id(value) in stand_ins
    ]
    for namespace, name, maker in places:
        namespace[name] = stand_ins[id(maker)]
    try:
        yield
    finally:
        changes.clear()
        for namespace, name, maker in places:
            namespace[name] = maker


def _stand_in(maker: Any, changes: list[Callable[[int], int]]) -> type:
    """A class, since libraries ask `isinstance(value, numpy.random.RandomState)`."""

    def changed(seed: Any) -> Any:
        return changes[0](int(seed)) if changes and isinstance(seed, int | np.integer) else seed

    class StandIn(type):
        def __call__(cls, *given: Any, **named: Any) -> Any:
            named = {name: changed(value) if name in _SEED_KEYWORDS else value for name, value in named.items()}
            return maker(*map(changed, given[:1]), *given[1:], **named)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, maker)

    return StandIn(maker.__name__, (), {})
