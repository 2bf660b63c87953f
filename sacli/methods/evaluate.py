"""No search: M is measured at the start."""

from sacli.core.answers import Answer
from sacli.methods.method import OPTIMA, Method

METHOD = Method(
    "evaluate",
    "No search: measures the value at `start`.",
    lambda oracle, settings: [Answer(point, "no search") for point in oracle.space.start],
    (*OPTIMA, "root"),
    minimum=lambda oracle, settings: 0,
    searches=False,
    vectorised=True,
)
