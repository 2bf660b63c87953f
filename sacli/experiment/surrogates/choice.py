"""Which calls to make next: most where they narrow the bounds most, and some where a surprise could hide."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy import ndarray as Array
from numpy.random import Generator

from sacli.experiment.surrogates.focus import Focus
from sacli.experiment.surrogates.knowledge import Knowledge
from sacli.numerics.emulator import Emulator

CANDIDATES, SCOUTS = 400, 200  # draws from the doubt, and from far out in the noise
MOST_SOURCES = 4  # of one step, whose doubt is weighed in a round
SCOUTING, SETTLED_SCOUTING = 0.2, 0.6  # shares of the calls, while the doubt is large and once it is slight
SLIGHT = 0.02  # relative doubt
PAST = 0.7  # standard deviations beyond the event's depth, out to which another way to it would matter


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
    points = np.concatenate([rows[doubtful], _scouts(step, foci, knowledge, rng)])
    emulators = [list(sources.values())[at] for at in leading]
    beliefs = [_Belief(emulator, points) for emulator in emulators]

    share = SCOUTING if max(focus.relative for focus in foci) > SLIGHT else SETTLED_SCOUTING
    scouting = min(int(share * count + rng.random()), count) if len(doubtful) else count
    open_, chosen = np.array([tuple(point) not in made for point in points.tolist()]), []
    for turn in range(count):
        if turn < count - scouting:
            gains = np.sum([belief.narrowing(own) for belief, own in zip(beliefs, weights, strict=True)], 0)
        else:
            gains = np.sum([belief.ignorance() for belief in beliefs], 0)
        if not open_.any():
            break
        chosen.append(best := int(np.where(open_, gains, -np.inf).argmax()))
        open_ &= (points != points[best]).any(1)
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


def _scouts(step: str, foci: Sequence[Focus], knowledge: Knowledge, rng: Generator) -> Array:
    """As far out as the event, in any direction. Among many inputs a direction is mostly wasted, so they go further."""
    found = []
    for focus in foci:
        dimension, depth = focus.noise.shape[1], focus.depth + PAST
        noise = rng.standard_normal((SCOUTS // len(foci) + 1, dimension))
        radii = depth * max(1, np.sqrt(dimension) / 2) * rng.uniform(0.6, 1, (len(noise), 1))
        noise = (noise * radii / np.linalg.norm(noise, axis=1, keepdims=True)).clip(-depth, depth)
        found.append(_inputs(step, focus, noise, knowledge))
    rows = np.concatenate(found)
    return rows[np.isfinite(rows).all(1)]


class _Belief:
    """An emulator's covariance among the candidates. A call changes it in a way that is known before the call ends."""

    def __init__(self, emulator: Emulator, points: Array) -> None:
        self._covariance = emulator.covariance(points)
        self._noise = emulator.nugget + 1e-9 * max(self._covariance.diagonal().max(), 1e-6)
        self._first = self._variances()

    def _variances(self) -> Array:
        return np.maximum(self._covariance.diagonal(), 0) + self._noise

    def narrowing(self, weights: Array) -> Array:
        """For each candidate, the doubt that it would remove from the first points, whose weights these are."""
        variances, count = self._variances(), len(weights)
        left = variances[:count] - self._covariance[:, :count] ** 2 / variances[:, None]
        return (np.sqrt(variances[:count]) - np.sqrt(np.maximum(left, 0))) @ (weights / np.sqrt(self._first[:count]))

    def ignorance(self) -> Array:
        return self._variances() / self._variances().max()

    def observe(self, at: int) -> None:
        self._covariance -= np.outer(self._covariance[at], self._covariance[at] / self._variances()[at])
