"""The answer in plain sentences, and what to note and to doubt beside it."""

import re
from typing import Any

import numpy as np

from sacli.data.notes import Decisive
from sacli.experiment.plan import Experiment
from sacli.experiment.results import Group
from sacli.report.grid import LEVEL, chance, figures_for, number, span, visible
from sacli.report.tables import title_of


def conclusions(groups: list[Group]) -> list[str]:
    found, several = [], len({group.experiment.name for group in groups}) > 1
    for group in groups:
        lead = ", ".join(filter(None, (group.experiment.name if several else "", group.label)))
        found.append(visible(f"{lead}: {_sentence(group)}" if lead else _sentence(group)))
    remarks = (text for group in groups for text in group.arm.problem.facts.remarks)
    return [*found, *map(visible, dict.fromkeys(remarks))]


def _sentence(group: Group) -> str:
    summary: Any = group.summary
    if len(group.records) > 1:
        return _over_replications(group)
    if group.goal == "fit":
        return _fit(group)
    if group.assertion:
        return _assertion(group.assertion, group.goal, summary)
    names, ends = group.arm.problem.names, (summary["value_low"], summary["value_high"])
    at = ", ".join(f"{name} = {number(summary[f'theta_{name}'])}" for name in names[:6])
    if len(names) > 6:
        at += ", ..."
    value = number(summary["value"], figures_for(*ends))
    if ends[0] < ends[1]:
        value += f" (95% interval {span(*ends)})"
    doubt = " See the warning." if summary["warned"] else ""
    stop = group.records[0]["stop"]
    if stop == "no search":
        return f"M is {value} at {at}.{doubt}" if at else f"M is {value}.{doubt}"
    if group.goal != "root":
        if summary["value"] == 0 < ends[1]:
            value = f"at most {number(ends[1], 2)}, with 97.5% confidence"
        return f"The {'lowest' if group.goal == 'lower' else 'highest'} value found is {value}, at {at}.{doubt}"
    if stop == "not bracketed":
        return f"No root was found in the box. M comes closest at {at}, where it is {value}.{doubt}"
    if stop == "missed" or (summary["warned"] and summary.get(f"low_{names[0]}") is None):
        return f"No root was found. The search ended at {at}, where M is {value}.{doubt}"
    if "neighbour" in summary:
        return f"The smallest whole number that reaches the target is {at}, where M is {value}.{_dips(group)}{doubt}"
    return f"M meets the target at {at}.{doubt}"


def _dips(group: Group) -> str:
    name, holds = group.arm.whole[0], group.summary.get("holds_from")
    if holds is None or holds == group.summary[f"theta_{name}"]:
        return ""
    return f" M is not monotone: it falls short again further on, and holds the target from {name} = {holds}."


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
        else f"M at the answer for the {group.goal} bound"
    )
    what = "M" if group.arm.fixed else what
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{count}, {what} averages {number(values.mean())} (standard error {number(error, 2)})."


def _assertion(text: str, goal: str, summary: Any) -> str:
    value, low, high = summary["value"], summary["value_low"], summary["value_high"]
    if goal == "lower":
        return f"{text} has lower probability {_support(value, low, high)}"
    opening = f"{text} has upper probability {chance(value) if value else f'below {number(high, 2)}'}"
    if summary.get("lower"):
        return (
            f"{opening} and lower probability {_support(summary['lower'], summary['lower_low'], summary['lower_high'])}"
        )
    if high <= LEVEL:
        return f"{opening}: the data are evidence against it, and a test at the 5% level rejects it."
    if low <= LEVEL:
        return f"{opening}: too close to 0.05 to call on this budget."
    return f"{opening}: it remains plausible. That does not show it to be true."


def _support(value: float, low: float, high: float) -> str:
    if low >= 1 - LEVEL:
        return f"{chance(value)}: the data support it, and a test at the 5% level rejects its opposite."
    if high >= 1 - LEVEL:
        return f"{number(value, 3)}: too close to 0.95 to call on this budget."
    return f"{number(value, 3)}: the data do not establish it, since its opposite remains plausible."


def _fit(group: Group) -> str:
    summary: Any = group.summary
    names = [name for name in group.arm.problem.names if name != "Intercept"]
    if any(summary.get(f"low_{name}") is None for name in names):
        return "The fit failed: see the warning."
    clear = [name for name in names if not summary[f"low_{name}"] <= 0 <= summary[f"high_{name}"]]
    if "r_hat" in summary:
        kind, extra = (
            "interval",
            f" The chains gave R-hat {summary['r_hat']:.3f} and an effective sample size of {summary['ess']:,.0f}.",
        )
    else:
        kind, extra = "plausibility interval", " Each holds the values whose upper probability is above 0.05."
    ratio = group.arm.problem.wording.ratio
    no_effect = f"0 ({ratio} 1)" if ratio else "0"
    if not clear:
        return f"The intercept aside, every 95% {kind} holds {no_effect}.{extra}"
    return f"The intercept aside, the 95% {kind} excludes {no_effect} for {', '.join(clear)}.{extra}"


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
        for arm in e.arms
        for text in texts(arm)
    )
    return [visible(text) for text in dict.fromkeys(found)]


def choices(groups: list[Group]) -> list[str]:
    return [f"auto chose {note}" for note in dict.fromkeys(note for group in groups for note in group.notes)]


def warnings(groups: list[Group]) -> list[str]:
    """One line for each kind of warning in each search, with how often it came."""
    found = []
    for group in groups:
        kinds: dict[str, list[str]] = {}
        for text in group.warnings.elements():
            kinds.setdefault(re.sub(r"\d[\d,.]*(e[-+]?\d+)?", "", text), []).append(text)
        for texts in kinds.values():
            often = f"in {len(texts):,} of {len(group.records):,} replications" if len(group.records) > 1 else ""
            found.append(visible(": ".join(filter(None, (title_of(group, groups), often, texts[0])))))
    return found
