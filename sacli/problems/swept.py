"""A problem at one point of a sweep, for the kinds whose parameters are not the user's to name."""

import re
from collections.abc import Mapping
from dataclasses import replace

from sacli.errors import Fault, InputError
from sacli.problems.problem import Problem
from sacli.problems.section import Kind, Setting

# Quoted text is matched too, so that a name inside it is passed over.
_WORD = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\[[^\]]*\]|(?<![\w.])[^\W\d]\w*""")


def build_at(section: Kind, setting: Setting) -> Problem:
    """A swept name is a fixed parameter, unless it stands for a number in one of the section's `swept_texts`."""
    texts = {key: value for key in section.swept_texts if (value := getattr(section, key))}
    written = {word for value in texts.values() for text in _each(value) for word in _WORD.findall(text)}
    numbers = {name: value for name, value in setting.swept.items() if name in written and not section.declares(name)}
    filled = {
        key: [_fill(text, numbers) for text in value] if isinstance(value, list) else _fill(value, numbers)
        for key, value in texts.items()
    }
    box = {name: ends for name, ends in setting.box.items() if name not in numbers}
    if section.swept_texts:  # its parameters are coefficients, which are never whole numbers
        box |= {name: replace(box[name], integer=False) for name in box.keys() & setting.swept.keys()}
    try:
        problem = section.model_copy(update=filled).build(replace(setting, box=box))
    except InputError as error:
        swept = [("box", name) for name in setting.swept]
        faults = (replace(f, key=("sweep", *f.key[1:])) if f.key[:2] in swept else f for f in error.faults)
        raise InputError(*(_at_point(fault, setting.swept) for fault in faults)) from None
    problem.facts.quantity = section.drawn()
    problem.as_written = {
        new: old for key in texts for new, old in zip(_each(filled[key]), _each(texts[key]), strict=True)
    }
    return problem


def _at_point(fault: Fault, swept: Mapping[str, float]) -> Fault:
    """A set may be empty at only some points of a sweep."""
    if fault.key[:1] != ("constraints",) or not swept:
        return fault
    point = ", ".join(f"{name} = {value:g}" for name, value in swept.items())
    return replace(fault, message=f"at {point}, {fault.message}")


def _each(value: str | list[str]) -> list[str]:
    return value if isinstance(value, list) else [value]


def _fill(text: str, numbers: Mapping[str, float]) -> str:
    def spell(word: re.Match[str]) -> str:
        if (value := numbers.get(word[0])) is None:
            return word[0]
        return f"({value})" if value < 0 else str(value)

    return _WORD.sub(spell, text)
