"""A distribution between `low` and `high`: truncated to them, or stretched to reach them.

Truncation happens in the noise. The ends become normal scores, the noise is squeezed between those, and the
distribution's own map does the rest. So it is as accurate in a far tail as that map is. A sliver, whose ends
have scores too close to subtract, is drawn as the uniform distribution that it is.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import ndarray as Array
from scipy import special as sp

from sacli.problems.model.distribution import EXTENDED, REAL, Condition, Distribution, Function, difference
from sacli.problems.model.distributions import DISTRIBUTIONS
from sacli.problems.quantiles import by_cases, score_of_tails

IN_LOGS = 20.0  # standard deviations; past this, an end's tail times a draw's tail may underflow
HUGGING = 1e-8  # of the noise; nearer to an end, a straight line errs less than rounding does
SLIVER = 1e-7  # of the nearer tail: a slice with less of it loses more than half of its digits in the noise
LEVEL = 1e-6  # of the log density, across a sliver that is taken as uniform
THINNEST = 1e-12  # of the nearer tail: fewer than four digits are left of any other slice
_UNIFORM = DISTRIBUTIONS["uniform"]


def truncated(base: Distribution) -> Distribution:
    """Its parameters are the base's, then `low` and `high`."""
    cut = _Truncation(base)
    inherited = tuple(c._replace(holds=partial(_without_ends, c.holds)) for c in base.conditions)
    scores = [None if score is None else partial(cut.score, at) for at, score in enumerate(base.scores)]
    return Distribution(
        base.name,
        {**base.parameters, "low": EXTENDED, "high": EXTENDED},
        cut.from_noise,
        cut.log_density,
        (*scores, None, None),
        to_noise=cut.to_noise,
        defaults={**base.defaults, "low": "-inf", "high": "inf"},
        conditions=(
            *inherited,
            Condition("low", "must be below high", lambda *given: given[-2] < given[-1]),
            Condition("low", "and high must hold some of the distribution between them", cut.holds_mass),
            Condition("low", "and high cut too thin a slice for floating point to hold", cut.is_resolved),
        ),
        support=cut.support if base.support else None,
        recipe=(truncated, (base,)),
    )


def _without_ends(function: Function, *given: Array) -> Array:
    return function(*given[:-2])


@dataclass(frozen=True)
class _Truncation:
    base: Distribution

    def from_noise(self, z: Array, *given: Array) -> Array:
        def uniform(z: Array, *given: Array) -> Array:
            return _UNIFORM.from_noise(z, *given[-2:])

        return by_cases(self._is_sliver(*given), uniform, self._squeezed, z, *given)

    def _squeezed(self, z: Array, *given: Array) -> Array:
        *own, low, high = given
        a, b = self._end_scores(*given)
        x = np.clip(self.base.from_noise(squeeze(z, a, b), *own), low, high)
        for side, end, score in ((1, low, a), (-1, high, b)):
            if not np.isfinite(score).any():
                continue
            log_mass = _log_between(a, b)
            log_tail = np.log(HUGGING / (1 + np.abs(score))) + _log_bell(score) - log_mass
            hugging = side * z < sp.ndtri_exp(np.minimum(log_tail, np.log(HUGGING)))
            if hugging.any():
                gap = np.exp(sp.log_ndtr(side * z) + log_mass - self.base.log_density(end, *own))
                x = np.where(hugging, end + side * gap, x)
        return x

    def to_noise(self, x: Array, *given: Array) -> Array:
        a, b = self._end_scores(*given)
        score, log_mass = np.clip(self._score(x, *given[:-2]), a, b), _log_between(a, b)
        found = score_of_tails(np.exp(_log_between(a, score) - log_mass), np.exp(_log_between(score, b) - log_mass))
        assert _UNIFORM.to_noise is not None
        return np.where(self._is_sliver(*given), _UNIFORM.to_noise(x, *given[-2:]), found)

    def log_density(self, x: Array, *given: Array) -> Array:
        *own, low, high = given
        return np.where((x >= low) & (x <= high), self.base.log_density(x, *own) - self._log_mass(*given), -np.inf)

    def score(self, position: int, x: Array, *given: Array) -> Array:
        own, whole = given[:-2], self.base.scores[position]
        assert whole is not None
        return whole(x, *own) - difference(self._log_mass, given, position, self.base.step(position, own))

    def support(self, *given: Array) -> tuple[Array, Array]:
        assert self.base.support is not None
        first, last = self.base.support(*given[:-2])
        return np.maximum(first, given[-2]), np.minimum(last, given[-1])

    def holds_mass(self, *given: Array) -> Array:
        a, b = self._end_scores(*given)
        return ((a < b) | self._is_sliver(*given)) & (a < self.base.reach) & (b > -self.base.reach)

    def is_resolved(self, *given: Array) -> Array:
        return ~_is_thinner(THINNEST, *self._end_scores(*given)) | self._is_sliver(*given)

    @np.errstate(all="ignore")
    def _is_sliver(self, *given: Array) -> Array:
        *own, low, high = given
        if not np.isfinite(high - low).any() or not (thin := _is_thinner(SLIVER, *self._end_scores(*given))).any():
            return np.zeros((), bool)
        return thin & (np.abs(self.base.log_density(high, *own) - self.base.log_density(low, *own)) < LEVEL)

    def _log_mass(self, *given: Array) -> Array:
        *own, low, high = given
        between = _log_between(*self._end_scores(*given))
        if not (sliver := self._is_sliver(*given)).any():
            return between
        return np.where(sliver, self.base.log_density((low + high) / 2, *own) + np.log(high - low), between)

    def _end_scores(self, *given: Array) -> list[Array]:
        return [np.where(np.isinf(end), end, self._score(end, *given[:-2])) for end in given[-2:]]

    def _score(self, x: Array, *own: Array) -> Array:
        assert self.base.to_noise is not None
        return self.base.to_noise(x, *own)


def squeeze(z: Array, a: Array, b: Array) -> Array:
    """The quantile of a standard normal cut to (a, b). Each of its tails is a sum of positive terms."""
    if np.any(a > IN_LOGS) or np.any(b < -IN_LOGS):
        below, above = sp.log_ndtr(z), sp.log_ndtr(-z)
        lower = np.logaddexp(sp.log_ndtr(a) + above, sp.log_ndtr(b) + below)
        upper = np.logaddexp(sp.log_ndtr(-a) + above, sp.log_ndtr(-b) + below)
        return np.copysign(sp.ndtri_exp(np.minimum(lower, upper)), lower - upper)
    tail = sp.ndtr(-np.abs(z))
    below, above = np.where(z < 0, tail, 1 - tail), np.where(z < 0, 1 - tail, tail)
    return score_of_tails(sp.ndtr(a) * above + sp.ndtr(b) * below, sp.ndtr(-a) * above + sp.ndtr(-b) * below)


def _log_between(a: Array, b: Array) -> Array:
    """log(Φ(b) − Φ(a)), from the nearer tail."""
    far, near = sp.log_ndtr(np.where(a > 0, -b, a)), sp.log_ndtr(np.where(a > 0, -a, b))
    return np.where(a < b, near + np.log(-np.expm1(far - near)), -np.inf)


def _is_thinner(share: float, a: Array, b: Array) -> Array:
    """Whether what lies between two scores is less than this share of the nearer tail."""
    return np.isfinite(b - a) & ((b - a) * (1 + np.abs(a)) < share)


def _log_bell(z: Array) -> Array:
    return -(z * z + np.log(2 * np.pi)) / 2


def stretched(beta: Distribution) -> Distribution:
    """A beta on `low` to `high`, in place of 0 to 1."""

    def from_noise(z: Array, a: Array, b: Array, low: Array, high: Array) -> Array:
        return low + (high - low) * beta.from_noise(z, a, b)

    def on_unit(function: Function | None) -> Function:
        assert function is not None
        return lambda x, a, b, low, high: function((x - low) / (high - low), a, b)

    def log_density(x: Array, a: Array, b: Array, low: Array, high: Array) -> Array:
        inside = on_unit(beta.log_density)(x, a, b, low, high) - np.log(high - low)
        return np.where((x >= low) & (x <= high), inside, -np.inf)

    inherited = tuple(c._replace(holds=partial(_without_ends, c.holds)) for c in beta.conditions)
    return Distribution(
        beta.name,
        {**beta.parameters, "low": REAL, "high": REAL},
        from_noise,
        log_density,
        (*map(on_unit, beta.scores), None, None),
        to_noise=on_unit(beta.to_noise),
        defaults={"low": "0", "high": "1"},
        conditions=(*inherited, Condition("low", "must be below high", lambda a, b, low, high: low < high)),
        linear=("low", "high"),
        recipe=(stretched, (beta,)),
    )
