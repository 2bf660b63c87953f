"""Where an answer lies: each parameter to the digits that matter, and whether it is at an end of its range."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from sacli.certify.families import FAMILIES
from sacli.planning.groups import Group, Profile
from sacli.report.digits import at_place, place_of, supported
from sacli.report.grid import number
from sacli.report.naming import joined

MOST_NAMED = 6
MOST_ALIKE = 4  # groups of like parameters that one sentence can hold
FINEST, COARSEST = 1e-4, 0.03  # of its range: the limits of a parameter's doubt
USUAL_DOUBT = 0.01  # likewise, where nothing is known of how the value curves
ON_END = 0.005  # likewise: a parameter this near an end, and within its doubt, is said to be on it
SLIGHT = 0.1  # standard errors of a declared parameter
ON_EDGE = 1e-3  # of the way to the set's centre


@dataclass(frozen=True)
class Place:
    name: str
    text: str
    end: str = ""  # "bottom" or "top"
    flat: bool = False  # the value hardly depends on it


def places_of(group: Group) -> list[Place]:
    """Of a single run. Parameters that are fixed come last."""
    names = dict.fromkeys([*group.arm.free, *group.arm.problem.names])
    return [_place(group, name) for name in names]


def _place(group: Group, name: str) -> Place:
    summary: Any = group.summary
    value, space = summary[f"theta_{name}"], group.arm.space
    ends = summary.get(f"low_{name}"), summary.get(f"high_{name}")
    if value is None:
        return Place(name, "undetermined")
    if space is None or (name not in group.arm.free and not _follows(group, name)):
        return Place(name, number(value, 6) if space else supported(value, *ends))
    curve = next((own for own in group.profiles if own.parameter == name), None)
    low, high, width = _range(group, name)
    flat, doubt = curve is not None and curve.flat and not group.summary["warned"], _doubt(group, curve, width)
    doubt = min(doubt, _resolution(group, name))
    for end, limit in (("bottom", low), ("top", high)):
        if abs(value - limit) <= min(doubt, ON_END * width) and (value == limit or ends[0] is None):
            return Place(name, number(value if isinstance(value, int) else limit, 6), end, flat)
    if isinstance(value, int) or (ends[0] is not None and ends[0] < ends[1]):
        return Place(name, supported(value, *ends), "", flat)
    if group.goal == "root" and group.arm.settings.solve_for in (None, name):
        return Place(name, number(value, 6 if ends[0] is not None else 4))
    return Place(name, at_place(value, place_of(doubt)), "", flat)


def _resolution(group: Group, name: str) -> float:
    """For a declared parameter, a move that cannot change the value much. Near a chance of 0 that is very small."""
    names = group.arm.problem.names
    theta = np.array([group.column(f"theta_{own}")[0] for own in names])
    for entry in (entry for entry in group.arm.settings.declaration or () if names[entry.place] == name):
        family, at = FAMILIES[entry.family](entry.amount(theta)), theta[entry.place]
        return float(np.abs(family.from_standard(family.standard(at) + np.array([-SLIGHT, SLIGHT])) - at).max())
    return np.inf


def _follows(group: Group, name: str) -> bool:
    region = group.arm.space.region if group.arm.space else None
    return region is not None and group.arm.problem.names.index(name) in region.followers.places


def _range(group: Group, name: str) -> tuple[float, float, float]:
    """Its ends and its width. A constrained parameter has the ends that the user gave it."""
    space, place = group.arm.space, group.arm.problem.names.index(name)
    assert space is not None
    if (region := space.region) is not None and place in (held := [*region.places, *region.followers.places]):
        widths = np.append(region.width, region.width @ np.abs(region.followers.weights))
        at = held.index(place)
        return float(region.ends[0][at]), float(region.ends[1][at]), float(widths[at]) or 1.0
    axis = space.axis_of(name)
    return float(space.low[0, axis]), float(space.high[0, axis]), float(space.width[0, axis])


def _doubt(group: Group, curve: Profile | None, width: float) -> float:
    """How far the parameter could move before the value changed by its own error, if the curve is a parabola."""
    if curve is None:
        return USUAL_DOUBT * width
    at = curve.answer
    error, doubts = (curve.high[at] - curve.low[at]) / 2, []
    for side in (range(at - 1, -1, -1), range(at + 1, len(curve.at))):
        if clear := [other for other in side if not curve.low[other] <= curve.value[at] <= curve.high[other]]:
            change = abs(curve.value[clear[0]] - curve.value[at])
            doubts.append(abs(curve.at[clear[0]] - curve.at[at]) * math.sqrt(error / change))
    if not doubts and group.arm.space is not None and group.arm.space.constrained:
        return USUAL_DOUBT * width
    return float(np.clip(max(doubts, default=width), FINEST * width, COARSEST * width))


def where(group: Group, leaving: str | None = None) -> str:
    """Such as "a = 1 and b = 2, both at the ends of their ranges". Empty if no parameter matters."""
    every = [p for p in places_of(group) if p.name != leaving and (p.name in group.arm.free or _follows(group, p.name))]
    places = [place for place in every if not place.flat]
    if len(places) > MOST_NAMED and len(alike := _alike(places)) <= MOST_ALIKE:
        return "; ".join(map(_together, alike))
    if len(places) > MOST_NAMED:
        reaches = {curve.parameter: curve.reach for curve in group.profiles}
        places.sort(key=lambda place: -reaches.get(place.name, 0.0))
    shown, on_ends = places[:MOST_NAMED], [place for place in places if place.end]
    texts = [f"{place.name} = {place.text}" for place in shown]
    if len(places) > len(shown):
        every_one = ", all at the ends of their ranges" if len(on_ends) == len(places) else ""
        return f"{', '.join(texts)} and {len(places) - len(shown):,} more{every_one}"
    if _is_on_edge(group):
        return f"{joined(texts)}, on the edge of the constraints" if texts else ""
    if len(on_ends) == len(places) > 1:
        return f"{joined(texts)}, {'both' if len(places) == 2 else 'all'} at the ends of their ranges"
    return joined(
        [f"{text} (the {p.end} of its range)" if p.end else text for text, p in zip(texts, shown, strict=True)]
    )


def _alike(places: list[Place]) -> list[list[Place]]:
    """Those at the same end of their ranges go together."""
    found: dict[str, list[Place]] = defaultdict(list)
    for place in places:
        found[place.end or place.name].append(place)
    return list(found.values())


def _together(places: list[Place]) -> str:
    first, names = places[0], [place.name for place in places]
    if len(places) == 1:
        return f"{first.name} = {first.text}"
    named = joined(names if len(names) <= 3 else [*names[:2], f"{len(names) - 2:,} more"])
    shared = f" ({first.text})" if all(place.text == first.text for place in places) else ""
    return f"the {first.end} of the range{shared} for {named}"


def _is_on_edge(group: Group) -> bool:
    """Whether a small step outwards leaves the set, and no end of a range explains that."""
    space = group.arm.space
    if space is None or not space.constrained or space.region is None:
        return False
    region, names = space.region, group.arm.problem.names
    leaders = np.array([group.column(f"theta_{names[place]}")[0] for place in region.places])
    outside = not region.holds((leaders + ON_EDGE * (leaders - region.centre))[None])[0]
    return outside and not any(_place(group, names[at]).end for at in (*region.places, *region.followers.places))


def hardly_matter(group: Group) -> list[str]:
    return [place.name for place in places_of(group) if place.flat]
