"""A single run's bounds or root, in plain sentences."""

from typing import Any

from sacli.planning.groups import Group
from sacli.report import certified
from sacli.report.digits import BRIEF_FIGURES, MOST_FIGURES, is_exact, limits, supported
from sacli.report.grid import number
from sacli.report.naming import joined, opening, subject
from sacli.report.places import MOST_NAMED, hardly_matter, places_of, where

SUPERLATIVES = {"lower": "lowest", "upper": "highest"}


def doubt(*groups: Group) -> str:
    return " See the warning." if any(group.summary["warned"] for group in groups) else ""


def bounds(lower: Group, upper: Group) -> list[str]:
    """The range first, then how sure its ends are."""
    low, high = _told_apart(lower, upper)
    named = opening(subject(upper))
    if _is_unseen(upper):
        return [f"{named} is {_value(upper)}.{doubt(lower, upper)}", *certified.sentences([upper])]
    first = f"{named} lies between {low} and {high}"
    if at := where(upper):
        first += f"; it is highest at {at}"
    found = [f"{first}.{doubt(lower, upper)}"]
    if at := where(lower):
        found.append(f"It could not be told from 0 at {at}." if _is_unseen(lower) else f"It is lowest at {at}.")
    return [*found, *_indifference([lower, upper]), *_sureness(lower, upper), *certified.sentences([lower, upper])]


def _told_apart(lower: Group, upper: Group) -> tuple[str, str]:
    """With more figures if the two are close: their difference is what the user asked for."""
    ends: Any = lower.summary["value"], upper.summary["value"]
    most = BRIEF_FIGURES
    while most < MOST_FIGURES and 0 < abs(ends[1] - ends[0]) < max(map(abs, ends)) * 10.0 ** (2 - most):
        most += 1
    return _figure(lower, most), _figure(upper, most)


def _sureness(lower: Group, upper: Group) -> list[str]:
    low, high = (limits(group.summary["value_low"], group.summary["value_high"]) for group in (lower, upper))
    if "exact" in (low, high) or not low or not high:
        return []
    return [f"The {upper.confidence} intervals of these bounds are {low} and {high}."]


def _indifference(groups: list[Group]) -> list[str]:
    flat = {group.goal: hardly_matter(group) for group in groups}
    everywhere = [name for name in flat[groups[0].goal] if groups[1:] and all(name in own for own in flat.values())]
    found = [f"At both bounds, it hardly depends on {few(everywhere)}."] if everywhere else []
    for goal, names in flat.items():
        if own := [name for name in names if name not in everywhere]:
            there = f"At its {SUPERLATIVES[goal]}" if goal in SUPERLATIVES else "There"
            found.append(f"{there}, it hardly depends on {few(own)}.")
    return found


def few(names: list[str]) -> str:
    rest = [f"{len(names) - MOST_NAMED:,} more"] if len(names) > MOST_NAMED else []
    return joined([*names[:MOST_NAMED], *rest])


def single(group: Group) -> list[str]:
    """One bound, one root, or a value with nothing to search."""
    named, at = subject(group), where(group)
    if group.summary["value"] is None:
        return [f"{opening(named)} is undefined{f' at {at}' if at else ''}.{doubt(group)}"]
    if group.records[0]["stop"] == "no search":
        what = f"the {group.goal} bound on {named}" if group.arm.problem.two_sided else named
        return [f"{opening(what)} is {_value(group)}{f' at {at}' if at else ''}.{doubt(group)}"]
    if group.goal == "root":
        return [*certified.safe_sentences(group), _root(group) + doubt(group), *_indifference([group])]
    extreme = f"is {SUPERLATIVES[group.goal]} at {at}, where it is" if at else f"is, at its {SUPERLATIVES[group.goal]},"
    sentence = f"{opening(named)} {extreme} {_value(group)}."
    return [sentence + doubt(group), *_indifference([group]), *certified.sentences([group])]


def _is_unseen(group: Group) -> bool:
    summary: Any = group.summary
    return bool(summary["value"] == 0 == summary["value_low"] < summary["value_high"])


def _figure(group: Group, most: int = MOST_FIGURES) -> str:
    summary = group.summary
    return supported(summary["value"], summary["value_low"], summary["value_high"], most)


def _value(group: Group) -> str:
    if _is_unseen(group):
        return f"at most {number(group.summary['value_high'], 2)}, with {group.confidence.one_sided} confidence"
    return _figure(group) + _interval(group, group.summary["value_low"], group.summary["value_high"])


def _interval(group: Group, low: Any, high: Any) -> str:
    return f" ({group.confidence} interval {limits(low, high)})" if low is not None and not is_exact(low, high) else ""


def _root(group: Group) -> str:
    summary, settings, stop = group.summary, group.arm.settings, group.records[0]["stop"]
    name, named = group.arm.free[0], subject(group)
    target = number(settings.target[0], 6) if len(set(settings.target)) == 1 else "its target"
    ends = summary.get(f"low_{name}"), summary.get(f"high_{name}")
    against = settings.bound is not None and len(group.arm.free) > 1
    several = len(group.arm.free) > 1 and not against
    at = where(group) if several else f"{name} = {places_of(group)[0].text}"
    there = f"There it is {_value(group)}."
    if against:
        named = f"the {SUPERLATIVES[str(settings.bound)]} value of {named}"
        worst = where(group, leaving=name)
        there = f"The worst case there is {worst}, where it is {_value(group)}." if worst else there
    if stop == "not bracketed" and not against:
        return f"No root was found in the box: {named} comes closest to {target} at {at}. {there}"
    if stop == "missed" and certified.safe_value(group):
        return f"{opening(named)} may jump across {target}: the search for a root ended at {at}. {there}"
    if stop == "missed" or (ends[0] is None and (against or summary["warned"])):
        return f"No root was found for {named}. The search ended at {at}. {there}"
    if not several:
        at += _interval(group, *ends)
    if "neighbour" in summary:
        return f"{at} is the smallest whole number at which {named} reaches {target}. {there}{_dips(group, name)}"
    return f"{opening(named)} equals {target} at {at}.{f' {there}' if against else ''}"


def _dips(group: Group, name: str) -> str:
    holds = group.summary.get("holds_from")
    if holds is None or holds == group.summary[f"theta_{name}"]:
        return ""
    return f" It is not monotone: it falls short again further on, and holds the target from {name} = {holds}."
