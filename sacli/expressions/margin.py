"""How far a draw is from making a quantity non-zero: a signal where the event itself never changes."""

from sacli.expressions.node import Expression
from sacli.expressions.typed import apply, reduction


def margin_of(node: Expression) -> Expression | None:
    """An expression that is negative where `node` is 0 and grows towards the event, if one is evident."""
    op = node.detail if node.kind in ("elementwise", "reduce") else None
    if op is None:
        return None
    if op in (">", ">="):
        return apply("-", *node.args)
    if op in ("<", "<="):
        return apply("-", *reversed(node.args))
    if op == "==":
        return apply("neg", apply("abs", apply("-", *node.args)))
    if op == "max" and node.kind == "elementwise" and any(map(_is_zero, node.args)):
        return node.args[_is_zero(node.args[0])]
    inner = [margin_of(arg) for arg in node.args]
    found = [margin for margin in inner if margin is not None]
    if not found:
        return None
    if node.kind == "reduce":
        return None if op == "sd" else reduction("min" if op in ("all", "min") else "max", found[0])
    if op == "*":
        return apply("min", *found) if len(found) == 2 else found[0]
    if op == "/" or (op == "where" and _is_zero(node.args[2])):
        return inner[0]
    if op == "not" and node.args[0].logical:
        return apply("neg", found[0])
    if op in ("and", "or", "+") and len(found) == 2:
        return apply("min" if op == "and" else "max", *found)
    return None


def _is_zero(node: Expression) -> bool:
    return node.kind == "constant" and not node.detail.any()
