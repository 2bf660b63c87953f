"""Calling a user's function: its three forms, its random numbers, and what it must return."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli import interrupts
from sacli.core.abilities import SimulationError
from sacli.errors import Fault, InputError, quoted, suggest
from sacli.problems.python.arguments import advice, as_arguments
from sacli.problems.python.kept_noise import noting_first_call
from sacli.problems.python.loading import UserFunction
from sacli.problems.python.workspace import seed_globals
from sacli.problems.simulators.failures import show_first_failure
from sacli.problems.simulators.jobs import Caller, Failure, Job, Terms

FORMS = "(theta, size, rng, **args), (theta, rng, **args) or (theta, **args)"
_INCREMENT = 0x5851F42D4C957F2D14057B7EF767814F  # PCG64's own


def call_form(user: UserFunction, args: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """What the function takes after theta: size and rng, rng, or nothing."""
    try:
        signature = inspect.signature(user.function)
    except (TypeError, ValueError):
        raise InputError(
            Fault(f"cannot tell what {user.name} takes. Wrap it in a function of {FORMS}.", (key,))
        ) from None
    everything = list(signature.parameters.values())
    if not any(p.kind is p.VAR_KEYWORD for p in everything):
        for name in args.keys() - signature.parameters.keys():
            message = f"{user.name} takes no {quoted(name)}. {suggest(name, list(signature.parameters)[1:])}"
            raise InputError(Fault(message, ("args", name)))
    positional = [p for p in everything if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    ours = [
        p.name for p in positional[1:] if p.name not in args and (p.default is p.empty or p.name in ("size", "rng"))
    ]
    if "rng" in ours:  # whatever follows it belongs in args
        ours = ours[: max(ours.index("rng"), ours.index("size") if "size" in ours else 0) + 1]
    form = tuple(ours) if set(ours) <= {"size", "rng"} else ("size", "rng")[-len(ours) :]
    try:
        signature.bind(None, *form, **args)
    except TypeError as error:
        message = f"{user.place}: {user.name}{signature} must take {FORMS}, with the rest in problem.args ({error})."
        raise InputError(Fault(message, (key,))) from None
    return form


def is_masked(found: Any) -> bool:
    """Whether a result holds masked numbers, which numpy would turn into those under the mask."""
    if isinstance(found, Mapping):
        found = list(found.values())
    if isinstance(found, list | tuple):
        return any(is_masked(item) for item in found if not isinstance(item, float | int | np.generic))
    return isinstance(found, np.ndarray) and type(found) is not np.ndarray and np.ma.is_masked(found)


class FunctionCaller(Caller):
    """Calls the function in this process."""

    on_seeding = (
        "Draw from the rng argument, not from a generator of your own",
        "Remove any fixed seed, such as default_rng(42) or random_state=0, and any cache of random numbers, and draw "
        "from the rng argument. Make a design that is meant to stay fixed outside the function",
    )

    def __init__(
        self, user: UserFunction, form: tuple[str, ...], args: Mapping[str, Any], terms: Terms, role: str
    ) -> None:
        self.user, self.form, self.args, self.terms, self.role = user, form, args, terms, role
        self.name, self.parameters, self.components = user.name, terms.parameters, terms.components
        self.after_draw: Callable[[], None] = interrupts.check  # where the function returns single draws
        self.one_by_one = "size" not in form
        if not self.one_by_one:
            self.job_sizes = (8, 20_000)

    def __call__(self, job: Job) -> Array:
        return self.draws(job, np.random.default_rng(job.seed))

    def draws(self, job: Job, rng: np.random.Generator) -> Array:
        failures: list[str] = []
        try:
            with self.user.running():
                found = self._call(job, rng, failures)
        except (Exception, SystemExit) as error:
            raise Failure(self._explain(error, job)) from None
        if failures:  # only now is stderr sure to be sacli's
            show_first_failure(failures[0])
        return self._checked(self._with_gaps(found) if self.terms.lenient else found, job)

    def _explain(self, error: BaseException, job: Job) -> str:
        return f"{self.user.explain(error)} {self.at(job)}.{advice(error, self.parameters, self.args)}"

    def _call(self, job: Job, rng: np.random.Generator, failures: list[str]) -> Any:
        theta = as_arguments(self.parameters, job.theta)
        extra = [job.size if name == "size" else rng for name in self.form]
        if "size" not in self.form:
            return self._one_by_one(job, theta, rng, extra, failures)
        seed_globals(job.seed)
        return noting_first_call(self.user.function, rng)(theta, *extra, **self.args)

    def _one_by_one(
        self, job: Job, theta: dict[str, Any], rng: np.random.Generator, extra: list[Any], failures: list[str]
    ) -> list[Any]:
        """With common random numbers each draw starts its own stream, since a function may use more
        numbers at one θ than at another."""
        function, found = noting_first_call(self.user.function, rng), []
        vectors = any(self.parameters.shapes.values())
        seeds = rng.integers(2**63, size=job.size).tolist() if job.common and job.size > 1 else []
        seed_globals(job.seed)
        for draw in range(job.size):
            if seeds:
                state = {"state": seeds[draw] * _INCREMENT % 2**128, "inc": _INCREMENT}
                rng.bit_generator.state = {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}
                seed_globals(seeds[draw])
            given = as_arguments(self.parameters, job.theta) if vectors else dict(theta)
            try:
                value = function(given, *extra, **self.args)
            except (Exception, SystemExit) as error:
                if not self.terms.lenient:
                    raise
                value = None
                if not failures:
                    failures.append(self._explain(error, job))
            self.after_draw()
            found.append(value.copy() if isinstance(value, np.ndarray) else value)
        return found

    def _with_gaps(self, found: Any) -> Any:
        """NaN for each draw that is None or masked."""
        if isinstance(found, list | tuple):
            gaps = [draw is None or is_masked(draw) for draw in found]
            shape = next((np.shape(draw) for draw, gap in zip(found, gaps, strict=True) if not gap), self.components)
            return [np.full(shape, np.nan) if gap else draw for draw, gap in zip(found, gaps, strict=True)]
        return np.ma.filled(found.astype(float), np.nan) if isinstance(found, np.ma.MaskedArray) else found

    def _checked(self, found: Any, job: Job) -> Array:
        wanted = (job.size, self.components)
        if is_masked(found):
            fix = "Say what a masked draw counts as, with numpy.ma.filled(draws, value)."
            raise SimulationError(f"{self._complaint('returned masked values', job)}. {fix}")
        try:
            values = self._as_array(found, job)
        except (TypeError, ValueError, KeyError):
            raise self._complaint(f"returned {self._describe(found)}, not numbers", job) from None
        if values.shape != wanted and not (values.size == job.size * self.components and _fits(values.shape, wanted)):
            shape, one = (values.shape, wanted) if "size" in self.form else (values.shape[1:], wanted[1:])
            need = one[:-1] if self.components == 1 else one
            raise self._complaint(f"returned shape {shape}, not {need or 'one number'}", job)
        try:
            return self.complete(values.reshape(wanted), job, "NaN")
        except Failure as error:
            nothing = isinstance(found, list) and any(value is None for value in found)
            raise Failure(self._complaint("returned None", job) if nothing else f"{self.user.place}: {error}") from None

    def _as_array(self, found: Any, job: Job) -> Array:
        if isinstance(found, Mapping):  # a gradient, by parameter name
            return self.parameters.pack({name: found[name] for name in self.parameters.places}, (job.size,))
        if isinstance(found, list) and found and isinstance(found[0], Mapping):
            return np.array([self.parameters.pack({n: f[n] for n in self.parameters.places}, ()) for f in found])
        if found is None or np.iscomplexobj(found):
            raise TypeError
        return np.array(found, dtype=float)

    def _describe(self, found: Any) -> str:
        value = found if "size" in self.form else found[0]
        return "None" if value is None else f"{type(value).__name__} {quoted(value, 40)}"

    def _complaint(self, what: str, job: Job) -> SimulationError:
        return SimulationError(f"{self.user.place}: {self.user.name} {what} {self.at(job)}")


def _fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    return [n for n in shape if n != 1] == [n for n in wanted if n != 1]
