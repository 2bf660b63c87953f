"""The config's measure at many points at once, on shared random numbers, so that their differences are sharp."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator
from scipy import special

from sacli.core.abilities import Outcomes, SimulationError, Simulator
from sacli.core.answers import Cell
from sacli.core.chunks import parts
from sacli.core.confidence import Confidence
from sacli.core.cuts import OPPOSITE
from sacli.core.oracle import Oracle, show
from sacli.core.space import Space
from sacli.measure import enumeration, importance
from sacli.measure.figures import RiskMeasure, TailMean
from sacli.measure.rare.aim import FittedProposal, ProposalFitter, effort_to_list
from sacli.measure.rare.mixture import mixed
from sacli.measure.rare.proposal import Proposal
from sacli.measure.rare.site import Site
from sacli.measure.sample import Sample
from sacli.numerics import sobol

UNCOMMON = 0.1  # a chance below which draws are aimed
AIMING, AIMING_EACH = 1500, 40  # draws for one aim, and more for each random input
MOST_LISTING = 30_000  # draws for an aim that must follow many ways to the event
MOST_SUMMING = 3e6  # multiplications for the sum at one point
LEAST_AIMED = 2048  # draws at a point; fewer would waste the aims
LOOK = 200  # plain draws, to see whether a point needs an aim
THIN = 0.02  # of the draws: a reading that is worth fewer than this gets an aim of its own
MOST_ADDED = 2  # such aims in one reading
UNSEEN_DRAWS = 2  # a difference that no draw happened to show may be worth this many
UNDEFINED = 0.01  # of the draws, past which the quantity has no value at a point
SPREAD = 0.3  # of the tail, on each side of a quantile, for the density there
NO_CAP = 2**60


@dataclass(frozen=True)
class Anchor:
    """An answer, as the run measured it."""

    theta: Array
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Readings:
    """Each value's error is that of the mean of its independent terms."""

    values: Array  # (P,)
    terms: Array  # (P, n)
    grains: Array  # (P,): the size of one term, where a term is either that or 0
    worth: Array  # (P,): the share of the draws that count in effect
    tail: float  # of an interval

    def half_widths(self, base: int, slopes: Array | float = 1.0) -> Array:
        """Of the interval for each value, less `slopes` times that at `base`."""
        rest, count = self.terms - np.reshape(slopes, (-1, 1)) * self.terms[base], self.terms.shape[1]
        variances = rest.var(1, ddof=1) / count + UNSEEN_DRAWS * (self.grains / count) ** 2
        return np.asarray(special.stdtrit(count - 1, 1 - self.tail) * np.sqrt(variances))

    def tied_to(self, base: int, anchor: Anchor) -> Array:
        """(3, P) values and their limits. The run measured `base` far better, so it serves as a control variate."""
        centred = self.terms - self.terms.mean(1, keepdims=True)
        square = centred[base] @ centred[base]
        slopes = np.maximum(centred @ centred[base] / square, 0.0) if square > 0 else np.zeros(len(centred))
        values = self.values + slopes * (anchor.value - self.values[base])
        half = self.half_widths(base, slopes)
        below, above = (np.hypot(half, slopes * (end - anchor.value)) for end in (anchor.low, anchor.high))
        found = np.array([values, values - below, values + above])
        found[:, base] = anchor.value, anchor.low, anchor.high
        return found


class Gauge:
    """Its points are whole parameter vectors, which the caller keeps inside the set."""

    def __init__(
        self,
        simulator: Simulator,
        names: tuple[str, ...],
        figure: RiskMeasure | None,
        anchor: Anchor,
        rng: Generator,
        estimator: Cell,
        confidence: Confidence,
    ) -> None:
        """`estimator` is the one that measured the anchor."""
        model = simulator.driven
        self.is_chance = figure is None and model is not None and model.indicator
        self.opposite = self.is_chance and anchor.value > 1 - UNCOMMON
        space = Space.open(anchor.theta, names)
        drawn = simulator.cut(OPPOSITE) if self.opposite else simulator
        self.oracle = Oracle(drawn, space, NO_CAP, rng, confidence=confidence)
        self.anchor, self.figure = anchor, figure
        self.simulator, self.two_sided = simulator, simulator.for_goal is not None
        self._estimator = estimator
        self._outlying = estimator == importance.NAME and not self.is_chance  # the mean may rest on rare, large values
        self._aims: dict[bytes, FittedProposal | None] = {}

    @property
    def spent(self) -> int:
        return int(self.oracle.spent[0])

    def is_outgrown(self, goal: str) -> bool:
        """Whether the rare event is larger at every other point, so that the anchor's draws would miss part of it."""
        return (goal == "lower") != self.opposite

    def of(self, simulator: Simulator) -> "Gauge":
        """For another model of the same inputs, whose event lies near this one's."""
        names, rng = self.oracle.space.names, self.oracle.rng
        other = Gauge(simulator, names, self.figure, self.anchor, rng, self._estimator, self.oracle.confidence)
        other._aims = dict(self._aims)
        return other

    def read(self, points: Array, size: int, aimed_at: Iterable[Array] = (), mend: bool = True) -> Readings:
        """Draws are aimed at the anchor and the points `aimed_at`; with `mend`, also where they prove thin."""
        if outcomes := self.outcomes(points.min(0), points.max(0)):
            means = outcomes.means(points)[0]
            return Readings(
                means, np.zeros((len(points), 2)), 0 * means, np.ones(len(points)), self.oracle.confidence.tail
            )
        if self.oracle.simulator.driven is None:
            chains = self.oracle.simulator.chains
            size = -(-size // (chains or 1)) * (chains or 1)
            values = self.oracle.draw(points[None], size, common=True).reshape(len(points), size)
            found = self._readings(values, np.ones(size))
            return replace(found, terms=found.terms.reshape(len(points), -1, chains).mean(1)) if chains else found
        aims = self._aims_for(aimed_at)
        size = max(size, LEAST_AIMED) if mend and any(aims) else size
        found = self._by_noise(points, size, aims)
        for _ in range(MOST_ADDED if mend else 0):
            at = int(found.worth.argmin())
            if found.worth[at] >= THIN:
                break
            aim = self.aim(points[at], float(found.values[at]))
            if any(aim is other for other in aims):
                break
            aims.append(aim)
            found = self._by_noise(points, size, aims)
        return found

    def outcomes(self, low: Array, high: Array) -> Outcomes | None:
        """Within that box, if the answer was a sum over them and such sums are quick."""
        if self._estimator != enumeration.NAME or self.simulator.outcomes is None:
            return None
        found = self.simulator.outcomes(low, high)
        return found if found and found.cost(False) <= MOST_SUMMING else None

    def sample(self, size: int, aimed_at: Iterable[Array]) -> tuple[Array, Array]:
        """Noise, and its weights."""
        return self._noise(size, self._aims_for(aimed_at))

    def _aims_for(self, points: Iterable[Array]) -> list[FittedProposal | None]:
        """A figure's tail is as likely everywhere, so it moves little, and the anchor's aim serves."""
        return [self.aim(self.anchor.theta, self.anchor.value), *map(self.aim, () if self.figure else points)]

    def _noise(self, size: int, aims: Sequence[FittedProposal | None]) -> tuple[Array, Array]:
        return mixed_noise(self.oracle, list({id(aim): aim.proposal if aim else None for aim in aims}.values()), size)

    def aim(self, theta: Array, level: float = 0.0) -> FittedProposal | None:
        """None where plain draws will do, or where nothing reaches the event. `level` is the figure there."""
        if (key := theta.tobytes()) not in self._aims:
            self._aims[key] = self._new_aim(theta, level)
        return self._aims[key]

    def _new_aim(self, theta: Array, level: float) -> FittedProposal | None:
        oracle, figure = self.oracle, self.figure
        assert oracle.simulator.driven is not None
        if figure is not None:
            if figure.tail >= UNCOMMON:
                return None
            oracle = oracle.cutting(replace(figure.cut(figure.sign * level, True), excess=False))
        effort = AIMING + AIMING_EACH * self.oracle.simulator.width
        site = Site(oracle.allowing(8 * max(effort, MOST_LISTING)), theta, LOOK)
        effort = max(effort, min(effort_to_list(site), MOST_LISTING))
        if figure is None and site.plain.hits.mean() >= UNCOMMON and not self._outlying:
            return None
        return ProposalFitter(site, effort, self._aims.get(self.anchor.theta.tobytes())).aim(checked=False)

    def _by_noise(self, points: Array, size: int, aims: Sequence[FittedProposal | None]) -> Readings:
        noise, weights = self._noise(size, aims)
        runs = parts(len(points), len(noise) * self.oracle.simulator.width)
        values = np.concatenate([self.oracle.from_shared_noise(points[run], noise) for run in runs])
        values = values.reshape(len(points), len(noise))
        undefined = ~np.isfinite(values)
        if (shares := undefined @ weights / len(weights)).max() > UNDEFINED:
            raise SimulationError(
                f"the quantity has no value at {show(self.oracle.space.names, points[shares.argmax()])}"
            )
        return self._readings(np.where(undefined, 0.0, values), weights)

    def _readings(self, values: Array, weights: Array) -> Readings:
        if self.figure is None:
            terms = values * weights
            means, stepwise = terms.mean(1), ((values == 0) | (values == 1)).all()
        else:
            figures = [_linearised(self.figure, row, weights) for row in values]
            means, terms = np.array([value for value, _ in figures]), np.array([own for _, own in figures])
            stepwise = not isinstance(self.figure, TailMean)
        sizes, squares = np.abs(terms).sum(1), np.maximum((terms**2).sum(1), np.finfo(float).tiny)
        typical = np.where(sizes > 0, squares / np.maximum(sizes, np.finfo(float).tiny), float(self.figure is None))
        grains, worth = typical if stepwise else np.zeros(len(terms)), sizes**2 / squares / len(weights)
        means, terms = (1 - means, -terms) if self.opposite else (means, terms)
        return Readings(means, terms, grains, worth, self.oracle.confidence.tail)


def mixed_noise(oracle: Oracle, proposals: Sequence[Proposal | None], size: int) -> tuple[Array, Array]:
    """Noise from each proposal in equal parts, None being the plain one, and its weights under their mixture."""
    assert oracle.simulator.driven is not None
    each = size // len(proposals)
    cubes = next(sobol.scrambled(each, oracle.simulator.driven.dimension, oracle.rng, each, len(proposals)))
    return mixed(proposals, list(cubes))


def _linearised(figure: RiskMeasure, values: Array, weights: Array) -> tuple[float, Array]:
    """A quantile or a tail mean, and each draw's influence on it."""
    signed = figure.sign * values
    sample = Sample(signed, weights / len(weights), np.zeros(len(weights), int))
    level = sample.level_with(figure.tail)
    if isinstance(figure, TailMean):
        terms = np.maximum(signed - level, 0.0) * weights / figure.tail
        return level + float(terms.mean()), terms
    reach = sample.level_with((1 - SPREAD) * figure.tail) - sample.level_with((1 + SPREAD) * figure.tail)
    return figure.sign * level, figure.sign * (signed >= level) * weights * reach / (2 * SPREAD * figure.tail)
