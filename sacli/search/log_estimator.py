"""log |M| across the box when the event is rare, by importance sampling with every way to it in view.

Nearby points share their noise. Where the density is known, they share the draws too: all are made at the first
point and reweighted to the others, which leaves far less noise in a difference than events that come and go.
"""

import numpy as np
from numpy import ndarray as Array
from scipy import special

from sacli.core.chunks import parts
from sacli.core.oracle import Oracle
from sacli.measure.rare.aim import FittedProposal, ProposalFitter
from sacli.measure.rare.design_points import USUAL_STEPS, Starts, descend, listed_starts
from sacli.measure.rare.proposal import Proposal
from sacli.measure.rare.site import Site

UNREACHED = -700.0  # the log of a value that no draw showed
GROUPS = 8  # scramblings behind each level
NEAR = 0.25  # of the box: a proposal aimed this close still serves
FIRST_AIM, LATER_AIMS = 0.12, 0.035  # shares of the budget
CONFIRMING = 0.02  # of the budget, to learn the sign of M at one point
LEAST_FOR_AIM, MOST_FOR_AIM = 2000, 40_000
UNSEEN = 20  # times smaller than any mean seen: the stand-in for a probe with no hit
EVERYDAY = 0.9  # the quantile of the weights above which a draw is an everyday one
FOLLOWING, FOLLOWED_MASS = 0.2, 0.7  # the most of a call that design points take, and their part of its proposal
SURE_SIGN, FEWEST_FOR_SIGN = 4.0, 30  # standard errors, and draws, that put the sign of M beyond doubt
LOG_WEIGHT_SPREAD = 0.8  # the standard deviation of log weights that a reweighted probe may have


class LogEstimator:
    """log |M|, signed to rise with the oracle's sign times M. The proposal is aimed at the first point of a call.

    M has a log on only one side of 0. Once M has surely had the sign sought, the other counts as unreached.
    """

    fewest, span = 64, 2.0

    def __init__(self, oracle: Oracle, polarity: float | None = None) -> None:
        """`polarity` fixes the sign of M. Otherwise the sign sought is the one that is better for the oracle."""
        self._sought = polarity or -oracle.sign
        self._oracle, self._budget = oracle, oracle.remaining
        self._aims: list[tuple[Array, FittedProposal | None]] = []
        self._listed: Starts | None = None
        self._common = False  # whether the quantity has an everyday part
        model = oracle.simulator.reweighable
        scored = model is not None and not model.moving_quantity and oracle.simulator.score is not None
        self._reweighable = model if scored else None
        self.polarity = polarity or 1.0  # the sign of M where it is estimated
        self._shown = {polarity} if polarity else set[float]()  # the signs that M has had beyond doubt
        self.design_points: list[Starts] = []  # at each point of the latest glance

    def aim(self, point: Array, checked: bool = False) -> FittedProposal | None:
        """None if the event cannot be reached at `point`."""
        oracle, nearby = self._oracle, self._nearest(point, reached=True)[1]
        share = FIRST_AIM if checked or nearby is None else LATER_AIMS
        if not checked and nearby is not None and nearby.proposal.marginal_share:
            share *= 2  # histograms take more draws to fit than normals
        effort = min(max(int(share * self._budget), LEAST_FOR_AIM), MOST_FOR_AIM, oracle.remaining // 2)
        if effort < 200:
            return nearby
        site = Site(oracle, point, max(50, effort // 100))
        if not self._aims and site.gate is not None:
            self._listed = listed_starts(site, effort, most_pairs=1)
        self._common |= site.common
        aim = ProposalFitter(site, effort, nearby).aim(checked)
        self._aims.insert(0, (point, aim))
        return aim

    def reach(self, point: Array) -> Array:
        """For each axis, how far the draws at `point` can be reweighted. One probe beyond it spoils a whole call."""
        simulator, space, aim = self._oracle.simulator, self._oracle.space, self._nearest(point, reached=True)[1]
        assert simulator.driven is not None
        if aim is None or self._reweighable is None:
            return np.full(len(point), np.inf)
        theta = space.parameters(point[None, None])[0, 0]
        scores = self._reweighable.score(theta, simulator.driven.draws(theta, aim.hits.noise[:500]))
        spread = space.pull_back(np.nan_to_num(scores)[None], point[None])[0].std(0)
        return LOG_WEIGHT_SPREAD / np.maximum(spread, 1e-300)

    def _can_reweigh(self, points: Array) -> bool:
        if self._reweighable is None or len(points) == 1:
            return False
        return bool((np.abs(points - points[0]) <= 1.01 * self.reach(points[0])).all())

    def is_aimed_at(self, point: Array) -> bool:
        return self._nearest(point)[0] < NEAR / 3

    def __call__(self, points: Array, size: int) -> Array:
        oracle, (distance, aim) = self._oracle, self._nearest(points[0])
        if distance > NEAR:
            aim = self.aim(points[0])
        size = min(size, oracle.remaining // len(points))
        proposal = None if aim is None else self._serving(points, aim, int(FOLLOWING * size * len(points)))
        size = min(size, oracle.remaining // len(points)) // GROUPS
        if proposal is None or not size:
            return np.full((len(points), GROUPS), oracle.sign * self.polarity * UNREACHED)
        groups = self._means(points, proposal, size, GROUPS)
        signed = groups.mean(1, keepdims=True)
        groups = np.where(self._has_wrong_sign(signed), 0.0, np.sign(signed) * groups)
        means = groups.mean(1, keepdims=True)
        floor = means[means > 0].min() / UNSEEN if means.any() else np.exp(UNREACHED)
        # Each group's share of the log, to first order, so that their spread gives the log's error.
        logs = np.log(np.maximum(means, floor)) + groups / np.maximum(means, floor) - (means > 0)
        return oracle.sign * self.polarity * logs

    def _serving(self, points: Array, aim: FittedProposal, budget: int) -> Proposal:
        """Beside an everyday part, a costly way that was negligible where the aim was taken may matter at a probe."""
        if not self._common:
            return aim.proposal
        ends = self._follow(points, budget)
        return aim.proposal.with_regions(sum(ends[1:], ends[0]).distinct().noise, FOLLOWED_MASS, indicator=False)

    def glance(self, points: Array, budget: int) -> Array:
        """A rough log |M| at each of many points, from normals at its own design points and the nearest proposal."""
        oracle, floor = self._oracle, max(self._oracle.remaining - budget, 0)
        assert oracle.simulator.driven is not None
        self.design_points = self._follow(points, budget // 2)
        size, logs = max(1, (oracle.remaining - floor) // len(points)), np.full(len(points), UNREACHED)
        means = np.zeros(len(points))
        for at, (point, ends) in enumerate(zip(points, self.design_points, strict=True)):
            aim = self._nearest(point, reached=True)[1]
            if (aim is not None or len(ends)) and oracle.remaining >= size:
                place = Proposal.around if aim is None else aim.proposal.moved_to
                proposal = place(ends.noise, oracle.simulator.driven.indicator)
                means[at] = self._means(point[None], proposal, size, 1)[0, 0]
                logs[at] = np.log(abs(means[at])) if means[at] else _one_hit(ends, size)
        self._confirm_sign(points, means)
        return np.where(self._has_wrong_sign(means), UNREACHED, logs)

    def _confirm_sign(self, points: Array, means: Array) -> None:
        """Where rough means of both signs leave the sought one in doubt, looks harder at its likeliest point."""
        both_signs = (self._sought * means > 0).any() and (bool(self._shown) or (self._sought * means < 0).any())
        if both_signs and self._sought not in self._shown:
            self(points[[np.argmax(self._sought * means)]], int(CONFIRMING * self._budget))

    def _has_wrong_sign(self, means: Array) -> Array:
        return (self._sought * means < 0) & (self._sought in self._shown)

    def _note_signs(self, means: Array, errors: Array) -> None:
        self._shown.update(np.sign(means[np.abs(means) > SURE_SIGN * errors]).tolist())
        if self._sought in self._shown:
            self.polarity = self._sought
        elif self._shown:
            self.polarity = -self._sought
        else:
            self.polarity = float(np.sign(means.sum())) or self.polarity

    @property
    def cost_to_follow(self) -> int:
        """What moving every known design point to other parameters usually takes."""
        return USUAL_STEPS * int(self._known().ways.sum()) // 2

    def _known(self) -> Starts:
        """The design points found so far, then a start for every way, since some arise only elsewhere in the box."""
        assert self._oracle.simulator.driven is not None
        found = [aim.ways for _, aim in self._aims if aim is not None and len(aim.ways)]
        known = sum(found[1:], found[0]).distinct() if found else None
        if known is not None and self._listed is not None:
            served = {way.tobytes() for way in known.ways[np.linalg.norm(known.noise, axis=1) > 1]}
            return known + self._listed.take(np.array([way.tobytes() not in served for way in self._listed.ways]))
        return known or self._listed or Starts(np.empty((0, self._oracle.simulator.driven.dimension)), np.empty((0, 0)))

    def _follow(self, points: Array, budget: int) -> list[Starts]:
        known = self._known().within(2 * budget // len(points))
        if not len(known):
            return [known] * len(points)
        starts = known.take(np.tile(np.arange(len(known)), len(points)))
        ends, reached = descend(self._oracle, np.repeat(points, len(known), 0), starts, budget)
        owners = np.repeat(np.arange(len(points)), len(known))
        return [ends.take(reached & (owners == at)).distinct() for at in range(len(points))]

    def _nearest(self, point: Array, reached: bool = False) -> tuple[float, FittedProposal | None]:
        width = self._oracle.space.width[0]
        found = [(np.abs((place - point) / width).max(), aim) for place, aim in self._aims if aim or not reached]
        return min(found, key=lambda pair: pair[0], default=(np.inf, None))

    def _means(self, points: Array, proposal: Proposal, size: int, groups: int) -> Array:
        """(P, groups) estimates of M, for `size` simulations each. An undefined draw counts as 0."""
        oracle, totals = self._oracle, np.zeros((len(points), groups))
        simulated = points[:1] if self._can_reweigh(points) else points
        size = size * len(points) // len(simulated)
        noise, log_weights = proposal.sample(size, oracle.rng, groups)
        members = np.exp(log_weights)[:, None] * np.repeat(np.eye(groups), size, 0)
        baseline, squares = np.zeros((len(simulated), 1)), np.zeros(len(points))
        for run in parts(len(noise), len(simulated) * oracle.simulator.width):
            values = np.nan_to_num(oracle.from_shared_noise(simulated, noise[run]), posinf=0, neginf=0)
            if self._common and run.start == 0:
                baseline = _everyday(values, log_weights[run])
            values = values - baseline
            hits = values.any(0)
            values = values[:, hits]
            if len(simulated) < len(points):
                values = values * self._density_ratios(points, noise[run][hits])
            totals += values @ members[run][hits]
            squares += ((values * np.exp(log_weights[run][hits])) ** 2).sum(1)
        totals += size * baseline
        errors = np.sqrt(squares) / len(noise) if len(noise) >= FEWEST_FOR_SIGN else np.full(len(points), np.inf)
        self._note_signs(totals.mean(1) / size, errors)
        return totals / size

    def _density_ratios(self, points: Array, noise: Array) -> Array:
        """(P, n): each point's density over the first's, at the draws that `noise` gives there."""
        simulator, theta = self._oracle.simulator, self._oracle.space.parameters(points[None])[0]
        assert simulator.driven is not None and self._reweighable is not None
        draws = simulator.driven.draws(theta[0], noise)
        runs = parts(len(points), max(noise.size, 1))
        logs = np.concatenate([self._reweighable.log_density(theta[run], draws) for run in runs])
        return np.nan_to_num(np.exp(logs - logs[0]))


def _one_hit(design_points: Starts, size: int) -> float:
    """The log of what one hit in `size` draws would have shown. A thin event is easily missed, but is not absent."""
    distances = np.linalg.norm(design_points.noise, axis=1)
    return max(float(special.log_ndtr(-distances.min()) - np.log(size)), UNREACHED) if len(distances) else UNREACHED


def _everyday(values: Array, log_weights: Array) -> Array:
    """(P, 1) medians. Weighing only what lies beyond them keeps the weights' noise out of a constant part."""
    usual = log_weights >= np.quantile(log_weights, EVERYDAY)
    return np.median(values[:, usual], 1, keepdims=True)
