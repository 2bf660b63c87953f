"""Choosing, locking and filling a result folder, without ever replacing what is not ours to replace."""

import json
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sacli.errors import InputError, listed
from sacli.store.checkpoints import FORMAT, Checkpoints, write_atomically
from sacli.store.identity import Identity, Stored
from sacli.version import __version__

HIDDEN = ".checkpoints"
PARTIAL = "results.partial.csv"
MADE, REUSED, WORKING = "calls.csv", "reused.csv", "working"  # of costly solvers: their calls, and working folders


def _read(path: Path) -> dict[str, Any] | None:
    """One of our records, if that is what the file is."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and isinstance(record.get("identity"), dict) else None


class Folder:
    """A folder that this run has locked."""

    def __init__(self, path: Path) -> None:
        self.path, self.checkpoints = path, Checkpoints(path / HIDDEN)
        self._made = [folder for folder in (path / HIDDEN, path, *path.parents) if not folder.exists()]
        self._lock = FileLock(path / HIDDEN / "lock", timeout=0)
        self.resumed = False

    @property
    def manifest(self) -> dict[str, Any] | None:
        """The run that the checkpoints belong to."""
        return _read(self.path / HIDDEN / "manifest.json")

    @property
    def other_version(self) -> str | None:
        """The version of sacli that wrote the checkpoints, if it is not this one."""
        version = (self.manifest or {}).get("sacli")
        return version if version != __version__ else None

    def stored(self, record: Mapping[str, Any], identity: Identity) -> Stored:
        """The identity in one of its records, in a form that can be compared with `identity`."""
        return identity.migrated(record["identity"], self.path)

    def objection(self, identity: Identity) -> str | None:
        """Why this run may not write here unforced."""
        if not self.path.exists():
            return None
        finished, manifest = _read(self.path / "run.json"), self.manifest
        ours = {HIDDEN, ".gitkeep", ".DS_Store"}
        if manifest and manifest.get("state") == "empty":
            manifest, ours = None, {*ours, REUSED, WORKING, *(file.name for file in self.path.glob("calls*.csv"))}
        for record in filter(None, (finished, manifest)):
            if changes := identity.changes(self.stored(record, identity)):
                return f"holds a different experiment ({listed(changes)} changed)"
        if not finished and not manifest and {file.name for file in self.path.iterdir()} - ours:
            return "holds files that sacli did not write"
        return None

    def lock(self) -> bool:
        (self.path / HIDDEN).mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire()
        except Timeout:
            return False
        return True

    def unlock(self) -> None:
        self._lock.release()

    def begin(self, identity: Identity) -> None:
        if not self.resumed:
            self.checkpoints.clear()
        self._note(identity, "running")

    def abandon(self, identity: Identity, failed: bool) -> bool:
        """After a run that did not finish. Returns whether there is work to resume; if not, no trace is left."""
        if (files := self.checkpoints.files) or (self.path / MADE).exists() or (self.path / REUSED).exists():
            if failed and not any(file.suffix == ".json" for file in files):
                with suppress(OSError):  # with no result in it, a corrected simulator may have the folder
                    self._note(identity, "empty")
            return True
        shutil.rmtree(self.path / HIDDEN, ignore_errors=True)
        for folder in self._made[1:]:
            with suppress(OSError):
                folder.rmdir()
        return False

    def publish(self, files: Mapping[str, str | bytes], identity: Identity, facts: Mapping[str, Any]) -> None:
        """run.json goes last: it says that the folder is whole, and which files are ours.

        Another run's files are removed. Those of the run that was resumed stay, though this release may not write them.
        """
        earlier = _read(self.path / "run.json") or {}
        left = [name for name in earlier.get("files", []) if name not in files and Path(name).name == name]
        kept = left if left and self._continues(earlier, identity) else []
        for name, content in files.items():
            write_atomically(self.path / name, content)
        for name in {*left, PARTIAL}.difference(kept):
            (self.path / name).unlink(missing_ok=True)
        record = {"format": FORMAT, **facts, "identity": identity.record(), "files": [*files, *kept]}
        write_atomically(self.path / "run.json", json.dumps(record, indent=2) + "\n")
        self._note(identity, "finished")

    def _continues(self, finished: Mapping[str, Any], identity: Identity) -> bool:
        stored = self.stored(finished, identity)
        return self.resumed and stored.get("seeds") == identity.seeds and not identity.changes(stored)

    def _note(self, identity: Identity, state: str) -> None:
        record = {"format": FORMAT, "sacli": __version__, "state": state, "identity": identity.record()}
        write_atomically(self.path / HIDDEN / "manifest.json", json.dumps(record))


def claim(name: str, out: Path | None, identity: Identity, resume: bool, force: bool) -> Folder:
    """`out`, or else the first of outputs/NAME, outputs/NAME-2, ... that this experiment may have."""
    stem = re.sub(r"[^\w.+-]+", "-", name).strip(".-")[:60] or "experiment"
    candidates = iter([out]) if out else (Path("outputs", f"{stem}-{n}" if n > 1 else stem) for n in count(1))
    try:
        if resume and (folder := _to_resume(out, stem, identity)):
            return folder
        if not out and not force:
            siblings = _siblings(stem)
            own = [path for path in siblings if any(path.iterdir()) and not Folder(path).objection(identity)]
            candidates = (path for group in (own, candidates) for path in group)
        for path in candidates:
            folder = Folder(path)
            if path.exists() and not path.is_dir():
                objection: str | None = "is a file, not a folder"
            elif not (objection := None if force else folder.objection(identity)):
                if not folder.lock():
                    objection = "is in use by another run"
                elif objection := None if force else folder.objection(identity):  # it may have changed meanwhile
                    folder.unlock()
                else:
                    return folder
            if out or force:
                forcible = ", or add --force to write over it" if str(objection).startswith("holds") else ""
                raise InputError(f"{path} {objection}. Choose another folder with --out{forcible}.")
    except OSError as error:
        raise InputError(
            f"cannot write to {out or 'outputs'}: {error.strerror}. Choose another folder with --out."
        ) from None
    raise AssertionError("there is always another name")


def how_to_start_afresh(out: Path | None) -> str:
    """For an experiment that has changed. It gets a folder beside the old one, unless a folder is named."""
    return "start afresh: run without --resume" + (", and with another --out" if out else "")


def _siblings(stem: str) -> list[Path]:
    found = [path for path in Path("outputs").glob(f"{stem}*") if re.fullmatch(r"(-\d+)?", path.name[len(stem) :])]
    return sorted((path for path in found if path.is_dir()), key=lambda path: (len(path.name), path.name))


def _to_resume(out: Path | None, stem: str, identity: Identity) -> Folder | None:
    """The folder with this experiment's checkpoints; None if there are none of any experiment."""
    refusal = None
    for folder in map(Folder, [out] if out else _siblings(stem)):
        if (manifest := folder.manifest) is None:
            continue
        if manifest.get("format") != FORMAT:
            refusal = f"{folder.path} was written by a newer sacli ({manifest.get('sacli')}). Upgrade to resume it."
        elif changes := identity.changes(folder.stored(manifest, identity)):
            if manifest.get("state") != "empty":  # or else it failed before any result, and this run is the remedy
                refusal = (
                    f"cannot resume {folder.path}: {listed(changes)} changed since it began. "
                    f"Undo the change, or {how_to_start_afresh(out)}."
                )
        elif not folder.lock():
            raise InputError(
                f"{folder.path} is in use by another run. Wait for it, or choose another folder with --out."
            )
        else:
            folder.resumed = True
            return folder
    if refusal:
        raise InputError(refusal)
    return None
