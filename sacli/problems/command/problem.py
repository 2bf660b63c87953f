"""The `command` problem."""

import json
import os
import shlex
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.errors import Fault, InputError, quoted, under
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Facts
from sacli.problems.python.arguments import as_arguments
from sacli.problems.simulators.failures import OnFailure
from sacli.problems.simulators.files import Files
from sacli.problems.simulators.jobs import Caller, Evidence, Job, Terms, Verdict
from sacli.problems.simulators.problem import SimulatorProblem
from sacli.problems.simulators.programs import Program
from sacli.problems.simulators.seeding import judge_by_draws
from sacli.processes.child import Child
from sacli.processes.commands import find_program

FORM = "Write each answer as a JSON array on one line of stdout, with null for a missing draw"
_SCALARS = {float, int, bool, type(None)}


class CommandProblem(SimulatorProblem):
    noun = "a program"

    def __init__(
        self,
        parameters: Parameters,
        command: list[str],
        folder: Path,
        args: Mapping[str, Any],
        on_failure: OnFailure,
        timeout: float | None,
    ) -> None:
        super().__init__(parameters, on_failure, timeout)
        with under("command"):
            find_program(command[0], folder)
        try:
            self._args = json.dumps(args, allow_nan=False, default=_plain)
        except (TypeError, ValueError):
            message = "JSON holds only finite numbers, text, true, false, lists and mappings. Use those."
            raise InputError(Fault(message, ("args",))) from None
        files = Files(folder, _files_named(command, folder))
        self._program, self.facts = _Command(command, files), Facts(checksums=files.checksums)

    def _callers(self, terms: Terms) -> list[Caller]:
        return [_CommandCaller(self._program, self._args, terms)]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError


def _files_named(command: list[str], folder: Path) -> list[Path]:
    """An interpreter is no part of the simulator, whether it is on PATH, linked to, or installed elsewhere."""
    program, *arguments = command
    named = [folder / word for word in arguments if os.path.isfile(folder / word)]
    path = folder / program
    installed = path.is_symlink() or (os.path.isabs(program) and not path.is_relative_to(folder) and bool(named))
    return [path, *named] if os.path.dirname(program) and not installed else named


class _Command(Program):
    if_stuck = f"{FORM}, and flush it before reading the next line."

    def __init__(self, command: list[str], files: Files) -> None:
        super().__init__(f"`{shlex.join([Path(command[0]).name, *command[1:]])[:80]}`", files.key(command))
        self._command, self._files = command, files

    def start(self) -> Child:
        return self._files.run(self._command, lambda scratch: {"PYTHONUNBUFFERED": "1"})


class _CommandCaller(Caller):
    job_sizes = (4, 100)
    on_seeding = (
        "Seed every generator from each request's `seed`",
        "Remove any fixed seed, and seed every generator from each request's `seed`",
    )

    def __init__(self, program: Program, args: str, terms: Terms) -> None:
        self._program, self._args, self.name, self.terms = program, args, program.name, terms

    def __call__(self, job: Job) -> Array:
        theta = json.dumps(as_arguments(self.terms.parameters, job.theta), default=_plain)
        request = f'{{"theta": {theta}, "size": {job.size}, "seed": {job.short_seed}, "args": {self._args}}}'
        values = self._program.ask(request, partial(self._read, job), self.terms.timeout, self.at(job))
        return self.complete(values, job, "null or NaN")

    def examine(self, seen: Evidence, job: Job) -> Verdict:
        return judge_by_draws(self, seen, job)

    def _read(self, job: Job, line: str) -> Array | None:
        """The draws, or None for a line that is no answer, such as `[INFO] ready`."""
        text = line.strip().removeprefix("\ufeff")
        if not (text.startswith("[") and text.endswith("]")):
            return None
        try:
            draws = json.loads(text)
        except (ValueError, RecursionError):
            if job.size > 1 and text.count(",") == job.size - 1:
                raise self._wrong(f"{quoted(text)}, which is not JSON", job) from None
            return None
        if len(draws) != job.size:
            raise self._wrong(f"an array of {len(draws):,} when `size` was {job.size:,}", job)
        return self._numbers(draws, job)

    def _numbers(self, draws: list[Any], job: Job) -> Array:
        count = self.terms.components
        if count > 1 or not _SCALARS.issuperset(map(type, draws)):
            draws = [[None] * count if draw is None else draw if type(draw) is list else [draw] for draw in draws]
            for draw in draws:
                if len(draw) != count or not _SCALARS.issuperset(map(type, draw)):
                    wanted = "a number" if count == 1 else f"an array of {count} numbers"
                    shown = json.dumps(draw[0] if len(draw) == 1 else draw)[:60]
                    raise self._wrong(f"the draw {shown}, which is not {wanted}", job)
        try:
            return np.array(draws, dtype=float).reshape(job.size, count)
        except OverflowError:
            raise self._wrong("a number beyond 1e308", job) from None

    def _wrong(self, what: str, job: Job) -> SimulationError:
        return SimulationError(f"{self.name} answered with {what} {self.at(job)}. {FORM}.")
