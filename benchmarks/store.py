"""Measurements kept in outputs/suite, so that an interrupted benchmark carries on. Delete a file to measure again."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

STORE = Path("outputs/suite")


def kept(name: str, measure: Callable[[], Any]) -> Any:
    path = STORE / f"{name.replace('<', ' below ')}.json"
    if not path.exists():
        STORE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())
