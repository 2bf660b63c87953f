"""After the last block: whether users' functions obeyed their seeds, as a warning in each of their rows."""

from dataclasses import dataclass, field
from typing import Any

from sacli.core.abilities import SimulationError
from sacli.errors import RunError
from sacli.experiment.blocks import Block, Finished
from sacli.experiment.checkpoints import Checkpoints
from sacli.experiment.dispatch import Dispatcher
from sacli.experiment.workers import Workers
from sacli.problems.python.problem import PythonProblem
from sacli.problems.python.repeats import Evidence, doubts

Seen = dict[str, dict[str, Any]]


@dataclass
class Audit:
    """The evidence of each search's first block. It is stored, and so is its verdict, for a resumed run."""

    store: Checkpoints | None
    _records: dict[str, dict[str, Any]] = field(default_factory=dict)

    def keep(self, block: Block, seen: Seen) -> None:
        if seen:
            self._save(block, {"evidence": seen})

    def conclude(self, blocks: list[Block], done: dict[str, Finished], workers: Workers) -> None:
        warnings: dict[int, list[str]] = {}
        for block in blocks:
            if block.replications.start == 0:
                warnings.setdefault(id(block.arm.problem), []).extend(self._warnings(block, workers))
        for block in blocks:
            if added := list(dict.fromkeys(warnings[id(block.arm.problem)])):
                for record in done[block.key].records:
                    record["warnings"] = " | ".join(filter(None, (str(record["warnings"]), *added)))

    def _warnings(self, block: Block, workers: Workers) -> list[str]:
        record = self._records.get(block.key) or (self.store.load_audit(block.key) if self.store else None)
        if not record or not isinstance(problem := block.arm.problem, PythonProblem):
            return []
        if "warnings" not in record:
            evidence = {role: Evidence(**seen) for role, seen in record["evidence"].items()}
            try:
                record["warnings"] = doubts(problem.callers(block.goal), evidence, Dispatcher(None, workers))
            except SimulationError as error:
                raise RunError(f"{block.experiment}: {error}") from None
            self._save(block, record)
        return record["warnings"]

    def _save(self, block: Block, record: dict[str, Any]) -> None:
        self._records[block.key] = record
        if self.store:
            self.store.save_audit(block.key, record)
