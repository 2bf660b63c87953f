"""A stochastic trust region, on the value or on its logarithm.

It follows ASTRO-DF (Shashaani, Hashemi and Pasupathy, 2018): a quadratic model from a stencil, a step to that model's
minimum or to a better probe, and a sample that grows as the gain sinks into the noise. It differs in three ways. Each
axis has its own radius, which balances the model's bias against its noise. A line search takes the place of the
acceptance test, where its draws can resolve the gain. And models about nearly the same centre are averaged, so that
the late draws all count.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.oracle import Oracle
from sacli.numerics.moments import mean_and_error
from sacli.numerics.quadratic import greatest_gains, newton_step
from sacli.search import gap
from sacli.search.estimators import Estimator, SampleMean
from sacli.search.optimum.local_models import Design, ForwardDifferences, LocalModel, Pathwise, Stencil, averaged
from sacli.search.optimum.radii import resized
from sacli.search.selection import Estimate

# A round's cost. Travel needs many rounds, and averaging large ones.
FIRST_ROUND, SMALL_ROUND, LARGEST_ROUND = 1 / 100, 1 / 25, 1 / 6  # shares of the budget
LEAST_GROWTH, MOST_GROWTH, MOST_WHILE_SMALL = 1.05, 1.7, 2.5
FOR_LINE_SEARCH = 1 / 6  # of a round
# A step's gain, over what noise alone would promise.
WANTED_GAIN = 15  # the sample grows towards this (the norm test of Byrd, Chin, Nocedal and Wu, 2012)
NOISE_LIMITED = 3  # under this, a wide stencil's bias is no longer repaid by its wider view
# Lengths, in radii.
FIRST_RADIUS = 1 / 8  # of the box
LONGEST_STEP = 16  # the model says nothing further out
TRUSTED = 1.5  # a line search goes further only on evidence
UNCHECKED, STRIDE = (0.6, 2.0), 0.3  # the limits on a step with no line search, and its length for a gain of 1
UNCHECKED_ON_LOG = 4  # a logarithm is so nearly a plane that a long step seldom loses
REACH = 3  # within which a gain counts towards the gap
STRIDING = 2  # a longer step outran the stencil
RESOLVES = 6  # standard errors of a line search: it would misjudge a smaller gain, above all if the draws are skewed
MULTIPLES = np.array([0, 1, 0.5, 2, 4, 0.15])  # of the model's step, tried by a line search
OVERRULES = 0.93  # the confidence with which another multiple must be better than the model's own
FEW_AXES = 5  # up to here, couplings are cheap enough to measure in every round
MOST_MODELS = 12  # older ones are too small to add anything
STILL_ROUNDS = 4  # with neither noise nor gain, after which the search has converged
FEW_SCENARIOS = 32


def has_gradient(oracle: Oracle) -> bool:
    return oracle.simulator.pathwise is not None and not oracle.space.integer.any()


class Stride(NamedTuple):
    step: Array
    gain: float
    failed: bool = False  # the model that promised a gain was wrong
    level: float = np.nan  # where the step ends, if a line search measured it
    spread: float = np.nan  # of one draw there


class _Convex(NamedTuple):
    """A model that is safe to step on."""

    gradient: Array
    noise: Array
    hessian: Array

    def gain(self, step: Array) -> float:
        return float(-(self.gradient @ step + step @ self.hessian @ step / 2))


class TrustRegion:
    def __init__(
        self,
        oracle: Oracle,
        estimate: Estimator,
        centre: Array,
        typical: float | None = None,
        radius: float = FIRST_RADIUS,
        first_round: float = FIRST_ROUND,
    ) -> None:
        """`typical` is the objective's median over the box, if that is known."""
        self._oracle, self._estimate, self._typical, space = oracle, estimate, typical, oracle.space
        by_gradient = type(estimate) is SampleMean and has_gradient(oracle)
        smooth = isinstance(estimate, SampleMean) and estimate.smooth and not space.integer.any()
        self._on_log = np.isfinite(estimate.span)
        stencil = Stencil(space, estimate, oracle.rng)
        self._design: Design = Pathwise(oracle) if by_gradient else stencil
        self._design_in_noise = ForwardDifferences(stencil) if smooth and not by_gradient else self._design
        self.method = f"a trust region on {'pathwise gradients' if by_gradient else 'common random numbers'}"
        self.centre, self.is_striding = centre, False  # whether the last step went well beyond the stencil
        self.level = self.spread = 0.0  # the objective at the centre, and the standard deviation of one draw there
        self._radii, self._step = np.maximum(radius * space.width[0], space.integer), 0 * centre
        self._total = oracle.remaining
        self._effort = max(self.least, int(first_round * self._total))
        self._models: list[LocalModel] = []
        self._model: _Convex | None = None  # about the centre
        self._coupling, self._floor, self._coupled = np.eye(len(centre)), 0.5, True
        self._rounds, self._still, self._searched, self._unconfirmed = 0, 0, True, 0.0

    @property
    def least(self) -> int:
        """The cost of the smallest round."""
        return self._design.least(False) + self._least_search

    @property
    def _least_search(self) -> int:
        return self._estimate.fewest * len(MULTIPLES)

    @property
    def gap(self) -> float:
        """In each scenario the gradient is drawn from its error. A search that still travels may gain as much again."""
        if self._model is None:
            return np.inf
        return gap.upper_limit(self._gains(self._model, gap.SCENARIOS)) + self._unconfirmed

    def advance(self, budget: int, pause: float = 1.0) -> None:
        """Spend `budget`, or stop at the first round that takes the spending past its share `pause`."""
        floor = max(0, self._oracle.remaining - budget)
        cost = 0
        while (left := self._oracle.remaining - floor) >= max(self.least, cost // 3) and self._still < STILL_ROUNDS:
            cost = left if left < MOST_GROWTH * self._effort else self._effort
            self._round(cost, left)
            now = self._oracle.remaining - floor
            if now == left or now < (1 - pause) * budget:  # an estimator that cannot reach its event draws nothing
                break

    def _round(self, cost: int, left: int) -> None:
        """Fit a model, step, and adapt the radii and the sample to what the step showed."""
        searching = max(self._least_search, int(FOR_LINE_SEARCH * cost))
        newest = self._fit(cost - searching * self._searched, left)
        mean = averaged(self._models)
        likely = self._convex(mean)
        model = likely if self._on_log else _stiffened(likely, mean)
        wanted = self._newton_step(model)
        chance = float(self._gains(model._replace(gradient=0 * wanted), FEW_SCENARIOS).mean())  # noise's own promise
        outruns = np.abs(wanted) > self._radii
        travelling = outruns.any() or model.gain(wanted) > chance * (1.5 + 3 / np.sqrt(len(wanted)))  # a χ² limit
        stride = self._stride(model, newest, wanted, chance, searching if travelling else 0)
        if newest.probe_gain > max(stride.gain, 0.0):
            stride, travelling = stride._replace(step=newest.best_probe, gain=newest.probe_gain), True
            self._models = self._models[-1:]
        onward = outruns & (stride.step * self._step > 0)
        self._move(stride, likely)
        self._unconfirmed = max(stride.gain - 2 * chance, 0.0) * (1 if outruns.any() else 0.5) * travelling
        self._still = self._still + 1 if not travelling and self._is_exact_bottom(mean) else 0
        self._resize(mean, newest, self._step if self._searched else wanted, stride.failed, onward, cost)
        self._adapt_sample(stride, chance)

    def _fit(self, cost: int, left: int) -> LocalModel:
        """In many dimensions the couplings cost more than the rest, so they are refreshed only now and then."""
        coupled = len(self.centre) <= FEW_AXES or self._rounds % (3 if self._coupled else 12) == 2
        if coupled and cost < self._design.least(True) <= left // 4:
            cost = self._design.least(True)
        newest = self._design.fit(self.centre, self._radii, cost, coupled)
        curvatures = None if self._model is None else np.diag(self._model.hessian)
        self._models = [*(old for old in self._models[-MOST_MODELS:] if old.informs(newest, curvatures)), newest]
        if np.isfinite(newest.level):
            self.level, self.spread = newest.level, newest.spread
        return newest

    def _newton_step(self, model: _Convex) -> Array:
        low, high = (end[0] - self.centre for end in (self._oracle.space.low, self._oracle.space.high))
        step = newton_step(model.hessian, model.gradient, low, high, self._floor)
        return step / max(1.0, np.abs(step / self._radii).max() / LONGEST_STEP, model.gain(step) / self._estimate.span)

    def _stride(self, model: _Convex, newest: LocalModel, step: Array, chance: float, budget: int) -> Stride:
        """By a line search, if `budget` can resolve the gain. Otherwise a short step, which noise cannot mislead."""
        unmeasured = not self._rounds and np.isnan(newest.level)  # gradients alone give no level
        budget = min(max(budget, self._least_search * unmeasured), self._oracle.remaining)
        size, gain, length = max(budget // len(MULTIPLES), 1), model.gain(step), np.abs(step / self._radii).max()
        by_slope = np.linalg.norm(newest.noise @ step) * np.sqrt(newest.draws / size)
        error = min(by_slope, self.spread * np.sqrt(2 / size) or np.inf)
        self._searched = bool(size >= 2 and (unmeasured or gain >= RESOLVES * error))
        if self._searched:
            trusted = TRUSTED / max(length, TRUSTED)
            return line_search(self._oracle, self._estimate, self.centre, step, budget, gain, trusted)
        longest = np.clip(STRIDE * np.sqrt(max(gain, 0) / max(chance, 1e-300)), *UNCHECKED)
        step = step / max(length / (UNCHECKED_ON_LOG if self._on_log else longest), 1.0)
        return Stride(step, model.gain(step))

    def _move(self, stride: Stride, model: _Convex) -> None:
        """As far as the box and the whole numbers allow. A slope that the line search refuted counts for nothing."""
        space = self._oracle.space
        moved = space.snap((self.centre + stride.step)[None])[0]
        for face in (space.low[0], space.high[0]):  # a step to a face must land on it exactly
            moved = np.where(np.abs(moved - face) < 1e-9 * self._radii, face, moved)
        self._step, self.centre = moved - self.centre, moved
        self.is_striding = bool((np.abs(self._step) > STRIDING * self._radii).any())
        self._model = model._replace(gradient=(model.gradient + model.hessian @ self._step) * (not stride.failed))
        if np.isfinite(stride.level):
            self.level, self.spread = stride.level, stride.spread

    def _resize(
        self, mean: LocalModel, newest: LocalModel, step: Array, failed: bool, onward: Array, cost: int
    ) -> None:
        """An axis is `onward` if it has stepped twice the same way, and the model would have gone further."""
        space = self._oracle.space
        noise = newest.errors * np.sqrt(cost / max(self._total, cost))  # as the whole budget would leave it
        faintest = 0.3 * self.spread / np.sqrt(self._total)  # a smaller bend may hide rare jumps in the draws
        radii = resized(mean, step, failed, noise, self._depth, faintest, self._estimate.span)
        radii = np.where(onward, np.maximum(radii, np.minimum(2 * self._radii, space.width[0] / 2)), radii)
        narrowest = np.maximum(1e-7 * np.maximum(np.abs(self.centre), 1e-3 * space.width[0]), space.integer)
        self._radii = np.maximum(np.minimum(radii, np.minimum(space.high[0] - space.low[0], 1e100)), narrowest)

    def _adapt_sample(self, stride: Stride, chance: float) -> None:
        most = MOST_WHILE_SMALL if self._effort < SMALL_ROUND * self._total else MOST_GROWTH
        lost = stride.failed or stride.gain <= 0
        growth = MOST_GROWTH if lost else np.clip(WANTED_GAIN * chance / stride.gain, LEAST_GROWTH, most)
        self._effort = min(int(self._effort * growth), max(self._effort, int(LARGEST_ROUND * self._total)))
        self._rounds += 1
        if stride.gain < NOISE_LIMITED * chance:
            self._design = self._design_in_noise

    def _gains(self, model: _Convex, count: int) -> Array:
        """What a step from the centre could gain, in `count` scenarios."""
        space, reach = self._oracle.space, REACH * self._radii
        gradients = model.gradient + self._oracle.rng.standard_normal((count, len(model.noise))) @ model.noise
        low, high = np.maximum(space.low[0] - self.centre, -reach), np.minimum(space.high[0] - self.centre, reach)
        return greatest_gains(gradients, model.hessian, low, high, space.integer)

    def _is_exact_bottom(self, model: LocalModel) -> bool:
        """Whether no scenario leaves more than rounding error to gain, on ground that is not flat."""
        assert self._model is not None
        flat = not (model.hessian.any() or model.gradient.any())
        return not flat and bool(self._gains(self._model, FEW_SCENARIOS).max() < 1e-13 * self._depth)

    @property
    def _depth(self) -> float:
        """How far the centre lies below a typical point: the scale on which a parabola stops fitting."""
        return max(0.0 if self._typical is None else self._typical - self.level, self.spread)

    def _convex(self, model: LocalModel) -> _Convex:
        """A coupling is believed as far as it, or the couplings as a whole, stand clear of noise."""
        diagonal = model.curvatures()
        scale = np.sqrt(np.outer(diagonal, diagonal))
        measured = np.isfinite(model.hessian_errors) & (scale > 0) & ~np.eye(len(scale), dtype=bool)
        if measured.any():
            values, errors = model.hessian[measured] / scale[measured], model.hessian_errors[measured] / scale[measured]
            real = np.maximum(values**2 - 4 * errors**2, np.mean(values**2) - 1.3 * np.mean(errors**2)).clip(0)
            trust = np.divide(real, real + errors**2, out=np.zeros_like(real), where=real > 0)
            self._coupling[measured] = trust * values
            self._coupled = bool(np.abs(trust * values).sum() > 0.05 * len(scale))
            self._floor = float(np.clip(np.sqrt((trust * errors**2).sum() / len(scale)), 1e-7, 0.5))
        values, vectors = np.linalg.eigh(self._coupling)
        coupling = (vectors * np.maximum(np.abs(values), self._floor)) @ vectors.T
        return _Convex(model.gradient, model.noise, coupling * scale)


def _stiffened(convex: _Convex, model: LocalModel) -> _Convex:
    """With a standard error added to each curvature, since too long a step costs more than too short a one."""
    factors = np.sqrt(model.curvatures(errors=1) / model.curvatures().clip(1e-300))
    return convex._replace(hessian=convex.hessian * np.outer(factors, factors))


def line_search(
    oracle: Oracle,
    estimate: Estimate,
    centre: Array,
    step: Array,
    budget: int,
    promised: float,
    trusted: float = 1.0,
    overrules: float = OVERRULES,
) -> Stride:
    """The best multiple of a model's step. The longest within `trusted` stands, unless another is clearly better."""
    trials = oracle.space.snap(centre + np.outer(MULTIPLES, step))
    size = max(2, budget // len(trials))
    levels = estimate(trials, size)
    rises, errors = mean_and_error(levels - levels[0])
    usual = int(np.where(max(trusted, MULTIPLES[-1]) >= MULTIPLES, MULTIPLES, 0).argmax())
    margins = special.stdtrit(levels.shape[1] - 1, overrules) * mean_and_error(levels - levels[usual])[1]
    best = int(np.argmin(rises + margins))
    if rises[usual] == rises[best] < 0:
        best = usual
    spread = float(levels[best].std(ddof=1) * np.sqrt(size / levels.shape[1]))
    failed = bool(MULTIPLES[best] < 0.5 and best != usual and rises[1] - errors[1] > -promised / 4)
    gain = min(-float(rises[best]), 4 * abs(promised))
    return Stride(trials[best] - centre, gain, failed, float(levels[best].mean()), spread)
