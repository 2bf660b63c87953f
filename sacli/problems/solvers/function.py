"""A solver that is a Python function."""

import inspect
import sys
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.errors import InputError, listed, quoted, suggest_slip, under
from sacli.problems.checksums import merged
from sacli.problems.parameters import Parameters
from sacli.problems.python.callables import state_of
from sacli.problems.python.loading import UserFunction
from sacli.problems.python.timed import TimedCaller
from sacli.problems.simulators.files import Files
from sacli.problems.simulators.jobs import Caller, Evidence, Failure, Job, Terms, TimedOut, Verdict
from sacli.problems.solvers.dependencies import Watch
from sacli.problems.solvers.section import SolverStep
from sacli.problems.solvers.solver import Inputs, Reply, UserSolver

_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_ANY_MORE = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


class FunctionSolver(UserSolver):
    def __init__(self, name: str, step: SolverStep, folder: Path, declared: Collection[str]) -> None:
        super().__init__(name, step, folder)
        assert step.function is not None
        with under("function"):
            self._user = UserFunction(step.function, self.folder)
            self.takes = _arguments(self._user, [other for other in declared if other != name])
        self.title, self.vectorized = f"{self._user.name}()", step.vectorized
        self.checksums = merged(
            [*self._user.checksums.items(), *Files(self.folder, self._extra_files).checksums.items()]
        )
        self._watch = Watch(self._extra_files)  # the function reads them where they lie
        given = step.function
        self._reference = given.rpartition(":")[2] if isinstance(given, str) else state_of(given)
        self._runner: Caller | None = None

    def call(self, row: Array, workplace: Path | None = None) -> Reply:
        started = time.perf_counter()
        try:
            with redirect_stdout(sys.stderr):
                output = self._run(row[None], strict=True)[0]
        except Failure as error:
            failure, _, details = (self.too_slow() if isinstance(error, TimedOut) else str(error)).partition("\n")
            return Reply(None, time.perf_counter() - started, failure, details and f"\n{details}")
        finally:
            self._require_unchanged(self._watch.changed())
        named = {name: float(output[name]) for name in output.dtype.names or ()}
        output = np.array([named[name] for name in self.outputs]) if named else output
        return Reply(output, time.perf_counter() - started, named=named)

    def call_each(self, rows: Array, outputs: int) -> Array:
        """(n, outputs), with NaN where the function raised. A timeout stops the run, unless failures are allowed."""
        try:
            found = self._run(rows, strict=False)
        except Failure:  # of its process, which does not say at which row
            found = np.array([self._alone(row, outputs) for row in rows])
        if found.size != len(rows) * outputs and not np.isnan(found).all():
            raise SimulationError(f"{self.title} returned {found[0].size} numbers, but {outputs} before.")
        return np.broadcast_to(found.reshape(len(rows), -1), (len(rows), outputs))

    def _alone(self, row: Array, outputs: int) -> Array:
        reply = self.call(row)
        if reply.output is None and not self.lenient:
            raise SimulationError(self.explain(row, reply))
        return np.full(outputs, np.nan) if reply.output is None else reply.output.ravel()

    def _run(self, rows: Array, strict: bool) -> Array:
        if self._runner is None or self._prepared_for is not self.inputs:
            runner = _Rows(self._user, self.inputs, self.name, self.outputs, self.vectorized, self.timeout)
            self._runner = runner if self.timeout is None else TimedCaller(runner)
            self._prepared_for: Inputs = self.inputs
        return self._runner(Job(0, rows, len(rows), common=False, singly=strict))

    def _recipe(self) -> list[Any]:
        return [self._reference]

    def _former_recipe(self) -> list[Any] | None:
        return None if self.outputs else [self._recipe(), sorted(self.checksums.values())]


def _arguments(user: UserFunction, declared: Collection[str]) -> list[str]:
    """The names that it asks for. An argument with a default need not be declared."""
    try:
        arguments = inspect.signature(user.function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"{user.name} does not name its arguments. Wrap it in a Python function.") from None
    faults = []
    for argument in (a for a in arguments if a.default is a.empty and a.kind not in _ANY_MORE):
        if argument.kind not in _BY_NAME:
            faults.append(f"{user.name} takes {argument.name} only by position, but is called by name. Remove the `/`.")
        elif argument.name not in declared:
            faults.append(
                f"{user.name} takes {quoted(argument.name)}, which is no variable, parameter, constant or step. "
                + suggest_slip(argument.name, filter(str.isidentifier, declared))
            )
    if faults:
        raise InputError(*faults)
    return [argument.name for argument in arguments if argument.kind in _BY_NAME and argument.name in declared]


class _Rows(Caller):
    """Runs the function on the rows that a job carries in place of θ.

    `singly` is for one row: a failure then raises, and a dict comes back as a record of all its numbers.
    """

    on_seeding = ("", "")

    def __init__(
        self,
        user: UserFunction,
        inputs: Inputs,
        step: str,
        outputs: tuple[str, ...],
        vectorized: bool,
        timeout: float | None,
    ) -> None:
        self.user, self._inputs, self._vectorized = user, inputs, vectorized
        self._step, self._outputs = step, outputs
        self._last: Mapping[Any, Any] = {}
        self.name, self.terms = f"{user.name}()", Terms(Parameters({}, {}), 1, timeout=timeout)
        self.after_draw: Callable[[], None] | None = None  # set by the process that times it

    def __call__(self, job: Job) -> Array:
        with self.user.running(), np.errstate(all="ignore"):
            found = self._together(job.theta, job.singly) if self._vectorized else self._each(job.theta, job.singly)
        if job.singly and not np.isfinite(found).all():
            raise Failure(f"{self.name} returned {'NaN' if np.isnan(found).any() else 'infinity'}.")
        return self._record() if job.singly and self._outputs else found

    def _record(self) -> Array:
        """Outputs that this model does not use are logged too, for the next question."""
        numbers = {}
        for name, value in self._last.items():
            with suppress(SimulationError):
                found = self._numbers([value])
                if str(name).isidentifier() and found.size == 1 and np.isfinite(found).all():
                    numbers[str(name)] = found.item()
        return np.array([tuple(numbers.values())], [(name, float) for name in numbers])

    def _chosen(self, result: Any, count: int | None = None) -> Any:
        """Of a dict, the outputs that the model uses: a number each, or one for each of `count` draws."""
        if result is None or not (self._outputs or isinstance(result, Mapping)):
            return result
        if not isinstance(result, Mapping):
            wanted = f"{self._step}.{self._outputs[0]}"
            raise SimulationError(
                f"{self.name} returned {quoted(repr(result))}, but {wanted} needs it to return a dict."
            )
        if not self._outputs:
            names = listed(f"{self._step}.{name}" for name in result)
            raise SimulationError(f"{self.name} returned a dict. Use its outputs by name: {names}.")
        for name in self._outputs:
            if name not in result:
                hint = suggest_slip(name, map(str, result))
                raise SimulationError(f"{self.name} returned no output {quoted(name)}. {hint}")
            if np.shape(result[name]) not in ((), (count,)):
                raise SimulationError(f"{self.name} returned a vector as {quoted(name)}. Give each number a name.")
        self._last = result
        values = [np.nan if result[name] is None else result[name] for name in self._outputs]
        return values if count is None else np.column_stack([np.broadcast_to(value, count) for value in values])

    def at(self, job: Job) -> str:
        return ""

    def examine(self, seen: Evidence, job: Job) -> Verdict:
        return Verdict(repeats=True, ignores_seed=False)  # it is given no seed

    def _each(self, rows: Array, strict: bool) -> Array:
        function, fixed, results = self.user.function, self._fixed(), []
        for given in self._draws(rows):
            try:
                result = function(**fixed, **given)
            except (Exception, SystemExit) as error:
                if strict:
                    raise self._failure(error) from None
                result = None
            result = self._chosen(result)
            results.append(result.copy() if isinstance(result, np.ndarray | list) else result)
            if self.after_draw:
                self.after_draw()
        if strict and results[0] is None:
            raise Failure(f"{self.name} returned None.")
        example = next((result for result in results if result is not None), np.nan)
        missing = np.full(self._numbers([example]).shape[1:], np.nan)
        return self._numbers([missing if result is None else result for result in results])

    def _draws(self, rows: Array) -> Iterator[dict[str, Any]]:
        columns = self._inputs.columns(rows)
        lists = [column.tolist() if column.ndim == 1 else column for column in columns.values()]
        return (dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True)) if lists else iter([{}])

    def _together(self, rows: Array, strict: bool) -> Array:
        """If it raises, the rows are halved until the ones at fault are found."""
        try:
            result = self.user.function(**self._fixed(), **self._inputs.columns(rows))
        except (Exception, SystemExit) as error:
            if strict:
                raise self._failure(error) from None
            if len(rows) == 1:
                return np.full(1, np.nan)
            return _joined([self._together(half, strict) for half in np.array_split(rows, 2)])
        if self.after_draw:
            self.after_draw()
        found, count = self._numbers(self._chosen(result, len(rows))), len(rows)
        if (
            count > 1 and found.shape == (count, count) and not self._outputs
        ):  # one more row shows which axis is the draws'
            return self._together(np.vstack([rows, rows[:1]]), strict)[:count]
        if found.shape[:1] == (count,):
            return found
        if found.shape[1:] == (count,):
            return found.T
        if count == 1 and found.ndim < 2:
            return found[None]
        raise SimulationError(
            f"{self.name} returned an array of shape {found.shape} for {count} draws. "
            "Return one value for each draw, or remove `vectorized`."
        )

    def _fixed(self) -> dict[str, Any]:
        return {name: value.copy() if np.ndim(value) else value for name, value in self._inputs.fixed.items()}

    def _numbers(self, results: Any) -> Array:
        """A complex number, such as a negative number's root, is no value."""
        try:
            found = np.asarray(results)
        except ValueError:
            raise SimulationError(f"{self.name} returned vectors of different lengths.") from None
        if found.dtype.kind == "c":
            found = np.where(found.imag == 0, found.real, np.nan)
        if found.dtype.kind not in "biuf" or found.ndim > 2 or not found.size:
            example = results[0] if isinstance(results, list) and results else results
            raise SimulationError(f"{self.name} returned {quoted(repr(example))}. Return a number or a vector.")
        return found.astype(float)

    def _failure(self, error: BaseException) -> Failure:
        if isinstance(error, SystemExit):
            return Failure(f"{self.name} called {traceback.format_exception_only(error)[0].strip()}")
        return Failure(self.user.explain(error))


def _joined(parts: list[Array]) -> Array:
    """A part in which every row failed does not know the shape of an output."""
    shape = max(part.shape[1:] for part in parts)
    return np.concatenate([p if p.shape[1:] == shape else np.full((len(p), *shape), np.nan) for p in parts])
