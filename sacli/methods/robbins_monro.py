"""θ ← θ − εₜ Yₜ, for Yₜ an unbiased gradient or the residual of a root (Robbins and Monro, 1951)."""

from sacli.core.answers import Answer
from sacli.core.oracle import Oracle
from sacli.core.settings import Settings
from sacli.methods.method import OPTIMA, Method, one_by_one
from sacli.search.fit import moment_matching
from sacli.search.roots import stepping
from sacli.search.stepping import approximation
from sacli.search.stepping.approximation import GRADIENT_OPTIONS, Design


def design(oracle: Oracle, settings: Settings) -> Design:
    if settings.goal == "root":
        return stepping.plain_design(oracle, settings)
    return Design(approximation.choose_gradient(oracle, settings))


def search(oracle: Oracle, settings: Settings) -> list[Answer]:
    if settings.goal == "root":
        return stepping.search(oracle, settings)
    if settings.goal == "fit":
        return one_by_one(moment_matching.search)(oracle, settings)
    return approximation.optimise(design, oracle, settings)


def _obstacle(oracle: Oracle, settings: Settings) -> str | None:
    if settings.slope == "adaptive" and (settings.goal != "root" or oracle.space.dimension > 1):
        return "an adaptive slope is for a root in one parameter"
    return approximation.missing_gradient(oracle, settings) if settings.goal in OPTIMA else None


def _minimum(oracle: Oracle, settings: Settings) -> int:
    if settings.goal == "root":
        return stepping.minimum(oracle, settings)
    if settings.goal == "fit":
        return moment_matching.minimum(oracle, settings)
    return approximation.minimum(design, oracle, settings)


METHOD = Method(
    "robbins-monro",
    "Steps along a score or pathwise gradient, or against the residual of a root.",
    search,
    (*OPTIMA, "root", "fit"),
    (*GRADIENT_OPTIONS, "slope", "sampler"),
    _obstacle,
    _minimum,
    design,
)
