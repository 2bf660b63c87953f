"""The files of a step that runs a program, and what each call does about a change in one.

| A file that                                          | If it changes during the run            |
| is small, and is copied or is a whole argument       | is *held*: calls get it as it was       |
| is surely read, but cannot be held                   | is *vital*: the run stops               |
| is only named in a part of an argument or a script   | is *suspect*: the calls are not reused  |
"""

import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from sacli.problems.checksums import merged
from sacli.problems.python.sources import Sources
from sacli.problems.simulators.files import LARGEST_SENT, Files, digest_of
from sacli.problems.solvers import dependencies
from sacli.problems.solvers.dependencies import FOLDER, Watch


class StepFiles:
    """`listed` are those of the key `files`."""

    def __init__(
        self, folder: Path, program: Path, arguments: Sequence[str], template: Path | None, listed: Sequence[Path]
    ) -> None:
        self._folder, self._template = folder, template
        words = [word.replace(FOLDER, str(folder)) for word in arguments]
        decks = [*filter(None, [template]), *listed]
        self._plain = _absolute(self._with_imports([*decks, *self._ending_words(program, words)]))
        mentioned = dependencies.named_in(arguments, folder)
        mentioned = self._with_imports([*mentioned, *dependencies.scripts_run_by([*self._plain, *mentioned])])
        included, in_place = dependencies.included_by([*self._plain, *mentioned], folder)

        self._copied = [*listed, *(path for path in included if path != template)]
        self._contents = Files(folder, [*self._plain, *included])
        self._watch = Watch([*self._plain, *included, *in_place, *mentioned])
        self.checksums = self._checksums_of(self._watch.digests)
        # So that calls are not reused after an upgrade.
        self.programs = [(path.name, digest_of(path)) for path in (program, *dependencies.programs_in(words))]

        whole_words = [Path(word) for word in words if os.path.isabs(word)]
        read = {*_absolute(self._with_imports([*decks, *included, program, *whole_words])), *in_place}
        small = {path for path in self._watch.digests if path.stat().st_size <= LARGEST_SENT}
        self.held = (read & small & {*self._plain, *included}) - {*in_place}
        self.vital = read - self.held

    @property
    def former_checksums(self) -> dict[str, str]:
        """Of the files that release 0.2.0 knew of."""
        return self._checksums_of(self._plain)

    def changed(self) -> set[Path]:
        return self._watch.changed()

    def short(self, path: Path) -> str:
        """A name that stays the same when the project moves."""
        return path.relative_to(self._folder).as_posix() if path.is_relative_to(self._folder) else path.name

    def lay_out(self, here: Path, scratch: Path) -> Callable[[str], str]:
        """Fills the working folder. Returns a map from a path to where that is now: in `scratch`, after an edit."""
        place = self._contents.placed(scratch)
        if (stand_in := Path(place(str(self._folder)))) != self._folder:
            self._link_the_rest(stand_in)
        for file in _absolute(self._copied):
            copy = here / self.short(file)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.unlink(missing_ok=True)  # it may be both listed and included, and read-only
            shutil.copy(place(str(file)), copy)
        return place

    def _link_the_rest(self, stand_in: Path) -> None:
        for file in (file for file in self._watch.digests if file.is_relative_to(self._folder)):
            if not (link := stand_in / self.short(file)).exists():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(file)

    def _ending_words(self, program: Path, words: Sequence[str]) -> list[Path]:
        """The files whose full paths end an argument, and the program if it is the user's own."""
        ends = [word.rpartition("=")[2] for word in words]
        is_own = program.is_relative_to(self._folder) and not program.is_symlink()
        return [Path(end) for end in ends if os.path.isabs(end) and os.path.isfile(end)] + [program] * is_own

    def _with_imports(self, files: list[Path]) -> list[Path]:
        """And the user's modules that a Python script among them imports."""
        sources = Sources(self._folder)
        for script in (file for file in files if file.suffix == ".py" and file != self._template):
            sources.add_file(script)
        return [*files, *sources.files]

    def _checksums_of(self, paths: Iterable[Path]) -> dict[str, str]:
        return merged((self.short(path), self._watch.digests[path]) for path in paths if path in self._watch.digests)


def _absolute(paths: Iterable[Path]) -> list[Path]:
    return [Path(os.path.abspath(path)) for path in paths]
