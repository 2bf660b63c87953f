"""Finished blocks on disk, as JSON. A file that is damaged is simply done again."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sacli.planning.groups import Record

FORMAT = 1


@dataclass
class Finished:
    """Plain data, so that a checkpoint in JSON gives it back exactly."""

    records: list[Record] = field(default_factory=list)
    traces: list[dict[str, Any]] = field(default_factory=list)
    exhibits: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def copy_for(self, goal: str) -> "Finished":
        return Finished([{**record, "goal": goal} for record in self.records])


def write_atomically(path: Path, content: str | bytes) -> None:
    """A reader sees the old file or the new, never a part of either."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        with temporary.open("wb") as file:
            file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()

    def journal(self, key: str) -> Path:
        return self.folder / f"block-{key}.journal"

    def save(self, key: str, finished: Finished) -> None:
        write_atomically(self.folder / f"block-{key}.json", json.dumps({"format": FORMAT, **vars(finished)}))
        self.journal(key).unlink(missing_ok=True)

    def load(self, key: str) -> Finished | None:
        try:
            stored = json.loads((self.folder / f"block-{key}.json").read_bytes())
            return Finished(**stored) if stored.pop("format") == FORMAT else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None

    def finished(self) -> dict[str, Finished]:
        """By key."""
        keys = (file.stem.removeprefix("block-") for file in self.files if file.suffix == ".json")
        return {key: found for key in keys if (found := self.load(key))}

    def save_audit(self, key: str, record: dict[str, Any]) -> None:
        write_atomically(self.folder / f"block-{key}.audit", json.dumps(record))

    def load_audit(self, key: str) -> dict[str, Any] | None:
        try:
            return json.loads((self.folder / f"block-{key}.audit").read_bytes())
        except (OSError, ValueError):
            return None

    @property
    def files(self) -> list[Path]:
        return list(self.folder.glob("block-*"))

    def clear(self) -> None:
        for file in self.files:
            file.unlink()
