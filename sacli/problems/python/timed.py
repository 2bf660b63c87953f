"""A Python function with a time limit. It runs in a process of its own, since compiled code can only be killed.

An alarm in that process comes first, where it can: it saves loading the function again.
"""

import base64
import hashlib
import os
import pickle
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from numpy import ndarray as Array

from sacli.core.abilities import SimulationError
from sacli.errors import Fault, InputError
from sacli.problems.python import pickling
from sacli.problems.python.calls import FunctionCaller
from sacli.problems.simulators.jobs import Caller, Evidence, Job, TimedOut, Verdict
from sacli.problems.simulators.programs import BEAT, BEAT_SHARE, GRACE, Program, first_answer, too_slow
from sacli.processes.child import Child

EXAMINED_CALLS = 6  # the most that the check of its seeding makes without a sign of life
_MARK = "@sacli@"
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from sacli.problems.python.timed import serve; serve()"


class TimedCaller(Caller):
    """`caller` has a `user` and an `after_draw`, as a FunctionCaller does."""

    def __init__(self, caller: Caller) -> None:
        self.name, self.terms, self.role, self.on_seeding = caller.name, caller.terms, caller.role, caller.on_seeding
        self.one_by_one, self.job_sizes = caller.one_by_one, caller.job_sizes
        self._program = _Server(caller)

    def __call__(self, job: Job) -> Array:
        return self._ask(None, job, 1)

    def examine(self, seen: Evidence, job: Job) -> Verdict:
        return self._ask(seen, job, EXAMINED_CALLS)

    def _ask(self, seen: Evidence | None, job: Job, calls: int) -> Any:
        assert self.terms.timeout is not None
        seconds = calls * self.terms.timeout
        try:
            (found,) = self._program.ask(_encode((seen, job, seconds)), _decode, seconds + GRACE, self.at(job))
        except TimedOut:
            found = TimedOut(too_slow(self.name, self.terms.timeout, self.at(job)))
        if isinstance(found, SimulationError):
            raise found
        return found


class _Server(Program):
    def __init__(self, caller: Caller) -> None:
        try:
            self._setup = base64.b64encode(pickling.dumps(caller)).decode()
        except Exception as error:
            message = f"this runs {caller.name} in another process, but it cannot be sent there ({error})."
            raise InputError(Fault(message, ("problem", "timeout"))) from None
        super().__init__(caller.name, hashlib.sha256(self._setup.encode()).hexdigest())

    def start(self) -> Child:
        child = Child([sys.executable, "-c", _BOOT, *sys.path], Path.cwd(), echo=True)
        try:
            child.send(self._setup)
            if first_answer(child, _decode) is None:
                child.end(GRACE)
                raise SimulationError(f"loading {self.name} failed: Python {child.ending}.{child.last_words}")
        except BaseException:
            child.end()
            raise
        return child


def _encode(*values: Any) -> str:
    return _MARK + base64.b64encode(pickle.dumps(values)).decode()


def _decode(line: str) -> Any:
    return pickle.loads(base64.b64decode(line[len(_MARK) :])) if line.startswith(_MARK) else None


class _Overdue(BaseException):
    """Not an Exception, so that the function's own handlers let it pass."""


class _Alarm:
    """Times each call of the function. Where the system has no alarms, the kill comes a moment later."""

    def __init__(self, replies: IO[str]) -> None:
        self._replies, self._seconds, self._last_beat = replies, 0.0, 0.0
        self._set: Any = getattr(signal, "setitimer", None)
        if self._set:
            signal.signal(signal.SIGALRM, self._ring)

    @contextmanager
    def timing(self, seconds: float) -> Iterator[None]:
        self._seconds, self._last_beat = seconds, time.monotonic()
        if self._set:
            self._set(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            self._reset(0)

    def after_draw(self) -> None:
        self._reset(self._seconds)
        if (now := time.monotonic()) - self._last_beat > BEAT_SHARE * self._seconds:
            self._last_beat = now
            self._replies.write(f"{BEAT}\n")

    def _reset(self, seconds: float) -> None:
        """Raises if the time ran out, since the function may have swallowed the alarm."""
        if self._set and not self._set(signal.ITIMER_REAL, seconds)[0]:
            raise _Overdue

    def _ring(self, number: int, frame: object) -> None:
        raise _Overdue


def serve() -> None:
    """The other process. Its stdin and stdout are moved out of the function's reach."""
    with open(os.dup(0)) as requests, open(os.dup(1), "w", buffering=1) as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        caller: FunctionCaller = pickle.loads(base64.b64decode(requests.readline()))
        with caller.user.running():  # loads it, before any clock runs
            alarm = _Alarm(replies)
            caller.after_draw = alarm.after_draw
        replies.write(_encode("ready") + "\n")
        for line in requests:
            replies.write(_encode(_answer(caller, alarm, *_decode(line)[0])) + "\n")


def _answer(caller: FunctionCaller, alarm: _Alarm, seen: Evidence | None, job: Job, seconds: float) -> Any:
    try:
        with alarm.timing(seconds):
            return caller(job) if seen is None else caller.examine(seen, job)
    except SimulationError as error:
        return error
    except _Overdue:
        return TimedOut(too_slow(caller.name, caller.terms.timeout, caller.at(job)))
