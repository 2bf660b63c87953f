"""Text to a tree of allowed operations."""

import ast
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from sacli import limits
from sacli.errors import InputError, quoted

_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(
    rf"""(?P<number>{_NUMBER})|(?P<name>`[^`]+`|[^\W\d]\w*)|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<sign>\*\*|[<>=!]=|&&?|\|\|?|[-+*/%@^<>=!()\[\],:≤≥≠−×])"
)
_DOTTED = re.compile(r"[^\W\d]\w*(?:\.[^\W\d]\w*)+(?![\w`(.])")  # such as a solver's named output, fe.sag
_SPELLINGS = {
    **{"^": "**", "=": "==", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*"},
    **{"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"},
}
_WORDS = {"and", "or", "not", "in"}
_OPERATORS: dict[type[ast.AST], str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "%"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.MatMult: "@", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "neg"},
}
LONGEST_ADVISED = 200  # characters; the search for a habit takes time that grows faster than the text
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Tree:
    """`op` is an operator, a function's name, or number, name, text, list, index or slice."""

    op: str
    args: tuple["Tree", ...] = ()
    number: float = 0.0
    word: str = ""

    @property
    def names(self) -> set[str]:
        return {self.word} if self.op == "name" else {name for arg in self.args for name in arg.names}


class Vocabulary:
    """Finds names that are not plain words, such as `Launch temp` or `sex[male]`, in any letter case."""

    def __init__(self, spellings: Mapping[str, str]) -> None:
        self._exact = dict(spellings)
        self._longest_first = sorted(filter(None, spellings), key=len, reverse=True)

    def match(self, text: str, at: int) -> tuple[str, int] | None:
        for spelling in self._longest_first:
            end = at + len(spelling)
            typed = text[at:end]
            if typed.casefold() != spelling.casefold() or re.fullmatch(_NUMBER, typed):
                continue
            runs_on = re.match(r"\w|\s*\(", text[end:]) and re.match(r"\w", typed[-1])
            if not runs_on and typed not in _WORDS:
                return self._exact.get(typed, self._exact[spelling]), end
        return None

    def resolve(self, typed: str) -> str:
        found = self.match(typed, 0)
        return found[0] if found and found[1] == len(typed) else typed


def parse(text: str, vocabulary: Vocabulary | None = None) -> Tree:
    """A name may hold a dot, unless a vocabulary says which names there are."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {limits.EXPRESSION_CHARACTERS:,}. "
            "Move long lists of numbers to `constants`."
        )
    source, leaves = _mask(text, vocabulary or Vocabulary({}), dots=vocabulary is None)
    try:
        with warnings.catch_warnings(action="ignore"):
            body = ast.parse(source, mode="eval").body
        return _Reader(text, leaves).read(body, 0)
    except (SyntaxError, RecursionError, MemoryError):
        advice = _advice(text) or (
            "Check that brackets are matched, and that an operator stands between every two values (2*x, not 2x)."
        )
        raise InputError(f"cannot read {quoted(text)}. {advice}") from None


def _advice(text: str) -> str:
    """For text that cannot be read, if it follows a habit of writing on paper."""
    if len(text) > LONGEST_ADVISED:
        return ""
    if interval := meant_interval(text):
        return f"For an interval, write `{interval}`."
    if percent := re.search(rf"({_NUMBER})\s*%\s*(?:$|[)*/,]|to\b)", text):
        return f"Write a share as a fraction: {_number(percent[1]) / 100:.12g}, not {percent[1]}%."
    unit = re.search(rf"(?<![\w.]){_NUMBER}\s+([^\W\d]\w*)\s*$", text)
    if unit and unit[1].lower() not in (*_WORDS, "to"):
        return f"If {unit[1]} is a unit, leave it out; if it is a factor, put * before it."
    if re.search(r"\sto\s", text):
        return (
            "An interval such as `1 to 2` is the whole value of a distribution's parameter, a constant or a "
            "correlation. To use one in an expression, name it in `constants`."
        )
    if dotted := re.search(rf"(?<![\w`]){_DOTTED.pattern}", text):
        return f"A name with a dot goes in backquotes: `{dotted[0]}`."
    return ""


def meant_interval(text: str) -> str | None:
    """`190 to 210`, from `190-210`, `190..210`, `200 ± 10` and the like. None for one that is written rightly."""
    if len(text) > LONGEST_ADVISED or interval_ends(text):
        return None
    if ends := re.fullmatch(rf"\s*(?:from\s+)?(-?{_NUMBER})\s*(?:[-–—…~]|\.\.\.?|to)\s*(-?{_NUMBER})\s*", text, re.I):
        low, high = _number(ends[1]), _number(ends[2])
    elif around := re.fullmatch(rf"\s*(-?{_NUMBER})\s*(?:±|\+/?-)\s*({_NUMBER})\s*", text):
        middle, reach = _number(around[1]), _number(around[2])
        low, high = middle - reach, middle + reach
    else:
        return None
    return f"{low:.12g} to {high:.12g}" if low < high else None


def _number(text: str) -> float:
    return float(text.replace("_", ""))


def interval_ends(text: str) -> tuple[str, str] | None:
    """The two sides of `1 to 2`. Text that has a whole expression on each side of `to` is no expression itself."""
    sides = re.split(r"(?<=\s)to(?=\s)", text)
    if len(sides) != 2:
        return None
    try:
        for side in sides:
            parse(side)
    except InputError:
        return None
    return sides[0].strip(), sides[1].strip()


def _mask(text: str, vocabulary: Vocabulary, dots: bool) -> tuple[str, list[Tree]]:
    """Swap every leaf for a placeholder. Python's parser then sees operators alone, and `lambda` is a name."""
    pieces: list[str] = []
    leaves: list[Tree] = []
    at = 0
    while at < len(text):
        if text[at].isspace():
            at += 1
            continue
        if known := vocabulary.match(text, at):
            leaf, at = Tree("name", word=known[0]), known[1]
        elif dots and (dotted := _DOTTED.match(text, at)):
            leaf, at = Tree("name", word=dotted[0]), dotted.end()
        elif not (token := _TOKEN.match(text, at)):
            fault = f"{quoted(text[at])} is not allowed in {quoted(text)} (character {at + 1})."
            raise InputError(f"{fault} {_advice(text)}".rstrip())
        else:
            at, found = token.end(), token[0]
            if token["sign"] or found.lower() in _WORDS:
                pieces.append(_SPELLINGS.get(found, found.lower()))
                continue
            leaf = _leaf(token, vocabulary)
        pieces.append(f"_{len(leaves)}")
        leaves.append(leaf)
    return " ".join(pieces), leaves


def _leaf(token: re.Match[str], vocabulary: Vocabulary) -> Tree:
    if token["number"]:
        return Tree("number", number=_number(token[0]))
    if token["text"]:
        return Tree("text", word=token[0][1:-1])
    if token[0].startswith("`"):
        return Tree("name", word=vocabulary.resolve(token[0][1:-1]))
    return Tree("name", word=token[0])


@dataclass(frozen=True)
class _Reader:
    text: str
    leaves: list[Tree]

    def read(self, node: ast.expr | None, depth: int) -> Tree:
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep. Use vectors and sum()."
            )

        def tree(op: str, *nodes: ast.expr | None) -> Tree:
            return Tree(op, tuple(self.read(child, depth + 1) for child in nodes))

        match node:
            case None:
                return Tree("blank")
            case ast.Name(id=placeholder):
                return self.leaves[int(placeholder[1:])]
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.read(operand, depth + 1)
            case ast.UnaryOp(op=unary, operand=operand) if type(unary) in _OPERATORS:
                return tree(_OPERATORS[type(unary)], operand)
            case ast.BinOp(left=left, op=binary, right=right) if type(binary) in _OPERATORS:
                return tree(_OPERATORS[type(binary)], left, right)
            case ast.BoolOp(op=logical, values=values):
                return tree(_OPERATORS[type(logical)], *values)
            case ast.Compare(left=left, ops=[ast.In() | ast.NotIn() as test], comparators=[among]):
                member = tree("in", left, among)
                return member if isinstance(test, ast.In) else Tree("not", (member,))
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(o) in _OPERATORS for o in ops):
                sides = tree("", left, *rest).args
                tests = tuple(Tree(_OPERATORS[type(o)], sides[i : i + 2]) for i, o in enumerate(ops))
                return tests[0] if len(tests) == 1 else Tree("and", tests)
            case ast.Call(func=ast.Name() as name, args=args, keywords=[]):
                function = self.read(name, depth)
                if function.op == "name":
                    return Tree("call", tree("", *args).args, word=function.word)
            case ast.List(elts=items) if items:
                return tree("list", *items)
            case ast.Subscript(value=value, slice=ast.Tuple(elts=indices)):
                return tree("index", value, *indices)
            case ast.Subscript(value=value, slice=index):
                return tree("index", value, index)
            case ast.Slice(lower=lower, upper=upper, step=None):
                return tree("slice", lower, upper)
            case ast.Tuple():
                raise InputError(
                    f"{quoted(self.text)} has a stray comma. Decimals take a point (0.5), and lists take [ ]."
                )
        raise SyntaxError
