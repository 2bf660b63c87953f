"""Where work runs: a process pool or a Dask cluster, behind one `concurrent.futures` face."""

import logging
import os
import pickle
import random
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from sacli import interrupts
from sacli.errors import InputError, RunError
from sacli.problems.python import pickling
from sacli.problems.simulators import programs
from sacli.version import __version__

RESTARTS = 2
_LIMITED: set[int] = set()
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers:
    """A process pool that starts on first use. `eager` says that the user asked for it."""

    shares_disk = True

    def __init__(self, count: int | None) -> None:
        self.eager = count is not None and count > 1
        self._count = count
        self._executor: Any = None

    @property
    def count(self) -> int:
        if self._count is None:
            import loky

            self._count = loky.cpu_count()
        return self._count

    @property
    def started(self) -> bool:
        return self._executor is not None

    def takes(self, blocks: int, user_code: bool) -> bool:
        """Whether to send whole blocks. Too few on a user's function stay here, and share out its calls."""
        return self.count > 1 and blocks >= (self.count if user_code else 2)

    def start(self) -> Executor:
        if self._executor is None:
            import loky

            self._executor = loky.ProcessPoolExecutor(
                self.count, initializer=_prepare, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        return self._executor

    def _submit(self, function: Callable[..., Any], task: tuple[Any, ...]) -> Future[Any]:
        """Tasks travel as bytes, so that a scheduler neither unpacks nor walks through them."""
        try:
            parcel = pickling.dumps((function, task))
        except Exception as error:
            raise RunError(f"the simulator cannot be sent to a worker ({error}). Use --workers 1.") from None
        return self.start().submit(_open, parcel)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def map(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Each task's position and result, as they finish. Work lost with a dead worker is done again."""
        waiting, restarts = list(range(len(tasks)))[::-1], 0
        running: dict[Future[Any], int] = {}
        while waiting or running:
            try:
                while waiting and len(running) < 2 * self.count + 2:
                    future = self._submit(function, tasks[waiting[-1]])
                    running[future] = waiting.pop()
                done = wait(running, return_when=FIRST_COMPLETED).done
                for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                    result = future.result()
                    yield running.pop(future), result
            except BrokenExecutor:
                if (restarts := restarts + 1) > RESTARTS:
                    raise RunError(
                        "worker processes keep dying: the simulator may crash or call os._exit, or memory may be short."
                    ) from None
                self.close()
                waiting += sorted(running.values(), reverse=True)
                running.clear()


def _open(parcel: bytes) -> Any:
    function, task = pickle.loads(parcel)
    if (loaded := len(sys.modules)) not in _LIMITED:  # a library may bring a BLAS of its own
        threadpool_limits(1)
        _keep_dask_off_the_global_generator()
        _LIMITED.add(loaded)
    return function(*task)


def _keep_dask_off_the_global_generator() -> None:
    """Dask draws from `random` in another thread at each heartbeat, and so takes numbers from a simulator's stream."""
    for name in ("dask.sizeof", "distributed.comm.core", "distributed.utils_comm"):
        if (module := sys.modules.get(name)) and vars(module).get("random") is random:
            vars(module)["random"] = random.Random()


def _prepare(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, prints to stderr, and does not outlive the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    interrupts.end_with(parent)


class Cluster(Workers):
    """Dask's executor. Its scheduler itself repeats the work of a worker that dies."""

    shares_disk = False

    def __init__(self, address: str, tell: Callable[[str], None]) -> None:
        super().__init__(None)
        self.eager, self._address = True, address
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask. In a clone of sacli, run: pip install ".[dask]"') from None
        for logger in ("distributed", "tornado.application"):  # they print tracebacks when a run is cut short
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=3, set_as_default=False)
        except Exception as error:
            reason = "" if isinstance(error, OSError) else f" ({error})"
            raise InputError(
                f"--scheduler: cannot reach a Dask scheduler at {address}{reason}. "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        if not self._client.nthreads():
            tell(f"waiting for a worker to join {address}")
            self._client.wait_for_workers(1)
        self._count = max(2, sum(self._client.nthreads().values()))

        def prepare() -> str | None:  # a closure travels by value, so it runs where sacli is missing
            try:
                from sacli.version import __version__
            except ImportError:
                return None
            return __version__

        if set(self._client.run(prepare, on_error="ignore").values()) - {__version__}:
            self.close()
            raise InputError(f"--scheduler: install sacli {__version__} on every worker of {address}.")
        self._executor = self._client.get_executor(pure=False)

    def takes(self, blocks: int, user_code: bool) -> bool:
        """A user's draws are checkpointed only here, so their blocks go out only when there are plenty."""
        return not user_code or blocks >= 2 * self.count

    def close(self) -> None:
        if self._executor is not None:
            executor, self._executor = self._executor, None
            with suppress(Exception):  # the cluster may be what failed; its workers then end idle programs in time
                executor.shutdown(wait=False)  # first, or a worker would go on to the next task
                self._client.run(programs.end_programs, programs.OWNER, True, callback_timeout=5)
        self._client.close(timeout=3)

    def map(self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        try:
            yield from super().map(function, tasks)
        except (CancelledError, KilledWorker, ConnectionError) as error:
            raise RunError(f"the cluster at {self._address} failed ({type(error).__name__}).") from None
