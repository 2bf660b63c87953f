"""A table of text, and numbers written for people."""

import math
import re
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Grid:
    """The first `labels` columns hold words; the rest hold numbers."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    labels: int = 1

    @classmethod
    def of(cls, title: str, rows: list[dict[str, str]], labels: int = 1) -> "Grid":
        """Columns that are empty in every row are left out."""
        every = list(dict.fromkeys(header for row in rows for header in row))
        headers = [header for header in every if any(row.get(header) for row in rows)]
        cells = [[visible(row.get(header, "")) for header in headers] for row in rows]
        return cls(
            visible(title), [visible(header) for header in headers], cells, len(set(every[:labels]) & set(headers))
        )


def visible(text: str) -> str:
    """Control characters spelled out, so that a user's text cannot steer a terminal."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text
    )


def number(value: Any, figures: int = 4) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, int) or math.isinf(value):
        return str(value)
    if 10**figures <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{figures}g}"


def chance(value: Any) -> str:
    """A probability, with enough figures not to round it to 1."""
    return number(value, 3 if value is None or not 0.9 < value < 1 else 2 - int(math.log10(1 - value)))


def span(low: Any, high: Any) -> str:
    """With enough figures to tell the ends apart."""
    if low is None or high is None:
        return ""
    return (
        "exact"
        if low == high and not isinstance(low, int)
        else f"{number(low, figures_for(low, high))} to {number(high, figures_for(low, high))}"
    )


def figures_for(low: Any, high: Any) -> int:
    if low is None or high is None or not high > low:
        return 4
    if math.isinf(high - low):
        return 3
    return min(10, max(3, 2 + int(math.log10(max(abs(low), abs(high)) / (high - low)) + 0.5)))


def with_spread(value: Any, spread: Any) -> str:
    """mean (sd), to the same decimal place."""
    if value is None or spread is None:
        return number(value)
    if 1e-5 < spread < 1e6 and abs(value) < 1e9:
        places = max(0, 2 - math.floor(math.log10(spread)) - (spread < 0.1))
        return f"{value:.{places}f} ({spread:.{places}f})"
    return f"{number(value)} ({number(spread, 2)})"


def count(value: Any) -> str:
    return "" if value is None else f"{value:,.0f}"
