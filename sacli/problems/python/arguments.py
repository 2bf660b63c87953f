"""What a user's function is given, and what to write when it wanted another type."""

import operator
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.data.notes import Decisive
from sacli.errors import listed
from sacli.problems.parameters import Parameters

_WANTS_INTEGER = re.compile(r"\b(integers?|int|int32|int64|integral|indices|index)\b|format code 'd'")
_OTHER_CAUSE = re.compile(r"\b(str|TextKey|NoneType|list|tuple|dict)\b|'int'|invalid literal|out of (range|bounds)")


def as_arguments(parameters: Parameters, theta: Array) -> dict[str, Any]:
    """θ by name: floats, ints for integer parameters, and fresh arrays for vectors."""
    found: dict[str, Any] = {}
    for name, place in parameters.places.items():
        if isinstance(place, int):
            found[name] = int(theta[place]) if parameters.integer[place] else float(theta[place])
        else:
            found[name] = theta[place].astype(int if parameters.integer[place.start] else float)
    return found


class TextKey(str):
    """Text that spells a number. Among its kind it sorts as the number does, so that "10" comes after "9"."""

    def _ranks(self, other: Any) -> tuple[Any, Any]:
        return (float(self), float(other)) if isinstance(other, TextKey) else (str(self), other)

    def __lt__(self, other: Any) -> bool:
        return operator.lt(*self._ranks(other))

    def __le__(self, other: Any) -> bool:
        return operator.le(*self._ranks(other))

    def __gt__(self, other: Any) -> bool:
        return operator.gt(*self._ranks(other))

    def __ge__(self, other: Any) -> bool:
        return operator.ge(*self._ranks(other))


class NumberKeys(dict[Any, Any]):
    """A mapping such as {1: 0.5} from a config. Its keys are text, but a number finds its key too."""

    def __missing__(self, key: Any) -> Any:
        for text, value in self.items():
            if key is not None and _meaning(text) == key:
                return value
        raise KeyError(key)

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(key) or (key is not None and key in map(_meaning, self))

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def copy(self) -> "NumberKeys":
        return NumberKeys(self)


@lru_cache(maxsize=4096)
def _meaning(key: Any) -> float | None:
    """The number or truth value that a text key spells."""
    if not isinstance(key, str):
        return None
    if re.fullmatch(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?", key):
        return float(key)
    return {"true": True, "false": False}.get(key.lower())


def with_number_keys(value: Any) -> Any:
    if type(value) is list:
        return [with_number_keys(item) for item in value]
    if type(value) is dict:
        items = {key: with_number_keys(item) for key, item in value.items()}
        if items and all(type(_meaning(key)) is float for key in items):
            return NumberKeys({TextKey(key): item for key, item in items.items()})
        return NumberKeys(items) if any(_meaning(key) is not None for key in items) else items
    return value


def notes_on_keys(args: Mapping[str, Any]) -> list[str]:
    """Looking a key up works either way, but a copy or a loop over the keys cannot be mended unseen."""
    return [
        Decisive(
            f'args.{name}: keys such as {key} arrive as text. Both [{key}] and ["{key}"] find the entry, but in a copy '
            f'such as dict({name}) only ["{key}"] does. To compute with the keys write int(key) or float(key), or '
            "give a list of [key, value] pairs."
        )
        for name, value in args.items()
        for key in list(_number_keys(value))[:1]
    ]


def _number_keys(value: Any) -> Iterator[str]:
    if isinstance(value, NumberKeys):
        yield from (key for key in value if type(_meaning(key)) is float)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _number_keys(item)


def advice(error: BaseException, parameters: Parameters, args: Mapping[str, Any]) -> str:
    """Sentences to follow an error that the types of θ or of the keys in `args` may have caused."""
    found = []
    if isinstance(error, TypeError | IndexError | ValueError) and _blames_a_float(str(error)):
        found += _advice_on_floats(parameters)
    if isinstance(error, TypeError | KeyError | ValueError | IndexError):
        found += notes_on_keys(args)
    return "".join(f"\n{text}" for text in found)


def _blames_a_float(message: str) -> bool:
    return bool(_WANTS_INTEGER.search(message)) and ("float" in message or not _OTHER_CAUSE.search(message))


def _advice_on_floats(parameters: Parameters) -> list[str]:
    """Handing over 80 for `n: 80` would also turn `mean: 0` into an int, and arrays filled with it too."""
    low, high = parameters.low, parameters.high
    whole = ~parameters.integer & (low == np.floor(low)) & (high == np.floor(high)) & np.isfinite(high - low)
    names = [name for name, place in parameters.places.items() if np.all(whole[place])]
    fixed = [name for name in names if name not in parameters.free]
    if not (names := fixed or names):
        return []
    name = max(names, key=lambda name: np.max(high[parameters.places[name]]))  # the likeliest to be a count
    place = parameters.places[name]
    ends = f"low: {low[place].astype(int).tolist()}, high: {high[place].astype(int).tolist()}"
    return [
        f"The box hands over {listed(names)} as {'floats' if len(names) > 1 else 'a float'}. For an int, write "
        f"`{name}: {{{ends}, integer: true}}` in the box, or put a constant in problem.args."
    ]
