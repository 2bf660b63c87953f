"""One child process. All that it starts ends with it, and it ends when this process does.

To run a program once:

    with Child(command, folder) as child, child.within(seconds):
        child.close_input()
        output = list(child.lines())
        code = child.wait()

`timed_out`, `ending` and `last_words` then say what went wrong.
"""

import io
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from sacli.processes import keeper

TICK = 0.05  # seconds between looks at the child
LONGEST_TICK = 1.0  # a longer gap means that we were suspended, which is not the child's fault
IDLE_TICKS = 10  # between looks at its CPU time, which cost more
START_SECONDS = 15.0  # that a program may take to start and read its input, beyond its time limit
TAIL_LINES, TAIL_WIDTH = 10, 300
LONGEST_LINE = 1 << 26  # bytes; a longer one is read in parts
SMALLEST_PIPE = 4096  # bytes that can be written to an empty pipe without waiting
_POSIX = os.name == "posix"


@dataclass
class _Clock:
    """The limits on what the child is doing now, and how much of each is used."""

    seconds: float | None
    patience: float | None
    working: float = 0.0
    starting: float = 0.0
    idle: float = 0.0


class Child:
    """Raises OSError if it cannot start. With `echo`, its stderr is passed on to ours.

    `scratch` is a folder that is removed when it ends.
    """

    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        environment: Mapping[str, str] | None = None,
        scratch: Path | None = None,
        echo: bool = False,
    ) -> None:
        self.timed_out = self.never_read = False
        self.nudged_at: float | None = None  # when its input was closed for being idle
        self._scratch, self._echo = scratch, echo
        self._tail: deque[str] = deque(maxlen=TAIL_LINES)
        self._clock: _Clock | None = None
        self._writer: threading.Thread | None = None
        self._cpu_seconds = 0.0
        self._lock, self._killed = threading.Lock(), threading.Event()
        self._process = subprocess.Popen(
            command,
            bufsize=0,
            cwd=folder,
            env={**os.environ, "PWD": str(folder), **(environment or {})},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=_POSIX,  # so that Ctrl-C is ours to act on, and its descendants can be found
        )
        if _POSIX:
            keeper.adopt(self._process.pid, str(scratch) if scratch else None)
        assert isinstance(self._process.stdin, io.FileIO) and isinstance(self._process.stdout, io.FileIO)
        self._input, self._output = self._process.stdin, io.BufferedReader(self._process.stdout)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        threading.Thread(target=self._watch, daemon=True).start()

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *error: object) -> None:
        self.end()

    @property
    def alive(self) -> bool:
        return not self._killed.is_set()

    @contextmanager
    def within(self, seconds: float | None, patience: float | None = None) -> Iterator[None]:
        """Past `seconds` it is killed. After `patience` seconds in which it did no work, its input is closed."""
        self._clock = _Clock(seconds, patience)
        try:
            yield
        finally:
            self._clock = None

    def restart_clock(self) -> None:
        if clock := self._clock:
            clock.working = 0.0

    def send(self, line: str) -> None:
        """If it has stopped reading, that shows as the end of its output.

        A long line is written by a thread, since the child may not read until we have read what it prints.
        """
        data, earlier = f"{line}\n".encode(), self._writer
        if len(data) <= SMALLEST_PIPE and not (earlier and earlier.is_alive()):
            self._write(data, None)
        else:
            self._writer = threading.Thread(target=self._write, args=(data, earlier), daemon=True)
            self._writer.start()

    def close_input(self) -> None:
        with suppress(OSError):
            self._input.close()

    def lines(self) -> Iterator[str]:
        """Its stdout, until that ends."""
        while line := self._output.readline(LONGEST_LINE):
            yield line.decode(errors="replace")

    def note(self, line: str) -> None:
        """Treats a line as it does those of stderr."""
        if line.strip():
            self._tail.append(line.rstrip()[:TAIL_WIDTH])
        if self._echo:
            with suppress(OSError, ValueError):
                sys.stderr.write(line)

    def wait(self, seconds: float | None = None) -> int | None:
        """Its exit code, or None if it is still running."""
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(seconds)
        return None

    def end(self, grace: float = 0.0) -> None:
        """With `grace`, it first has that many seconds to end by itself."""
        try:
            self.close_input()
            self.wait(grace)
        finally:
            self.kill()
        self._listener.join(LONGEST_TICK)
        self._output.close()

    def kill(self) -> None:
        """For any thread. The one that reads its output then sees that end."""
        with self._lock:
            if self._killed.is_set():
                return
            self._killed.set()
            family = self._family()  # found first, since an orphan cannot be traced
            if _POSIX:
                keeper.kill_session(self._process.pid)
            for process in family:
                with suppress(psutil.Error):
                    process.kill()
            self._process.wait()
            if self._scratch:
                shutil.rmtree(self._scratch, ignore_errors=True)
            if _POSIX:
                keeper.release(self._process.pid)

    @property
    def ending(self) -> str:
        """How it ended, to follow its name."""
        code = self._process.returncode or 0
        return f"ended with exit code {code}" if code >= 0 else f"was ended by a signal ({signal.strsignal(-code)})"

    @property
    def last_lines(self) -> list[str]:
        """The end of its stderr and of the lines noted. It is whole once it has ended."""
        return list(self._tail)

    @property
    def last_words(self) -> str:
        """The last lines, to follow a message."""
        lines = "".join(f"\n  {line}" for line in self.last_lines)
        return f"\nIts output ended with:{lines}" if lines else ""

    def _family(self) -> list[psutil.Process]:
        if self._process.poll() is None:
            with suppress(psutil.Error):
                process = psutil.Process(self._process.pid)
                return [process, *process.children(recursive=True)]
        return []

    def _write(self, data: bytes, after: threading.Thread | None) -> None:
        if after:
            after.join()
        left = memoryview(data)
        with suppress(OSError, ValueError):
            while left:
                left = left[self._input.write(left) :]

    def _listen(self) -> None:
        assert isinstance(self._process.stderr, io.FileIO)
        with io.BufferedReader(self._process.stderr) as stream:
            while line := stream.readline(LONGEST_LINE):
                self.note(line.decode(errors="replace"))

    def _watch(self) -> None:
        """When it has ended, its descendants are killed too: one of them may hold its output open."""
        before, ticks, last = time.monotonic(), 0, None
        while not self._killed.wait(TICK) and self._process.poll() is None:
            now, clock = time.monotonic(), self._clock
            passed, before = min(now - before, LONGEST_TICK), now
            ticks, last = ticks + 1 if clock is last else 0, clock
            if clock is None or not ticks:
                continue
            if clock.seconds is not None and self._is_overdue(clock, passed):
                self.timed_out, self.never_read = True, self._has_unread_input()
                break
            if clock.patience is not None and self.nudged_at is None:
                clock.idle = 0.0 if ticks % IDLE_TICKS == 0 and self._has_worked() else clock.idle + passed
                if clock.idle > clock.patience:
                    self.nudged_at = now
                    self.close_input()
        self.kill()

    def _is_overdue(self, clock: _Clock, passed: float) -> bool:
        if clock.starting < START_SECONDS and self._has_unread_input():
            clock.starting += passed
        else:
            clock.working += passed
        return clock.seconds is not None and clock.working > clock.seconds

    def _has_unread_input(self) -> bool:
        if sys.platform != "linux":  # only Linux tells the writer of a pipe
            return False
        import fcntl
        import termios

        with suppress(OSError, ValueError):
            return any(fcntl.ioctl(self._input, termios.FIONREAD, bytes(4)))
        return False

    def _has_worked(self) -> bool:
        """Since the last look. The timers of a waiting runtime, such as Java's, take a tick now and then."""
        before, self._cpu_seconds = self._cpu_seconds, 0.0
        for process in self._family():
            with suppress(psutil.Error):
                self._cpu_seconds += sum(process.cpu_times()[:4])
        return abs(self._cpu_seconds - before) > TICK / 2
