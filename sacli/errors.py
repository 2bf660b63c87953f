"""The two ways a command fails, and the words that go with them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches

Key = tuple[str | int, ...]
SHORTEST_WITH_SLIPS = 4  # letters; shorter words that differ at all are different symbols
CLOSE = 0.8  # share of letters that match; with fewer, words such as temp_min and temp_max pass for each other


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. `key` is the config key that leads to it."""

    message: str
    key: Key = ()
    place: str = ""

    def __str__(self) -> str:
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key)
        return ": ".join(part for part in (self.place, dotted.removeprefix("."), self.message) if part)


class InputError(ValueError):
    """The config, its data or the command line is wrong. Exit code 2."""

    def __init__(self, *faults: Fault | str) -> None:
        self.faults = list(dict.fromkeys(Fault(f) if isinstance(f, str) else f for f in faults))
        super().__init__(*self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class RunError(RuntimeError):
    """The input was accepted, but the run could not finish. Exit code 1."""


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Attribute the input errors raised inside to a config key."""
    try:
        yield
    except InputError as error:
        raise InputError(*(replace(fault, key=key + fault.key) for fault in error.faults)) from None


class Faults:
    """Gathers faults from independent checks, so that a user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, message: str, *key: str | int) -> None:
        self.found.append(Fault(message, key))

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        try:
            with under(*key):
                yield
        except InputError as error:
            self.found.extend(error.faults)

    def settle(self) -> None:
        if self.found:
            raise InputError(*self.found)


def quoted(text: object, width: int = 60) -> str:
    """A user's text, short enough to stand in a message."""
    shown = " ".join(str(text).split())
    return f'"{shown[: width - 3]}..."' if len(shown) > width else f'"{shown}"'


def listed(words: Iterable[object], most: int = 20) -> str:
    shown = [str(word) for word in words]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def suggest(found: str, choices: Iterable[str]) -> str:
    """The nearest choice as a question, or else all of them."""
    by_case = {choice.casefold(): choice for choice in choices}
    typed = found[:100].casefold()
    alike = [choice for choice in by_case if not _means_another(typed, choice)]
    slips = [choice for choice in alike if _is_slip(typed, choice)]
    # A word with another first letter is another word: weight and height.
    same_start = [choice for choice in alike if choice[:1] == typed[:1] or choice[1::-1] == typed[:2]]
    longer = [choice for choice in alike if typed and choice.startswith(typed)]
    close = slips or get_close_matches(typed, same_start, 1, CLOSE) or (longer if len(longer) == 1 else [])
    return _offer(by_case[close[0]] if close else None, list(by_case.values()))


def suggest_slip(found: str, choices: Iterable[str], synonyms: Mapping[str, str] | None = None) -> str:
    """For the words of a model, where a near word is another model: `asinh` is not `sinh`, nor `Zv` `Zm`."""
    choices = list(choices)
    return _offer(slip_for(found, choices, synonyms), choices, most=50)


def slip_for(found: str, choices: Iterable[str], synonyms: Mapping[str, str] | None = None) -> str | None:
    """The one choice that is a synonym, or that a slip of the fingers explains."""
    typed = found[:100].casefold()
    meant = [choice for choice in choices if (synonyms or {}).get(typed) == choice or _is_slip(typed, choice)]
    return meant[0] if len(meant) == 1 else None


def _offer(choice: str | None, choices: list[str], most: int = 20) -> str:
    if choice is not None:
        return f"Did you mean {quoted(choice)}?"
    return f"Choose from: {listed(choices, most)}." if choices else "There are none here."


def _means_another(typed: str, choice: str) -> bool:
    """Another number or a prefix makes another thing: dose3 and dose2, male and female."""
    ours, theirs = re.findall(r"\d+", typed), re.findall(r"\d+", choice)
    shorter, longer = sorted((typed, choice), key=len)
    return bool(ours and theirs and ours != theirs) or (shorter != longer and longer.endswith(shorter))


def _is_slip(typed: str, choice: str) -> bool:
    """The same but for case and separators; or, in a long word, one letter swapped, doubled or dropped inside."""
    shorter, longer = sorted((re.sub(r"[-_ ]", "", word.casefold()) for word in (typed, choice)), key=len)
    if shorter == longer:
        return len(shorter) > 1  # e is not E, nor r R
    if len(shorter) < SHORTEST_WITH_SLIPS or _means_another(shorter, longer):
        return False
    inside = range(1, len(longer) - 1)
    swapped = [longer[:at] + longer[at + 1] + longer[at] + longer[at + 2 :] for at in inside]
    return shorter in swapped or shorter in [longer[:at] + longer[at + 1 :] for at in inside]
