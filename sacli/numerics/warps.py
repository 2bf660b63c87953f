"""The scales on which a function may be simpler than on its own: a power law is a plane between logs."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray as Array

FLOOR = 0.25  # of the least input seen: below this, a log goes on as a straight line
LARGEST_EXPONENT = 200.0  # so that a wide interval on a log scale stays finite
FARTHEST = 1e6  # spreads from the inputs seen


@dataclass(frozen=True)
class InputScale:
    """Standardises each input, after taking the log of those with a `floor` above 0."""

    floor: Array
    centre: Array
    spread: Array

    @classmethod
    def choices(cls, x: Array) -> list["InputScale"]:
        floor = FLOOR * np.maximum(x.min(0), 0)
        return [cls._fitted(x, floors) for floors in ([0 * floor, floor] if floor.any() else [floor])]

    @classmethod
    def _fitted(cls, x: Array, floor: Array) -> "InputScale":
        warped = cls(floor, np.zeros(len(floor)), np.ones(len(floor)))._warped(x)
        centre, varies = warped.mean(0), np.ptp(warped, axis=0) > 0
        guess = np.where((floor > 0) | (centre == 0), 0.1, 0.1 * np.abs(centre))
        return cls(floor, centre, np.where(varies, warped.std(0), guess))

    def forward(self, x: Array) -> Array:
        return ((self._warped(x) - self.centre) / self.spread).clip(-FARTHEST, FARTHEST)

    def slopes(self, x: Array) -> Array:
        return 1 / (np.where(self.floor > 0, np.maximum(x, self.floor), 1.0) * self.spread)

    def _warped(self, x: Array) -> Array:
        if not self.floor.any():
            return x
        held = np.where(self.floor > 0, np.maximum(x, self.floor), 1.0)
        return np.where(self.floor > 0, np.log(held) + (x - held) / held, x)


@dataclass(frozen=True)
class OutputScale:
    """The standardised `kind` of (y − origin) / unit: itself, its log, or its asinh, which tames outliers."""

    kind: str
    origin: float
    unit: float
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def fitted(cls, y: Array, kind: str, origin: float, unit: float) -> "OutputScale":
        warped = cls(kind, origin, unit).forward(y)
        return cls(kind, origin, unit, float(warped.mean()), float(np.sign(unit) * warped.std()) or 1.0)

    @property
    def plain(self) -> bool:
        return self.kind == "plain"

    def forward(self, y: Array) -> Array:
        ratio = (y - self.origin) / self.unit
        warped = ratio if self.plain else np.log(ratio) if self.kind == "log" else np.arcsinh(ratio)
        return (warped - self.centre) / self.spread

    def back(self, levels: Array) -> Array:
        """It rises with the level."""
        warped = self._unstandardised(levels)
        ratio = warped if self.plain else np.exp(warped) if self.kind == "log" else np.sinh(warped)
        return self.origin + self.unit * ratio

    def back_slopes(self, levels: Array) -> Array:
        warped = self._unstandardised(levels)
        slopes = np.ones_like(warped) if self.plain else np.exp(warped) if self.kind == "log" else np.cosh(warped)
        return self.unit * self.spread * slopes

    def log_slopes(self, y: Array) -> Array:
        """Of `forward`. With them, likelihoods on different scales can be compared."""
        return -np.log(self.back_slopes(self.forward(y)))

    def _unstandardised(self, levels: Array) -> Array:
        warped = self.centre + self.spread * levels
        return warped if self.plain else warped.clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)


def output_scales(y: Array, sign_matters: bool) -> list[OutputScale]:
    middle = float(np.median(y))
    scales = [OutputScale.fitted(y, "plain", middle, float(np.ptp(y)) or abs(middle) or 1.0)]
    if len(np.unique(y)) < len(y) / 2:  # ties would make any scale that squeezes them look likely
        return scales
    if not sign_matters and ((y > 0).all() or (y < 0).all()):
        scales.append(OutputScale.fitted(y, "log", 0.0, middle))
    if usual := float(np.median(np.abs(y - middle))):
        scales.append(OutputScale.fitted(y, "asinh", middle, 2 * usual))
    return scales
