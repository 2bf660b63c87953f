"""The files of a program: checksummed for resuming, and copied to a worker that does not see them."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from sacli.problems.checksums import merged
from sacli.processes.child import Child
from sacli.processes.commands import find_program

LARGEST_SENT = 2_000_000  # bytes; files travel with every task, so larger ones must be on the worker already


def digest_of(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


class Files:
    def __init__(self, folder: Path, paths: Iterable[Path]) -> None:
        self.folder = folder
        found = {Path(os.path.abspath(path)): digest_of(path) for path in paths}
        self._digests = {path: digest for path, digest in found.items() if digest}
        self._sent = {
            path: (path.read_bytes(), os.access(path, os.X_OK))
            for path in self._digests
            if path.stat().st_size <= LARGEST_SENT
        }

    @property
    def checksums(self) -> dict[str, str]:
        """Named by the path from the folder, or else by the base name, so that a project may move."""
        return merged(
            (path.relative_to(self.folder).as_posix() if path.is_relative_to(self.folder) else path.name, digest)
            for path, digest in self._digests.items()
        )

    def key(self, *more: object) -> str:
        """Changes with the files, their place, and whatever else a process is started with."""
        return hashlib.sha256(json.dumps([str(self.folder), self.checksums, *more]).encode()).hexdigest()

    def run(self, command: list[str], environment: Callable[[Path], Mapping[str, str]]) -> Child:
        """In the folder, or in a copy if its files are not as they were. `environment` is given a scratch folder."""
        scratch = Path(tempfile.mkdtemp(prefix="sacli-"))
        try:
            place = self.placed(scratch)
            folder, command = Path(place(str(self.folder))), list(map(place, command))
            command = [find_program(command[0], folder), *command[1:]]
            return Child(command, folder, environment(scratch), scratch, echo=True)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise

    def placed(self, scratch: Path) -> Callable[[str], str]:
        """From the path of the folder, or of one of the files, to where that is now. Other text stays as it is."""
        if self.folder.is_dir() and all(digest_of(path) == self._digests[path] for path in self._sent):
            return str
        self._copy_to(scratch)
        moved = {self.folder, *self._sent}
        return lambda word: str(_under(scratch, Path(word))) if Path(os.path.normpath(word)) in moved else word

    def _copy_to(self, scratch: Path) -> None:
        for path, (content, executable) in self._sent.items():
            copy = _under(scratch, path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copy.chmod(0o700 if executable else 0o600)
        _under(scratch, self.folder).mkdir(parents=True, exist_ok=True)


def _under(scratch: Path, path: Path) -> Path:
    return scratch.joinpath("files", *path.parts[1:])
