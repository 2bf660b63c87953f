"""YAML as people type it, with the line of every key.

Unquoted scalars stay text, and each key reads its own: so 1e-3 is a number where one is wanted, and a
column called `no` is not false. The tree is built from parser events, so limits apply before expansion.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from sacli import limits
from sacli.errors import Fault, InputError, Key, quoted

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq"))}
_BRACES = "Inside { }, put a space after each colon, and quotes around a value that holds a comma."
_COMMA = "Decimals take a point (0.5), thousands an underscore (10_000), and list items a comma and a space."


class Plain(str):
    """A scalar written without quotes."""


@dataclass
class Document:
    data: Any
    lines: dict[Key, int] = field(default_factory=dict)


def read_yaml(text: str, file: str) -> list[Document]:
    # Text pasted from a web page or a word processor.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:,-])\xa0", lambda found: " " * len(found[0]), text)
    text = re.sub(r"(?m)^[ \t]+(?=#|\r?$)", "", text.replace("\u200b", ""))
    if fenced := re.fullmatch(r"(\s*)```\w*(\s.*\n)```\s*", text, re.S):
        text = fenced[1] + fenced[2]
    text = text.translate(str.maketrans("“”", '""')) if '"' not in text and "'" not in text else text
    try:
        return _Builder(text, file).documents()
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(_syntax_fault(error, text, file)) from None


def _syntax_fault(error: Exception, text: str, file: str) -> Fault:
    lines = text.splitlines() or [""]
    mark, context = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
    problem = getattr(error, "problem", None) or "it holds a character that is not text"
    bad = next((i for i, line in enumerate(lines) if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84]", line)), 0)
    at = min(mark.line if mark else bad, len(lines) - 1)
    if tabbed := [i for i in range(at + 1) if re.match(r" *\t", lines[i])]:
        return Fault("this line is indented with a tab. YAML needs spaces.", place=f"{file}:{tabbed[-1] + 1}")
    inside = getattr(error, "context", None) or ""
    if context and ("flow" in inside or "quoted" in inside or "simple key" in inside):
        at = min(context.line, at)
    if "depth" in problem:
        hint = f"The limit is {limits.YAML_DEPTH} levels."
    elif "escape" in problem or "hex" in problem:
        hint = "Inside double quotes a backslash is special: use single quotes, or / in paths."
    elif "flow" in inside:
        hint = "Close every [ and {, and inside them put quotes around any value that holds [ ] or a comma."
    else:
        hint = "Check the indentation and the space after each colon, and put quotes around unusual values."
    return Fault(f"this is not valid YAML ({problem}). {hint}", place=f"{file}:{at + 1}")


class _Builder:
    def __init__(self, text: str, file: str) -> None:
        self._events: Any = yaml.parse(text, _LOADER)
        self._file = file
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._aliases = self._deepest = 0
        self._faults: list[Fault] = []
        self._lines: dict[Key, int] = {}

    def documents(self) -> list[Document]:
        found = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                self._lines = {}
                data = self._value(next(self._events), ())
                if data is not None:
                    found.append(Document(data, self._lines))
        if self._faults:
            raise InputError(*self._faults)
        return found

    def _fault(self, message: str, event: Any, key: Key = ()) -> Fault:
        return Fault(message, key, f"{self._file}:{_line(event)}")

    def _value(self, event: Any, key: Key) -> Any:
        self._lines.setdefault(key, _line(event))
        before, outer, self._deepest = self._values, self._deepest, len(key)
        self._values += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(
                    self._fault(
                        f"*{event.anchor} names no earlier anchor. Put quotes around text that starts with *.",
                        event,
                        key,
                    )
                )
            value, size, depth = self._anchors[event.anchor]
            self._values, self._aliases, self._deepest = self._values + size, self._aliases + 1, len(key) + depth
        elif event.tag not in _TAGS:
            raise InputError(
                self._fault(
                    f"the tag {quoted(event.tag)} is not allowed. Put quotes around text that starts with !.",
                    event,
                    key,
                )
            )
        for count, limit, what in (
            (self._deepest, limits.YAML_DEPTH, "levels of nesting"),
            (self._aliases, limits.YAML_ALIASES, "aliases"),
            (self._values, limits.YAML_VALUES, "values, once aliases are expanded"),
        ):
            if count > limit:
                raise InputError(self._fault(f"the config is past the limit of {limit:,} {what}.", event))
        if isinstance(event, yaml.ScalarEvent):
            plain = not event.style and not str(event.tag).endswith("str")
            value = (
                event.value
                if not plain
                else None
                if event.value in ("", "~", "null", "Null", "NULL")
                else Plain(event.value)
            )
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(event, key)
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(event, key)
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._values - before, self._deepest - len(key)
        self._deepest = max(outer, self._deepest)
        return value

    def _sequence(self, start: Any, key: Key) -> list[Any]:
        items: list[Any] = []
        tight: list[bool] = []
        previous = None
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if previous is not None:
                tight.append(_joined(previous, event))
            items.append(self._value(event, (*key, len(items))))
            previous = event
        if any(tight) and not all(tight) and len(items) <= 4:
            self._faults.append(self._fault(f"this list seems to hold a decimal comma. {_COMMA}", start, key))
        return items

    def _mapping(self, start: Any, key: Key) -> dict[str, Any]:
        found: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous = None
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(self._fault("a key must be a name, not a list or a mapping.", event, key))
            name, here = event.value, (*key, event.value)
            if name in found:
                self._faults.append(
                    self._fault(f"this is a duplicate of the key on line {self._lines[here]}. Keep one.", event, here)
                )
            self._lines[here] = _line(event)
            value = self._value(following := next(self._events), here)
            if start.flow_style and value is None and not getattr(following, "value", True):
                last = (*key, *list(found)[-1:])
                if previous is not None and _joined(previous, event):
                    self._faults.append(
                        self._fault(
                            f"{previous.value},{name} has a decimal comma or a thousands comma. {_COMMA}", event, last
                        )
                    )
                else:
                    message = f"{quoted(name)} has no value. {_BRACES}"
                    self._faults.append(self._fault(message, event, key))
            elif name == "<<" and all(isinstance(v, dict) for v in (value if isinstance(value, list) else [value])):
                for source in value if isinstance(value, list) else [value]:
                    merged = {**source, **merged}
            else:
                found[name] = value
            previous = following
        return {**merged, **found}


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _joined(first: Any, second: Any) -> bool:
    """Whether two scalars are digits with a bare comma between them, as in 0,5."""
    if not all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (first, second)):
        return False
    digits = re.fullmatch(r"[-+]?\d+", first.value) and re.fullmatch(r"\d+([eE][-+]?\d+)?", second.value)
    return bool(digits) and second.start_mark.index == first.end_mark.index + 1
