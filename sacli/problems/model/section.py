"""The config keys of the `model` problem."""

from typing import Annotated, Any, Literal

from numpy import ndarray as Array
from pydantic import Field

from sacli import limits
from sacli.errors import Fault, Faults, InputError
from sacli.notation.scalars import Count, Expression, Text, choice, spelled
from sacli.notation.section import Section
from sacli.problems.model.distributions import DISTRIBUTIONS, SIGNATURES
from sacli.problems.parameters import Parameters
from sacli.problems.problem import Facts, Problem
from sacli.problems.section import ReadsData, Setting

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


class Model(ReadsData):
    """Random variables and an expression of them."""

    kind: Literal["model"]
    variables: dict[str, Variable] = {}
    """Independent, unless one names an earlier one."""
    quantity: Expression
    """The g whose expectation is sought; true counts 1. A list gives the equations of a root."""
    constants: dict[str, Expression] = {}
    """Named numbers, vectors and matrices."""

    def build(self, setting: Setting) -> Problem:
        from sacli.data.computed import column_values
        from sacli.problems.model.build import VariableSpec
        from sacli.problems.model.problem import ModelProblem

        facts, faults = Facts(), Faults()

        def read(data: str, column: str) -> Array:
            values, table = column_values(self.source(data, setting.folder), column)
            facts.notes += [note for note in table.notes if note not in facts.notes]
            facts.checksums[table.file] = table.checksum
            return values

        variables = {
            name: VariableSpec(
                v.distribution, v.model_dump(exclude={"distribution", "size"}, exclude_none=True), v.size
            )
            for name, v in self.variables.items()
        }
        if self.where and not any(v.data for v in self.variables.values()):
            faults.add("this selects rows of data, but no variable is `empirical`.", "problem", "where")
        try:
            parameters = Parameters(setting.box, setting.start)
        except InputError as error:
            faults.found += error.faults
            parameters = Parameters(setting.box, {})
        try:
            problem = ModelProblem(parameters, variables, self.quantity, self.constants, read, facts)
        except InputError as error:
            faults.found += [
                Fault(f.message, ("problem", *(f.key[2:] if f.key[2:] == ("where",) else f.key))) for f in error.faults
            ]
        faults.settle()
        return problem
