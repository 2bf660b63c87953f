"""The `problem` section, for each kind."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from sacli import limits
from sacli.errors import listed
from sacli.notation.scalars import (
    Count,
    Expression,
    Flag,
    Number,
    Text,
    choice,
    choose,
    found,
    spelled,
    to_python,
    to_text,
)
from sacli.notation.section import Section
from sacli.problems.model.distributions import DISTRIBUTIONS, SIGNATURES

_DISTRIBUTION_ALIASES = {
    "gaussian": "normal",
    "t": "student-t",
    "log-normal": "lognormal",
    "mvn": "multivariate-normal",
}


class Variable(Section):
    """A random variable: its distribution, and that distribution's parameters as expressions."""

    model_config = {**Section.model_config, "extra": "allow"}
    __pydantic_extra__: dict[str, Expression]

    distribution: Annotated[str, choice(SIGNATURES, "a distribution", _DISTRIBUTION_ALIASES)]
    """`sacli list` names them, with their parameters."""
    size: Annotated[Count, Field(ge=1, le=limits.VECTOR_SIZE)] | None = None
    """Makes it a vector of independent draws."""
    data: Text | None = None
    """For `empirical`: a data file."""
    column: Text | None = None
    """For `empirical`: the column to draw from."""

    @classmethod
    def _name(cls, data: dict[str, Any]) -> str:
        word = spelled(str(data.get("distribution")))
        return _DISTRIBUTION_ALIASES.get(word, word)

    @classmethod
    def known_keys(cls, data: dict[str, Any]) -> list[str]:
        return list(dict.fromkeys([*SIGNATURES.get(cls._name(data), data), "distribution", "size"]))

    @classmethod
    def required_keys(cls, data: dict[str, Any]) -> list[str]:
        name = cls._name(data)
        if name in DISTRIBUTIONS:
            return [key for key in SIGNATURES[name] if key not in DISTRIBUTIONS[name].defaults]
        return {"empirical": ["data", "column"], "density": ["log_density"]}.get(name, [])


class ReadsData(Section):
    where: Text | None = None
    """Keeps the rows of the data for which this expression is true."""
    encoding: Text | None = None
    """The data file's encoding, if it is not UTF-8, UTF-16 or Windows-1252."""
    decimal: Annotated[str, choice((".", ","), "a decimal mark", {"point": ".", "comma": ","})] | None = None
    """The data file's decimal mark, needed only where the file leaves it ambiguous."""
    sheet: Text | None = None
    """The workbook's sheet. Default: the one that has the columns named."""


class Model(ReadsData):
    """Random variables and an expression of them."""

    kind: Literal["model"]
    variables: dict[str, Variable] = {}
    """Independent, unless one names an earlier one."""
    quantity: Expression
    """The g whose expectation is sought; true counts 1. A list gives the equations of a root."""
    constants: dict[str, Expression] = {}
    """Named numbers, vectors and matrices."""


def _reference(value: Any) -> Any:
    return value if callable(value) else to_text(value)


Reference = Annotated[str | Callable[..., Any], BeforeValidator(_reference), WithJsonSchema({"type": "string"})]


class Python(Section):
    """Your own simulator. This runs your code."""

    kind: Literal["python"]
    function: Reference
    """`file.py:name` or `package.module:name`."""
    args: Annotated[dict[str, Any], BeforeValidator(to_python)] = {}
    """Keyword arguments for the function."""
    gradient: Reference | None = None
    """A function of the same form that returns unbiased draws of the gradient."""
    folder: Text | None = None
    """Where files and modules are looked for first. Default: the config's folder."""


class FactorialDesign(Section):
    levels: Annotated[list[Number], Field(min_length=2)]
    """The values that each predictor takes."""
    predictors: Annotated[Count, Field(ge=1, le=limits.COEFFICIENTS)]
    """How many predictors; the design holds every combination."""

    @model_validator(mode="after")
    def _size(self) -> "FactorialDesign":
        if len(self.levels) ** self.predictors > limits.DESIGN_ROWS:
            raise ValueError(f"the design would have more than {limits.DESIGN_ROWS:,} rows, which is the limit.")
        if not np.ptp(self.levels):
            raise ValueError("the levels must differ.")
        return self


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Logistic(ReadsData):
    """Exact inference for logistic regression."""

    kind: Literal["logistic"]
    data: Text | None = None
    """A CSV, other delimited, or .xlsx file."""
    formula: Text | None = None
    """R style: `y ~ a + C(b) + a:c + log(d)`."""
    trials: Text | None = None
    """For grouped data, the column of totals."""
    success: Text | None = None
    """The response's value that counts as 1."""
    assertions: (
        Annotated[list[Text], Field(min_length=1), BeforeValidator(_listed, json_schema_input_type=str | list[str])]
        | None
    ) = None
    """Linear statements on the coefficients. Default: each slope `= 0`."""
    statistic: Annotated[str, choice(("joint", "profile"), "a statistic")] = "joint"
    """`joint` or `profile`."""
    ties: Annotated[str, choice(("include", "exclude"), "a rule for ties")] = "include"
    """Whether a simulated statistic equal to the observed one counts: `include` or `exclude`."""
    design: FactorialDesign | None = None
    """In place of data: simulate a data set for each replication."""
    coefficients: list[Number] | None = None
    """The coefficients that a design's data are simulated from."""
    coordinates: Annotated[str, choice(("whitened", "raw"), "a kind of coordinates")] | None = None
    """The units of steps and radii. Default: `whitened` (standard errors) for data, `raw` for a design."""
    shortcut: Flag = True
    """Answer 1 with no search when the MLE satisfies the assertion."""

    @classmethod
    def required_keys(cls, data: dict[str, Any]) -> list[str]:
        return ["design", "coefficients"] if {"design", "coefficients"} & data.keys() else ["data", "formula"]

    @model_validator(mode="after")
    def _one_source(self) -> "Logistic":
        clashing = {"data", "formula", "trials", "success", *ReadsData.model_fields} & self.model_fields_set
        if self.design and clashing:
            raise ValueError(f"a design simulates its own data, so remove {listed(sorted(clashing))}.")
        if self.design and len(self.coefficients or ()) != self.design.predictors:
            raise ValueError(f"give {self.design.predictors} coefficients, one for each predictor.")
        return self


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


KINDS: dict[str, type[Section]] = {"model": Model, "python": Python, "logistic": Logistic, "autologistic": Autologistic}


def _kind(value: Any) -> Any:
    if not isinstance(value, dict):
        raise ValueError(f"found {found(value)}; give a mapping with a kind: {listed(KINDS)}.")
    return {**value, "kind": spelled(value["kind"])} if isinstance(value.get("kind"), str) else {**value, "kind": ""}


ProblemSection = Annotated[
    Model | Python | Logistic | Autologistic, Field(discriminator="kind"), BeforeValidator(_kind)
]
