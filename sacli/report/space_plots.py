"""A simulator's value over its set: what the search saw, or the estimate and the certified limit everywhere."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy import ndarray as Array

from sacli.planning.groups import Group
from sacli.report import guarantee
from sacli.report.naming import heading
from sacli.report.style import ACCENT, INK, SOFT, WIDTH, short
from sacli.report.tables import title_of

MOST_PLOTS = 6
STEPS = 240  # of a limit's curve
COLOURS = "viridis"


def figures(groups: list[Group]) -> Iterator[tuple[str, str, Figure]]:
    shown = [group for group in groups if "tiles" in group.exhibits or "seen" in group.exhibits][:MOST_PLOTS]
    for position, group in enumerate(shown, 1):
        suffix, title = f"-{position}" if len(shown) > 1 else "", title_of(group, groups)
        end = f" ({title})." if title else "."
        if "tiles" in group.exhibits:
            yield f"guarantee{suffix}", guarantee.caption(group) + end, _guarantee(group)
        else:
            caption = "What the search saw: the mean of the draws near each place, and the answer (the star)"
            yield f"seen{suffix}", caption + end, _seen(group)


def _guarantee(group: Group) -> Figure:
    found = guarantee.Layout.of(group)
    if len(found.names) == 2:
        return _maps(group, found)
    across = min(2, len(found.names))
    down = -(-len(found.names) // across)
    figure = Figure(
        figsize=(WIDTH if across == 1 else 7, 0.5 + (3 if across == 1 else 2.3) * down), layout="constrained"
    )
    for axis, name in enumerate(found.names):
        axes = figure.add_subplot(down, across, axis + 1, xlabel=short(name))
        _curve(axes, found, axis, group.confidence.z)
        if group.goal == "root":
            axes.axhline(group.arm.settings.target[0], color="black", linestyle="--", linewidth=0.8, label="target")
        axes.set_ylim(*np.clip(axes.get_ylim(), -0.005, 1.005))
        axes.set_ylabel(short(heading([group]), 30) if axis % across == 0 else "")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _curve(axes: Axes, found: guarantee.Layout, axis: int, z: float) -> None:
    """With several parameters, the worst over the others."""
    low, high, sign = found.low[:, axis], found.high[:, axis], found.sign
    edges = np.unique(np.append(np.linspace(low.min(), high.max(), STEPS), low[low == high]))
    limits = [(sign * found.limits)[(low <= at) & (at <= high)].max(initial=-np.inf) for at in edges]
    axes.plot(edges, sign * np.array(limits), color=ACCENT, drawstyle="steps-mid", label="certified limit")
    places, which = np.unique(found.points[:, axis].round(6), return_inverse=True)
    best = [np.flatnonzero(which == at)[found.assurance[which == at].argmax()] for at in range(len(places))]
    estimates = found.estimates[best]
    errors = z * np.sqrt(estimates * (1 - estimates) / found.draws[best])
    axes.errorbar(places, estimates, errors, fmt=".", color=INK, ecolor=SOFT, elinewidth=1, label="estimate")
    worst = found.assurance.argmax()
    axes.plot(found.points[worst, axis], found.estimates[worst], "*", color="black", markersize=10, label="worst case")


def _maps(group: Group, found: guarantee.Layout) -> Figure:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    estimate, limit = figure.subplots(1, 2, sharex=True, sharey=True)
    scale = Normalize(*np.quantile(np.append(found.estimates, found.limits), [0, 1]))
    estimate.scatter(*found.points.T, c=found.estimates, s=14, marker="s", norm=scale, cmap=COLOURS, linewidths=0)
    order = np.argsort((found.low == found.high).sum(1), kind="stable")  # a break is a line, and goes on top
    (left, bottom), (right, top) = found.low[order].T, found.high[order].T
    outlines = np.transpose([[left, right, right, left], [bottom, bottom, top, top]], (2, 1, 0))
    tiles = PolyCollection(list(outlines), array=found.limits[order], norm=scale, cmap=COLOURS, edgecolors="face")
    limit.add_collection(tiles)
    for axes, title in ((estimate, "Estimate"), (limit, "Certified limit of each tile")):
        axes.plot(*found.points[found.assurance.argmax()], "*", color=ACCENT, markersize=12, clip_on=False)
        axes.set(title=title, xlabel=short(found.names[0]))
    estimate.set_ylabel(short(found.names[1]))
    figure.colorbar(tiles, ax=[estimate, limit], label=short(heading([group]), 40))
    return figure


def _seen(group: Group) -> Figure:
    rows, space = group.exhibits["seen"], group.arm.space
    assert space is not None
    names, (draws, means, errors) = [space.axis_name(axis) for axis in range(space.dimension)], rows[:, -3:].T
    answer = [group.column(f"theta_{name}")[0] for name in names]
    figure = Figure(figsize=(WIDTH, 3.2 if len(names) == 1 else 4), layout="constrained")
    axes = figure.add_subplot(xlabel=short(names[0]))
    label = short(heading([group]) if group.arm.settings.measure.kind == "mean" else "Mean", 40)
    if len(names) == 1:
        axes.errorbar(rows[:, 0], means, group.confidence.z * errors, fmt="none", ecolor=SOFT, linewidth=1)
        axes.scatter(rows[:, 0], means, s=_sizes(draws, 4, 24), color=INK, zorder=3, linewidths=0)
        if group.arm.settings.measure.kind == "mean":
            axes.plot(*answer, group.column("value")[0], "*", color=ACCENT, markersize=12, zorder=4)
        else:
            axes.plot(*answer, 0, "*", color=ACCENT, markersize=12, transform=axes.get_xaxis_transform(), clip_on=False)
        axes.set_ylabel(label)
    else:
        dots = axes.scatter(rows[:, 0], rows[:, 1], c=means, s=_sizes(draws, 14, 110), cmap=COLOURS, linewidths=0)
        axes.plot(*answer, "*", color=ACCENT, markersize=12, clip_on=False)
        axes.set_ylabel(short(names[1]))
        figure.colorbar(dots, ax=axes, label=label)
    return figure


def _sizes(draws: Array, least: float, most: float) -> Array:
    """A dot grows with the log of its draws."""
    logs = np.log(draws)
    return np.interp(logs, [logs.min(), logs.max() + 1e-9], [least, most])
