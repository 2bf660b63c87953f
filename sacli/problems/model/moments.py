"""Distributions given by `mean` with `sd` or `cov`.

Their own parameters become expressions of those, so gradients and jumps need no further care.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from sacli.errors import Faults
from sacli.expressions.node import Expression
from sacli.expressions.typed import Scope, apply, compile_text
from sacli.problems.model.variables import Rule

SPREADS = ("sd", "cov")


@dataclass(frozen=True)
class Conversion:
    """Formulas may use `mean`, `sd`, `cov` and those above them. A rule is a key, a test and its words; there the
    key `spread` stands for whichever of `sd` and `cov` was written."""

    formulas: Mapping[str, str]
    rules: tuple[tuple[str, str, str], ...]
    solved: tuple[str, str] | None = None  # a parameter that an operation finds from `cov`
    spreads: tuple[str, ...] = SPREADS


_POSITIVE_MEAN = ("mean", "mean > 0", "above 0")
_ANY_SPREAD = ("spread", "spread >= 0", "0 or more")
_SOME_SPREAD = ("spread", "spread > 0", "above 0")
_MEAN_FOR_COV = ("mean", "mean > 0", "above 0 for `cov` to have a meaning (otherwise give `sd`)")

CONVERSIONS = {
    "normal": Conversion({}, (_ANY_SPREAD,)),
    "lognormal": Conversion(
        {"meanlog": "log(mean) - log1p(cov^2) / 2"}, (_POSITIVE_MEAN, _ANY_SPREAD), ("sdlog", "lognormal sdlog")
    ),
    "gumbel": Conversion(
        {"scale": "sd * sqrt(6) / pi", "location": "mean - 0.5772156649015329 * scale"}, (_ANY_SPREAD,)
    ),
    "weibull": Conversion(
        {"scale": "mean / gamma(1 + 1 / shape)"},
        (_POSITIVE_MEAN, ("spread", "1e-5 <= cov <= 100", "such that sd / mean is from 0.00001 to 100")),
        ("shape", "weibull shape"),
    ),
    "gamma": Conversion({"shape": "1 / cov^2", "scale": "mean * cov^2"}, (_POSITIVE_MEAN, _SOME_SPREAD)),
    "uniform": Conversion({"low": "mean - sqrt(3) * sd", "high": "mean + sqrt(3) * sd"}, (_ANY_SPREAD,)),
    "beta": Conversion(
        {
            "total": "(mean - low) * (high - mean) / sd^2 - 1",
            "a": "total * (mean - low) / (high - low)",
            "b": "total * (high - mean) / (high - low)",
        },
        (
            ("mean", "low < mean < high", "between low and high, which are 0 and 1 unless given"),
            _SOME_SPREAD,
            ("spread", "sd^2 < (mean - low) * (high - mean)", "so small that sd^2 < (mean - low) * (high - mean)"),
        ),
    ),
    "exponential": Conversion({"rate": "1 / mean"}, (_POSITIVE_MEAN,), spreads=()),
}


def convert(distribution: str, written: Mapping[str, Expression]) -> tuple[dict[str, Expression], list[Rule]]:
    """Expressions for the distribution's own parameters, among others, and the rules that parameters may yet break."""
    conversion, known = CONVERSIONS[distribution], dict(written)
    scope, rules = Scope({}, known), []
    spread = next((key for key in SPREADS if key in written), "")

    def add_rule(key: str, test: str, words: str) -> None:
        key = spread if key == "spread" else key
        rule, faults = Rule(key, compile_text(test, scope), words, written[key]), Faults()
        if rule.test.names:
            rules.append(rule)
        elif breach := rule.breach({}):
            faults.add(f"{breach[0]}.", key)
        faults.settle()

    if spread:
        known["spread"] = written[spread]
    on_mean = [rule for rule in conversion.rules if rule[0] == "mean"]
    for rule in on_mean:
        add_rule(*rule)
    if spread == "cov":
        add_rule(*_MEAN_FOR_COV)
        known["sd"] = compile_text("cov * mean", scope)
    elif spread and _POSITIVE_MEAN in on_mean:
        known["cov"] = compile_text("sd / mean", scope)
    for rule in conversion.rules[len(on_mean) :]:
        add_rule(*rule)
    if conversion.solved:
        key, operation = conversion.solved
        known[key] = apply(operation, known["cov"])
    for key, formula in conversion.formulas.items():
        known[key] = compile_text(formula, scope)
    return known, rules
