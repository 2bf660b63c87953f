"""What every method declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.search.stepping.approximation import Designer, minimum, missing_gradient, optimise

Search = Callable[[Oracle, Settings], list[Answer]]
OPTIMA = ("lower", "upper")


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    search: Search
    goals: tuple[str, ...] = OPTIMA
    options: tuple[str, ...] = ()
    obstacle: Callable[[Oracle, Settings], str | None] = lambda oracle, settings: None
    """Why the method cannot serve a problem, judged without simulating."""
    minimum: Callable[[Oracle, Settings], int] = lambda oracle, settings: 20
    """The smallest budget that it can work with."""
    design: Designer | None = None
    """Set for methods that take steps."""
    searches: bool = True
    vectorised: bool = False
    """Whether it runs all replications as one array, as every method that takes steps does."""
    boxes_only: bool = False


def one_by_one(search: Callable[[Oracle, Settings], Answer]) -> Search:
    """A search for a single replication, made to serve a block."""
    return lambda oracle, settings: [search(single, settings) for single in oracle.each()]


def stepping_method(name: str, summary: str, design: Designer, options: tuple[str, ...]) -> Method:
    search, least = partial(optimise, design), partial(minimum, design)
    return Method(name, summary, search, options=options, obstacle=missing_gradient, minimum=least, design=design)
