"""The config keys of the `model` problem."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from numpy import ndarray as Array
from pydantic import BeforeValidator, Field

from sacli import limits
from sacli.errors import Fault, Faults, InputError, listed, suggest_slip
from sacli.notation.scalars import Count, Expression, Flag, Text, Uncertain, choice, found, to_text, to_uncertain
from sacli.notation.section import Section
from sacli.problems.model import spellings
from sacli.problems.model.description import Description, VariableSpec
from sacli.problems.model.distributions import SIGNATURES
from sacli.problems.model.in_place import lift
from sacli.problems.model.interval_hints import with_interval_hint
from sacli.problems.parameters import Parameters, Range
from sacli.problems.problem import Facts, Problem
from sacli.problems.section import ReadsData, Setting
from sacli.problems.solvers.section import SolverStep, Step

_BUILT_IN: Any = Literal[(*SIGNATURES, *spellings.ALIASES)]
_FROM_SCIPY: Any = Annotated[str, Field(pattern=r"^scipy\.")]
_CORRELATION_OF = choice(
    ("values", "ranks", "normal-scores"), "a kind of correlation", {"pearson": "values", "spearman": "ranks"}
)
_SAME_KEY = {
    **{"correlations": "correlation", "variable": "variables", "constant": "constants", "inputs": "variables"},
    **{"defines": "define", "definitions": "define"},
}


class Variable(Section):
    """A random variable: its distribution, and that distribution's parameters as expressions."""

    model_config = {**Section.model_config, "extra": "allow"}
    __pydantic_extra__: dict[str, Uncertain]

    distribution: Annotated[str, BeforeValidator(spellings.read_name, json_schema_input_type=_BUILT_IN | _FROM_SCIPY)]
    """`sacli list` names them, with their parameters."""
    size: Annotated[Count, Field(ge=1, le=limits.VECTOR_SIZE)] | None = None
    """Makes it a vector of independent draws."""
    envelope: Flag = False
    """Any distribution between the lowest and the highest that its intervals allow, and not only that family."""
    data: Text | None = None
    """For `empirical`: a data file."""
    column: Text | None = None
    """For `empirical`: the column to draw from."""

    @classmethod
    def _name(cls, data: dict[str, Any]) -> str | None:
        try:
            return spellings.read_name(data.get("distribution"))
        except ValueError:
            return None

    @classmethod
    def known_keys(cls, data: dict[str, Any]) -> list[str]:
        name = cls._name(data)
        return list(dict.fromkeys([*(spellings.keys_of(name) if name else data), "distribution", "size", "envelope"]))

    @classmethod
    def required_keys(cls, data: dict[str, Any]) -> list[str]:
        name = cls._name(data)
        return spellings.required_keys(name, data) if name else []

    @classmethod
    def hint(cls, key: str, known: list[str]) -> str:
        return spellings.key_hint(key, known)


def _pair(value: Any) -> list[Any]:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError(f"found {found(value)}; give two variables and a figure for each pair, as in [[R, S, 0.4]].")
    return [to_text(value[0]), to_text(value[1]), to_uncertain(value[2])]


class Model(ReadsData):
    """Random variables and an expression of them."""

    kind: Literal["model"]
    variables: dict[str, Variable] = {}
    """Independent, unless one names an earlier one or `correlation` joins them."""
    quantity: Expression
    """The g whose expectation is sought; true counts 1. A list gives the equations of a root."""
    constants: dict[str, Uncertain] = {}
    """Named numbers, vectors and matrices."""
    define: dict[str, Step] = {}
    """Named steps, in order: expressions in the variables, constants, parameters and earlier steps, or your solvers."""
    correlation: list[Annotated[list[Any], BeforeValidator(_pair)]] = []
    """Pairs of variables with their correlations, as in `[[R, S, 0.4], [S, T, rho]]`."""
    correlation_of: Annotated[str, _CORRELATION_OF] = "values"
    """What those are correlations of: `values`, `ranks` or `normal-scores`."""

    @classmethod
    def hint(cls, key: str, known: list[str]) -> str:
        return suggest_slip(key, known, _SAME_KEY)

    def whole_box(self, setting: Setting) -> Mapping[str, Range]:
        return self._searched(lift(self._description(), setting.box).box, setting)

    def _intervals(self, box: Mapping[str, Range], setting: Setting) -> dict[str, list[str]]:
        """For each variable, the parameters that its intervals in place have become."""
        added = [name for name in box if name not in setting.box]
        return {variable: [name for name in added if name.startswith(f"{variable}.")] for variable in self.variables}

    def _searched(self, box: Mapping[str, Range], setting: Setting) -> dict[str, Range]:
        """The box without the envelopes' intervals."""
        intervals = self._intervals(box, setting)
        hidden = {name for key, variable in self.variables.items() if variable.envelope for name in intervals[key]}
        return {name: ends for name, ends in box.items() if name not in hidden}

    def _assumptions(self, intervals: Mapping[str, list[str]]) -> list[str]:
        enveloped = [name for name, variable in self.variables.items() if variable.envelope]
        families = [name for name, own in intervals.items() if own and name not in enveloped]
        said = []
        if enveloped:
            said.append(
                f"No family is assumed for {listed(enveloped)}: the bounds hold for any distribution between the "
                "lowest and the highest distribution function that the intervals allow."
            )
        if families:
            named = listed(f"{name} is {self.variables[name].distribution}" for name in families)
            advice = " To assume no family, give a variable `envelope: true`." if self._may_envelop(families) else ""
            said.append(f"This assumes that {named}: only the parameters are uncertain.{advice}")
        return said

    def _may_envelop(self, names: list[str]) -> bool:
        """An envelope must be independent of all else and have another family to take, and calls a solver too often."""
        bound = {name for first, second, _ in self.correlation for name in (first, second)}
        for name, spec in self._description().variables.items():
            parents = set(re.findall(r"\w+", str(list(spec.arguments.values())))) & self.variables.keys()
            if parents or spec.distribution in ("bernoulli", "multivariate-normal"):
                bound |= {name, *parents}
        by_mcmc = any(variable.distribution == "density" for variable in self.variables.values())
        solved = any(isinstance(step, SolverStep) for step in self.define.values())
        return bound.isdisjoint(names) and not (by_mcmc or solved)

    def _description(self) -> Description:
        variables = {
            name: VariableSpec(
                v.distribution, v.model_dump(exclude={"distribution", "size", "envelope"}, exclude_none=True), v.size
            )
            for name, v in self.variables.items()
        }
        pairs = [(first, second, figure) for first, second, figure in self.correlation]
        return Description(self.constants, variables, pairs, self.correlation_of, self.define, self.quantity)

    def build(self, setting: Setting) -> Problem:
        from sacli.data.computed import column_values
        from sacli.problems.model.assemble import assemble, require_distinct_names
        from sacli.problems.model.envelope_problem import EnvelopeProblem
        from sacli.problems.model.problem import ModelProblem
        from sacli.problems.model.solver_problem import with_solvers
        from sacli.problems.model.solver_steps import SolverSteps

        facts, faults = Facts(), Faults()

        def read(data: str, column: str) -> Array:
            values, table = column_values(self.source(data, setting.folder), column)
            facts.notes += [note for note in table.notes if note not in facts.notes]
            facts.checksums[table.file] = table.checksum
            return values

        if self.where and not any(v.data for v in self.variables.values()):
            faults.add("this selects rows of data, but no variable is `empirical`.", "problem", "where")
        if "correlation_of" in self.model_fields_set and not self.correlation:
            facts.warnings.append("correlation_of has no effect without `correlation`")
        description = self._description()
        problem: Problem
        try:
            require_distinct_names(description, setting.box)
            lifted = lift(description, setting.box)
            box, intervals = self._searched(lifted.box, setting), self._intervals(lifted.box, setting)
            facts.remarks += self._assumptions(intervals)
            parameters = Parameters(box, {})
            if not lifted.faults.found:  # or `start` may name a parameter that is missing
                with faults.at():
                    parameters = Parameters(box, setting.start, setting.constraints, lifted.constants)
            if faults.found and setting.constraints:  # the box alone may hold points that are not valid
                raise InputError()
            envelopes = {name: intervals[name] for name, variable in self.variables.items() if variable.envelope}
            whole = Parameters(lifted.box, {}, setting.constraints, lifted.constants) if envelopes else parameters
            if any(isinstance(step, SolverStep) for step in self.define.values()):
                problem = calling = with_solvers(description, setting, whole, read, facts)
                if envelopes:
                    problem = EnvelopeProblem(description, calling.for_envelopes(), facts, parameters, envelopes)
            elif envelopes:
                sampler = assemble(lifted, whole, read, SolverSteps({}, ()))
                problem = EnvelopeProblem(description, sampler, facts, parameters, envelopes)
            else:
                problem = ModelProblem(description, assemble(lifted, parameters, read, SolverSteps({}, ())), facts)
        except InputError as error:
            faults.found += [with_interval_hint(_placed(fault), description) for fault in error.faults]
        faults.settle()
        return problem


def _placed(fault: Fault) -> Fault:
    """The fault under its key in the whole config."""
    if fault.key[:1] in (("box",), ("constraints",)):
        return fault
    return Fault(fault.message, ("problem", *(("where",) if fault.key[2:] == ("where",) else fault.key)))
