"""The `autologistic` problem."""

from collections.abc import Mapping

import numpy as np
from numpy import ndarray as Array

from sacli.core.abilities import Simulator
from sacli.core.answers import Outcome, Solver
from sacli.core.space import Space
from sacli.data.design import Design
from sacli.errors import InputError, listed, under
from sacli.problems.autologistic.lattice import Lattice
from sacli.problems.autologistic.samplers import CHAINS, Field
from sacli.problems.coefficients import Coefficients, bounds_by_name, design_facts
from sacli.problems.logistic.dataset import Dataset
from sacli.problems.logistic.likelihood import Likelihood
from sacli.problems.parameters import Numbers, Range
from sacli.problems.problem import Problem, Question

CHECK_SWEEPS = 200


class AutologisticProblem(Problem):
    goals = ("fit",)
    most_evaluations = None

    def __init__(self, design: Design, neighbours: int, box: Mapping[str, Range], start: Mapping[str, Numbers]) -> None:
        self.names = (*design.names, "gamma")
        with under("problem", "data"):
            if "gamma" in design.names:
                raise InputError("a covariate may not be called gamma, which names the dependence. Rename it.")
            rows, columns, order = _coordinates(design)
            self._lattice = Lattice.of(rows, columns, neighbours)
            self._matrix, self._cells = design.matrix[order], design.successes[order]
            self._pseudo = self._pseudo_fit(design.table.file)
        self.facts = design_facts(design)
        coefficients = Coefficients(self.names, design.spellings, design.dropped, design.baselines)
        self._low, self._high, first = bounds_by_name(coefficients, box, start)
        self._start = np.clip(np.where(np.isnan(first), self._pseudo, first), self._low, self._high)
        self.facts.notes.append(
            f"{len(rows):,} cells in {rows.max() + 1} rows and {columns.max() + 1} columns; {self._cells.sum():,.0f} "
            f"are 1, and {self._lattice.pairs(self._cells):,.0f} neighbouring pairs are both 1"
        )

    def default_budget(self, goal: str) -> int:
        return int(np.clip(4e8 / len(self._cells), 20_000, 200_000))

    def default_evaluation(self, simulations: int) -> int:
        return 3 * CHAINS * CHECK_SWEEPS

    def pose(self, question: Question) -> tuple[Simulator, Space]:
        integer = np.zeros(len(self.names), bool)
        space = Space.from_box(self.names, self._low, self._high, self._start, integer, len(question.replications))
        family = Field(self._lattice, self._matrix, self._cells)
        return Simulator(None, family=family, width=len(self._cells), chains=CHAINS), space

    def solve(self, question: Question, solver: Solver) -> list[Outcome]:
        outcomes = super().solve(question, solver)
        for outcome in outcomes:
            outcome.columns.update({f"pseudo_{n}": float(v) for n, v in zip(self.names, self._pseudo, strict=True)})
            seed = np.random.SeedSequence(question.seed, spawn_key=(0, question.replications[outcome.row]))
            self._check(outcome, np.random.default_rng(seed))
        return outcomes

    def _check(self, outcome: Outcome, rng: np.random.Generator) -> None:
        """Draws from the fit, for the picture. Chains from an empty and a full lattice must agree with them."""
        field, ones = Field(self._lattice, self._matrix, self._cells), []
        for state in (0 * self._cells, 0 * self._cells + 1, self._cells):
            field.restart(state)
            field.statistics(outcome.theta, CHAINS * CHECK_SWEEPS, rng, "gibbs", 0)
            ones.append(field.cells.sum(0))
        outcome.evaluations = 3 * CHAINS * CHECK_SWEEPS
        means, spreads = np.mean(ones, 1), np.std(ones, 1, ddof=1)
        split = np.ptp(means) > 4 * spreads.max() + 1 or spreads[2] > 0.3 * len(self._cells) > 10
        if split and np.ptp(ones) > 0.2 * len(self._cells):
            outcome.warnings.append(
                f"the fit is degenerate: it has lattices of very different kinds, with {np.min(ones)} to "
                f"{np.max(ones)} cells at 1 where the data have {self._cells.sum():.0f}, and chains do not pass "
                "between them. The dependence is too strong for this model to describe the data"
            )
        outcome.exhibits["lattice"] = np.column_stack(
            [self._lattice.rows, self._lattice.columns, self._cells, field.cells[:-1, :3]]
        )

    def _pseudo_fit(self, file: str) -> Array:
        """Each cell regressed on its neighbours' sum. If that has a finite fit, so has the likelihood."""
        cells, lattice = self._cells, self._lattice
        if not np.ptp(cells):
            raise InputError(f"every cell of {file} is {cells[0]:.0f}, so there is nothing to fit.")
        if (lattice.neighbours == len(cells)).all():
            raise InputError(f"no two cells of {file} are neighbours. Check problem.row and problem.column.")
        edge = f"the statistics of {file} lie on the edge of what is possible"
        if not lattice.pairs(cells) or not lattice.pairs(1 - cells):
            value = int(not lattice.pairs(cells))
            raise InputError(f"{edge}: no two neighbours are both {value}, so gamma would be −∞ and there is no MLE.")
        matrix = np.column_stack([self._matrix, lattice.ones_around(cells)])
        if np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=0)) < matrix.shape[1]:
            raise InputError(
                f"{edge}: the covariates fix the count of ones around each cell, so gamma cannot be estimated."
            )
        likelihood = Likelihood(matrix, np.ones(len(cells)))
        dataset = Dataset.fit(likelihood, likelihood.merge(cells))
        if dataset.separation.loose.any():
            loose = listed(name for name, flag in zip(self.names, dataset.separation.loose, strict=True) if flag)
            raise InputError(
                f"{edge}: some cells are predicted perfectly from their covariates and neighbours (separation), "
                f"so the fit would be degenerate, with no finite estimate for {loose}. Simplify the formula."
            )
        return dataset.theta


def _coordinates(design: Design) -> tuple[Array, Array, Array]:
    """Rows and columns counted from 0 in steps of their spacing, sorted, and the order that sorts them."""
    table, axes = design.table, []
    for key in ("row", "column"):
        values = design.extras[key]
        gaps = np.diff(np.unique(values.round(9)))
        whole = (values % 1 == 0).all() and (values.max() - values.min()) < 2**53
        spacing = float(np.gcd.reduce(gaps.astype(np.int64)) if whole else gaps.min()) if len(gaps) else 1.0
        steps = (values - values.min()) / spacing
        off = (np.abs(steps - steps.round()) > 0.01) | (steps > 1e9)
        if off.any():
            raise InputError(
                f"{table.file}:{table.lines[off][0]}: the {key} {values[off][0]:g} is not on a regular grid."
            )
        if spacing != 1:
            design.notes.append(f"cells are {spacing:g} apart by {key}")
        axes.append(steps.round().astype(np.int64))
    order = np.lexsort(axes[::-1])
    rows, columns = (axis[order] for axis in axes)
    twice = np.flatnonzero((np.diff(rows) == 0) & (np.diff(columns) == 0))
    if len(twice):
        first, second = order[twice[0] : twice[0] + 2]
        raise InputError(
            f"{table.file}:{table.lines[second]}: two rows give the same cell (row {design.extras['row'][first]:g}, "
            f"column {design.extras['column'][first]:g}); the other is on line {table.lines[first]}. Remove the "
            "duplicate, or choose one lattice with problem.where."
        )
    return rows, columns, order
