"""A checked expression as text again, in the user's own names."""

from collections.abc import Mapping, Sequence

from sacli.expressions.node import Expression

LONGEST = 70  # characters
DEEPEST = 6  # levels; a deeper expression is too long to serve as a label
BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 3),
    "+": 4,
    "-": 4,
    "*": 5,
    "/": 5,
    "%": 5,
    "**": 7,
}
NEGATION, TIGHTEST = 6, 8


class _Unwritable(Exception):
    """The expression is too deep, or holds something that has no short text."""


def conditions_text(elements: Sequence[tuple[Expression, int]], steps: Mapping[Expression, str]) -> str:
    """That these elements of margins are all above 0; empty if that is too long. `steps` names the user's nodes."""
    try:
        texts = [_condition(margin, steps) + (f" at [{at}]" if margin.shape else "") for margin, at in elements]
    except _Unwritable:
        return ""
    return text if len(text := " and ".join(texts)) <= LONGEST else ""


def _condition(margin: Expression, steps: Mapping[Expression, str]) -> str:
    if margin.kind == "name" and " " in margin.detail:  # a 0/1 variable's own margin
        return str(margin.detail.partition(" ")[0])
    if margin.kind == "elementwise" and margin.detail == "neg" and " " in str(margin.args[0].detail):
        return f"not {_condition(margin.args[0], steps)}"
    if margin.kind != "elementwise" or margin.detail != "-" or margin in steps:
        return f"{_text(margin, steps, 0, DEEPEST)} > 0"
    if name := _step_for(margin.args, steps):
        return name
    if name := _step_for(margin.args[::-1], steps):
        return f"not {name}"
    larger, smaller = (_text(arg, steps, BINDING["+"], DEEPEST) for arg in margin.args)
    return f"{smaller} < {larger}" if margin.args[0].kind == "constant" else f"{larger} > {smaller}"


def _step_for(args: tuple[Expression, ...], steps: Mapping[Expression, str]) -> str:
    """The user's name for the comparison that the first is above the second; empty if it has none."""
    sides = {">": args, ">=": args, "<": args[::-1], "<=": args[::-1]}
    for node, name in steps.items():
        if node.kind == "elementwise" and sides.get(node.detail) == node.args:
            return name
    return ""


def _text(node: Expression, steps: Mapping[Expression, str], binding: int, depth: int) -> str:
    """In brackets if it binds more loosely than `binding`."""
    if node in steps or node.kind == "name":
        return str(steps.get(node, node.detail))
    if node.kind == "call":
        return str(node.detail.name)
    if node.kind == "constant" and not node.shape:
        text, own = f"{float(node.detail):.4g}", NEGATION if node.detail < 0 else TIGHTEST
    elif not depth or node.kind not in ("elementwise", "reduce", "vectorwise", "index"):
        raise _Unwritable
    elif node.kind == "index":
        if not all(isinstance(index, int) for index in node.detail[1:]):
            raise _Unwritable
        text, own = f"{_text(node.args[0], steps, TIGHTEST, depth - 1)}{list(node.detail[1:])}", TIGHTEST
    elif node.detail == "neg":
        text, own = f"-{_text(node.args[0], steps, NEGATION + 1, depth - 1)}", NEGATION
    elif node.detail in BINDING:
        own, power = BINDING[node.detail], node.detail == "**"
        left = _text(node.args[0], steps, own + 1 if power else own, depth - 1)
        right = _text(node.args[1], steps, own + 1, depth - 1)
        text = f"{left}^{right}" if power else f"{left} {node.detail} {right}"
    else:
        text, own = f"{node.detail}({', '.join(_text(arg, steps, 0, depth - 1) for arg in node.args)})", TIGHTEST
    return f"({text})" if own < binding else text
