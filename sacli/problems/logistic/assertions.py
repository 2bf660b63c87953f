"""Linear statements about coefficients, as regions of the parameter space."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli import limits
from sacli.errors import InputError, quoted, suggest
from sacli.expressions.syntax import COMPARISONS, Tree, parse
from sacli.expressions.typed import Scope, check
from sacli.problems.coefficients import Coefficients


@dataclass(frozen=True)
class Region:
    """low ≤ rows @ θ ≤ high. It is closed: a supremum over an open set is the same as over its closure."""

    rows: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, rows: Array, low: Array, high: Array) -> "Region":
        """Each row scaled to a leading 1, and parallel rows merged."""
        merged: dict[tuple[float, ...], tuple[Array, float, float]] = {}
        for row, *ends in zip(rows, low, high, strict=True):
            lead = row[np.flatnonzero(row)[0]]
            least, most = sorted(end / lead + 0.0 for end in ends)
            key = tuple(float(f"{x:.12g}") for x in row / lead)
            _, floor, ceiling = merged.get(key, (row, -np.inf, np.inf))
            merged[key] = row / lead, max(floor, least), min(ceiling, most)
        kept = [entry for entry in merged.values() if np.isfinite(entry[1:]).any()]
        found = np.array([entry[0] for entry in kept]).reshape(-1, rows.shape[1])
        return cls(found, np.array([entry[1] for entry in kept]), np.array([entry[2] for entry in kept]))

    @classmethod
    def box(cls, low: Array, high: Array) -> "Region":
        return cls.of(np.eye(len(low)), low, high)

    @classmethod
    def fixing(cls, size: int, axes: Sequence[int], value: float = 0.0) -> "Region":
        """Where each of these coefficients has the value."""
        return cls(np.eye(size)[list(axes)], np.full(len(axes), value), np.full(len(axes), value))

    def __and__(self, other: "Region") -> "Region":
        return Region.of(
            *(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def equal(self) -> Array:
        return self.low == self.high

    def half_spaces(self) -> list[tuple[Array, float]]:
        """The inequalities, each as row @ θ ≥ bound."""
        sides = [(self.rows, self.low), (-self.rows, -self.high)]
        return [
            (rows[i], float(ends[i])) for rows, ends in sides for i in np.flatnonzero(np.isfinite(ends) & ~self.equal)
        ]

    def complements(self) -> list["Region"]:
        """Half-spaces whose union is everything else; none if that is dense, as it is for an equality."""
        if self.equal.any():
            return []
        return [Region.of(row[None], np.array([-np.inf]), np.array([bound])) for row, bound in self.half_spaces()]

    def contains(self, theta: Array, slack: Array | float = 0.0) -> Array:
        levels = theta @ self.rows.T
        return ((levels >= self.low - slack) & (levels <= self.high + slack)).all(-1)

    def is_empty(self) -> bool:
        if (self.low > self.high).any():
            return True
        if not len(self.rows) or np.linalg.matrix_rank(self.rows) == len(self.rows):
            return False
        from scipy import optimize

        constraint = optimize.LinearConstraint(self.rows, self.low, self.high)
        return optimize.milp(0 * self.rows[0], constraints=constraint, bounds=(-np.inf, np.inf)).status != 0


def parse_assertion(text: str, coefficients: Coefficients) -> Region:
    rows, low, high, open_ends = [], [], [], []
    for test in _conditions(parse(unicodedata.normalize("NFC", text), coefficients.vocabulary), text):
        left, right = test.args
        if test.op == "==" and left.op == "name" and not right.names:  # a factor: all its coefficients
            sides = [np.eye(len(coefficients.names) + 1)[i] for i in coefficients.positions(left.word)]
        else:
            sides = [_linear(left, coefficients)]
        for side in sides:
            with np.errstate(all="ignore"):
                form = side - _linear(right, coefficients)
            sizes = np.abs(form[form != 0])
            if not form[:-1].any() or not ((sizes > 1e-30) & (sizes < 1e30)).all():
                raise InputError(f"{quoted(text)} must compare coefficients with finite numbers, such as x > 0.")
            rows.append(form[:-1])
            low.append(-np.inf if "<" in test.op else -form[-1])
            high.append(np.inf if ">" in test.op else -form[-1])
            inward = 1e-12 * abs(form[-1]) + 1e-200 if test.op in ("<", ">") else 0.0
            open_ends.append((low[-1] + inward, high[-1] - inward))
    if len(rows) > limits.CONDITIONS:
        raise InputError(f"there are {len(rows)} conditions; the limit is {limits.CONDITIONS}.")
    region = Region.of(np.array(rows), np.array(low), np.array(high))
    strict = Region.of(np.array(rows), *np.array(open_ends).T)
    if region.is_empty() or (strict.low > strict.high).any():
        raise InputError(f"no coefficients satisfy {quoted(text)}: its conditions contradict each other.")
    return region


def _conditions(tree: Tree, text: str) -> list[Tree]:
    if tree.op == "and":
        return [test for arg in tree.args for test in _conditions(arg, text)]
    if tree.op == "!=":
        raise InputError(f"write {quoted(text)} with =. The lower probability of != is 1 less the upper one of =.")
    if tree.op not in COMPARISONS:
        raise InputError(
            f"{quoted(text)} is not an assertion. Use =, <, <=, > or >=, joined by `and`: x = 0 and z > 1."
        )
    return [tree]


@np.errstate(all="ignore")
def _linear(tree: Tree, coefficients: Coefficients) -> Array:
    """The weight of each coefficient, and last the constant."""
    form = np.zeros(len(coefficients.names) + 1)
    if not tree.names:
        number = check(tree, Scope({}))
        form[-1] = np.nan if number.shape else number.detail
        return form
    if tree.op == "name":
        form[coefficients.position(tree.word)] = 1
        return form
    parts = [_linear(arg, coefficients) for arg in tree.args] if tree.op in ("+", "-", "*", "/", "neg") else []
    if tree.op in ("+", "-", "neg"):
        return parts[0] + parts[1] if tree.op == "+" else parts[0] - parts[1] if tree.op == "-" else -parts[0]
    if tree.op == "*" and not all(part[:-1].any() for part in parts):
        return parts[0] * parts[1][-1] if parts[0][:-1].any() else parts[1] * parts[0][-1]
    if tree.op == "/" and not parts[1][:-1].any():
        return parts[0] / parts[1][-1]
    for name in sorted(tree.names):
        coefficients.positions(name)
    raise InputError(
        f"an assertion must be linear in the coefficients, such as 2*a - b >= 1. {suggest('', coefficients.names)}"
    )
