"""The files of a program: checksummed for resuming, and copied to a worker that does not see them."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from sacli.problems.python.sources import merged
from sacli.processes.child import Child
from sacli.processes.commands import find_program

LARGEST_SENT = 2_000_000  # bytes; files travel with every task, so larger ones must be on the worker already


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


class Files:
    def __init__(self, folder: Path, paths: Iterable[Path]) -> None:
        self.folder = folder
        found = {Path(os.path.abspath(path)): _digest(path) for path in paths}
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
        scratch, folder = Path(tempfile.mkdtemp(prefix="sacli-")), self.folder
        try:
            if not folder.is_dir() or any(_digest(path) != self._digests[path] for path in self._sent):
                folder = self._copy_to(scratch)
                command = [str(_under(scratch, Path(word))) if Path(word) in self._sent else word for word in command]
            command = [find_program(command[0], folder), *command[1:]]
            return Child(command, folder, environment(scratch), scratch, echo=True)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise

    def _copy_to(self, scratch: Path) -> Path:
        for path, (content, executable) in self._sent.items():
            copy = _under(scratch, path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copy.chmod(0o700 if executable else 0o600)
        folder = _under(scratch, self.folder)
        folder.mkdir(parents=True, exist_ok=True)
        return folder


def _under(scratch: Path, path: Path) -> Path:
    return scratch.joinpath("files", *path.parts[1:])
