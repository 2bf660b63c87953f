"""The `certify` section: for a model a flag, and for a simulator how each parameter enters its data."""

from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from sacli.certify.families import FAMILIES
from sacli.errors import listed
from sacli.notation.scalars import Expression, choice, found, to_finites, to_flag
from sacli.notation.section import Section

AMOUNTS = {"binomial": ("n",), "normal": ("n", "sd"), "poisson": ("exposure",), "exponential": ("n",)}
_OTHER_NAMES = {"bernoulli": "binomial", "gaussian": "normal"}


def _breaks(value: Any) -> list[float]:
    numbers = [] if value == [] else to_finites(value)
    return numbers if isinstance(numbers, list) else [numbers]


class Enters(Section):
    """How one parameter of a simulator enters its data. For a vector, each element does so."""

    family: Annotated[str, choice(FAMILIES, "a family", _OTHER_NAMES)]
    """`binomial` for a chance, `normal` for a mean, `poisson` for a rate of events, or `exponential` for a hazard."""
    n: Expression | None = None
    """The most trials, observations or times that the parameter can drive in one draw."""
    sd: Expression | None = None
    """For `normal`: the known standard deviation of one observation."""
    exposure: Expression | None = None
    """For `poisson`: the most exposure, so that the counts' means add up to at most this times the rate."""
    breaks: Annotated[list[float], BeforeValidator(_breaks, json_schema_input_type=float | list[float | str])] = []
    """The values at which the event itself changes, as where a null hypothesis ends."""

    @model_validator(mode="after")
    def _has_its_amounts(self) -> "Enters":
        wanted = AMOUNTS[self.family]
        given = [key for key in ("n", "sd", "exposure") if getattr(self, key) is not None]
        if missing := [f"`{key}`" for key in wanted if key not in given]:
            raise ValueError(
                f"a {self.family} parameter needs {' and '.join(missing)}, to say how much data it drives."
            )
        if extra := [f"`{key}`" for key in given if key not in wanted]:
            raise ValueError(f"a {self.family} parameter takes {' and '.join(wanted)}. Remove {listed(extra)}.")
        return self


def flag_or_mapping(value: Any, handler: Any) -> Any:
    if isinstance(value, dict):
        return handler(value)
    try:
        return to_flag(value)
    except ValueError:
        raise ValueError(
            f"found {found(value)}; give true or false, or for a simulator how each parameter enters it, "
            "as in {p: {family: binomial, n: 90}}."
        ) from None
