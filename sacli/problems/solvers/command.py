"""A solver that is a program, run once for each call in a fresh working folder."""

import os
import re
import shlex
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.errors import InputError, quoted, under
from sacli.expressions.node import Shape
from sacli.problems.checksums import merged
from sacli.problems.python.sources import Sources
from sacli.problems.simulators import programs
from sacli.problems.simulators.files import LARGEST_SENT, Files, digest_of
from sacli.problems.solvers import dependencies, reading, template
from sacli.problems.solvers.braces import NearMiss, near_misses
from sacli.problems.solvers.dependencies import FOLDER, Watch, stamp
from sacli.problems.solvers.section import SolverStep
from sacli.problems.solvers.solver import Reply, UserSolver, stem
from sacli.processes.child import Child
from sacli.processes.commands import find_program

MOST_LINES = 1_000_000  # the last of each stream, in which the result and signs of failure are sought
MOST_BYTES = 100_000_000  # likewise, of an output file
INPUT = "{input}"
BACKDATED = 10  # seconds, so that a write shows even where a file system keeps coarse times


class CommandSolver(UserSolver):
    """`solving` names the steps that call a solver, and so may have named outputs."""

    def __init__(
        self, name: str, step: SolverStep, folder: Path, declared: Collection[str], solving: Collection[str]
    ) -> None:
        super().__init__(name, step, folder)
        assert step.command is not None
        self._words, self._read, self._output = step.command, step.read, step.output
        self._fails_if, self._owner = step.fails_if, programs.OWNER
        self.outputs = tuple(sorted(step.read)) if isinstance(step.read, dict) else ()
        self._template = self.file(step.template, "template") if step.template else None
        self._text, self._encoding = self._load_template()
        with under("command"):
            program = Path(find_program(self._words[0].replace(FOLDER, str(self.folder)), self.folder))
            if self._template is None and any(INPUT in word for word in self._words):
                raise InputError(f"{INPUT} is the filled template, but the step has no `template`. Add one.")
        self.title = f"`{shlex.join([program.name, *self._words[1:]])[:80]}`"
        self._find_files(program)
        texts = [("template", self._text)]
        texts += [("command", word.replace(INPUT, "").replace(FOLDER, "")) for word in self._words[1:]]
        placed = (used for _, text in texts for used in template.names_in(text))
        self.takes = list(dict.fromkeys(used for used in placed if used in declared or stem(used) in solving))
        others = [other for other in declared if other != name]
        self.near_misses: list[NearMiss] = [
            miss for key, text in texts for miss in near_misses(text, others, self.takes, key)
        ]

    def _find_files(self, program: Path) -> None:
        """Small files that the step plainly names are held as they are now. The rest can only be watched."""
        self._named = self._plainly_named(program)
        guessed = self._with_imports(dependencies.named_in(self._words[1:], self.folder))
        decks = [*filter(None, [self._template]), *self._extra_files]
        copied, in_place = dependencies.included_by([*decks, *self._named, *guessed], self.folder)
        self._copied = [*self._extra_files, *(path for path in copied if path != self._template)]
        self._files = Files(self.folder, [*self._named, *copied])
        self._watch = Watch([*self._named, *copied, *in_place, *guessed])
        self.checksums = merged((self._short(path), digest) for path, digest in self._watch.digests.items())
        # A part of an argument may name a file that the solver writes, so a change in that is no proof of an edit.
        whole = [word.replace(FOLDER, str(self.folder)) for word in self._words]
        certain = self._with_imports([*decks, *copied, program, *(Path(word) for word in whole if os.path.isabs(word))])
        self._certain = {Path(os.path.abspath(path)) for path in (*certain, *in_place)}
        small = {path for path in self._watch.digests if path.stat().st_size <= LARGEST_SENT}
        self._held = (small & self._certain & {*map(Path, map(os.path.abspath, self._named)), *copied}) - {*in_place}
        # So that calls are not reused after an upgrade.
        self._programs = [(path.name, digest_of(path)) for path in (program, *dependencies.programs_in(whole[1:]))]

    @property
    def rests_on(self) -> list[str]:
        return list(dict.fromkeys([*self.checksums, *(name for name, _ in self._programs)]))

    def overflowing(self) -> list[str]:
        """The places that CalculiX would read only a part of."""
        is_calculix = any(name.startswith("ccx") for name, _ in self._programs)
        return template.too_long(self._text, self.takes) if is_calculix else []

    def check(self, shapes: Mapping[str, Shape]) -> None:
        """Raises InputError for a place that cannot be filled."""
        with under("template"):
            template.check(self._text, shapes)
        with under("command"):
            for word in self._words[1:]:
                template.check(word, shapes)

    def call(self, row: Array, workplace: Path | None = None) -> Reply:
        """Raises SimulationError if the solver is no longer the one that its key stands for."""
        before = self._watch.changed()
        self._require_unchanged((before & self._certain) - self._held)
        reply, after = self._call_once(row, workplace), self._watch.changed()
        self._require_unchanged((after & self._certain) - self._held)
        if after & self._held and not before & self._held:  # it may have read the edit; the next reads what is held
            return self.call(row, workplace)
        return replace(reply, changed=tuple(sorted(map(self._short, (before | after) - self._held))))

    def _call_once(self, row: Array, workplace: Path | None) -> Reply:
        values = {**self.inputs.constants, **{name: c[0] for name, c in self.inputs.columns(row[None]).items()}}
        if workplace:
            workplace.mkdir(parents=True, exist_ok=True)
        here = Path(tempfile.mkdtemp(prefix=f"sacli-{self.name}-", dir=workplace)).absolute()
        kept = False
        try:
            with tempfile.TemporaryDirectory(prefix="sacli-") as copies:
                reply = self._run(values, here, Path(copies))
            kept = reply.output is None
            return reply
        finally:
            if not kept:
                shutil.rmtree(here, ignore_errors=True)

    def _run(self, values: Mapping[str, Array], here: Path, copies: Path) -> Reply:
        started, kept = time.perf_counter(), f"\nIts working folder is kept: {here}"
        lines: deque[str] = deque(maxlen=MOST_LINES)
        try:
            command = self._prepare(values, here, copies)
            unwritten = _backdate(here / self._output) if self._output else None
            child = _Recorded(command, here)
        except (OSError, InputError) as error:
            return Reply(None, 0.0, f"cannot start {self.title}: {getattr(error, 'strerror', error)}", kept)
        with child, programs.ending_with_run(child, self._owner), child.within(self.timeout):
            child.close_input()
            lines.extend(child.lines())
            code = child.wait()
        seconds = time.perf_counter() - started
        failure, misread = f"{self.title} {child.ending}", False
        if child.timed_out:
            failure = self.too_slow()
        elif code:
            failure += "."
        else:
            try:
                output, source = self._result("".join(lines), "".join(child.stderr), here, unwritten)
                return Reply(output, seconds, source=source, stderr="\n".join(child.last_lines))
            except reading.Unreadable as error:
                failure, misread = f"{failure}, but {error}.", isinstance(error, reading.Ambiguous)
        ends = _end_of("stdout", lines) + _end_of("stderr", child.last_lines)
        return Reply(None, seconds, failure, ends + kept + self._hint(), misread=misread)

    def _result(self, stdout: str, stderr: str, here: Path, unwritten: object) -> tuple[Array, str]:
        """`unwritten` is the stamp that the output file had before the call."""
        self._require_no_complaint(stdout, stderr)
        text, where = stdout, self._output or "stdout"
        if self._output:
            self._require_no_complaint(text := _written(here / self._output, self._output, unwritten))
        if not isinstance(self._read, dict):
            return reading.read(text, self._read, where)
        found = [reading.read(text, self._read[name], where, f"read.{name}") for name in self.outputs]
        return np.array([number for number, _ in found]), "\n".join(line for _, line in found)

    def _require_no_complaint(self, *texts: str) -> None:
        if line := reading.complaint(texts, self._fails_if):
            raise reading.Unreadable(f"said {quoted(line, 200)}")

    def _prepare(self, values: Mapping[str, Array], here: Path, copies: Path) -> list[str]:
        """Fills the working folder, and returns the command."""
        place = self._files.placed(copies)
        folder, deck = Path(place(str(self.folder))), here / (self._template.name if self._template else "")
        for file in self._watch.digests if folder != self.folder else ():  # beside the held files, link the others
            if file.is_relative_to(self.folder) and not (link := folder / file.relative_to(self.folder)).exists():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(file)
        for file in self._copied:
            inside = os.path.commonpath([self.folder, os.path.abspath(file)]) == str(self.folder)
            copy = here / (os.path.relpath(file, self.folder) if inside else file.name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.unlink(missing_ok=True)  # it may be both listed and included, and read-only
            shutil.copy(place(str(file)), copy)
        if self._template:
            deck.write_bytes(template.filled(self._text, values).encode(*self._encoding))
        paths = {INPUT: str(deck), FOLDER: str(folder)}
        program, *arguments = (
            "".join(
                paths.get(part) or template.filled(part, values) for part in re.split(r"(\{input}|\{folder})", word)
            )
            for word in self._words
        )
        return [find_program(place(program), folder), *map(place, arguments)]

    def _hint(self) -> str:
        given = {file.name for file in (self._template, *self._extra_files) if file} | {self._output}
        for word in self._words[1:]:
            if word not in given and not os.path.isabs(word) and os.path.isfile(self.folder / word):
                return f'\n{word} lies beside the config, not in the working folder: write "{FOLDER}/{word}".'
        return ""

    def _load_template(self) -> tuple[str, tuple[str, str]]:
        with under("template"):
            if self._template and self._template.stat().st_size > limits.TEMPLATE_BYTES:
                raise InputError(
                    f"the file is past the limit of {limits.TEMPLATE_BYTES:,} bytes. Move what never changes, "
                    "such as the mesh, to a file of its own, and list that in `files`."
                )
            try:
                content = self._template.read_bytes() if self._template else b""
            except OSError as error:
                raise InputError(f"cannot read {self._template}: {error.strerror}.") from None
        encoding = template.encoding_of(content)
        return content.decode(*encoding), encoding

    def _plainly_named(self, program: Path) -> list[Path]:
        """The step's own files, those that end an argument, and what they import: all that release 0.2.0 knew of."""
        words = [word.replace(FOLDER, str(self.folder)).rpartition("=")[2] for word in self._words[1:]]
        named = [Path(word) for word in words if os.path.isabs(word) and os.path.isfile(word)]
        if program.is_relative_to(self.folder) and not program.is_symlink():
            named.append(program)
        return [*filter(None, [self._template]), *self._with_imports([*self._extra_files, *named])]

    def _with_imports(self, files: list[Path]) -> list[Path]:
        """And the user's modules that a Python script among them imports."""
        sources = Sources(self.folder)
        for script in (file for file in files if file.suffix == ".py" and file != self._template):
            sources.add_file(script)
        return [*files, *sources.files]

    def _short(self, path: Path) -> str:
        """A name that stays the same when the project moves."""
        return path.relative_to(self.folder).as_posix() if path.is_relative_to(self.folder) else path.name

    def _recipe(self) -> list[Any]:
        read = sorted(self._read.items()) if isinstance(self._read, dict) else self._read
        return [self._words, read, self._output, self._fails_if, [digest for _, digest in self._programs]]

    def _former_recipe(self) -> list[Any] | None:
        if self.outputs or self._fails_if:
            return None
        digests = self._watch.digests
        paths = (Path(os.path.abspath(path)) for path in self._named)
        checksums = merged((self._short(path), digests[path]) for path in paths if path in digests)
        return [[self._words, self._read, self._output, self._programs[0][1]], sorted(checksums.values())]


class _Recorded(Child):
    """Keeps more of its stderr than the last lines, since a sign of failure may come early."""

    def __init__(self, command: list[str], folder: Path) -> None:
        self.stderr: deque[str] = deque(maxlen=MOST_LINES)
        super().__init__(command, folder)

    def note(self, line: str) -> None:
        self.stderr.append(line)
        super().note(line)


def _backdate(file: Path) -> object:
    """The stamp of an output file that is in the working folder before the call, as a copy or the template."""
    if file.exists():
        os.utime(file, (time.time() - BACKDATED,) * 2)
    return stamp(file)


def _written(path: Path, name: str, unwritten: object) -> str:
    if unwritten and stamp(path) == unwritten:
        raise reading.Unreadable(f"did not write {name}, which is still as it was put in the working folder")
    try:
        with path.open("rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - MOST_BYTES))
            content = file.read()
    except OSError:
        raise reading.Unreadable(f"wrote no file {name}") from None
    return content.decode(template.encoding_of(content)[0], "replace")


def _end_of(stream: str, lines: Collection[str], count: int = 10, width: int = 300) -> str:
    last = [line.rstrip()[:width] for line in lines if line.strip()][-count:]
    return f"\nIts {stream} ended with:" + "".join(f"\n  {line}" for line in last) if last else ""
