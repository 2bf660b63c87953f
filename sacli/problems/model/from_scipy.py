"""Any univariate distribution of `scipy.stats`, by scipy's own argument names.

scipy.stats is slow to import, so it is loaded only for a config that names it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy import ndarray as Array

from sacli.errors import listed, quoted, slip_for
from sacli.problems.model.distribution import EXTENDED, POSITIVE, REAL, Condition, Distribution, Domain
from sacli.problems.model.scipy_quantiles import Continuous, Counts, Pearson3, quietly, support_of

PREFIX = "scipy."
WHOLE = Domain("a whole number", lambda v: v == np.floor(v), whole=True)
REAL_SHAPES = {"nbinom": {"n"}}  # scipy lists these as whole numbers, but defines the family for any
BY_VECTOR = ("poisson_binom",)  # one draw takes a whole vector of parameters


@cache
def families() -> dict[str, Any]:
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    univariate = {name: found for name, found in vars(stats).items() if isinstance(found, kinds)}
    return {**univariate, "vonmises": stats.vonmises_line}  # one turn of the circle, centred on loc


def read_name(name: str) -> str:
    if name in BY_VECTOR:
        raise ValueError(f"{PREFIX}{name} takes a vector for one draw. Use the sum() of a `bernoulli` vector.")
    if name in families():
        return PREFIX + name
    if meant := slip_for(name, families()):
        hint = f"Did you mean {quoted(PREFIX + meant)}?"
    else:
        related = [PREFIX + known for known in families() if name and (name in known or known in name.split("_"))]
        hint = f"Related names: {listed(related)}." if related else "Give a name such as scipy.rayleigh."
    raise ValueError(f"{quoted(PREFIX + name)} is not a univariate distribution of scipy.stats. {hint}")


@cache
def distribution(name: str) -> Distribution:
    family = families()[name.removeprefix(PREFIX)]
    quantiles = Counts if hasattr(family, "pmf") else Pearson3 if family.name == "pearson3" else Continuous
    wrapped = _Wrapped(family, quantiles(family))
    # scipy says which arguments are whole numbers only in this private place; without it, the condition tells.
    whole = {info.name for info in getattr(family, "_shape_info", list)() if info.integrality}
    whole -= REAL_SHAPES.get(family.name, set())
    shapes = {key: WHOLE if key in whole else EXTENDED for key in (family.shapes or "").replace(",", " ").split()}
    placing = {"loc": REAL} if wrapped.discrete else {"loc": REAL, "scale": POSITIVE}
    others = "".join(f"and {key} " for key in list(shapes)[1:])
    words = f"{others}must be in the range that {name} allows"
    unscored = Distribution(
        name,
        {**shapes, **placing},
        wrapped.from_noise,
        wrapped.log_density,
        (),
        to_noise=None if wrapped.discrete else wrapped.to_noise,
        discrete=wrapped.discrete,
        defaults={key: {"loc": "0", "scale": "1"}[key] for key in placing},
        conditions=(Condition(next(iter(shapes)), words, wrapped.allows),) if shapes else (),
        linear=tuple(placing),
        support=wrapped.support,
        moments=quietly(family.stats) if wrapped.discrete else None,
        recipe=(distribution, (name,)),
    )
    unsmooth = {*whole, "loc"} if wrapped.discrete else whole
    scores = [
        None if key in unsmooth else partial(unscored.differenced_score, position)
        for position, key in enumerate(unscored.parameters)
    ]
    return replace(unscored, scores=tuple(scores))


def misread_end(given: Distribution, known: Mapping[str, Array]) -> tuple[str, str] | None:
    """The key and a message, where `low` or `high` was taken to stretch a bounded family, as it does `beta`."""
    if not given.name.startswith(PREFIX) or given.discrete or known.keys() != given.parameters.keys():
        return None
    if "low" not in known or np.any(known["loc"] != 0) or np.any(known["scale"] != 1):
        return None
    first, last = families()[given.name.removeprefix(PREFIX)].support(*list(known.values())[:-2])
    if not np.isfinite(last - first).all():
        return None
    for key in ("high", "low"):
        if np.all(np.isfinite(known[key]) & ((known[key] < first) | (known[key] > last))):
            return key, (
                f"this is outside the range of {given.name}, which is {np.min(first):g} to {np.max(last):g}. "
                "Here `low` and `high` only truncate; to move or stretch the range, give `loc` and `scale`."
            )
    return None


@dataclass(frozen=True)
class _Wrapped:
    family: Any
    quantiles: Continuous | Counts

    @property
    def discrete(self) -> bool:
        return isinstance(self.quantiles, Counts)

    def from_noise(self, z: Array, *given: Array) -> Array:
        if self.discrete:
            return given[-1] + self.quantiles.from_noise(z, *given[:-1])
        *shapes, loc, scale = given
        return loc + scale * self.quantiles.from_noise(z, *shapes)

    def to_noise(self, x: Array, *given: Array) -> Array:
        assert isinstance(self.quantiles, Continuous)
        *shapes, loc, scale = given
        return self.quantiles.to_noise((x - loc) / scale, *shapes)

    def log_density(self, x: Array, *given: Array) -> Array:
        return np.asarray(quietly(self.family.logpmf if self.discrete else self.family.logpdf)(x, *given))

    def support(self, *given: Array) -> tuple[Array, Array]:
        if self.discrete:
            return self.family.support(*given)
        *shapes, loc, scale = given
        first, last = support_of(self.family, *shapes)
        return loc + scale * first, loc + scale * last

    def allows(self, *given: Array) -> Array:
        return ~np.isnan(self.family.support(*given)[0])
