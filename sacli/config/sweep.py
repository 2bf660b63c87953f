"""The `sweep` key: the values of each swept name, and their combinations."""

import re
from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from math import prod
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from sacli import limits
from sacli.errors import listed
from sacli.notation.scalars import Count, Flag, found, to_finite, to_python
from sacli.notation.section import Section

Point = Mapping[str, float]
"""One value for each swept name. Whole numbers are ints."""

LARGEST_WHOLE = 2**53  # beyond it, floats skip whole numbers


def _as_typed(value: Any) -> float:
    """20 and 1e3 are ints; 20.0 and 1/3 are floats."""
    number = to_finite(value)
    return int(number) if type(to_python(value)) is int and abs(number) <= LARGEST_WHOLE else number


Typed = Annotated[int | float, BeforeValidator(_as_typed, json_schema_input_type=float | str)]


class Steps(Section):
    """Evenly spaced values."""

    first: Typed = Field(alias="from")
    """The first value."""
    to: Typed
    """The last value."""
    points: Annotated[Count, Field(ge=2, le=limits.SWEEP_POINTS)]
    """How many values, the ends included."""
    integer: Flag = False
    """Rounds each value to a whole number."""

    @classmethod
    def known_keys(cls, data: dict[str, Any]) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="after")
    def _apart(self) -> "Steps":
        if self.first == self.to:
            raise ValueError("from and to are equal. For one value, give a list of one.")
        return self

    @property
    def values(self) -> list[float]:
        """Worked out in decimal fractions, so that 0.6 is not 0.6000000000000001."""
        first, last = Fraction(str(self.first)), Fraction(str(self.to))
        exact = [first + (last - first) * step / (self.points - 1) for step in range(self.points)]
        if self.integer or (self._has_whole_ends and all(value.denominator == 1 for value in exact)):
            return list(dict.fromkeys(map(round, exact)))
        return list(dict.fromkeys(map(float, exact)))

    @property
    def _has_whole_ends(self) -> bool:
        return isinstance(self.first, int) and isinstance(self.to, int)

    @property
    def splits_a_count(self) -> bool:
        """Whether it may be meant for a sample size, yet falls between whole numbers."""
        wide = abs(self.to - self.first) >= self.points and min(self.first, self.to) >= 1
        return self._has_whole_ends and wide and isinstance(self.values[0], float)


def _axis(value: Any, handler: Any) -> Steps | list[float]:
    """Not left to pydantic, which would report the faults of both forms."""
    if isinstance(value, dict | Steps):
        return Steps.model_validate(value)
    if not isinstance(value, list) or not value:
        raise ValueError(f"found {found(value)}; give a list of numbers, or {{from: 1, to: 5, points: 9}}.")
    values = [_as_typed(item) for item in value]
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice.")
    return values if all(isinstance(item, int) for item in values) else list(map(float, values))


def _stored(axis: Steps | list[float]) -> Any:
    return axis.model_dump(by_alias=True, exclude_unset=True) if isinstance(axis, Steps) else axis


def _values(axis: Steps | list[float]) -> list[float]:
    return axis.values if isinstance(axis, Steps) else axis


def count_of(sweep: Mapping[str, Steps | list[float]]) -> int:
    return prod(len(_values(axis)) for axis in sweep.values())


def _checked(sweep: dict[str, Any]) -> dict[str, Any]:
    if odd := [name for name in sweep if not re.fullmatch(r"[^\W\d]\w*", name)]:
        raise ValueError(
            f"{listed(odd)} cannot be swept. Sweep a plain name, such as n, and use it in the problem like a parameter."
        )
    if (count := count_of(sweep)) > limits.SWEEP_POINTS:
        raise ValueError(f"there are {count:,} combinations; the limit is {limits.SWEEP_POINTS:,}.")
    return sweep


Axis = Annotated[list[Typed] | Steps, WrapValidator(_axis), PlainSerializer(_stored)]
Sweep = Annotated[dict[str, Axis], AfterValidator(_checked)]


def points_of(sweep: Mapping[str, Steps | list[float]]) -> list[Point]:
    """Every combination, the last name changing fastest. With no sweep, there is one empty point."""
    return [dict(zip(sweep, values, strict=True)) for values in product(*map(_values, sweep.values()))]


def notices_on(sweep: Mapping[str, Steps | list[float]]) -> list[str]:
    return [
        f"sweep.{name} takes values such as {axis.values[1]:.6g}: if it is a count, add `integer: true`"
        for name, axis in sweep.items()
        if isinstance(axis, Steps) and axis.splits_a_count
    ]
