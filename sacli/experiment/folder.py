"""Choosing, locking and filling a result folder, without ever replacing what is not ours to replace."""

import hashlib
import json
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

import sacli
from sacli.config import rewrite
from sacli.errors import InputError, listed
from sacli.experiment.checkpoints import FORMAT, Checkpoints, write_atomically
from sacli.experiment.plan import Experiment
from sacli.problems.python.sources import merged

HIDDEN = ".checkpoints"
PARTIAL = "results.partial.csv"
MADE, REUSED, WORKING = "calls.csv", "reused.csv", "working"  # of costly solvers: their calls, and working folders


@dataclass(frozen=True)
class Identity:
    """What makes two runs the same experiment. Files count by content, so a project may move."""

    config: str
    checksums: dict[str, str]
    seeds: list[int]
    drawn: list[bool]
    all_helpers: bool = True  # absent from 0.1.0's records, which name files without folders and miss some

    @classmethod
    def of(cls, experiments: list[Experiment]) -> "Identity":
        configs = [rewrite.without_places(e.resolved(), e.source.folder) for e in experiments]
        for config, experiment in zip(configs, experiments, strict=True):
            for part in (config, *config.get("compare", [])):
                if part.get("seed") == experiment.seed:
                    del part["seed"]
        text = json.dumps([sorted(config.items()) for config in configs])
        arms = [arm for experiment in experiments for arm in experiment.arms]
        # In an arm's checksums, a projection's file hides a simulator's of the same name.
        checksums = merged(p for arm in arms for p in (*arm.checksums.items(), *arm.problem.facts.checksums.items()))
        seeds, drawn = [e.seed for e in experiments], [e.seed_drawn for e in experiments]
        return cls(hashlib.sha256(text.encode()).hexdigest(), checksums, seeds, drawn)

    def changes(self, stored: Mapping[str, Any]) -> list[str]:
        """What differs from a stored identity. Two drawn seeds are no difference."""
        pairs = zip(self.seeds, self.drawn, stored.get("seeds", []), stored.get("drawn", []), strict=False)
        same_config = self.config == stored.get("config")
        found = [] if same_config else ["the config"]
        if any(seed != other and not (drawn and was) for seed, drawn, other, was in pairs):
            found.append("the seed")
        old = stored.get("checksums", {})
        if stored.get("all_helpers"):
            found += [name for name, digest in self.checksums.items() if old.get(name, digest) != digest]
            if not found and old.keys() != self.checksums.keys():
                found.append("the files used")
        elif same_config:
            present = {(_base_name(name), digest) for name, digest in self.checksums.items()}
            found += [name for name, digest in old.items() if (_base_name(name), digest) not in present]
        return found

    def unrecorded(self, stored: Mapping[str, Any]) -> list[str]:
        """The helpers that an identity with no changes says nothing about."""
        return [name for name, digest in self.checksums.items() if digest not in stored.get("checksums", {}).values()]


def _base_name(name: str) -> str:
    """Without its folders, or the checksum that tells it from another of its name."""
    return re.sub(r" \([0-9a-f]{8}\)$", "", name).rpartition("/")[2]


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
        return version if version != sacli.__version__ else None

    def objection(self, identity: Identity) -> str | None:
        """Why this run may not write here unforced."""
        if not self.path.exists():
            return None
        finished, manifest = _read(self.path / "run.json"), self.manifest
        ours = {HIDDEN, ".gitkeep", ".DS_Store"}
        if manifest and manifest.get("state") == "empty":
            manifest, ours = None, {*ours, REUSED, WORKING, *(file.name for file in self.path.glob("calls*.csv"))}
        for record in filter(None, (finished, manifest)):
            if changes := identity.changes(record["identity"]):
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
        """run.json goes last: it says that the folder is whole, and which files are ours."""
        earlier = (_read(self.path / "run.json") or {}).get("files", [])
        for name, content in files.items():
            write_atomically(self.path / name, content)
        for name in {*earlier, PARTIAL} - files.keys():
            if Path(name).name == name:
                (self.path / name).unlink(missing_ok=True)
        record = {"format": FORMAT, **facts, "identity": vars(identity), "files": list(files)}
        write_atomically(self.path / "run.json", json.dumps(record, indent=2) + "\n")
        self._note(identity, "finished")

    def _note(self, identity: Identity, state: str) -> None:
        record = {"format": FORMAT, "sacli": sacli.__version__, "state": state, "identity": vars(identity)}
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
        elif changes := identity.changes(manifest["identity"]):
            refusal = (
                f"cannot resume {folder.path}: {listed(changes)} changed since it began. "
                "Undo the change, or run without --resume to start afresh."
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
