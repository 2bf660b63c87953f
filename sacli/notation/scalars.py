"""The kinds of value in a config, and how each reads what was typed."""

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from sacli import limits
from sacli.errors import quoted, suggest
from sacli.expressions.syntax import interval_ends, meant_interval, parse
from sacli.expressions.typed import Scope, compile_text
from sacli.notation.ranges import lookalike
from sacli.notation.yaml_reader import Plain

_NUMBER = r"[-+]?(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def found(value: Any) -> str:
    if isinstance(value, Mapping | list):
        return "a mapping" if isinstance(value, Mapping) else f"a list of {len(value)}"
    return "nothing" if value is None else quoted(value)


def to_number(value: Any) -> float:
    """A real number, possibly infinite: 1e-3, 1/3, 10_000, .inf, 2*pi."""
    if isinstance(value, int | float) and not isinstance(value, bool) and value == value:
        return float(value) if abs(value) < 1e308 else math.inf if value > 0 else -math.inf
    text = value.strip().replace("−", "-") if isinstance(value, str) else ""
    if re.fullmatch(r"[-+]?\.?inf(inity)?", text, re.I):
        return -math.inf if text[0] == "-" else math.inf
    if len(text) < 400 and re.fullmatch(_NUMBER, text):
        return float(text.replace("_", ""))
    if re.fullmatch(r"[-+]?[0-9.]+(,[0-9]+)+(\.[0-9]+)?", text):
        raise ValueError(f"{quoted(text)} has a decimal comma or a thousands comma. Write 0.5 or 10_000.")
    if (meant := lookalike(text)) and (meant.is_choice or meant.is_plain_range):
        raise ValueError(meant.refusal)
    try:
        constant = compile_text(text, Scope({}))
        if not constant.shape and not {"true", "false"} & {text.lower()}:
            return float(constant.detail)
    except ValueError:
        pass
    hint = f" In `box`, a range is written `{interval}`." if (interval := meant_interval(text)) else ""
    raise ValueError(f"found {found(value)}; give a number, such as 0.5, 1e-3 or 1/3.{hint}")


def to_finite(value: Any) -> float:
    if not abs(number := to_number(value)) < 1e150:
        raise ValueError(f"found {found(value)}; give a finite number, below 1e150.")
    return number


def to_count(value: Any) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and re.fullmatch(r"[0-9][0-9_]{0,60}", value.strip()):
        return int(value.replace("_", ""))
    if not (number := to_finite(value)).is_integer():
        raise ValueError(f"found {found(value)}; give a whole number.")
    return int(number)


def to_flag(value: Any) -> bool:
    if str(value).lower() not in _TRUTH:
        raise ValueError(f"found {found(value)}; give true or false.")
    return _TRUTH[str(value).lower()]


def to_text(value: Any) -> str:
    if not isinstance(value, str | int | float | os.PathLike) or not str(value).strip():
        raise ValueError(f"found {found(value)}; give text.")
    return "".join(str(value).strip())


def to_expression(value: Any, intervals: bool = False) -> str | list[Any]:
    """Text that parses, or a list of such for a vector or a matrix. With `intervals`, also `1 to 2`."""
    if isinstance(value, list):
        if len(value) > limits.VECTOR_SIZE:
            raise ValueError(f"found {len(value):,} items; the limit is {limits.VECTOR_SIZE:,}.")
        if not value:
            raise ValueError("the list is empty.")
        return [to_expression(item, intervals) for item in value]
    text = re.sub(r"(?i)(?<![\w`])\.inf\b", "inf", to_text(value))
    if intervals and interval_ends(text):
        return text
    if intervals and (meant := lookalike(text)) and meant.is_choice:
        raise ValueError(meant.refusal)
    if re.fullmatch(r"[-+]?[0-9.]+,[0-9]+", text):
        to_number(text)
    if not re.fullmatch(_NUMBER, text[:400]) or len(text) > 400:
        parse(text)
    return text


def to_uncertain(value: Any) -> str | list[Any]:
    return to_expression(value, intervals=True)


def to_numbers(value: Any) -> float | list[float]:
    return [to_number(item) for item in value] if isinstance(value, list) and value else to_number(value)


def to_finites(value: Any) -> float | list[float]:
    return [to_finite(item) for item in value] if isinstance(value, list) and value else to_finite(value)


def to_python(value: Any) -> Any:
    """What a user's function should receive: unquoted numbers and yes or no are not text."""
    if isinstance(value, dict):
        return {key: to_python(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_python(item) for item in value]
    if not isinstance(value, Plain):
        return value
    if value.lower() in _TRUTH:
        return _TRUTH[value.lower()]
    if re.fullmatch(r"[-+]?[0-9][0-9_]{0,60}([eE]\+?1?[0-9])?", value):
        return int(value.replace("_", "")) if "e" not in value.lower() else int(to_number(value))
    if re.fullmatch(rf"{_NUMBER}(\s*/\s*{_NUMBER})?|[-+]?\.(inf|Inf|INF)|[-+]?[0-9]+,[0-9]+", value[:400]):
        return to_number(value)
    return "".join(value)


def spelled(text: str) -> str:
    return re.sub(r"[\s_–—-]+", "-", unicodedata.normalize("NFKC", text).strip().casefold())


def choose(value: Any, choices: Iterable[str], what: str, aliases: Mapping[str, str] | None = None) -> str:
    """One of `choices`, in any letter case and with _ or a space for -."""
    choices, word = list(choices), spelled(value) if isinstance(value, str) else ""
    word = (aliases or {}).get(word, word)
    if word not in choices:
        raise ValueError(f"{found(value)} is not {what}. {suggest(word, choices)}")
    return word


def choice(choices: Iterable[str], what: str, aliases: Mapping[str, str] | None = None) -> BeforeValidator:
    words = tuple(choices)
    typed: Any = Literal[(*words, *(aliases or {}))]
    return BeforeValidator(lambda value: choose(value, words, what, aliases), json_schema_input_type=typed)


Number = Annotated[float, BeforeValidator(to_finite, json_schema_input_type=float | str)]
Ends = Annotated[
    float | list[float], BeforeValidator(to_numbers, json_schema_input_type=float | str | list[float | str])
]
Numbers = Annotated[
    float | list[float], BeforeValidator(to_finites, json_schema_input_type=float | str | list[float | str])
]
Count = Annotated[int, BeforeValidator(to_count, json_schema_input_type=float | str)]
Flag = Annotated[bool, BeforeValidator(to_flag)]
Text = Annotated[str, BeforeValidator(to_text, json_schema_input_type=str | float | bool)]
Expression = Annotated[str | list[Any], BeforeValidator(to_expression, json_schema_input_type=str | float | list[Any])]
Uncertain = Annotated[str | list[Any], BeforeValidator(to_uncertain, json_schema_input_type=str | float | list[Any])]
