"""The answer in plain sentences, and what to note and to doubt beside it."""

import re
from collections import defaultdict
from itertools import groupby
from typing import Any

import numpy as np

from sacli.certify.limits import HOLDER
from sacli.core.confidence import percent
from sacli.data.notes import Decisive
from sacli.planning.arms import Arm
from sacli.planning.groups import Group
from sacli.planning.plan import Experiment
from sacli.report import answers, bands, ratios
from sacli.report.digits import supported
from sacli.report.grid import number, span, visible
from sacli.report.naming import joined, subject
from sacli.report.places import MOST_NAMED
from sacli.report.tables import estimate_of, point_text, title_of
from sacli.solving.band import BAND

MOST_POINTS_NAMED = 6  # in a warning that several points of a sweep share


def conclusions(groups: list[Group]) -> list[str]:
    found, several = [], len({group.experiment.name for group in groups}) > 1
    for _, alike in groupby(groups, lambda group: (id(group.arm), group.label)):
        own = list(alike)
        lead = ", ".join(filter(None, (own[0].experiment.name if several else "", own[0].label)))
        sentences = _sentences(own)
        found += [f"{lead}: {' '.join(sentences)}"] if lead else sentences
    return list(map(visible, found))


def remarks(groups: list[Group]) -> list[str]:
    """How to read the conclusions."""
    found = [text for group in groups for text in group.arm.problem.facts.remarks]
    for group in (group for group in groups if any(record.get("certificate") == HOLDER for record in group.records)):
        is_shared = all(other.arm.assumption == group.arm.assumption for other in groups)
        found.append(": ".join(filter(None, ("" if is_shared else group.label, group.arm.assumption))))
    return list(map(visible, dict.fromkeys(found)))


def _sentences(groups: list[Group]) -> list[str]:
    """For the searches of one row of a config."""
    first = groups[0]
    searched = first.records[0]["stop"] != "no search" or (first.arm.problem.two_sided and not first.arm.free)
    if (
        [group.goal for group in groups] == ["lower", "upper"]
        and len(first.records) == 1
        and not first.assertion
        and searched
    ):
        return answers.bounds(*groups)
    return [sentence for group in groups for sentence in _of_one(group)]


def _of_one(group: Group) -> list[str]:
    if group.goal == BAND:
        return [bands.sentence(group)]
    if len(group.records) > 1:
        return [_over_replications(group)]
    if group.goal == "fit":
        return _fit(group)
    if group.assertion:
        return [_assertion(group.assertion, group.goal, group.summary, group.confidence.alpha)]
    return answers.single(group)


def _over_replications(group: Group) -> str:
    count = f"Over {len(group.records):,} replications"
    if group.goal in ("fit", "root"):
        names = group.arm.problem.names[:4]
        return (
            f"{count}, the {group.goal} averages "
            + ", ".join(f"{n} = {number(group.summary[f'theta_{n}'])}" for n in names)
            + "."
        )
    values = group.column("value")
    what = (
        f"the {group.goal} probability of {group.assertion}"
        if group.assertion
        else f"the {group.goal} bound found for {subject(group)}"
    )
    what = subject(group) if group.arm.fixed else what
    if not np.isfinite(values).all():
        return f"{count}, {what} is {number(sum(values.tolist())) or 'undefined'}."
    error = values.std(ddof=1) / np.sqrt(len(values))
    mean = supported(float(values.mean()), values.mean() - 2 * error, values.mean() + 2 * error)
    return f"{count}, {what} averages {mean} (standard error {number(error, 2)})."


def _assertion(text: str, goal: str, summary: Any, level: float) -> str:
    value, low, high = summary["value"], summary["value_low"], summary["value_high"]
    if goal == "lower":
        return f"{text} has lower probability {_support(value, low, high, level)}"
    opening = f"{text} has upper probability {supported(value, low, high) if value else f'below {number(high, 2)}'}"
    if summary.get("lower"):
        lower = summary["lower"], summary["lower_low"], summary["lower_high"]
        return f"{opening} and lower probability {_support(*lower, level)}"
    if high <= level:
        return f"{opening}: the data are evidence against it, and a test at the {percent(level)} level rejects it."
    if low <= level:
        return f"{opening}: too close to {level:g} to call on this budget."
    return f"{opening}: it remains plausible. That does not show it to be true."


def _support(value: float, low: float, high: float, level: float) -> str:
    figure = supported(value, low, high)
    if low >= 1 - level:
        return f"{figure}: the data support it, and a test at the {percent(level)} level rejects its opposite."
    if high >= 1 - level:
        return f"{figure}: too close to {1 - level:g} to call on this budget."
    return f"{figure}: the data do not establish it, since its opposite remains plausible."


def _fit(group: Group) -> list[str]:
    """The estimates first, led by those whose intervals exclude no effect."""
    summary: Any = group.summary
    names = [name for name in group.arm.problem.names if name != "Intercept"] or ["Intercept"]
    if any(summary.get(f"low_{name}") is None for name in names):
        return ["The fit failed: see the warning."]
    clear = [name for name in names if not summary[f"low_{name}"] <= 0 <= summary[f"high_{name}"]]
    if lines := ratios.lines_of(group):
        what, no_effect = group.arm.problem.wording.ratio, 1
        figures = {line.name: (ratios.estimate_text(line), span(*line.interval)) for line in lines}
    else:
        what, no_effect = "coefficient", 0
        cells = {name: estimate_of(group, name) for name in names}
        figures = {name: (own["estimate"], own[f"{group.confidence} interval"]) for name, own in cells.items()}
    shown = sorted(names, key=lambda name: name not in clear)[:MOST_NAMED]
    estimates = [f"{figures[name][0]} for {name} ({group.confidence} interval {figures[name][1]})" for name in shown]
    rest = f"; the table has {len(names) - len(shown):,} more" if len(names) > len(shown) else ""
    if clear:
        verdict = f"The interval excludes {no_effect} for {answers.few(clear)}."
    else:
        verdict = f"{'Every' if len(names) > 1 else 'The'} interval includes {no_effect}."
    if "r_hat" in summary:
        basis = f"The chains gave R-hat {summary['r_hat']:.3f} and an effective sample size of {summary['ess']:,.0f}."
    else:
        basis = f"An interval holds the values whose upper probability is above {group.confidence.alpha:g}."
    return [f"The {what} is {joined(estimates)}{rest}.{answers.doubt(group)}", f"{verdict} {basis}"]


def notes(experiments: list[Experiment]) -> list[str]:
    """What reading the problem turned up."""
    return _each(experiments, lambda arm: arm.problem.facts.notes)


def decisive_notes(experiments: list[Experiment]) -> list[str]:
    """The notes that can change a result's sign or size."""
    return _each(experiments, lambda arm: [note for note in arm.problem.facts.notes if isinstance(note, Decisive)])


def cautions(experiments: list[Experiment]) -> list[str]:
    """Warnings that are known before anything runs."""
    read = [visible(text) for experiment in experiments for text in experiment.source.warnings]
    return read + _each(experiments, lambda arm: [*arm.warnings, *arm.notices])


def _each(experiments: list[Experiment], texts: Any) -> list[str]:
    found = (
        f"{e.name}: {text}" if len(experiments) > 1 else text
        for e in experiments
        for text in _with_points(e.arms, texts)
    )
    return [visible(text) for text in dict.fromkeys(found)]


def _with_points(arms: list[Arm], texts: Any) -> list[str]:
    """A text that holds at only some points of a sweep names them."""
    points: dict[str, list[str]] = defaultdict(list)
    for arm in arms:
        for text in texts(arm):
            points[text].append(point_text(arm.point))
    found, everywhere = [], {point_text(arm.point) for arm in arms if arm.point}
    for text, own in points.items():
        if "" in own or set(own) >= everywhere:
            found.append(text)
        else:
            first, *others = dict.fromkeys(own)
            found.append(f"{first}: {text}{_likewise(others)}")
    return found


def _likewise(points: list[str]) -> str:
    unnamed = f"; and {len(points) - MOST_POINTS_NAMED:,} more" if len(points) > MOST_POINTS_NAMED else ""
    return f" (likewise at {'; '.join(points[:MOST_POINTS_NAMED])}{unnamed})" if points else ""


def choices(groups: list[Group]) -> list[str]:
    """A note that holds for only one of the two bounds says which."""
    goals: dict[str, set[str]] = defaultdict(set)
    for group in groups:
        for note in group.notes:
            goals[note].add(group.goal)
    both_bounds, found = {group.goal for group in groups if group.notes} >= {"lower", "upper"}, []
    for note, own in goals.items():
        one_of_two = both_bounds and own in ({"lower"}, {"upper"})
        found.append(f"the search for the {min(own)} bound used {note}" if one_of_two else f"the search used {note}")
    return found


def warnings(groups: list[Group]) -> list[str]:
    """One line for each kind of warning in each search, with how often it came. A sweep counts as one search."""
    kinds: dict[tuple[str, ...], list[tuple[Group, list[str]]]] = defaultdict(list)
    for group in groups:
        texts_by_kind: dict[str, list[str]] = defaultdict(list)
        for text in group.warnings.elements():
            texts_by_kind[re.sub(r"\d[\d,.]*(e[-+]?\d+)?", "", text)].append(text)
        for kind, texts in texts_by_kind.items():
            search = group.experiment.name, group.label, group.assertion_as_written, group.goal
            kinds[*search, kind].append((group, texts))
    found = []
    for (group, texts), *others in kinds.values():
        often = f"in {len(texts):,} of {len(group.records):,} replications" if len(group.records) > 1 else ""
        line = ": ".join(filter(None, (title_of(group, groups), often, texts[0])))
        found.append(visible(line + _likewise([point_text(other.arm.point) for other, _ in others])))
    return found
