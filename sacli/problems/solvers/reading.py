"""Finding a program's result in what it wrote."""

import re
from collections import deque

import numpy as np
from numpy import ndarray as Array

from sacli.errors import quoted

_DIGITS = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+|(?<=[0-9]{4})[-+][0-9]{3}(?![0-9]))?"
_NUMBER = re.compile(rf"(?<![\w.])(?:{_DIGITS}|(?i:[-+]?(?:nan|inf|infinity))\b)")
_FORTRAN_EXPONENT = re.compile(r"[dD]|(?<=[0-9])(?=[-+][0-9]{3}$)")  # of three digits, it has no letter


class Unreadable(Exception):
    """Its text follows the program's name."""


def read(text: str, pattern: str | None, where: str) -> tuple[Array, str]:
    """The number, or a vector if the pattern has several groups, and the line on which it stood."""
    text = text.replace("\r\n", "\n").replace("−", "-")
    matches = deque(re.finditer(pattern, text, re.MULTILINE) if pattern else _NUMBER.finditer(text), maxlen=1)
    if not matches:
        raise Unreadable(f"wrote nothing that matches `read` in {where}" if pattern else f"wrote no number in {where}")
    last = matches[0]
    numbers = [_number(word or "") for word in last.groups() or [last[0]]]
    start, end = text.rfind("\n", 0, last.end() - 1) + 1, text.find("\n", last.end() - 1)
    return np.array(numbers if len(numbers) > 1 else numbers[0]), text[start : end if end >= 0 else None].strip()


def _number(word: str) -> float:
    digits = word.strip().rstrip(",;")
    if re.fullmatch(_DIGITS, digits) and np.isfinite(number := float(_FORTRAN_EXPONENT.sub("e", digits))):
        return number
    raise Unreadable(f"gave {quoted(word)}, which is not a finite number")
