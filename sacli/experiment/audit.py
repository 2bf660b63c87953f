"""After the last block: whether users' functions obeyed their seeds, as a warning in each of their rows.

The evidence comes from each problem's first block, and from any other in which a fixed seed was seen. It is
stored, so that a resumed run also notices a function that no longer returns what it did, and so is the verdict, so
that a finished one calls nothing.
"""

from typing import Any

from sacli.certify.limits import NONE
from sacli.experiment.blocks import Block
from sacli.experiment.dispatch import Dispatcher
from sacli.experiment.workers import Workers
from sacli.problems.simulators.jobs import Evidence
from sacli.problems.simulators.seeding import is_of_shared_noise
from sacli.store.checkpoints import Checkpoints, Finished


class Audit:
    def __init__(self, blocks: list[Block], store: Checkpoints | None) -> None:
        self._blocks, self._store = blocks, store
        self._records: dict[str, dict[str, Any]] = {}
        self._first = {id(block.arm.problem): block for block in reversed(blocks)}

    def watches(self, block: Block) -> bool:
        return block.arm.problem.audited and block is self._first[id(block.arm.problem)]

    def keep(self, block: Block, evidence: dict[str, Evidence]) -> None:
        if evidence:
            self._save(block, {"evidence": {role: vars(seen) for role, seen in evidence.items()}})

    def conclude(self, done: dict[str, Finished], workers: Workers) -> None:
        warnings: dict[int, list[str]] = {}
        for block in self._blocks:
            if not warnings.get(id(block.arm.problem)):
                warnings[id(block.arm.problem)] = self._warnings(block, workers)
        for block in self._blocks:
            if added := warnings[id(block.arm.problem)]:
                for record in done[block.key].records:
                    record["warnings"] = " | ".join(filter(None, (str(record["warnings"]), *added)))
                if any(map(is_of_shared_noise, added)):
                    _withhold_limits(done[block.key])

    def _warnings(self, block: Block, workers: Workers) -> list[str]:
        record = self._records.get(block.key) or (self._store.load_audit(block.key) if self._store else None)
        if not record:
            return []
        if "warnings" not in record:
            question = block.arm.question(block.goal, "", block.replications)
            record = {"warnings": block.arm.problem.audit(question, record["evidence"], Dispatcher(None, workers))}
            self._save(block, record)
        return record["warnings"]

    def _save(self, block: Block, record: dict[str, Any]) -> None:
        self._records[block.key] = record
        if self._store:
            self._store.save_audit(block.key, record)


def _withhold_limits(finished: Finished) -> None:
    """They rest on independent draws."""
    finished.exhibits = [own for own in finished.exhibits if own["name"] not in ("tiles", "corners")]
    for record in finished.records:
        claims = [key for key in record if key.startswith(("certified_", "safe_")) or key.endswith("_at_safe")]
        if any(record[key] is not None for key in claims):
            record.update(dict.fromkeys(claims), certificate=f"{NONE}the simulator's draws are not independent")
