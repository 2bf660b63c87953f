"""Fresh looks at a problem with the parameter that a root is sought in held fixed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy import ndarray as Array
from numpy.random import SeedSequence

from sacli.certify.tiles import Tiling
from sacli.core.answers import Outcome
from sacli.core.confidence import Confidence
from sacli.core.settings import Budget, Settings
from sacli.core.space import Space

MEASURING = 0.06  # of a certified examination's draws, for its value
READINGS = 2**31  # the child of the seed that they share, which no examination reaches


def has_certificate(space: Space, settings: Settings) -> bool:
    """Whether the bound behind a root does."""
    if space.dimension < 2 or not (settings.certify or settings.declaration):
        return False
    return Tiling.of(space.without(settings.solve_for)).is_finite


@dataclass(frozen=True)
class Examiner:
    solve: Callable[[Settings, Space, SeedSequence], Outcome]  # as a config with those settings would be
    space: Space
    settings: Settings
    seed: SeedSequence
    search_error: float  # of the root's own worst case
    fewest: int  # draws that can measure the value

    @property
    def is_certified(self) -> bool:
        return has_certificate(self.space, self.settings)

    def read(self, theta: Array, size: int, confidence: Confidence) -> Outcome:
        """The value at a point. Every reading has the same random numbers."""
        same = SeedSequence(self.seed.entropy, spawn_key=(*self.seed.spawn_key, READINGS))
        return self._solved(self.space.only_at(theta), Budget(0, size), confidence, same)

    def examine(self, theta: Array, size: int, confidence: Confidence) -> Outcome:
        """The bound over the other parameters, on fresh draws, from a point near its worst case."""
        fresh = self.seed.spawn(1)[0]
        if self.is_certified:
            measuring = min(max(int(MEASURING * size), self.fewest), size // 2)
            others = self.space.without(self.settings.solve_for, theta)
            return self._solved(others, Budget(size - measuring, measuring), confidence, fresh)
        found = self._solved(self.space.only_at(theta), Budget(0, size), confidence, fresh)
        if self.settings.bound == "upper":  # the worst case is the search's, and so is its error
            return replace(found, high=found.high + self.search_error)
        return replace(found, low=found.low - self.search_error)

    def _solved(self, space: Space, budget: Budget, confidence: Confidence, seed: SeedSequence) -> Outcome:
        goal = self.settings.bound or "upper"
        own = replace(self.settings, goal=goal, bound=None, solve_for=None, averages=(None,), starts_near=True)
        return self.solve(replace(own, budget=budget, confidence=confidence), space, seed)
