"""The two ways a command fails, and the words that go with them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches

Key = tuple[str | int, ...]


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
    close = get_close_matches(typed, by_case, n=1) or [c for c in by_case if typed and c.startswith(typed)]
    if close:
        return f"Did you mean {quoted(by_case[close[0]])}?"
    return f"Choose from: {listed(by_case.values())}." if by_case else "There are none here."
