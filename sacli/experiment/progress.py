"""How much of a run is done, for whoever shows it.

A block that runs here is read directly. One on a worker writes its share to a file now and then.
"""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sacli.core.oracle import Oracle
from sacli.experiment.blocks import Block

SEARCH_SHARE = 0.8  # of a built-in problem's time; its measurement is not watched
NEARLY = 0.99  # the most that an unfinished block counts as, since a tolerance may ask for more draws
REPORT_SECONDS = 0.25


def expected_draws(block: Block) -> int:
    """With a tolerance the fresh draws are not known beforehand, so they count as they would without one."""
    arm, budget = block.arm, block.arm.settings.budget
    usual = arm.problem.default_evaluation(budget.simulations)
    fresh = min(budget.evaluation, usual) if budget.tolerance else budget.evaluation
    return 0 if block.copies else (arm.search_cap + len(arm.labels) * fresh) * len(block.replications)


def _weight(block: Block) -> float:
    return expected_draws(block) if block.arm.problem.user_code else block.work


class Meter:
    """One block's progress. A user's draws count once they are made; an oracle counts them when they are ordered."""

    def __init__(self, block: Block, tell: Callable[[str], None] | None = None) -> None:
        self.block = block
        self.oracles: list[Oracle] = []
        self.made = self.replayed = 0
        self.news: list[str] = []  # for the user. On a worker it waits here, and goes out with the shares
        self.tell = tell or self.news.append

    @property
    def shares(self) -> tuple[float, float]:
        """Of the block: what is done, and the part of that which a checkpoint gave."""
        block = self.block
        if block.arm.problem.user_code:
            total = max(expected_draws(block), 1)
            return min((self.made + self.replayed) / total, NEARLY), min(self.replayed / total, NEARLY)
        spent = sum(float(oracle.ledger.spent.sum()) for oracle in list(self.oracles))
        return SEARCH_SHARE * min(spent / (block.arm.settings.budget.simulations * len(block.replications)), 1), 0.0

    @contextmanager
    def reporting(self, path: Path | None) -> Iterator[None]:
        if path is None:
            yield
            return
        over = threading.Event()

        def report() -> None:
            while not over.wait(REPORT_SECONDS):
                with suppress(OSError):
                    path.write_text(json.dumps([self.shares, self.news]))

        (thread := threading.Thread(target=report, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            thread.join()


class Progress:
    """Written by the run, and read from another thread."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.meter: Meter | None = None  # of the block that is running here
        self.learning = ""  # how far the calls of costly solvers have come, before any block runs
        self.tell: Callable[[str], None] = lambda text: None
        self._told: set[str] = set()
        self._total, self._restored, self._finished = 1.0, 0.0, 0.0
        self._folder: Path | None = None
        self._waiting: dict[str, Block] = {}
        self._shares: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def begin(self, blocks: list[Block], waiting: list[Block], folder: Path | None) -> None:
        """Workers report into `folder`."""
        with self._lock:
            self.blocks, self._folder = blocks, folder
            self._waiting = {block.key: block for block in waiting}
            self._total = sum(map(_weight, blocks)) or 1.0
            self._finished = self._restored = self._total - sum(map(_weight, waiting))
        self.clear()

    def file_for(self, block: Block) -> Path | None:
        return self._folder / f"progress-{block.key}" if self._folder else None

    def finish(self, block: Block) -> None:
        with self._lock:
            if self._waiting.pop(block.key, None):
                self._finished += _weight(block)
                self._restored += _weight(block) * self._shares.pop(block.key, (0, 0))[1]
        if path := self.file_for(block):
            path.unlink(missing_ok=True)

    def read(self) -> tuple[float, float]:
        """Of the run: what is done, and the part of that which was done since it began or resumed."""
        with self._lock:
            for path in self._files():
                with suppress(OSError, ValueError):  # it may be half written
                    self._shares[path.name.removeprefix("progress-")], news = json.loads(path.read_text())
                    for text in (text for text in news if text not in self._told):
                        self._told.add(text)
                        self.tell(text)
            if meter := self.meter:
                self._shares[meter.block.key] = meter.shares
            done, restored = self._finished, self._restored
            for key, (own, stored) in self._shares.items():
                if block := self._waiting.get(key):
                    done, restored = done + own * _weight(block), restored + stored * _weight(block)
            return done / self._total, (done - restored) / self._total

    def clear(self) -> None:
        for path in self._files():
            with suppress(OSError):
                path.unlink()

    def _files(self) -> list[Path]:
        with suppress(OSError):
            return list(self._folder.glob("progress-*")) if self._folder else []
        return []
