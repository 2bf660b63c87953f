"""A solver that is a program, run once for each call in a fresh working folder."""

import os
import re
import shlex
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from numpy import ndarray as Array

from sacli import limits
from sacli.errors import InputError, under
from sacli.expressions.node import Shape
from sacli.problems.python.sources import Sources
from sacli.problems.simulators import programs
from sacli.problems.simulators.files import Files, digest_of
from sacli.problems.solvers import reading, template
from sacli.problems.solvers.section import SolverStep
from sacli.problems.solvers.solver import Reply, UserSolver
from sacli.processes.child import Child
from sacli.processes.commands import find_program

MOST_LINES = 1_000_000  # the last of stdout, in which the result is sought
MOST_BYTES = 100_000_000  # likewise, of an output file
INPUT, FOLDER = "{input}", "{folder}"


class CommandSolver(UserSolver):
    def __init__(self, name: str, step: SolverStep, folder: Path, declared: Collection[str]) -> None:
        super().__init__(name, step, folder)
        assert step.command is not None
        self._words, self._read, self._output = step.command, step.read, step.output
        self._owner = programs.OWNER
        self._template = self.file(step.template, "template") if step.template else None
        self._text, self._encoding = self._load_template()
        with under("command"):
            program = Path(find_program(self._words[0].replace(FOLDER, str(self.folder)), self.folder))
            if self._template is None and any(INPUT in word for word in self._words):
                raise InputError(f"{INPUT} is the filled template, but the step has no `template`. Add one.")
        self.title = f"`{shlex.join([program.name, *self._words[1:]])[:80]}`"
        self._program_digest = digest_of(program)  # so that calls are not reused after an upgrade
        self._files = Files(self.folder, self._own_files(program))
        self.checksums = self._files.checksums
        in_words = [word.replace(INPUT, "").replace(FOLDER, "") for word in self._words[1:]]
        self.takes = list(
            dict.fromkeys(n for text in (self._text, *in_words) for n in template.names_in(text, declared))
        )

    def check(self, shapes: Mapping[str, Shape]) -> None:
        """Raises InputError for a place that cannot be filled."""
        with under("template"):
            template.check(self._text, shapes)
        with under("command"):
            for word in self._words[1:]:
                template.check(word, shapes)

    def call(self, row: Array, workplace: Path | None = None) -> Reply:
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
        try:
            child = Child(self._prepare(values, here, copies), here)
        except (OSError, InputError) as error:
            return Reply(None, 0.0, f"cannot start {self.title}: {getattr(error, 'strerror', error)}", kept)
        lines: deque[str] = deque(maxlen=MOST_LINES)
        with child, programs.ending_with_run(child, self._owner), child.within(self.timeout):
            child.close_input()
            lines.extend(child.lines())
            code = child.wait()
        seconds = time.perf_counter() - started
        failure = f"{self.title} {child.ending}"
        if child.timed_out:
            failure = self.too_slow()
        elif code:
            failure += "."
        else:
            try:
                output, source = reading.read(self._written(here, lines), self._read, self._output or "stdout")
                return Reply(output, seconds, source=source)
            except reading.Unreadable as error:
                failure += f", but {error}."
        ends = _end_of("stdout", lines) + _end_of("stderr", child.last_lines)
        return Reply(None, seconds, failure, ends + kept + self._hint())

    def _prepare(self, values: Mapping[str, Array], here: Path, copies: Path) -> list[str]:
        """Fills the working folder, and returns the command."""
        place = self._files.placed(copies)
        folder, deck = Path(place(str(self.folder))), here / (self._template.name if self._template else "")
        for file in self._extra_files:
            inside = os.path.commonpath([self.folder, os.path.abspath(file)]) == str(self.folder)
            copy = here / (os.path.relpath(file, self.folder) if inside else file.name)
            copy.parent.mkdir(parents=True, exist_ok=True)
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

    def _written(self, here: Path, lines: Collection[str]) -> str:
        if self._output is None:
            return "".join(lines)
        try:
            with (here / self._output).open("rb") as file:
                file.seek(max(0, os.fstat(file.fileno()).st_size - MOST_BYTES))
                content = file.read()
        except OSError:
            raise reading.Unreadable(f"wrote no file {self._output}") from None
        return content.decode(template.encoding_of(content)[0], "replace")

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

    def _own_files(self, program: Path) -> list[Path]:
        """Those that the step names, and the user's modules that a Python script among them imports."""
        words = [word.replace(FOLDER, str(self.folder)).rpartition("=")[2] for word in self._words[1:]]
        named = [Path(word) for word in words if os.path.isabs(word) and os.path.isfile(word)]
        if program.is_relative_to(self.folder) and not program.is_symlink():
            named.append(program)
        sources = Sources(self.folder)
        for script in (file for file in (*named, *self._extra_files) if file.suffix == ".py"):
            sources.add_file(script)
        return [*filter(None, [self._template]), *self._extra_files, *named, *sources.files]

    def _recipe(self) -> list[Any]:
        return [self._words, self._read, self._output, self._program_digest]


def _end_of(stream: str, lines: Collection[str], count: int = 10, width: int = 300) -> str:
    last = [line.rstrip()[:width] for line in lines if line.strip()][-count:]
    return f"\nIts {stream} ended with:" + "".join(f"\n  {line}" for line in last) if last else ""
