"""What each coefficient is called, and the other ways to type it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from sacli.data.columns import Column

_PART = re.compile(r"(v\d+)(?:\[(?:T\.)?k(\d+)\])?")  # in formulaic's headings: a placeholder, and a level
_SIGNS = str.maketrans({"<": "lt", ">": "gt", "+": "plus"})
_MINUS = re.compile(r"(?<![\w ])[-−–]|(?<! )[-−–](?![\w<>])|(?<= )[-−–](?=\d|$)")  # a sign, not a hyphen or a range
_SYMBOLS = {"-": "minus", "=": "eq", "≤": "le", "≥": "ge", "*": "star", "%": "pct", "/": "slash", "'": "prime"}
_WHOLE = 8  # the style that names a factor as a whole


@dataclass(frozen=True)
class Names:
    names: list[str]
    spellings: dict[str, list[str]]  # ways to type a coefficient, or a factor's name for all of its own
    baselines: dict[str, str]  # ways to type a level that has no coefficient, each with the reason
    terms: dict[str, list[str]]  # each effect's coefficients


@dataclass(frozen=True)
class _Speller:
    column: Column

    @cached_property
    def _words(self) -> list[str]:
        """Each level as part of a name that is safe in a YAML list. Symbols are spelled out where they matter."""
        labels = self.column.labels
        words = [_word(_MINUS.sub("minus", label)) for label in labels]
        uses = Counter(words)
        return [
            word if word and uses[word] == 1 else _word(re.sub(r"[^\w.\s<>+]", _symbol, label))
            for word, label in zip(words, labels, strict=True)
        ]

    def styles(self, position: int | None, contrast: bool) -> list[str]:
        """Our name first, and then without its minus signs; then R's, patsy's, and the factor's own."""
        return [*self._usual_styles(position, contrast), *self._called_styles(position)]

    def _called_styles(self, position: int | None) -> list[str]:
        """As R and patsy print a factor that a call made: factor(g)b, C(g, Treatment("a"))[T.b]; and the whole."""
        call = self.column.call or self.column.name
        if position is None:
            return [call, call, call]
        level = self.column.labels[position]
        return [f"{call}{level}", f"{call}[T.{level}]", call]

    def _usual_styles(self, position: int | None, contrast: bool) -> list[str]:
        name = self.column.name
        loose = "_".join(name.split())
        if self.column.part_of:
            call, power = self.column.part_of
            tight = call.replace(", ", ",").replace(" = ", "=")
            return [name, name, f"{call}{power}", f"{tight}{power}", *[loose] * 4, tight, call, loose]
        if position is None:
            return [name, name, *[loose] * 6, name, f"C({name})", loose]
        level = self.column.labels[position]
        ours, bare = f"{name}_{self._words[position]}", f"{name}_{_word(level)}"
        if self.column.words and contrast and position:  # yes against no needs no level in its name
            ours = bare = name
        theirs = [f"{name}{level}", f"{name}_{level}", f"{name}[{level}]", f"{name}[T.{level}]"]
        patsy = [f"C({name})[T.{level}]", f"C({name})[{level}]"]
        return [ours, bare, *theirs, *patsy, name, f"C({name})", ours.replace(name, loose)]

    def other_spellings(self, position: int) -> list[str]:
        level = self.column.labels[position]
        return [f"{self.column.name}_{_word(text)}" for text, meant in self.column.aliases.items() if meant == level]


def _word(level: str) -> str:
    return re.sub(r"[^\w.]+", "_", level.translate(_SIGNS)).strip("_")


def _symbol(found: re.Match[str]) -> str:
    return _SYMBOLS.get(found[0]) or unicodedata.name(found[0], "symbol").lower()


def name_coefficients(headings: Iterable[str], columns: Mapping[str, Column]) -> Names:
    spellers = {placeholder: _Speller(column) for placeholder, column in columns.items()}
    terms = [tuple((name, int(level) if level else None) for name, level in _PART.findall(h)) for h in headings]
    present = set(terms)
    names: list[str] = []
    bare: list[str] = []
    spellings: dict[str, list[str]] = {"(Intercept)": ["Intercept"], "const": ["Intercept"]}
    fallbacks: dict[str, list[str]] = {}
    baselines: dict[str, str] = {}
    effects: dict[str, list[str]] = {}
    for term in terms:
        at_baseline = [(*term[:i], (name, 0), *term[i + 1 :]) for i, (name, _) in enumerate(term)]
        contrasts = [other not in present for other in at_baseline]
        parts = [spellers[name].styles(level, contrasts[i]) for i, (name, level) in enumerate(term)]
        names.append(_unused(":".join(part[0] for part in parts) or "Intercept", names))
        bare.append(_unused(":".join(part[1] for part in parts) or "Intercept", bare))
        # One coefficient for every level stands in for the intercept, and is no effect to test.
        if term and any(level is None or contrast for (_, level), contrast in zip(term, contrasts, strict=True)):
            effects.setdefault(":".join(part[_WHOLE] for part in parts), []).append(names[-1])
        for spelled in _joined(parts):
            spellings.setdefault(spelled, []).append(names[-1])
        for i, (name, level) in enumerate(term):
            if level is None:
                continue
            if len(term) == 1:
                fallbacks.update(dict.fromkeys(spellers[name].other_spellings(level), names[-1:]))
            if contrasts[i]:
                baseline = [*parts[:i], spellers[name].styles(0, True), *parts[i + 1 :]]
                baselines.update(dict.fromkeys(_joined(baseline), _baseline_reason(columns[name])))
    exact = {typed: [name] for spelled in (bare, names) for typed, name in zip(spelled, names, strict=True)}
    spellings = {**fallbacks, **spellings, **exact}
    return Names(names, spellings, {typed: why for typed, why in baselines.items() if typed not in spellings}, effects)


def _joined(parts: list[list[str]]) -> list[str]:
    """An interaction in each style, and in both orders."""
    return list(dict.fromkeys(":".join(order) for style in zip(*parts, strict=True) for order in (style, style[::-1])))


def _unused(name: str, taken: list[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _baseline_reason(column: Column) -> str:
    name, (baseline, other, *_) = column.name, column.labels
    return (
        f'"{baseline}" is the baseline of {name}: the other levels are measured against it, so it has no '
        f'coefficient. C({name}, ref="{other}") in the formula chooses another baseline.'
    )
