"""Certified limits in words: what they say, what they rest on, and why a bound has none."""

from collections import defaultdict
from typing import Any

from sacli.certify.limits import BETTING, BINOMIAL, ENUMERATION, HOLDER, NONE, NORMAL
from sacli.methods.method import OPTIMA
from sacli.planning.groups import Group
from sacli.report.digits import outwards
from sacli.report.grid import number, visible
from sacli.report.naming import subject

RELATIONS = {"lower": "at least", "upper": "at most"}
ON_ONE_SAMPLE = "interval arithmetic over the whole set, on one sample of independent draws, and "
RESTS_ON = {
    BINOMIAL: ON_ONE_SAMPLE + "Clopper and Pearson's limit, which is exact",
    BETTING: ON_ONE_SAMPLE + "a limit for weighted draws that holds at any sample size",
    NORMAL: ON_ONE_SAMPLE + "the normal approximation, so its confidence is a large-sample one",
    HOLDER: "the declaration under `certify`, Clopper and Pearson's exact limits on fresh draws at the corners of "
    "tiles that cover the set, and Hölder's inequality between them",
    ENUMERATION: "a sum over every outcome, bounded over the whole set, so it has no sampling error",
}
STORED = "these rows were stored by a release that made none"
TO_TIGHTEN = "raise budget.simulations, narrow the ranges, or rewrite the formulas so that each name occurs once"


def has_limit(group: Group) -> bool:
    """Each replication has its own, and their average is none."""
    return len(group.records) == 1 and group.goal in OPTIMA and group.summary.get("certified_limit") is not None


def is_searched(group: Group) -> bool:
    return group.goal in OPTIMA and (group.records[0]["stop"] != "no search" or group.arm.problem.two_sided)


def limit_text(group: Group) -> str:
    """Empty if there is none."""
    if not has_limit(group):
        return ""
    summary: Any = group.summary
    return outwards(summary["certified_limit"], summary["value"], group.goal == "upper")


def solved_name(group: Group) -> str:
    return group.arm.free[0] if group.arm.free else ""


def safe_value(group: Group) -> str:
    """Just as it was examined, since a step may lie beside it."""
    value: Any = group.summary.get(f"safe_{solved_name(group)}")
    if value is None or len(group.records) > 1:
        return ""
    return repr(value).removesuffix(".0")


def safe_text(group: Group) -> str:
    return safe_value(group) and f"{solved_name(group)} = {safe_value(group)}"


def safe_limit_text(group: Group) -> str:
    summary: Any = group.summary
    return outwards(summary["limit_at_safe"], summary["value_at_safe"], group.arm.settings.bound == "upper")


def safe_sentences(group: Group) -> list[str]:
    """For a single root with a safe side. None if it has none."""
    settings, record = group.arm.settings, group.records[0]
    if not settings.bound or not safe_value(group):
        return []
    basis, has_others = str(record.get("certificate", NONE)), len(group.arm.free) > 1
    sure = "" if record.get("estimator") == ENUMERATION else f", with {group.confidence.one_sided} confidence"
    everywhere = has_others and not basis.startswith(NONE)
    anywhere = f" wherever in their ranges{_within(group)} the other parameters lie"
    scope = anywhere if everywhere else " in the worst case found" * has_others
    kept = f"{subject(group)} {RELATIONS[settings.bound]} {number(settings.target[0], 6)}"
    found = [f"{safe_text(group)} keeps {kept}{scope}{sure}."]
    found.append(f"With that {solved_name(group)} it is {RELATIONS[settings.bound]} {safe_limit_text(group)}.")
    return found + ["That is not certified: the search may have missed a worse case."] * (has_others and not everywhere)


def _within(group: Group) -> str:
    return " and constraints" if group.arm.space is not None and group.arm.space.constrained else ""


def _to_tighten(groups: list[Group]) -> str:
    by_formulas = any(group.arm.settings.certify for group in groups)
    return TO_TIGHTEN if by_formulas else "raise budget.simulations or narrow the ranges"


def sentences(groups: list[Group]) -> list[str]:
    """For the bounds of one run, the upper first."""
    certified, found = [group for group in reversed(groups) if has_limit(group)], list[str]()
    for group in certified:
        if group.arm.problem.facts.is_event and group.summary["certified_limit"] == (group.goal == "upper"):
            continue  # every chance lies from 0 to 1
        sure = (
            "" if group.records[0]["certificate"] == ENUMERATION else f", with {group.confidence.one_sided} confidence"
        )
        opening = "Likewise" if found else f"Wherever in these ranges{_within(group)} the parameters lie,"
        found.append(f"{opening} it is {RELATIONS[group.goal]} {limit_text(group)}{sure}.")
    if loose := [group.goal for group in certified if group.records[0]["certificate_stop"] == "budget"]:
        which = "these limits were" if len(loose) > 1 else f"the {loose[0]} limit was"
        found.append(
            f"The budget ended before {which} tight, so a better point than the search's is not ruled out. "
            f"To tighten {'them' if loose[1:] else 'it'}, {_to_tighten(groups)}."
        )
    if estimated := [group.goal for group in groups if is_searched(group) and not has_limit(group)]:
        which = f"The {estimated[0]} bound has" if certified else "There is"
        ends = "ends of the intervals are estimates" if estimated[1:] else "end of the interval is an estimate"
        found.append(f"{which} no certified limit, so the outer {ends}: the search may have missed a better point.")
    return found


def notes(groups: list[Group]) -> list[str]:
    """A note that holds for only one of the two bounds says which."""
    goals: dict[str, set[str]] = defaultdict(set)
    searched = [group for group in groups if is_searched(group) or (group.arm.settings.bound and group.arm.free[1:])]
    for group in searched:
        for record in (own for own in group.records if is_searched(group) or own.get("limit_at_safe") is not None):
            goals[str(record.get("certificate") or f"{NONE}{group.arm.uncertified or STORED}")].add(group.goal)
    found, both = [], {group.goal for group in searched} == {*OPTIMA}
    for basis, own in goals.items():
        side = f"{min(own)} " if both and len(own) == 1 else ""
        if basis.startswith(NONE):
            found.append(f"there is no certified {side}limit, since {basis.removeprefix(NONE)}")
        else:
            found.append(f"the certified {side}limit rests on {RESTS_ON[basis]}")
    if any(record.get("certificate_stop") == "budget" for g in searched if not _is_told(g) for record in g.records):
        found.append(f"some certified limits are loose, as the column certificate_stop shows: {_to_tighten(groups)}")
    return list(map(visible, found))


def _is_told(group: Group) -> bool:
    """Whether `sentences` speaks of it."""
    return len(group.records) == 1 and not group.arm.point
