"""A sweep as curves: its tables, sentences and warnings."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from sacli.core.answers import NO_ROOT
from sacli.errors import listed
from sacli.planning.groups import BOTH, Group
from sacli.report import certified
from sacli.report.digits import limits, supported
from sacli.report.grid import Grid, number, visible, with_spread
from sacli.report.naming import measure_cell, opening, subject
from sacli.report.places import places_of
from sacli.report.tables import accuracy_tables, estimate_of, point_text, title_for_values, value_of
from sacli.solving.band import BAND

MOST_PARAMETERS = 3  # side by side in a table
SENTENCE_FIGURES = 4
MOST_SENTENCES = 8  # more curves than this are for the table to tell


@dataclass(frozen=True)
class Curve:
    """The groups that differ only in the value of one swept name, in its order."""

    name: str
    groups: list[Group]

    @property
    def first(self) -> Group:
        return self.groups[0]

    @property
    def places(self) -> list[float]:
        return [group.arm.point[self.name] for group in self.groups]

    @property
    def gaps(self) -> list[float]:
        """The places at which a search found no root."""
        return [group.arm.point[self.name] for group in self.groups if rootless(group)]

    @property
    def others(self) -> str:
        """The values of the other swept names."""
        return point_text({name: value for name, value in self.first.arm.point.items() if name != self.name})

    @property
    def shown(self) -> tuple[str, ...]:
        """What a user reads off the curve: the columns of the answer for a root or a fit, or else the value."""
        arm = self.first.arm
        if self.first.goal not in ("root", "fit") or not arm.free:
            return ("value",)
        return tuple(f"theta_{name}" for name in _leading(self.first)[: 1 if arm.settings.solve_for else None])


def _leading(group: Group) -> list[str]:
    """The parameters that there is room for. A fit's intercept is seldom what was asked about, so it comes last."""
    names = sorted(group.arm.free, key=lambda name: group.goal == "fit" and name == "Intercept")
    return names[:MOST_PARAMETERS]


def curves_along(name: str, groups: list[Group]) -> list[Curve]:
    found: dict[Any, list[Group]] = defaultdict(list)
    for group in groups:
        if name in group.arm.point:
            others = tuple(pair for pair in group.arm.point.items() if pair[0] != name)
            found[group.experiment.name, group.label, group.assertion_as_written, others, group.goal].append(group)
    return [Curve(name, sorted(members, key=lambda g: g.arm.point[name])) for members in found.values()]


def main_curves(groups: list[Group]) -> list[Curve]:
    """Each search's curves along its name with the most values, or the first such."""
    searches: dict[tuple[str, str], list[Group]] = defaultdict(list)
    for group in groups:
        searches[group.experiment.name, group.label].append(group)
    curves = []
    for members in searches.values():
        counts = {name: len({group.arm.point[name] for group in members}) for name in members[0].arm.point}
        curves += curves_along(max(counts, key=counts.__getitem__), members)
    return curves


def subject_of(group: Group, groups: list[Group]) -> str:
    """What tells a group from the others at its point, its goal aside."""
    name = group.experiment.name if len({g.experiment.name for g in groups}) > 1 else ""
    return ", ".join(filter(None, (name, group.label, group.assertion_as_written)))


def tables(groups: list[Group], comparing: bool) -> list[Grid]:
    if not groups:
        return []
    bounds = [group for group in groups if group.goal not in ("root", "fit")]
    solved = [group for group in groups if group.goal in ("root", "fit")]
    placed = [group for group in bounds if group.arm.free and group.arm.problem.wording.shows_point]
    most = max(len(group.records) for group in groups)
    over = f": mean (sd) over {most:,} replications" if most > 1 else ""
    found = []
    if bounds:
        title = f"{title_for_values(bounds)}{over}"
        found.append(_table(title, bounds, lambda group: measure_cell(group, bounds) | _value_cells(group)))
    if placed:
        found.append(_table(f"Where each bound lies{_cut(placed)}{over}", placed, _place_cells))
    if solved:
        found.append(_table(f"The answer{_cut(solved)}{over}", solved, _answer_cells))
    if comparing and bounds:
        found.append(_table("Paired difference from the first row (se)", bounds, _difference_cells))
    return found + accuracy_tables(groups)


def _cut(groups: list[Group]) -> str:
    many = any(len(group.arm.free) > MOST_PARAMETERS for group in groups)
    return f" ({MOST_PARAMETERS} of the parameters; results.csv has all)" if many else ""


def _table(title: str, groups: list[Group], cells_of: Any) -> Grid:
    """One row for each point and subject, in which the goals stand side by side."""
    names = list(dict.fromkeys(name for group in groups for name in group.arm.point))
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for group in groups:
        start = {name: number(group.arm.point.get(name), 6) for name in names}
        start["search "] = subject_of(group, groups)
        # A swept name is one word, so a space keeps these headings apart from it.
        cells = {f"{heading} ": text for heading, text in cells_of(group).items()}
        rows.setdefault(tuple(start.values()), start).update(cells)
    grid = Grid.of(title, list(rows.values()), len(names) + 1)
    return Grid(grid.title, [heading.strip() for heading in grid.headers], grid.rows, grid.labels)


def _side(group: Group) -> str:
    return "value" if group.goal == BOTH or group.arm.fixed else group.goal


def _value_cells(group: Group) -> dict[str, str]:
    summary, side = group.summary, _side(group)
    interval = limits(summary["value_low"], summary["value_high"]) if len(group.records) == 1 else ""
    return {
        side: value_of(summary),
        f"{group.confidence} interval" if side == "value" else f"{side}, {group.confidence}": interval,
        f"{side}, certified": certified.limit_text(group),
    }


def _place_cells(group: Group) -> dict[str, str]:
    return {f"{name} at {group.goal}": _estimate(group, name) for name in _leading(group)}


def _answer_cells(group: Group) -> dict[str, str]:
    cells = {}
    for name in _leading(group):
        cells[name] = _estimate(group, name)
        cells[f"{name}, {group.confidence}"] = estimate_of(group, name).get(f"{group.confidence} interval", "")
    if group.goal == "root":
        cells |= {f"{name}, safe": certified.safe_value(group) for name in group.arm.free[:1]}
        cells["value there"] = value_of(group.summary)
        if missing := rootless(group):
            cells["note"] = "no root" if len(group.records) == 1 else f"no root in {missing:,}"
    return cells


def _estimate(group: Group, name: str) -> str:
    if len(group.records) == 1:
        return next(place.text for place in places_of(group) if place.name == name)
    return next(iter(estimate_of(group, name).values()))


def _difference_cells(group: Group) -> dict[str, str]:
    return {_side(group): with_spread(group.summary.get("difference"), group.summary.get("difference_se"))}


def conclusions(groups: list[Group]) -> list[str]:
    curves = main_curves(groups)
    if len(curves) > MOST_SENTENCES:
        return [f"The sweep gives {len(curves):,} curves along {curves[0].name}: see the table and the plot."]
    return [visible(_sentence(curve, groups)) for curve in curves]


def _name_of(curve: Curve) -> str:
    column, first = curve.shown[0], curve.first
    if column != "value":
        return f"The {first.goal} for {column.removeprefix('theta_')}"
    if first.assertion:
        return f"The {first.goal} probability"
    if first.goal == BAND or _side(first) == "value":
        return opening(subject(first))
    return f"The {first.goal} bound on {subject(first)}"


def _sentence(curve: Curve, groups: list[Group]) -> str:
    what, first = _name_of(curve), curve.first
    sentences = []
    if safe := [group for group in curve.groups if group.arm.settings.bound and certified.safe_value(group)]:
        ends = (
            f"{certified.safe_value(g)} at {curve.name} = {number(g.arm.point[curve.name])}"
            for g in (safe[0], safe[-1])
        )
        change = f"{'goes from' if safe[1:] else 'is'} {' to '.join(dict.fromkeys(ends))}"
        sentences.append(f"The safe value of {certified.solved_name(first)} {change}.")
    if answered := [group for group in curve.groups if not rootless(group)]:
        start, end = (
            f"{_height(group, curve.shown[0])} at {curve.name} = {number(group.arm.point[curve.name])}"
            for group in (answered[0], answered[-1])
        )
        sentences.append(f"{what} goes from {start} to {end}." if len(answered) > 1 else f"{what} is {start}.")
    if gaps := [number(place) for place in curve.gaps]:
        missing = "Some replications found no root" if len(first.records) > 1 else "No root was found"
        sentences.append(f"{missing} at {curve.name} = {listed(gaps)}.")
    if any(group.summary["warned"] for group in curve.groups):
        sentences.append("See the warning.")
    lead = ", ".join(filter(None, (subject_of(first, groups), curve.others)))
    return ": ".join(filter(None, (lead, " ".join(sentences))))


def _height(group: Group, column: str) -> str:
    if column != "value":
        return _estimate(group, column.removeprefix("theta_")).partition(" ")[0]
    summary = group.summary
    return supported(summary["value"], summary["value_low"], summary["value_high"], SENTENCE_FIGURES) or "undefined"


def rootless(group: Group) -> int:
    """How many replications found no root."""
    return sum(record["stop"] in NO_ROOT for record in group.records)


def idle_names(groups: list[Group]) -> list[str]:
    """All points share their random numbers, so a name that the problem ignores changes no digit."""
    found = []
    for name in dict.fromkeys(name for group in groups for name in group.arm.point):
        curves = [curve for curve in curves_along(name, groups) if len(curve.groups) > 1]
        if curves and all(map(_is_level, curves)):
            found.append(f"the results are the same at every value of {name}: check that the problem uses that name")
    return found


def _is_level(curve: Curve) -> bool:
    columns = ("value", "value_low", *curve.shown)
    return all(len({group.summary.get(column) for group in curve.groups}) == 1 for column in columns)
