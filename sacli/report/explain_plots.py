"""Pictures that explain an answer: which interval to narrow, the curves through it, and the event's modes."""

import textwrap
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sacli.explain.explanation import Explanation
from sacli.explain.learning import Learning
from sacli.planning.groups import Group, Profile
from sacli.report import explained
from sacli.report.digits import percent
from sacli.report.grid import number
from sacli.report.naming import heading, is_probability
from sacli.report.places import places_of
from sacli.report.style import ACCENT, INK, SMALL, SOFT, WIDTH, make_log, short, wants_log

MOST_EXPLAINED, MOST_PANELS = 4, 6
WIDE_OUTPUT = 100  # the ratio of an output's extremes, past which its axes are logarithmic
DEEPEST_DOUBT = 30  # times below the lowest probability, where a log axis ends: the doubt may reach 0
COLOURS = {"lower": INK, "upper": ACCENT, "root": INK}


def figures(explanations: list[Explanation]) -> Iterator[tuple[str, str, Figure]]:
    for position, explanation in enumerate(explanations[:MOST_EXPLAINED], 1):
        suffix = f"-{position}" if len(explanations) > 1 else ""
        title, level = explained.title_of(explanation, explanations), explanation.last.confidence
        end = f"{explained.fitted_text(explanation)}{f' ({title})' if title else ''}."
        if explained.ranking(explanation):
            caption = (
                "How much of the width between the bounds would go if one parameter were known to be at its centre"
            )
            yield f"influence{suffix}", caption + end, _influence(explanation)
        if explanation.profiles and "root" in explanation.groups:
            yield (
                f"root{suffix}",
                f"The curve around the root, with its {level} band and the target{end}",
                _profiles(explanation),
            )
        elif explanation.profiles:
            caption = f"The value along each parameter, through the answer (the dot), with its {level} band"
            yield f"profiles{suffix}", caption + end, _profiles(explanation)
        if explanation.modes:
            caption = f"Each mode's share of the probability{explained.modes_place(explanation)}, and a typical input"
            yield f"modes{suffix}", caption + end, _modes(explanation)
        if explanation.learning:
            named = f" ({title})." if title else "."
            caption = "Each call's output, against what the surrogate predicts for it from the other calls"
            yield f"surrogate{suffix}", caption + named, _predictions(explanation.learning)
            caption = "The value at the final answer, as the surrogate saw it after so many calls, with its doubt"
            yield f"calls{suffix}", caption + named, _settling(explanation.learning, explanation.last)


def _predictions(learning: Learning) -> Figure:
    shown = list(learning.left_out.items())[:MOST_PANELS]
    across = min(2, len(shown))
    down = -(-len(shown) // across)
    figure = Figure(figsize=(WIDTH, 2.6 * down if across > 1 else 3.4), layout="constrained")
    for position, (name, (computed, predicted)) in enumerate(shown, 1):
        axes = figure.add_subplot(down, across, position, title=short(name, 28), xlabel="computed", ylabel="predicted")
        ends = computed.min(), computed.max()
        axes.plot(ends, ends, color=SOFT, linewidth=1)
        axes.plot(computed, predicted, "o", color=INK, markersize=3.5, alpha=0.7)
        for side in "xy" if 0 < WIDE_OUTPUT * ends[0] < ends[1] and predicted.min() > 0 else "":
            make_log(axes, side)
    return figure


def _settling(learning: Learning, group: Group) -> Figure:
    figure = Figure(figsize=(WIDTH, 3), layout="constrained")
    axes = figure.subplots()
    for goal, (value, low, high) in reversed(list(learning.values.items())):
        axes.fill_between(learning.calls, low, high, color=COLOURS[goal], alpha=0.2, linewidth=0)
        axes.vlines(learning.calls, low, high, color=COLOURS[goal], linewidth=1)
        axes.plot(learning.calls, value, "o-", color=COLOURS[goal], markersize=4, label=f"{goal} bound")
    every = np.concatenate(list(learning.values.values()), 1)
    if is_probability(group) and wants_log(every[0]) and every[0].min() > 0:
        axes.set_ylim(max(every[1].min() / 1.5, every[0].min() / DEEPEST_DOUBT), min(every[2].max() * 1.5, 1.05))
        make_log(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="calls", ylabel=short(heading([group]), 36))
    if len(learning.values) > 1:
        figure.legend(loc="outside upper center", ncols=2)
    return figure


def _bars(
    names: list[str], shares: list[float], errors: list[float], texts: list[str], pitch: float
) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(WIDTH, 0.7 + pitch * len(names)), layout="constrained")
    axes, reaches = figure.subplots(), np.minimum(errors, [shares, 1 - np.array(shares)]).clip(0)
    bars = axes.barh(range(len(names)), shares, 0.22 / pitch, color=INK, xerr=reaches, ecolor=SOFT)
    axes.bar_label(bars, texts, padding=4)
    axes.set_yticks(range(len(names)), [short(name, 28) for name in names])
    axes.set(xlim=(0, 1.12), ylim=(len(names) - 0.4, -0.5), xticks=np.linspace(0, 1, 5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure, axes


def _influence(explanation: Explanation) -> Figure:
    ranked = explained.ranking(explanation)[: explained.MOST_ROWS]
    shares, errors = [one.narrowing or 0.0 for one in ranked], [one.error for one in ranked]
    figure, axes = _bars(
        [one.parameter for one in ranked], shares, errors, list(map(explained.narrowing_text, ranked)), 0.36
    )
    axes.set_xlabel("narrowing of the bounds, if known")
    return figure


def _modes(explanation: Explanation) -> Figure:
    modes = explanation.modes
    names, texts = [explained.mode_name(m, modes) for m in modes], [percent(m.share, m.error) for m in modes]
    figure, axes = _bars(names, [m.share for m in modes], [m.error for m in modes], texts, 0.62)
    for position, mode in enumerate(modes):
        typical = short(textwrap.shorten(f"as at {explained.typical_text(mode)}", 56, placeholder=" …"), 56)
        axes.text(0.01, position + 0.25, typical, va="top", fontsize=8, color="#55606e", in_layout=False)
    axes.set_xlabel("share of the probability")
    return figure


def _profiles(explanation: Explanation) -> Figure:
    ranked = [one.parameter for one in explained.ranking(explanation)]
    by_reach = [curve.parameter for curve in sorted(explanation.profiles, key=lambda curve: -curve.reach)]
    group = explanation.last
    first = group.arm.free[:1] if group.goal == "root" else ()
    names = list(dict.fromkeys([*first, *ranked, *by_reach]))[:MOST_PANELS]
    across = min(2, len(names))
    down = -(-len(names) // across)
    figure = Figure(figsize=(WIDTH, 0.8 + 1.9 * down if across > 1 else 3.2), layout="constrained")
    panels = [figure.add_subplot(down, across, 1)]
    panels += [figure.add_subplot(down, across, at, sharey=panels[0]) for at in range(2, len(names) + 1)]
    shown = [curve for curve in explanation.profiles if curve.parameter in names]
    for position, (axes, name) in enumerate(zip(panels, names, strict=True)):
        for curve in (curve for curve in shown if curve.parameter == name):
            _curve(axes, curve, len(explanation.groups) > 1)
        if group.goal == "root":
            mark_root(axes, group, name)
        if name in group.arm.whole:
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4 if across > 1 else 7, steps=[1, 2, 5, 10]))
        axes.set_xlabel(short(name, 28))
        axes.tick_params(labelleft=position % across == 0)
    values = np.concatenate([curve.value for curve in shown])
    reached = min(curve.value[curve.answer] for curve in shown)  # a log axis has no place for an answer of 0
    if is_probability(group) and wants_log(values) and 0 < reached < SMALL:
        panels[0].set_ylim(values[values > 0].min() / 1.6, min(values.max() * 1.6, 1.05))
        make_log(panels[0], "y")
    figure.supylabel(short(heading([group]), 48), fontsize=9)
    handles, labels = panels[0].get_legend_handles_labels()
    if labels:
        figure.legend(handles[::-1], labels[::-1], loc="outside upper center", ncols=2)
    return figure


def _curve(axes: Axes, curve: Profile, labelled: bool) -> None:
    colour, label = COLOURS[curve.goal], f"through the {curve.goal} bound" if labelled else None
    axes.fill_between(curve.at, curve.low, curve.high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(curve.at, curve.value, color=colour, linewidth=1.4, label=label)
    axes.plot(curve.at[curve.answer], curve.value[curve.answer], "o", color=colour, markersize=5)


def mark_root(axes: Axes, group: Group, name: str) -> None:
    """The target and, along the parameter that was solved for, the root's interval."""
    target = group.arm.settings.target[0]
    axes.axhline(target, color=ACCENT, linestyle="--", linewidth=1, label=f"target, {number(target, 6)}")
    ends = np.array([group.column(f"{side}_{name}")[0] for side in ("low", "high")])
    if name == group.arm.free[0] and np.isfinite(ends).all() and len(group.records) == 1:
        axes.axvspan(*ends, color=SOFT, alpha=0.5, linewidth=0)
        label = short(f"root, {name} = {places_of(group)[0].text}")
        axes.axvline(group.column(f"theta_{name}")[0], color=SOFT, linewidth=1, label=label, zorder=0)


def bare_root(group: Group) -> Figure:
    """With no curve: what was measured at the root and at its neighbour."""
    name, figure = group.arm.free[0], Figure(figsize=(WIDTH, 3), layout="constrained")
    axes = figure.subplots()
    columns = [(f"theta_{name}", "value", "value_low", "value_high")]
    if "neighbour" in group.summary:
        columns.append(("neighbour", "neighbour_value", "neighbour_low", "neighbour_high"))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    at, value, low, high = np.array([[group.column(key)[0] for key in keys] for keys in columns]).T
    axes.vlines(at, low, high, color=INK)
    axes.plot(at, value, "o", color=INK)
    mark_root(axes, group, name)
    axes.margins(0.3)
    axes.set(xlabel=short(name), ylabel=short(heading([group]), 36))
    figure.legend(loc="outside upper center", ncols=2)
    return figure
