"""What a problem can offer. Methods ask for these, never for a problem's kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from numpy import ndarray as Array
from numpy.random import Generator

from sacli.core.cuts import Cut
from sacli.core.gates import Gate

Draws = dict[str, Array]


class SimulationError(Exception):
    """A simulation failed; the message is for the user."""


class Refusal(SimulationError):
    """The draws showed that the input, not the run, is at fault."""

    def __init__(self, message: str, key: str = "method") -> None:
        super().__init__(message)
        self.key = key


class Request(NamedTuple):
    """`size` draws at each of P parameter vectors, for each of R replications."""

    theta: Array  # (R, P, p)
    size: int
    rng: Generator
    rows: Array  # (R,): which of the block's replications these are
    common: bool = False  # a replication's P points share their random numbers
    t: int = 1
    stratified: bool = False  # the draws may be spread evenly rather than independent


Sampler = Callable[[Request], Array]
"""Draws of g, as (R, P, size), with a last axis more for a vector quantity."""

GradientSampler = Callable[[Request], tuple[Array | None, Array]]
"""Draws of g if they come free, and unbiased draws of M's gradient, as (R, P, size, p)."""

HessianSampler = Callable[[Request, Array], tuple[Array, Array, Array]]
"""As a gradient sampler, with the (R, p, p) mean Hessian from the same draws, given (R, p) radii."""


class Reweighable(Protocol):
    """Draws that can be kept, and weighed or re-evaluated at other parameters."""

    @property
    def dimension(self) -> int:
        """Numbers stored for one draw."""

    @property
    def normalised(self) -> bool:
        """False when the density is known only up to a factor that depends on θ."""

    @property
    def fixed(self) -> bool:
        """True when the distribution does not depend on θ."""

    @property
    def smooth(self) -> bool:
        """True when g is continuous in θ for a fixed draw."""

    @property
    def moving_quantity(self) -> bool:
        """True when g depends on θ for a fixed draw."""

    def sample(self, request: Request) -> Draws:
        """Arrays whose first axis runs over the request's points, and within each over its draws."""

    def log_density(self, theta: Array, draws: Draws) -> Array:
        """(K, n) for K parameter vectors."""

    def quantity(self, theta: Array, draws: Draws) -> Array:
        """(K, n) for K parameter vectors."""

    def margin(self, theta: Array, draws: Draws) -> Array | None:
        """(K, n), if the quantity shows an event: how near each draw comes to it, free of units."""

    def score(self, theta: Array, draws: Draws) -> Array:
        """(n, p): the gradient of each draw's log density at one parameter vector."""

    def slope(self, theta: Array, draws: Draws) -> Array:
        """(n, p): the gradient of each draw's g at one parameter vector."""


class NoiseDriven(Protocol):
    """A quantity that is a function of standard normal noise. Where it is undefined, it is NaN."""

    @property
    def dimension(self) -> int: ...

    @property
    def groups(self) -> Array:
        """(dimension,): the number of the variable that each coordinate drives."""

    @property
    def gate(self) -> Gate | None:
        """How the L margins make up the event that the quantity is not 0. With none, L is 0."""

    @property
    def certain(self) -> bool:
        """True when the quantity shows no event. Any gate then only lists both sides of each of its switches."""

    @property
    def indicator(self) -> bool:
        """True when the quantity is plainly 0 or 1."""

    def values(self, theta: Array, noise: Array) -> Array:
        """(K, n) draws of g, with a last axis more for a vector, from (K, p) parameters and (K or 1, n, d) noise."""

    def outcomes(self, theta: Array, noise: Array) -> tuple[Array, Array]:
        """(K, n) draws of g, and their (K, n, L) margins."""

    def margin_slopes(self, theta: Array, noise: Array, leaves: Array) -> tuple[Array, Array]:
        """For n rows, each with its own parameters, noise and margin: that margin, and its gradient in the noise."""

    def draws(self, theta: Array, noise: Array) -> Draws:
        """The variables that (n, d) noise gives at one parameter vector, as a `Reweighable` takes them."""

    def describe(self, theta: Array, noise: Array) -> str:
        """The variables of one draw, for the user."""

    def condition(self, leaves: Array) -> str:
        """That these margins are passed, for the user. Empty if that has no short text."""


class Enclosed(Protocol):
    """A quantity on one fixed sample of n draws of noise, within one box. `draws` picks some of them, or None all."""

    @property
    def trends(self) -> Array:
        """(p,): 1 or −1 where every draw rises or falls with a parameter, 0 where none moves, and otherwise NaN."""

    def values(self, points: Array, draws: Array | None) -> Array:
        """(T, n) at (T, p) parameters."""

    def ends(self, lows: Array, highs: Array, draws: Array | None) -> tuple[Array, Array]:
        """(T, n) each: no less and no more than each draw can be in each tile. NaN says nothing."""

    def cost(self, tiles: int, draws: int, wide: bool) -> float:
        """The work of a call of `ends` if `wide`, and else of `values`, in multiplications."""


class Enclosable(Protocol):
    """A noise-driven quantity whose range over a tile of the parameters can be bounded, draw by draw."""

    @property
    def is_event(self) -> bool: ...

    def on(self, noise: Array, low: Array, high: Array) -> Enclosed: ...

    def relaxed(self, side: int) -> "Simulator":
        """The upper (1) or lower (−1) end of the range. Its parameters are a tile's lows, highs and any point."""


class Outcomes(Protocol):
    """Every outcome of a model's counts within one box, so that its mean is a sum."""

    @property
    def trends(self) -> Array:
        """As for `Enclosed`."""

    def means(self, points: Array) -> tuple[Array, Array]:
        """At (T, p) parameters: the mean, and the chance of the outcomes that count as 0 for want of a value.

        Those that are too far out to list are among them, and for a mean that they could move the chance is 1.
        """

    def greatest(self, low: Array, high: Array, sign: float) -> float:
        """No less than `sign` times the mean anywhere in the tile."""

    def cost(self, wide: bool) -> float:
        """The work for one tile if `wide`, and else for one point, in multiplications."""


class ExponentialFamily(Protocol):
    """Data whose density is proportional to exp(θ · statistics)."""

    @property
    def observed(self) -> Array: ...

    def statistics(self, theta: Array, size: int, rng: Generator, sampler: str, settle: int) -> Array:
        """(size, p) from Markov chains. With `settle`, they restart from the data and first make that
        many sweeps between them; without it they carry on."""


@dataclass(frozen=True)
class Simulator:
    """A problem as methods see it. `lacks` says, for the user, why an ability is missing."""

    draw: Sampler | None
    score: GradientSampler | None = None
    pathwise: GradientSampler | None = None
    hessian: HessianSampler | None = None
    reweighable: Reweighable | None = None
    driven: NoiseDriven | None = None
    enclosure: Enclosable | None = None
    outcomes: Callable[[Array, Array], Outcomes | None] | None = None  # within a box; None if they are too many
    family: ExponentialFamily | None = None
    failing_as: Callable[[float], Sampler] | None = None  # draws in which one that fails counts as this number
    past: Callable[[Cut], "Simulator"] | None = None  # what lies past a cut, with abilities of its own
    for_goal: Callable[[str], "Simulator"] | None = None  # if the lower and the upper bound are of different quantities
    blur: Callable[[], float] = lambda: 0.0  # by how much a draw may fall short of the worst value that it stands for
    lacks: Mapping[str, str] = field(default_factory=dict)
    width: int = 1  # numbers held in memory for one draw
    chains: int = 0  # with MCMC, draw i comes from chain i mod chains
    mixing: Callable[[], Array] | None = None  # R-hat of the chains behind the latest draws
    drifts: bool = False  # M changes with the iteration number
    stepwise: bool = False  # g is a step function of θ for fixed random numbers
    ceiling: float | None = None  # every draw lies from 0 to this, as an indicator with a bounded weight does
    usual_batch: int = 1  # draws worth asking for at once, when the user names no batch
    least_batch: int = 1  # the fewest draws from which a score can be estimated

    @property
    def tiltable(self) -> NoiseDriven | None:
        """The model, if its margins can lead a search to its event."""
        return self.driven if self.driven is not None and not self.driven.certain else None

    def cut(self, cut: Cut) -> "Simulator":
        if self.past is not None:
            return self.past(cut)
        draw, lacks = self.draw, dict.fromkeys(("score", "pathwise", "density"), "the measure is not the mean")
        assert draw is not None
        plain = replace(self, score=None, pathwise=None, hessian=None, reweighable=None, driven=None)
        return replace(plain, draw=lambda request: cut.of(draw(request)), lacks=lacks, stepwise=not cut.excess)
