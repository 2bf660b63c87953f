"""The calls of costly solvers on disk, so that none is paid for twice.

`calls.csv` gains a line as each call ends, and never loses one. `reused.csv` holds the earlier calls that a run built
on. Each line names its study, which is one question's learning, and its round; round 0 is what the study began with.
So the two files hold all that is needed to carry a study on, or to give its results again.
"""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.experiment.checkpoints import write_atomically
from sacli.experiment.folder import MADE, REUSED, WORKING
from sacli.problems.solvers.solver import UserSolver, labels_of

# No name in a model holds a dot, so these never meet an input's or an output's.
STEP, SOLVER, STUDY, ROUND, SECONDS, FAILURE = (
    f"call.{word}" for word in ("step", "solver", "study", "round", "seconds", "failure")
)

Line = dict[str, str]


@dataclass(frozen=True, eq=False)
class Call:
    step: str
    round: int
    row: Array
    output: Array | None
    seconds: float
    failure: str = ""

    @property
    def key(self) -> tuple[float, ...]:
        return tuple(self.row.tolist())


class CallLog:
    """`folder` is this run's, if it has one. Earlier calls are sought in `places`, the likeliest first."""

    def __init__(self, folder: Path | None, places: Iterable[Path], fresh: bool, resumed: bool) -> None:
        self.folder, self._resumed = folder and folder.resolve(), resumed
        if self.folder and fresh and not resumed:
            _set_aside(self.folder)
        own = [self.folder] if self.folder else []
        sought = dict.fromkeys(own if fresh else [*(own if resumed else []), *(place.resolve() for place in places)])
        self._found = {place: lines for place in sought if (lines := _read(place / REUSED) + _read(place / MADE))}
        self._set_aside = (
            [] if fresh else [line for p in sought for file in p.glob("calls-*.csv") for line in _read(file)]
        )
        self._made = _read(self.folder / MADE) if self.folder else []
        self._columns: list[str] = []
        self._reused: list[Line] = []

    @property
    def workplace(self) -> Path | None:
        return self.folder and self.folder / WORKING

    def recall(self, question: str, seed: int, solvers: Mapping[str, UserSolver]) -> tuple[int, list[Call], int]:
        """The study's seed, its calls so far, and how many of those this run made before it was interrupted.

        A question that was asked before goes on from where it stopped, with the seed that it had then.
        """
        asked = [
            (place, study)
            for place, lines in self._found.items()
            for study in dict.fromkeys(line[STUDY] for line in lines)
            if study.partition("-")[0] == question and study.partition("-")[2].isdecimal()
        ]
        if asked:
            first = next(iter(self._found))
            place, study = next(
                (pair for pair in asked if pair[1] == f"{question}-{seed}" or pair[0] == first), asked[0]
            )
            calls = _calls((line for line in self._found[place] if line[STUDY] == study), solvers)
        else:
            study = f"{question}-{seed}"
            lines = [*(line for lines in self._found.values() for line in lines), *self._set_aside, *self._made]
            calls = [replace(call, round=0) for call in _calls(lines, solvers) if "timed out" not in call.failure]
        own = {(c.step, c.key) for c in _calls((line for line in self._made if line[STUDY] == study), solvers)}
        self._reused += [_line(c, study, solvers[c.step]) for c in calls if (c.step, c.key) not in own]
        if self.folder and self._reused:
            write_atomically(self.folder / REUSED, _text(self._reused, _columns(self._reused)))
        made = sum((call.step, call.key) in own for call in calls) if self._resumed else 0
        return int(study.partition("-")[2]), calls, made

    def add(self, call: Call, study: str, solver: UserSolver) -> None:
        line = _line(call, study, solver)
        self._made.append(line)
        if self.folder is None:
            return
        if not line.keys() <= set(self._columns):  # as on the first call, which so mends a torn last line too
            self._columns = _columns(self._made)
            write_atomically(self.folder / MADE, _text(self._made, self._columns))
            return
        with (self.folder / MADE).open("a", encoding="utf-8", newline="") as file:
            csv.DictWriter(file, self._columns, lineterminator="\n").writerow(line)
            file.flush()
            os.fsync(file.fileno())

    def close(self) -> None:
        """Working folders stay only for calls that failed."""
        if self.workplace:
            with suppress(OSError):
                self.workplace.rmdir()


def places_near(config_folders: Sequence[Path], folder: Path | None) -> list[Path]:
    """Where a rerun's own calls lie comes first: beside a stored config, or in the folder that is written again."""
    parents = [
        *([folder.absolute().parent] if folder else []),
        Path("outputs"),
        *(f / "outputs" for f in config_folders),
    ]
    parents += [f.parent for f in config_folders if (f / "run.json").is_file()]
    others: list[Path] = []
    for parent in parents:
        with suppress(OSError):
            others += sorted(parent.iterdir())
    return [*config_folders, *([folder] if folder else []), *(place for place in others if os.path.isdir(place))]


def _set_aside(folder: Path) -> None:
    (folder / REUSED).unlink(missing_ok=True)
    if (folder / MADE).exists():
        (folder / MADE).rename(next(path for n in count(1) if not (path := folder / f"calls-{n}.csv").exists()))


def _read(path: Path) -> list[Line]:
    """Its whole lines. A file that is not ours has none, and nor has another user's, who may share a parent folder."""
    try:
        status = path.stat()
        if status.st_size > limits.DATA_BYTES or (hasattr(os, "getuid") and status.st_uid != os.getuid()):
            return []
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        lines = list(csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1])))
    except (OSError, csv.Error):
        return []
    needed = {STEP, SOLVER, STUDY, ROUND, SECONDS, FAILURE}
    return [line for line in lines if needed <= line.keys() and None not in line and None not in line.values()]


def _calls(lines: Iterable[Line], solvers: Mapping[str, UserSolver]) -> list[Call]:
    """Each once. A failure counts only where failures are allowed; elsewhere the call is made again."""
    found: dict[tuple[str, tuple[float, ...]], Call] = {}
    keys = {name: solver.key for name, solver in solvers.items()}
    for line in lines:
        for name in (name for name, key in keys.items() if key == line[SOLVER]):
            with suppress(KeyError, ValueError):  # a line that was edited
                call = _call(line, name, solvers[name])
                if call.output is not None or solvers[name].lenient:
                    found.setdefault((name, call.key), call)
    return list(found.values())


def _call(line: Line, name: str, solver: UserSolver) -> Call:
    row, output, step = np.array([float(line[label]) for label in solver.inputs.labels]), None, line[STEP]
    if not line[FAILURE]:
        elements = [float(cell) for column, cell in line.items() if cell and column.startswith(f"{step}[")]
        output = np.array(elements or float(line[step]))
    if not np.isfinite(row).all() or not (output is None or np.isfinite(output).all()):
        raise ValueError
    return Call(name, int(line[ROUND]), row, output, float(line[SECONDS]), line[FAILURE])


def _line(call: Call, study: str, solver: UserSolver) -> Line:
    line = dict(zip(solver.inputs.labels, map(repr, call.key), strict=True))
    if call.output is not None:
        line.update(zip(labels_of(call.step, call.output.shape), map(repr, call.output.ravel().tolist()), strict=True))
    failure = " ".join(call.failure.replace("\0", "").split()).lstrip("=+-@")  # a spreadsheet must not run it
    record = {STEP: call.step, SECONDS: f"{call.seconds:.4g}", FAILURE: failure, ROUND: str(call.round)}
    return {**line, **record, STUDY: study, SOLVER: solver.key}


def _columns(lines: Iterable[Line]) -> list[str]:
    return sorted(dict.fromkeys(column for line in lines for column in line), key=lambda c: c.startswith("call."))


def _text(lines: Iterable[Line], columns: list[str]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()
