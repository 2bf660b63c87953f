"""What makes two runs the same experiment.

Only what the user wrote counts, as a mapping: no key that was left out, no default budget, and no order of keys
that has no meaning. So a later release can add keys and change budgets without changing any identity.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sacli.config import rewrite
from sacli.planning.plan import DEFAULTED, Entry, Experiment
from sacli.problems.checksums import merged
from sacli.store import first_identities
from sacli.version import __version__

Stored = Mapping[str, Any]


@dataclass(frozen=True)
class Identity:
    """Files count by content, so a project may move."""

    experiments: list[Experiment]
    config: str
    checksums: dict[str, str]
    seeds: list[int]
    drawn: list[bool]
    budgets: list[dict[str, int]]  # for each row of each experiment
    by_default: list[list[str]]  # the keys of each budget that the config leaves out

    @classmethod
    def of(cls, experiments: list[Experiment]) -> "Identity":
        rows = [(experiment, row) for experiment in experiments for row in experiment.rows]
        arms = [arm for experiment in experiments for arm in experiment.arms]
        return cls(
            experiments,
            hashlib.sha256(json.dumps([_asked(experiment) for experiment in experiments]).encode()).hexdigest(),
            # In an arm's checksums, a projection's file hides a simulator's of the same name.
            merged(pair for arm in arms for pair in (*arm.checksums.items(), *arm.problem.facts.checksums.items())),
            [experiment.seed for experiment in experiments],
            [experiment.seed_drawn for experiment in experiments],
            [{key: getattr(e.arms_of(row.label)[0].settings.budget, key) for key in DEFAULTED} for e, row in rows],
            [[key for key in DEFAULTED if getattr(row.config.budget, key) is None] for _, row in rows],
        )

    def record(self) -> dict[str, Any]:
        """As it is stored. 0.1.0's records lack `all_helpers`: they name files without folders, and miss some."""
        fields = {key: value for key, value in vars(self).items() if key != "experiments"}
        return {**fields, "all_helpers": True, "release": __version__}

    def migrated(self, stored: Stored, folder: Path) -> Stored:
        """A folder's record in today's form. One of 0.1.0 or 0.2.0 for another config stays as it is."""
        if "budgets" in stored:
            return stored
        if (budgets := first_identities.budgets_behind(stored.get("config"), self.experiments, folder)) is None:
            return stored
        return {**stored, "config": self.config, "budgets": budgets, "by_default": self.by_default}

    def changes(self, stored: Stored) -> list[str]:
        """What differs from a migrated record. Two drawn seeds are no difference, nor are two default budgets."""
        same_config = self.config == stored.get("config") and self._has_budgets_of(stored)
        found = [] if same_config else ["the config"]
        pairs = zip(self.seeds, self.drawn, stored.get("seeds", []), stored.get("drawn", []), strict=False)
        if any(seed != other and not (drawn and was) for seed, drawn, other, was in pairs):
            found.append("the seed")
        old = stored.get("checksums", {})
        if stored.get("all_helpers"):
            found += [name for name, digest in self.checksums.items() if old.get(name, digest) != digest]
        if found:
            return found
        if stored.get("release") == __version__:
            return [] if old.keys() == self.checksums.keys() else ["the files used"]
        # Another release may have found fewer of the files, or named them otherwise.
        present = {(_base_name(name), digest) for name, digest in self.checksums.items()}
        return [name for name, digest in old.items() if (_base_name(name), digest) not in present]

    def unrecorded(self, stored: Stored) -> list[str]:
        """The files that a record with no changes says nothing about."""
        return [name for name, digest in self.checksums.items() if digest not in stored.get("checksums", {}).values()]

    def _has_budgets_of(self, stored: Stored) -> bool:
        rows = zip(self.budgets, self.by_default, stored["budgets"], stored["by_default"], strict=True)
        return all(
            now[key] == then[key] or (key in open_now and key in open_then)
            for now, open_now, then, open_then in rows
            for key in DEFAULTED
        )


def _asked(experiment: Experiment) -> list[Any]:
    """Its name, and each row's label and config. Seeds and the budgets that have defaults are compared apart."""

    def of_row(entry: Entry) -> str:
        entry["budget"] = {key: value for key, value in entry["budget"].items() if key not in DEFAULTED}
        if entry["seed"] == experiment.seed:
            del entry["seed"]
        return rewrite.canonical(rewrite.without_places(entry, experiment.source.folder))

    folder, labels = experiment.source.folder, [row.label for row in experiment.rows]
    return [experiment.name, labels, [of_row(rewrite.with_full_paths(e, folder)) for e in experiment.entries()]]


def _base_name(name: str) -> str:
    """Without its folders, or the checksum that tells it from another of its name."""
    return re.sub(r" \([0-9a-f]{8}\)$", "", name).rpartition("/")[2]
