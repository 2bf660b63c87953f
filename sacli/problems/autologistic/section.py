"""The config keys of the `autologistic` problem."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from sacli.errors import Fault, InputError, under
from sacli.notation.scalars import Text, choose
from sacli.problems.problem import Problem
from sacli.problems.section import ReadsData, Setting


def _four_or_eight(value: Any) -> int:
    return int(choose(str(value), ("4", "8"), "a number of neighbours"))


class Autologistic(ReadsData):
    """Binary data on a lattice, where neighbours depend on each other."""

    kind: Literal["autologistic"]
    data: Text
    """A file with one row for each cell."""
    formula: Text
    """The response and covariates: `y ~ 1` for none."""
    row: Text
    """The column that holds each cell's row."""
    column: Text
    """The column that holds each cell's column."""
    neighbours: Annotated[int, BeforeValidator(_four_or_eight)] = 4
    """4 or 8."""
    success: Text | None = None
    """The response's value that counts as 1."""

    def build(self, setting: Setting) -> Problem:
        from sacli.data.design import read_design

        with under("problem"):
            extras = {"row": self.row, "column": self.column}
            design = read_design(self.source(self.data, setting.folder), self.formula, self.success, extras)
            if np.any(design.offset) or (design.trials != 1).any():
                raise InputError(Fault("a lattice takes neither offset() nor cbind(). Remove it.", ("formula",)))
        from sacli.problems.autologistic.problem import AutologisticProblem

        return AutologisticProblem(design, self.neighbours, setting.box, setting.start)
