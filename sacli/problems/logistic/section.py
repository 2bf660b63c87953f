"""The config keys of the `logistic` problem."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sacli import limits
from sacli.errors import listed, under
from sacli.notation.scalars import Count, Flag, Number, Text, choice
from sacli.notation.section import Section
from sacli.problems.problem import Problem
from sacli.problems.section import ReadsData, Setting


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
    """Exact inference for logistic and Poisson regression."""

    hints: ClassVar[dict[str, str]] = {
        "offset": "Add offset(...) to the formula.",
        "exposure": "Add offset(log(exposure)) to the formula.",
        "subset": "Write where.",
        "freq_weights": "Write weights.",
        "link": "The link is the logit for family: binomial, and the log for poisson.",
    }
    kind: Literal["logistic", "regression"]
    data: Text | None = None
    """A CSV, other delimited, or .xlsx file."""
    formula: Text | None = None
    """R style: `y ~ a + C(b) + a:c + log(d)`."""
    trials: Text | None = None
    """For grouped data, the column of totals, or one total for every row."""
    weights: Text | None = None
    """For a frequency table, the column that says how many times each row occurs."""
    family: Annotated[str, choice(("binomial", "poisson"), "a family", {"logistic": "binomial"})] = "binomial"
    """`binomial`, or `poisson` for counts."""
    success: Text | None = None
    """The response's value that counts as 1."""
    assertions: (
        Annotated[list[Text], Field(min_length=1), BeforeValidator(_listed, json_schema_input_type=str | list[str])]
        | None
    ) = None
    """Linear statements on the coefficients. Default: each slope, and each factor as a whole, `= 0`."""
    statistic: Annotated[str, choice(("joint", "profile"), "a statistic")] = "joint"
    """`joint` judges all coefficients at once, and `profile` each assertion alone."""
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
        clashing = {"data", "formula", "trials", "weights", "success", *ReadsData.model_fields} & self.model_fields_set
        if self.design and clashing:
            raise ValueError(f"a design simulates its own data, so remove {listed(sorted(clashing))}.")
        if self.family == "poisson" and (self.trials or self.success):
            raise ValueError(
                "a Poisson count has no trials or success. For time or people at risk, add offset(log(exposure)) "
                "to the formula."
            )
        if self.design and len(self.coefficients or ()) != self.design.predictors:
            raise ValueError(f"give {self.design.predictors} coefficients, one for each predictor.")
        return self

    def build(self, setting: Setting) -> Problem:
        from sacli.data.design import read_design

        if self.design is None:
            with under("problem"):
                extras = {key: name for key, name in (("trials", self.trials), ("weights", self.weights)) if name}
                source = self.source(self.data or "", setting.folder)
                observed = read_design(source, self.formula or "", self.success, extras, self.family == "poisson")
        from sacli.problems.logistic.problem import Factorial, LogisticProblem, Options

        data = Factorial(self.design.levels, self.coefficients or ()) if self.design else observed
        profile, ties = self.statistic == "profile", self.ties == "include"
        options = Options(self.assertions, profile, ties, self.coordinates, self.shortcut, self.family)
        return LogisticProblem(data, options, setting.box, setting.start)
