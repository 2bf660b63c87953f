"""Finding a program's result in what it wrote. A field that could stand for two numbers is refused, by name."""

import re
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy import ndarray as Array

from sacli.errors import quoted

_EXPONENT = r"[eEdD][-+]?[0-9]+"
_NO_LETTER = r"[0-9]?\.[0-9]{2,}[-+][1-9][0-9]{2}(?![0-9]|\.[0-9])"  # Fortran's 1.23-100: three digits leave no room
_DIGITS = rf"[-+]?(?:{_NO_LETTER}|(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:{_EXPONENT})?)"
_NOT_FINITE = r"(?i:[-+]?(?:[qs]?nan[qs]?|inf|infinity))\b"
_WORD = r"[^\W\d]\w*(?:\.\w+)*(?:(?:\^|\*\*)\(?[-+]?[0-9]+)?"  # with its digits and its power, as in mm2 and s^-1
_TOKEN = re.compile(rf"\.{{2,}}|(?P<number>{_DIGITS}|{_NOT_FINITE}|(?![vV][0-9])[^\W\d]\w*[0-9]\.[0-9]\S*)|{_WORD}")
_FORTRAN_EXPONENT = re.compile(r"[dD]|(?<=[0-9])(?=[-+][0-9]{3}$)")
_ESCAPE = re.compile(
    r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]*[0-~])"
)  # colours, and the like
_MINUS = re.compile(r"−|[–‐‑](?=\.?[0-9])")

# The last number is put between ⟦ and ⟧. Each pattern shows that it is only a part of what was meant.
_WHOLE = r"⟦[-+]?[0-9]+⟧"
_MISLEADING = {
    "whose comma may be a decimal point or may part thousands": (
        rf"(?<![0-9.,])(?<![0-9][eEdD][-+])(?:[0-9]+|[0-9]{{1,3}}(?:\.[0-9]{{3}})+),⟦[0-9]+(?:{_EXPONENT})?⟧"
        r"|(?<![0-9.,])[0-9]{1,3}(?:,[0-9]{2,3})*,⟦[0-9]{3}(?![0-9])"
    ),
    "whose digits are in groups": r"[0-9]['’\u00a0\u2009\u202f]⟦[0-9]|⟧_[0-9]",
    "whose letter may be a scale factor": (
        r"⟧(?:(?i:meg)|[fpnuµμmkKMGT](?:[VAFHWsΩ]|Hz|(?i:ohms?))?|[gtUP])(?![^\W\d]|/)|⟧R[0-9]"
    ),
    "which runs into the field beside it": rf"[0-9.]⟦\.?(?<!\.\.⟦)[0-9]|[\w.](?=⟦[-+]){_WHOLE}|⟧-(?!\S)|[=:]\s*- +⟦",
    "which is not a plain number": (
        r"[0-9](?:/|\^\(?|\*\*|[eEdD] )⟦|[0-9]:⟦[0-9]{2}|⟦1⟧/|⟦0⟧[xX][0-9a-fA-F]"
        r"|⟧(?:#|[eEij]\b|[⁰¹²³⁴-⁹⁻]|\s*[x×*·]\s*10)"
    ),
}
# What a program prints in place of a number. Fortran fills a field that is too narrow with stars.
_NO_VALUE = re.compile(r"[=:]\s*(?:\*+|#+|\?+|-{2,}|N/?A|n/a|None|null|undefined|failed)(?!\S)|=\s*$")
_STARS = re.compile(r"(?<![^\W\d])\*{2,}|#{3,}")
WIDEST_FIELD = 26  # characters; a longer row of stars is a rule across the page
NEAR = 60  # characters on each side of a number, which decide how it is read

# ngspice and CalculiX can say these and still exit with 0. They count for any command, which may be a wrapper.
_KNOWN_FAILURES = re.compile(
    r"simulation\(s\) aborted|^doAnalyses: |Simulation interrupted due to error|^\w+ simulation interrupted"
    r"|^ *\*ERROR(?: in | reading |:)",
    re.MULTILINE,
)


class Unreadable(Exception):
    """Its text follows the program's name."""


class Ambiguous(Unreadable):
    """The program gave a result, but in a form that cannot be read with certainty."""


def plain_text(text: str) -> str:
    return _MINUS.sub("-", _ESCAPE.sub("", text.replace("\r\n", "\n")))


def complaint(texts: Iterable[str], fails_if: str | None) -> str:
    """The first line that shows a call to have failed; empty if there is none."""
    patterns = [_KNOWN_FAILURES, *([re.compile(fails_if, re.MULTILINE)] if fails_if else [])]
    for text in map(plain_text, texts):
        for match in filter(None, (pattern.search(text) for pattern in patterns)):
            return _line_of(match) or match[0]
    return ""


def read(text: str, pattern: str | None, where: str, key: str = "read") -> tuple[Array, str]:
    """The number, or a vector if the pattern has several groups, and the line on which it stood."""
    if pattern is None:
        return _last_number(plain_text(text), where)
    for version in (plain_text(text), text):  # a pattern may spell out the colours
        for last in deque(re.finditer(pattern, version, re.MULTILINE), maxlen=1):
            numbers = [_number(word or "") for word in last.groups() or [last[0]]]
            if last.end(last.re.groups) == last.end() and re.match(_EXPONENT, version[last.end() : last.end() + NEAR]):
                raise Ambiguous(
                    rf"wrote {quoted(_line_of(last))}, whose exponent `{key}` cuts off. Match it with (\S+)"
                )
            return np.array(numbers if len(numbers) > 1 else numbers[0]), _line_of(last)
    raise Unreadable(f"wrote nothing that matches `{key}` in {where}")


def _last_number(text: str, where: str) -> tuple[Array, str]:
    lines = text.splitlines()
    for at in reversed(range(len(lines))):
        for last in deque((token for token in _TOKEN.finditer(lines[at]) if token["number"]), maxlen=1):
            for line, start in [(lines[at], last.end()), *((later, 0) for later in lines[at + 1 :])]:
                if _lacks_value(line, start, lines[:at]):
                    raise Unreadable(f"wrote {quoted(line)} in {where}, where the last number is missing")
            _require_whole(last, where)
            return np.array(_number(last[0])), lines[at].strip()
    raise Unreadable(f"wrote no number in {where}")


def _lacks_value(line: str, start: int, earlier: list[str]) -> bool:
    """Whether something stands in a number's place, from `start` on. A banner or a rule does not."""
    if not line.strip("*#= \t"):
        return bool(_STARS.search(line)) and len(line.strip()) <= WIDEST_FIELD and line not in earlier
    if line.lstrip().startswith("="):
        return False
    is_banner = line.lstrip().startswith(("*", "#"))
    return bool(_NO_VALUE.search(line, start) or (not is_banner and _STARS.search(line, start)))


def _require_whole(number: re.Match[str], where: str) -> None:
    before, after = number.string[: number.start()][-NEAR:], number.string[number.end() :][:NEAR]
    for reason, pattern in _MISLEADING.items():
        if re.search(pattern, f"{before}⟦{number[0]}⟧{after}"):
            raise Ambiguous(
                f"its last number in {where} is in {quoted(before[-30:] + number[0] + after[:10])}, {reason}. "
                "Have it print a plain number, such as 1.5e-3, or pick the number out with `read`"
            )


def _line_of(match: re.Match[str]) -> str:
    text, last = match.string, max(match.end() - 1, match.start())
    end = text.find("\n", last)
    return text[text.rfind("\n", 0, last) + 1 : end if end >= 0 else None].strip()


def _number(word: str) -> float:
    digits = word.strip().rstrip(",;")
    if re.fullmatch(_DIGITS, digits) and np.isfinite(number := float(_FORTRAN_EXPONENT.sub("e", digits))):
        return number
    if re.search("[0-9]", digits) and not re.fullmatch(_DIGITS, digits) and not re.search("(?i)nan|#", digits):
        raise Ambiguous(f"gave {quoted(word)}, which is not a plain number such as 1.5e-3")
    raise Unreadable(f"gave {quoted(word)}, which is not a finite number")
