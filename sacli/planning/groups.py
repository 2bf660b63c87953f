"""A planned search with the rows that it gave, as explanations and reports read it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.core.answers import Cell
from sacli.core.confidence import Confidence
from sacli.planning.arms import Arm
from sacli.planning.plan import Experiment

Record = dict[str, Cell]
BOTH = "both"  # the goal of a group that stands for two equal bounds


@dataclass(frozen=True)
class Profile:
    """The value along one parameter, through an answer."""

    goal: str
    parameter: str
    at: Array  # rising
    value: Array
    low: Array
    high: Array
    points: Array  # the whole parameter vectors
    answer: int  # the position of the answer itself
    reach: float  # the most that the value may differ from the answer's
    whole_range: bool
    flat: bool = False  # the parameter hardly matters here, even together with the others that do not


@dataclass
class Group:
    """The replications of one search."""

    experiment: Experiment
    arm: Arm
    label: str
    assertion: str
    goal: str
    records: list[Record] = field(default_factory=list)
    traces: list[dict[str, Any]] = field(default_factory=list)
    exhibits: dict[str, np.ndarray] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0
    summary: Record = field(default_factory=dict)
    profiles: list[Profile] = field(default_factory=list)  # once it has been explained

    def column(self, name: str) -> np.ndarray:
        return np.array([record.get(name) for record in self.records], dtype=float)

    @property
    def confidence(self) -> Confidence:
        return self.arm.settings.confidence

    @property
    def assertion_as_written(self) -> str:
        """Before a sweep put its numbers in."""
        return self.arm.problem.as_written.get(self.assertion, self.assertion)

    @property
    def truth(self) -> dict[str, float]:
        return self.arm.truths["lower" if self.goal == BOTH else self.goal]

    @property
    def warnings(self) -> Counter[str]:
        """Those of the searches; the problem's own are in every row, and are reported once."""
        own = " | ".join(self.arm.warnings)
        cells = (str(record["warnings"]).removeprefix(own) for record in self.records)
        return Counter(text for cell in cells for text in cell.split(" | ") if text)
