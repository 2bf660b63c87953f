"""From files or dicts, with overrides, to validated rows. Every fault is traced to its line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from sacli import limits
from sacli.config.models import Config
from sacli.config.sweep import count_of
from sacli.data import files
from sacli.errors import Fault, InputError, Key, quoted, suggest
from sacli.notation.ranges import lookalikes_in
from sacli.notation.scalars import found, to_text
from sacli.notation.yaml_reader import Document, read_yaml
from sacli.problems.registry import KINDS

ConfigLike = str | PathLike[str] | Mapping[str, Any]
_SHORTHAND = {"method": "kind", "step": "scale", "budget": "simulations"}
_RANGED = ("box", "sweep", "start", "target")  # keys of numbers, where a range may be meant


@dataclass
class Source:
    """A config as it was given."""

    data: dict[str, Any]
    file: str
    folder: Path
    stem: str
    lines: dict[Key, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    overridden: dict[Key, str] = field(default_factory=dict)
    text: str | None = None  # of the whole file

    def locate(self, fault: Fault, row: int | None = None) -> Fault:
        """The fault with its file and line, under the `compare` row that set its key if one did."""
        if fault.place:
            return fault
        key = fault.key
        if row is not None and key and _depth(self.data["compare"][row], key) >= max(1, _depth(self.data, key)):
            key = ("compare", row, *key)
        prefixes = [key[:n] for n in range(len(key), -1, -1)]
        flag = next((self.overridden[prefix] for prefix in prefixes if prefix in self.overridden), None)
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        place = f"{self.file} ({flag})" if flag else f"{self.file}:{line}" if line else self.file
        return replace(fault, key=key, place=place)

    def override(self, key: str, value: Any, flag: str) -> None:
        parts = split_key(key, self.data)
        self.data = _assign(self.data, parts, _plain(value, parts), flag)
        self.overridden[parts] = flag


@dataclass(frozen=True)
class Row:
    """One row of `compare`, or the whole config if it has none."""

    config: Config
    label: str
    index: int | None
    warnings: tuple[str, ...] = ()  # on how its numbers were read


def read_sources(config: ConfigLike) -> list[Source]:
    """One source for each YAML document: a stored comparison holds several."""
    if isinstance(config, Mapping):
        return [Source(_plain(config, ()), "config", Path.cwd(), "experiment")]
    path = Path(config)
    text, guessed = files.decode(files.read_bytes(path, limits.CONFIG_BYTES), str(path))
    documents = read_yaml(text, str(path))
    for document in documents or [Document(None)]:
        if not isinstance(document.data, dict):
            what = found(document.data)
            message = f"found {what}; a config is a mapping with a `problem`. `sacli init model` writes one."
            raise InputError(Fault(message, place=f"{path}:1"))
    guess = f"{path} is not UTF-8, so it was read as Windows-1252; save it as UTF-8 if its text looks wrong"
    warnings = [guess] if guessed else []
    return [
        Source(d.data, str(path), path.absolute().parent, path.stem, d.lines, warnings, text=text) for d in documents
    ]


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set: found {quoted(text)}; write KEY=VALUE, such as budget.simulations=1e5.")
    documents = read_yaml(value, f"--set {key}")
    return key.strip(), documents[0].data if documents else None


def split_key(key: str, data: Any) -> Key:
    """A dotted key's parts; a number is an index where the config has a list."""
    if key.startswith("start.") and not key.rpartition(".")[2].isdecimal():
        return "start", key.removeprefix("start.")  # a parameter's name may hold a dot, as in R.mean
    parts: list[str | int] = []
    for word in key.split(".")[: limits.YAML_DEPTH]:
        parts.append(int(word) if isinstance(data, list) and word.isdecimal() and len(word) < 9 else word)
        data = data[parts[-1]] if _depth(data, (parts[-1],)) else None
    return tuple(parts)


def validate(source: Source) -> tuple[list[Row], list[Fault]]:
    """The rows whose problem can be read, and the faults. Faulty keys take their defaults in those rows,
    so that the problem's own faults can be reported at the same time."""
    entries: Any = source.data.get("compare") or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        message = "give a list of mappings, such as [{label: grid, method: grid}]."
        return [], [source.locate(Fault(message, ("compare",)))]
    base = {key: value for key, value in source.data.items() if key != "compare"}
    rows: list[Row] = []
    faults: list[Fault] = []
    overlays: list[dict[str, Any]] = entries or [{}]
    for position, entry in enumerate(overlays):
        index = position if entries else None
        own = {key: value for key, value in entry.items() if key not in ("label", "name", "compare")}
        config, found_here = _validate(data := overlay(base, own))
        label = "" if index is None or config is None else config.method.kind
        try:
            label = to_text(entry["label"]) if "label" in entry else label
            if label and label in (row.label for row in rows):
                raise ValueError(f"two rows are labelled {quoted(label)}. Give each its own label.")
        except ValueError as error:
            found_here.append(Fault(str(error), ("compare", position, "label")))
        for key in {"name", "compare"} & entry.keys():
            found_here.append(Fault("a row cannot set this; it is named by `label`.", ("compare", position, key)))
        faults += [source.locate(fault, index) for fault in found_here]
        rows += [] if config is None else [Row(config, label, index, _range_warnings(data))]
    if (runs := sum(count_of(row.config.sweep) * row.config.replications for row in rows)) > limits.RUNS:
        message = (
            f"with every point of `sweep` and row of `compare`, this makes {runs:,} runs; the limit is "
            f"{limits.RUNS:,}. Ask for fewer replications or fewer points."
        )
        return [], [*faults, source.locate(Fault(message, ("replications",)))]
    return rows, faults


def _range_warnings(data: dict[str, Any]) -> tuple[str, ...]:
    each = lookalikes_in({key: data.get(key) for key in _RANGED})
    return tuple(f"{'.'.join(map(str, key))} {meant.warning(key[:-1] == ('box',))}" for key, meant in each)


def overlay(base: dict[str, Any], entry: dict[str, Any], top: bool = True) -> dict[str, Any]:
    """Mappings merge key by key, but a method, a measure, or anything of another kind, replaces the whole."""
    merged = dict(base)
    for key, value in entry.items():
        under: Any = _long_form(key, base.get(key)) if top else base.get(key)
        value = _long_form(key, value) if top and key != "method" else value
        whole = key in ("method", "average") or (top and key == "measure")
        mergeable = isinstance(value, dict) and isinstance(under, dict) and not whole
        if mergeable and all(value.get(k, under.get(k)) == under.get(k) for k in ("kind", "distribution")):
            value = overlay(under, value, top=False)
        merged[key] = value
    return merged


def _long_form(key: str | int, value: Any) -> Any:
    return {_SHORTHAND[key]: value} if key in _SHORTHAND and isinstance(value, str | int | float) else value


def _validate(data: dict[str, Any]) -> tuple[Config | None, list[Fault]]:
    try:
        return Config.model_validate(data), []
    except ValidationError as error:
        faults = [_fault(entry, data) for entry in error.errors()]
        unknown = [fault.key for fault, entry in zip(faults, error.errors(), strict=True) if entry["type"] == "unknown"]
    # A misspelt key is one fault, not also a missing one.
    faults = [f for f in faults if f.key in unknown or not any(
        other.key[:-1] == f.key[:-1] and f'Did you mean "{f.key[-1]}"?' in other.message for other in faults if f.key
    )]  # fmt: skip
    faulty = {fault.key[0] for fault in faults if fault.key}
    naming = {"box", "sweep", "solve_for", "bound"}  # without these, the problem itself would seem wrong
    if {"problem", *naming} & faulty or any(f'"{key}"' in fault.message for key in naming for fault in faults):
        return None, faults
    try:
        return Config.model_validate({key: value for key, value in data.items() if key not in faulty}), faults
    except ValidationError:
        return None, faults


def _fault(entry: Any, data: dict[str, Any]) -> Fault:
    key, kind = tuple(entry["loc"]), entry["type"]
    if key[:1] == ("problem",) and key[1:2] and key[1] in KINDS:
        key = key[:1] + key[2:]
    given: Any = data
    for part in key[: _depth(data, key)]:
        given = given[part]
    message = str(entry.get("ctx", {}).get("error", entry["msg"]))
    if kind == "missing":
        message = "this key is needed, and is missing."
    elif kind.startswith("union_tag"):
        typed = given.get("kind")
        start = "this key is needed." if typed is None else f"{found(typed)} is not a kind of problem."
        key, message = (*key, "kind"), f"{start} {suggest(typed if isinstance(typed, str) else '', KINDS)}"
    elif kind not in ("value_error", "unknown"):
        wanted = message.replace("Input should be", "it must be").replace(
            "a valid dictionary", "a mapping of name: value"
        )
        wanted = wanted.replace("a valid ", "a ").replace(" after validation", "")
        limit = ", which is the limit" if kind == "less_than_equal" else ""
        message = f"found {found(given)}; {wanted[0].lower()}{wanted[1:]}{limit}."
    return Fault(message, key)


def _depth(data: Any, key: Key) -> int:
    """How many parts of `key` the data has."""
    for count, part in enumerate(key):
        listed = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if not listed and not (isinstance(data, dict) and part in data):
            return count
        data = data[part]
    return len(key)


def _assign(data: Any, key: Key, value: Any, flag: str) -> Any:
    """A copy with the key set. Aliases may share what lies along the way, so nothing is changed in place."""
    if not key:
        return value
    head = key[0]
    if isinstance(data, list) and head in ("low", "high", "size", "integer") and len(data) == 2:
        data = dict(zip(("low", "high"), data, strict=True))
    if isinstance(data, list):
        if not isinstance(head, int) or head >= len(data):
            raise InputError(f"{flag}: this list has {len(data)} items, numbered from 0; there is no {head}.")
        return [_assign(item, key[1:], value, flag) if i == head else item for i, item in enumerate(data)]
    data = data if isinstance(data, dict) else {}
    return {**data, head: _assign(_long_form(head, data.get(head)), key[1:], value, flag)}


def _plain(value: Any, key: Key) -> Any:
    """A Python config in the shapes that YAML gives. What goes to the user's function is left alone."""
    if len(key) > limits.YAML_DEPTH:
        raise InputError(f"config: it is past the limit of {limits.YAML_DEPTH} levels of nesting.")
    if ("problem", "args") in pairwise(key):
        return value
    if isinstance(value, Mapping):
        return {str(name): _plain(item, (*key, name)) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [_plain(item, (*key, 0)) for item in value]
    return value
