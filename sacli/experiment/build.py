"""From a validated config to a problem."""

from pathlib import Path

from numpy import ndarray as Array

from sacli.config import problems as sections
from sacli.config.models import Config
from sacli.data.table import Source
from sacli.errors import Fault, Faults, InputError, under
from sacli.problems.parameters import Parameters, Range
from sacli.problems.problem import Facts, Problem


def ranges(config: Config) -> dict[str, Range]:
    return {name: Range(ends.low, ends.high, ends.size, ends.integer) for name, ends in config.box.items()}


def build_problem(config: Config, folder: Path) -> Problem:
    """Each kind is imported only when it is used, since some are slow to load."""
    section, box = config.problem, ranges(config)
    if isinstance(section, sections.Model):
        return _model(section, config, folder)
    if isinstance(section, sections.Python):
        return _python(section, Parameters(box, config.start), folder)
    from sacli.data.design import read_design

    if isinstance(section, sections.Autologistic):
        with under("problem"):
            extras = {"row": section.row, "column": section.column}
            design = read_design(_source(section, section.data, folder), section.formula, section.success, extras)
        from sacli.problems.autologistic.problem import AutologisticProblem

        return AutologisticProblem(design, section.neighbours, box, config.start)
    if section.design is None:
        with under("problem"):
            extras = {"trials": section.trials} if section.trials else {}
            design = read_design(
                _source(section, section.data or "", folder), section.formula or "", section.success, extras
            )
    from sacli.problems.logistic.problem import Factorial, LogisticProblem, Options

    data = Factorial(section.design.levels, section.coefficients or ()) if section.design else design
    options = Options(
        section.assertions,
        section.statistic == "profile",
        section.ties == "include",
        section.coordinates,
        section.shortcut,
    )
    return LogisticProblem(data, options, box, config.start)


def _source(section: sections.ReadsData, data: str, folder: Path) -> Source:
    return Source(folder / Path(data).expanduser(), section.encoding, section.decimal, section.sheet, section.where)


def _model(section: sections.Model, config: Config, folder: Path) -> Problem:
    from sacli.data.computed import column_values
    from sacli.problems.model.build import VariableSpec
    from sacli.problems.model.problem import ModelProblem

    facts, faults = Facts(), Faults()

    def read(data: str, column: str) -> Array:
        values, table = column_values(_source(section, data, folder), column)
        facts.notes += [note for note in table.notes if note not in facts.notes]
        facts.checksums[table.file] = table.checksum
        return values

    variables = {
        name: VariableSpec(v.distribution, v.model_dump(exclude={"distribution", "size"}, exclude_none=True), v.size)
        for name, v in section.variables.items()
    }
    if section.where and not any(v.data for v in section.variables.values()):
        faults.add("this selects rows of data, but no variable is `empirical`.", "problem", "where")
    try:
        parameters = Parameters(ranges(config), config.start)
    except InputError as error:
        faults.found += error.faults
        parameters = Parameters(ranges(config), {})
    try:
        problem = ModelProblem(parameters, variables, section.quantity, section.constants, read, facts)
    except InputError as error:
        faults.found += [
            Fault(f.message, ("problem", *(f.key[2:] if f.key[2:] == ("where",) else f.key))) for f in error.faults
        ]
    faults.settle()
    return problem


def _python(section: sections.Python, parameters: Parameters, folder: Path) -> Problem:
    from sacli.problems.python.loading import UserFunction
    from sacli.problems.python.problem import PythonProblem

    folder = folder / (section.folder or "")
    with under("problem"):
        with under("function"):
            function = UserFunction(section.function, folder)
        with under("gradient"):
            gradient = None if section.gradient is None else UserFunction(section.gradient, folder)
        return PythonProblem(parameters, function, gradient, section.args)
