"""Pictures of results, as PNG."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sacli.experiment.results import by_column, by_sweep, without_copies
from sacli.explain.explanation import Explanation
from sacli.planning.groups import Group
from sacli.report import bands, explain_plots, ratios, space_plots, sweep_plots
from sacli.report.grid import visible
from sacli.report.naming import heading, is_probability, level_of, quantity_of
from sacli.report.style import ACCENT, INK, SOFT, WIDTH, make_log, own_style, rendered, short, wants_log
from sacli.report.tables import title_of, value_of
from sacli.solving.band import BAND

MOST_PATH_PLOTS = 12

Guard = Callable[[str], AbstractContextManager[None]]


@dataclass(frozen=True)
class Plot:
    file: str
    caption: str
    png: bytes
    svg: str | None  # for the page, if it shows the text better


def draw(groups: list[Group], explanations: list[Explanation], comparing: bool, guard: Guard) -> list[Plot]:
    """`guard` is told what is being drawn, and decides what becomes of a failure."""
    plots = []
    with warnings.catch_warnings(action="ignore"), own_style(), np.errstate(all="ignore"):
        for figures in (_figures(groups, comparing), explain_plots.figures(explanations)):
            with guard("some plots"):
                for name, caption, figure in figures:
                    with guard(f"{name}.png"):
                        plots.append(Plot(f"{name}.png", visible(caption), *rendered(figure)))
    return plots


def _figures(groups: list[Group], comparing: bool) -> Iterator[tuple[str, str, Figure]]:
    if banded := [group for group in groups if group.goal == BAND][:MOST_PATH_PLOTS]:
        yield "band", bands.caption(banded), _bands(banded, groups)
    groups, swept = by_sweep([group for group in groups if group.goal != BAND])
    if swept:
        distinct = without_copies(swept)
        yield "sweep", sweep_plots.caption(distinct), sweep_plots.sweep_figure(distinct)
    yield from space_plots.figures([] if comparing else groups)
    traced = [group for group in groups if group.traces][:MOST_PATH_PLOTS]
    searches = [group for group in groups if group.goal != "fit"]
    if comparing and searches:
        yield "comparison", "Error against simulations spent.", _comparison(searches)
    elif len(searches) == 1 and _is_lone_root(searches[0]):
        if not searches[0].profiles:
            yield (
                "root",
                f"The value at the root, with its {level_of(searches)} interval, and the target.",
                explain_plots.bare_root(searches[0]),
            )
    elif searches and not traced:
        level = level_of(searches)
        each = f"its {level} interval" if len(searches[0].records) == 1 else f"the middle {level} of its replications"
        shown = without_copies(searches)
        yield "values", f"Each value with {each}.", _values(shown[:40], shown)
    for position, group in enumerate(traced, 1):
        title = title_of(group, groups) or group.experiment.name
        yield (
            f"paths-{position}" if len(traced) > 1 else "paths",
            f"Iterates and their averages: {title}.",
            _paths(group, title, 3 if len(traced) <= 2 else 1),
        )
    fitted = [group for group in groups if group.goal == "fit" and group.exhibits][:MOST_PATH_PLOTS]
    for position, group in enumerate(fitted, 1):
        suffix = f"-{position}" if len(fitted) > 1 else ""
        if ratios.lines_of(group):
            wording = group.arm.problem.wording
            yield (
                f"forest{suffix}",
                f"Each {wording.ratio} with its {group.confidence} interval, {wording.scope}.",
                _forest(group),
            )
        if "lattice" in group.exhibits:
            yield (
                f"lattice{suffix}",
                "The observed lattice, and draws from the fit. Dark cells are 1.",
                _lattice(group),
            )
        else:
            yield (
                f"contours{suffix}",
                f"Each coefficient's marginal contour, with its {group.confidence} plausibility interval.",
                _contours(group),
            )


def _bands(banded: list[Group], groups: list[Group]) -> Figure:
    columns = min(len(banded), 2)
    rows = -(-len(banded) // columns)
    figure = Figure(figsize=(WIDTH if columns == 1 else 7, 0.6 + 2.8 * rows), layout="constrained")
    for position, group in enumerate(banded, 1):
        axes = figure.add_subplot(rows, columns, position, title=short(title_of(group, groups)))
        bands.draw(axes, group, (ACCENT, INK, SOFT))
        axes.set_xlabel(short(quantity_of(group) or "the quantity"))
    return figure


def _is_lone_root(group: Group) -> bool:
    return group.goal == "root" and len(group.records) == 1 and bool(group.arm.free) and "value[0]" not in group.summary


def _values(searches: list[Group], groups: list[Group]) -> Figure:
    """The two bounds of one row share a line, on which the range between them is shaded."""
    paired = [group.goal for group in searches] == ["lower", "upper"] and not searches[0].assertion
    lines = 1 if paired else len(searches)
    figure = Figure(figsize=(WIDTH, 0.9 + 0.4 * lines), layout="constrained")
    axes, lows, highs = figure.subplots(), [], []
    for position, group in enumerate(searches):
        values, height = group.column("value"), 0 if paired else position
        single = group.column("value_low")[0], group.column("value_high")[0]
        low, high = (
            np.quantile(values, [group.confidence.tail, 1 - group.confidence.tail]) if len(values) > 1 else single
        )
        colour = explain_plots.COLOURS[group.goal] if paired else INK
        axes.plot([low, high], [height] * 2, color=colour, marker="|", markersize=9)
        axes.plot(values.mean(), height, "o", color=colour, markersize=4)
        text = f"{group.goal + ' ' if paired else ''}{value_of(group.summary)}"
        axes.annotate(text, (values.mean(), height), (0, 8), textcoords="offset points", ha="center")
        lows.append(low)
        highs.append(high)
    if paired:
        axes.fill_betweenx(
            [-0.12, 0.12], *(group.column("value").mean() for group in searches), color=SOFT, alpha=0.5, linewidth=0
        )
    axes.margins(x=0.15)
    chances = bool(searches[0].assertion) or all(map(is_probability, searches))
    if min(lows) > 0 and (wants_log(highs) if chances else max(highs) > 100 * min(highs)):
        make_log(axes, "x")
    if searches[0].assertion and searches[0].goal == "upper":
        axes.axvline(searches[0].confidence.alpha, color=ACCENT, linestyle="--", linewidth=1)
    names = [short(title_of(group, groups)) for group in searches]
    if paired or not any(names):
        names = []
        axes.spines.left.set_visible(False)
    axes.set_yticks(range(len(names)), names)
    axes.set(
        ylim=(lines - 0.5, -0.8),
        xlabel=f"probability (dashed: {searches[0].confidence.alpha:g})"
        if searches[0].assertion
        else short(heading(searches), 70),
    )
    return figure


def _paths(group: Group, title: str, parameters: int) -> Figure:
    names = group.arm.problem.names[:parameters]
    figure = Figure(figsize=(9, 0.6 + 2.4 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), 2, squeeze=False, sharex=True, sharey="row")
    first = group.traces[0]
    alike = [trace for trace in group.traces if trace["iterations"] == first["iterations"]]
    averages = np.array([trace["averages"] for trace in alike])
    for axis, (name, (one, many)) in enumerate(zip(names, panels, strict=True)):
        one.plot(first["iterations"], np.array(first["iterates"])[:, axis], color=SOFT, linewidth=0.8, label="iterate")
        one.plot(first["iterations"], averages[0, :, axis], color=INK, linewidth=1.8, label="answer so far")
        many.plot(first["iterations"], averages[..., axis].T, color=SOFT, linewidth=0.5)
        many.plot(first["iterations"], averages[..., axis].mean(0), color=INK, linewidth=1.8)
        one.set_ylabel(short(name))
        for panel in (one, many) if f"theta_{name}" in group.truth else ():
            panel.axhline(group.truth[f"theta_{name}"], color=ACCENT, linestyle="--", linewidth=1, label="truth")
    panels[0, 0].legend(loc="upper right", ncols=3)
    panels[0, 0].set_title("The first replication")
    shown = f"{len(alike)} replications, and their mean" if len(alike) > 1 else "1 replication"
    panels[0, 1].set_title(f"The answer so far in {shown}")
    for panel in panels[-1]:
        panel.set_xlabel("iteration")
    figure.suptitle(short(title, 90))
    return figure


def _comparison(searches: list[Group]) -> Figure:
    shown = list(by_column(searches).items())[:6]
    figure = Figure(figsize=(9, 3.8 * len(shown)), layout="constrained")
    for axes, (key, members) in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        known = all(any(k != "value" for k in group.truth) for group in members)
        handles = []
        for position, group in enumerate(members):
            style = {"color": f"C{position % 10}", "marker": "os^Dv<>P"[position % 8], "markersize": 5}
            spent = max(float(group.column("simulations").mean()), 0.0)
            if known:
                keys = [k for k in group.truth if k != "value"]
                final = np.sqrt(sum(np.mean((group.column(k) - group.truth[k]) ** 2) for k in keys))
                axes.plot(*_error_path(group, keys), color=style["color"], linewidth=1.2)
                handles += axes.plot(max(spent, 1), final, linestyle="none", **style)
            else:
                gap, error = (float(group.summary.get(k) or 0) for k in ("difference", "difference_se"))
                handles.append(
                    axes.errorbar(spent, gap, group.confidence.z * error, capsize=3, linestyle="none", **style)
                )
        if known:
            axes.set(xscale="log", yscale="log", ylabel="root mean squared error of the answer")
            for side in (axes.xaxis, axes.yaxis):
                side.set_major_formatter("{x:g}")
                side.set_minor_formatter("")
        else:
            axes.axhline(0, color=SOFT, linewidth=1, zorder=0)
            axes.set_ylabel(f"value less the first row's, with {level_of(members)} interval")
        axes.set(xlabel="simulations spent", title=short(", ".join(filter(None, key)), 80))
        axes.legend(
            handles, [short(g.label or g.experiment.name) for g in members], loc="upper left", bbox_to_anchor=(1, 1)
        )
    return figure


def _error_path(group: Group, keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
    traces = [trace for trace in group.traces if trace["iterations"] == group.traces[0]["iterations"]]
    if not traces:
        return np.empty(0), np.empty(0)
    axes = [group.arm.problem.names.index(key.removeprefix("theta_")) for key in keys]
    misses = np.array([trace["averages"] for trace in traces])[..., axes] - [group.truth[key] for key in keys]
    return np.mean([trace["simulations"] for trace in traces], 0)[1:], np.sqrt((misses**2).sum(2).mean(0))[1:]


def _contours(group: Group) -> Figure:
    names = group.arm.problem.names[:24]
    across = min(2, len(names))
    down = -(-len(names) // across)
    figure = Figure(figsize=(WIDTH, 1.9 * down if across > 1 else 3), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False, sharey=True).ravel()
    for axes, name in zip(panels, names, strict=False):
        curve = group.exhibits[f"contour {name}"]
        axes.plot(*curve[np.isfinite(curve[:, 0])].T, color=INK, marker=".", markersize=4)
        axes.axhline(group.confidence.alpha, color=ACCENT, linestyle="--", linewidth=1)
        ends = np.array([group.column(f"{side}_{name}")[0] for side in ("low", "high")])
        left, right = axes.get_xlim()
        axes.axvspan(*np.clip(ends, left, right), color=SOFT, alpha=0.3, linewidth=0)
        remark = " (unbounded)" if np.isinf(ends).any() else ""
        axes.set(xlim=(left, right), ylim=(0, 1.05), xlabel=short(name, 28) + remark)
        axes.locator_params("x", nbins=4)
    for axes in panels[len(names) :]:
        axes.set_visible(False)
    for axes in panels[::across]:
        axes.set_ylabel("upper probability")
    return figure


def _forest(group: Group) -> Figure:
    lines = [line for line in ratios.lines_of(group) if line.interval[0] is not None][: ratios.MOST_PLOTTED]
    figure = Figure(figsize=(WIDTH, 1.3 + 0.5 * len(lines)), layout="constrained")
    axes = figure.subplots()
    ratios.draw_forest(axes, lines, str(group.confidence), (INK, SOFT, ACCENT))
    axes.set_yticks(range(len(lines)), [short(line.name, 28) for line in lines])
    axes.set_xlabel(f"{group.arm.problem.wording.ratio} (dashed: no effect)")
    return figure


def _lattice(group: Group) -> Figure:
    cells = group.exhibits["lattice"]
    # Wide empty stretches are closed up, so that far-apart patches need no vast image.
    rows, columns = (
        np.cumsum(np.minimum(np.diff(distinct, prepend=distinct[0]), 3)).astype(int)[where]
        for distinct, where in (np.unique(cells[:, k], return_inverse=True) for k in (0, 1))
    )
    ratio = (rows.max() + 1) / (columns.max() + 1)
    layout = (4, 1) if ratio < 0.3 else (1, 4)
    height = 4 * (0.4 + 9 * ratio) if ratio < 0.3 else 0.5 + min(2.2 * ratio, 8)
    figure = Figure(figsize=(9, height), layout="constrained")
    colours = matplotlib.colors.ListedColormap(["#e3e8ee", INK])
    shrink = max(1, -(-max(rows.max(), columns.max()) // 2000))
    for position, axes in enumerate(figure.subplots(*layout)):
        image = np.full((rows.max() // shrink + 1, columns.max() // shrink + 1), np.nan)
        image[rows // shrink, columns // shrink] = cells[:, 2 + position]
        axes.imshow(image, cmap=colours, vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(f"Draw {position} from the fit" if position else "Observed")
        axes.set_axis_off()
    return figure
