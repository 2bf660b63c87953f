"""A declared simulator's certificate, as a regulator would check it: its tiles, its corners and what it cost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

from sacli.certify.declared import LUCK
from sacli.certify.limits import clopper_pearson
from sacli.planning.groups import Group, Record
from sacli.report import certified
from sacli.report.grid import Grid, count, number
from sacli.report.places import where
from sacli.report.tables import title_of


@dataclass(frozen=True)
class Layout:
    """In the declared parameters alone."""

    names: list[str]
    sign: float  # 1 for an upper limit
    low: Array  # (T, q), like high
    high: Array
    limits: Array
    points: Array  # (n, q)
    draws: Array
    events: Array

    @classmethod
    def of(cls, group: Group) -> "Layout":
        settings, names = group.arm.settings, group.arm.problem.names
        places = np.array([entry.place for entry in settings.declaration or ()])
        tiles, corners = group.exhibits["tiles"], group.exhibits["corners"]
        corners, sign = corners[corners[:, -2] > 0], 1.0 if (settings.bound or group.goal) == "upper" else -1.0
        ends = tiles[:, places], tiles[:, len(names) + places]
        return cls(
            [names[place] for place in places], sign, *ends, tiles[:, -1], corners[:, places], *corners[:, -2:].T
        )

    @property
    def estimates(self) -> Array:
        return np.asarray(self.events / self.draws)

    @property
    def assurance(self) -> Array:
        """How far out each point's chance surely is, which discounts the lucky ones with few draws."""
        return self.sign * clopper_pearson(self.events, self.draws, LUCK, -self.sign)


def caption(group: Group) -> str:
    several = len(group.arm.settings.declaration or ()) > 2
    worst = ", each at its worst over the other parameters" if several else ""
    at = f" at {certified.safe_text(group)}" if group.goal == "root" else ""
    return f"The estimate and the certified limit over the whole set{at}{worst}"


def tables(groups: list[Group]) -> list[Grid]:
    """For single runs."""
    shown = [group for group in groups if "tiles" in group.exhibits and len(group.records) == 1 and not group.arm.point]
    return [_table(group, title_of(group, groups)) for group in shown]


def _table(group: Group, title: str) -> Grid:
    found = Layout.of(group)
    point = zip(found.names, found.points[found.assurance.argmax()], strict=True)
    is_root, at_corner = group.goal == "root", ", ".join(f"{name} = {number(value, 3)}" for name, value in point)
    facts = {
        "design": certified.safe_text(group) if is_root else "",
        "certified limit": certified.safe_limit_text(group) if is_root else certified.limit_text(group),
        "its confidence": f"{group.confidence.one_sided}, one-sided",
        "worst case found": at_corner if is_root else where(group) or at_corner,
        "tiles": count(len(found.limits)),
        "simulations, in all": count(int(group.column("simulations")[0] + group.column("evaluations")[0])),
        "seed": str(group.arm.seed),
    }
    rows = [{"item": item, "figure": text} for item, text in facts.items() if text]
    return Grid.of(": ".join(filter(None, ("The certificate", title))), rows, 2)


def tile_rows(groups: list[Group]) -> Iterator[Record]:
    for group in (group for group in groups if "tiles" in group.exhibits):
        found = Layout.of(group)
        for low, high, limit in zip(found.low.tolist(), found.high.tolist(), found.limits.tolist(), strict=True):
            ends = {
                f"{side}_{name}": end
                for name, *both in zip(found.names, low, high, strict=True)
                for side, end in zip(("low", "high"), both, strict=True)
            }
            yield {**_which(group), **ends, "certified_limit": limit}


def corner_rows(groups: list[Group]) -> Iterator[Record]:
    for group in (group for group in groups if "tiles" in group.exhibits):
        found = Layout.of(group)
        for point, draws, events in zip(found.points.tolist(), found.draws, found.events, strict=True):
            theta = {f"theta_{name}": value for name, value in zip(found.names, point, strict=True)}
            yield {**_which(group), **theta, "draws": int(draws), "events": int(events)}


def _which(group: Group) -> Record:
    return {"experiment": group.experiment.name, "label": group.label, "goal": group.goal, **group.arm.sweep_columns}
