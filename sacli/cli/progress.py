"""Showing how a run is going: a bar on a terminal, lines elsewhere, and early word of a long wait."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING

from sacli.cli import terminal

if TYPE_CHECKING:
    from sacli.experiment.blocks import Block
    from sacli.experiment.progress import Progress

# In seconds.
TICK = 0.25
SETTLING = 3.0  # of drawing, before which the pace says little
NOTICE_AFTER = 6.0  # by when workers have started
LONG = 30.0  # a wait that is worth a notice
LEAST_GAP, MOST_GAP = 15.0, 600.0  # between lines; within these, a third of the time so far
RECENT = 2 / 3  # of the time so far, over which the pace is taken
FEWEST_STEPS = 6  # sightings of fresh work, unless they are long apart
STALL = 1.5  # the ratio of the longest gap between those to the next
MOST_STEPS = 2000  # that are kept


class Pace:
    """The time left, from the rate at which work has lately been done."""

    def __init__(self) -> None:
        self.done = 0.0
        self._steps: deque[tuple[float, float]] = deque(maxlen=MOST_STEPS)  # when fresh work was seen, and how much

    def record(self, now: float, done: float, fresh: float) -> None:
        self.done = done
        if fresh > (self._steps[-1][1] if self._steps else 0):
            self._steps.append((now, fresh))
        while len(self._steps) > FEWEST_STEPS and self._steps[1][0] <= (1 - RECENT) * self._steps[-1][0]:
            self._steps.popleft()

    @property
    def seconds_left(self) -> float | None:
        """The longest pause is left out if it is unlike the rest, since workers were probably starting."""
        gaps = sorted((now - then, fresh - before) for (then, before), (now, fresh) in pairwise(self._steps))
        if len(gaps) > 1 and gaps[-1][0] > STALL * gaps[-2][0]:
            gaps.pop()
        seconds, work = sum(gap[0] for gap in gaps), sum(gap[1] for gap in gaps)
        enough = seconds >= (SETTLING if len(self._steps) >= FEWEST_STEPS else LONG)
        return (1 - self.done) * seconds / work if enough else None


def duration(seconds: float) -> str:
    """As roughly as an estimate deserves."""
    if seconds < 90:
        return f"{max(5, 5 * round(seconds / 5))} seconds"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} minutes"
    if seconds < 48 * 3600:
        return f"{seconds / 3600:.2g} hours"
    return f"{seconds / 86_400:,.0f} days"


def ways_to_shorten(blocks: "list[Block]") -> str:
    """The keys that set the size of the costliest search."""
    arm = max(blocks, key=lambda block: block.work).arm
    budget, keys = arm.settings.budget, []
    if arm.search_cap:
        keys.append(f"budget.simulations (now {budget.simulations:,})")
    if not budget.tolerance and budget.evaluation > arm.search_cap / 2:
        keys.append(f"budget.evaluation (now {budget.evaluation:,})")
    if arm.replications > 1:
        keys.append(f"replications (now {arm.replications:,})")
    if arm.point:
        keys.append("the number of points in sweep")
    ways = [f"lower {' or '.join(keys)}"] if keys else []
    if budget.tolerance:
        ways.append(f"raise budget.tolerance (now {budget.tolerance:g}), which may ask for more draws than this")
    return ", or ".join(ways)


class Commentary:
    """What to say, and when. Times are in seconds from the start."""

    def __init__(self, progress: "Progress", lines: bool) -> None:
        self._progress, self._lines, self.pace = progress, lines, Pace()
        self._next_line, self._noticed = LEAST_GAP, False

    @property
    def time_left(self) -> str:
        left = self.pace.seconds_left
        if left is None:
            return self._progress.learning
        return "" if self.pace.done >= 1 else f"about {duration(left)} left"

    def at(self, now: float) -> Iterator[tuple[str, str]]:
        """Each text that is due, and its kind."""
        self.pace.record(now, *self._progress.read())
        left = self.pace.seconds_left
        if not self._noticed and now >= NOTICE_AFTER and left is not None and left > LONG:
            self._noticed = True
            ways = ways_to_shorten(self._progress.blocks)
            yield f"this will take about {duration(now + left)}. To shorten it, {ways}.", "note"
        if self._lines and now >= self._next_line:
            self._next_line = now + min(max(LEAST_GAP, now / 3), MOST_GAP)
            minutes, seconds = divmod(int(now), 60)
            done = "learning a surrogate" if self._progress.learning else f"{int(100 * self.pace.done)}% done"
            state = f"{done} after {minutes}:{seconds:02}"
            yield ", ".join(filter(None, (state, self.time_left))), "progress"


@contextmanager
def shown(progress: "Progress", quiet: bool) -> Iterator[None]:
    if quiet:
        yield
        return
    on_terminal = sys.stderr.isatty()
    commentary, over, started = Commentary(progress, lines=not on_terminal), threading.Event(), time.monotonic()
    with ExitStack() as stack:
        show = stack.enter_context(_bar()) if on_terminal else lambda done, left: None

        def follow() -> None:
            while not over.wait(TICK):
                for text, kind in commentary.at(time.monotonic() - started):
                    terminal.say(text, kind)
                show(commentary.pace.done, commentary.time_left)

        (thread := threading.Thread(target=follow, daemon=True)).start()
        stack.callback(thread.join)
        stack.callback(over.set)
        yield


@contextmanager
def _bar() -> Iterator[Callable[[float, str], None]]:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn(), "{task.description}"
    with progress.Progress(
        "Simulating", *columns, console=Console(stderr=True, soft_wrap=True), transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda done, left: bar.update(task, completed=done, description=left, refresh=True)
