"""The calls of costly solvers on disk, so that none is paid for twice.

`calls.csv` gains a line as each call ends, and never loses one. `reused.csv` holds the earlier calls that a run built
on. Each line names its study, which is one question's learning, and its round; round 0 is what the study began with.
So the two files hold all that is needed to carry a study on, or to give its results again.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from sacli import limits
from sacli.problems.solvers.solver import TIMED_OUT, UserSolver
from sacli.store.checkpoints import write_atomically
from sacli.store.folder import MADE, REUSED, WORKING
from sacli.surrogates.calls import Call

# No step with named outputs may be called `call`, so these never meet an input's or an output's.
STEP, SOLVER, STUDY, ROUND, SECONDS, FAILURE = (
    f"call.{word}" for word in ("step", "solver", "study", "round", "seconds", "failure")
)

UNKNOWN = "changed"  # in place of the key of a solver whose files changed
REPEATABLE = 1e-3  # of an output's range over all calls: two runs of one solver may differ by that, as threads round

Line = dict[str, str]


class CallLog:
    """`folder` is this run's, if it has one. Earlier calls are sought in `places`, the likeliest first."""

    def __init__(self, folder: Path | None, places: Iterable[Path], fresh: bool, resumed: bool) -> None:
        self.folder = folder and folder.resolve()
        self.frozen = False
        self.finished = bool(resumed and folder and (folder / "run.json").is_file())
        if self.folder and fresh and not resumed:
            _set_aside(self.folder)
        own = [self.folder] if self.folder and resumed else []
        sought = dict.fromkeys([*own, *(() if fresh else (place.resolve() for place in places))])
        self._found = {place: lines for place in sought if (lines := _read(place / REUSED) + _read(place / MADE))}
        older = () if fresh else (file for place in sought for file in _set_aside_in(place))
        self._older = [line for file in older for line in _read(file)]
        self._made = _read(self.folder / MADE) if self.folder else []
        self._reused = _read(self.folder / REUSED) if self.folder else []
        self.disputed: set[str] = set()  # the keys of solvers whose earlier calls contradict each other
        self._columns: list[str] = []  # of calls.csv, once this run has written it

    @property
    def workplace(self) -> Path | None:
        return self.folder and self.folder / WORKING

    def recall(self, question: str, seed: int, solvers: Mapping[str, UserSolver]) -> tuple[int, list[Call]]:
        """The study's seed, and its calls so far. One that was begun before goes on, with the seed that it had."""
        place, study = self._earlier(question, seed)
        known = self._known()
        self.disputed |= {own.key for name, own in solvers.items() if _disagree(list(_each_call(known, {name: own})))}
        if place:
            calls = self._furthest(place, study, solvers)
        else:
            trusted = {name: solver for name, solver in solvers.items() if solver.key not in self.disputed}
            calls = [replace(call, round=0) for call in _calls(known, trusted) if TIMED_OUT not in call.failure]
        here = {(call.step, call.key) for call in _calls(_of_study(self._made, study), solvers)}
        self._reused = [line for line in self._reused if line[STUDY] != study]
        self._reused += [_line(call, study, solvers[call.step]) for call in calls if not call.round]
        self._made += [_line(c, study, solvers[c.step]) for c in calls if c.round and (c.step, c.key) not in here]
        for name, lines in ((REUSED, self._reused), (MADE, self._made)):
            if self.folder and lines:
                write_atomically(self.folder / name, _text(lines, _columns(lines)))
        self._columns = _columns(self._made)
        return int(study.partition("-")[2]), calls

    def logged(self, name: str, solver: UserSolver, key: str) -> list[Call]:
        """The calls that lie under that key, in any log."""
        return _calls([{**line, SOLVER: solver.key} for line in self._known() if line[SOLVER] == key], {name: solver})

    def has_own(self, key: str) -> bool:
        """Whether this run's folder holds a call under that key."""
        return any(line[SOLVER] == key for line in self._made)

    def _known(self) -> list[Line]:
        return [*(line for lines in self._found.values() for line in lines), *self._older, *self._made]

    def rename(self, old: str, new: str) -> None:
        """Takes the lines of one solver's key, or of one question, for those of another."""
        for line in (*self._known(), *self._reused):
            line[SOLVER], line[STUDY] = line[SOLVER].replace(old, new), line[STUDY].replace(old, new)

    def freeze(self) -> None:
        """Leaves the folder's logs as they are from now on. Its studies are over."""
        self.folder, self.frozen = None, True

    def _earlier(self, question: str, seed: int) -> tuple[Path | None, str]:
        """The folder that holds a study of this question, if any does, and the study's name."""
        own = f"{question}-{seed}"
        begun = [
            (place, study)
            for place, lines in self._found.items()
            for study in dict.fromkeys(line[STUDY] for line in lines)
            if re.fullmatch(rf"{question}-[0-9]+", study)
        ]
        # A stored config may have another seed than its study, if that was carried on from an earlier run.
        likeliest = [(place, study) for place, study in begun if study == own or _stored_seed(place) == seed]
        return [*likeliest, *begun, (None, own)][0]

    def _furthest(self, place: Path, study: str, solvers: Mapping[str, UserSolver]) -> list[Call]:
        """The study's calls in `place`, or in another folder where a run carried those very calls further."""
        copies = {folder: _calls(_of_study(lines, study), solvers) for folder, lines in self._found.items()}
        furthest = copies[place]
        for calls in copies.values():
            same_start = _facts(c for c in calls if not c.round) == _facts(c for c in furthest if not c.round)
            if same_start and _facts(calls) > _facts(furthest):
                furthest = calls
        return furthest

    def add(self, call: Call, study: str, solver: UserSolver) -> None:
        self._made.append(line := _line(call, study, solver))
        if self.folder is None:
            return
        if not line.keys() <= set(self._columns):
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
    """The reused calls too, since the folder that they came from may be gone."""
    for file in (folder / MADE, folder / REUSED):
        if file.exists():
            file.rename(next(path for n in count(1) if not (path := folder / f"calls-{n}.csv").exists()))


def _set_aside_in(folder: Path) -> list[Path]:
    with suppress(OSError):
        return sorted(folder.glob("calls-*.csv"))
    return []


def _stored_seed(folder: Path) -> int | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads((folder / "run.json").read_bytes())["seed"]
    return None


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


def _of_study(lines: Iterable[Line], study: str) -> list[Line]:
    return [line for line in lines if line[STUDY] == study]


def _facts(calls: Iterable[Call]) -> set[tuple[object, ...]]:
    """All that a study takes from its calls."""
    return {(c.step, c.round, c.key, None if c.output is None else c.output.tobytes()) for c in calls}


def _disagree(calls: Sequence[Call]) -> bool:
    """Whether the same inputs gave different outputs, as a run with --fresh shows of a solver that changed unseen."""
    good = [(call.key, call.output) for call in calls if call.output is not None]
    if len({output.shape for _, output in good}) != 1:
        return bool(good)
    allowed, last = REPEATABLE * np.ptp([output for _, output in good], axis=0), dict(good)
    return any((np.abs(output - last[key]) > allowed).any() for key, output in good)


def _calls(lines: Iterable[Line], solvers: Mapping[str, UserSolver]) -> list[Call]:
    """Each once. A failure counts only where failures are allowed; elsewhere the call is made again."""
    found: dict[tuple[str, tuple[float, ...]], Call] = {}
    for call in _each_call(lines, solvers):
        if call.output is not None or solvers[call.step].lenient:
            found.setdefault((call.step, call.key), call)
    return list(found.values())


def _each_call(lines: Iterable[Line], solvers: Mapping[str, UserSolver]) -> Iterator[Call]:
    keys = {name: solver.key for name, solver in solvers.items()}
    for line in lines:
        for name in (name for name, key in keys.items() if key == line[SOLVER]):
            with suppress(KeyError, ValueError):  # a line that was edited
                yield _call(line, name, solvers[name])


def _call(line: Line, name: str, solver: UserSolver) -> Call:
    row, output, step = np.array([float(line[label]) for label in solver.inputs.labels]), None, line[STEP]
    cells = {column.removeprefix(f"{step}."): cell for column, cell in line.items() if column.startswith(f"{step}.")}
    named = {output: float(cell) for output, cell in cells.items() if cell} if solver.outputs else {}
    if not line[FAILURE] and solver.outputs:
        output = np.array([named[output] for output in solver.outputs])
    elif not line[FAILURE]:
        elements = [float(cell) for column, cell in line.items() if cell and column.startswith(f"{step}[")]
        output = np.array(elements or float(line[step]))
    if not np.isfinite(row).all() or not (output is None or np.isfinite(output).all()):
        raise ValueError
    return Call(name, int(line[ROUND]), row, output, float(line[SECONDS]), line[FAILURE], named)


def _line(call: Call, study: str, solver: UserSolver) -> Line:
    line = dict(zip(solver.inputs.labels, map(repr, call.key), strict=True))
    if call.output is not None:
        labels = solver.labels(call.step, call.output.shape)
        line.update(zip(labels, map(repr, call.output.ravel().tolist()), strict=True))
        line.update({f"{call.step}.{name}": repr(number) for name, number in call.named.items()})
    failure = " ".join(call.failure.replace("\0", "").split()).lstrip("=+-@")  # a spreadsheet must not run it
    record = {STEP: call.step, SECONDS: f"{call.seconds:.4g}", FAILURE: failure, ROUND: str(call.round)}
    return {**line, **record, STUDY: study, SOLVER: UNKNOWN if call.changed else solver.key}


def _columns(lines: Iterable[Line]) -> list[str]:
    return sorted(dict.fromkeys(column for line in lines for column in line), key=lambda c: c.startswith("call."))


def _text(lines: Iterable[Line], columns: list[str]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()
