"""What a result is of, in the user's own terms."""

from collections.abc import Sequence

from sacli.planning.groups import Group

LONGEST = 60  # characters of a quantity that is spelled out in a sentence
LONGEST_HEADING = 40


def quantity_of(group: Group, longest: int = LONGEST) -> str:
    """Empty if it has no name, or is too long to read."""
    text = " ".join(group.arm.problem.facts.quantity.split())
    return text if len(text) <= longest else ""


def is_probability(group: Group) -> bool:
    return group.arm.problem.facts.is_event and group.arm.settings.measure.kind == "mean"


def subject(group: Group, longest: int = LONGEST) -> str:
    """Such as "P(S > R)" or "the 0.99 quantile of flow"."""
    text, named = quantity_of(group, longest), measure_of(group)
    if not text:
        return named
    return f"P({text})" if is_probability(group) else f"{named} of {text}"


def measure_of(group: Group) -> str:
    if is_probability(group):
        return "the probability"
    measure = group.arm.settings.measure
    quantile = "the median" if measure.level == 0.5 else f"the {measure.level:.12g} quantile"
    return {
        "mean": "the mean",
        "quantile": quantile,
        "tail_mean": f"the mean above {quantile}",
        "cdf": "the greatest gap between the lower and upper distribution functions",
    }[measure.kind]


def measure_cell(group: Group, groups: Sequence[Group]) -> dict[str, str]:
    """For a table whose rows differ in their measure, so that its title cannot name it."""
    differ = any(other.arm.settings.measure != group.arm.settings.measure for other in groups)
    return {"measure": measure_of(group).removeprefix("the ")} if differ else {}


def heading(groups: Sequence[Group]) -> str:
    """For a table or an axis that they share."""
    subjects = {subject(group, LONGEST_HEADING) for group in groups}
    return opening(subjects.pop().removeprefix("the ")) if len(subjects) == 1 else "Value"


def level_of(groups: Sequence[Group]) -> str:
    """Of their intervals, for a caption that they share."""
    return " or ".join(dict.fromkeys(str(group.confidence) for group in groups))


def opening(text: str) -> str:
    """For text that starts with one of our words, and not with a user's name."""
    return text[:1].upper() + text[1:]


def joined(texts: Sequence[str]) -> str:
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else "".join(texts)
