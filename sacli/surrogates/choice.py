"""Which calls to make next: most where they narrow the bounds most, and some where a surprise could hide."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.numerics.emulator import Emulator
from sacli.numerics.gaussian_process import squared_distances
from sacli.surrogates.classifier import Classifier
from sacli.surrogates.focus import Focus
from sacli.surrogates.knowledge import Knowledge

CANDIDATES, SCOUTS = 400, 150  # draws from the doubt, and of each kind of scout
MOST_SOURCES = 4  # of one step, whose doubt is weighed in a round
SCOUTING, SETTLED_SCOUTING = 0.25, 0.7  # shares of the calls, while the doubt is large and once it is slight
SLIGHT = 0.02  # relative doubt
WIDER = 1.3  # the scale of the noise in which gaps are sought
PAST = 0.7  # standard deviations beyond the event's depth, out to which another way to it would matter
# A normal posterior overrates the chance that a call fails among calls that did not. Without this power of a sign's
# information, the calls for a rare event go to the ordinary draws, and not to the edge of failure.
TOWARDS_EDGE = 3


def choose(
    step: str,
    foci: Sequence[Focus],
    knowledge: Knowledge,
    count: int,
    made: Collection[tuple[float, ...]],
    rng: Generator,
) -> Array:
    """At most `count` rows of inputs, none of which has been tried."""
    sources = {source: emulator for source, emulator in knowledge.sources.items() if source.step == step}
    rows = np.concatenate([_inputs(step, focus, focus.noise, knowledge) for focus in foci])
    scores = np.array([np.concatenate([focus.scores[source] for focus in foci]) for source in sources])
    scores[:, ~np.isfinite(rows).all(1)] = 0.0
    leading = np.argsort(-scores.sum(1), kind="stable")[:MOST_SOURCES]
    doubtful, weights = _resampled(scores[leading], rng)
    far, ordinary = (_scouts(step, foci, knowledge, draw, rng) for draw in (_far_noise, _ordinary_noise))
    points = np.concatenate([rows[doubtful], far, ordinary])
    emulators = [list(sources.values())[at] for at in leading]
    beliefs = [_Belief(emulator, points) for emulator in emulators]

    share = SCOUTING if max(focus.relative for focus in foci) > SLIGHT else SETTLED_SCOUTING
    scouting = min(int(share * count + rng.random()), count) if len(doubtful) else count
    open_, chosen = np.array([tuple(point) not in made for point in points.tolist()]), []
    gaps, first_scout = _Gaps(emulators[0], points), int(rng.integers(2))
    for turn in range(count):
        if turn < count - scouting:
            gains = np.sum([belief.narrowing(own) for belief, own in zip(beliefs, weights, strict=True)], 0)
        elif (turn + first_scout) % 2:
            gains = np.sum([belief.ignorance() for belief in beliefs], 0)
        else:
            gains = np.where(np.arange(len(points)) >= len(points) - len(ordinary), gaps.sizes(), 0.0)
        if not open_.any():
            break
        chosen.append(best := int(np.where(open_, gains, -np.inf).argmax()))
        open_ &= (points != points[best]).any(1)
        gaps.observe(best)
        for belief in beliefs:
            belief.observe(best)
    return points[chosen]


def _inputs(step: str, focus: Focus, noise: Array, knowledge: Knowledge) -> Array:
    return knowledge.inputs(focus.problem, step, focus.problem.values_at(focus.theta, noise), len(noise))


def _resampled(scores: Array, rng: Generator) -> tuple[Array, Array]:
    """Draws in proportion to the sources' total score, and each source's weights for them."""
    total = scores.sum(0)
    if not total.any():
        return np.zeros(0, int), scores[:, :0]
    marks = (np.arange(CANDIDATES) + rng.random()) / CANDIDATES * total.sum()
    kept, copies = np.unique(np.searchsorted(np.cumsum(total), marks).clip(max=len(total) - 1), return_counts=True)
    return kept, scores[:, kept] * copies / np.maximum(total[kept], 1e-300)


def _scouts(
    step: str,
    foci: Sequence[Focus],
    knowledge: Knowledge,
    draw: Callable[[Array, float, Generator], Array],
    rng: Generator,
) -> Array:
    found = []
    for focus in foci:
        noise, depth = rng.standard_normal((SCOUTS // len(foci) + 1, focus.noise.shape[1])), focus.depth + PAST
        found.append(_inputs(step, focus, draw(noise, depth, rng).clip(-depth, depth), knowledge))
    rows = np.concatenate(found)
    return rows[np.isfinite(rows).all(1)]


def _far_noise(noise: Array, depth: float, rng: Generator) -> Array:
    """As far out as the event, in any direction. Among many inputs a direction is mostly wasted, so it goes further."""
    radii = depth * max(1, np.sqrt(noise.shape[1]) / 2) * rng.uniform(0.6, 1, (len(noise), 1))
    return noise * radii / np.linalg.norm(noise, axis=1, keepdims=True)


def _ordinary_noise(noise: Array, depth: float, rng: Generator) -> Array:
    return WIDER * noise


class _Gaps:
    """How far each candidate is from every call. This takes nothing that the emulator says on trust, so it can find a
    narrow peak. A gap counts for more beside a call that the others predict badly, which may be such a peak's foot."""

    def __init__(self, emulator: Emulator, points: Array) -> None:
        self._points = emulator.standardised(points)
        squares, misses = squared_distances(self._points, emulator.seen_inputs), np.abs(emulator.left_out_errors())
        self._squares, self._weights = squares.min(1), 1 + (misses / (misses.mean() or 1.0))[squares.argmin(1)]

    def sizes(self) -> Array:
        return np.sqrt(self._squares) * self._weights

    def observe(self, at: int) -> None:
        self._squares = np.minimum(self._squares, ((self._points - self._points[at]) ** 2).sum(1))


class _Belief:
    """An emulator's covariance among the candidates. A call changes it in a way that is known before the call ends."""

    def __init__(self, emulator: Emulator, points: Array) -> None:
        self._covariance = emulator.covariance(points)
        self._noise = emulator.nugget + 1e-9 * max(self._covariance.diagonal().max(), 1e-6)
        self._first = self._variances()
        self._shares = np.ones(len(points))  # of a call's worth, where it shows a sign and not a value
        if isinstance(emulator, Classifier):
            self._shares = emulator.information(points) ** TOWARDS_EDGE + 1e-12

    def _variances(self) -> Array:
        return np.maximum(self._covariance.diagonal(), 0) + self._noise

    def narrowing(self, weights: Array) -> Array:
        """For each candidate, the doubt that it would remove from the first points, whose weights these are."""
        variances, count = self._variances(), len(weights)
        left = variances[:count] - self._covariance[:, :count] ** 2 / (variances / self._shares)[:, None]
        return (np.sqrt(variances[:count]) - np.sqrt(np.maximum(left, 0))) @ (weights / np.sqrt(self._first[:count]))

    def ignorance(self) -> Array:
        return self._variances() / self._variances().max()

    def observe(self, at: int) -> None:
        self._covariance -= np.outer(self._covariance[at], self._covariance[at] / self._variances()[at])
