"""Tables as CSV, JSON, Markdown and LaTeX. In each, a user's text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from sacli.report.grid import Grid

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": "$<$", ">": "$>$", "×": r"$\times$", "–": "--", "−": "$-$", "√": r"$\surd$", "[": "{[}", "]": "{]}"},
}


def to_csv(rows: Iterable[Mapping[str, Any]], columns: list[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    inert = cache(_inert)  # a long table has few distinct texts
    writer.writerows([inert(c) if isinstance(c, str) else c for c in map(row.get, columns)] for row in rows)
    return text.getvalue()


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _inert(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    cell = cell.replace("\r", "\n").replace("\0", "")
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\n")) else cell


def for_json(value: Any) -> Any:
    """JSON has no infinity, so it is written as text."""
    if isinstance(value, Mapping):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_markdown(grid: Grid) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text.strip())

    rule = [":--" if i < grid.labels else "--:" for i in range(len(grid.headers))]
    lines = [list(map(escape, grid.headers)), rule, *(list(map(escape, row)) for row in grid.rows)]
    return "\n".join([f"**{escape(grid.title)}**", "", *(f"| {' | '.join(line)} |" for line in lines)])


def to_latex(grid: Grid) -> str:
    """Plain `tabular`, which needs no package."""

    def escape(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in text.strip())

    head, *body = (" & ".join(map(escape, row)) + r" \\" for row in (grid.headers, *grid.rows))
    layout = "l" * grid.labels + "r" * (len(grid.headers) - grid.labels)
    opening = [f"% {escape(grid.title)}", rf"\begin{{tabular}}{{{layout}}}", r"\hline"]
    return "\n".join([*opening, head, r"\hline", *body, r"\hline", r"\end{tabular}"])
