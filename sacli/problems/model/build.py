"""From a config's variables to checked `Variable`s."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy import ndarray as Array

from sacli.errors import Faults, InputError, under
from sacli.expressions.node import Expression, Shape
from sacli.expressions.typed import Faulty, Scope, Written, compile_text, describe, spread
from sacli.problems.model import moments, spellings
from sacli.problems.model.density import Density
from sacli.problems.model.description import VariableSpec
from sacli.problems.model.distribution import Distribution
from sacli.problems.model.variables import BadParameter, Empirical, Parametric, Rule, Variable

ColumnReader = Callable[[str, str], Array]
"""The numbers in a column of a data file."""


def build_variable(name: str, spec: VariableSpec, scope: Scope, random: set[str], read: ColumnReader) -> Variable:
    """`random` names the earlier variables."""
    if spec.distribution == "empirical":
        return Empirical(
            name, spec.shape, {}, np.sort(read(str(spec.arguments["data"]), str(spec.arguments["column"])))
        )
    if spec.distribution == "density":
        return _density(name, spec, scope, random)
    distribution = spellings.distribution_for(spec.distribution, spec.arguments)
    if spellings.is_by_moments(spec.distribution, spec.arguments):
        arguments, rules, shape = _by_moments(spec, distribution, scope)
    else:
        arguments, rules = _compile({**distribution.defaults, **spec.arguments}, scope), []
        shape = _common_shape(spec, {key: arguments[key] for key in distribution.parameters})
    own = {key: arguments[key] for key in distribution.parameters}
    by_cov = {key: arguments[key] for key in ("mean", "cov")} if "cov" in arguments else {}
    arguments = {key: a if key == "covariance" else spread(a, shape) for key, a in own.items()}
    variable = Parametric(name, shape, arguments, distribution, rules, by_cov)
    faults = Faults()
    for key, argument in arguments.items():
        try:
            if not argument.names:
                variable.require(key, argument.detail)
        except BadParameter as error:
            faults.add(f"{error}.", key)
    faults.settle()
    return variable


def _by_moments(
    spec: VariableSpec, distribution: Distribution, scope: Scope
) -> tuple[dict[str, Expression], list[Rule], Shape]:
    spellings.require_one_spelling(spec.distribution, spec.arguments)
    usual = {"low": "0", "high": "1"} if spec.distribution == "beta" else distribution.defaults
    ends = {key: usual[key] for key in spellings.end_keys(spec.distribution) if key in usual}
    written = _compile({**ends, **spec.arguments}, scope)
    shape = _common_shape(spec, written)
    return *moments.convert(spec.distribution, written), shape


def _compile(texts: Mapping[str, Written], scope: Scope) -> dict[str, Expression]:
    faults, found = Faults(), {}
    for key, text in texts.items():
        with faults.at(key), Faulty.ignored():
            found[key] = compile_text(text, scope)
    faults.settle()
    if len(found) < len(texts):
        raise Faulty
    return found


def _common_shape(spec: VariableSpec, arguments: Mapping[str, Expression]) -> Shape:
    shape = spec.shape
    for key, argument in arguments.items():
        own = argument.shape
        with under(key):
            if key == "covariance" and (len(own) != 2 or own[0] != own[1]):
                raise InputError(f"found {describe(own)}; give a square matrix, such as [[1, 0.5], [0.5, 1]].")
            if key != "covariance" and len(own) > 1:
                raise InputError(f"found {describe(own)}; give a number or a vector.")
            if own and shape and own[0] != shape[0]:
                raise InputError(f"found {describe(own)}, but the variable is {describe(shape)}.")
        shape = shape or own[:1]
    return shape


def _density(name: str, spec: VariableSpec, scope: Scope, random: set[str]) -> Density:
    texts = dict(spec.arguments)
    inner = replace(scope, shapes={**scope.shapes, name: spec.shape})
    formula = _compile({"log_density": texts.pop("log_density")}, inner)["log_density"]
    with under("log_density"):
        if formula.shape:
            raise InputError(f"this gives {describe(formula.shape)}; wrap it in sum() to get one number.")
        if name not in formula.names:
            raise InputError(f"this must use the variable's own name, {name}.")
    d = spec.size or 1
    given = {"low": -np.inf, "high": np.inf, "burn_in": 400 + 100 * d, "thin": 2 + d}
    numbers = {key: np.asarray(value, float) for key, value in given.items()}
    for key, argument in _compile(texts, scope).items():
        with under(key):
            if argument.names:
                raise InputError("for a `density`, this must be a fixed number. Put what moves in `log_density`.")
            if argument.shape not in ((), spec.shape if key == "start" else ()):
                raise InputError(f"found {describe(argument.shape)}; give a number.")
            if key in ("burn_in", "thin") and not 1 <= argument.detail <= 1_000_000:
                raise InputError("give a number of steps from 1 to 1,000,000.")
        numbers[key] = argument.detail
    low, high = float(numbers["low"]), float(numbers["high"])
    if not low < high:
        with under("low"):
            raise InputError(f"low ({low:g}) must be below high ({high:g}).")
    middle = (low + high) / 2 if np.isfinite(high - low) else np.clip(0.0, low + 1, high - 1)
    start = numbers.get("start", middle) * np.ones(d)
    steps = int(numbers["burn_in"]), int(numbers["thin"])
    return Density(name, spec.shape, {"log_density": formula}, low, high, start, *steps, bool(formula.names & random))
