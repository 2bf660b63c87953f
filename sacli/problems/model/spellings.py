"""The ways to write each distribution: its names, its keys, and which keys go together."""

import re
from collections.abc import Collection
from typing import Any

from sacli.errors import Faults, slip_for, suggest_slip
from sacli.notation.scalars import found, spelled
from sacli.problems.model import ends, from_scipy
from sacli.problems.model.distribution import Distribution
from sacli.problems.model.distributions import DISTRIBUTIONS, SIGNATURES
from sacli.problems.model.moments import CONVERSIONS

ENDS = ("low", "high")
ALIASES = {"gaussian": "normal", "t": "student-t", "log-normal": "lognormal", "mvn": "multivariate-normal"}
_SAME_DISTRIBUTION = {
    **{"norm": "normal", "gauss": "normal", "lognorm": "lognormal", "exp": "exponential", "student": "student-t"},
    **{"triangle": "triangular", "unif": "uniform", "binom": "binomial"},
}
# Not `mu`, `sigma`, `alpha` or `lambda`, which mean different things in different books.
SAME_KEY = {
    **{"std": "sd", "stdev": "sd", "stddev": "sd", "cv": "cov", "cov": "covariance", "dist": "distribution"},
    **{"loc": "location", "location": "loc", "min": "low", "lower": "low", "max": "high", "upper": "high"},
}


def read_name(value: Any) -> str:
    """A distribution's own name, from any way of typing it."""
    word = spelled(value) if isinstance(value, str) else ""
    if in_scipy := re.fullmatch(r"scipy\.(?:stats\.)?(.*)", word):
        return from_scipy.read_name(in_scipy[1].replace("-", "_"))
    word = ALIASES.get(word, word)
    if word in SIGNATURES:
        return word
    theirs = word.replace("-", "_")
    if not slip_for(word, SIGNATURES, _SAME_DISTRIBUTION) and theirs in from_scipy.families():
        hint = f"For scipy's, write {from_scipy.PREFIX}{theirs}, with scipy's own argument names."
    else:
        hint = suggest_slip(word, [*SIGNATURES, f"{from_scipy.PREFIX}NAME"], _SAME_DISTRIBUTION)
    raise ValueError(f"{found(value)} is not a distribution. {hint}")


def family(name: str) -> Distribution | None:
    """None for the two that have no formula."""
    return from_scipy.distribution(name) if name.startswith(from_scipy.PREFIX) else DISTRIBUTIONS.get(name)


def moment_keys(name: str) -> tuple[str, ...]:
    return ("mean", *CONVERSIONS[name].spreads) if name in CONVERSIONS else ()


def end_keys(name: str) -> tuple[str, ...]:
    """`low` and `high`, if it takes them besides its own parameters."""
    base = family(name)
    return ENDS if base is not None and base.to_noise is not None and "low" not in base.parameters else ()


def keys_of(name: str) -> tuple[str, ...]:
    base = family(name)
    own = SIGNATURES[name] if base is None else base.parameters
    return tuple(dict.fromkeys([*own, *moment_keys(name), *end_keys(name)]))


def required_keys(name: str, given: Collection[str]) -> list[str]:
    if (base := family(name)) is None:
        return ["data", "column"] if name == "empirical" else ["log_density"]
    if is_by_moments(name, given):
        return []  # `require_one_spelling` has better words for what is missing
    return [key for key in base.parameters if key not in base.defaults]


def is_whole(name: str, key: str) -> bool:
    base = family(name)
    return base is not None and key in base.parameters and base.parameters[key].whole


def is_by_moments(name: str, given: Collection[str]) -> bool:
    """A normal's `mean` and `sd` are its own parameters."""
    return any(key in given and key not in SIGNATURES[name] for key in moment_keys(name))


def require_one_spelling(name: str, given: Collection[str]) -> None:
    """For a distribution that is given by its moments."""
    faults, own, spreads = Faults(), SIGNATURES[name], CONVERSIONS[name].spreads
    choice = f"Give either {' and '.join(own)}, or {'mean with sd or cov' if spreads else 'mean'}."
    mixed = [key for key in own if key in given and key not in moment_keys(name)]
    written = [key for key in spreads if key in given]
    if mixed:
        faults.add(f"this mixes two spellings of {name}. {choice}", mixed[0])
    elif len(written) > 1:
        faults.add("give sd or cov, not both; cov is sd / mean.", "cov")
    elif "mean" not in given:
        faults.add(f"this needs `mean` beside it. {choice}", written[0])
    elif spreads and not written:
        faults.add("this needs `sd` or `cov` beside it; cov is sd / mean.", "mean")
    faults.settle()


def distribution_for(name: str, given: Collection[str]) -> Distribution:
    base = family(name)
    assert base is not None
    if not any(key in given for key in end_keys(name)):
        return base
    return ends.stretched(base) if name == "beta" else ends.truncated(base)
