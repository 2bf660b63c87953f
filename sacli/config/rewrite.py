"""Writing configs: the resolved one in a result folder, and a user's own with a new step."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from sacli.config.load import Source
from sacli.errors import InputError
from sacli.notation.scalars import spelled, to_python
from sacli.notation.yaml_reader import Plain
from sacli.problems.registry import KINDS

# The order of these mappings is that of columns, blocks and random numbers.
_ORDERED = {("box",), ("sweep",), ("problem", "variables"), ("problem", "define")}


def with_paths(data: Any, change: Callable[[str], str], folder: Path) -> Any:
    """The config, changed in place, with `change` applied to every path in it."""
    if _runs_in_folder(data):
        data["folder"] = change(data.get("folder") or ".")
        return data
    for name, value in list(data.items() if isinstance(data, dict) else enumerate(data)):
        if name == "define":  # its keys are the user's own names, and a solver's paths start at its `folder`
            for step in _solver_steps(data):
                step["folder"] = change(step.get("folder") or ".")
        elif isinstance(value, dict | list) and name not in ("args", "constants", "box", "start", "truth"):
            with_paths(value, change, folder)
        elif name in ("data", "folder") and isinstance(value, str):
            data[name] = change(value)
        elif name in ("function", "gradient", "projection") and isinstance(value, str) and ":" in value:
            file, _, function = value.rpartition(":")
            if data.get("folder") and file.endswith(".py"):
                continue
            if file.endswith(".py") or (name == "projection" and (folder / f"{file}.py").is_file()):
                data[name] = f"{change(file.removesuffix('.py') + '.py')}:{function}"
            elif name != "projection" and "folder" not in data:
                data["folder"] = change(".")
    return data


def with_full_paths(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The config, changed in place so that it works from any folder."""
    return with_paths(config, lambda path: str((folder / Path(path).expanduser()).resolve()), folder)


def without_places(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A resolved config, changed in place so that it is the same wherever its project lies."""
    with_paths(config, lambda path: Path(path).name, folder)
    for part in (config, *config.get("compare", [])):
        if _runs_in_folder(part.get("problem")):
            del part["problem"]["folder"]
        for step in _solver_steps(part.get("problem", {})):
            del step["folder"]
    return config


def canonical(config: Mapping[str, Any]) -> str:
    """A text that two resolved configs share if they differ only in an order of keys that has no meaning."""

    def arranged(value: Any, key: tuple[str, ...]) -> Any:
        if not isinstance(value, dict) or (key[:2] == ("problem", "args") and len(key) > 2):
            return value  # the user's code can see the order inside an argument
        names = value if key in _ORDERED else sorted(value)
        return {name: arranged(value[name], (*key, name)) for name in names}

    rows = [arranged(row, ()) for row in config.get("compare", [])]
    return json.dumps(arranged({**config, "compare": rows}, ()))


def _solver_steps(section: Any) -> list[dict[str, Any]]:
    steps = section.get("define")
    return [step for step in steps.values() if isinstance(step, dict)] if isinstance(steps, dict) else []


def _runs_in_folder(section: Any) -> bool:
    kind = section.get("kind") if isinstance(section, dict) else None
    return isinstance(kind, str) and spelled(kind) in KINDS and KINDS[spelled(kind)].runs_in_folder


def storable(value: Any) -> Any:
    """Plain data. What YAML cannot hold is described, so that at least a change in it shows."""
    if isinstance(value, Mapping):
        return {str(key): storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return storable(value.tolist())
    if isinstance(value, str | os.PathLike):
        return "".join(str(value))
    if value is None or isinstance(value, int | float):
        return value
    if callable(value):
        return f"{getattr(value, '__module__', '')}:{getattr(value, '__name__', type(value).__name__)}"
    text = value.to_csv() if hasattr(value, "to_csv") else repr(value)
    return f"{type(value).__name__} {hashlib.sha256(text.encode()).hexdigest()[:16]}"


class _Dumper(yaml.SafeDumper):
    """Quotes whatever our own reader would not take for text, which is more than PyYAML's would not."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        try:
            text = isinstance(to_python(Plain(data)), str)
        except ValueError:
            text = False
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if text else "'")

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(str, _Dumper.represent_str)


def dump(configs: list[dict[str, Any]]) -> str:
    return yaml.dump_all(
        configs, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )


def edited(source: Source, text: str, target: Path) -> str:
    """The file's own text, comments kept, with the source's overrides, and paths that work from `target`."""
    from ruamel.yaml import YAML, YAMLError

    editor = YAML()
    editor.preserve_quotes, editor.width = True, 4096
    try:
        document = editor.load(text)
    except YAMLError:
        raise InputError(f"{source.file}: cannot keep this file's layout; set step.scale in it yourself.") from None
    for key in source.overridden:
        node: Any = document
        value: Any = source.data
        for depth, part in enumerate(key):
            value = value[part]
            inner = node[int(part)] if isinstance(node, list) else node.get(part)
            if depth == len(key) - 1 or not isinstance(inner, type(value)):
                node[part] = storable(to_python(value))
                break
            node = inner
    if target.absolute().parent != source.folder:
        with_paths(
            document, lambda path: os.path.relpath(source.folder / path, target.absolute().parent), source.folder
        )
    written = io.StringIO()
    editor.dump(document, written)
    return written.getvalue()
