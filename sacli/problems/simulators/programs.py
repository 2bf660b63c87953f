"""A simulator that is a process: it is started when first needed, and answers one line with another.

Each process of sacli keeps its own, from one job to the next.
"""

import atexit
import secrets
import threading
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TypeVar

from sacli.core.abilities import SimulationError
from sacli.errors import InputError
from sacli.problems.simulators.jobs import Failure, TimedOut
from sacli.processes.child import Child

T = TypeVar("T")

OWNER = secrets.token_hex(8)  # tells this process's programs from others' on a shared cluster
GRACE = 1.0  # seconds for a program to end by itself once its input is closed
MOST_IDLE = 4  # processes that are kept waiting
EXPIRY = 300.0  # seconds unused; on a cluster, a client that was killed cannot say that its run is over
MOST_RESTARTS = 30  # with no answer between them
PATIENCE = 4.0  # seconds of idleness, past which a program is asked whether it is waiting for us
SLOWER = 10  # and the same, as a multiple of its slowest answer so far

# Where sacli's own code loops over the draws, it sends this line between them, so that the time limit is one draw's.
BEAT = "@sacli-beat@"
BEAT_SHARE = 0.05  # of the time limit: the least time between beats


@dataclass
class _History:
    restarts: int = 0
    slowest: float = 0.0


class Program(ABC):
    """Holds no process, so it can be sent to a worker. Programs with equal keys share their processes."""

    if_stuck = ""  # why it may wait for us while we wait for it; empty where sacli wrote both sides

    def __init__(self, name: str, key: str) -> None:
        self.name, self.key = name, (OWNER, key)

    @abstractmethod
    def start(self) -> Child:
        """A process that is ready for requests."""

    def ask(self, request: str, read: Callable[[str], T | None], timeout: float | None, where: str = "") -> T:
        """The first line of which `read` makes something. The others go to stderr.

        With no time limit, a program that sits idle has its input closed. If it then ends at once, and does
        so again after twice the wait, it was waiting for input. If not, it was merely waiting for its work.
        """
        history = _pool.histories[self.key]
        patience = max(PATIENCE, SLOWER * history.slowest) if self.if_stuck and timeout is None else None
        for wait in (patience, patience and 2 * patience):
            child, started = _pool.take(self), time.monotonic()
            try:
                with child.within(timeout and (1 + BEAT_SHARE) * timeout, wait):
                    child.send(request)
                    answer = first_answer(child, read)
            except BaseException:
                _pool.drop(child)
                raise
            stuck = child.nudged_at is not None and time.monotonic() - child.nudged_at < GRACE
            if answer is not None and child.nudged_at is None:
                _pool.give_back(child)
            elif not _pool.drop(child, GRACE):
                raise SimulationError("the run is over.")
            if stuck:
                continue
            if answer is None:
                history.restarts += 1
                raise self._no_answer(child, history, timeout, where)
            history.restarts, history.slowest = 0, max(history.slowest, time.monotonic() - started)
            return answer
        raise SimulationError(
            f"{self.name} gave no answer, and waited for more input {where}. {self.if_stuck}{child.last_words}"
        )

    def _no_answer(self, child: Child, history: _History, timeout: float | None, where: str) -> SimulationError:
        if child.never_read:
            return SimulationError(f"{self.name} timed out without reading its request.{child.last_words}")
        if child.timed_out:
            text = f"{too_slow(self.name, timeout, where)} {self.if_stuck}".rstrip()
        else:
            text = f"{self.name} {child.ending} before it answered {where}".rstrip() + "."
        if history.restarts >= MOST_RESTARTS:
            return SimulationError(f"{text} That makes {history.restarts} calls in a row.{child.last_words}")
        return (TimedOut if child.timed_out else Failure)(text + child.last_words)


def too_slow(name: str, timeout: float | None, where: str) -> str:
    return f"{name} timed out: it gave no answer within the {timeout:g} s of problem.timeout {where}."


def first_answer(child: Child, read: Callable[[str], T | None]) -> T | None:
    for line in child.lines():
        if line.startswith(BEAT):
            child.restart_clock()
        elif (answer := read(line)) is not None:
            return answer
        elif line.strip():
            child.note(line)
    return None


class _Pool:
    """A process serves one thread at a time, since a Dask worker may have several."""

    def __init__(self) -> None:
        self.histories: dict[tuple[str, str], _History] = defaultdict(_History)
        self._keys: dict[Child, tuple[str, str]] = {}  # of all the processes
        self._idle: dict[Child, float] = {}  # and since when, the oldest first
        self._lock = threading.Lock()
        self._tended = False

    def take(self, program: Program) -> Child:
        with self._lock:
            for child in self._idle:
                if self._keys[child] == program.key and child.alive:
                    del self._idle[child]
                    return child
        try:
            child = program.start()
        except OSError as error:
            raise SimulationError(f"cannot start {program.name}: {error.strerror or error}.") from None
        except InputError as error:  # it was there when the config was read
            raise SimulationError(f"cannot start {program.name}: {error}") from None
        with self._lock:
            self._keys[child] = program.key
            if not self._tended:
                self._tended = True
                threading.Thread(target=self._tend, daemon=True).start()
        return child

    @contextmanager
    def minding(self, child: Child, owner: str) -> Iterator[None]:
        with self._lock:
            self._keys[child] = owner, ""
        try:
            yield
        finally:
            with self._lock:
                self._keys.pop(child, None)

    def give_back(self, child: Child) -> None:
        with self._lock:
            if child in self._keys:
                self._idle[child] = time.monotonic()
        if len(self._idle) > MOST_IDLE:
            self._end_idle(lambda other: len(self._idle) > MOST_IDLE and self._keys[other] != self._keys.get(child))

    def drop(self, child: Child, grace: float = 0.0) -> bool:
        """Ends a process that was taken. Returns False if its run had ended it already."""
        with self._lock:
            known = self._keys.pop(child, None) is not None
        child.end(grace)
        return known

    def end(self, owner: str, busy_too: bool) -> None:
        self._end_idle(lambda child: self._keys[child][0] == owner)
        with self._lock:
            busy = [child for child, key in self._keys.items() if busy_too and key[0] == owner]
            for child in busy:
                del self._keys[child]
                self._idle.pop(child, None)
            for key in [key for key in self.histories if key[0] == owner]:
                del self.histories[key]
        for child in busy:
            child.kill()

    def _end_idle(self, chosen: Callable[[Child], bool]) -> None:
        with self._lock:
            ended = []
            for child in list(self._idle):
                if chosen(child):
                    del self._idle[child], self._keys[child]
                    ended.append(child)
        for child in ended:
            child.end(GRACE)

    def _tend(self) -> None:
        while True:
            time.sleep(EXPIRY / 10)
            self._end_idle(lambda child: time.monotonic() - self._idle[child] > EXPIRY)


_pool = _Pool()


def ending_with_run(child: Child, owner: str) -> AbstractContextManager[None]:
    """For a program that is run only once: on a cluster's worker, the end of its owner's run ends it too."""
    return _pool.minding(child, owner)


def end_programs(owner: str = OWNER, busy_too: bool = False) -> None:
    """When a run is over. A busy one belongs to another thread's run, except on a cluster's worker."""
    _pool.end(owner, busy_too)


atexit.register(end_programs)
