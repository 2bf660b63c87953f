"""A method's options and budget, once validated. None leaves the choice to the method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy import ndarray as Array

from sacli.core.averages import Average
from sacli.core.confidence import USUAL, Confidence
from sacli.core.declaration import Declaration
from sacli.core.stopping import StopRule


@dataclass(frozen=True)
class Decay:
    """A schedule as the user gave it."""

    scale: float | None = None
    power: float | None = None
    offset: float | None = None
    log: bool = False
    tune: bool = False


@dataclass(frozen=True)
class Budget:
    simulations: int
    evaluation: int
    batch: int | None = None
    tolerance: float | None = None
    calls: int | None = None  # of each costly solver
    calls_at_once: int | None = None


@dataclass(frozen=True)
class Measure:
    """What is bounded: the `mean`, the `quantile` or `tail_mean` at a level, or the whole `cdf`."""

    kind: str = "mean"
    level: float = 0.5


@dataclass(frozen=True)
class Settings:
    budget: Budget
    goal: str = "lower"
    target: tuple[float, ...] = (0.0,)
    solve_for: str | None = None  # for a root of the bound over the other parameters
    bound: str | None = None
    measure: Measure = Measure()
    confidence: Confidence = USUAL
    certify: bool = False  # a certified limit is wanted, and exact sums where the problem allows them
    declaration: Declaration | None = None  # of a simulator, which then gets a certified limit too
    starts_near: bool = False  # the start is near the worst case, so a certificate may take most of the budget
    step: Decay = Decay()
    radius: Decay = Decay()
    averages: tuple[Average | None, ...] = (None,)
    max_move: float | None = None
    max_sample: float | None = None
    gradient: str | None = None
    common_random_numbers: bool = True
    integer: str = "discrete"
    points: int | None = None
    stop: StopRule | None = None
    projection: Callable[[Array], Array] | None = None  # on (R, p) parameters
    hessian: str = "stabilised"
    rho: float = 0.995
    eta: float = 0.995
    slope: str = "fixed"
    sampler: str = "gibbs"

    def with_opposite_bound(self) -> "Settings":
        """For a search on something that falls as the measure rises."""
        return replace(self, bound={"lower": "upper", "upper": "lower"}.get(self.bound or ""))
