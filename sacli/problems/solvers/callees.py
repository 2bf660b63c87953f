"""What stands in a model's expression for a solver: the function itself, a placeholder, or a surrogate's prediction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.errors import InputError
from sacli.expressions.calls import Callee
from sacli.numerics.emulator import Emulator
from sacli.problems.solvers.function import FunctionSolver
from sacli.problems.solvers.solver import UserSolver

NUDGE = 0.01  # of an input's spread: the step of a difference, long enough to show through rounded output


class Direct(Callee):
    """A cheap function, called on every draw. Nothing is known of its smoothness, so its slopes only guide."""

    smooth = False

    def __init__(self, solver: FunctionSolver, outputs: int, spreads: Array) -> None:
        self.solver, self._outputs = solver, outputs
        whole = np.array([label.partition("[")[0] in solver.inputs.whole for label in solver.inputs.labels], bool)
        self._steps = np.where(whole, 0.0, NUDGE * spreads)
        self.forget()

    @property
    def name(self) -> str:
        return self.solver.name

    def forget(self) -> None:
        self.calls = self.failures = 0
        self.failed_at: Array | None = None  # the first such row
        self._last = np.empty((0, 0)), np.empty((0, 0))

    def values(self, rows: Array) -> Array:
        """A quantity and its margins ask for the same rows in turn, so the last are remembered."""
        if not np.array_equal(rows, self._last[0]):
            self._last = rows, self._call(rows)
        return self._last[1]

    def slopes(self, rows: Array, weights: Array) -> Array:
        base, slopes = self.values(rows), np.zeros(rows.shape)
        for axis in np.flatnonzero(self._steps):
            moved = rows.copy()
            moved[:, axis] += self._steps[axis]
            slopes[:, axis] = ((self._call(moved) - base) * weights).sum(1) / self._steps[axis]
        return slopes

    def _call(self, rows: Array) -> Array:
        found, defined = np.full((len(rows), self._outputs), np.nan), np.isfinite(rows).all(1)
        if defined.any():
            found[defined] = self.solver.call_each(rows[defined], self._outputs)
        failed = defined & np.isnan(found).any(1)
        self.calls, self.failures = self.calls + int(defined.sum()), self.failures + int(failed.sum())
        if self.failed_at is None and failed.any():
            self.failed_at = rows[failed.argmax()]
        return found


@dataclass(frozen=True, eq=False)
class Unlearnt(Callee):
    """A costly solver's output, or whether it fails, before there is a surrogate to say."""

    solver: UserSolver
    of_failure: bool = False
    smooth = True

    @property
    def name(self) -> str:
        return self.solver.name

    def values(self, rows: Array) -> Array:
        raise InputError(f"the step {self.solver.name} needs a surrogate, which only `run` and `compare` learn.")

    def slopes(self, rows: Array, weights: Array) -> Array:
        return self.values(rows)


class Surrogate:
    """One emulator for each output. It remembers the last rows, which each end of its doubt asks for in turn."""

    def __init__(self, emulators: Sequence[Emulator]) -> None:
        self.emulators = emulators
        self._last: tuple[Array, Array, Array | None] = np.empty((0, 0)), np.empty((0, 0)), None

    def levels(self, rows: Array, reaches: Array) -> Array:
        """(outputs, n): each mean, plus its reach in standard deviations."""
        seen, means, sds = self._last
        if not np.array_equal(rows, seen) or (sds is None and reaches.any()):
            means, found = np.swapaxes([e.predict(rows, bool(reaches.any())) for e in self.emulators], 0, 1)
            sds = found if reaches.any() else None
            self._last = rows, means, sds
        return means if sds is None else means + reaches[:, None] * sds

    def __getstate__(self) -> dict[str, object]:
        return vars(Surrogate(self.emulators))


@dataclass(frozen=True, eq=False)
class Prediction(Callee):
    surrogate: Surrogate
    reaches: Array  # for each output, in standard deviations above the mean
    step: str
    smooth = True

    @property
    def name(self) -> str:
        return self.step

    def values(self, rows: Array) -> Array:
        levels = self.surrogate.levels(rows, self.reaches)
        return np.column_stack([e.output.back(own) for e, own in zip(self.surrogate.emulators, levels, strict=True)])

    def slopes(self, rows: Array, weights: Array) -> Array:
        total = np.zeros(rows.shape)
        for emulator, reach, weight in zip(self.surrogate.emulators, self.reaches, weights.T, strict=True):
            if weight.any():
                levels, slopes = emulator.level_and_slopes(rows, reach)
                total += (weight * emulator.output.back_slopes(levels))[:, None] * slopes
        return total
