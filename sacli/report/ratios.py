"""A regression's odds ratios or rate ratios: the table to publish, and its forest plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sacli.planning.groups import Group
from sacli.report.grid import Grid, chance, figures_for, number, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PLOTTED = 40


@dataclass(frozen=True)
class Line:
    """One coefficient, or a factor as a whole, which has a test and no estimate."""

    name: str
    no_effect: str
    ratio: float | None = None
    interval: tuple[Any, Any] = (None, None)
    wald: tuple[Any, Any] = (None, None)
    firth: float | None = None


def lines_of(group: Group) -> list[Line]:
    """Empty unless the group is a single fit of a regression."""
    problem, summary = group.arm.problem, group.summary
    if not problem.wording.ratio or group.goal != "fit" or len(group.records) > 1:
        return []

    def ratio(prefix: str, name: str) -> Any:
        value: Any = summary.get(f"{prefix}_{name}")
        with np.errstate(over="ignore"):
            return None if value is None else float(np.exp(value))

    lines = []
    for name in (name for name in problem.names if name != "Intercept"):
        for term, members in problem.facts.terms.items():
            if members[0] == name and f"upper_{term}" in summary:
                lines.append(Line(f"{term} (all)", _no_effect(group, term)))
        interval, wald = ((ratio(f"{kind}low", name), ratio(f"{kind}high", name)) for kind in ("", "wald_"))
        lines.append(Line(name, _no_effect(group, name), ratio("theta", name), interval, wald, ratio("firth", name)))
    return lines


def _no_effect(group: Group, name: str) -> str:
    summary: Any = group.summary
    value = summary.get(f"upper_{name}")
    if value is None:
        return ""
    if value == 0:
        return f"< {number(summary[f'upper_high_{name}'], 1)}"
    low, high = summary[f"upper_low_{name}"], summary[f"upper_high_{name}"]
    if low <= group.confidence.alpha < high:  # the figure alone would seem to decide the test
        return f"{number(value, 2)} ({number(low, 2)} to {number(high, 2)})"
    return chance(value) if value > 0.99 else number(value, 2)


def table(group: Group, title: str) -> Grid:
    wording = group.arm.problem.wording
    rows = [
        {
            "term": line.name,
            wording.ratio: estimate_text(line),
            f"{group.confidence} interval": span(*line.interval),
            "upper (no effect)": line.no_effect,
            "Wald's interval": span(*line.wald),
            "Firth's": number(line.firth, 3),
        }
        for line in lines_of(group)
    ]
    return Grid.of(": ".join(filter(None, (f"{wording.ratio.capitalize()}s, {wording.scope}", title))), rows)


def estimate_text(line: Line) -> str:
    if line.ratio is None:
        return "" if line.interval[0] is None else "undetermined"
    return number(line.ratio, figures_for(*line.interval))


def draw_forest(axes: "Axes", lines: list[Line], level: str, colours: tuple[str, str, str]) -> None:
    """An end that is infinite, or far beyond all the estimates, is an arrow."""
    ink, soft, accent = colours
    left, right = _limits(lines)
    for y, line in enumerate(lines):
        if line.wald[0] is not None:
            axes.plot(np.clip(line.wald, left, right), [y + 0.22] * 2, color=soft, linewidth=2, label="Wald's interval")
        if line.interval[0] is not None:
            ends = np.clip(line.interval, left, right)
            axes.plot(ends, [y, y], color=ink, linewidth=1.8, label=f"{level} plausibility interval")
            for end, shown, arrow in zip(line.interval, ends, "<>", strict=True):
                if end != shown:
                    axes.plot(shown, y, arrow, color=ink, markersize=6, clip_on=False)
        if line.ratio is not None and left < line.ratio < right:
            axes.plot(line.ratio, y, "s", color=ink, markersize=5)
        if line.firth is not None:
            axes.plot(line.firth, y, "D", color=accent, markerfacecolor="none", markersize=6, label="Firth's estimate")
        figures = f"{estimate_text(line)}\n({span(*line.interval)})" if line.interval[0] is not None else ""
        axes.text(1.03, y, figures, transform=axes.get_yaxis_transform(), va="center")
    axes.axvline(1, color=accent, linestyle="--", linewidth=1, zorder=0)
    axes.set(xscale="log", xlim=(left, right), ylim=(len(lines) - 0.4, -0.6))
    if right < 10 * left:  # too narrow for powers of ten
        from matplotlib.ticker import MaxNLocator

        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))  # so that 1 is a tick
    elif right < 1000 * left:
        from matplotlib.ticker import LogLocator

        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    handles = {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    axes.figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=2)


def _limits(lines: list[Line]) -> tuple[float, float]:
    values = [value for line in lines for value in (line.ratio, line.firth, *line.interval, *line.wald)]
    logs = np.log([1.0, *(value for value in values if value is not None and 1e-12 < value < 1e12)])
    margin = 0.08 * np.ptp(logs) or 1.0
    return float(np.exp(logs.min() - margin)), float(np.exp(logs.max() + margin))
