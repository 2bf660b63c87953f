"""The band of distribution functions: its rows, its table, its sentence and its picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.planning.groups import Group, Record
from sacli.report.grid import Grid, number
from sacli.report.naming import level_of, quantity_of
from sacli.solving.band import BAND, COLUMNS, LEVELS

CHANCES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
NEARBY = 4  # rows on each side


def caption(groups: list[Group]) -> str:
    return f"The lower and upper distribution function, each with its {level_of(groups)} interval at every level."


def bands_of(group: Group) -> list[Array]:
    """One for each replication, with the columns of band.csv."""
    return [rows for name, rows in group.exhibits.items() if name.partition(" ")[0] == BAND]


def rows(groups: list[Group]) -> Iterator[Record]:
    for group in groups:
        for replication, band in enumerate(bands_of(group), 1):
            which: Record = {"experiment": group.experiment.name, "label": group.label, "replication": replication}
            for row in band.tolist():
                yield {**dict(zip(COLUMNS, row, strict=True)), **which, **group.arm.sweep_columns}


def _in_steps(band: Array) -> bool:
    """Whether the quantity takes only the band's own levels."""
    return len(band) < LEVELS or not (band[:, 0] % 1).any()


def _quantile(band: Array, column: str, chance: float) -> float:
    x, curve = band[:, 0], band[:, COLUMNS.index(column)]
    at = min(int(np.searchsorted(curve, chance)), len(x) - 1)
    if _in_steps(band) or not at:
        return float(x[at])
    spacing = np.diff(x[max(at - NEARBY, 0) : at + NEARBY]).mean()
    between = float(np.interp(chance, curve[at - 1 : at + 1], x[at - 1 : at + 1]))
    return round(between, -int(np.floor(np.log10(spacing)))) + 0.0  # no finer than the rows can tell


def table(group: Group, title: str) -> Grid:
    band = bands_of(group)[0]
    cells = [
        {
            "quantile": f"{chance:.0%}",
            "lowest": number(_quantile(band, "upper", chance), 3),
            "highest": number(_quantile(band, "lower", chance), 3),
        }
        for chance in CHANCES
    ]
    first = ", in the first replication" if len(group.records) > 1 else ""
    return Grid.of(": ".join(filter(None, (f"Quantiles, read from the band{first}", title))), cells)


def sentence(group: Group) -> str:
    band = bands_of(group)[0]
    low, high = (number(_quantile(band, column, 0.5), 3) for column in ("upper", "lower"))
    doubt = " See the warning." if group.summary["warned"] else ""
    of = f" of {text}" if (text := quantity_of(group)) else ""
    if group.arm.fixed:
        return f"The median{of} is {low}. band.csv has the whole distribution function.{doubt}"
    gap = number(group.summary["value"], 2)
    return (
        f"The median{of} lies between {low} and {high}, and the lower and upper distribution functions are "
        f"at most {gap} apart. band.csv has both.{doubt}"
    )


def draw(axes: Any, group: Group, colours: tuple[str, str, str]) -> None:
    band = bands_of(group)[0]
    x, column = band[:, 0], dict(zip(COLUMNS, band.T, strict=True))
    step, style = ("post", "steps-post") if _in_steps(band) else (None, "default")
    axes.fill_between(x, column["lower"], column["upper"], step=step, color=colours[2], alpha=0.3, linewidth=0)
    for side, colour in zip(("upper", "lower"), colours, strict=False):
        ends = column[f"{side}_low"], column[f"{side}_high"]
        axes.fill_between(x, *ends, step=step, color=colour, alpha=0.3, linewidth=0)
        axes.plot(x, column[side], color=colour, drawstyle=style, linewidth=1.2, label=side)
    axes.set(ylabel="chance of this value or less", ylim=(0, 1.01))
    axes.legend(loc="lower right")
