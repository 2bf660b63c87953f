"""The calls in a formula, as R and patsy spell them: factors, transforms, polynomials and offsets."""

import re
from dataclasses import dataclass, field, replace

from sacli.data.table import Table
from sacli.errors import InputError, quoted
from sacli.expressions.syntax import Tree, parse

MOST_DEGREE = 10  # past this, powers of a column are too alike to fit
_FACTORS = ("C", "factor", "as.factor", "as.character", "relevel")
_INSTEAD = {
    "cut": "Write a term for each cut point, such as I({0} > 30).",
    "ordered": "C({0}) fits an effect for each level, and a column of scores fits a trend.",
    "interaction": "Join the columns with *.",
    "strata": "C({0}) fits an effect for each stratum.",
    "standardize": "Write scale({0}).",
    "ifelse": "Write where(condition, a, b).",
    "power": "Write I({0}^2), with your power.",
}
_OPTION = re.compile(r"([\w.]+)\s*=(?!=)")
_SPLINES = ("bs", "ns", "cr", "cc", "s", "rcs", "te")
_PIECE = re.compile(r"""`[^`]*`|(?<!\w)"[^"]*"|(?<!\w)'[^']*'|.""", re.S)  # a quotation, or one character
_RANGE = re.compile(r"(-?[0-9]{1,4})\s*:\s*(-?[0-9]{1,4})")
_CONTRAST = re.compile(r"(Sum|Helmert|Poly|Diff|contr\.(sum|helmert|poly))(\(.*\))?")


@dataclass(frozen=True)
class Power:
    """One column of a polynomial."""

    degree: int
    of: int
    raw: bool  # the plain power, not the orthogonal polynomial


@dataclass(frozen=True)
class Factor:
    label: str
    tree: Tree
    categorical: bool = False
    reference: str | None = None
    power: Power | None = None
    offset: bool = False
    counts_places: bool = False  # the reference is a bare number in relevel()
    levels: tuple[str, ...] = field(default=(), compare=False)  # those listed, as in levels=c("b", "a")
    call: str = field(default="", compare=False)  # a factor's, as typed


def split_call(text: str, at: int) -> tuple[list[str], int]:
    """The arguments of the call whose bracket opened just before `at`, and where it ends."""
    arguments, start, depth = [], at, 0
    for piece in _PIECE.finditer(text, at):
        if depth == 0 and piece[0] in (",", ")"):
            arguments.append(text[start : piece.start()].strip())
            start = piece.end()
            if piece[0] == ")":
                return arguments, start
        elif piece[0] in ("(", "["):
            depth += 1
        elif piece[0] in (")", "]"):
            depth -= 1
    raise InputError(f"a bracket is never closed in {quoted(text)}.")


def read_call(function: str, arguments: list[str], table: Table) -> list[Factor]:
    """The columns that a call stands for."""
    if function == "cbind":
        raise InputError("cbind(successes, failures) belongs on the left of ~.")
    if function in _SPLINES:
        raise InputError(f"{function}() is a spline, and those are not offered. Try poly({arguments[0]}, 2).")
    if function in _INSTEAD:
        raise InputError(f"{function}() is not offered. {_INSTEAD[function].format(arguments[0])}")
    if function in _FACTORS:
        return [replace(_categorical(function, arguments, table), call=f"{function}({', '.join(arguments)})")]
    if function == "poly":
        return _polynomial(arguments, table)
    if option := next(filter(None, map(_OPTION.match, arguments[1:])), None):
        fix = f"center({arguments[0]}) only centres" if function == "scale" else "Put the arithmetic in I( )"
        raise InputError(f"{function}() has no option {quoted(option[1])} here. {fix}.")
    inner = ",".join(arguments)
    label = f"{function}({''.join(inner.split())})"
    if function in ("scale", "center"):
        centred = f"(({inner}) - mean({inner}))"
        return [expression(f"{centred} / sd({inner})" if function == "scale" else centred, table, label)]
    if function == "offset":
        return [replace(expression(inner, table, label), label=label, offset=True)]
    if function == "as.numeric":  # arithmetic refuses a column of text, which alone would be a factor
        return [expression(f"1 * ({inner})", table, label)]
    return [expression(inner if function == "I" else f"{function}({inner})", table, label)]


def expression(text: str, table: Table, label: str) -> Factor:
    tree = parse(text, table.vocabulary)
    if not tree.names:
        raise InputError(f"{quoted(label)} uses no column.")
    if len(tree.args) == 1 and tree.op == "call" and tree.args[0].op == "name":
        function = label.partition("(")[0] or tree.word
        label = f"{function}({table.names[table.find(tree.args[0].word)]})"
    return Factor(label, tree)


def named(text: str, table: Table, label: str | None = None) -> Factor:
    """A column under its own name, or else an expression under `label`."""
    factor = expression(text, table, label or "".join(text.split()))
    return replace(factor, label=table.names[table.find(factor.tree.word)]) if factor.tree.op == "name" else factor


def _categorical(function: str, arguments: list[str], table: Table) -> Factor:
    first, *options = arguments
    if table.vocabulary.resolve(whole := ", ".join(arguments)) in table.names:  # a name with a comma in it
        first, options = whole, []
    if len(options) > 1:
        raise InputError(f'{function}() takes a column and its baseline, as in {function}({first}, ref="b").')
    if (call := re.match(r"([\w.]+)\s*\(", first)) and call[1] in _FACTORS:
        factor = _categorical(call[1], split_call(first, call.end())[0], table)
    else:
        factor = named(first, table, f"{function}({''.join(first.split())})")
    if not options:
        return replace(factor, categorical=True)
    bare_number = re.fullmatch(r"(ref\s*=\s*)?[0-9]{1,3}", options[0]) is not None
    counts_places = function == "relevel" and bare_number
    levels = _levels(options[0], table)
    return replace(
        factor,
        categorical=True,
        reference=levels[0] if levels else None,
        levels=tuple(levels) if len(levels) > 1 else factor.levels,
        counts_places=counts_places,
    )


def _levels(option: str, table: Table) -> list[str]:
    """The levels named, baseline first: from ref="b", Treatment("b"), levels=c("b", "a"), levels=3:1 or just b."""
    if _CONTRAST.fullmatch(option):
        raise InputError(f'the contrast {option} is not offered. Levels are set against a baseline: C(g, ref="b").')
    if (name := _OPTION.match(option)) and name[1] in ("ordered", "labels", "exclude"):
        raise InputError(f'the option {name[1]} is not offered. A factor takes only its baseline: C(g, ref="b").')
    option = re.sub(r"^(ref|reference|base|levels|contrast)\s*=\s*", "", option)
    if option in ("Treatment", "Treatment()", "contr.treatment"):
        return []
    if option.startswith("["):
        option = f"c({option[1:-1]})"
    if call := re.match(r"(Treatment|c)\s*\(", option):
        return [level for part in split_call(option, call.end())[0] for level in _levels(part, table)]
    if not (table.cells == option).any():  # a level may itself be spelled 3:1 or low(a)
        if ends := _RANGE.fullmatch(option):
            first, last = int(ends[1]), int(ends[2])
            step = 1 if first <= last else -1
            return [str(level) for level in range(first, last + step, step)]
        if call := re.match(r"([\w.]+)\(", option):
            raise InputError(
                f'{call[1]}() cannot give the levels. List them, baseline first, as in levels=c("b", "a") or '
                'levels=3:1, or name just the baseline: ref="b".'
            )
    return [option[1:-1] if re.fullmatch(r"""(["']).*\1""", option, re.S) else option]


def _polynomial(arguments: list[str], table: Table) -> list[Factor]:
    first, *options = arguments
    read = re.fullmatch(
        r"(?:degree=)?([0-9]{1,3})(?:,raw=(t|true|f|false))?", "".join(",".join(options).lower().split())
    )
    if not read or not 1 <= int(read[1]) <= MOST_DEGREE:
        raise InputError(
            f"write poly({first}, 2) or poly({first}, 2, raw=TRUE), with a degree from 1 to {MOST_DEGREE}."
        )
    factor, degree, raw = named(first, table), int(read[1]), read[2] in ("t", "true")
    return [replace(factor, power=Power(k, degree, raw)) for k in range(1, degree + 1)]
