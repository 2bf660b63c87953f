"""A sweep's curves, with their intervals."""

import math
from collections import defaultdict

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sacli.planning.groups import Group
from sacli.report.naming import heading, is_probability, level_of
from sacli.report.style import WIDTH, make_log, short, wants_log
from sacli.report.sweeps import Curve, main_curves, rootless, subject_of

MOST_PANELS = 6
MOST_LINES = 10  # in distinct colours; more take shades of one scale
MOST_NAMED = 16  # lines in a legend
LEGEND_LETTERS, KEY_LETTERS = 60, 7  # that fit across a legend, and that a line's sample takes of them
LEGEND_ROW = 0.19  # inches
LOG_SPAN = 1000  # the ratio of highest to lowest, past which an axis is logarithmic
CROWDED = 0.1  # of the highest value: with most points above it, a linear axis shows a curve well enough
MARKERS = {"lower": "v", "upper": "^"}


def caption(groups: list[Group]) -> str:
    banded = {group.goal for group in groups} >= {"lower", "upper"}
    band = " The band between the two bounds is shaded." if banded else ""
    return f"Each point with its {level_of(groups)} interval.{band}"


def sweep_figure(groups: list[Group]) -> Figure:
    """One panel for each swept name and column."""
    panels: dict[tuple[str, str], list[Curve]] = defaultdict(list)
    for curve in main_curves(groups):
        for column in curve.shown:
            panels[curve.name, column].append(curve)
    shown = list(panels.items())[:MOST_PANELS]
    figure = Figure(figsize=(WIDTH, 3.4 * len(shown)), layout="constrained")
    for axes, ((name, column), curves) in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        lines: dict[str, list[Curve]] = defaultdict(list)
        for curve in curves:
            lines[", ".join(filter(None, (subject_of(curve.first, groups), curve.others)))].append(curve)
        for position, (label, sides) in enumerate(lines.items()):
            named = position % -(-len(lines) // MOST_NAMED) == 0
            _draw(axes, sides, column, _colour(position, len(lines)), short(label) if named else "")
        _scale(axes, curves, column)
        axes.set(xlabel=short(name), ylabel=short(_heading(curves, column)))
        if len(lines) > 1:
            figure.set_figheight(figure.get_figheight() + _legend_below(axes))
    return figure


def _legend_below(axes: Axes) -> float:
    """Returns its height in inches."""
    labels = axes.get_legend_handles_labels()[1]
    columns = max(1, LEGEND_LETTERS // (KEY_LETTERS + max(map(len, labels))))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns)
    return LEGEND_ROW * math.ceil(len(labels) / columns)


def _heading(curves: list[Curve], column: str) -> str:
    if column != "value":
        return column.removeprefix("theta_")
    firsts = [curve.first for curve in curves]
    return f"{' and '.join(firsts[0].arm.goals)} probability" if firsts[0].assertion else heading(firsts)


def _colour(position: int, count: int) -> str | tuple[float, ...]:
    return f"C{position}" if count <= MOST_LINES else matplotlib.colormaps["viridis"](0.9 * position / count)


def _draw(axes: Axes, sides: list[Curve], column: str, colour: str | tuple[float, ...], label: str) -> None:
    """One curve, or the two of a band."""
    heights = []
    for curve in sides:
        middle, low, high = np.array([_with_interval(group, column) for group in curve.groups]).T
        marker = MARKERS.get(curve.first.goal, "o") if len(sides) > 1 else "o"
        (line,) = axes.plot(curve.places, middle, color=colour, marker=marker, markersize=3.5, linewidth=1.3)
        for end in (low, high):
            axes.plot(curve.places, end, color=colour, marker="_", linestyle="none")
        axes.vlines(curve.places, low, high, color=colour, linewidth=1)
        _mark_gaps(axes, curve, colour)
        heights.append(middle)
    if label:
        line.set_label(f" {label}")  # a legend leaves out a label that starts with _
    if len(sides) == 2:
        axes.fill_between(sides[0].places, *heights, color=colour, alpha=0.15, linewidth=0)


def _mark_gaps(axes: Axes, curve: Curve, colour: str | tuple[float, ...]) -> None:
    """Along the top edge, so that the axis still spans the whole sweep."""
    if gaps := curve.gaps:
        edge = axes.get_xaxis_transform()
        axes.plot(gaps, [1] * len(gaps), "x", color=colour, transform=edge, clip_on=False)
        axes.update_datalim([(place, 0) for place in gaps], updatey=False)
        axes.set_title("×: no root was found", loc="left", fontsize="small")


def _with_interval(group: Group, column: str) -> tuple[float, float, float]:
    """Over replications, the mean and its own interval. A search that found no root leaves a gap."""
    values = group.column(column)
    if rootless(group):
        return np.nan, np.nan, np.nan
    if len(values) > 1:
        half = group.confidence.z * values.std(ddof=1) / np.sqrt(len(values))
        return values.mean(), values.mean() - half, values.mean() + half
    name = column.removeprefix("theta_")
    low, high = ("value_low", "value_high") if column == "value" else (f"low_{name}", f"high_{name}")
    return values[0], group.column(low)[0], group.column(high)[0]


def _scale(axes: Axes, curves: list[Curve], column: str) -> None:
    heights = np.concatenate([group.column(column) for curve in curves for group in curve.groups])
    places = [place for curve in curves for place in curve.places]
    small = column == "value" and is_probability(curves[0].first) and heights.min() > 0 and wants_log(heights)
    if (small or 0 < LOG_SPAN * heights.min() < heights.max()) and np.median(heights) < CROWDED * (
        1 if small else heights.max()
    ):
        make_log(axes, "y")
    if 0 < LOG_SPAN * min(places) <= max(places):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(isinstance(place, int) for place in places):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.minorticks_off()
    axes.grid(axis="y", linewidth=0.4, alpha=0.5)
